"""The one loop over the solvers: each that applies in turn, until an answer is good enough.

A solver sees the form through a `Frame`: an origin, and a `length` that counts as one. Errors are
judged beside that length, and a solve is made more accurate by repeating it in a smaller frame
round its answer. `solvers.table` lists the solvers, and says which are only tentative.
"""

import math
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from feasikit.arrays import max_norm
from feasikit.conic.budget import has_time_for, memory_left, seconds_left
from feasikit.conic.coordinates import ANY_POINT, Frame, Goal, Solution
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.clarabel import ClarabelEngine
from feasikit.conic.solvers.costs import Size, interior_point
from feasikit.conic.solvers.cvxpy import CvxpyEngine
from feasikit.conic.solvers.engine import Outcome
from feasikit.conic.solvers.table import SOLVERS, Solver, Task
from feasikit.tolerances import ACCURATE, EPS, NEGLIGIBLE, USABLE

_MOST_FRAMES, _DIVERGING = 6, 100.0
"""No more frames are tried once an error has grown by this factor."""
_PATIENCE = 3
"""A tentative solver that fails this many times running is not tried again on the form."""
_OPTIMISM = 2.0
"""A solver is started if it would finish on a machine this many times faster than expected."""
_MEMORY_SHARE, _SPARE_MEMORY = 0.5, 1e8
"""Running out of memory ends the process, so a solver may expect only this share of what is left.
Below so many bytes the system is not asked."""
_EXACT, _SOLVERS_LIMIT = 1e-12, 1e-11
"""Errors beside the frame's length: of a true active set, and the least that settings can gain."""
_RAN_OFF = 1e3
"""A point this many lengths from the origin is on its way to an optimum at infinity."""
_FAR_NEARER = 0.1
"""A point on the boundary is better than one inside only if it is this much nearer to zero."""
_FAR_FROM_ZERO, _WORTH_MOVING = 30.0, 0.1
"""The origin moves into a set that misses zero by this much, if the data then shrinks so."""


