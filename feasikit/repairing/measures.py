"""The smallest repair by each measure: found with slack variables, then checked as written."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from feasikit.conic.budget import deadline_in, seconds_left
from feasikit.declaration.evaluation import domain_of
from feasikit.diagnose.system import Member
from feasikit.errors import EmptySetError, ModelError, SolverError
from feasikit.repairing.checking import Checked, checked, enlarged, values_of
from feasikit.repairing.elastic import Elastic, Slacks, not_solved
from feasikit.repairing.fewest import Search
from feasikit.repairing.grouping import GroupedSystem
from feasikit.repairing.optimising import Objective, optimum
from feasikit.repairing.report import SMALLEST_WITHIN
from feasikit.repairing.written import Amounts, WrittenModel

Costs = Mapping[Member, float]
_GRACE = 1.0
"""The seconds allowed for checking a repair that was found just in time."""
_NO_ROOM = (
    "No repair exists: no loosening helps. The hard constraints, infinite bounds and the "
    "functions' domains cannot give, and leave no room. Use measure='count', which can drop a "
    "constraint."
)
_NONE_FOUND = (
    "No repair was found that leaves a feasible model, in the time and to the accuracy that there "
    "was. There may be none. If there is, bound the variables, in units of similar size."
)


class Measured(NamedTuple):
    repair: Checked
    amount: float
    lower_bound: float
    attained: bool = True
    ties: Sequence[Member] = ()


def by_norm(model: WrittenModel, costs: Costs, p: int, objective: Objective | None) -> Measured:
    if not seconds_left():  # Compiling the model with its slacks cannot be cut short.
        raise not_solved()
    least = None
    if costs:
        elastic = Elastic(model, costs)
        with contextlib.suppress(EmptySetError):
            least = elastic.smallest(p)
    if least is None:
        GroupedSystem(model, costs).require_room()
        raise ModelError(_NO_ROOM)
    slacks = elastic.best_within(least.slacks, p, objective) if objective else least.slacks
    if (found := _smallest_that_works(model, elastic, slacks, p)) is None:
        raise SolverError(_NONE_FOUND)
    ties = elastic.ties(found.by) if slacks.is_vertex and not objective else []
    return Measured(found, elastic.amount(found.by, p), least.lower_bound, least.attained, ties)


def _smallest_that_works(
    model: WrittenModel, elastic: Elastic, slacks: Slacks, p: int
) -> Checked | None:
    """These slacks, unless a hull or an erosion was only relaxed to find them."""
    with deadline_in(max(seconds_left(), _GRACE)):
        if exact := checked(model, slacks):
            return exact
    relaxed_amount = elastic.amount(slacks.by, p)
    best, amount = None, math.inf
    for restricted in elastic.with_one_operand_of_each_hull():
        with contextlib.suppress(EmptySetError, SolverError):
            own = restricted.smallest(p).slacks
            if elastic.amount(own.by, p) < amount and (found := checked(model, own)):
                best, amount = found, elastic.amount(found.by, p)
        if amount <= (1 + SMALLEST_WITHIN) * relaxed_amount or not seconds_left():
            return best
    at_most = amount / relaxed_amount if relaxed_amount else 1.0
    return enlarged(model, slacks, at_most) or best


def by_count(model: WrittenModel, costs: Costs, objective: Objective | None) -> Measured:
    system = GroupedSystem(model, costs)
    search = Search(system, costs)
    with deadline_in(None):  # There must be some answer to improve on.
        system.require_room()
        first = _moved_by_the_1_norm(model, costs)
    dropped, bound = search.lightest(first)
    cost = math.inf
    if objective:
        ties = search.ties(dropped)
        costs_of = {t: optimum(model.loosened_by(_all_of(model, t)), objective).cost for t in ties}
        dropped, cost = min(costs_of.items(), key=lambda tie: tie[1])
    with deadline_in(None):
        found = _least_amounts(model, dropped, objective, cost)
    return Measured(found, search.weight(dropped), bound)


def _all_of(model: WrittenModel, members: frozenset[Member]) -> Amounts:
    return model.spread_out(dict.fromkeys(members, math.inf), 0.0)


def _moved_by_the_1_norm(model: WrittenModel, costs: Costs) -> frozenset[Member]:
    """Members that it is enough to drop."""
    with contextlib.suppress(EmptySetError, SolverError):
        if costs and (found := checked(model, Elastic(model, costs).smallest(1).slacks)):
            moved = {k: own.any(axis=0).ravel() for k, own in found.by.items()}
            return frozenset(m for m in costs if m.rule in moved and moved[m.rule][m.entries].any())
    return frozenset(costs)


def _least_amounts(
    model: WrittenModel, members: frozenset[Member], objective: Objective | None, cost: float
) -> Checked:
    """How far these members must give, and for the objective to reach this cost if it is finite.

    Where no amount will do, those with a domain are dropped outright, and failing that, all.
    """
    with_domains = frozenset(m.rule for m in members if domain_of(model.rules[m.rule].constraint))
    for dropped in dict.fromkeys([frozenset[int](), with_domains]):
        if costs := {member: 1.0 for member in members if member.rule not in dropped}:
            elastic = Elastic(model, costs, dropped)
            if objective and math.isfinite(cost):
                elastic.require_cost(objective, cost)
            with contextlib.suppress(EmptySetError, SolverError):
                if found := _smallest_that_works(model, elastic, elastic.smallest(1).slacks, 1):
                    return found
    by = _all_of(model, members)
    if (values := values_of(model.loosened_by(by))) is None:
        raise SolverError(_NONE_FOUND)
    return Checked(by, values)
