"""What all the pictures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

Axes = Any
_LEGEND_WIDTH = 44
"""In characters. Longer text is wrapped, or the layout would shrink the axes to fit it."""


def write(ax: Axes, title: str | None, xlabel: str, ylabel: str) -> None:
    """A title and axis labels that stay text."""
    plain = {"parse_math": False, "usetex": False}
    ax.set_title(title or "", fontsize="medium", **plain)
    ax.set_xlabel(xlabel, **plain)
    ax.set_ylabel(ylabel, **plain)


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], note: str = "", **options: Any) -> None:
    """A legend whose labels stay text: no mathematics at `$`, and none hidden by a leading `_`."""
    entries = [entry for entry in entries if entry[1]]
    if not entries and not note:
        return
    artists = [artist for artist, _ in entries]
    box = ax.legend(handles=artists, labels=["?"] * len(entries), fontsize="small", **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=textwrap.fill(label, _LEGEND_WIDTH), parse_math=False, usetex=False)
    lines = (textwrap.fill(line, 2 * _LEGEND_WIDTH) for line in note.splitlines())
    box.set_title("\n".join(lines), prop={"size": "small"})
    box.get_title().set(parse_math=False, usetex=False)
