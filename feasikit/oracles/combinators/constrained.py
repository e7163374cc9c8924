"""A set with one more constraint: its own oracle, and a search for that constraint's multiplier."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feasikit.arrays import SHORTEST_SAFE, TINY, Array, Mask, Vector, norm, rounding
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.limits import Blocks, LinearLimit, NormLimit
from feasikit.oracles.protocol import Cost
from feasikit.tolerances import EPS, ROUNDING

Limit = LinearLimit | NormLimit
_MOST_STEPS = 200
_LEAST_MULTIPLIER = 1e-6
"""As a share of a typical one. With it a norm's minimiser is finite even over an unbounded base."""
_MU, _EXCESS, _COST = range(3)
"""The rows of one end of a bracket, which has a column for each block."""


class _Trial(NamedTuple):
    """The base's answer `x` at the multipliers `mu`, and how far it exceeds each block's limit."""

    mu: Vector
    x: Vector
    excess: Vector


class Constrained(ClosedForm):
    """Bounded, with room inside the limit. Several blocks need a box for a base."""

    def __init__(self, base: ClosedForm, limit: Limit, structure: str) -> None:
        self._base, self._limit = base, limit
        self.size = base.size
        self.structure = structure
        self.polyhedral = base.polyhedral and limit.p == 1
        self.error = base.error
        self.diameter = base.diameter
        if isinstance(limit, NormLimit):
            self.diameter = min(base.diameter, 2 * norm(1 / limit.weights))
        # The search makes each call about as dear as a decomposition.
        self.costs = base.costs._replace(lmo=Cost.DECOMPOSITION, projection=Cost.DECOMPOSITION)

    def project(self, v: Vector) -> Vector:
        x = self._base.project(v)
        limit = self._limit.facing(x)

        def guess(excess: Vector) -> Vector:
            return excess / np.maximum(limit.blocks.sums(limit.slope(x) ** 2), TINY)

        nearest, _ = _search(limit, lambda mu: limit.nearest(self._base, v, mu), x, guess, None)
        return nearest

    def project_many(self, points: Array) -> Array:
        if not isinstance(self._base, Box):
            return super().project_many(points)
        return self._batch(len(points)).project(points.ravel()).reshape(points.shape)

    def extreme_many(self, costs: Array) -> Array:
        if not isinstance(self._base, Box):
            return super().extreme_many(costs)
        return self._batch(len(costs)).extreme(costs.ravel()).reshape(costs.shape)

    def _batch(self, count: int) -> "Constrained":
        """Over a box, a batch is just more blocks."""
        assert isinstance(self._base, Box)
        blocks = self._limit.blocks
        labels = (blocks.labels + blocks.count * np.arange(count)[:, None]).ravel()
        arrays = {
            name: np.tile(value, count)
            for name, value in vars(self._limit).items()
            if isinstance(value, np.ndarray) and not name.startswith("_")
        }
        limit = replace(self._limit, blocks=Blocks(labels, blocks.count * count), **arrays)  # type: ignore[arg-type]
        return Constrained(Box(*np.tile(self._base.bounds, count)), limit, self.structure)

    def extreme(self, c: Vector) -> Vector:
        return self._extreme(c)[0]

    def _extreme(self, c: Vector) -> tuple[Vector, _Trial, Limit]:
        base, limit = self._base, self._limit
        if not c.any():
            return self.project(c), _Trial(np.zeros(1), c, np.zeros(1)), limit
        sizes = np.sqrt(limit.blocks.sums(c * c)) + SHORTEST_SAFE
        scale = limit.a if isinstance(limit, LinearLimit) else limit.weights
        typical = sizes / np.sqrt(np.maximum(limit.blocks.sums(scale * scale), TINY))
        if base.bounded:
            least = 0 * typical
            free = base.extreme(c)
        else:
            least = _LEAST_MULTIPLIER * typical
            free = limit.extreme(base, c, least)
        limit = limit.facing(free)
        flat_cost = c if self.polyhedral else None
        x, trial = _search(
            limit, lambda mu: limit.extreme(base, c, mu), free, lambda _: typical, flat_cost, least
        )
        return x, trial, limit

    def bound(self, d: Vector, near: Vector) -> float:
        """For any μ ≥ 0, ⟨d, x⟩ − μ·excess(x) is no less on the set, and the base maximises it."""
        _, (mu, x, excess), limit = self._extreme(-d)
        slack = np.where(mu > 0, -excess, 0)
        sizes = np.abs(d) @ (np.abs(x) + np.abs(near)) + mu @ (limit.terms(x) + np.abs(slack))
        return float(d @ x + mu @ slack + 4 * rounding(sizes, len(d)))


