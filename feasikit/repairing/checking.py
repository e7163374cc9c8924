"""Whether a repair works as its user would apply it, and if not, one close by that does."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Vector, flattened, max_norm
from feasikit.conic.budget import seconds_left
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import users_values
from feasikit.repairing.elastic import Slacks
from feasikit.repairing.written import Amounts, WrittenModel
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.entry_points import within_another_call
from feasikit.tolerances import ACCURATE, USABLE
from feasikit.values import VariableValues

_NOISE_LEVELS = (1e-4, 1e-7, 1e-10, 0.0)
"""Guesses at the share of the largest slack below which one is only the solver's noise.

An interior-point solver leaves half its digits in a slack that is just not needed.
"""
_MARGINS = (0.0, 10 * ACCURATE, USABLE)
"""Relative. At the very least amounts the model has no interior, and rounding may leave it none."""
_MOST_DOUBLINGS, _HALVINGS = 10, 12


class Checked(NamedTuple):
    """Amounts, and values that meet the model once it is loosened by just those."""

    by: Amounts
    values: VariableValues


def checked(model: WrittenModel, slacks: Slacks) -> Checked | None:
    """The fewest and smallest amounts near these that leave a feasible model."""
    for by in _without_noise(slacks):
        for margin in _MARGINS if slacks.is_polyhedral else _MARGINS[1:]:
            if found := _tried(model, by, 1 + margin, slacks.point):
                return found
    return None


def enlarged(model: WrittenModel, slacks: Slacks, at_most: float) -> Checked | None:
    """The least multiple of the amounts that works, for those that were found by a relaxation."""
    by, best = next(_without_noise(slacks)), None
    too_little, enough = 1.0, math.inf
    for _ in range(_MOST_DOUBLINGS):
        if best is None and too_little < at_most and seconds_left():
            factor = min(2 * too_little, at_most)
            best = _tried(model, by, factor)
            too_little, enough = (too_little, factor) if best else (factor, enough)
    for _ in range(_HALVINGS if best else 0):
        factor = (too_little + enough) / 2
        if found := seconds_left() and _tried(model, by, factor):
            best, enough = found, factor
        else:
            too_little = factor
    return best


def _tried(
    model: WrittenModel, by: Amounts, factor: float, near: Vector | None = None
) -> Checked | None:
    by = {k: factor * own for k, own in by.items()}
    values = values_of(model.loosened_by(by), near)
    return None if values is None else Checked(by, values)


def values_of(model: Declaration, near: Vector | None = None) -> VariableValues | None:
    """Some for which `solve` would call the model feasible: close to that point, if possible."""
    a_set = ConvexSet._from(model, None, False)
    oracle = a_set._oracle()
    if near is None or not oracle.is_met(near):
        result = within_another_call(a_set)
        if result.point is None:
            return None
        found = flattened(result.points[0])
        near = found if near is None or model.integralities else oracle.point_near(near)
    return VariableValues(users_values(model, oracle.values(near)))


def values_if_feasible(model: WrittenModel) -> VariableValues | None:
    """`solve` decides, so sets that are within `tol` of each other need no repair."""
    result = within_another_call(*model.sets)
    if result.point is None:
        return None
    return (model.is_derived and values_of(model.loosened_by({}))) or result.values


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
