"""How long the split method may go on before a conic solve would have been the better choice.

Both costs are estimated from the form's size, so that a run does not depend on the clock. The rates
were fitted on one core to 50 models. They are good to a factor of about three.
"""

import math
from collections.abc import Iterator, Sequence

from feasikit.split.bodies import Body
from feasikit.split.form import SplitForm
from feasikit.split.linear import gram_entries
from feasikit.split.search import Progress

_WORTH_TRYING = 2000
"""With fewer entries than this, a conic solve takes as long as a few dozen steps."""
_OUT_OF_REACH = 500_000
"""From this many a conic solve takes seconds. Its estimate rises to infinity on the way there."""
_FOR_EACH_FILLED = 3.0
"""An entry that a factor gains costs as much as this many of the form's own."""
_TO_PROJECT = 3.0
"""A conic solver takes this many times longer over a projection than over any point.

So it does over a distance, but there a longer run of steps seldom reaches the end.
"""
_SHARE_OF_A_SOLVE = 0.5
"""The steps end at the first review after they have cost this much, so that little is lost."""
_NEARLY_THERE = 10.0
"""Unless the later half of them cut the error by this factor, so that the end is in sight."""
_LATEST_FIRST_REVIEW = 300
"""At any size, a first-order conic solver may need no more than a thousand such steps."""
_FIRST_REVIEW_IF_ALONE = 2000


def work(form: SplitForm) -> float:
    """The non-zeros, and for a matrix's eigenvalues as many as would cost the same."""
    return form.non_zeros + form.width + _work_of_bodies(form)


def _work_to_solve(form: SplitForm) -> float:
    """Exponential cones take an interior-point solver, whose factor fills in where rows overlap."""
    if not any(block.body.has_exponentials for block in form.blocks):
        return work(form)
    return work(form) + _FOR_EACH_FILLED * sum(gram_entries(b.matrix) for b in form.blocks)


def _work_of_bodies(form: SplitForm) -> float:
    return sum(block.body.work(len(block.offset)) for block in form.blocks)


def _seconds_for_a_step(form: SplitForm) -> float:
    overhead = 1.6e-4 + sum(block.body.overhead for block in form.blocks)
    return overhead + 4e-10 * form.entries + 3e-8 * form.width + 1e-8 * _work_of_bodies(form)


def _seconds_for_a_solve(form: SplitForm, projects: bool) -> float:
    """With compiling. It grows faster than the form, as its factor fills in."""
    if is_out_of_reach(form):
        return math.inf
    rows = sum(len(block.offset) for block in form.blocks)
    overhead, linear = 1e-2, 1e-6 * _work_to_solve(form) + 3e-6 * form.width + 1.2e-5 * rows
    fill = 1 / (1 - work(form) / _OUT_OF_REACH)
    return overhead + linear * fill * (_TO_PROJECT if projects else 1.0)


def is_worth_trying(forms: Sequence[SplitForm]) -> bool:
    """A body that makes each step dearer needs a larger form to pay for it."""
    overheads = [block.body.overhead for form in forms for block in form.blocks]
    dearness = max(overheads, default=Body.overhead) / Body.overhead
    return sum(map(_work_to_solve, forms)) > _WORTH_TRYING * dearness


def is_out_of_reach(form: SplitForm) -> bool:
    """Whether a conic solve would take seconds at the least."""
    return work(form) >= _OUT_OF_REACH


def watched(
    steps: Iterator[Progress], form: SplitForm, hands_over: bool, projects: bool = False
) -> Iterator[Progress]:
    """The steps, until they have cost a share of a conic solve, or their rate shows they will.

    If there is no solve to hand over to, they go on for as long as they gain. A solve that
    `projects` is dearer, so more steps are allowed.
    """
    if not hands_over:
        return _while_falling(steps, _FIRST_REVIEW_IF_ALONE)
    seconds = _SHARE_OF_A_SOLVE * _seconds_for_a_solve(form, projects)
    affordable = seconds / _seconds_for_a_step(form)
    return _while_falling(steps, min(affordable / 2, _LATEST_FIRST_REVIEW), affordable)


def _while_falling(
    steps: Iterator[Progress], first_review: float, affordable: float = math.inf
) -> Iterator[Progress]:
    """Each time the steps double, the error must have fallen by a factor.

    It is 2 at the first review and grows by √2, which a linear rate soon outruns, and an error that
    falls as a power of the steps does not. From the `affordable` count of steps it is far larger.
    """
    # Halfway to the first review, the error is only noted.
    review, least, least_before = first_review / 2, math.inf, math.inf
    for count, progress in enumerate(steps, 1):
        yield progress
        least = min(least, progress.error)
        if count >= review:
            factor = _NEARLY_THERE if review >= affordable else 2 * math.sqrt(review / first_review)
            if not least < least_before / factor:
                return
            review, least_before = 2 * review, least
