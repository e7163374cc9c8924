"""The body in which a sum of losses, such as hinges, squares and logarithms, is at most a level."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from feasikit.arrays import TINY, Vector, max_norm, rounding
from feasikit.errors import InaccurateError
from feasikit.oracles.closed_forms.conditions import Losses
from feasikit.split.bodies import Body, Support
from feasikit.split.linear import Product
from feasikit.tolerances import CANCELLED, EPS, NEGLIGIBLE

_MOST_STEPS = 200
_USUAL_STEPS = 8
"""After so many, a step that is still long gives way to bisection."""


class _Trial(NamedTuple):
    """What a multiplier μ leads to."""

    mu: float
    excess: float
    """Of the losses over the level, or zero if that is only rounding. It falls as μ grows."""
    fall: float
    """The rate of that fall."""
    point: Vector = np.empty(0)
    slopes: Vector = np.empty(0)


class LossesBelow(Body):
    """It has an interior: the level is above the losses' infimum.

    An entry whose domain has an edge keeps `depth` from that.
    """

    def __init__(self, losses: Losses, level: float, depth: float = TINY) -> None:
        self._losses, self._level, self._depth = losses, level, depth
        self.length, self._last_mu = len(losses.low), 0.0
        if losses.smooth:
            self.overhead, self.has_exponentials = 6e-4, True

    def project(self, z: Vector) -> Vector:
        return self._nearest(z).point

    def holds(self, z: Vector) -> bool:
        """Beside the edge of a domain, a point that is all but inside can have any loss."""
        if not self._losses.smooth:
            return super().holds(z)
        with np.errstate(all="ignore"):
            here = LossesBelow(self._losses, self._level, 0.0)._pulled(z, 0.0)
        is_low = here.excess <= CANCELLED * abs(self._level)
        return is_low and np.array_equal(here.point, z) and (here.excess <= 0 or super().holds(z))

    def _nearest(self, z: Vector) -> _Trial:
        with np.errstate(all="ignore"):
            # A search's points are close together, so the last multiplier is a good guess.
            found = _root(partial(self._pulled, z), first=0.0, second=self._last_mu)
        if found is None:
            raise InaccurateError("No projection onto a sum of losses was found.")
        self._last_mu = found.mu
        return found

    def _pulled(self, z: Vector, mu: float) -> _Trial:
        """The trial at the point p = z − μ·(the slopes at p). `Losses` defines each loss."""
        low, high, softness, smooth = self._losses
        free = z / (softness + (mu or TINY))
        slopes = np.minimum(np.maximum(free, low), high)
        point = z - mu * slopes
        values = slopes * (point - softness * slopes / 2)
        falls = slopes**2 * np.where(slopes == free, softness / (softness + (mu or TINY)), 1.0)
        for curve, own, weights, scales in smooth:
            pull, floor = mu * weights * scales**2, curve.floor + self._depth
            moved = curve.prox(scales * z[own], np.maximum(pull, TINY)) / scales if mu else z[own]
            point[own] = np.maximum(moved, floor)
            t = scales * point[own]
            values[own], slopes[own] = weights * curve.value(t), weights * scales * curve.slope(t)
            rates = slopes[own] ** 2 / (1 + pull * curve.bend(t))
            falls[own] = np.where((moved > floor) & (rates > 0), rates, 0.0)
        return _Trial(mu, self._excess(values), float(falls.sum()), point, slopes)

    def _excess(self, values: Vector) -> float:
        excess = float(values.sum()) - self._level
        return 0.0 if abs(excess) < NEGLIGIBLE * np.abs(values).sum() else excess

    def support(self, y: Vector, near: Vector) -> Support | None:
        """For slopes y/μ within their limits, ⟨y, z⟩ ≤ μ·(level + Σ conjugate(y/μ))."""
        low, high, softness, smooth = self._losses
        if self._losses.last_is_linear:
            mu = max(y[-1] / high[-1], 0.0)
            normal = np.clip(y, mu * low, mu * high) if mu else np.zeros_like(y)
        else:
            normal = np.where(np.where(y > 0, high, low) == 0, 0.0, y)
            mu = self._best_multiplier(normal) if normal.any() else 0.0
        if not mu:
            return self._support_of_the_domain(y)
        curved = size = softness @ normal**2 / (2 * mu)
        with np.errstate(all="ignore"):
            for each in smooth:
                slopes = each.slopes_for(normal / mu)
                conjugates = mu * each.weights * each.curve.conjugate(slopes)
                curved += conjugates.sum()
                size += (np.abs(conjugates) + mu * each.weights).sum()
        offset = mu * self._level + curved + rounding(8 * (mu * abs(self._level) + size), len(y))
        return Support(normal, offset, np.abs(normal)) if math.isfinite(offset) else None

    def _support_of_the_domain(self, y: Vector) -> Support:
        """Where the level does not bind, logarithms and entropies still keep their entries ≥ 0."""
        normal = np.zeros_like(y)
        for each in self._losses.smooth:
            if each.curve.floor == 0:
                normal[each.entries] = np.minimum(y[each.entries], 0.0)
        return Support(normal, 0.0, -normal)

    def _best_multiplier(self, normal: Vector) -> float:
        """The μ that gives the lowest bound: normal/μ are then the slopes at a boundary point."""
        low, high, softness, smooth = self._losses
        least = float(np.max(normal / np.where(normal > 0, high, np.where(normal < 0, low, 1.0))))
        squares, guess = softness * normal**2 / 2, max_norm(normal)
        if not smooth:
            return max(math.sqrt(squares.sum() / self._level), least)

        def touching(above_the_least: float) -> _Trial:
            mu = least + above_the_least
            values = squares / mu / mu
            falls = 2 * values / mu
            for each in smooth:
                slopes = each.slopes_for(normal / mu)
                t = each.curve.with_slope(slopes)
                values[each.entries] = each.weights * each.curve.value(t)
                rates = each.weights * slopes**2 / (mu * each.curve.bend(t))
                falls[each.entries] = np.fmax(rates, 0.0)
            return _Trial(mu, self._excess(values), float(falls.sum()))

        with np.errstate(all="ignore"):
            found = _root(touching, first=guess, smallest=NEGLIGIBLE * guess)
        return least + guess if found is None else found.mu

    def room(self, y: Vector) -> Vector:
        """A linear loss fixes μ, and so each slope's limits. Otherwise only a sign is fixed."""
        low, high, *_ = self._losses
        if not self._losses.last_is_linear:
            return np.where(low == 0, y, np.where(high == 0, -y, np.inf))
        mu = y[-1] / high[-1]
        return np.minimum(y - mu * low, mu * high - y) if mu > 0 else -np.abs(y)

    def inner_projection(self, margin: float, z: Vector) -> Product:
        """The level falls by that share of what the curved losses may add up to near `z`."""
        losses, size, depth = self._losses, abs(self._level), TINY
        if losses.last_is_linear or losses.smooth:
            *_, point, slopes = self._nearest(z)
            curved = slice(-1 if losses.last_is_linear else None)
            # The level alone holds the linear term's constant, and so moves with the origin.
            if losses.last_is_linear:
                size = abs(self._level - losses.high[-1] * point[-1])
            size = min(size + np.abs(slopes * point)[curved].sum(), self._level - losses.infimum)
        if losses.smooth:
            depth += margin * min(np.abs(point[each.entries]).mean() for each in losses.smooth)
        return LossesBelow(losses, self._level - margin * size, depth).project

    def work(self, count: int) -> float:
        """A projection takes several Newton steps, and for a smooth loss several within each."""
        return 7 * count + 33 * sum(len(each.weights) for each in self._losses.smooth)


def _root(
    trial: Callable[[float], _Trial], first: float, second: float = 0.0, smallest: float = TINY
) -> _Trial | None:
    """By Newton's method within a bracket, from the first guess. None if it does not end.

    A second guess of zero is none. A root below the `smallest` is taken to be there.
    """
    low, high, at = 0.0, math.inf, first
    for count in range(_MOST_STEPS):
        here = trial(at)
        low, high = (low, at) if here.excess <= 0 else (at, high)
        step = here.excess / max(here.fall, TINY)
        is_closed = high <= smallest or high - low <= 4 * EPS * at
        if here.excess == 0 or is_closed or 0 < abs(step) <= 4 * EPS * at:
            return here
        is_slow = count >= _USUAL_STEPS and abs(step) > at / 4
        at = second if count == 0 and second else at + step
        if is_slow or not low < at < high:
            at = max(_between(low, high, stride=4.0 ** (count + 1)), smallest)
    return None


def _between(low: float, high: float, stride: float) -> float:
    """Their geometric mean, or a stride from the one that is known."""
    if high == math.inf:
        return low * stride if low else 1.0
    return math.sqrt(low) * math.sqrt(high) if low else high / stride
