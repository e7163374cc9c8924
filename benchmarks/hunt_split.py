"""Hold the split method to plain CVXPY on seeded models: `python -m benchmarks.hunt_split 2000`.

Each model is a few constraints that a planted point meets. A plain solve projects another point
onto them, which tells where a wall cuts into them, and which balls round that point miss them.
"""

import argparse
import multiprocessing
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import feasikit as fk

Array = np.ndarray
Random = np.random.Generator
OUTCOMES = ["right", "undecided", "wrong", "no reference"]
_REFERENCE_ERROR = 1e-5


def _flat(X: Any) -> Any:
    return cp.vec(X, order="C")


def _mapped(X: Any, rng: Random, height: int = 0) -> Any:
    """Through a dense or a sparse matrix, whose rows differ in length."""
    height = height or int(rng.integers(2, 2 * X.size))
    matrix = rng.normal(size=(height, X.size)) * 10 ** rng.uniform(-1, 1, (height, 1))
    if rng.random() < 0.5:
        matrix = sp.csr_array(matrix * (rng.random(matrix.shape) < 0.3))
    return matrix @ _flat(X) - rng.normal(size=height)


def _complex(X: Any, rng: Random) -> Any:
    return (rng.normal(size=(5, X.size)) + 1j * rng.normal(size=(5, X.size))) @ _flat(X) - 1j


def _lyapunov(X: Any, rng: Random) -> Any:
    product = rng.normal(size=X.shape) @ X
    return cp.lambda_max(cp.symmetric_wrap(product + product.T))


def _quadratic(X: Any, rng: Random) -> Any:
    root = rng.normal(size=(X.size, X.size))
    return cp.quad_form(_flat(X), root @ root.T + np.eye(X.size))


def _positive(X: Any, rng: Random) -> Any:
    """At the planted point."""
    rows = _mapped(X, rng, 7)
    return rows - rows.value + rng.uniform(0.1, 3, 7)


def _poisson_loss(rates: Any, rng: Random) -> Any:
    return cp.sum(rates - cp.multiply(rng.poisson(rates.value), cp.log(rates)))


CONVEX: dict[str, Callable[[Any, Random], Any]] = {
    "rows": _mapped,
    "lower bounds": lambda X, rng: -X,
    "error bars": lambda X, rng: cp.abs(_mapped(X, rng)),
    "box": lambda X, rng: cp.abs(X - rng.normal(size=X.shape)),
    "misfit": lambda X, rng: cp.norm(_mapped(X, rng)),
    "masked misfit": lambda X, rng: cp.norm(cp.multiply(rng.random(X.shape) < 0.7, X - 1), "fro"),
    "sums of squares": lambda X, rng: cp.sum_squares(_mapped(X, rng)) + 2 * cp.sum_squares(X),
    "quad_form": _quadratic,
    "cone": lambda X, rng: cp.norm(_mapped(X, rng)) - cp.sum(X),
    "norm1": lambda X, rng: cp.norm1(_mapped(X, rng)),
    "tv of a vector": lambda X, rng: cp.tv(_flat(X)),
    "tv of an image": lambda X, rng: cp.tv(X),
    "norms of rows": lambda X, rng: cp.norm(X - 1, 2, axis=1),
    "cones of columns": lambda X, rng: cp.norm(X[1:], 2, axis=0) - X[0],
    "sum of norms": lambda X, rng: cp.sum(cp.norm(X @ rng.normal(size=X.shape), 2, axis=0)),
    "normNuc": lambda X, rng: cp.normNuc(X @ rng.normal(size=(X.shape[1], 2))),
    "sigma_max": lambda X, rng: cp.sigma_max(rng.normal(size=X.shape) @ X - 1),
    "matrix inequality": _lyapunov,
    "complex misfit": lambda X, rng: cp.norm(_complex(X, rng)),
    "magnitudes": lambda X, rng: cp.abs(_complex(X, rng)),
    "peak": lambda X, rng: cp.max(_mapped(X, rng)) - X[0, 0],
    "least of each column": lambda X, rng: -cp.min(rng.normal(size=X.shape) @ X, axis=0),
    "hinges": lambda X, rng: rng.integers(3, size=9) @ cp.pos(_mapped(X, rng, 9)) / 4,
    "overdose": lambda X, rng: cp.norm(cp.pos(_mapped(X, rng))),
    "underdose": lambda X, rng: cp.sum_squares(cp.neg(_mapped(X, rng))) + cp.sum(cp.square(X)),
    "huber": lambda X, rng: cp.sum(cp.huber(_mapped(X, rng), rng.uniform(0.1, 3))),
    "kinks": lambda X, rng: cp.sum(cp.maximum(_mapped(X, rng, 7), _mapped(X, rng, 7))),
    "capped gains": lambda X, rng: -cp.sum(cp.minimum(_mapped(X, rng, 7), rng.normal(size=7))),
    "elastic net": lambda X, rng: cp.norm1(_flat(X)) + _quadratic(X, rng) / 3,
    "costs of trading": lambda X, rng: cp.norm1(_flat(X) - 1) / 2 - cp.sum(_mapped(X, rng)),
    "logistic": lambda X, rng: cp.sum(cp.logistic(_mapped(X, rng))),
    "ridge logistic": lambda X, rng: cp.mean(cp.logistic(_mapped(X, rng))) + cp.sum_squares(X) / 9,
    "exponentials": lambda X, rng: cp.sum(cp.exp(_positive(X, rng))) - cp.sum(X),
    "soft maximum": lambda X, rng: cp.log_sum_exp(_mapped(X, rng)) - X[0, 0],
    "utility": lambda X, rng: -rng.uniform(0.5, 2, 7) @ cp.log(_positive(X, rng)),
    "entropy": lambda X, rng: -cp.sum(cp.entr(_positive(X, rng))),
    "likelihood": lambda X, rng: _poisson_loss(_positive(X, rng), rng),
    "divergences": lambda X, rng: cp.sum(
        cp.kl_div(rng.poisson(2, 7), _positive(X, rng)) + cp.rel_entr(_positive(X, rng), 0.5)
    ),
}
KINDS = [*CONVEX, "equations", "auxiliary", "tail"]


