"""Convergence of the two bounds, and the distances of many sets from a compromise."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple

import numpy as np

from feasikit.arrays import Vector, flattened
from feasikit.comparing.runs import cost_fields
from feasikit.errors import ModelError
from feasikit.oracles.separation import proposal_from, separate
from feasikit.plotting.geometry import distances_from_compromise
from feasikit.plotting.looks import Look, Wishes, numbered, short
from feasikit.plotting.style import Axes, legend, write
from feasikit.result import Iterate, Result, Status

_AXIS_LABELS = {"time": "seconds", "iterations": "iterations", "oracle_calls": "oracle calls"}
_MOST_PROOFS = 200
_MOST_BARS = 20
_MOST_MARKERS = 30
_HEADROOM, _FOOTROOM = 1.2, 0.05
"""The axis ends this far beyond the largest value and below zero, so that markers are whole."""
_FOOTROOM_OF_SYMLOG = 0.2
"""The same room below zero, as a share of the least positive value."""


def draw_convergence(ax: Axes, results: Sequence[Result], by: str, wishes: Wishes) -> None:
    entries = []
    for result, look in _with_looks(results, wishes):
        history = result.history or (_as_iterate(result),)
        work = _work(history, by)
        style = {"color": look.colour, "markersize": 4 if len(work) <= _MOST_MARKERS else 0}
        distances = _finite([iterate.distance for iterate in history])
        if np.isfinite(distances).any():
            line = ax.plot(work, distances, marker="o", **style)[0]
            entries.append((line, f"{look.label}: distance"))
        bounds = _finite(_lower_bounds(result) if result.history else [result.lower_bound])
        if (bounds > 0).any():
            bounds[bounds == 0] = np.nan
            line = ax.plot(work, bounds, "--", marker="x", drawstyle="steps-post", **style)[0]
            entries.append((line, f"{look.label}: lower bound"))
    _scale_for(ax, np.concatenate([[], *(line.get_ydata() for line, _ in entries)]))
    if by != "time":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    verdicts = [results[0]._verdict()] if len(results) == 1 else [r.status for r in results]
    write(ax, ", ".join(dict.fromkeys(verdicts)), _AXIS_LABELS[by], "bounds on the distance")
    legend(ax, entries, "" if entries else "no finite distance was found")


def draw_rates(ax: Axes, results: Sequence[Result], by: str, wishes: Wishes) -> None:
    """The distances less their proved bound, so that a linear rate is straight for any verdict."""
    entries = []
    for result, look in _with_looks(results, wishes):
        history = result.history or (_as_iterate(result),)
        bound = max(r.lower_bound for r in results if _ask_the_same(r, result))
        errors = _finite([iterate.distance - bound for iterate in history])
        marker = "o" if len(history) <= _MOST_MARKERS else ""
        style = {"color": look.colour, "marker": marker, "markersize": 4}
        entries.append((ax.plot(_work(history, by), np.abs(errors), **style)[0], look.label))
    _scale_for(ax, np.concatenate([line.get_ydata() for line, _ in entries]))
    write(ax, None, _AXIS_LABELS[by], "distance, less the best lower bound")
    legend(ax, entries)


def _ask_the_same(first: Result, second: Result) -> bool:
    same_target = np.array_equal(first._target, second._target)  # type: ignore[arg-type]
    return first._oracles == second._oracles and same_target


def _with_looks(results: Sequence[Result], wishes: Wishes) -> Iterator[tuple[Result, Look]]:
    names = numbered([result._label or result.method for result in results])
    return zip(results, wishes.looks(names), strict=True)


def _work(history: Sequence[Iterate], by: str) -> list[float]:
    fields = ("iteration",) if by == "iterations" else cost_fields(by)
    return [sum(getattr(iterate, field) for field in fields) for iterate in history]


def _as_iterate(result: Result) -> Iterate:
    """All that there is to draw of a run that ended before its first iteration."""
    bounds = result.distance, result.lower_bound
    return Iterate(0, result.method, None, *bounds, *astuple(result.stats))


def _finite(values: Sequence[float] | Vector) -> Vector:
    return np.where(np.isfinite(values), values, np.nan)


def _scale_for(ax: Axes, values: Vector) -> None:
    """Logarithmic where the values span a decade, with room for any that are zero."""
    positive = values[values > 0]
    top = _HEADROOM * np.nanmax(values, initial=0) or 1
    spans_a_decade = positive.size and positive.max() > 10 * positive.min()
    if not spans_a_decade:
        ax.set_ylim(-_FOOTROOM * top, top)
    elif (values == 0).any():
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())))
        ax.set_ylim(-_FOOTROOM_OF_SYMLOG * positive.min(), 2 * top)
    else:
        ax.set_yscale("log")


def draw_distances(ax: Axes, result: Result) -> None:
    """How far each set is from the compromise, the furthest first."""
    apart = distances_from_compromise(result)
    if not apart:
        raise ModelError("kind='distances' needs a result for three or more sets that do not meet.")
    shown = sorted(apart, key=lambda i: -apart[i])[:_MOST_BARS][::-1]
    ax.barh(range(len(shown)), [apart[i] for i in shown], color="0.5")
    ax.set_yticks(range(len(shown)), [short(result.sets[i].name) for i in shown], parse_math=False)
    furthest = f"the furthest {len(shown)} of {len(apart)} sets" if len(shown) < len(apart) else ""
    write(ax, result._verdict(), "distance from the compromise", furthest)


def _lower_bounds(result: Result) -> Vector:
    """A run proves bounds only now and then. Its trace allows more, at no cost to its counts."""
    bounds = np.array([iterate.lower_bound for iterate in result.history])
    if result.status is Status.INFEASIBLE and result._target is None and len(bounds):
        for k in np.unique(np.geomspace(1, len(bounds), _MOST_PROOFS).round().astype(int)) - 1:
            points = [flattened(point) for point in result.history[k].points or ()]
            if not points:
                continue
            found = separate(result._oracles, proposal_from(points), points, [None] * len(points))
            if found and found.conclusive:
                bounds[k] = max(bounds[k], found.lower_bound)
    return np.maximum.accumulate(bounds)
