"""A user's objective on a loosened model."""

import warnings
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from feasikit.conic.solvers.cvxpy import solve_ordinarily
from feasikit.conic.solvers.engine import Outcome
from feasikit.declaration.attributes import Rule, as_cvxpy_has_it
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import Values
from feasikit.declaration.expressions import Rebuilder

Objective: TypeAlias = cp.Minimize | cp.Maximize
"""On the user's variables, with no Parameters."""


class Optimum(NamedTuple):
    cost: float
    """The objective, negated if it is maximised. Infinite, with no values, if there is no optimum:
    negative if the objective is unbounded."""
    values: Values


def sense(objective: Objective) -> int:
    return 1 if isinstance(objective, cp.Minimize) else -1


def cost_of(objective: Objective, model: Declaration) -> cp.Expression:
    return sense(objective) * Rebuilder(model.sources)(objective.expr)


def optimum(model: Declaration, objective: Objective) -> Optimum:
    """By an ordinary solve on copies of the variables."""
    level = cp.Variable()
    declaration = Declaration(level, (*model.rules, Rule(cost_of(objective, model) <= level, None)))
    variables, constraints = declaration.instance()
    constraints[: len(model.rules)] = map(as_cvxpy_has_it, model.rules, constraints)
    problem = cp.Problem(cp.Minimize(variables[0]), constraints)
    for_cones = None if model.integralities else cp.CLARABEL
    for tight in True, False:
        found = solve_ordinarily(problem, cp.HIGHS if problem.is_lp() else for_cones, tight)
        if found.accurate:
            break
    if found.outcome is not Outcome.POINT:
        return Optimum(-np.inf if found.outcome is Outcome.UNBOUNDED else np.inf, {})
    entries = np.concatenate([np.ravel(found.values[variable.id]) for variable in variables])
    return Optimum(float(entries[0]), declaration.values_in(entries))


def warn_of(missing: Optimum) -> None:
    cause = "is unbounded" if missing.cost < 0 else "could not be optimised"
    warnings.warn(f"The objective {cause} on the repaired model, so it is ignored.", stacklevel=4)
