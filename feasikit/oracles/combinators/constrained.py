"""A set with one more constraint: its own oracle, and a search for that constraint's multiplier."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feasikit.arrays import SHORTEST_SAFE, TINY, Array, Mask, Vector, norm, rounding, unit
from feasikit.errors import InaccurateError, UnboundedSetError
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.limits import Blocks, LinearLimit, NormLimit
from feasikit.oracles.protocol import Cost
from feasikit.tolerances import EPS, ROUNDING

Limit = LinearLimit | NormLimit
_MOST_STEPS = 200
_LEAST_MULTIPLIER = 1e-8
"""As a share of a typical one. With it a norm's minimiser is finite even over an unbounded base."""
_MU, _EXCESS, _COST = range(3)
"""The rows of one end of a bracket, which has a column for each block."""


class _Solution(NamedTuple):
    x: Vector
    """The point at which each block's limit holds."""
    mu: Vector
    """The multipliers that bound the cost best."""
    relaxed: Vector
    """The base's own answer at those multipliers."""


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

        return _search(limit, lambda mu: limit.nearest(self._base, v, mu), x, guess).x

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
        limit = self._limit.repeated(count)
        return Constrained(Box(*np.tile(self._base.bounds, count)), limit, self.structure)

    def extreme(self, c: Vector) -> Vector:
        return self._extreme(unit(c))[0].x if c.any() else self.project(c)

    def _extreme(self, c: Vector) -> tuple[_Solution, Limit]:
        base, limit = self._base, self._limit
        sizes = np.sqrt(limit.blocks.sums(c * c)) + SHORTEST_SAFE
        scale = limit.a if isinstance(limit, LinearLimit) else limit.weights
        typical = sizes / np.sqrt(np.maximum(limit.blocks.sums(scale * scale), TINY))
        try:
            free, least = base.lmo(c), 0.0
        except UnboundedSetError:
            least = _LEAST_MULTIPLIER * typical.item()
            free = limit.extreme(base, c, np.array([least]))
        limit = limit.facing(free)
        cost = _Cost(c, self.polyhedral)
        found = _search(
            limit, lambda mu: limit.extreme(base, c, mu), free, lambda _: typical, cost, least
        )
        return found, limit

    def bound(self, d: Vector, near: Vector) -> float:
        """For any μ ≥ 0, ⟨d, x⟩ − μ·excess(x) is no less on the set, and the base maximises it."""
        if not d.any():
            return 0.0
        (_, mu, x), limit = self._extreme(-unit(d))
        mu, slack = mu * (d @ unit(d)), np.where(mu > 0, -limit.excess(x), 0)
        terms = np.where(mu > 0, limit.terms(x), 0) + np.abs(slack)
        sizes = np.abs(d) @ (np.abs(x) + np.abs(near)) + mu @ terms
        return float(d @ x + mu @ slack + 4 * rounding(sizes, len(d)))


class _Cost(NamedTuple):
    c: Vector
    jumps: bool
    """Whether the base's answers jump between vertices as the multiplier grows."""


def _search(
    limit: Limit,
    answer: Callable[[Vector], Vector],
    free: Vector,
    guess: Callable[[Vector], Vector],
    cost: _Cost | None = None,
    least: float = 0.0,
) -> _Solution:
    """Bracket each block's multiplier, and narrow the bracket until its limit just holds.

    `free` is the answer at the `least` multiplier, and `answer` is asked only about larger ones.
    """
    blocks = limit.blocks

    def summary(mu: Vector, x: Vector) -> Array:
        return np.array([mu, limit.excess(x), 0 * mu if cost is None else blocks.sums(cost.c * x)])

    # The limit is broken at `low`. It holds at `high` once a block is bracketed, and until then
    # `high` is just the latest trial.
    first = last = low = high = summary(np.full(blocks.count, least), free)
    binds = searching = first[_EXCESS] > 0
    if not binds.any():
        return _Solution(free, first[_MU], free)
    bracketed, weight, noise = ~binds, np.ones(blocks.count), None
    tie = -np.inf if cost is None else first[_COST] + 4 * EPS * blocks.sums(np.abs(cost.c * free))
    with np.errstate(all="ignore"):
        mu = np.maximum(guess(first[_EXCESS]), TINY)
        for _ in range(_MOST_STEPS):
            x, was_over = answer(mu), last[_EXCESS] > 0
            last = summary(mu, x)
            over = last[_EXCESS] > 0
            seen_before = (last[_EXCESS] == low[_EXCESS]) | (last[_EXCESS] == high[_EXCESS])
            # A bracket's end that stays put counts for less each time, as in the Illinois method.
            weight = np.where(over == was_over, weight / 2, 1.0)
            low = np.where(searching & over, last, low)
            high = np.where(searching & ~(over & bracketed), last, high)
            if noise is None or not bracketed.all():
                noise = ROUNDING * np.minimum(limit.terms(x), limit.most_terms)
            searching = searching & (np.abs(last[_EXCESS]) > noise)

            if cost is not None and cost.jumps:
                searching &= ~(seen_before & bracketed)
                inside = (high[_COST] - low[_COST]) / (low[_EXCESS] - high[_EXCESS])
            else:
                inside = _false_position(limit, low, high, over, weight)
            bracketed = high[_EXCESS] <= 0
            room = (low[_MU] < inside) & (inside < high[_MU])
            room &= high[_MU] - low[_MU] > 4 * EPS * high[_MU]
            # Where the base has ties, one that meets the limit may cost no more than `free`.
            searching &= ~bracketed | (room & (high[_COST] > tie))
            if not searching.any():
                break
            # With no bracket yet every trial is over, so `weight` halves and the growth doubles.
            larger = mu * 3 / weight
            mu = np.where(searching, np.where(bracketed, inside, larger), mu)
        else:
            raise InaccurateError(
                "The search for a constraint's multiplier did not converge. "
                "State the set in units of similar size, or pass oracle='cvxpy'."
            )
        if binds.all() and (np.abs(last[_EXCESS]) <= noise).all():
            return _Solution(x, mu, x)
        # The limit is convex, so it holds at the chord's crossing between the bracket's ends.
        crossing = low[_EXCESS] / (low[_EXCESS] - high[_EXCESS])
        share = np.where(low[_EXCESS] > high[_EXCESS], crossing, 0).clip(0, 1)
        at_low, at_high = (_answer_at(end, answer, free, least, blocks) for end in (low, high))
        low_is_better = _dual_value(low) >= _dual_value(high)
    return _Solution(
        at_low + blocks.spread(share) * (at_high - at_low),
        np.where(low_is_better, low[_MU], high[_MU]),
        np.where(blocks.spread(low_is_better), at_low, at_high),
    )


def _answer_at(
    end: Array, answer: Callable[[Vector], Vector], free: Vector, least: float, blocks: Blocks
) -> Vector:
    is_free = end[_MU] == least
    if is_free.all():
        return free
    return np.where(blocks.spread(is_free), free, answer(np.where(is_free, 1.0, end[_MU])))


def _dual_value(end: Array) -> Vector:
    return end[_COST] + end[_MU] * end[_EXCESS]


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
