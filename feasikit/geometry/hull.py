"""The convex hull of points, by Qhull: flat and thin ones too, and never an enormous one."""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from feasikit.arrays import Array, Indices, Vector, lengths, seeded
from feasikit.errors import InaccurateError, TooLargeError
from feasikit.tolerances import CANCELLED, COPLANAR, NEGLIGIBLE, ROUNDING

_MOST_WORK = 10**7
"""The simplices of the boundary, times the dimension squared. Qhull takes seconds over this."""
_MOST_PRODUCTS = 4 * 10**6
"""Of points and directions, in memory at once."""


class Hull(NamedTuple):
    corners: Indices
    """The points that are vertices."""
    normals: Array
    """A unit row for each facet."""
    limits: Vector
    margins: Vector
    """How far beyond each facet a point must be, to be told from one on it."""
    along: Array
    """Orthonormal rows that span its directions."""
    volume: float

    @property
    def is_flat(self) -> bool:
        dimension, size = self.along.shape
        return dimension < size

    def across(self) -> Array:
        """Orthonormal rows at right angles to the hull."""
        size = self.along.shape[1]
        return null_space(self.along).T if len(self.along) else np.eye(size)


class Spread(NamedTuple):
    """Points in coordinates in which they are about round, however thin their hull is."""

    points: Array
    centre: Vector
    axes: Array
    widths: Vector

    @classmethod
    def of(cls, points: Array) -> "Spread":
        centre = points.sum(axis=0) / len(points)
        centred = points - centre
        axes = np.linalg.svd(centred, full_matrices=False)[2]
        coordinates = centred @ axes.T
        widths = np.abs(coordinates).max(axis=0)
        wide = widths > CANCELLED * np.abs(points).max()
        return cls(coordinates[:, wide] / widths[wide], centre, axes[wide], widths[wide])


def convex_hull(points: Array, radial_error: float = 0.0) -> Hull:
    """`radial_error` is the share by which the points' lengths are in doubt, beyond rounding."""
    spread = Spread.of(points)
    to_round = spread.axes / spread.widths[:, None]
    rounding = NEGLIGIBLE * (np.abs(points) @ np.abs(to_round).T).max(initial=0)
    noise = COPLANAR + rounding + radial_error
    corners, equations, volume = _round_hull(spread.points, noise)

    normals = equations[:, :-1] @ to_round
    limits = normals @ spread.centre - equations[:, -1]
    sizes = lengths(normals)[:, 0]
    is_solid = len(spread.axes) == points.shape[1]
    return Hull(
        corners,
        normals / sizes[:, None],
        limits / sizes,
        noise / sizes,
        spread.axes,
        volume * math.prod(spread.widths.tolist()) if is_solid else 0.0,
    )


def _round_hull(points: Array, noise: float) -> tuple[Indices, Array, float]:
    """Of points all round the origin: vertices, rows (a, c) with a·z + c ≤ 0, and the volume."""
    count, dimension = points.shape
    if dimension == 0:
        return np.zeros(1, np.intp), np.empty((0, 1)), 0.0
    if dimension == 1:
        low, high = points.min(), points.max()
        ends = np.array([points.argmin(), points.argmax()])
        return ends, np.array([[-1, low], [1, -high]]), float(high - low)
    polar = np.column_stack([points, np.full(count, -1.0)])
    # Q12 allows wide merges, and C merges the facets that are within the noise of one plane.
    options = f"Q12 C-{noise:.1e}"
    try:
        _check_size(points)
        # This class reports the hull as its dual. Unlike ConvexHull, it leaves the facets whole.
        found = HalfspaceIntersection(polar, np.zeros(dimension), qhull_options=options)
    except QhullError as error:
        raise InaccurateError(
            f"Qhull could not tell its facets apart ({str(error).splitlines()[0]})."
        ) from None
    corners = sorted(set().union(*found.dual_facets))
    return np.array(corners), found.dual_equations, found.dual_volume


def _most_facets(count: int, dimension: int) -> int:
    """McMullen's upper bound theorem."""
    low, high = dimension // 2, (dimension + 1) // 2
    return math.comb(count - high, low) + math.comb(count - low - 1, high - 1)


def _check_size(points: Array) -> None:
    """Qhull cannot be interrupted, so try it on ever more of the points while that is safe."""
    count, dimension = points.shape
    most = _MOST_WORK // dimension**2
    if _most_facets(count, dimension) <= most:
        return
    spanning = qr((points - points[0]).T, mode="r", pivoting=True)[1][:dimension]
    shuffled = seeded().permutation(count)
    order = list(dict.fromkeys([0, *spanning.tolist(), *shuffled.tolist()]))
    tried = simplices = dimension + 1
    while simplices <= most:
        # Suppose that the count grows no faster than its upper bound does.
        allowed = 2 * most * _most_facets(tried, dimension) // simplices
        safe = bisect.bisect(
            range(count + 1), allowed, lo=tried, key=lambda k: _most_facets(k, dimension)
        )
        if safe > count:
            return
        tried = max(safe - 1, tried + 1)
        simplices = len(ConvexHull(points[order[:tried]], qhull_options="QJ").simplices)
    raise TooLargeError(
        f"Its boundary in {dimension} dimensions would take over {most:,} simplices."
    )


def lowest(points: Array, costs: Array) -> Array:
    """For each cost, the point that minimises it."""
    step = max(1, _MOST_PRODUCTS // len(points))
    best = [(costs[k : k + step] @ points.T).argmin(axis=1) for k in range(0, len(costs), step)]
    return points[np.concatenate([np.empty(0, np.intp), *best])]


def tidied(points: Array) -> Array:
    """Vertices as they are shown: zeros exact, and anticlockwise if they are in the plane."""
    if not len(points):
        return points
    points = np.where(np.abs(points) > ROUNDING * np.abs(points).max(axis=0), points, 0.0)
    if points.shape[1] != 2:
        return points[np.lexsort(points.T[::-1])]
    x, y = (points - points.sum(axis=0) / len(points)).T
    return points[np.argsort(np.arctan2(y * np.abs(x).max(), x * np.abs(y).max()))]