class Program:
    """Linear minimisation and projection over one form. Safe to share between threads."""

    def __init__(
        self, form: ConicForm, solver: str | None = None, frame: Frame | None = None
    ) -> None:
        self.form, self.solver = form, solver
        self.frame = frame or Frame(form, np.zeros(form.width), max_norm(form.b) or 1.0)
        self._may_move = frame is None and self.frame.length > _FAR_FROM_ZERO
        self._tasks: dict[tuple[bool, bool, bool], Task] = {}
        self._failures = Counter[tuple[str, bool]]()
        self._lock = threading.Lock()

    def attempts(self, goal: Goal) -> Iterator[Solution]:
        """Answers, the cheapest first. The caller stops at one that passes its check.

        They end where no other solver is likely to do better, or none has the time.
        """
        task, best = self._task(goal), None
        for solver in SOLVERS:
            if not seconds_left():
                return
            if not self._is_worth_starting(solver, task):
                continue
            claims = []
            for solution in self._zooming_in(solver, task, goal):
                yield solution
                if solution.outcome is not Outcome.FAILED:
                    claims.append(solution.outcome)
                if solution.outcome is Outcome.POINT and (not best or solution.error < best.error):
                    best = solution
            if solver.tentative:
                continue
            if best is not None and self._is_final(best):
                return
            if best is None and claims and claims[0] in solver.believed:
                return

    def points(self) -> Iterator[Solution]:
        """Attempts at any point. They lie well inside the set, unless that is too far out.

        A loose bound such as x ≤ 10⁹ puts the middle where rounding breaks the equations.
        """
        may_come_nearer = bool(self.form.cones.equality.any())
        for found in self.attempts(ANY_POINT):
            size = max_norm(found.u[: self.form.size]) if self.is_near_a_point(found) else 0.0
            if may_come_nearer and EPS * size > ACCURATE:
                may_come_nearer = False
                nearest = self.solve(Goal(target=np.zeros(self.form.size)))
                if nearest.outcome is Outcome.POINT and max_norm(nearest.u) < _FAR_NEARER * size:
                    yield nearest
            yield found

    def solve(self, goal: Goal) -> Solution:
        """The first accurate answer, or else the best. Nothing else is checked."""
        return self.best_of(self.attempts(goal))

    def best_of(self, attempts: Iterable[Solution]) -> Solution:
        best, last = None, None
        for last in attempts:
            if last.outcome is Outcome.POINT and self.is_accurate(last):
                return last
            if last.outcome is Outcome.POINT and (not best or last.error < best.error):
                best = last
        if best is None:
            return last or Solution.failed(self.frame)
        size = min(self.frame.length, max(_RAN_OFF, max_norm(best.u - self.frame.origin)))
        usable = best.error <= USABLE * size and seconds_left()
        return best if usable else replace(best, outcome=Outcome.FAILED)

    def is_near_a_point(self, solution: Solution) -> bool:
        """A solver that breaks down, as on disjoint sets, often ends very far out, or at NaN."""
        return solution.error < self.frame.length

    def is_accurate(self, solution: Solution) -> bool:
        target = ACCURATE * min(1.0, self.frame.length)
        return solution.error <= target or solution.error <= NEGLIGIBLE * max_norm(solution.u)

    def expected_seconds(self) -> float:
        """Of one solve, from the form's size alone."""
        return interior_point(self._task(ANY_POINT).size).seconds

    def solver_takes_the_cones(self) -> bool:
        return not self.solver or self.frame.engine(CvxpyEngine, False).takes_the_cones(self.solver)

    def _task(self, goal: Goal) -> Task:
        minimises, projects = goal.cost is not None, goal.target is not None
        key = minimises, projects, goal.checked

        def count_fill() -> int:
            with self._lock:
                return self.frame.engine(ClarabelEngine, projects).factor_entries()

        if key not in self._tasks:
            size = Size(self.form, count_fill)
            self._tasks[key] = Task(self.form, size, self.solver, minimises, projects, goal.checked)
        return self._tasks[key]

    def _is_worth_starting(self, solver: Solver, task: Task) -> bool:
        if not solver.applies(task) or self._failures[solver.name, task.projects] >= _PATIENCE:
            return False
        seconds, memory = solver.expense(task)
        if memory > _SPARE_MEMORY and memory > _MEMORY_SHARE * memory_left():
            return False
        return has_time_for(seconds / _OPTIMISM)

    def _zooming_in(self, solver: Solver, task: Task, goal: Goal) -> Iterator[Solution]:
        """One solver's answer, then those in frames round the last, while that promises digits."""
        frame: Frame | None = self.frame
        last_error = math.inf
        for _ in range(_MOST_FRAMES):
            if frame is None or not self._is_worth_starting(solver, task):
                return
            solution = self._call(solver, task, frame, goal)
            with self._lock:
                moved = self._move_to(solution, goal)
            yield solution
            if not self._is_worth_refining(solution, solver, task, last_error):
                return
            last_error = solution.error
            frame = self.frame if moved else frame.zoomed(solution, goal.b)

    def _call(self, solver: Solver, task: Task, frame: Frame, goal: Goal) -> Solution:
        """One solve, with a tentative solver's failures counted."""
        settings = solver.settings(task)
        with self._lock:
            solution = frame.solve(solver.engine, settings, goal)
        if solver.exact and not solution.error < _EXACT * self.frame.length:
            solution = Solution.failed(frame)
        if solver.tentative and not goal.checked:
            key, good = (solver.name, task.projects), solution.error < USABLE * frame.length
            self._failures[key] = 0 if good else self._failures[key] + 1
        return solution

    def _is_worth_refining(
        self, solution: Solution, solver: Solver, task: Task, last_error: float
    ) -> bool:
        if solution.outcome is not Outcome.POINT or self.is_accurate(solution):
            return False
        if solution.error > _DIVERGING * last_error:
            return False
        if solver.tentative:
            return solution.error < USABLE * solution.frame.length
        # A search for any point breaks down far out along sets that run parallel.
        return task.optimises or solution.error < solution.frame.length

    def _move_to(self, solution: Solution, goal: Goal) -> bool:
        """Take the first point found for the origin, if the set is small and far from zero."""
        length = self.frame.length
        if not (self._may_move and goal.b is None and solution.error < USABLE * length):
            return False
        self._may_move = False
        if self._ran_off(solution) or self.form.violation(self.frame.origin) < _FAR_FROM_ZERO:
            return False
        frame = Frame.around(self.form, solution.u)
        if frame.length < _WORTH_MOVING * length:
            self.frame = frame
        return self.frame is frame

    def _ran_off(self, solution: Solution) -> bool:
        return max_norm(solution.u - self.frame.origin) > _RAN_OFF * self.frame.length

    def _is_final(self, best: Solution) -> bool:
        """Whether other settings could gain nothing on this point."""
        if self.is_accurate(best) or best.error <= _SOLVERS_LIMIT * best.frame.length:
            return True
        return self._ran_off(best) and best.error >= USABLE * self.frame.length
