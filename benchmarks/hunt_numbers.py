"""Count wrong numbers, against plain CVXPY: `python -m benchmarks.hunt_numbers 10000`.

Each seed draws composed or derived sets, and asks one question of them. An answer is wrong only if
a plain solve that itself succeeded contradicts it.
"""

import argparse
import itertools
import multiprocessing
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

import feasikit as fk
from benchmarks import composed
from benchmarks.composed import Draw, Drawn, Slacks, flat
from feasikit.errors import TooLargeError

OUTCOMES = ["right", "no reference", "refused", "wrong"]
_ACCURACY = 2e-4
"""Of a plain solve, which has only half its digits on a set with no interior."""
_REACH = 1e3
"""A plain optimum further out than this may be on its way to infinity."""
_SETTINGS = {
    **dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10),
    "chordal_decomposition_enable": False,  # It can give a wrong optimum, or crash.
}


class NoReference(Exception):
    """Plain CVXPY gave no accurate answer."""


def _least(cost: Any, constraints: list[Any]) -> float:
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(cp.CLARABEL, **_SETTINGS)
    except cp.SolverError as error:
        raise NoReference from error
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        raise NoReference
    if problem.status == cp.UNBOUNDED:  # Which a solver may say of an empty set too.
        return np.inf if _least(0, constraints) else -np.inf
    values = [np.abs(v.value).max() for v in problem.variables() if v.value is not None]
    if max(values, default=0) > _REACH:
        raise NoReference
    return float(problem.value)


def _distance(point: np.ndarray, a: Drawn, slacks: Slacks | None = None) -> float:
    z = cp.Variable(a.set.shape)
    return _least(cp.norm(flat(z - point)), a.twin(z, 1.0, slacks or {}))


def _same(found: float, expected: float) -> bool:
    return bool(np.isclose(found, expected, rtol=_ACCURACY, atol=_ACCURACY))


def _support(d: Draw, a: Drawn) -> bool:
    z, direction = cp.Variable(a.set.shape), d.array()
    found = a.set.support(direction)
    return _same(found, -_least(-(flat(z) @ direction.ravel()), a.twin(z, 1.0, {})))


def _lmo(d: Draw, a: Drawn) -> bool:
    z, cost = cp.Variable(a.set.shape), d.array()
    least = _least(flat(z) @ cost.ravel(), a.twin(z, 1.0, {}))
    try:
        point = a.set.lmo(cost)
    except fk.UnboundedSetError:
        return least == -np.inf
    except fk.EmptySetError:
        return least == np.inf
    return _same(float(np.vdot(cost, point)), least) and _same(_distance(point, a), 0)


def _projection(d: Draw, a: Drawn) -> bool:
    v = d.array() * d.one_of(0.3, -1.0, 5.0)
    distance = _distance(v, a)
    try:
        point = a.set.project(v)
    except fk.EmptySetError:
        return distance == np.inf
    return _same(float(np.linalg.norm(v - point)), distance) and _same(_distance(point, a), 0)


def _another(d: Draw) -> Drawn:
    """Most likely apart from the first."""
    b, shift = composed.any_declared(d, 1.0), d.array() * d.one_of(1.0, -3.0, 5.0)
    return b._replace(set=b.set + shift, twin=lambda z, t, s: b.twin(z - t * shift, t, s))


def _gap(d: Draw, a: Drawn) -> bool:
    b, y, z = _another(d), cp.Variable(d.shape), cp.Variable(d.shape)
    result = fk.solve(a.set, b.set, time_limit=20)
    gap = _least(cp.norm(flat(y - z)), [*a.twin(y, 1.0, {}), *b.twin(z, 1.0, {})])
    slack = _ACCURACY * (1 + gap) if gap < np.inf else 0.0
    is_tight = result.stop_reason != "converged" or _same(result.distance, gap)
    holds = result.lower_bound - slack <= gap <= result.distance + slack
    pairs = zip(result.points, (a, b), strict=False)
    return holds and is_tight and all(_same(_distance(point, own), 0) for point, own in pairs)


