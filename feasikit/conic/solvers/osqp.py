"""OSQP, for projections onto polyhedra."""

import numpy as np
import osqp
import scipy.sparse as sp

from feasikit.arrays import Vector
from feasikit.conic.budget import seconds_left
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.engine import Answer, Outcome, Settings
from feasikit.conic.solvers.signals import pass_on_interrupt, turn

_SHORTEST, _LONGEST = 1e-6, 1e10
"""The time limits that it accepts."""


class OsqpEngine:
    """Warm-started and polished: exact when it finds the active set."""

    def __init__(self, form: ConicForm, quadratic: bool) -> None:
        self._equality = form.cones.equality
        # Unless some row is active it prints, even when not verbose. So a last row says 0 = 0.
        matrix, shape = form.matrix, (len(form.b) + 1, form.width)
        self._solver = osqp.OSQP()
        self._solver.setup(
            P=sp.csc_matrix(sp.diags(form.padded(np.ones(form.size)))),
            q=np.zeros(form.width),
            A=sp.csc_matrix((matrix.data, matrix.indices, matrix.indptr), shape),
            l=np.append(np.where(self._equality, form.b, -np.inf), 0.0),
            u=np.append(form.b, 0.0),
            verbose=False,
        )

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        self._solver.update(q=q / weight)
        with turn() as in_time:
            if not in_time:
                return Answer(Outcome.FAILED)
            time_limit = min(max(seconds_left(), _SHORTEST), _LONGEST)
            self._solver.update_settings(time_limit=time_limit, **settings)
            result = self._solver.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            pass_on_interrupt()
        # Its verdicts of infeasibility are no more reliable than its unconverged points.
        if result.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return Answer(Outcome.FAILED)
        z = np.where(self._equality, result.y[:-1], np.maximum(result.y[:-1], 0))
        return Answer(Outcome.POINT, np.array(result.x), z * weight)