def _search(
    limit: Limit,
    answer: Callable[[Vector], Vector],
    free: Vector,
    guess: Callable[[Vector], Vector],
    flat_cost: Vector | None,
    least: Vector | float = 0.0,
) -> tuple[Vector, _Trial]:
    """The point at which each block's limit just holds, and the last trial on the way to it.

    `free` is the answer at the `least` multiplier. Where `flat_cost` is given, answers jump
    between vertices, and the next trial is where the two that bracket the limit cost the same.
    """
    blocks = limit.blocks
    excess = limit.excess(free)
    last = _Trial(np.zeros(blocks.count) + least, free, excess)
    searching = excess > 0
    if not searching.any():
        return free, last

    def summary(trial: _Trial) -> Array:
        cost = 0 * trial.mu if flat_cost is None else blocks.sums(flat_cost * trial.x)
        return np.array([trial.mu, trial.excess, cost])

    # The limit is broken at `low`. Once a block is bracketed, it holds at `high`.
    low = high = summary(last)
    bracketed = high[_EXCESS] <= 0
    weight = np.ones(blocks.count)
    noise = None
    with np.errstate(all="ignore"):
        mu = np.where(searching, guess(excess), last.mu)
        for _ in range(_MOST_STEPS):
            was_over = last.excess > 0
            x = answer(mu)
            last = _Trial(mu, x, limit.excess(x))
            over = last.excess > 0
            repeated = (last.excess == low[_EXCESS]) | (last.excess == high[_EXCESS])
            # A bracket's end that stays put counts for less each time, as in the Illinois method.
            weight = np.where(over == was_over, weight / 2, 1.0)
            new = summary(last)
            low = np.where(searching & over, new, low)
            high = np.where(searching & ~(over & bracketed), new, high)
            if noise is None or not bracketed.all():
                noise = ROUNDING * np.minimum(limit.terms(x), limit.most_terms)
            searching &= np.abs(last.excess) > noise

            if flat_cost is None:
                inside = _false_position(limit, low, high, over, weight)
            else:
                equal_cost = (high[_COST] - low[_COST]) / (low[_EXCESS] - high[_EXCESS])
                inside = equal_cost.clip(low[_MU], high[_MU])
                searching &= ~(repeated & bracketed)
            bracketed = high[_EXCESS] <= 0
            searching &= ~bracketed | (high[_MU] - low[_MU] > 4 * EPS * high[_MU])
            if not searching.any():
                break
            mu = np.where(searching, np.where(bracketed, inside, mu * 3 / weight), mu)
        if (np.where(excess > 0, np.abs(last.excess), 0) <= noise).all():
            return x, last
        # The limit is convex, so it holds at the chord's crossing between the bracket's ends.
        crossing = low[_EXCESS] / (low[_EXCESS] - high[_EXCESS])
        share = np.where(low[_EXCESS] > high[_EXCESS], crossing, 0).clip(0, 1)
    at_low = np.where(blocks.spread(low[_MU] == least), free, answer(low[_MU]))
    at_high = np.where(blocks.spread(high[_MU] == least), free, answer(high[_MU]))
    return at_low + blocks.spread(share) * (at_high - at_low), last


def _false_position(limit: Limit, low: Array, high: Array, over: Mask, weight: Vector) -> Vector:
    """The multiplier at which the secant is zero, or else the middle of the bracket.

    `weight` is for the end that stayed put, which is `high` where the last trial was `over`.
    """
    above = _straightened(limit, low[_EXCESS]) * np.where(over, 1, weight)
    below = _straightened(limit, high[_EXCESS]) * np.where(over, weight, 1)
    left, right = low[_MU], high[_MU]
    secant = left + (right - left) * above / (above - below)
    return np.where((left < secant) & (secant < right), secant, (left + right) / 2)


def _straightened(limit: Limit, excess: Vector) -> Vector:
    """A measure of the excess that is close to linear in the multiplier, and is so for a ball."""
    if limit.p == 1:
        return excess
    return -np.expm1(np.log1p(np.maximum(excess, -1 + EPS)) * (1 / limit.p - 1))
