"""Sets in a plane, with a result's path, nearest points and separating line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasikit.arrays import Array, flattened, mean, norm
from feasikit.errors import EmptySetError, InaccurateError, UnboundedSetError
from feasikit.extras import optional
from feasikit.oracles.protocol import Oracle
from feasikit.plotting.looks import Look, short, tinted
from feasikit.plotting.outline import bounded_outline, clipped_outline, nesting_depths
from feasikit.plotting.style import Axes, legend, write
from feasikit.plotting.view import Coordinate, Limits, Plane, Window, coordinate_plane, gap_plane
from feasikit.result import Result

_DWARFS = 1000
"""A set this many times the size of another is drawn only in part."""
_SPECK = 0.02
"""A set smaller than this share of the picture is ringed."""
_MOST_SETS = 10
_FILL = 0.25
_MOST_STRETCH = 12
"""A picture that would be flatter than this gives up equal scales."""
_MARGIN = 0.08
"""Round sets that are all drawn whole, as a share of the picture."""
_MARGIN_IF_SOME_CLIPPED, _MARGIN_IF_ALL_CLIPPED = 0.2, 1.0
"""A clipped set adds only a point to what is in view, and needs room to show its shape."""
_LEGEND_DROP = 0.5
"""In inches below the axes, which clears the label of the horizontal axis."""
_AT_THE_COMPROMISE = 1e-5
"""A distance this small beside the largest is within a run's usual accuracy, and counts as zero."""
_OUT_OF_PLANE = 1e-9
"""A unit normal whose shadow is shorter by no more than this lies in the plane but for rounding."""
_PATH = {"color": "0.3", "linewidth": 0.7, "marker": ".", "markersize": 3}
_SPOKES = {"color": "black", "marker": "D", "markevery": [1], "markersize": 5, "linewidth": 0.7}
_NEAREST = {"color": "crimson", "marker": "o", "markersize": 4}
_SEPARATOR = {"color": "black", "linestyle": "--", "linewidth": 0.9}


def draw_sets(
    ax: Axes,
    oracles: Sequence[Oracle],
    looks: Sequence[Look],
    result: Result | None,
    coordinates: Sequence[Coordinate] | None,
    limits: Limits | None,
) -> None:
    across = gap_plane(result) if result is not None and coordinates is None else None
    plane = across or coordinate_plane(oracles, coordinates)
    apart = distances_from_compromise(result) if result is not None else {}
    furthest = sorted((i for i in apart if apart[i]), key=lambda i: -apart[i])[:_MOST_SETS]
    shown = [i for i in range(len(oracles)) if i in furthest or i not in apart or not across]
    outlines, clipped = _whole_outlines({i: oracles[i] for i in shown}, plane)
    if limits is not None:
        window = Window.given(limits)
    else:
        window = _window(outlines, [oracles[i] for i in clipped], result, plane)
        if across and result is not None:
            window = window.narrowed(np.array([plane.shadow(p) for p in _landmarks(result)]))
    near = flattened(result.points[0]) if across and result else None
    outlines |= {i: clipped_outline(oracles[i], plane, window, near) for i in clipped}

    entries, missing = [], []
    depths = nesting_depths(outlines)
    for i in shown:
        label, colour = looks[i]
        if label and i in apart:
            label += f": {apart[i]:.3g} from the compromise"
        if i in outlines and window.meets(outlines[i]):
            entries.append((_draw_outline(ax, outlines[i], colour, depths[i], window), label))
        elif label:
            missing.append(f"{looks[i].label} ({'out of view' if i in outlines else 'empty'})")
    if hidden := [short(oracle.name) for i, oracle in enumerate(oracles) if i not in shown]:
        named = ", ".join(hidden) if len(hidden) < 3 else f"{len(hidden)} sets"
        missing.append(f"{named} (nearest to the compromise)")
    if result is not None:
        entries += _draw_result(ax, result, plane, window)

    width, height = window.high - window.low
    equal = not across and max(width / height, height / width) < _MOST_STRETCH
    ax.set(xlim=(window.low[0], window.high[0]), ylim=(window.low[1], window.high[1]))
    ax.set_aspect("equal" if equal else "auto")
    write(ax, result._verdict() if result else None, *plane.labels)
    ax.yaxis.set_visible(bool(plane.labels[1]))
    notes = []
    if oracles[0].size > 2:  # Shadows can overlap although the sets do not.
        notes.append(f"shadows on a plane in {oracles[0].size} dimensions")
    if missing:
        notes.append(f"not drawn: {', '.join(missing)}")
    transforms = optional("matplotlib.transforms", "plot")
    below = ax.transAxes + transforms.ScaledTranslation(0, -_LEGEND_DROP, ax.figure.dpi_scale_trans)
    placement = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend(ax, entries, "\n".join(notes), ncols=2, frameon=False, **placement)


def distances_from_compromise(result: Result) -> dict[int, float]:
    """For more than two sets that do not meet, how far each is from the mean nearest point."""
    if result.point is not None or len(result.points) < 3:
        return {}
    centre = mean(result.points)
    distances = np.array([np.linalg.norm(point - centre) for point in result.points])
    distances[distances <= _AT_THE_COMPROMISE * distances.max()] = 0
    return dict(enumerate(distances.tolist()))


