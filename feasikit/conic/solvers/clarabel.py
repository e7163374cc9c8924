"""Clarabel, loaded once and re-solved through `update`."""

import math
from collections.abc import Generator
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector
from feasikit.conic.budget import seconds_left
from feasikit.conic.cones import Cone, Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.engine import Answer, Outcome, Settings

_OUTCOMES = {
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "AlmostPrimalInfeasible": Outcome.INFEASIBLE,
    "AlmostDualInfeasible": Outcome.FAILED,
}
_WATCHED_FROM = 1000
"""The number of entries from which a solve lasts long enough to be worth interrupting."""


class ClarabelEngine:
    """Takes the point where the solver stops, even if that is short of its tolerance."""

    def __init__(self, form: ConicForm, quadratic: bool) -> None:
        self._form = form
        self._curved_columns = form.size if quadratic else 0
        self._solver: clarabel.DefaultSolver | None = None
        self._settings: tuple[Settings, float] = {}, math.inf
        self._interrupts: list[BaseException] = []

    def factor_entries(self) -> int:
        """The non-zeros in the factor of its linear system, which loading finds without a solve."""
        solver = self._solver or self._load(np.zeros(self._form.width), 1.0, self._form.b)
        return solver.get_info().linsolver.nnzL

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        try:
            solution = self._updated(q, weight, b, settings).solve()
        except BaseException as error:
            self._solver = None
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported.
                raise
            return Answer(Outcome.FAILED)
        if self._interrupts:
            self._solver = None
            raise self._interrupts.pop()
        status = str(solution.status)
        u, z = np.array(solution.x), np.array(solution.z)
        if status in _OUTCOMES:
            return Answer(_OUTCOMES[status], u, z)
        if status != "Solved":
            return Answer(Outcome.POINT, u, z)
        # Clarabel's tolerances are relative to the size of its iterate.
        size = 3 + 2 * math.sqrt(np.vdot(u, u) + np.vdot(z, z))
        return Answer(Outcome.POINT, u, z, settings["tol_feas"] * size)

    def _updated(
        self, q: Vector, weight: float, b: Vector | None, settings: Settings
    ) -> clarabel.DefaultSolver:
        before, self._settings = self._settings, (settings, seconds_left())
        if self._solver is None:
            return self._load(q, weight, self._form.b if b is None else b)
        # Lists cross into Rust several times faster than arrays do.
        changes: dict[str, Any] = {"q": q.tolist()}
        if self._curved_columns:
            changes["P"] = [weight] * self._curved_columns
        if b is not None:
            changes["b"] = b.tolist()
        if self._settings != before:
            changes["settings"] = _native_settings(*self._settings)
        self._solver.update(**changes)
        return self._solver

    def _load(self, q: Vector, weight: float, b: Vector) -> clarabel.DefaultSolver:
        form, count = self._form, self._curved_columns
        starts = np.minimum(np.arange(form.width + 1), count)
        p = sp.csc_array((np.full(count, weight), np.arange(count), starts), (form.width,) * 2)
        natives = {cone: _native_cone(cone) for cone in set(form.cones.list)}
        cones = [natives[cone] for cone in form.cones.list]
        settings = _native_settings(*self._settings)
        self._solver = solver = clarabel.DefaultSolver(p, q, form.matrix, b, cones, settings)
        if len(form.values) >= _WATCHED_FROM:
            watch = _until_interrupted(self._interrupts)
            next(watch)
            solver.set_termination_callback(watch.send)
        return solver


def _until_interrupted(caught: list[BaseException]) -> Generator[bool, Any, None]:
    """Tells Clarabel, after each iteration, whether to stop.

    Signal handlers run on entry to Python code, and Clarabel discards what a callback raises.
    A generator is entered inside its `try`, which a function is not.
    """
    try:
        while True:
            yield False
    except (KeyboardInterrupt, SystemExit, Exception) as error:
        caught.append(error)
    while True:
        yield True


def _native_settings(settings: Settings, time_limit: float) -> clarabel.DefaultSettings:
    native = clarabel.DefaultSettings()
    native.verbose, native.time_limit = False, time_limit
    # Either one forbids `update`, and the decomposition can give a wrong optimum.
    native.presolve_enable = native.chordal_decomposition_enable = False
    for name, value in settings.items():
        setattr(native, name, value)
    return native


def _native_cone(cone: Cone) -> object:
    match cone.kind:
        case Kind.ZERO:
            return clarabel.ZeroConeT(cone.size)
        case Kind.NONNEGATIVE:
            return clarabel.NonnegativeConeT(cone.size)
        case Kind.SECOND_ORDER:
            return clarabel.SecondOrderConeT(cone.size)
        case Kind.PSD:
            return clarabel.PSDTriangleConeT(cone.side)
        case Kind.EXPONENTIAL:
            return clarabel.ExponentialConeT()
    if cone.size == 3:
        return clarabel.PowerConeT(cone.weights[0])
    return clarabel.GenPowerConeT(list(cone.weights), 1)
