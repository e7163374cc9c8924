"""The generic oracles: one call against a DPP re-solve, and memory against dimension."""

import timeit
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import feasikit as fk
from benchmarks.distances import duration
from benchmarks.measure import measure

CALL_HEADER = ["set", "feasikit lmo", "DPP re-solve", "times faster"]
MEMORY_HEADER = ["n", "declare, lmo and project", "MB"]
_CALLS = 200


def call_rows() -> Iterator[list[str]]:
    rng, x = np.random.default_rng(0), cp.Variable(2)
    sets = {
        "ellipse": (cp.sum_squares(np.array([[0.35, -0.35], [3.5, 3.5]]) @ x) <= 1, cp.CLARABEL),
        "polygon with 20 rows": (rng.normal(size=(20, 2)) @ x <= 1, cp.HIGHS),
    }
    costs = rng.normal(size=(_CALLS, 2))
    for label, declared in sets.items():
        yield [label, *_call_times(x, *declared, costs)]


def _call_times(
    x: cp.Variable, constraint: cp.Constraint, solver: str, costs: np.ndarray
) -> list[str]:
    a_set, cost = fk.ConvexSet(x, constraint, oracle="cvxpy"), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cost @ x), [constraint])

    def resolve(name: str) -> None:
        for cost.value in costs:
            problem.solve(solver=name)

    ours = min(timeit.repeat(lambda: [a_set.lmo(c) for c in costs], number=1)) / _CALLS
    theirs = (
        min(
            t
            for name in {solver, cp.CLARABEL}
            for t in timeit.repeat(partial(resolve, name), number=1)
        )
        / _CALLS
    )
    return [f"{ours * 1e6:.0f} µs", f"{theirs * 1e6:.0f} µs", f"{theirs / ours:.3g}"]


def _both_oracles(v: np.ndarray) -> None:
    x = cp.Variable(len(v))
    a_set = fk.ConvexSet(x, [cp.norm(x) <= 1, x >= 0], oracle="cvxpy")
    a_set.lmo(v)
    a_set.project(v)


def _direction(n: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=n)


def memory_row(n: int) -> list[str]:
    found = measure(partial(_direction, n), _both_oracles, 600)
    assert found is not None
    return [f"{n:,}", duration(found.seconds), f"{found.megabytes:.0f}"]
