"""A model with a slack variable on each condition that may give, and the smallest such slacks."""

import contextlib
import copy
import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, flattened, max_norm
from feasikit.conic.solvers.cvxpy import solve_ordinarily
from feasikit.conic.solvers.engine import Outcome
from feasikit.declaration.attributes import Rule
from feasikit.declaration.combining import flat
from feasikit.declaration.declaration import Declaration, merged
from feasikit.declaration.evaluation import Values, domain_of, evaluated, open_domains, users_values
from feasikit.declaration.expressions import Rebuilder
from feasikit.diagnose.system import Member
from feasikit.errors import EmptySetError, SolverError
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.separation import separate
from feasikit.repairing.lifting import Lifting
from feasikit.repairing.written import Amounts, WrittenModel
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.entry_points import within_another_call
from feasikit.tolerances import CANCELLED, SAME, USABLE
from feasikit.values import VariableValues

Objective: TypeAlias = cp.Minimize | cp.Maximize
"""On the user's variables, with no Parameters."""
_ROOM = 1e-8
"""The relative excess over the smallest repair that gives the objective's solver an interior."""
_RAN_OFF = 100.0
"""A point this many times the size of the data may be on its way to infinity."""
_BOXES = (1e1, 1e2, 1e3, 1e4, 1e5)
"""Bounds on the variables, beside the size of the data."""
_CLOSE = 1e-3
"""A larger box that gains less than this share of a repair is the last."""
_NOT_SOLVED = "No repair was found in the time, or to the accuracy, that there was."


class Slacks(NamedTuple):
    by: Amounts
    point: Array
    """Of the sets' intersection."""
    values: VariableValues
    lower_bound: float = 0.0
    objective: float | None = None
    attained: bool = True
    is_vertex: bool = False
    """If so, a slack that is not needed is zero but for rounding."""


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
        self.widest_hull = lifting.widest_hull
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

    def amount(self, by: Amounts, p: int) -> float:
        return float(np.linalg.norm(self._costs * self._flat(by), p))

    def _flat(self, by: Amounts) -> Array:
        total = np.zeros(self._total.size)
        for k in by.keys() & self.weights.keys():
            total[self._places[k]] = by[k][np.isfinite(self.weights[k])]
        return total

    def smallest(self, p: int) -> Slacks:
        """Raises `EmptySetError` if no slacks will do."""
        self._require_open_domains()
        a_set, found = self._sizes(p), None
        form = a_set._oracle().program.form
        if form.cones.polyhedral and p == 1:
            return self._read(*_lowest_vertex(a_set))._replace(is_vertex=True)
        if form.cones.polyhedral:
            return self._read(*_nearest_to_zero(a_set))
        data, lower_bound = max(1.0, max_norm(form.b)), 0.0
        with contextlib.suppress(SolverError):
            values, lower_bound = _nearest_to_zero(a_set)
            found = self._read(values, lower_bound)
            closed = self.amount(found.by, p) <= lower_bound * (1 + _CLOSE)
            if closed and max(map(max_norm, values.values())) < _RAN_OFF * data:
                return found
        boxed = self._within_boxes(p, data)
        if boxed and not (found and boxed.attained and self._is_smaller(found, boxed, p, USABLE)):
            found = boxed._replace(lower_bound=lower_bound)
        if found is None:
            raise SolverError(_NOT_SOLVED)
        return found

    def _within_boxes(self, p: int, data: float) -> Slacks | None:
        """With ever wider bounds on the variables, which keep a solver from running off.

        If the last of them still gained something, no repair is the smallest.
        """
        own = cp.hstack([flat(v) for v in self._declaration.variables if v is not self._total])
        best = None
        for box in _BOXES:
            try:
                found = self._read(*_nearest_to_zero(self._sizes(p, cp.abs(own) <= box * data)))
            except EmptySetError:
                continue
            except SolverError:
                break
            if best is None:
                best = found
            elif not self._is_smaller(found, best, p, USABLE):
                return best._replace(attained=True)
            elif self.amount(found.by, p) < USABLE:  # It is lost in the solver's noise.
                return best._replace(attained=False)
            elif self._is_smaller(found, best, p, _CLOSE):
                best = found._replace(attained=False)
            else:
                return found._replace(attained=False)
        return best

    def _is_smaller(self, first: Slacks, second: Slacks, p: int, share: float) -> bool:
        return self.amount(first.by, p) < (1 - share) * self.amount(second.by, p)

    def _sizes(self, p: int, *more: cp.Constraint) -> ConvexSet:
        """A set whose point nearest to zero is the smallest repair."""
        point = self._weighted
        if p == 1:
            point = cp.Variable(1)
            more += (cp.sum(self._weighted) <= point, self._total >= 0)
        rules = (*self._declaration.rules, *(Rule(each, None) for each in more))
        return ConvexSet._from(Declaration(point, rules, "the loosened model"), None, False)

    def _require_open_domains(self) -> None:
        """Cones are closed, so a solver lets log(t) ≥ −s hold at t = 1e-40, and calls that 0."""
        depth, inside, firm = cp.Variable(1), [], []
        for rule in self._declaration.rules:
            inside += open_domains(rule.constraint, depth[0])
        if not inside:
            return
        for rule in self._declaration.rules:
            gives = any(variable is self._total for variable in rule.constraint.variables())
            firm += domain_of(rule.constraint) if gives else [rule.constraint]
        rules = tuple(Rule(each, None) for each in [*firm, *inside, depth <= 1] if each.is_dcp())
        room = ConvexSet._from(Declaration(depth, rules, "the domains"), None, False)
        if room._oracle().support(np.ones(1)) <= CANCELLED:
            raise EmptySetError("No loosening helps.")

    def _read(self, values: Values, lower_bound: float) -> Slacks:
        total, by = np.maximum(values[id(self._total)], 0), dict(self._dropped)
        for k, own in self.weights.items():
            by[k] = np.zeros(own.shape)
            by[k][np.isfinite(own)] = total[self._places[k]]
        return slacks_at(self._declaration, values)._replace(by=by, lower_bound=lower_bound)

    def best_within(self, slacks: Slacks, p: int, objective: Objective) -> Slacks:
        """The objective's optimum among repairs that are no larger."""
        if p == 1:
            limit = cp.norm1(self._weighted) <= self.amount(slacks.by, 1) * (1 + _ROOM)
        else:  # The smallest in the 2-norm is unique.
            sizes = self._flat(slacks.by)
            limit = self._total <= sizes + _ROOM * sizes.max()
        rules = (*self._declaration.rules, Rule(limit, None))
        found = optimum(replace(self._declaration, rules=rules), objective)
        if found is None:
            return slacks
        best = self._read(found[0], slacks.lower_bound)
        return best._replace(objective=found[1], attained=slacks.attained)

    def smallest_reaching(self, objective: Objective, value: float) -> Slacks:
        """The least slacks, in the 1-norm, with which the objective is as good as this."""
        declaration, sign = self._declaration, sense(objective)
        own = Rebuilder(declaration.sources)(objective.expr)
        reaches = Rule(sign * own <= sign * value + _ROOM * abs(value), None)
        reaching = copy.copy(self)
        reaching._declaration = replace(declaration, rules=(*declaration.rules, reaches))
        return reaching.smallest(1)._replace(objective=value)


