"""Simplices, and l1 balls, which project through them."""

from typing import Any, Self

import numpy as np

from feasikit.arrays import Array, Mask, Vector, dense, max_norm, rounding
from feasikit.oracles.affine_map import scalar_if_uniform
from feasikit.oracles.closed_forms.ball import NormBall
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions, Norm, Rows


def onto_simplex(v: Vector, total: float, solid: bool = False) -> Vector:
    """Project onto {x ≥ 0, Σx = total}, or Σx ≤ total if `solid`, by Michelot's method.

    Rows of a batch are sorted instead.
    """
    if v.ndim > 1:
        threshold = thresholds(v, total)[..., None]
        if solid:
            threshold = np.maximum(threshold, 0)
        return np.maximum(v - threshold, 0)
    if solid:
        clipped = np.maximum(v, 0)
        if clipped.sum() <= total:
            return clipped
    v = v - v.max()  # Keeps the digits of the entries that survive.
    active = v[v >= -total]
    while True:
        threshold = (active.sum() - total) / len(active)
        survivors = active[active >= threshold]
        if len(survivors) == len(active):
            return np.maximum(v - threshold, 0)
        active = survivors


def thresholds(rows: Array, total: float) -> Vector:
    """What to take from each row for its positive part to add up to `total`."""
    sums = np.cumsum(-np.sort(-rows, axis=1), axis=1)
    return ((sums - total) / np.arange(1, rows.shape[1] + 1)).max(axis=1)


def _one_hot(positions: Any, like: Array) -> Mask:
    return np.arange(like.shape[-1]) == positions[..., None]


def limits_on_sum(rows: Rows | None, summed: Vector) -> tuple[float, float] | None:
    """The limits on ⟨summed, x⟩, if the rows are one multiple of that 0-1 vector."""
    if rows is None or len(rows.lower) != 1:
        return None
    row = dense(rows.matrix)[0]
    weight = scalar_if_uniform(row[summed > 0])
    if not isinstance(weight, float) or weight == 0 or row[summed == 0].any():
        return None
    low, high = sorted((float(rows.lower[0] / weight), float(rows.upper[0] / weight)))
    return low, high


class Simplex(ClosedForm):
    """x ≥ corner and Σ(x − corner) = total, or ≤ total if solid."""

    structure = "simplex"
    polyhedral = broadcasts = True

    def __init__(self, corner: Vector, total: float, solid: bool) -> None:
        self._corner, self._total, self._solid = corner, total, solid
        self.size = len(corner)
        self.diameter = 2 * total

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        if conditions.curved or not np.isfinite(conditions.lower).all():
            return None
        limits = limits_on_sum(conditions.rows, np.ones(conditions.size))
        if limits is None or limits[0] not in (limits[1], -np.inf):
            return None
        total = float(limits[1] - conditions.lower.sum())
        if not 0 < total < np.inf or (conditions.upper < conditions.lower + total).any():
            return None
        return cls(conditions.lower, total, solid=limits[0] < limits[1])

    def extreme(self, c: Vector) -> Vector:
        chosen = _one_hot(c.argmin(axis=-1), c)
        if self._solid:  # Then the corner is best unless some entry lowers the cost.
            chosen &= c < 0
        return self._corner + self._total * chosen

    def project(self, v: Vector) -> Vector:
        return self._corner + onto_simplex(v - self._corner, self._total, self._solid)

    def bound(self, d: Vector, near: Vector) -> float:
        # The total inherits the rounding of the sum over the whole corner.
        inherited = rounding(np.abs(self._corner).sum(), len(d)) * max_norm(d)
        return super().bound(d, near) + inherited


class L1Ball(NormBall):
    structure = "l1 ball"
    norm = Norm.L1
    polyhedral = True

    def unit_extreme(self, d: Vector) -> Vector:
        return np.sign(d) * _one_hot(np.abs(d).argmax(axis=-1), d)

    def shrunk(self, v: Vector) -> Vector:
        sizes = np.abs(v)
        if v.ndim == 1 and sizes.sum() <= self._radius:
            return v
        return np.sign(v) * onto_simplex(sizes, self._radius, solid=True)
