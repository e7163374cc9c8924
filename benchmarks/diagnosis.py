"""What tracking adds to building a model, and a repair against one plain elastic LP."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import feasikit as fk
from benchmarks.distances import duration
from benchmarks.ordinary import cpu_time

HEADER = ["work", "feasikit", "plain CVXPY", "times as long"]


def _stock(weeks: int) -> list[cp.Constraint]:
    stock, bought = cp.Variable(weeks + 1), cp.Variable(weeks)
    rules = [stock[0] == 5]
    for week in range(weeks):
        rules.append(stock[week + 1] == stock[week] + bought[week] - 4 - 9 * (week == 7))
        rules.append(bought[week] <= 4)
        rules.append(stock[week + 1] >= 0)
    return rules


def _scalars(count: int) -> list[cp.Constraint]:
    amounts = [cp.Variable() for _ in range(count)]
    return [amount >= k for k, amount in enumerate(amounts)]


def _sparse_rows(n: int) -> list[cp.Constraint]:
    rng, x = np.random.default_rng(0), cp.Variable(n)
    rows = sp.random_array((2 * n, n), density=3 / n, rng=rng, data_sampler=rng.standard_normal)
    return [rows.tocsr() @ x <= rng.uniform(-0.2, 1, 2 * n), x >= 0, x <= 1]


def _tracked(build: Callable[[], Any]) -> None:
    with fk.track():
        build()


def _plain_repair(model: list[cp.Constraint]) -> float:
    """Inequalities are `expr <= 0`, and equalities `expr == 0`."""
    sizes = (cp.abs if isinstance(c, cp.constraints.Equality) else cp.pos for c in model)
    slacks = [cp.vec(size(c.expr), order="C") for size, c in zip(sizes, model, strict=True)]
    with warnings.catch_warnings(action="ignore"):  # It advises against so long an objective.
        return cp.Problem(cp.Minimize(cp.sum(cp.hstack(slacks)))).solve(cp.HIGHS)


def _row(label: str, own: float, theirs: float) -> list[str]:
    return [label, duration(own), duration(theirs), f"{own / theirs:.2f}"]


def rows() -> Iterator[list[str]]:
    stock, scalars = partial(_stock, 500), partial(_scalars, 2000)
    for label, build in ("1,500 constraints in a loop", stock), ("2,000 scalar variables", scalars):
        # The difference is small beside the machine's noise, so they take turns.
        turns = [
            [cpu_time(work, 0.01)[1] for work in (partial(_tracked, build), build)]
            for _ in range(40)
        ]
        own, theirs = np.min(turns, axis=0)
        yield _row(f"build {label}, tracked", own, theirs)
    for label, model in ("that loop", stock()), ("a sparse LP with 6,000 rows", _sparse_rows(3000)):
        fix, own = cpu_time(partial(fk.repair, model), 1.0)
        least, theirs = cpu_time(partial(_plain_repair, model), 1.0)
        assert abs(fix.amount - least) <= 1e-6 * least
        yield _row(f"repair {label}", own, theirs)
