"""What can be asked about one set, through its oracle."""

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Mask, Vector, dense, norm, rounding
from feasikit.errors import EmptySetError, InaccurateError, UnboundedSetError
from feasikit.geometry.polyhedron import Polyhedron
from feasikit.oracles.affine_map import Matrix
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.oracles.sampling import sampled
from feasikit.tolerances import ACCURATE, HALF_THE_DIGITS

_MOST_ENTRIES = 10**6
"""Of the directions that are asked about at once."""
_SAMPLE_TOLERANCE = 1e2 * ACCURATE
"""For a sample whose distance takes a solve: well above that solve's own error."""


def contains(oracle: Oracle, z: Vector, tol: float) -> bool:
    least, most = oracle.distance_bounds(z)
    if most <= tol:
        return True
    noise = 2 * rounding(norm(z), 1)
    if least > tol + noise:
        return False
    if oracle.is_met(z):
        return True
    try:
        nearest, at_most = oracle.locate(z)
    except EmptySetError:
        return False
    # A residual alone does not show that, since it may be the solver's own.
    seems_outside = oracle.costs.violation is Cost.FORMULA or norm(z - nearest) > tol
    if at_most > tol + noise and not seems_outside:
        shown = np.array2string(z, precision=4, threshold=6, separator=", ")
        raise InaccurateError(
            f"The point {shown} is shown to be neither in set {oracle.name!r} nor outside it. Give "
            "a larger `tol`, or state the set in units in which its variables are of similar size."
        )
    return at_most <= tol + noise


def contains_many(oracle: Oracle, points: Array, tol: float) -> Mask:
    least, most = oracle.distance_bounds(points)
    held = np.broadcast_to(most <= tol, len(points)).copy()
    noise = 2 * rounding(norm(np.abs(points).max(axis=0, initial=0)), 1)
    unsure = np.flatnonzero(~held & (least <= tol + noise))
    held[unsure] = [contains(oracle, z, tol) for z in points[unsure]]
    return held


def require_inside(oracle: Oracle, z: Vector) -> None:
    """For a point that the oracle has just given."""
    oracle.check(z)
    # In a thin set, a residual that is too small to break a constraint can hide a distance.
    # Rows on the point alone hide none, since an active set is checked row by row.
    has_only_rows = oracle.structure == "polyhedron" and oracle.costs.violation is Cost.FORMULA
    may_hide = oracle.costs.projection is Cost.SOLVE and not has_only_rows
    if may_hide and oracle.locate(z)[1] > HALF_THE_DIGITS * max(1.0, norm(z)):
        raise InaccurateError(
            f"The point found for set {oracle.name!r} is not shown to be in it. State the set in "
            "units in which its variables are of similar size."
        )


def supports(oracle: Oracle | Polyhedron, directions: Matrix) -> Vector:
    step = max(1, _MOST_ENTRIES // oracle.size)
    chunks = (dense(directions[k : k + step]) for k in range(0, directions.shape[0], step))
    return np.concatenate([np.empty(0), *map(oracle.support_many, chunks)])


def bounding_box(oracle: Oracle) -> tuple[Vector, Vector]:
    axes = sp.eye_array(oracle.size, format="csr")
    lower = 0.0 - supports(oracle, -axes)  # A plain minus would turn 0 into -0.
    return lower, supports(oracle, axes)


def sample(oracle: Oracle, count: int, seed: object) -> Array:
    if oracle.costs.lmo is Cost.MISSING or not oracle.bounded:
        raise UnboundedSetError(
            f"sample needs set {oracle.name!r} to be bounded, and to have an LMO. "
            "Intersect it with a box."
        )

    def inside(points: Array) -> Mask:
        if np.any(oracle.distance_bounds(points[:1])[0] > -np.inf):
            return oracle.distance_bounds(points)[0] <= ACCURATE
        if oracle.costs.violation is Cost.FORMULA:  # Which spares each miss a projection.
            return np.array([oracle.violation(z) <= ACCURATE for z in points])
        return contains_many(oracle, points, _SAMPLE_TOLERANCE)

    return sampled(oracle, inside, count, np.random.default_rng(seed))  # type: ignore[arg-type]
