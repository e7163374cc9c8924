"""The applications against one plain CVXPY solve, in CPU time, from arrays to a verdict."""

import math
import statistics
from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp

import feasikit as fk
from benchmarks.application_models import APPLICATIONS, Application
from benchmarks.ordinary import cpu_time

HEADER = ["application", "feasible: as sets", "as one", "infeasible: as sets", "as one"]
Build = Callable[[], Application]


def plain(build: Build, solver: str) -> tuple[str, float]:
    """The verdict and, for a projection, the distance."""
    x, groups, target = build()
    cost = 0 if target is None else cp.sum_squares(x - target)
    problem = cp.Problem(cp.Minimize(cost), [c for group in groups for c in group])
    digits = {"eps_abs": 1e-7, "eps_rel": 1e-7} if solver in ("SCS", "OSQP") else {}
    value = problem.solve(solver=solver, **digits)
    return ("feasible", math.sqrt(value)) if value < math.inf else ("infeasible", math.inf)


def ours(build: Build, as_one: bool, method: str = "auto") -> fk.Result:
    """From a set for each group, or from all the constraints together."""
    x, groups, target = build()
    together = [c for group in groups for c in group]
    if as_one and target is None:
        return fk.solve(together, method=method)
    sets = [fk.ConvexSet(x, group) for group in ([together] if as_one else groups)]
    if target is None:
        return fk.solve(*sets, refine=False, method=method)
    return fk.project(target, *sets, method=method)


def agrees(result: fk.Result, verdict: str, distance: float) -> bool:
    moved = 0 < distance < math.inf
    return result.status == verdict and not (moved and abs(result.distance / distance - 1) > 1e-4)


def rows() -> Iterator[list[str]]:
    ratios = []
    for model, solvers in APPLICATIONS.items():
        for feasible, solver in zip((True, False), solvers, strict=True):
            build = partial(model, feasible)
            answer, theirs = cpu_time(partial(plain, build, solver), 1.0)
            for as_one in False, True:
                result, own = cpu_time(partial(ours, build, as_one), 1.0)
                assert agrees(result, *answer), f"{model.__name__}: {result}"
                ratios.append(theirs / own)
        yield [model.__name__, *(f"{ratio:.2g}" for ratio in ratios[-4:])]
    means = (statistics.geometric_mean(ratios[k::4]) for k in range(4))
    yield [
        f"geometric mean: {statistics.geometric_mean(ratios):.2g}",
        *(f"{mean:.2g}" for mean in means),
    ]
