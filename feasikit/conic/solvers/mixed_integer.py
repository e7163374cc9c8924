"""Solvers for a linear cost over a form in which some variables must be whole numbers."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cvxpy as cp
import highspy
import numpy as np

from feasikit.arrays import Indices, Vector, largest_by, max_norm
from feasikit.conic.budget import seconds_left
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.cvxpy import in_cones, solve_ordinarily
from feasikit.conic.solvers.engine import Outcome
from feasikit.conic.solvers.highs import add_rows, quiet_highs
from feasikit.tolerances import UNCHECKED_SOLVE

_Status = highspy.HighsModelStatus
_LARGEST_COST = 2.0**13
"""HiGHS's tolerances on the objective are absolute, so a large cost buys digits."""
_BIG_M = 1e6
"""The ratio of a row's coefficients from which presolve has been seen to cut off points."""
_WIDENING, _MOST_SOLVES = 4.0, 100


class IntegerAnswer(NamedTuple):
    outcome: Outcome
    u: Vector = np.empty(0)
    bound: float = -math.inf
    """No point costs less. Only this, and never the cost of `u`, may be taken for the minimum."""


class HighsMip:
    """Loaded once, and solved to a gap of zero."""

    def __init__(self, form: ConicForm, integers: Indices) -> None:
        self._highs, self._is_linear = quiet_highs(), not integers.size
        sizes = np.abs(form.values)
        has_big_m = (largest_by(form.rows, sizes, len(form.b))[form.rows] > _BIG_M * sizes).any()
        self._presolves = ("on", "off") if has_big_m else ("on",)
        self._stop = stop = threading.Event()
        highs, free = self._highs, np.full(form.width, np.inf)
        highs.addVars(len(free), -free, free)
        add_rows(highs, form)
        whole = np.full(len(integers), highspy.HighsVarType.kInteger)
        highs.changeColsIntegrality(len(whole), integers, whole)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))

    def _run(self) -> None:
        """In a thread that it waits for, since HiGHS would discard a Ctrl-C in its callback."""
        self._stop.clear()
        with ThreadPoolExecutor(1) as thread:
            try:
                thread.submit(self._highs.run).result()
            finally:
                self._stop.set()

    def solve(self, q: Vector, tolerance: float) -> IntegerAnswer:
        """Beside a big M it solves twice, and claims no more than both searches do."""
        answers = [self._solved(q, tolerance, presolve) for presolve in self._presolves]
        if failed := [found for found in answers if found.outcome is Outcome.FAILED]:
            return failed[0]
        points = [found for found in answers if found.outcome is Outcome.POINT]
        return min(points, key=lambda found: found.bound, default=answers[0])

    def _solved(self, q: Vector, tolerance: float, presolve: str) -> IntegerAnswer:
        highs, scale = self._highs, _LARGEST_COST / (max_norm(q) or 1.0)
        highs.changeColsCost(len(q), np.arange(len(q)), q * scale)
        highs.clearSolver()
        highs.setOptionValue("presolve", presolve)
        highs.setOptionValue("mip_feasibility_tolerance", tolerance)
        # Only for a linear model does its clock run on from one solve to the next.
        spent = highs.getRunTime() if self._is_linear else 0.0
        highs.setOptionValue("time_limit", spent + seconds_left())
        self._run()
        status = highs.getModelStatus()
        if status == _Status.kOptimal:
            info, u = highs.getInfo(), np.array(highs.getSolution().col_value)
            bound = info.objective_function_value if self._is_linear else info.mip_dual_bound
            return IntegerAnswer(Outcome.POINT, u, bound / scale)
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            return IntegerAnswer(Outcome.UNBOUNDED if q.any() else Outcome.INFEASIBLE)
        return IntegerAnswer(
            Outcome.INFEASIBLE if status == _Status.kInfeasible else Outcome.FAILED
        )


class CvxpyMip:
    """CVXPY passes on no dual bound, so a second solve must find that no point costs less."""

    def __init__(self, form: ConicForm, integers: Indices) -> None:
        self._u = cp.Variable(form.width, integer=(integers,) if integers.size else False)
        self._q, self._level = cp.Parameter(form.width), cp.Parameter()
        self._q.value, cost = np.zeros(form.width), self._q @ self._u
        stated = [constraint for constraint, _ in in_cones(form, self._u, form.b, 1)]
        self._least = cp.Problem(cp.Minimize(cost), stated)
        self._below = cp.Problem(cp.Minimize(cost), [*stated, cost <= self._level])
        self._solver = ""

    def choose(self, solvers: list[str]) -> bool:
        """The first that takes the form, and whether there is one."""
        for self._solver in solvers:
            try:
                self._least.get_problem_data(self._solver)
            except cp.SolverError:
                continue
            return True
        return False

    def solve(self, q: Vector, tolerance: float) -> IntegerAnswer:
        self._q.value = q
        found = self._solved(self._least)
        if found.outcome is not Outcome.POINT or not q.any():
            return found._replace(bound=0.0)
        u, step = found.u, UNCHECKED_SOLVE * max(max_norm(q), abs(float(q @ found.u)))
        for _ in range(_MOST_SOLVES):
            self._level.value = level = q @ u - step
            found = self._solved(self._below)
            if found.outcome is Outcome.INFEASIBLE:
                return IntegerAnswer(Outcome.POINT, u, level)
            if found.outcome is not Outcome.POINT:
                break
            # Barely below the level, it may only have used up its tolerance.
            if q @ found.u < level - step:
                u = found.u
            else:
                step *= _WIDENING
        return IntegerAnswer(Outcome.FAILED)

    def _solved(self, problem: cp.Problem) -> IntegerAnswer:
        found = solve_ordinarily(problem, self._solver, tight=False)
        if found.outcome is not Outcome.POINT:
            return IntegerAnswer(found.outcome)
        return IntegerAnswer(Outcome.POINT, np.ravel(found.values[self._u.id]))
