"""A form with integer variables. Its points are checked here, and its bounds rest on the solver."""

import threading
from dataclasses import replace

import numpy as np

from feasikit.arrays import Indices, Vector, largest_by, max_norm, power_of_two
from feasikit.conic.budget import count_solve, seconds_left
from feasikit.conic.form import ConicForm
from feasikit.conic.residuals import restored
from feasikit.conic.solvers.engine import Outcome
from feasikit.conic.solvers.mixed_integer import CvxpyMip, HighsMip, IntegerAnswer
from feasikit.cvxpy_internals import INSTALLED_MI_SOLVERS
from feasikit.errors import ModelError
from feasikit.tolerances import ACCURATE, CANCELLED

_TOLERANCES = (1e-6, 1e-9)
"""Of integrality and of the rows. The second is for an answer that leaned on the first."""


class IntegerProgram:
    def __init__(self, form: ConicForm, integers: Indices, solver: str | None, name: str) -> None:
        """The form is as the user wrote it. Scaling a big-M row down leads solvers to err."""
        largest = form.cones.block_max(largest_by(form.rows, np.abs(form.values), len(form.b)))
        self._form = form.scaled(power_of_two(1 / np.where(largest > 0, np.minimum(largest, 1), 1)))
        self._integers, self._lock = integers, threading.Lock()
        self._engine = _engine(self._form, integers, solver, name)

    def minimise(self, cost: Vector) -> IntegerAnswer:
        """`cost` is on the point. A `u` holds but for rounding."""
        q, best = self._form.padded(cost), IntegerAnswer(Outcome.FAILED)
        for tolerance in _TOLERANCES:
            if not seconds_left():
                break
            count_solve()
            with self._lock:
                found = self._engine.solve(q, tolerance)
            if found.outcome is not Outcome.POINT:
                return best if best.outcome is Outcome.POINT else found
            if (u := self._made_whole(found.u)) is not None:
                best = IntegerAnswer(Outcome.POINT, u, min(found.bound, float(q @ u)))
                if q @ u - found.bound <= ACCURATE * max_norm(q) or isinstance(
                    self._engine, CvxpyMip
                ):
                    break
        return best

    def _made_whole(self, u: Vector) -> Vector | None:
        """With the integers rounded, and the other variables moved to make up for that."""
        form, u = self._form, u.copy()
        u[self._integers] = np.round(u[self._integers]) + 0.0
        noise = CANCELLED * form.cones.block_max(form.row_terms(u))
        holds = form.excess(u) <= noise
        if holds.all():
            return u
        is_integer = np.isin(form.columns, self._integers)
        fixed = replace(form.with_entries(~is_integer), b=form.with_entries(is_integer).slack(u))
        can_move = form.cones.block_max(np.bincount(fixed.rows, minlength=len(form.b))) > 0
        return restored(fixed.with_rows(can_move), u) if holds[~can_move].all() else None


def _engine(
    form: ConicForm, integers: Indices, solver: str | None, name: str
) -> HighsMip | CvxpyMip:
    if form.cones.polyhedral and solver in (None, "HIGHS"):
        return HighsMip(form, integers)
    engine = CvxpyMip(form, integers)
    if engine.choose([solver] if solver else INSTALLED_MI_SOLVERS):
        return engine
    cause = f"{solver} cannot solve it" if solver else "no installed solver takes its cones"
    raise ModelError(
        f"Set {name!r} has integer variables, and {cause}. For second-order cones use SCIP "
        "(`pip install pyscipopt`). Others need a solver such as MOSEK, or linear constraints."
    )
