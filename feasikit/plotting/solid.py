"""Sets in three dimensions, each as the hull of its extreme points in many directions."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist, squareform

from feasikit.arrays import Array, flattened
from feasikit.errors import EmptySetError, InaccurateError, UnboundedSetError
from feasikit.extras import optional
from feasikit.oracles.protocol import Oracle
from feasikit.plotting.looks import Look, short
from feasikit.plotting.outline import clipped, extreme_of
from feasikit.plotting.style import Axes, legend, write
from feasikit.plotting.view import Plane
from feasikit.result import Result

_DIRECTIONS = 400
_REACH, _REACH_IF_CLIPPED = 0.55, 0.75
"""Half the picture's side, over the extent of what is in it. A clipped set needs room to show."""
_SEGMENT_WIDTH = 1e-6
"""A set this thin beside its length is a segment, to a solver's accuracy."""
_SAME_CORNER = 1e-4
_SHARP = 0.8
"""An edge is as dark as it is sharp, up to this angle. So a curved set has only a faint mesh."""
_EDGE_SHADE = 0.6
_LIGHT = (0.3, -0.5, 0.81)
"""A unit vector off every axis, so that the faces of a box differ in shade."""
_AMBIENT, _DIRECT = 0.7, 0.3
"""The shares of light that every face gets, and that one square to `_LIGHT` gets besides."""


def draw_solids(
    ax: Axes, oracles: Sequence[Oracle], looks: Sequence[Look], result: Result | None, space: Plane
) -> None:
    corners: dict[int, Array] = {}
    endless, empty = [], []
    for i, oracle in enumerate(oracles):
        try:
            corners[i] = _corners(oracle, space)
        except (UnboundedSetError, InaccurateError):
            endless.append(i)
        except EmptySetError:
            empty.append(f"{looks[i].label or short(oracle.name)} (empty)")
    nearest = result.points if result else ()
    points = np.array([space.shadow(point) for point in nearest]).reshape(-1, 3)
    seen = np.vstack([points, *corners.values()])
    middle = space.lifted(seen.mean(axis=0) if len(seen) else np.zeros(3))
    seen = np.vstack([seen, *(space.shadow(oracles[i].project(middle)) for i in endless)])
    if not len(seen):
        seen = np.zeros((1, 3))
    centre = (seen.min(axis=0) + seen.max(axis=0)) / 2
    extent = np.ptp(seen, axis=0).max() or 2.0
    reach = extent * (_REACH_IF_CLIPPED if endless else _REACH)
    for i in endless:
        corners[i] = _corners(clipped(oracles[i], space, centre, np.full(3, reach), None), space)

    entries = [
        (_draw_solid(ax, corners[i], looks[i].colour), looks[i].label) for i in sorted(corners)
    ]
    if result is not None and len(points):
        shown = points if result.point is None else space.shadow(flattened(result.point))[None]
        line = ax.plot(*shown.T, color="crimson", marker="o", markersize=4, zorder=10)[0]
        entries.append((line, result._name_of_points if result.point is None else "common point"))
    ax.set(**{f"{axis}lim": (c - reach, c + reach) for axis, c in zip("xyz", centre, strict=True)})
    ax.locator_params(nbins=4)
    ax.set_box_aspect((1, 1, 1), zoom=0.9)
    write(ax, result._verdict() if result else None, *space.labels[:2])
    ax.set_zlabel(space.labels[2], parse_math=False)
    note = f"not drawn: {', '.join(empty)}" if empty else ""
    legend(ax, entries, note, loc="upper left")


def _corners(oracle: Oracle, space: Plane) -> Array:
    """The directions wind evenly round the sphere, by the golden angle."""
    heights = np.linspace(-1, 1, _DIRECTIONS + 2)[1:-1]
    widths = np.sqrt(1 - heights**2)
    angles = np.arange(_DIRECTIONS) * math.pi * (3 - 5**0.5)
    directions = np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])
    return np.array(list(map(extreme_of(oracle, space), directions)))


def _draw_solid(ax: Axes, corners: Array, colour: object) -> object:
    corners = _distinct(corners)
    length = np.ptp(corners, axis=0).max()
    rank = np.linalg.matrix_rank(corners - corners[0], _SEGMENT_WIDTH * length)
    if rank < 2:
        return ax.plot(*corners.T, color=colour, marker=".")[0]
    if rank == 2:
        _, _, axes = np.linalg.svd(corners - corners[0], full_matrices=False)
        polygon = corners[ConvexHull(corners @ axes[:2].T, qhull_options="QJ").vertices]
        faces, normals = polygon[None], axes[2:]
        edges, bends = np.stack([polygon, np.roll(polygon, 1, axis=0)], 1), np.ones(len(polygon))
    else:
        hull = ConvexHull(corners, qhull_options="Qt Q12")
        faces, normals = corners[hull.simplices], hull.equations[:, :3]
        edges, bends = _edges(hull)
    art = optional("mpl_toolkits.mplot3d.art3d", "plot")
    rgb = np.array(optional("matplotlib.colors", "plot").to_rgb(colour))
    shade = np.outer(_AMBIENT + _DIRECT * np.abs(normals @ _LIGHT), rgb).clip(0, 1)
    ax.add_collection3d(art.Poly3DCollection(faces, facecolors=shade, alpha=0.4, linewidths=0))
    inks = [(*(_EDGE_SHADE * rgb), min(1.0, bend / _SHARP)) for bend in bends]
    ax.add_collection3d(art.Line3DCollection(edges, colors=inks, linewidths=0.7))
    return optional("matplotlib.patches", "plot").Patch(color=colour, alpha=0.6)


def _distinct(corners: Array) -> Array:
    """A solver's copies of one vertex would make slivers, whose normals are noise."""
    close = squareform(pdist(corners)) <= _SAME_CORNER * np.ptp(corners, axis=0).max()
    return corners[np.unique(close.argmax(axis=1))]


def _edges(hull: ConvexHull) -> tuple[Array, Array]:
    """The segments at which the surface bends, and by what angle."""
    faces, opposite = np.nonzero(hull.neighbors > np.arange(len(hull.neighbors))[:, None])
    normals = hull.equations[:, :3]
    bends = np.linalg.norm(normals[faces] - normals[hull.neighbors[faces, opposite]], axis=1)
    ends = hull.simplices[faces[:, None], (opposite[:, None] + [1, 2]) % 3]
    return hull.points[ends[bends > _SAME_CORNER]], bends[bends > _SAME_CORNER]
