"""Sets in a plane, with a result's path, nearest points and separating line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasikit.arrays import Array, Shape, norm
from feasikit.errors import EmptySetError, InaccurateError, ModelError, UnboundedSetError
from feasikit.extras import optional
from feasikit.plot.outline import Plane, Window, bounded_outline, clipped_outline
from feasikit.plot.style import Axes, legend
from feasikit.result import Result
from feasikit.sets.oracle import Oracle

Coordinate = int | tuple[int, ...]
Limits = tuple[tuple[float, float], tuple[float, float]]
_DWARFS = 50
"""A set this many times the size of another is drawn only in part."""


def draw_sets(
    ax: Axes,
    oracles: Sequence[Oracle],
    result: Result | None,
    coordinates: Sequence[Coordinate] | None,
    limits: Limits | None,
) -> None:
    shape = oracles[0].shape
    plane = _plane(coordinates, shape)
    outlines, clipped = _whole_outlines(oracles, plane)
    landmarks = [] if result is None else [plane.shadow(point) for point in _landmarks(result)]
    landmarks += [corner for outline in outlines.values() for corner in outline]
    if limits is not None:
        window = Window(*np.array(limits, dtype=float).T)
    else:
        if result is None or not result.points:
            centre = plane.lifted(np.mean(landmarks or [np.zeros(2)], axis=0))
            landmarks += [plane.shadow(oracles[i].project(centre)) for i in clipped]
        margin = 0.08 if not clipped else 0.2 if outlines else 1.0
        window = Window.round(np.array(landmarks or [np.zeros(2)]), margin)
    outlines |= {i: clipped_outline(oracles[i], plane, window) for i in clipped}

    entries = [
        (
            _draw_outline(ax, outlines.get(i, np.empty((0, 2))), f"C{i}"),
            oracle.name + " (empty)" * (i not in outlines),
        )
        for i, oracle in enumerate(oracles)
    ]
    if result is not None:
        entries += _draw_result(ax, result, plane)
    names = [
        f"x{list(map(int, np.unravel_index(k, shape)))}" if shape else "x"
        for k in plane.coordinates
    ]
    ax.set(
        xlim=(window.low[0], window.high[0]), ylim=(window.low[1], window.high[1]), aspect="equal"
    )
    ax.set(xlabel=names[0], ylabel="".join(names[1:]))
    ax.yaxis.set_visible(len(names) == 2)
    # Shadows can overlap although the sets do not.
    title = f"shadows on 2 of {plane.size} coordinates" if plane.size > 2 else None
    below = ax.transAxes + optional("matplotlib.transforms", "plot").ScaledTranslation(
        0, -0.5, ax.figure.dpi_scale_trans
    )
    placement = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend(ax, entries, ncols=2, frameon=False, title=title, title_fontsize="small", **placement)


def _whole_outlines(oracles: Sequence[Oracle], plane: Plane) -> tuple[dict[int, Array], list[int]]:
    """The outlines that fit in a picture, and the positions of the sets that must be clipped."""
    outlines: dict[int, Array | None] = {}
    for i, oracle in enumerate(oracles):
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


def _plane(coordinates: Sequence[Coordinate] | None, shape: Shape) -> Plane:
    positions = np.arange(int(np.prod(shape))).reshape(shape)
    if coordinates is None:
        return Plane((0, 1)[: positions.size], positions.size)
    try:
        first, second = (
            int(positions[c] if isinstance(c, tuple) else positions.flat[c]) for c in coordinates
        )
    except (IndexError, TypeError, ValueError):
        first = second = 0
    if first == second:
        raise ModelError(
            f"coordinates is {coordinates!r}. "
            f"Give two different entries of a point of shape {shape}."
        )
    return Plane((first, second), positions.size)


def _path(result: Result) -> list[Array]:
    """The iterates in the order of their making: y, x, y, x, … from the starting x."""
    visited = [p for it in result.history if it.points for p in (*it.points[1:], it.points[0])]
    first = result._target if result._target is not None else result._start[0]
    return [first, *visited] if visited and first is not None else visited


def _landmarks(result: Result) -> list[Array]:
    return [*result.points, *_path(result), *([] if result._target is None else [result._target])]


def _draw_outline(ax: Axes, outline: Array, colour: str) -> Any:
    if len(outline) > 2:
        return ax.fill(*outline.T, facecolor=(colour, 0.25), edgecolor=colour, linewidth=1.2)[0]
    return ax.plot(*outline.T, color=colour, linewidth=2, marker="o" if len(outline) == 1 else "")[
        0
    ]


def _draw_result(ax: Axes, result: Result, plane: Plane) -> list[tuple[Any, str]]:
    entries = []

    def draw(points: Sequence[Array], label: str, **style: Any) -> None:
        shadows = np.array([plane.shadow(point) for point in points])
        entries.append((ax.plot(*shadows.T, **style)[0], label))

    if path := _path(result):
        draw(
            path,
            f"iterates of {result.method}",
            color="0.3",
            linewidth=0.7,
            marker=".",
            markersize=3,
        )
    if result._target is not None:
        draw([result._target], "given point", color="black", marker="x", linestyle="")
    if result.point is not None:
        label = "common point" if result._target is None else "projection"
        draw([result.point], label, color="crimson", marker="*", markersize=11, linestyle="")
    elif result.points:
        line = "-" if len(result.points) == 2 else ""
        draw(
            result.points,
            "nearest points",
            color="crimson",
            marker="o",
            markersize=4,
            linestyle=line,
        )

    certificate = result.certificate
    if certificate is not None and certificate.offset is not None:
        normal = plane.shadow(certificate.normals[0])
        # A hyperplane is a line here only if it stands square to the plane.
        if norm(normal) > 1 - 1e-12:
            middle = plane.shadow(result.points[0])
            foot = middle + (certificate.offset - normal @ middle) * normal
            line = ax.axline(
                foot,
                foot + np.array([-normal[1], normal[0]]),
                color="black",
                linestyle="--",
                linewidth=0.9,
            )
            entries.append((line, "separating line"))
    return entries
