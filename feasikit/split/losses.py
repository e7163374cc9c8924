"""The body in which a sum of losses, such as hinges, squares and logarithms, is at most a level."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from feasikit.arrays import TINY, Vector, rounding
from feasikit.errors import InaccurateError
from feasikit.oracles.closed_forms.conditions import Losses, Smooth
from feasikit.split.bodies import Body, Support
from feasikit.split.linear import Product
from feasikit.tolerances import EPS, NEGLIGIBLE

_MOST_STEPS, _PATIENCE = 200, 8
"""A few steps usually do. After the second number, a long one gives way to bisection."""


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
    """It has an interior: the level is above the losses' infimum."""

    def __init__(self, losses: Losses, level: float, smooth: Sequence[Smooth] = ()) -> None:
        self._losses, self._level, self._smooth = losses, level, smooth
        self.length, self._last_mu = len(losses.low), 0.0

    def project(self, z: Vector) -> Vector:
        return self._nearest(z).point

    def _nearest(self, z: Vector) -> _Trial:
        with np.errstate(all="ignore"):
            # A search's points are close together, so the last multiplier is a good guess.
            found = _root(partial(self._pulled, z), 0.0, self._last_mu)
        if found is None:
            raise InaccurateError("No projection onto a sum of losses was found.")
        self._last_mu = found.mu
        return found

    def _pulled(self, z: Vector, mu: float) -> _Trial:
        """To the point that is z − μ·(its own slopes)."""
        low, high, softness = self._losses
        free = z / (softness + (mu or TINY))
        slopes = np.minimum(np.maximum(free, low), high)
        point = z - mu * slopes
        values = slopes * (point - softness * slopes / 2)
        falls = slopes**2 * np.where(slopes == free, softness / (softness + (mu or TINY)), 1.0)
        for curve, own, weights, scales in self._smooth:
            t, pull = scales * z[own], mu * weights * scales**2
            t = curve.prox(t, pull) if mu else np.maximum(t, curve.floor)
            point[own] = t / scales if mu else np.maximum(z[own], curve.floor)
            values[own], slopes[own] = weights * curve.value(t), weights * scales * curve.slope(t)
            # At the edge of a domain a slope is infinite, but the point does not move.
            falls[own] = np.fmax(slopes[own] ** 2 / (1 + pull * curve.bend(t)), 0.0)
        return _Trial(mu, self._excess(values), float(falls.sum()), point, slopes)

    def _excess(self, values: Vector) -> float:
        excess = float(values.sum()) - self._level
        return 0.0 if abs(excess) < NEGLIGIBLE * np.abs(values).sum() else excess

    def support(self, y: Vector, near: Vector) -> Support | None:
        """For slopes y/μ within their limits, ⟨y, z⟩ ≤ μ·(level + Σ conjugate(y/μ))."""
        low, high, softness = self._losses
        if self._losses.last_is_linear:
            mu = max(y[-1] / high[-1], 0.0)
            normal = np.clip(y, mu * low, mu * high) if mu else np.zeros_like(y)
        else:
            normal = np.where(np.where(y > 0, high, low) == 0, 0.0, y)
            mu = self._best_multiplier(normal) if normal.any() else 0.0
        if not mu:
            return Support(np.zeros_like(y), 0.0, np.zeros_like(y))
        curved = size = softness @ normal**2 / (2 * mu)
        with np.errstate(all="ignore"):
            for curve, own, weights, scales in self._smooth:
                slopes = np.clip(normal[own] / (mu * weights * scales), *curve.slopes)
                conjugates = mu * weights * curve.conjugate(slopes)
                curved += conjugates.sum()
                # The slopes are rounded too.
                size += (np.abs(conjugates) + mu * weights) @ (1 + np.abs(slopes))
        offset = mu * self._level + curved + rounding(8 * (mu * abs(self._level) + size), len(y))
        return Support(normal, offset, np.abs(normal)) if math.isfinite(offset) else None

    def _best_multiplier(self, normal: Vector) -> float:
        """Any from the least would do. The best one's slopes are those of a boundary point."""
        low, high, softness = self._losses
        least = float(np.max(normal / np.where(normal > 0, high, np.where(normal < 0, low, 1.0))))
        squares = softness * normal**2 / 2
        if not self._smooth:
            return max(math.sqrt(squares.sum() / self._level), least)

        def touching(above: float) -> _Trial:
            mu = least + above
            values = squares / mu / mu
            falls = 2 * values / mu
            for curve, own, weights, scales in self._smooth:
                slopes = np.clip(normal[own] / (mu * weights * scales), *curve.slopes)
                t = curve.with_slope(slopes)
                values[own] = weights * curve.value(t)
                falls[own] = np.fmax(weights * slopes**2 / (mu * curve.bend(t)), 0.0)
            is_spent = above <= NEGLIGIBLE * guess
            return _Trial(mu, 0.0 if is_spent else self._excess(values), float(falls.sum()))

        guess = float(np.abs(normal).max())
        with np.errstate(all="ignore"):
            found = _root(touching, guess)
        return least + guess if found is None else found.mu

    def room(self, y: Vector) -> Vector:
        """A linear loss fixes μ, and so each slope's limits. Otherwise only a sign is fixed."""
        low, high, _ = self._losses
        if not self._losses.last_is_linear:
            return np.where(low == 0, y, np.where(high == 0, -y, np.inf))
        mu = y[-1] / high[-1]
        return np.minimum(y - mu * low, mu * high - y) if mu > 0 else -np.abs(y)

    def inner_projection(self, margin: float, z: Vector) -> Product:
        """The level falls by that share of what the curved losses may add up to near `z`."""
        size = abs(self._level)
        if self._losses.last_is_linear:
            size += abs(self._losses.high[-1] * z[-1])
        if self._smooth:
            *_, point, slopes = self._nearest(z)
            size += np.abs(np.where(point != 0, slopes, 0.0)) @ np.abs(point)
            size = min(size, self._level - self._losses.infimum(self._smooth))
        return LossesBelow(self._losses, self._level - margin * size, self._smooth).project

    def work(self, count: int) -> float:
        """A projection takes several Newton steps, and for a smooth loss several within each."""
        return 7 * count + 33 * sum(len(each.weights) for each in self._smooth)


def _root(trial: Callable[[float], _Trial], start: float, then: float = 0.0) -> _Trial | None:
    """By Newton's method within a bracket, among arguments from zero. None if it does not end.

    If `then` is not zero, it is the second to be tried.
    """
    low, high, at = 0.0, math.inf, start
    for count in range(_MOST_STEPS):
        here = trial(at)
        low, high = (low, at) if here.excess <= 0 else (at, high)
        step = here.excess / max(here.fall, TINY)
        if here.excess == 0 or 0 < abs(step) <= 4 * EPS * at or high - low <= 4 * EPS * at:
            return here
        is_slow = count >= _PATIENCE and abs(step) > at / 4
        at = then if count == 0 and then else at + step
        if is_slow or not low < at < high:
            at = _between(low, high, stride=4.0 ** (count + 1))
    return None


def _between(low: float, high: float, stride: float) -> float:
    """Their geometric mean, or a stride from the one that is known."""
    if high == math.inf:
        return low * stride or 1.0
    return math.sqrt(low) * math.sqrt(high) or high / stride