def _window(
    outlines: dict[int, Array], clipped: Sequence[Oracle], result: Result | None, plane: Plane
) -> Window:
    landmarks = [] if result is None else [plane.shadow(point) for point in _landmarks(result)]
    landmarks += [corner for outline in outlines.values() for corner in outline]
    if result is None or not result.points:
        centre = plane.lifted(np.mean(landmarks or [np.zeros(2)], axis=0))
        landmarks += [plane.shadow(oracle.project(centre)) for oracle in clipped]
    if not clipped:
        margin = _MARGIN
    elif outlines:
        margin = _MARGIN_IF_SOME_CLIPPED
    else:
        margin = _MARGIN_IF_ALL_CLIPPED
    has_area = any(len(outline) > 2 for outline in outlines.values())
    stretch = _MOST_STRETCH if has_area else None
    return Window.round(np.array(landmarks or [np.zeros(2)]), margin, stretch)


def _whole_outlines(oracles: dict[int, Oracle], plane: Plane) -> tuple[dict[int, Array], list[int]]:
    """The outlines that fit in a picture, and the positions of the sets that must be clipped."""
    outlines: dict[int, Array | None] = {}
    for i, oracle in oracles.items():
        try:
            outlines[i] = bounded_outline(oracle, plane)
        except (UnboundedSetError, InaccurateError):
            outlines[i] = None
        except EmptySetError:
            continue
    sizes = {i: np.inf if o is None else np.ptp(o, axis=0).max() for i, o in outlines.items()}
    smallest = min((size for size in sizes.values() if size > 0), default=np.inf)
    clipped = [i for i, size in sizes.items() if size == np.inf or size > _DWARFS * smallest]
    return {i: o for i, o in outlines.items() if o is not None and i not in clipped}, clipped


def _path(result: Result) -> list[Array]:
    """A free point's iterates, or else the sets' in turn: y, x, y, x, … from the starting x."""
    first = result._free_start
    free = [it.point for it in result.history if it.point is not None]
    if first is not None and free:
        return [first, *free]
    if first is None:
        first = result._start[0] if result._target is None else result._target
    visited = [p for it in result.history if it.points for p in (*it.points[1:], it.points[0])]
    return [first, *visited] if visited and first is not None else visited


def _landmarks(result: Result) -> list[Array]:
    landmarks = [*result.points, *_path(result)]
    if result._target is not None:
        landmarks.append(result._target)
    return landmarks


def _draw_outline(ax: Axes, outline: Array, colour: Any, depth: int, window: Window) -> Any:
    if len(outline) > 1 and (np.ptp(outline, axis=0) < _SPECK * (window.high - window.low)).all():
        ax.scatter(*outline.mean(axis=0), s=200, facecolor="none", edgecolor=colour)
    if len(outline) > 2:
        # Overlaps show through, but a set inside another keeps its own colour.
        fill = tinted(colour, _FILL) if depth else (colour, _FILL)
        layer = 2 - 1 / (1 + depth)
        edges = optional("matplotlib.collections", "plot").LineCollection
        ax.add_collection(edges([[*outline, outline[0]]], color=colour, linewidth=1.2, zorder=2))
        return ax.fill(*outline.T, facecolor=fill, edgecolor=colour, zorder=layer)[0]
    marker = "o" if len(outline) == 1 else ""
    return ax.plot(*outline.T, color=colour, linewidth=2, marker=marker)[0]


def _draw_result(ax: Axes, result: Result, plane: Plane, window: Window) -> list[tuple[Any, str]]:
    entries = []

    def draw(points: Sequence[Array], label: str, **style: Any) -> None:
        shadows = np.array([plane.shadow(point) for point in points])
        if window.meets(shadows):
            entries.append((ax.plot(*shadows.T, **style)[0], label))

    if path := _path(result):
        draw(path, f"iterates of {result.method}", **_PATH)
    if result._target is not None:
        draw([result._target], "given point", color="black", marker="x", linestyle="")
    if result.point is not None:
        is_projection = result._target is not None and result._looks_closed
        label = "projection" if is_projection else "common point"
        draw([result.point], label, color="crimson", marker="*", markersize=11, linestyle="")
    elif result.points:
        if len(result.points) > 2:
            centre = mean(result.points)
            spokes = [end for point in result.points for end in (point, centre)]
            draw(spokes, "compromise", **_SPOKES)
        line = "-" if len(result.points) == 2 else ""
        draw(result.points, result._name_of_points, linestyle=line, **_NEAREST)

    certificate = result.certificate
    if certificate is not None and certificate.offset is not None:
        normal = plane.shadow(certificate.normals[0])
        # A hyperplane is a line here only if it stands square to the plane.
        if norm(normal) > 1 - _OUT_OF_PLANE:
            middle = plane.shadow(result.points[0])
            foot = middle + (certificate.offset - normal @ middle) * normal
            along = np.array([-normal[1], normal[0]])
            entries.append((ax.axline(foot, foot + along, **_SEPARATOR), "separating line"))
    return entries
