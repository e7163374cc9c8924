"""Minimise a squared distance over a split form, by the augmented Lagrangian method."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from feasikit.arrays import Mask, Vector, norm
from feasikit.split.descent import Descent
from feasikit.split.penalty import Penalty, Slope
from feasikit.split.proof import completed
from feasikit.split.search import MEMORY, Progress, made_to_hold
from feasikit.tolerances import ACCURATE, CANCELLED

_FIRST_STRENGTH, _STRONGEST, _STRENGTHENING = 10.0, 1e6, 3.0
_SLOW = 0.9
"""The penalty is strengthened when an update leaves this share of the violation."""
_SPENT_ON_THE_MARGIN = 0.7
"""The share of the error allowed that aiming inside the bodies may cost."""
_WIDEST_MARGIN, _TIGHTENING = 1e-2, 3.0
_FIRST_INTERIM, _ROUGHEST = 100, 0.1
_WITHIN = 10.0
"""The factor between an error and the estimates of it."""
_ROUGHNESS = 2.0
"""Each minimisation stops at about this many times the error that the multipliers still have."""


class Distance(NamedTuple):
    away: Callable[[Vector], Vector]
    """The gradient of half its square, whose own length is the distance."""
    auxiliary: Mask
    """The variables that it does not depend on."""


def nearest(
    penalty: Penalty, distance: Distance, start: Vector, accuracy: float
) -> Iterator[Progress]:
    """Each point that holds comes with multipliers, which bound the distance ever more closely.

    The iterates lie just outside what they aim at, so they aim inside the bodies, by as wide a
    margin as the error allowed can pay for.
    """
    form = penalty.form
    u, strength, last_miss = form.clipped(start), _FIRST_STRENGTH, math.inf
    shifts = [0 * block.offset for block in form.blocks]
    descent = Descent(form, MEMORY, penalty.safe_step)
    aim, margin, steps = _Aim(accuracy), accuracy, 0
    while aim.share > CANCELLED:
        penalty.aim_inside(margin, start)  # At `u`, a row that binds has no room to go by.
        lagrangian = partial(_lagrangian, penalty, distance, strength, shifts)
        here, descent.stops = lagrangian(u), 0
        while True:
            miss, error = _miss(penalty, here, shifts), norm(descent.projected_gradient(here))
            length = norm(distance.away(here.u))
            allowed, steps = aim.allowed(length), steps + 1
            yield Progress(here.u, length, miss + error)
            enough = max(_ROUGHNESS * miss / math.sqrt(strength), allowed / strength / _WITHIN)
            if error <= enough or descent.is_stuck:
                break
            here = descent.step(here, lagrangian)

        if miss <= _WITHIN * allowed and (found := _certified(penalty, distance, here, strength)):
            yield found
            aim.tighten()
        elif descent.is_stuck and miss >= last_miss:
            return
        aim.keep_up(steps, miss / (length or 1.0))
        cost = strength * _cost_of_the_margin(penalty, here, shifts) / (length or 1.0)
        if cost > 0:
            margin = min(margin * _SPENT_ON_THE_MARGIN * aim.allowed(length) / cost, _WIDEST_MARGIN)
        u, shifts = here.u, here.residuals
        if miss > _SLOW * last_miss and strength < _STRONGEST:
            strength *= _STRENGTHENING
            shifts = [shift / _STRENGTHENING for shift in shifts]
        last_miss = miss


class _Aim:
    """The relative error at which the next point is to be offered.

    It is the one that was asked for, except now and then in a long run, so that one that is cut
    short still has a bracket.
    """

    def __init__(self, accuracy: float) -> None:
        self.share = self._wanted = accuracy
        self._absolute, self._next_interim = ACCURATE, _FIRST_INTERIM

    def allowed(self, length: float) -> float:
        return self.share * length + self._absolute

    def tighten(self) -> None:
        """A point has been offered, and the caller has asked for more."""
        if self.share == self._wanted:
            self._wanted, self._absolute = self._wanted / _TIGHTENING, self._absolute / _TIGHTENING
        self.share = self._wanted

    def keep_up(self, steps: int, reached: float) -> None:
        if steps >= self._next_interim:
            self._next_interim = 2 * steps
            self.share = max(self.share, min(_WITHIN * reached, _ROUGHEST))


def _lagrangian(
    penalty: Penalty, distance: Distance, strength: float, shifts: Sequence[Vector], u: Vector
) -> Slope:
    """Divided by the penalty's strength."""
    own, pull = penalty(u, shifts), distance.away(u)
    gradient = own.gradient + penalty.form.averaged(pull) / strength
    return own._replace(value=own.value + pull @ pull / strength, gradient=gradient)


def _miss(penalty: Penalty, here: Slope, shifts: Sequence[Vector]) -> float:
    """By how much the constraints fail, or are slack although their multipliers are not zero."""
    changes = [residual - shift for residual, shift in zip(here.residuals, shifts, strict=True)]
    pairs = zip(penalty.weights, changes, strict=True)
    return math.sqrt(abs(sum(weights.times(change) @ change for weights, change in pairs)))


def _cost_of_the_margin(penalty: Penalty, here: Slope, shifts: Sequence[Vector]) -> float:
    """How much further the true bodies reach along the multipliers."""
    total = 0.0
    for block, y, residual, shift in zip(
        penalty.form.blocks, here.ys, here.residuals, shifts, strict=True
    ):
        aimed_at = block.image(here.u) + shift - residual
        if not block.is_equation and (found := block.body.support(y, aimed_at)):
            total += found.offset - y @ aimed_at
    return total


def _certified(
    penalty: Penalty, distance: Distance, here: Slope, strength: float
) -> Progress | None:
    form = penalty.form
    if (u := made_to_hold(penalty, here.u)) is None:
        return None
    # Only a bound that a whole step down the gradient would cross has a multiplier.
    ys, beyond = [strength * y for y in here.ys], here.u - strength * here.gradient
    normal = (form.averaged(form.adjoint(ys)) + beyond - form.clipped(beyond)) * ~distance.auxiliary
    pull = distance.away(u)
    normal -= pull - form.averaged(pull)
    duals = completed(form, ys, penalty.weights, normal, distance.auxiliary)
    return duals and Progress(u, norm(pull), math.inf, holds=True, duals=duals)