def constraints(kind: str, X: cp.Variable, rng: Random) -> list[Any]:
    """They hold at `X.value`, and all but equations have room there."""
    if kind == "equations":
        rows = _mapped(X, rng, 3)
        return [rows == rows.value]
    if kind == "auxiliary":
        rows, mixing, w = _mapped(X, rng, 4), rng.normal(size=(4, 6)), cp.Variable(6)
        return [rows - rows.value == mixing @ w, cp.norm(w, rng.choice([1, 2, np.inf])) <= 1]
    if kind == "tail":  # Its block has a variable of its own.
        f = cp.sum_largest(_mapped(X, rng, 9), int(rng.choice([1, 3, 8])))
    else:
        f = CONVEX[kind](X, rng)
    return [f <= f.value + (1 + np.abs(f.value)) * rng.choice([0.01, 0.3])]


class Model(NamedTuple):
    label: str
    X: cp.Variable
    groups: list[list[Any]]
    outside: Array
    """A point to project."""


def model(seed: int) -> Model:
    rng = np.random.default_rng(seed)
    side, symmetric = int(rng.integers(3, 7)), rng.random() < 0.25
    X = cp.Variable((side, side), symmetric=symmetric)
    planted = rng.normal(size=X.shape) * rng.choice([0.01, 1, 1, 100])
    X.value = planted + planted.T if symmetric else planted
    kinds = [KINDS[seed % len(KINDS)], *rng.choice(KINDS, rng.integers(1, 4))]
    groups = [constraints(kind, X, rng) for kind in kinds]
    outside = X.value + rng.normal(size=X.shape) * (1 + np.abs(planted).max())
    return Model(f"seed {seed}: {', '.join(kinds)}", X, groups, outside)


def _plain_projection(case: Model) -> Array | None:
    together = [c for group in case.groups for c in group]
    problem = cp.Problem(cp.Minimize(cp.norm(_flat(case.X - case.outside))), together)
    try:
        problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return None
    return case.X.value if problem.status == cp.OPTIMAL else None


def _judged(result: fk.Result, status: str, distance: float | None, error: float) -> str:
    """`distance` is None where only the verdict is known."""
    is_bracketed = distance is None or (
        result.lower_bound - error <= distance <= result.distance + error
    )
    is_proved = result.certificate is None or result.certificate.verify()
    if result.status not in (status, "undecided") or not is_bracketed or not is_proved:
        return "wrong"
    return "right" if result.stop_reason == "converged" else "undecided"


def outcomes(seed: int, method: str = "split") -> tuple[str, dict[str, str]]:
    case = model(seed)
    X, groups, outside = case.X, case.groups, case.outside
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        nearest = _plain_projection(case)
        if nearest is None or (distance := float(np.linalg.norm(outside - nearest))) < 1e-3:
            return case.label, {"projection": "no reference"}
        error, normal = _REFERENCE_ERROR * (1 + distance), (outside - nearest) / distance
        sets = [fk.ConvexSet(X, group) for group in groups]
        whole = fk.ConvexSet(X, [c for group in groups for c in group])
        point = fk.ConvexSet(cp.Variable(X.shape, bounds=[outside, outside]))

        wall = fk.ConvexSet(X, cp.sum(cp.multiply(normal, X - nearest)) >= -0.01 * distance)
        Y = cp.Variable(X.shape)
        ball = fk.ConvexSet(Y, cp.norm(Y - outside, "fro") <= 0.7 * distance)

        def solve(*given: fk.ConvexSet, refine: bool = False) -> fk.Result:
            return fk.solve(*given, method=method, refine=refine)

        projected = fk.project(outside, *sets, method=method)
        return case.label, {
            "projection": _judged(projected, "feasible", distance, error),
            "meeting": _judged(solve(*sets, wall), "feasible", 0, error),
            "apart": _judged(solve(*sets, ball), "infeasible", None, error),
            "empty": _judged(solve(whole & ball), "infeasible", None, error),
            "distance": _judged(solve(whole, point, refine=True), "infeasible", distance, error),
        }


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hunt_split", description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    counts: dict[str, Counter[str]] = {}
    seeds = range(given.first_seed, given.first_seed + given.cases)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for label, found in pool.imap_unordered(outcomes, seeds, 5):
            for question, outcome in found.items():
                counts.setdefault(question, Counter())[outcome] += 1
                if outcome == "wrong":
                    print(f"wrong: {question}, {label}", file=sys.stderr, flush=True)
    print(f"| question | {' | '.join(OUTCOMES)} |\n| --- |{' ---: |' * len(OUTCOMES)}")
    for question, count in counts.items():
        print(f"| {question} | {' | '.join(str(count[o]) for o in OUTCOMES)} |")
    return int(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
