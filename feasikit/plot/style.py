"""What all the pictures share."""

from collections.abc import Sequence
from typing import Any

Axes = Any


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """A legend whose labels stay text: no mathematics at `$`, and none hidden by a leading `_`."""
    if not entries:
        return
    box = ax.legend(
        [artist for artist, _ in entries], ["?"] * len(entries), fontsize="small", **options
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
