"""A model with a slack variable on each condition that may give, and the smallest such slacks."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Vector, flattened, max_norm
from feasikit.conic.budget import short_of_time
from feasikit.conic.solvers.engine import Outcome
from feasikit.conic.solvers.highs_diagnosis import TOKEN_SHARE
from feasikit.declaration.attributes import Rule
from feasikit.declaration.combining import flat
from feasikit.declaration.declaration import Declaration, merged
from feasikit.declaration.evaluation import Values, evaluated
from feasikit.diagnose.system import Member
from feasikit.errors import EmptySetError, SolverError, UnboundedSetError
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.separation import separate
from feasikit.recognition.integers import integer_program
from feasikit.repairing.domains import require_open_domains
from feasikit.repairing.lifting import Lifting
from feasikit.repairing.optimising import Objective, cost_of, optimum
from feasikit.repairing.written import Amounts, WrittenModel
from feasikit.sets.base import MODEL_NAME
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.entry_points import within_another_call
from feasikit.tolerances import HALF_THE_DIGITS, SAME, TIED, USABLE

_ROOM = 1e-8
"""The relative excess over the smallest repair that gives the objective's solver an interior."""
_RAN_OFF = 100.0
"""A point this many times the size of the data may be on its way to infinity."""
_BOXES = (1e1, 1e2, 1e3, 1e4, 1e5)
"""Bounds on the variables, beside the size of the data."""
_CLOSE = 1e-3
"""A larger box that gains less than this share of a repair is the last."""
_FAR_OUT = 0.3
"""The share of a box that values must reach to count as following it out."""


class Slacks(NamedTuple):
    """A solver's answer, which has yet to be checked."""

    by: Amounts
    point: Vector
    """Of the sets' intersection."""
    largest_value: float
    is_polyhedral: bool = False
    is_vertex: bool = False
    """If so, a slack that is not needed is zero but for rounding."""


class Least(NamedTuple):
    slacks: Slacks
    lower_bound: float
    attained: bool = True


