"""x₀ ≤ x₁ ≤ …, or the other way round, perhaps between two constants."""

from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.optimize import isotonic_regression

from feasikit.arrays import Vector, max_norm, rounding
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions


class Monotone(ClosedForm):
    structure = "monotone"
    polyhedral = True

    def __init__(self, size: int, rising: bool, low: float, high: float) -> None:
        self.size = size
        self._rising = rising
        self._low, self._high = low, high
        self.diameter = (high - low) * size**0.5

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        rows, size = conditions.rows, conditions.size
        if conditions.curved or rows is None or len(rows.lower) != size - 1 or size < 3:
            return None
        matrix = sp.csr_array(rows.matrix).sorted_indices()
        if (np.diff(matrix.indptr) != 2).any():
            return None
        # Each row must be a multiple of xᵢ₊₁ − xᵢ, for an i of its own.
        first, second = matrix.indices.reshape(-1, 2).T
        left, right = matrix.data.reshape(-1, 2).T
        if (
            (second != first + 1).any()
            or len(np.unique(first)) < size - 1
            or (left != -right).any()
        ):
            return None
        at_least = (rows.lower == 0) & (rows.upper == np.inf)
        at_most = (rows.upper == 0) & (rows.lower == -np.inf)
        if not (at_least | at_most).all():
            return None
        rising = at_least == (right > 0)
        if rising.any() != rising.all():
            return None
        # Along the chain, a bound at one end is a bound on every entry.
        start, end = (0, -1) if rising[0] else (-1, 0)
        low, high = conditions.lower[start], conditions.upper[end]
        if conditions.lower.max() > low or conditions.upper.min() < high or low > high:
            return None
        return cls(size, bool(rising[0]), float(low), float(high))

    def project(self, v: Vector) -> Vector:
        return isotonic_regression(v, increasing=self._rising).x.clip(self._low, self._high)

    def extreme(self, c: Vector) -> Vector:
        """A vertex is one step from `low` to `high`. Without both, the only vertex is constant."""
        if self._free:
            return self.project(np.zeros(self.size))
        if not self.bounded:
            return np.full(self.size, self._end)
        way = slice(None, None, 1 if self._rising else -1)
        step = np.argmax(np.append(0, np.cumsum(c[way])))
        return np.where(np.arange(self.size) < step, self._low, self._high)[way]

    @property
    def _free(self) -> bool:
        return self._low == -np.inf and self._high == np.inf

    @property
    def _end(self) -> float:
        return self._low if self._high == np.inf else self._high

    def nearest_normal(self, d: Vector) -> Vector:
        if self.bounded:
            return d
        ends = (0.0 if np.isfinite(end) else end for end in (self._low, self._high))
        return d - isotonic_regression(d, increasing=self._rising).x.clip(*ends)

    def terms(self, normal: Vector) -> Vector:
        return np.full(self.size, max_norm(normal))

    def bound(self, d: Vector, near: Vector) -> float:
        # The multipliers are running sums of the normal, whose rounding grows along the chain.
        running = rounding(np.abs(d).sum() * max_norm(near), self.size)
        return super().bound(d, near) + running
