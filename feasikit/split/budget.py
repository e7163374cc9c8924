"""How long the split method may go on before a conic solve would have been the better choice."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

from feasikit.split.form import SplitForm
from feasikit.split.search import Progress

Watch = Callable[[Iterator[Progress], SplitForm], Iterator[Progress]]
"""Passes steps on, for as long as they are worth taking."""
_WORTH_TRYING = 2000
"""With fewer entries than this, a conic solve takes as long as a few dozen steps."""
_STEPS_IN_A_SOLVE, _MID_SIZED = 1000, 100_000
"""A conic solve of so many entries takes as long as so many steps, and a larger one as more."""
_OUT_OF_REACH = 500_000
_FIRST_REVIEW, _EXPECTED_FALL = 0.1, 2.0
"""From this share of its steps, the error must fall by this factor each time they double."""


def work(form: SplitForm) -> float:
    """The entries, and for a matrix's eigenvalues as many as would cost the same."""
    of_bodies = sum(block.body.work(len(block.offset)) for block in form.blocks)
    return form.entries + form.width + of_bodies


def is_worth_trying(forms: Iterable[SplitForm]) -> bool:
    return sum(map(work, forms)) > _WORTH_TRYING


def is_out_of_reach(form: SplitForm) -> bool:
    """Whether a conic solve would take seconds at the least."""
    return work(form) > _OUT_OF_REACH


def while_it_pays(steps: Iterator[Progress], form: SplitForm) -> Iterator[Progress]:
    """The steps, until they have cost as much as a conic solve, or show that they will."""
    most = _STEPS_IN_A_SOLVE * math.sqrt(max(work(form) / _MID_SIZED, 0.5))
    return itertools.islice(_while_falling(steps, _FIRST_REVIEW * most), int(most))


def while_it_moves(steps: Iterator[Progress], form: SplitForm) -> Iterator[Progress]:
    """Where there is no conic solve to hand over to."""
    return _while_falling(steps, 2 * _STEPS_IN_A_SOLVE)


def _while_falling(steps: Iterator[Progress], first_review: float) -> Iterator[Progress]:
    review, least, least_before = first_review / 2, math.inf, math.inf
    for count, progress in enumerate(steps, 1):
        yield progress
        least = min(least, progress.error)
        if count >= review:
            if not least < least_before / _EXPECTED_FALL:
                return
            review, least_before = 2 * review, least
