"""Any installed solver, through an ordinary CVXPY solve."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector
from feasikit.conic.budget import seconds_left
from feasikit.conic.cones import Cone, Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.engine import Answer, Outcome, Settings
from feasikit.conic.solvers.signals import turn
from feasikit.cvxpy_internals import quiet_solution

_OPTIONS: dict[str, dict[str, Any]] = {
    cp.CLARABEL: {
        "tol_feas": 1e-12,
        "tol_gap_abs": 1e-12,
        "tol_gap_rel": 1e-12,
        "chordal_decomposition_enable": False,
    },
    cp.ECOS: {"feastol": 1e-11, "abstol": 1e-11, "reltol": 1e-11},
    # Its QP solver can stall on three variables.
    cp.HIGHS: {"qp_iteration_limit": 10_000, "mip_rel_gap": 0.0},
    # CVXPY turns polishing off on a re-solve unless it is asked for.
    cp.OSQP: {"eps_abs": 1e-10, "eps_rel": 1e-10, "polishing": True},
    cp.SCS: {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 20_000},
}
_TIME_LIMITS = {
    cp.CLARABEL: "time_limit",
    cp.HIGHS: "time_limit",
    cp.OSQP: "time_limit",
    cp.SCIP: "limits/time",
    cp.SCS: "time_limit_secs",
}
_OUTCOMES = {
    cp.OPTIMAL: Outcome.POINT,
    cp.OPTIMAL_INACCURATE: Outcome.POINT,
    cp.INFEASIBLE: Outcome.INFEASIBLE,
    cp.UNBOUNDED: Outcome.UNBOUNDED,
}
LARGEST_PARAMETER = 1000
"""Compiling once for all values of a Parameter can take memory quadratic in its size."""
_SHORTEST_LIMIT = 1e-6
"""Some solvers take a time limit of zero for none."""


class OrdinarySolve(NamedTuple):
    outcome: Outcome
    accurate: bool = False
    values: Mapping[int, Any] = {}
    """By CVXPY's id of a variable."""
    duals: Mapping[int, Any] = {}
    """By CVXPY's id of a constraint."""


def solve_ordinarily(problem: cp.Problem, solver: Any, tight: bool = True) -> OrdinarySolve:
    """With none of CVXPY's advice, since the user never wrote this problem."""
    options = dict(_OPTIONS.get(solver, {})) if tight else {}
    with turn() if solver in (cp.OSQP, cp.SCS) else nullcontext(True) as in_time:
        if not in_time:
            return OrdinarySolve(Outcome.FAILED)
        if solver in _TIME_LIMITS and seconds_left() < math.inf:
            options[_TIME_LIMITS[solver]] = max(seconds_left(), _SHORTEST_LIMIT)
        try:
            found = quiet_solution(problem, solver, _recompiles(problem), options)
        except cp.SolverError:
            return OrdinarySolve(Outcome.FAILED)
    outcome = _OUTCOMES.get(found.status, Outcome.FAILED)
    return OrdinarySolve(outcome, found.status == cp.OPTIMAL, found.primal_vars, found.dual_vars)


def _recompiles(problem: cp.Problem) -> bool:
    return any(parameter.size > LARGEST_PARAMETER for parameter in problem.parameters())


