"""`repair`."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import cvxpy as cp

from feasikit.arrays import require
from feasikit.conic.budget import deadline_in
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import users_values
from feasikit.declaration.printing import brief
from feasikit.diagnose.system import Member
from feasikit.errors import ModelError, within_limits
from feasikit.repairing.checking import Checked, values_if_feasible
from feasikit.repairing.linear import by_rows
from feasikit.repairing.measures import Costs, Measured, by_count, by_norm
from feasikit.repairing.optimising import Objective, optimum, sense, warn_of
from feasikit.repairing.report import Repair
from feasikit.repairing.rewriting import entries, loosened_model
from feasikit.repairing.written import WrittenModel
from feasikit.solving.problem import as_problem
from feasikit.tolerances import ON_THE_BOUNDARY
from feasikit.values import VariableValues


@within_limits()
def repair(
    model: Any,
    *,
    measure: Literal[1, 2, "count"] = 1,
    weights: Mapping[Any, float] | None = None,
    hard: Any = (),
    optimize: bool = False,
    time_limit: float | None = None,
    relax: bool = False,
) -> Repair:
    """Find the smallest loosening of the constraints that makes a model feasible.

    Parameters
    ----------
    model
        Anything that `solve` takes. Give several sets as a list.
    measure
        1 or 2 for that norm of the weighted violations, in the units that they are written in.
        "count" for the total weight of the constraints that must give.
    weights, hard
        By name or by the constraint itself: what each costs, by default 1, and which may not give.
    optimize
        Among the smallest repairs, take the best for the objective of a `cp.Problem`.
    time_limit
        Seconds. By count, the best repair so far is then returned, with its lower bound.
    relax
        Treat integer variables as continuous. Otherwise they stay whole numbers.

    Examples
    --------
    >>> import cvxpy as cp, feasikit as fk
    >>> x = cp.Variable(name="x")
    >>> fix = fk.repair({"cap": x <= 1, "demand": x >= 3}, hard=["demand"])
    >>> print(fix[0].name, round(fix[0].by, 6), round(fix[0].rhs, 6))
    cap 2.0 3.0
    """
    if isinstance(measure, bool) or measure not in (1, 2, "count"):
        raise ModelError(f"repair: measure is {measure!r}. Give 1, 2 or 'count'.")
    if time_limit not in (None, math.inf):
        require("repair", "time_limit", time_limit, 0)
    problem = as_problem(model)._relaxed() if relax else as_problem(model)
    written = WrittenModel(problem.sets, whole=measure == "count")
    objective = _objective(model) if optimize else None
    costs = _costs(written, weights or {}, hard)

    with deadline_in(time_limit):
        found = _smallest(written, costs, measure, objective)
        by, values = found.repair
        # At the very least amounts the model has no interior, which solvers can take for no point.
        roomy = {k: own * (1 + ON_THE_BOUNDARY) for k, own in by.items()}
        value = None
        if objective:
            repaired = written.loosened_by(roomy)
            if (best := optimum(repaired, objective)).values:
                values = VariableValues(users_values(repaired, best.values))
                value = sense(objective) * best.cost
            else:
                warn_of(best)
    return Repair(
        tuple(entries(written, by)),
        measure,
        found.amount,
        float(min(found.lower_bound, found.amount)),
        values,
        loosened_model(written, roomy),
        value,
        found.attained,
        tuple(written.culprits(found.ties)),
    )


def _smallest(
    model: WrittenModel, costs: Costs, measure: int | str, objective: Objective | None
) -> Measured:
    linear = by_rows(model, costs) if measure == 1 and objective is None else None
    if linear is not None and linear.is_final:
        return linear.measured
    if (values := values_if_feasible(model)) is not None:
        return Measured(Checked({}, values), 0.0, 0.0)
    if linear is not None:
        return linear.measured
    if measure == "count":
        return by_count(model, costs, objective)
    return by_norm(model, costs, int(measure), objective)


def _objective(given: Any) -> Objective:
    """At the Parameters' present values."""
    if not isinstance(given, cp.Problem):
        raise ModelError("optimize=True needs an objective. Give the model as a cp.Problem.")
    if not given.objective.is_dcp():
        raise ModelError(
            f"The objective {brief(given.objective.expr)} is not convex by CVXPY's DCP rules."
        )
    stated = Declaration(given.objective.expr, ())
    return type(given.objective)(stated.at(stated.parameter_values()).point)


def _costs(model: WrittenModel, weights: Mapping[Any, float], hard: Any) -> dict[Member, float]:
    """Of the members that may give."""
    if not isinstance(weights, Mapping):
        raise ModelError("repair: give `weights` as a dict from names or constraints to numbers.")
    can_give = list(map(model.can_give, range(len(model.rules))))
    costs = {member: 1.0 for member in model.members if can_give[member.rule]}
    for (name, weight), group in zip(weights.items(), model.named(weights, "weights"), strict=True):
        if weight != math.inf:
            require("repair", f"the weight of {brief(name)!r}", weight, 0, ends="()")
        costs.update((member, float(weight)) for member in group if member in costs)
    rigid = {member for group in model.named(hard, "hard") for member in group}
    return {m: cost for m, cost in costs.items() if m not in rigid and cost < math.inf}
