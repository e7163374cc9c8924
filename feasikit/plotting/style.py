"""What all the pictures share."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from feasikit.extras import optional

Axes = Any
_MOST_COLOURS = 8
_LAST_SHADE = 0.9
"""Of the colour map, whose end is too pale to see on white."""


class Looks(NamedTuple):
    """For each set. One with an empty label is left out of the legend."""

    colours: list[Any]
    labels: list[str]

    @classmethod
    def of(cls, groups: Sequence[Sequence[str]]) -> "Looks":
        """From the sets' names. A long list is a tube, shaded from its first set to its last."""
        looks = cls([], [])
        plain = itertools.count()
        for names in groups:
            if len(names) <= _MOST_COLOURS:
                looks.colours.extend(f"C{next(plain)}" for _ in names)
                looks.labels.extend(names)
            else:
                shades = optional("matplotlib", "plot").colormaps["viridis"]
                looks.colours.extend(
                    shades(_LAST_SHADE * k / len(names)) for k in range(len(names))
                )
                looks.labels.extend(
                    [f"first of {len(names)} sets", *[""] * (len(names) - 2), "last of them"]
                )
                next(plain)
        return looks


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
        text.set(text=label, parse_math=False, usetex=False)
    box.set_title(note, prop={"size": "small"})
    box.get_title().set(parse_math=False, usetex=False)
