"""Performance profiles: all on one pair of axes, or a panel for each method."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from feasikit.arrays import Vector
from feasikit.comparing.comparison import Comparison
from feasikit.comparing.runs import instances_cut_short
from feasikit.plotting.looks import Look, Wishes, short
from feasikit.plotting.style import Axes, legend, write

MOST_TOGETHER = 5
"""More profiles than this cannot be told apart on one pair of axes."""
_SHARE_LIMITS = (-0.03, 1.03)
"""A profile at 0 or 1 must not hide behind the frame."""
_OVERHANG = 1.5
"""A profile runs on by this factor, so that its last step shows."""
_DECADES_FROM = 50
_LINE_STYLES = ("-", "--", "-.", ":")
_PANEL_INCHES = (2.0, 1.35)
_ROOM = (0.92, 0.76)
"""The share of its cell that a panel takes, across and up. The rest is for its title."""
_SHARE = "share of instances decided"


def _curves(
    comparison: Comparison, by: str, wishes: Wishes
) -> Iterator[tuple[Look, Vector, Vector]]:
    profile = comparison.profile(by)
    finite = [ratio for ratios in profile.values() for ratio in ratios if ratio < np.inf]
    end = _OVERHANG * max([2.0, *finite])
    cut_short = instances_cut_short(comparison.rows)
    for look, (method, ratios) in zip(wishes.looks(list(profile)), profile.items(), strict=True):
        if look.label and cut_short[method]:  # The limit, and not the method, set those ratios.
            look = look._replace(label=f"{look.label} ({cut_short[method]} cut short)")
        steps = np.concatenate([[1], ratios[ratios < np.inf], [end]])
        yield look, steps, np.searchsorted(ratios, steps, side="right") / len(ratios)


def _set_scales(ax: Axes, end: float) -> None:
    ax.set_xscale("log", base=2 if end < _DECADES_FROM else 10)
    ax.set(xlim=(1, end), ylim=_SHARE_LIMITS)
    ax.xaxis.set_major_formatter("{x:g}")


def _ratio_label(by: str) -> str:
    return f"{by.replace('_', ' ')}, as a multiple of the best method's"


def draw_profile(ax: Axes, comparison: Comparison, by: str, wishes: Wishes) -> None:
    entries = []
    styles = itertools.cycle(_LINE_STYLES)
    for look, steps, shares in _curves(comparison, by, wishes):
        line = ax.step(steps, shares, where="post", linestyle=next(styles), color=look.colour)[0]
        entries.append((line, look.label))
        _set_scales(ax, steps[-1])
    write(ax, None, _ratio_label(by), _SHARE)
    if len(entries) <= MOST_TOGETHER:
        legend(ax, entries, loc="lower right")
    else:
        legend(ax, entries, loc="center left", bbox_to_anchor=(1, 0.5))


def _grid(count: int) -> tuple[int, int]:
    across = max(1, math.ceil(math.sqrt(count)))
    return across, max(1, math.ceil(count / across))


def size_of_panels(count: int) -> Vector:
    """Of a figure for this many, in inches."""
    return np.multiply(_grid(count), _PANEL_INCHES) + 0.8


def draw_panels(ax: Axes, comparison: Comparison, by: str, wishes: Wishes) -> None:
    """Each method in front of the others in grey, in the order of the areas under them."""
    curves = list(_curves(comparison, by, wishes))
    curves.sort(key=lambda curve: -np.diff(np.log(curve[1])) @ curve[2][:-1])
    across, down = _grid(len(curves))
    for k, (look, steps, shares) in enumerate(curves):
        row, column = divmod(k, across)
        corner = column / across, 1 - (row + 1) / down
        panel = ax.inset_axes([*corner, _ROOM[0] / across, _ROOM[1] / down])
        for _, *other in curves:
            panel.step(*other, where="post", color="0.85", linewidth=0.7)
        colour = "C0" if wishes.colours is None else look.colour
        panel.step(steps, shares, where="post", color=colour, linewidth=1.8)
        _set_scales(panel, steps[-1])
        panel.set_yticks([0, 0.5, 1])
        panel.set_title(short(look.label), fontsize="small", pad=3, parse_math=False, usetex=False)
        is_lowest = k + across >= len(curves)
        panel.tick_params(which="both", labelsize=7, labelleft=column == 0, labelbottom=is_lowest)
    write(ax, None, _ratio_label(by), _SHARE)
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.xaxis.labelpad = ax.yaxis.labelpad = 24