def _sides(slack: cp.Expression, weights: Array) -> list[cp.Expression]:
    """For each side, the slack's entries where the weights are finite, and zeros elsewhere."""
    giving, sides = np.flatnonzero(np.isfinite(weights[0])), []
    for start in range(0, slack.size, len(giving)):
        own = slack[start : start + len(giving)]
        if len(giving) < weights[0].size:
            own = sp.eye_array(weights[0].size, format="csc")[:, giving] @ own
        sides.append(cp.reshape(own, weights.shape[1:], order="C"))
    return sides


def _lowest_vertex(a_set: ConvexSet) -> tuple[Values, float]:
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
        raise SolverError(_NOT_SOLVED)
    return a_set._oracle().values(flattened(found.points[0])), found.lower_bound


def slacks_at(declaration: Declaration, values: Values) -> Slacks:
    """No slacks, at these values of the declaration's variables."""
    point = flattened(evaluated(declaration.point, values))
    return Slacks({}, point, VariableValues(users_values(declaration, values)))


def sense(objective: Objective) -> int:
    return 1 if isinstance(objective, cp.Minimize) else -1


def optimum(model: Declaration, objective: Objective) -> tuple[Values, float] | None:
    """By an ordinary solve on copies of the variables. None, with a warning, if there is none."""
    level, sign = cp.Variable(), sense(objective)
    own = Rebuilder(model.sources)(objective.expr)
    declaration = Declaration(level, (*model.rules, Rule(sign * own <= level, None)))
    variables, constraints = declaration.instance()
    problem = cp.Problem(cp.Minimize(variables[0]), constraints)
    for tight in True, False:
        found = solve_ordinarily(problem, cp.HIGHS if problem.is_lp() else cp.CLARABEL, tight)
        if found.accurate:
            break
    if found.outcome is not Outcome.POINT:
        cause = "is unbounded" if found.outcome is Outcome.UNBOUNDED else "could not be optimised"
        warnings.warn(
            f"The objective {cause} on the repaired model, so it is ignored.", stacklevel=5
        )
        return None
    entries = np.concatenate([np.ravel(found.values[variable.id]) for variable in variables])
    return declaration.values_in(entries), sign * float(entries[0])
