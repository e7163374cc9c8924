"""How far a ray stays in a set, and a point as a mixture of the set's extreme points."""

import math

import numpy as np

from feasikit.arrays import Array, Vector, norm
from feasikit.errors import InaccurateError, ModelError, UnboundedSetError
from feasikit.oracles.min_norm_point import MinNormPoint, most_steps, nearest_in
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import ACCURATE, CANCELLED, FAR, SAME

_GROWTH, _MOST_CUTS = 16.0, 200


def outside_error(oracle: Oracle, what: str) -> ModelError:
    return ModelError(f"{what} is not in set {oracle.name!r}. Give a point of it.")


def _combination_at(oracle: Oracle, z: Vector, what: str) -> MinNormPoint:
    if oracle.costs.lmo is Cost.MISSING:
        raise ModelError(f"This needs an LMO for set {oracle.name!r}. Give it an `lmo` function.")
    if not oracle.bounded:
        raise UnboundedSetError(
            f"This needs set {oracle.name!r} to be bounded. Bound its variables."
        )
    best, error = nearest_in(oracle, z)
    distance, allowed = norm(best.image), SAME + CANCELLED * norm(z)
    if distance - error > allowed:
        raise outside_error(oracle, what)
    if distance > allowed:
        raise InaccurateError(
            f"{what} is within {distance:.2g} of set {oracle.name!r}, but its LMO came no nearer. "
            "Move it a little way inside."
        )
    return best


def decomposition(oracle: Oracle, z: Vector) -> tuple[Vector, Array]:
    best = _combination_at(oracle, z, "The point")
    order = np.argsort(-best.weights, kind="stable")
    order = order[best.weights[order] > CANCELLED]
    return best.weights[order] / best.weights[order].sum(), best.atoms[order]


def extent_by_projections(oracle: Oracle, origin: Vector, d: Vector) -> float:
    """Newton's method on the distance from the set, which along the ray is convex."""
    t = size = (1 + norm(origin)) / norm(d)
    while _is_inside(oracle, origin + t * d):
        t *= _GROWTH
        if t > FAR**2 * size:
            return math.inf
    for _ in range(_MOST_CUTS):
        point = origin + t * d
        away = point - oracle.project(point)
        if norm(away) <= CANCELLED * (norm(origin) + t * norm(d)) or not away @ d > 0:
            return t
        t = max(t - float(away @ away / (away @ d)), 0.0)
        if not t:
            return t
    raise _unconfirmed(oracle, t)


def _is_inside(oracle: Oracle, z: Vector) -> bool:
    return norm(z - oracle.project(z)) <= CANCELLED * norm(z)


def extent_by_lmo(oracle: Oracle, origin: Vector, d: Vector) -> float:
    """Each half-space that separates the ray's point from the set cuts the ray further in.

    Wolfe's method projects that point, but only until a half-space clears it by half its distance,
    or by anything at all once no step improves. Its vertices carry over to the next point.
    """
    best = _combination_at(oracle, origin, "The origin")
    normal, z, t = d, oracle.lmo(-d), 0.0
    size, cuts = max(norm(z - origin), np.abs(best.atoms - origin).max()), True
    for _ in range(most_steps(len(d))):
        if cuts:
            before, t = t, max(normal @ (z - origin) / (normal @ d), 0.0)
            best.shift((before - t) * d)
        point = origin + t * d
        best.add_known(oracle.best_known, point)
        distance = norm(best.image)
        if distance <= ACCURATE * size / 10 or not t:
            return t
        normal = -best.image / distance
        z = oracle.lmo(-normal)
        clearance, improved = normal @ (point - z), best.add(z, z - point)
        enough = distance / 2 if improved else CANCELLED * size
        cuts = bool(normal @ d > 0 and clearance > enough)
        if not (cuts or improved):
            break
    if norm(best.image) <= SAME * size:
        return t
    raise _unconfirmed(oracle, t)


def _unconfirmed(oracle: Oracle, t: float) -> InaccurateError:
    return InaccurateError(
        f"The extent of set {oracle.name!r} is at most {t:.8g}, which its oracles did not confirm."
    )
