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
_OUT_OF_REACH = 500_000
_FIRST_REVIEW, _MID_SIZED = 130, 100_000
"""So many steps on so many entries cost about a quarter of a conic solve, which grows faster."""
_LATEST_FIRST_REVIEW = 300
"""At any size, a first-order conic solver may need no more than a thousand such steps."""
_MOST_IN_ALL = 6
"""However well they go, the steps end at this multiple of those before the first review."""
_FIRST_REVIEW_IF_ALONE = 2000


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
    """The steps, until they have cost more than a conic solve, or their rate shows they will."""
    first_review = _FIRST_REVIEW * math.sqrt(work(form) / _MID_SIZED)
    if not is_out_of_reach(form):
        steps = itertools.islice(steps, math.ceil(_MOST_IN_ALL * first_review))
    return _while_falling(steps, min(first_review, _LATEST_FIRST_REVIEW))


def while_it_moves(steps: Iterator[Progress], form: SplitForm) -> Iterator[Progress]:
    """Where there is no conic solve to hand over to."""
    return _while_falling(steps, _FIRST_REVIEW_IF_ALONE)


def _while_falling(steps: Iterator[Progress], first_review: float) -> Iterator[Progress]:
    """Each time the steps double, the error must fall by a larger factor: 2, then 2.8, then 4.

    A linear rate soon outruns that, and an error that falls as a power of the steps does not.
    """
    review, least, least_before = first_review / 2, math.inf, math.inf
    for count, progress in enumerate(steps, 1):
        yield progress
        least = min(least, progress.error)
        if count >= review:
            if not least < least_before / (2 * math.sqrt(review / first_review)):
                return
            review, least_before = 2 * review, least
