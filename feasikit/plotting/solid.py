"""Sets in three dimensions, each as the hull of its extreme points in many directions."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from feasikit.arrays import Array, flattened
from feasikit.errors import EmptySetError, InaccurateError, UnboundedSetError
from feasikit.extras import optional
from feasikit.oracles.protocol import Oracle
from feasikit.plotting.outline import clipped, extreme_of
from feasikit.plotting.style import Axes, Looks, legend, write
from feasikit.plotting.view import Plane
from feasikit.result import Result

_DIRECTIONS = 400
_REACH, _REACH_IF_CLIPPED = 0.55, 0.75
"""Half the picture's side, over the extent of what is in it. A clipped set needs room to show."""
_SEGMENT_WIDTH = 1e-6
"""A set this thin beside its length is a segment, to a solver's accuracy."""
_LIGHT = (0.3, -0.5, 0.81)
"""A unit vector off every axis, so that the faces of a box differ in shade."""
_AMBIENT, _DIRECT = 0.7, 0.3
"""The shares of light that every face gets, and that one square to `_LIGHT` gets besides."""


def draw_solids(
    ax: Axes, oracles: Sequence[Oracle], looks: Looks, result: Result | None, space: Plane
) -> None:
    corners: dict[int, Array] = {}
    endless, empty = [], []
    for i, oracle in enumerate(oracles):
        try:
            corners[i] = _corners(oracle, space)
        except (UnboundedSetError, InaccurateError):
            endless.append(i)
        except EmptySetError:
            empty.append(f"{oracle.name} (empty)")
    nearest = result.points if result else ()
    points = np.array([space.shadow(point) for point in nearest]).reshape(-1, 3)
    anchors = [space.shadow(oracles[i].any_point()) for i in endless]
    seen = np.vstack([points, *corners.values(), *anchors])
    if not len(seen):
        seen = np.zeros((1, 3))
    centre = (seen.min(axis=0) + seen.max(axis=0)) / 2
    extent = np.ptp(seen, axis=0).max() or 2.0
    reach = extent * (_REACH_IF_CLIPPED if endless else _REACH)
    for i in endless:
        corners[i] = _corners(clipped(oracles[i], space, centre, np.full(3, reach), None), space)

    entries = [
        (_draw_solid(ax, corners[i], looks.colours[i]), looks.labels[i]) for i in sorted(corners)
    ]
    if result is not None and len(points):
        shown = points if result.point is None else space.shadow(flattened(result.point))[None]
        line = ax.plot(*shown.T, color="crimson", marker="o", markersize=4, zorder=10)[0]
        entries.append((line, "nearest points" if result.point is None else "common point"))
    ax.set(**{f"{axis}lim": (c - reach, c + reach) for axis, c in zip("xyz", centre, strict=True)})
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
    with contextlib.suppress(QhullError):
        # Joggling gives a flat set a sliver of thickness.
        hull = ConvexHull(corners, qhull_options="QJ")
        light = _AMBIENT + _DIRECT * np.abs(hull.equations[:, :3] @ _LIGHT)
        shade = np.outer(light, optional("matplotlib.colors", "plot").to_rgb(colour))
        faces = optional("mpl_toolkits.mplot3d.art3d", "plot").Poly3DCollection
        length = np.ptp(corners, axis=0).max()
        if np.linalg.matrix_rank(corners - corners[0], _SEGMENT_WIDTH * length) > 1:
            solid = faces(
                corners[hull.simplices], facecolors=shade.clip(0, 1), alpha=0.4, linewidths=0
            )
            ax.add_collection3d(solid)
            return optional("matplotlib.patches", "plot").Patch(color=colour, alpha=0.6)
    return ax.plot(*np.unique(corners, axis=0).T, color=colour, marker=".")[0]
