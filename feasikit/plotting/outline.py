"""The polygon that a set casts on a plane, found from its oracle alone."""

import contextlib
import math
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy.spatial import ConvexHull, QhullError

from feasikit.arrays import TINY, Array, Vector, norm
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.errors import EmptySetError, ModelError
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.plotting.view import Plane, Window
from feasikit.recognition.declared import DeclaredOracle, declaration_of

_FLATNESS = 3e-4
"""The share of an outline's size by which it may fall short of the set."""
_MOST_CALLS = 400
_DEPTH = 100
_DISTANT = 1e6
"""From this many times a set's size away, a projection is a support point to the eye."""
_FOLLOWS = 1e-3
"""A set that reaches this share of the way to such a distant point is taken to be unbounded."""
_WIDE_RING = 1e3
"""In windows. Above two dimensions, only distant points project onto the edge of the shadow."""
_FIRST_ANGLE = 0.1
"""Off the axes, along which a box has no single extreme point."""
_THINNEST = 1e-6
"""The least height of an outline as a share of its width, so that noise is not refined."""
_POINT_SIZE = 1e-9
"""An outline this small beside its coordinates is one point, to a solver's accuracy."""
_SEGMENT_WIDTH = 1e-7
"""An outline this thin beside its length is a segment, to a solver's accuracy."""


def bounded_outline(oracle: Oracle, plane: Plane) -> Array:
    """Raises `UnboundedSetError` if the shadow is unbounded."""
    return _by_support(extreme_of(oracle, plane))


def extreme_of(oracle: Oracle, plane: Plane) -> Callable[[Vector], Vector]:
    """From a direction in the plane to the shadow's furthest point that way."""
    if oracle.costs.lmo is not Cost.MISSING:
        return lambda d: plane.shadow(oracle.lmo(-plane.lifted(d)))
    inside = oracle.any_point()
    far = _DISTANT * (1 + norm(inside))

    def extreme(d: Vector) -> Vector:
        """The projection of a distant point is close to the support point in its direction."""
        point = oracle.project(inside + far * plane.lifted(d))
        if norm(point - inside) > _FOLLOWS * far:
            raise oracle.unbounded_error()
        return plane.shadow(point)

    return extreme


def clipped_outline(oracle: Oracle, plane: Plane, window: Window, near: Array | None) -> Array:
    """An outline that is right inside the window, for a set that may be unbounded."""
    centre = (window.low + window.high) / 2
    sides = window.high - window.low
    reach = norm(sides)
    if declaration_of(oracle) is None:
        # Projections of a ring land on the boundary, or stay on the ring where the set crosses it.
        angles = np.linspace(0, 2 * math.pi, 720, endpoint=False)
        radius = reach if oracle.size <= 2 else _WIDE_RING * reach
        ring = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return _hull(np.array([plane.shadow(oracle.project(plane.lifted(p))) for p in ring]))
    try:
        return bounded_outline(clipped(oracle, plane, centre, sides, near), plane)
    except EmptySetError:
        return np.empty((0, 2))


def clipped(
    oracle: Oracle, plane: Plane, centre: Vector, sides: Vector, near: Array | None
) -> Oracle:
    """The part of a declared set whose shadow is within `sides` of the centre."""
    declaration = declaration_of(oracle)
    if declaration is None:
        raise ModelError(
            f"Set {oracle.name!r} is unbounded and known only by functions. Give two `coordinates`."
        )
    point = cp.vec(declaration.point, order="C")
    rules = (*declaration.rules, Rule.of(cp.abs(plane.axes @ point - centre) <= sides))
    if near is not None:  # Or the least tilt of the plane would let the shadow reach anywhere.
        rules += (Rule.of(cp.abs(point - near) <= _DEPTH * (norm(sides) + norm(near))),)
    return DeclaredOracle(Declaration(declaration.point, rules, oracle.name))


def nesting_depths(outlines: dict[int, Array]) -> dict[int, int]:
    """For each outline, how many larger ones hold it."""
    areas, holders = dict.fromkeys(outlines, 0.0), {}
    for i, outline in outlines.items():
        if len(outline) > 2:
            holders[i] = ConvexHull(outline, qhull_options="QJ")
            areas[i] = holders[i].volume

    def holds(hull: ConvexHull, points: Array) -> bool:
        normals, offsets = hull.equations[:, :2], hull.equations[:, 2]
        slack = 10 * _FLATNESS * np.abs(normals) @ (hull.max_bound - hull.min_bound)
        return bool((points @ normals.T + offsets <= slack).all())

    return {
        i: sum(areas[k] > areas[i] and holds(hull, outline) for k, hull in holders.items())
        for i, outline in outlines.items()
    }


def _by_support(extreme: Callable[[Vector], Vector]) -> Array:
    """Push each edge outwards along its normal until none moves: exact for a polygon."""
    angles = _FIRST_ANGLE + np.arange(6) * math.pi / 3
    corners = [extreme(np.array([math.cos(angle), math.sin(angle)])) for angle in angles]
    sides = np.ptp(corners, axis=0)
    extent = np.maximum(sides, _THINNEST * sides.max())
    edges = list(zip(corners, corners[1:] + corners[:1], strict=True))
    for first, second in edges:  # Grows as it goes, so the coarsest edges are refined first.
        length = norm(second - first)
        if norm((second - first) / (extent + TINY)) > _FLATNESS and len(corners) < _MOST_CALLS:
            normal = np.array([second[1] - first[1], first[0] - second[0]]) / length
            corner = extreme(normal)
            corners.append(corner)
            if normal @ (corner - first) > _FLATNESS * norm(normal * extent):
                edges += [(first, corner), (corner, second)]
    return _hull(np.array(corners))


def _hull(points: Array) -> Array:
    """The corners in order: two for a segment, and one for a point."""
    centred = points - points.mean(axis=0)
    along, across = (centred @ np.linalg.svd(centred, full_matrices=False)[2].T).T
    if np.ptp(along) <= _POINT_SIZE * (1 + np.abs(points).max()):
        return points[:1]
    if np.ptp(across) > _SEGMENT_WIDTH * np.ptp(along):
        with contextlib.suppress(QhullError):
            return points[ConvexHull(centred).vertices]
    return points[[along.argmin(), along.argmax()]]
