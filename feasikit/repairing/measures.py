"""The smallest repair by each measure: found with slack variables, then checked as written."""

import contextlib
import math
from collections.abc import Iterator, Mapping

from feasikit.conic.budget import deadline_in, seconds_left
from feasikit.declaration.evaluation import domain_of
from feasikit.diagnose.system import Member
from feasikit.errors import EmptySetError, ModelError, SolverError
from feasikit.repairing.checking import checked, enlarged, some_point
from feasikit.repairing.elastic import Elastic, Objective, Slacks, optimum, sense, slacks_at
from feasikit.repairing.fewest import Search
from feasikit.repairing.grouping import GroupedSystem
from feasikit.repairing.report import SMALLEST_WITHIN
from feasikit.repairing.written import WrittenModel

Costs = Mapping[Member, float]
_GRACE = 1.0
"""The seconds allowed for checking a repair that was found just in time."""
_NONE_FOUND = (
    "No repair was found that leaves a feasible model, in the time and to the accuracy that there "
    "was. Bound the variables, and state the model in units in which they are of similar size."
)


def unloosened(
    model: WrittenModel, objective: Objective | None, dropped: frozenset[Member] = frozenset()
) -> Slacks | None:
    """Values that meet all but the dropped members, if any are found."""
    rest = model.loosened_by(model.spread_out(dict.fromkeys(dropped, math.inf), 0.0))
    found = some_point(rest)
    if found and objective and (best := optimum(rest, objective)):
        return slacks_at(rest, best[0])._replace(objective=best[1])
    return found


def by_norm(
    model: WrittenModel, costs: Costs, p: int, objective: Objective | None
) -> tuple[Slacks, float]:
    try:
        if not costs:
            raise EmptySetError
        elastic = Elastic(model, costs)
        least = elastic.smallest(p)
    except EmptySetError:
        GroupedSystem(model, costs, whole=False).require_room()
        raise ModelError(
            "No repair exists: no loosening helps, because the hard constraints leave no room "
            "within the domains of the others' functions. Use measure='count', which can drop a "
            "constraint."
        ) from None
    if objective:
        least = elastic.best_within(least, p, objective)
    best, amount = None, math.inf
    for found in _working(model, costs, p, least, elastic.widest_hull):
        if found and elastic.amount(found.by, p) < amount:
            best, amount = found, elastic.amount(found.by, p)
        if amount <= (1 + SMALLEST_WITHIN) * elastic.amount(least.by, p):
            break
    if best is None:
        raise SolverError(_NONE_FOUND)
    return best._replace(lower_bound=least.lower_bound), amount


def _working(
    model: WrittenModel,
    costs: Costs,
    p: int,
    least: Slacks,
    widest_hull: int,
    dropped: frozenset[int] = frozenset(),
) -> Iterator[Slacks | None]:
    """Checked repairs. The first is the least, unless a hull or an erosion was only relaxed."""
    with deadline_in(max(seconds_left(), _GRACE)):
        first = checked(model, least)
    yield first
    for choice in range(widest_hull):
        with contextlib.suppress(EmptySetError, SolverError):
            if seconds_left():
                yield checked(model, Elastic(model, costs, dropped, choice).smallest(p))
    yield enlarged(model, least)


def by_count(
    model: WrittenModel, costs: Costs, objective: Objective | None
) -> tuple[Slacks, float]:
    system = GroupedSystem(model, costs, whole=True)
    search = Search(system, costs)
    with deadline_in(None):  # There must be some answer to improve on.
        system.require_room()
        first = _moved_by_the_1_norm(model, costs)
    dropped, bound = search.lightest(first)
    best = None
    for tie in search.ties(dropped) if objective else ():
        found = unloosened(model, objective, tie)
        if objective and found and _is_better(found, best, objective):
            best, dropped = found, tie
    with deadline_in(None):
        slacks = _measured(model, dropped, objective, best)
    return slacks._replace(lower_bound=bound), search.weight(dropped)


def _moved_by_the_1_norm(model: WrittenModel, costs: Costs) -> frozenset[Member]:
    """Members that it is enough to drop."""
    with contextlib.suppress(EmptySetError, SolverError):
        if costs and (found := checked(model, Elastic(model, costs).smallest(1))):
            moved = {k: own.any(axis=0).ravel() for k, own in found.by.items()}
            return frozenset(m for m in costs if m.rule in moved and moved[m.rule][m.entries].any())
    return frozenset(costs)


def _is_better(found: Slacks, best: Slacks | None, objective: Objective) -> bool:
    if found.objective is None or best is None or best.objective is None:
        return found.objective is not None
    return sense(objective) * found.objective < sense(objective) * best.objective


def _measured(
    model: WrittenModel,
    members: frozenset[Member],
    objective: Objective | None,
    best: Slacks | None,
) -> Slacks:
    """How far these members must give: to be as good as `best`, or else at the least.

    Where no amount will do, those with a domain are dropped outright, and failing that, all.
    """
    with_domains = frozenset(m.rule for m in members if domain_of(model.rules[m.rule].constraint))
    for dropped in dict.fromkeys([frozenset[int](), with_domains]):
        costs = {member: 1.0 for member in members if member.rule not in dropped}
        with contextlib.suppress(EmptySetError, SolverError):
            if costs and (found := _least_amounts(model, costs, dropped, objective, best)):
                return found
    if (found := best or unloosened(model, None, members)) is None:
        raise SolverError(_NONE_FOUND)
    return found._replace(by=model.spread_out(dict.fromkeys(members, math.inf), 0.0))


def _least_amounts(
    model: WrittenModel,
    costs: Costs,
    dropped: frozenset[int],
    objective: Objective | None,
    best: Slacks | None,
) -> Slacks | None:
    elastic = Elastic(model, costs, dropped)
    if objective and best and best.objective is not None:
        least = elastic.smallest_reaching(objective, best.objective)
    else:
        least = elastic.smallest(1)
    return next(filter(None, _working(model, costs, 1, least, elastic.widest_hull, dropped)), None)
