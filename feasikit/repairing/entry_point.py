"""`repair`."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import cvxpy as cp
import numpy as np

from feasikit.arrays import flattened, require
from feasikit.conic.budget import deadline_in
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import shortfall, users_values
from feasikit.declaration.expressions import Rebuilder
from feasikit.declaration.loosening import entry_shape, loosened, restricted
from feasikit.declaration.printing import brief
from feasikit.diagnose.model import Model
from feasikit.diagnose.search import require_room
from feasikit.diagnose.system import Member, System
from feasikit.errors import EmptySetError, ModelError, SolverError, within_limits
from feasikit.recognition.declared import declaration_of
from feasikit.repairing.elastic import Elastic, Slacks, optimum
from feasikit.repairing.fewest import Search
from feasikit.repairing.report import Repair
from feasikit.repairing.rewriting import entries, loosened_model
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.entry_points import within_another_call
from feasikit.solving.problem import as_problem
from feasikit.tolerances import ACCURATE
from feasikit.values import VariableValues

Objective: TypeAlias = cp.Minimize | cp.Maximize | None


@within_limits()
def repair(
    model: Any,
    *,
    measure: Literal[1, 2, "count"] = 1,
    weights: Mapping[Any, float] | None = None,
    hard: Any = (),
    optimize: bool = False,
    time_limit: float | None = None,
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
    whole = _as_one(model, measure == "count")
    objective = _objective(model, whole) if optimize else None
    costs = _costs(whole, weights or {}, hard)
    fixed = [member for member in whole.members if member not in costs]

    with deadline_in(time_limit):
        if (plain := _unloosened(whole, objective)) is not None:
            slacks, amount = plain, 0.0
        elif measure == "count":
            slacks, amount = _fewest(whole, costs, fixed, objective)
        else:
            slacks, amount = _smallest(whole, costs, fixed, measure, objective)
    return Repair(
        tuple(entries(whole, slacks.by)),
        measure,
        amount,
        min(slacks.lower_bound, amount),
        VariableValues(users_values(whole.declaration, slacks.values)),
        loosened_model(whole, slacks.by),
        slacks.objective,
    )


def _as_one(model: Any, whole: bool) -> Model:
    sets, declarations = as_problem(model).sets, []
    for a_set in sets:
        if (declaration := declaration_of(a_set._oracle())) is None:
            raise ModelError(
                f"Set {a_set.name!r} is known only by functions, so it has no constraints to "
                "loosen. Declare it with ConvexSet."
            )
        declarations.append(declaration)
    return Model(sets, declarations, whole)


def _objective(given: Any, model: Model) -> Objective:
    """On the model's own variables, at the Parameters' present values."""
    if not isinstance(given, cp.Problem):
        raise ModelError("optimize=True needs an objective. Give the model as a cp.Problem.")
    if not given.objective.is_dcp():
        raise ModelError(
            f"The objective {brief(given.objective.expr)} is not convex by CVXPY's DCP rules."
        )
    stated = Declaration(given.objective.expr, ())
    expression = stated.at(stated.parameter_values()).point
    return type(given.objective)(Rebuilder(model.declaration.sources)(expression))


def _costs(model: Model, weights: Mapping[Any, float], hard: Any) -> dict[Member, float]:
    """Of the members that may give."""
    if not isinstance(weights, Mapping):
        raise ModelError("repair: give `weights` as a dict from names or constraints to numbers.")
    zero = cp.Constant(0.0)
    can_give = [
        not rule.is_structural and loosened(rule.constraint, zero) is not None
        for rule in model.rules
    ]
    costs = {member: 1.0 for member in model.members if can_give[member.rule]}
    for (name, weight), group in zip(weights.items(), model.named(weights, "weights"), strict=True):
        if weight != math.inf:
            require("repair", f"the weight of {brief(name)!r}", weight, 0, ends="()")
        costs.update((member, float(weight)) for member in group if member in costs)
    rigid = {member for group in model.named(hard, "hard") for member in group}
    return {m: cost for m, cost in costs.items() if m not in rigid and cost < math.inf}


def _unloosened(
    model: Model, objective: Objective, dropped: frozenset[Member] = frozenset()
) -> Slacks | None:
    """Values that meet all but the dropped members, if any are found."""
    rules, gone = [], defaultdict[int, set[int]](set)
    for k, own in dropped:
        gone[k].update(own)
    for k, rule in enumerate(model.rules):
        if kept := [e for e in range(math.prod(entry_shape(rule))) if e not in gone[k]]:
            rules.append(replace(rule, constraint=restricted(rule, kept)))
    unused = (
        [Rule(0 * cp.sum(v) <= 1, None) for v in model.declaration.variables] if dropped else []
    )
    declaration = replace(model.declaration, rules=(*rules, *unused))
    result = within_another_call(ConvexSet._from(declaration, None, False))
    if result.point is None:
        return None
    best = objective and optimum(list(declaration.rules), objective)
    values = best[0] if best else result._oracles[0].values(flattened(result.points[0]))  # type: ignore[attr-defined]
    return Slacks({}, values, 0.0, best[1] if best else None)


def _smallest(
    model: Model, costs: Mapping[Member, float], fixed: list[Member], p: Any, objective: Objective
) -> tuple[Slacks, float]:
    try:
        if not costs:
            raise EmptySetError
        elastic = Elastic(model, costs)
        slacks = elastic.smallest(p)
    except EmptySetError:
        require_room(model, fixed)
        raise ModelError(
            "No loosening helps, because the hard constraints leave no room within the domains of "
            "the others' functions. Use measure='count', which can drop a constraint."
        ) from None
    if objective:
        slacks = elastic.best_within(slacks, p, objective)
    return slacks, elastic.amount(slacks, p)


def _fewest(
    model: Model,
    costs: Mapping[Member, float],
    fixed: list[Member],
    objective: Objective,
) -> tuple[Slacks, float]:
    search = Search(System(model.declaration, [*model.links, *fixed]), costs)
    with deadline_in(None):  # There must be some answer to improve on.
        require_room(model, fixed)
        first = frozenset(costs)
        with contextlib.suppress(EmptySetError, SolverError):
            by = Elastic(model, costs).smallest(1).by
            moved = (m for m in costs if np.abs(by[m.rule].ravel()[m.entries]).max() > ACCURATE)
            first = min(first, frozenset(moved) or first, key=len)
    dropped, bound = search.lightest(first)
    best = None
    if objective:
        sign = 1 if isinstance(objective, cp.Minimize) else -1
        for tie in search.ties(dropped):
            found = _unloosened(model, objective, tie)
            if (
                found
                and found.objective is not None
                and (best is None or sign * found.objective < sign * (best.objective or 0.0))
            ):
                best, dropped = found, tie
    with deadline_in(None):
        slacks = _measured(model, dropped, best)
    return slacks._replace(lower_bound=bound), search.weight(dropped)


def _measured(model: Model, dropped: frozenset[Member], best: Slacks | None) -> Slacks:
    """How far the dropped members must give: for the values in `best`, or else at the least."""
    elastic = Elastic(model, dict.fromkeys(dropped, 1.0))
    if best is None:
        with contextlib.suppress(EmptySetError):
            return elastic.smallest(1)
    found = best or _unloosened(model, None, dropped)
    if found is None:
        raise SolverError("No point of the repaired model was found. State it in other units.")
    by = {
        k: np.where(w < np.inf, shortfall(model.rules[k], found.values), 0)
        for k, w in elastic.weights.items()
    }
    return found._replace(by=by)