class Elastic:
    def __init__(
        self,
        model: WrittenModel,
        weights: Mapping[Member, float],
        dropped: frozenset[int] = frozenset(),
        choice: int | None = None,
    ) -> None:
        """The rules at the places in `dropped` are left out. `choice` is as in `Lifting`."""
        self.weights = model.spread_out(weights, math.inf)
        counts = {k: int(np.isfinite(own).sum()) for k, own in self.weights.items()}
        stand_ins = {k: cp.Parameter(count) for k, count in counts.items()}
        slacks = {k: _sides(stand_ins[k], own) for k, own in self.weights.items()}
        lifting = Lifting(model, slacks | dict.fromkeys(dropped), choice)
        lifted, _ = merged([lifting.of(a_set) for a_set in model.sets])
        self._restricted = partial(Elastic, model, weights, dropped)
        self._widest_hull = lifting.widest_hull
        self._dropped = {k: np.full(model.sides_and_entries(k), math.inf) for k in dropped}

        ends = list(itertools.accumulate(counts.values()))
        self._places = {k: slice(end - counts[k], end) for k, end in zip(counts, ends, strict=True)}
        self._total = cp.Variable(ends[-1])
        self._declaration = lifted.with_leaves(
            (stand_ins[k], self._total[place]) for k, place in self._places.items()
        )
        self._costs = np.concatenate([own[np.isfinite(own)] for own in self.weights.values()])
        # A negative slack only tightens its constraint, so its size alone need be small.
        self._weighted = cp.multiply(self._costs, self._total)

    def with_one_operand_of_each_hull(self) -> Iterator["Elastic"]:
        return map(self._restricted, range(self._widest_hull))

    def amount(self, by: Amounts, p: int) -> float:
        return float(np.linalg.norm(self._costs * self._flat(by), p))

    def _flat(self, by: Amounts) -> Array:
        total = np.zeros(self._total.size)
        for k in by.keys() & self.weights.keys():
            total[self._places[k]] = by[k][np.isfinite(self.weights[k])]
        return total

    def smallest(self, p: int) -> Least:
        """Raises `EmptySetError` if no slacks will do."""
        require_open_domains(self._declaration.rules, self._total)
        if self._declaration.integralities:
            return self._smallest_with_integers(p)
        a_set = self._sizes(p)
        form = a_set._oracle().program.form
        if not form.cones.polyhedral:
            return self._smallest_with_cones(a_set, p, data=max(1.0, max_norm(form.b)))
        values, lower_bound = _lowest(a_set) if p == 1 else _nearest_to_zero(a_set)
        slacks = self._read(values)._replace(is_polyhedral=True, is_vertex=p == 1)
        return Least(slacks, lower_bound)

    def _smallest_with_cones(self, a_set: ConvexSet, p: int, data: float) -> Least:
        """`data` is the size of the model's constants."""
        free = None
        with contextlib.suppress(SolverError):
            free = self._tightened(self._nearest(a_set), p)
        if free and self._is_closed(free, p) and free.slacks.largest_value < _RAN_OFF * data:
            return free
        # The solver ran off or broke down, which bounds on the variables prevent.
        boxed = self._smallest_within_boxes(p, data)
        if boxed is None:
            if free is None:
                raise not_solved()
            return free
        slacks = (free if free and self._is_better(free, boxed, p) else boxed).slacks
        bound = free.lower_bound if free else 0.0
        meets_it = self.amount(slacks.by, p) <= bound * (1 + USABLE)
        return Least(slacks, bound, boxed.attained or meets_it)

    def _is_better(self, free: Least, boxed: Least, p: int) -> bool:
        """A variable in small units can need more than the widest box, although it is bounded."""
        return self._is_smaller(free, boxed, p) and (boxed.attained or self._is_closed(free, p))

    def _is_closed(self, least: Least, p: int) -> bool:
        return self.amount(least.slacks.by, p) <= least.lower_bound * (1 + _CLOSE)

    def _is_smaller(self, one: Least, other: Least, p: int) -> bool:
        return self.amount(one.slacks.by, p) < self.amount(other.slacks.by, p) * (1 - _CLOSE)

    def _nearest(self, sizes: ConvexSet) -> Least:
        values, lower_bound = _nearest_to_zero(sizes)
        return Least(self._read(values), lower_bound)

    def _tightened(self, least: Least, p: int, *more: cp.Constraint) -> Least:
        """A projection stops short of a huge amount, which it squares. A linear cost does not."""
        if self.amount(least.slacks.by, p) <= 1 or self._is_closed(least, p):
            return least
        try:
            values, lower_bound = _lowest(ConvexSet._from(self._epigraph(p, *more), None, False))
        except (EmptySetError, UnboundedSetError, SolverError):
            return least
        again = Least(self._read(values), max(least.lower_bound, lower_bound))
        return again if self._is_closed(again, p) or self._is_smaller(again, least, p) else least

    def _epigraph(self, p: int, *more: cp.Constraint) -> Declaration:
        """The numbers that are at least the size of some repair."""
        size = cp.Variable(1)
        norm = cp.sum(self._weighted) if p == 1 else cp.norm(self._weighted)
        rules = self._with(*more, norm <= size, self._total >= 0).rules
        return Declaration(size, rules, MODEL_NAME)

    def _smallest_with_integers(self, p: int) -> Least:
        model = self._epigraph(p)
        outcome, u, bound = integer_program(model).minimise(np.ones(1))
        if outcome is Outcome.INFEASIBLE:
            raise EmptySetError("No loosening helps.")
        if outcome is not Outcome.POINT:
            raise not_solved()
        return Least(self._read(model.values_in(u))._replace(is_polyhedral=p == 1), bound)

    def _smallest_within_boxes(self, p: int, data: float) -> Least | None:
        """Under ever wider bounds on the variables, until a wider one gains little or nothing.

        It is not attained if, in the last box, the values follow the bounds and the amount falls.
        """
        own = cp.hstack([flat(v) for v in self._declaration.variables if v is not self._total])
        least, before = None, math.inf
        for box in _BOXES:
            try:
                bounds = cp.abs(own) <= box * data
                slacks = self._tightened(self._nearest(self._sizes(p, bounds)), p, bounds).slacks
            except (EmptySetError, SolverError):
                continue
            amount = self.amount(slacks.by, p)
            is_far_out = slacks.largest_value > _FAR_OUT * box * data
            is_falling = is_far_out and amount <= (1 - USABLE) * before
            least = Least(slacks, 0.0, attained=not is_falling)
            if not is_falling or amount > (1 - _CLOSE) * before or amount < HALF_THE_DIGITS:
                break
            before = amount
        return least

    def _sizes(self, p: int, *more: cp.Constraint) -> ConvexSet:
        """A set whose point nearest to zero is the smallest repair."""
        if p == 1:
            sizes = self._epigraph(p, *more)
        else:
            sizes = Declaration(self._weighted, self._with(*more).rules)
        return ConvexSet._from(replace(sizes, given_name="the loosened model"), None, False)

    def _read(self, values: Values) -> Slacks:
        total, by = np.maximum(values[id(self._total)], 0), dict(self._dropped)
        for k, own in self.weights.items():
            by[k] = np.zeros(own.shape)
            by[k][np.isfinite(own)] = total[self._places[k]]
        others = [v for v in self._declaration.variables if v is not self._total]
        # A variable that no constraint mentions is in no solve, and any value will do.
        values = {id(v): np.zeros(v.shape) for v in others} | dict(values)
        largest = max((max_norm(values[id(v)]) for v in others), default=0.0)
        return Slacks(by, flattened(evaluated(self._declaration.point, values)), largest)

    def ties(self, by: Amounts) -> list[Member]:
        """The entries that give in some other repair that is as small in the 1-norm.

        A slight discount on the first little piece of each slack makes all of them give at once.
        """
        used = self._costs * self._flat(by)
        if not used.any():
            return []
        piece, total = TOKEN_SHARE * used[used > 0].min() / used.size, cp.Variable(1)
        discount = TIED * cp.sum(cp.minimum(self._weighted, piece))
        rules = self._with(cp.sum(self._weighted) - discount <= total, self._total >= 0).rules
        oracle = ConvexSet._from(Declaration(total, rules), None, False)._oracle()
        try:
            other = self._read(oracle.values(oracle.lmo(np.ones(1)))).by
        except SolverError:
            return []
        ties = []
        for k, weights in self.weights.items():
            gives = (other[k] > piece / 2 / weights).any(axis=0)
            is_listed = by[k].any(axis=0) if k in by else False
            ties += [Member(k, range(e, e + 1)) for e in np.flatnonzero(gives > is_listed).tolist()]
        return ties

    def best_within(self, slacks: Slacks, p: int, objective: Objective) -> Slacks:
        """Those that are best for the objective, among repairs that are no larger."""
        if p == 2:  # The smallest in the 2-norm is unique.
            return slacks
        limit = cp.norm1(self._weighted) <= self.amount(slacks.by, 1) * (1 + _ROOM)
        best = optimum(self._with(limit), objective)
        return self._read(best.values) if best.values else slacks

    def require_cost(self, objective: Objective, cost: float) -> None:
        """From now on, the objective must be as good as this."""
        room = SAME * max(1.0, abs(cost))
        self._declaration = self._with(cost_of(objective, self._declaration) <= cost + room)

    def _with(self, *more: cp.Constraint) -> Declaration:
        rules = (*self._declaration.rules, *(Rule(each, None) for each in more))
        return replace(self._declaration, rules=rules)


