"""Sets in a plane, with a result's path, nearest points and separating line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasikit.arrays import Array, Shape, norm
from feasikit.errors import EmptySetError, ModelError
from feasikit.plot.outline import Plane, Window, bounded_outline, clipped_outline
from feasikit.plot.style import Axes, legend
from feasikit.result import Result
from feasikit.sets.oracle import Oracle

Coordinate = int | tuple[int, ...]
Limits = tuple[tuple[float, float], tuple[float, float]]


def draw_sets(
    ax: Axes,
    oracles: Sequence[Oracle],
    result: Result | None,
    coordinates: Sequence[Coordinate] | None,
    limits: Limits | None,
) -> None:
    shape = oracles[0].shape
    plane = _plane(coordinates, shape)
    outlines: dict[int, Array] = {}
    landmarks = [] if result is None else [plane.shadow(p) for p in _landmarks(result)]
    unbounded, empty = [], []
    for i, oracle in enumerate(oracles):
        try:
            if oracle.bounded:
                outlines[i] = bounded_outline(oracle, plane)
                landmarks += list(outlines[i])
            else:
                unbounded.append(i)
        except EmptySetError:
            empty.append(i)
    centre = plane.lifted(np.mean(landmarks, axis=0)) if landmarks else np.zeros(plane.size)
    landmarks += [plane.shadow(oracles[i].project(centre)) for i in unbounded]
    if limits is None:
        margin = 0.08 if not unbounded else 0.2 if outlines else 1.0
        window = Window.round(np.array(landmarks or [np.zeros(2)]), margin)
    else:
        window = Window(*np.array(limits, dtype=float).T)
    outlines |= {i: clipped_outline(oracles[i], plane, window) for i in unbounded}

    entries = [
        (
            _draw_outline(ax, outlines.get(i, np.empty((0, 2))), f"C{i}"),
            oracle.name + " (empty)" * (i in empty),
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
    ax.set(xlabel=names[0], **({"ylabel": names[1]} if len(names) == 2 else {"yticks": []}))
    legend(ax, entries)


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
            f"coordinates is {coordinates!r}. Give two different entries of a point of shape {shape}."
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
    if certificate is not None and certificate.normal is not None:
        normal = plane.shadow(certificate.normal)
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
