"""DAQP's dual active-set method, for projections onto small dense polyhedra."""

import daqp
import numpy as np

from feasikit.arrays import Vector
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.engine import Answer, Outcome, Settings

_EQUALITY, _NO_BOUND, _SOLVED = 5, 1e30, 1
"""DAQP's own codes."""


class DaqpEngine:
    """It is dense throughout, and needs every variable to be in the objective."""

    def __init__(self, form: ConicForm, quadratic: bool) -> None:
        self._least = np.where(form.cones.equality, -np.inf, 0)
        self._cost = np.zeros(form.width)
        # It reads these arrays in place for as long as it lives.
        self._data = (
            np.eye(form.width),
            self._cost,
            np.ascontiguousarray(form.matrix.toarray()),
            form.b.copy(),
            np.where(form.cones.equality, form.b, -_NO_BOUND),
            (form.cones.equality * _EQUALITY).astype(np.intc),
        )
        self._model = daqp.Model()
        self._loaded = self._model.setup(*self._data)[0] >= 0
        self._settings: Settings = {}

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        if not self._loaded:
            return Answer(Outcome.FAILED)
        if settings != self._settings:
            self._model.settings = self._settings = settings
        self._cost[:] = q / weight
        self._model.update(f=self._cost)
        u, _, status, info = self._model.solve()
        if status != _SOLVED:
            return Answer(Outcome.FAILED)
        return Answer(Outcome.POINT, np.array(u), weight * np.maximum(info["lam"], self._least))