def not_solved() -> SolverError:
    if short_of_time():
        return SolverError("Time ran out before a repair was found. Raise the time limit.")
    return SolverError("The solvers found no accurate repair. Use units of similar size.")


def _sides(slack: cp.Expression, weights: Array) -> list[cp.Expression]:
    """For each side, the slack's entries where the weights are finite, and zeros elsewhere."""
    giving, sides = np.flatnonzero(np.isfinite(weights[0])), []
    for start in range(0, slack.size, len(giving)):
        own = slack[start : start + len(giving)]
        if len(giving) < weights[0].size:
            own = sp.eye_array(weights[0].size, format="csc")[:, giving] @ own
        sides.append(cp.reshape(own, weights.shape[1:], order="C"))
    return sides


def _lowest(a_set: ConvexSet) -> tuple[Values, float]:
    """A vertex loosens few constraints, where an interior point would spread a tie."""
    oracle, zero, up = a_set._oracle(), np.zeros(1), np.ones(1)
    least = oracle.lmo(up)
    values = oracle.values(least)
    proof = separate([oracle, Box(zero, zero)], [-up, up], [least, zero], [None, None])
    return values, proof.lower_bound if proof and proof.conclusive else 0.0


def _nearest_to_zero(a_set: ConvexSet) -> tuple[Values, float]:
    """The variables' values at that point of the set, and a lower bound on its norm."""
    found = within_another_call(a_set, target=np.zeros(a_set._size), rtol=SAME)
    if found.certificate:
        raise EmptySetError("No loosening helps.")
    if not found.points:
        raise not_solved()
    return a_set._oracle().values(flattened(found.points[0])), found.lower_bound
