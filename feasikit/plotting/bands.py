"""Tubes against time: the range of one coordinate at each step."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import as_vector
from feasikit.oracles.protocol import Oracle
from feasikit.plotting.looks import Look
from feasikit.plotting.style import Axes, legend, write
from feasikit.plotting.view import Coordinate, coordinate_axis

_MARGIN = 0.08


def draw_bands(
    ax: Axes,
    tubes: Sequence[Sequence[Oracle]],
    looks: Sequence[Look],
    coordinate: Coordinate,
    times: ArrayLike | None,
) -> None:
    """A tube of one set, such as a limit, holds at all times."""
    axis, name = coordinate_axis([oracle for tube in tubes for oracle in tube], coordinate)
    count = max(map(len, tubes))
    when = np.arange(count) if times is None else as_vector(times, (count,), "plot: times")
    ranges = [
        np.array([s.support_many(np.array([-axis, axis])) * [-1, 1] for s in tube])
        for tube in tubes
    ]
    ends = np.concatenate(ranges)
    finite = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = _MARGIN * np.ptp(finite) or 1.0
    bottom, top = finite.min() - margin, finite.max() + margin

    entries = []
    for own, look in zip(ranges, looks, strict=True):
        is_constant = len(own) == 1
        own = np.where(own[:, :1] < np.inf, own, np.nan)  # An empty set leaves a gap.
        lower, upper = np.clip(
            np.repeat(own, count, 0) if is_constant else own, bottom - margin, top + margin
        ).T
        steps = when[: len(lower)]
        fill = (look.colour, 0.08 if is_constant else 0.3)
        band = ax.fill_between(
            steps, lower, upper, facecolor=fill, edgecolor=look.colour, linewidth=0
        )
        for edge in lower, upper:
            ax.plot(
                steps,
                edge,
                "--" if is_constant else ".-",
                color=look.colour,
                linewidth=1,
                markersize=3,
            )
        entries.append((band, look.label))
    ax.set_ylim(bottom, top)
    ax.margins(x=0)
    if times is None:
        ax.locator_params(axis="x", integer=True)
    write(ax, None, "step" if times is None else "time", name)
    legend(ax, entries)
