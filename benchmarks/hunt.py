"""Count wrong and undecided verdicts on planted pairs: `python -m benchmarks.hunt 10000`."""

import argparse
import multiprocessing
import sys
import warnings
from collections import Counter

import cvxpy as cp

import feasikit as fk
from benchmarks.planted import Pair, pair
from feasikit.methods import METHODS

PLAIN = "plain CVXPY"
OUTCOMES = ["right", "undecided", "wrong"]
_CAPPED: dict[str, fk.Method] = {
    "acondg1": fk.ACondG1(max_inner=5),
    "acondg2": fk.ACondG2(max_inner=5),
    "averaged": fk.Averaged(max_inner=5),
    "douglas-rachford": fk.DouglasRachford(max_inner=5),
}
_ITERATIONS = 6
"""The other methods are stopped early, which is when a proof is most likely to overreach."""


def outcome(case: Pair, method: str, oracle: str) -> str | None:
    """None if the method does not apply to these sets."""
    sets = [fk.ConvexSet(case.x, c, oracle=oracle) for c in (case.first, case.second)]  # type: ignore[arg-type]
    limit = 10_000 if method == "auto" else _ITERATIONS
    try:
        result = fk.solve(*sets, method=_CAPPED.get(method, method), max_iter=limit, time_limit=20)
    except fk.UnboundedSetError:
        return None
    except fk.ModelError as error:
        if "has no subgradients" in str(error) or "cannot take set" in str(error):
            return None
        raise
    proof = result.certificate
    if (
        result.lower_bound > case.gap + case.accuracy
        or result.status == ("feasible" if case.gap else "infeasible")
        or (proof is not None and not proof.verify())
    ):
        return "wrong"
    return "undecided" if result.status == "undecided" else "right"


def plain_outcome(case: Pair) -> str:
    problem = cp.Problem(cp.Minimize(0), case.first + case.second)
    try:
        problem.solve()
    except cp.SolverError:
        return "undecided"
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE):
        return "undecided"
    return "right" if (problem.status == cp.INFEASIBLE) == (case.gap > 0) else "wrong"


def outcomes(seed: int) -> tuple[str, dict[str, str | None]]:
    """Of `auto`, of one other method in turn, and of plain CVXPY."""
    case, other = pair(seed), list(METHODS)[seed // 2 % len(METHODS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = {m: outcome(case, m, ["auto", "cvxpy"][seed % 2]) for m in ("auto", other)}
        return case.label, {**found, PLAIN: plain_outcome(case)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hunt", description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    counts: dict[str, Counter[str | None]] = {m: Counter() for m in (PLAIN, "auto", *METHODS)}
    seeds = range(given.first_seed, given.first_seed + given.cases)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for label, found in pool.imap_unordered(outcomes, seeds, 5):
            for method, result in found.items():
                counts[method][result] += 1
                if method != PLAIN and (
                    result == "wrong" or (method, result) == ("auto", "undecided")
                ):
                    print(f"{result}: {method}, {label}", file=sys.stderr, flush=True)
    print(f"| method | {' | '.join(OUTCOMES)} |\n| --- |{' ---: |' * len(OUTCOMES)}")
    for method, count in counts.items():
        print(f"| {method} | {' | '.join(str(count[o]) for o in OUTCOMES)} |")
    return int(any(count["wrong"] for method, count in counts.items() if method != PLAIN))


if __name__ == "__main__":
    sys.exit(main())
