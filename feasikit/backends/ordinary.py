"""Oracles by ordinary CVXPY solves of the constraints as written: the route of last resort."""

import threading
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from feasikit.arrays import Vector
from feasikit.backends.cvxpy_engine import solve_ordinarily
from feasikit.backends.engine import Outcome


class OrdinaryProblems:
    """Overwrites the variables' values, so it must be given copies of the user's."""

    def __init__(
        self, point: cp.Variable, constraints: Sequence[cp.Constraint], solver: str
    ) -> None:
        self._x, self._data = cp.vec(point, order="C"), cp.Parameter(point.size)
        self._linear = cp.Problem(cp.Minimize(self._data @ self._x), list(constraints))
        self._nearest = cp.Problem(cp.Minimize(cp.norm(self._x - self._data)), list(constraints))
        self._solver, self._lock = solver, threading.Lock()

    def minimise(self, c: Vector) -> tuple[Outcome, Vector]:
        return self._solve(self._linear, c)

    def project(self, v: Vector) -> tuple[Outcome, Vector]:
        return self._solve(self._nearest, v)

    def _solve(self, problem: cp.Problem, data: Vector) -> tuple[Outcome, Vector]:
        with self._lock:
            self._data.value = data
            outcome = solve_ordinarily(problem, self._solver)
            if problem.status == cp.OPTIMAL_INACCURATE:
                # Full accuracy is out of reach; CVXPY's defaults say what is not.
                outcome = solve_ordinarily(problem, self._solver, tight=False)
            if outcome is Outcome.POINT and problem.status == cp.OPTIMAL:
                return outcome, np.array(self._x.value)
            return Outcome.FAILED if outcome is Outcome.POINT else outcome, np.empty(0)