def _repair(d: Draw, a: Drawn) -> bool:
    """Of a set that must hold a given point. It is applied by hand to the set's twin."""
    point, p = d.array() * d.one_of(1.0, -3.0), d.one_of(1, 2)
    z = cp.Variable(d.shape)
    target = fk.ConvexSet(z, z == point)
    try:
        fix = fk.repair([a.set, target], hard=[target], measure=p, time_limit=20)
    except fk.ModelError as error:
        if "No repair exists" not in str(error) and "conflict among" not in str(error):
            raise
        return _distance(point, a, _as_listed(a, [], 100.0)) > _ACCURACY
    slacks = _as_listed(a, fix)
    works = _same(_distance(point, a, slacks), 0)
    adds_up = _same(float(np.linalg.norm([entry.by for entry in fix] or [0], p)), fix.amount)
    if "hull" in a.label:  # Its smallest repair is no convex problem.
        return works and adds_up
    least = _smallest_repair(a, point, p)
    is_bounded = fix.lower_bound <= least + _ACCURACY * (1 + least)
    is_least = "The smallest" not in str(fix) or _same(fix.amount, least)
    return works and adds_up and is_bounded and is_least


def _as_listed(a: Drawn, entries: Iterable[Any], otherwise: float = 0.0) -> Slacks:
    """An equality with no constant side, and so no new right-hand side, gives both ways."""
    downs, ups = ({id(c): np.full(_entries(c), otherwise) for c in a.written} for _ in range(2))
    for entry in entries:
        key, index = id(entry.constraint), () if entry.index is None else entry.index
        change = 0.0
        if _is_equality(entry.constraint) and entry.rhs is not None:
            old = np.broadcast_to(entry.constraint.args[1].value, entry.constraint.shape)
            change = entry.rhs - old[index]
        if change >= 0:
            ups[key][index] = max(ups[key][index], entry.by)
        if change <= 0:
            downs[key][index] = max(downs[key][index], entry.by)
    return {
        id(c): (-downs[id(c)], ups[id(c)]) if _is_equality(c) else ups[id(c)] for c in a.written
    }


def _is_equality(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Equality)


def _entries(constraint: Any) -> tuple[int, ...]:
    return () if isinstance(constraint, cp.constraints.PSD) else constraint.shape


def _smallest_repair(a: Drawn, point: np.ndarray, p: int) -> float:
    slacks: dict[int, Any] = {}
    sizes = []
    for constraint in a.written:
        down, up = (cp.Variable(_entries(constraint), nonneg=True) for _ in range(2))
        slacks[id(constraint)] = (-down, up) if _is_equality(constraint) else up
        sizes += [flat(down), flat(up)]
    return _least(cp.norm(cp.hstack(sizes), p), a.twin(cp.Constant(point), 1.0, slacks))


QUESTIONS: dict[str, Callable[[Draw, Drawn], bool]] = {
    "support": _support,
    "LMO": _lmo,
    "projection": _projection,
    "distance": _gap,
    "repair": _repair,
}


def outcome(seed: int) -> tuple[str, str, str]:
    """The question, how it went, and what it was asked of."""
    rng, question = np.random.default_rng(seed), list(QUESTIONS)[seed % len(QUESTIONS)]
    choose = Draw(rng, ()).one_of
    forms = [*composed.FORMS, *composed.MATRIX_FORMS]
    tries = (
        composed.drawn(rng, choose(*forms), choose(*composed.COMBINATORS), operation, 1.0)
        for operation in itertools.repeat(choose("none", "none", *composed.OPERATIONS))
    )
    a = next(filter(None, tries))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            is_right = QUESTIONS[question](Draw(rng, a.set.shape), a)
    except NoReference:
        return question, "no reference", a.label
    except (fk.SolverError, TooLargeError):
        return question, "refused", a.label
    return question, "right" if is_right else "wrong", a.label


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hunt_numbers", description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    counts = {question: Counter[str]() for question in QUESTIONS}
    seeds = range(given.first_seed, given.first_seed + given.cases)
    with multiprocessing.get_context("spawn").Pool() as pool:
        for seed, (question, how, label) in zip(seeds, pool.imap(outcome, seeds, 5), strict=True):
            counts[question][how] += 1
            if how in ("wrong", "refused"):
                print(f"{how}: seed {seed}, {question}, {label}", file=sys.stderr, flush=True)
    print(f"| question | {' | '.join(OUTCOMES)} |\n| --- |{' ---: |' * len(OUTCOMES)}")
    for question, count in counts.items():
        print(f"| {question} | {' | '.join(str(count[o]) for o in OUTCOMES)} |")
    return int(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
