"""A model with a slack variable on each condition that may give, and the smallest such slacks."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array
from feasikit.conic.solvers.cvxpy import solve_ordinarily
from feasikit.conic.solvers.engine import Outcome
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import Values, evaluated
from feasikit.declaration.loosening import EQUALITIES, entry_shape, loosened
from feasikit.diagnose.model import Model
from feasikit.diagnose.system import Member
from feasikit.errors import EmptySetError, SolverError
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.separation import separate
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.entry_points import within_another_call
from feasikit.tolerances import SAME

_ROOM = 1e-8
"""The relative excess over the smallest repair that gives the objective's solver an interior."""


class Slacks(NamedTuple):
    by: dict[int, Array]
    """For each rule that may give. An equality's have signs."""
    values: Values
    lower_bound: float = 0.0
    objective: float | None = None


class Elastic:
    def __init__(self, model: Model, weights: Mapping[Member, float]) -> None:
        self._model, self._slacks, self.weights = model, {}, dict[int, Array]()
        for (k, entries), weight in weights.items():
            own = self.weights.setdefault(k, np.full(entry_shape(model.rules[k]), np.inf))
            own.reshape(-1)[entries.start : entries.stop] = weight
        self._rules, sizes, count = list(model.rules), [], 0
        total = cp.Variable(sum(int(np.isfinite(w).sum()) for w in self.weights.values()))
        for k, costs in self.weights.items():
            constraint, (giving,) = (
                model.rules[k].constraint,
                np.nonzero(np.isfinite(costs.ravel())),
            )
            own, count = total[count : count + len(giving)], count + len(giving)
            if len(giving) < costs.size:
                own = sp.eye_array(costs.size, format="csr")[:, giving] @ own
            self._slacks[k] = slack = cp.reshape(own, costs.shape, order="C")
            is_complex = isinstance(constraint, EQUALITIES) and constraint.expr.is_complex()
            eased = cp.abs(constraint.expr) <= slack if is_complex else loosened(constraint, slack)
            self._rules[k] = replace(model.rules[k], constraint=eased)
            sizes.append(costs.ravel()[giving])
        # A negative slack only tightens an inequality, so its size alone need be small.
        self._total, self._weighted = total, cp.multiply(np.concatenate(sizes), total)

    def smallest(self, p: int) -> Slacks:
        """Raises `EmptySetError` if no slacks will do."""
        point, rules = self._weighted, tuple(self._rules)
        if p == 1:
            point = cp.Variable(1)
            rules += (Rule(cp.norm1(self._weighted) <= point, None),)
        a_set = ConvexSet._from(Declaration(point, rules, "the loosened model"), None, False)
        oracle, zero = a_set._oracle(), np.zeros(point.size)
        values: Values | None
        if p == 1 and oracle.program.form.cones.polyhedral:
            # A vertex loosens few constraints, where an interior point would spread a tie.
            least = oracle.lmo(np.ones(1))
            values = oracle.values(least)
            proof = separate(
                [oracle, Box(zero, zero)], [-np.ones(1), np.ones(1)], [least, zero], [None] * 2
            )
            bound = proof.lower_bound if proof and proof.conclusive else 0.0
        else:
            found = within_another_call(a_set, target=zero, rtol=SAME)
            if found.certificate:
                raise EmptySetError("No loosening helps.")
            values = oracle.values(found.points[0]) if found.points else None
            bound = found.lower_bound
        if values is None:
            raise SolverError(
                "No repair was found in the time, or to the accuracy, that there was."
            )
        return self._read(values, bound)

    def _read(self, values: Values, lower_bound: float, objective: float | None = None) -> Slacks:
        by = {k: np.asarray(evaluated(slack, values)) for k, slack in self._slacks.items()}
        return Slacks(by, values, lower_bound, objective)

    def amount(self, slacks: Slacks, p: int) -> float:
        return float(np.linalg.norm(evaluated(self._weighted, slacks.values), p))

    def best_within(self, slacks: Slacks, p: int, objective: cp.Minimize | cp.Maximize) -> Slacks:
        """The objective's optimum among repairs that are no larger."""
        if p == 1:
            limit = cp.norm1(self._weighted) <= self.amount(slacks, 1) * (1 + _ROOM)
        else:  # The smallest in the 2-norm is unique.
            sizes = np.abs(slacks.values[id(self._total)])
            limit = cp.abs(self._total) <= sizes + _ROOM * sizes.max()
        found = optimum([*self._rules, Rule(limit, None)], objective)
        return slacks if found is None else self._read(found[0], slacks.lower_bound, found[1])


def optimum(rules: list[Rule], objective: cp.Minimize | cp.Maximize) -> tuple[Values, float] | None:
    """By an ordinary solve on copies of the variables. None, with a warning, if there is none."""
    level, sign = cp.Variable(), 1 if isinstance(objective, cp.Minimize) else -1
    declaration = Declaration(level, (*rules, Rule(sign * objective.expr <= level, None)))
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
    flat = np.concatenate([np.ravel(found.values[variable.id]) for variable in variables])
    return declaration.values_in(flat), sign * float(flat[0])