class CvxpyEngine:
    """States the scaled form as a DPP problem, so that any solver gains from the scaling."""

    def __init__(self, form: ConicForm, quadratic: bool) -> None:
        self._form = form
        self._u = cp.Variable(form.width)
        self._q = cp.Parameter(form.width, value=np.zeros(form.width))
        self._weight = cp.Parameter(nonneg=True, value=0.0)
        self._objective = self._q @ self._u
        if quadratic:
            self._objective += self._weight / 2 * cp.sum_squares(self._u[: form.size])
        self._state(form.b)

    def _state(self, b: Vector) -> None:
        """b is a constant, because as a Parameter it takes memory quadratic in the form's size."""
        self._stated = list(in_cones(self._form, self._u, b, 1))
        constraints = [constraint for constraint, _ in self._stated]
        always_active = cp.Variable() == 0  # With no active constraint, OSQP prints.
        self._problem = cp.Problem(cp.Minimize(self._objective), [*constraints, always_active])

    def takes_the_cones(self, solver: str) -> bool:
        try:
            self._problem.get_problem_data(solver, ignore_dpp=_recompiles(self._problem))
        except cp.SolverError:
            return False
        return True

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        self._q.value, self._weight.value = q, weight
        if b is not None:
            self._state(b)
        outcome, _, values, duals = solve_ordinarily(self._problem, settings["solver"])
        if outcome not in (Outcome.POINT, Outcome.INFEASIBLE):
            return Answer(outcome)
        if any(duals.get(constraint.id) is None for constraint, _ in self._stated):
            return Answer(Outcome.FAILED if outcome is Outcome.POINT else outcome)
        parts = []
        for constraint, read in self._stated:
            constraint.save_dual_value(duals[constraint.id])
            parts.append(read(constraint.dual_value))
        u = np.ravel(values[self._u.id]) if outcome is Outcome.POINT else np.empty(0)
        return Answer(outcome, u, np.concatenate([np.empty(0), *parts]))


def in_cones(
    form: ConicForm, u: cp.Expression, b: Vector, scale: Any
) -> Iterator[tuple[cp.Constraint, Callable[[Any], Vector]]]:
    """scale·b − A·u ∈ cones, with maps from dual values to multipliers."""
    matrix, start = form.matrix.tocsr(), 0
    for cone, run in itertools.groupby(form.cones.list):
        count = len(list(run))
        rows = slice(start, start + count * cone.size)
        start = rows.stop
        s = cp.reshape(scale * b[rows] - matrix[rows] @ u, (count, cone.size), order="C")
        yield from _in_cone(cone, s)


def _in_cone(cone: Cone, s: cp.Expression) -> list[tuple[cp.Constraint, Callable[[Any], Vector]]]:
    """Constraints that put each row of s in the cone, with maps from dual values to multipliers."""
    flat = cp.vec(s, order="C")
    match cone.kind:
        case Kind.ZERO:
            return [(flat == 0, lambda dual: -np.ravel(dual))]
        case Kind.NONNEGATIVE:
            return [(flat >= 0, lambda dual: np.maximum(np.ravel(dual), 0))]
        case Kind.SECOND_ORDER:
            return [(cp.SOC(s[:, 0], s[:, 1:], axis=1), _joined)]
        case Kind.EXPONENTIAL:
            return [(cp.ExpCone(s[:, 0], s[:, 1], s[:, 2]), _joined)]
        case Kind.POWER if cone.size == 3:
            return [(cp.PowCone3D(s[:, 0], s[:, 1], s[:, 2], cone.weights[0]), _joined)]
        case Kind.POWER:
            weights = np.array(cone.weights)
            return [(cp.PowConeND(row[:-1], row[-1], weights), _concatenated) for row in s]
    i, j = np.tril_indices(cone.side)
    entries = np.concatenate([i * cone.side + j, j * cone.side + i])
    halves = np.tile(np.where(i == j, 0.5, math.sqrt(0.5)), 2)
    unpack = sp.csr_array((halves, (entries, np.tile(np.arange(cone.size), 2))))
    matrices = (cp.reshape(unpack @ row, (cone.side, cone.side), order="C") for row in s)
    return [(matrix >> 0, lambda dual: unpack.T @ np.ravel(dual)) for matrix in matrices]


def _joined(dual: list[Vector]) -> Vector:
    """One row for each cone, from one array for each argument."""
    return np.hstack([np.reshape(part, (np.size(dual[0]), -1)) for part in dual]).ravel()


def _concatenated(dual: list[Vector]) -> Vector:
    return np.concatenate([np.ravel(part) for part in dual])
