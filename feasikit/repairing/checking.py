"""Whether a repair works as its user would apply it, and if not, one close by that does."""

import math
from collections.abc import Iterator

import numpy as np

from feasikit.arrays import flattened, max_norm
from feasikit.conic.budget import seconds_left
from feasikit.declaration.declaration import Declaration
from feasikit.repairing.elastic import Slacks, slacks_at
from feasikit.repairing.written import Amounts, WrittenModel
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.entry_points import within_another_call
from feasikit.tolerances import ACCURATE, USABLE

_NOISE_LEVELS = (1e-4, 1e-7, 1e-10, 0.0)
"""Guesses at the share of the largest slack below which one is only the solver's noise.

An interior-point solver leaves half its digits in a slack that is just not needed.
"""
_MARGINS = (0.0, 10 * ACCURATE, USABLE)
"""Relative. At the very least amounts the model has no interior, and rounding may leave it none."""
_MOST_DOUBLINGS, _HALVINGS = 10, 20


def checked(model: WrittenModel, slacks: Slacks) -> Slacks | None:
    """With the fewest and smallest amounts near these that leave a feasible model."""
    for by in _without_noise(slacks):
        for margin in _MARGINS:
            if some_point(model.loosened_by(_times(by, 1 + margin)), slacks):
                return slacks._replace(by=_times(by, 1 + margin))
    return None


def enlarged(model: WrittenModel, slacks: Slacks) -> Slacks | None:
    """The least multiple of these amounts that works, for those that were found by a relaxation."""
    by, best = next(_without_noise(slacks)), None
    too_little, enough = 1.0, math.inf
    for _ in range(_MOST_DOUBLINGS + _HALVINGS):
        factor = 2 * too_little if best is None else (too_little + enough) / 2
        if not seconds_left() or factor > 2**_MOST_DOUBLINGS:
            break
        if found := some_point(model.loosened_by(_times(by, factor))):
            best, enough = found._replace(by=_times(by, factor)), factor
        else:
            too_little = factor
    return best


def some_point(model: Declaration, likely: Slacks | None = None) -> Slacks | None:
    """Values for which `solve` would call the model feasible."""
    a_set = ConvexSet._from(model, None, False)
    oracle = a_set._oracle()
    if likely is not None and oracle.is_met(likely.point):
        return likely
    result = within_another_call(a_set)
    if result.point is None:
        return None
    return slacks_at(model, oracle.values(flattened(result.points[0])))


def _times(by: Amounts, factor: float) -> Amounts:
    return {k: factor * own for k, own in by.items()}


def _without_noise(slacks: Slacks) -> Iterator[Amounts]:
    """Ever more of the amounts."""
    by = slacks.by
    largest = max((max_norm(own[np.isfinite(own)]) for own in by.values()), default=0.0)
    count = -1
    for level in _NOISE_LEVELS[-2:] if slacks.is_vertex else _NOISE_LEVELS:
        kept = {k: np.where(own > level * largest, own, 0.0) for k, own in by.items()}
        before, count = count, sum(map(np.count_nonzero, kept.values()))
        if count > before:
            yield {k: own for k, own in kept.items() if own.any()}
