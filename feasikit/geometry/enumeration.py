"""The vertices and facets of a polyhedron that is known by its LMO or by a lifted form."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Vector, max_norm, row_lengths, seeded, unit
from feasikit.conic.form import ConicForm
from feasikit.errors import TooLargeError
from feasikit.geometry.halfspaces import Halfspaces, linear_oracle
from feasikit.geometry.hull import Hull, Spread, convex_hull, lowest
from feasikit.oracles.affine_hull import affine_hull
from feasikit.tolerances import ACCURATE, CANCELLED, ROUNDING

Lmo = Callable[[Array], Array]
"""From a row for each cost to a row for each minimiser."""

MOST_SOLVES = 10_000
MOST_DIMENSIONS = 100
_FIRST_DIRECTIONS = 32
"""For each dimension, where the LMO is a formula: a round of Qhull costs more than many of them."""
_DECIMALS = 13
"""A normal that agrees with an earlier one to this many is not asked about again."""


def extreme_points(lmo: Lmo, size: int, by_formula: bool) -> tuple[Array, Hull]:
    """Points whose hull is the polytope: push each facet of the hull out until none moves."""
    points = _spanning_points(lmo, size, by_formula)
    ask = lmo if by_formula else _Remembering(lmo)
    while True:
        hull = convex_hull(points)
        answers = ask(-hull.normals) if len(hull.normals) else points[:0]
        beyond = np.einsum("ij,ij->i", hull.normals, answers) > hull.limits + hull.margins
        grown = _distinct(np.vstack([points, answers[beyond]])) if beyond.any() else points
        if len(grown) == len(points):
            return points, hull
        points = grown


def _spanning_points(lmo: Lmo, size: int, by_formula: bool) -> Array:
    # More random directions than dimensions are likely to span the set, but only it can confirm.
    count = _FIRST_DIRECTIONS * min(size, 4) if by_formula else 2 * min(size, MOST_DIMENSIONS) + 2
    points = _distinct(lmo(_random_directions(count, size)))
    dimension = len(Spread.of(points).axes)
    if dimension < min(size, MOST_DIMENSIONS + 1):
        more, along = affine_hull(lambda c: lmo(c[None])[0], size, CANCELLED, MOST_DIMENSIONS + 1)
        points, dimension = _distinct(np.vstack([points, more])), len(along)
    if dimension > MOST_DIMENSIONS:
        raise TooLargeError(f"It spans over {MOST_DIMENSIONS} dimensions.")
    return points


@cache
def _random_directions(count: int, size: int) -> Array:
    half = unit(seeded().normal(size=(count // 2, size)))
    return np.vstack([half, -half])


def _distinct(points: Array) -> Array:
    # Adding zero turns -0 into 0.
    return np.array(list({point.tobytes(): point for point in points + 0.0}.values()))


class _Remembering:
    def __init__(self, lmo: Lmo) -> None:
        self._lmo, self._answers = lmo, dict[bytes, Vector]()

    def __call__(self, costs: Array) -> Array:
        keys = [cost.tobytes() for cost in costs.round(_DECIMALS) + 0.0]
        new = {key: k for k, key in enumerate(keys) if key not in self._answers}
        if len(self._answers) + len(new) > MOST_SOLVES:
            raise TooLargeError(f"Finding its facets would take over {MOST_SOLVES:,} solves.")
        if new:
            self._answers.update(zip(new, self._lmo(costs[list(new.values())]), strict=True))
        return np.array([self._answers[key] for key in keys])


def halfspaces_round(points: Array, hull: Hull) -> Halfspaces:
    """The facets of the points' hull, and two rows for each direction in which it is flat."""
    rows = hull.normals
    if hull.is_flat:
        rows = np.vstack([rows, hull.across(), -hull.across()])
    effects = np.abs(rows) * np.abs(points).max(axis=0)
    is_rounding = effects < ROUNDING * effects.max(axis=1, keepdims=True)
    rows = np.where(is_rounding & (np.abs(rows) < CANCELLED), 0.0, rows)
    return Halfspaces.of(rows, np.einsum("ij,ij->i", rows, lowest(points, -rows)))


def unbounded_halfspaces(form: ConicForm, inside: Vector) -> Halfspaces:
    """Of a lifted polyhedron P, which need not be bounded. Some rows may be redundant.

    The cone of the (y, t) with y ∈ t·P has P's facets. Cut off by a box it is a polytope, among
    whose facets they are those through the origin.
    """
    size, matrix = form.size, form.matrix.tocsr()
    limits = form.b - matrix[:, :size] @ inside
    length = max_norm(limits / np.maximum(row_lengths(matrix), 1)) or 1.0
    cone = sp.hstack([matrix[:, :size], -limits[:, None] / length, matrix[:, size:]])
    box = sp.eye_array(size + 1, form.width + 1)
    sides = np.append(np.ones(2 * size + 1), 0.0)
    oracle = linear_oracle(
        sp.vstack([cone, box, -box], format="csr"),
        np.append(np.zeros(len(limits)), sides),
        np.append(form.cones.equality, np.zeros(len(sides), bool)),
        size + 1,
    )
    rows, offsets, _ = halfspaces_round(*extreme_points(oracle.lmo_many, size + 1, False))
    normals, slopes = rows[:, :size], rows[:, size]
    kept = (offsets < ACCURATE) & (row_lengths(normals) > ACCURATE)
    return Halfspaces.of(normals[kept], (normals @ inside - length * slopes)[kept])
