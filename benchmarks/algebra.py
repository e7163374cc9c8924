"""Sets made from sets against the lifted CVXPY problem, and questions against bare NumPy."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import feasikit as fk
from benchmarks.distances import duration
from benchmarks.ordinary import cpu_time

HEADER = ["work", "feasikit", "rival", "times faster"]
_N, _BATCH = 20, 100_000
Race = tuple[str, Callable[[], Any], str, Callable[[], Any]]


def _motion() -> np.ndarray:
    return 0.97 * np.linalg.qr(np.random.default_rng(0).normal(size=(_N, _N)))[0]


def reach(steps: int) -> float:
    x, motion = cp.Variable(_N), _motion()
    reachable, noise = fk.ConvexSet(x, cp.norm(x) <= 1), fk.ConvexSet(x, cp.abs(x) <= 0.01)
    for _ in range(steps):
        reachable = motion @ reachable + noise
    return fk.solve(reachable, fk.ConvexSet(x, cp.norm(x - 1) <= 1)).lower_bound


def lifted_reach(steps: int) -> float:
    states, y = cp.Variable((steps + 1, _N)), cp.Variable(_N)
    noise = states[1:] - states[:-1] @ _motion().T
    constraints = [cp.norm(states[0]) <= 1, noise <= 0.01, noise >= -0.01, cp.norm(y - 1) <= 1]
    return cp.Problem(cp.Minimize(cp.norm(states[-1] - y)), constraints).solve(cp.CLARABEL)


def _races(full: bool) -> Iterator[Race]:
    for steps in (200, 5000)[: 1 + full]:
        ours, theirs = partial(reach, steps), partial(lifted_reach, steps)
        yield f"{steps:,} steps in R^20, and the distance", ours, "lifted CVXPY", theirs

    rng, x = np.random.default_rng(0), cp.Variable(10)
    points, root = rng.normal(size=(_BATCH, 10)), rng.normal(size=(10, 10)) + 4 * np.eye(10)
    rows, axes, one = rng.normal(size=(30, 10)), np.linalg.inv(root), points[0] / 50
    ball, box = fk.ConvexSet(x, cp.norm(x) <= 3), fk.ConvexSet(x, cp.abs(x) <= 1)
    ellipsoid, polytope = fk.ConvexSet(x, cp.norm(root @ x) <= 1), fk.ConvexSet(x, rows @ x <= 1)
    length = partial(np.linalg.norm, axis=-1)
    formulas: list[tuple[str, Any, Any]] = [
        ("ball", ball.project, lambda z: z / np.maximum(length(z) / 3, 1)[..., None]),
        ("box", box.project, lambda z: np.clip(z, -1, 1)),
        ("polytope", polytope.contains, lambda z: (z @ rows.T <= 1).all(axis=-1)),
        ("ellipsoid", ellipsoid.contains, lambda z: length(z @ root.T) <= 1),
        ("ellipsoid", ellipsoid.support, lambda z: length(z @ axes)),
    ]
    for size, z, chosen in (f"{_BATCH:,} points", points, formulas), ("one", one, formulas[2:]):
        for name, own, bare in chosen:
            yield f"{name} `{own.__name__}`, {size}", partial(own, z), "NumPy", partial(bare, z)


def rows(full: bool) -> Iterator[list[str]]:
    for label, ours, rival, theirs in _races(full):
        (answer, own), (expected, other) = cpu_time(ours), cpu_time(theirs)
        assert np.allclose(answer, expected, atol=1e-5), label
        yield [label, duration(own), f"{duration(other)} ({rival})", f"{other / own:.3g}"]
