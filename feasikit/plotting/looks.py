"""The label and colour of each thing in a picture: the user's, or else our own."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from feasikit.arrays import as_list
from feasikit.declaration.printing import brief
from feasikit.errors import ModelError
from feasikit.extras import optional

_LONGEST_NAME = 36
_PALEST = 0.35
"""The share of a tube's colour that its first set has."""


class Look(NamedTuple):
    label: str
    """An empty one is left out of the legend."""
    colour: Any


class Wishes(NamedTuple):
    """Each is a list with an entry for each thing, a dict from our own labels, or None."""

    labels: Sequence[str | None] | Mapping[str, str] | None = None
    colours: Sequence[Any] | Mapping[str, Any] | None = None

    def has_one_for_each_of(self, count: int) -> bool:
        return any(
            not isinstance(w, Mapping) and len(as_list(w)) == count for w in self if w is not None
        )

    def looks(self, names: Sequence[str]) -> list[Look]:
        labels = _chosen("labels", self.labels, names)
        colours = _chosen("colors", self.colours, names)
        for colour in colours:
            if not (colour is None or optional("matplotlib.colors", "plot").is_color_like(colour)):
                raise ModelError(f"plot: {colour!r} is not a colour. Give one such as 'tab:red'.")
        return [
            Look(name if label is None else str(label), f"C{k}" if colour is None else colour)
            for k, name, label, colour in zip(itertools.count(), names, labels, colours)
        ]


def _chosen(argument: str, wish: Any, names: Sequence[str]) -> list[Any]:
    if wish is None:
        return [None] * len(names)
    if isinstance(wish, Mapping):
        if unknown := [key for key in wish if key not in names]:
            raise ModelError(f"plot: {argument} has {unknown[0]!r}. Use {brief(list(names), 200)}.")
        return [wish.get(name) for name in names]
    if len(listed := as_list(wish)) != len(names):
        raise ModelError(
            f"plot: {argument} has {len(listed)} entries. Give {len(names)}, one for each of "
            f"{brief(list(names), 200)}."
        )
    return listed


def short(name: str) -> str:
    """A set that a loop has made can have a name as wide as the figure."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 4].rstrip()} ..."


def numbered(names: Sequence[str]) -> list[str]:
    """Those that occur twice get a number each."""
    total, seen = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name} #{seen[name]}" if total[name] > 1 else name)
    return distinct


def tinted(colour: Any, share: float) -> tuple[float, ...]:
    """This share of the colour, and the rest white."""
    rgb = np.array(optional("matplotlib.colors", "plot").to_rgb(colour))
    return tuple(1 - share * (1 - rgb))


def shades(look: Look, count: int) -> list[Look]:
    """For the sets of a tube, from pale to full. The last stands for them in the legend."""
    shares = np.linspace(_PALEST, 1, count)[:-1]
    return [*(Look("", tinted(look.colour, share)) for share in shares), look]
