"""The oracles that work for any declared set: compiled once, then re-solved with new data."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NoReturn

import cvxpy as cp
import numpy as np

from feasikit.arrays import Vector, norm, rounding, unit
from feasikit.backends.compiler import LayoutError, compile_form
from feasikit.backends.duality import (
    CURVED_ANGLE,
    Multipliers,
    Occupancy,
    angle_for,
    completion,
    occupancy,
    proved_maximum,
)
from feasikit.backends.engine import Outcome
from feasikit.backends.form import ConicForm
from feasikit.backends.frame import Solution
from feasikit.backends.magnifier import hidden_distance
from feasikit.backends.nearest import Projector
from feasikit.backends.ordinary import OrdinaryProblems
from feasikit.backends.program import Program
from feasikit.backends.scaling import equilibrate
from feasikit.errors import EmptySetError, InaccurateError, ModelError, SolverError
from feasikit.sets.declaration import Declaration
from feasikit.sets.oracle import Halfspace, Oracle
from feasikit.sets.violation import violation_function

_ORDINARY_ERROR = 1e-6
"""The relative error allowed for where there are no multipliers to check."""
_HALF_THE_DIGITS = 1e-5
ON_THE_BOUNDARY = 2e-8
"""A bound on a distance below which a projection would not improve it."""


def conic_form(declaration: Declaration) -> ConicForm:
    variables, constraints = declaration.instance()
    try:
        form = compile_form(variables, constraints)
    except (cp.error.DCPError, cp.SolverError, NotImplementedError, ValueError) as error:
        raise ModelError(
            f"CVXPY cannot put set {declaration.name!r} in conic form: {error} "
            "Rewrite the constraint that it names with other atoms."
        ) from error
    if not (np.isfinite(form.values).all() and np.isfinite(form.b).all()):
        raise ModelError(
            f"The data of set {declaration.name!r} gives NaN or infinity. "
            "Look for a division by zero, or a constant outside a function's domain."
        )
    return equilibrate(form, sum(variable.size for variable in variables))


class GenericOracle(Oracle):
    """Compiles on first use. Falls back on ordinary CVXPY solves if there is no conic form."""

    declaration: Declaration

    def __init__(self, declaration: Declaration, solver: str | None) -> None:
        super().__init__(declaration.point.shape)
        self.declaration, self._solver = declaration, solver

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return GenericOracle, (self.declaration, self._solver)

    @property
    def name(self) -> str:
        return self.declaration.name

    @cached_property
    def program(self) -> Program | None:
        try:
            program = Program.centred(conic_form(self.declaration), self._solver)
        except LayoutError:
            return None
        if not program.solver_takes_the_cones():
            raise SolverError(
                f"The solver {self._solver} cannot handle the constraints of set {self.name!r}. "
                "Leave out `solver=`, or name a conic solver such as CLARABEL or SCS."
            )
        return program

    @cached_property
    def _projector(self) -> Projector:
        assert self.program is not None
        return Projector(self.program)

    @cached_property
    def _ordinary(self) -> OrdinaryProblems:
        variables, constraints = self.declaration.instance()
        return OrdinaryProblems(variables[0], constraints, self._solver or cp.CLARABEL)

    @cached_property
    def _evaluate(self) -> Callable[[Vector], float] | None:
        return violation_function(self.declaration)

    @property
    def fast_violation(self) -> bool:  # type: ignore[override]
        return self._evaluate is not None

    def lmo(self, c: Vector) -> Vector:
        program = self.program
        if program is None:
            return self._checked(*self._ordinary.minimise(unit(c)))
        cost = program.form.padded(unit(c))
        solution = program.minimise(cost)
        if (
            solution.outcome is Outcome.FAILED
            and c.any()
            and program.has_no_minimum(cost, solution)
        ):
            self._fail(Outcome.UNBOUNDED)
        return self._checked(solution.outcome, solution.u)

    def project(self, v: Vector) -> Vector:
        if self._evaluate is not None and self._evaluate(v) == 0:
            return v
        if self.program is None:
            return self._checked(*self._ordinary.project(v))
        return self._projected(self._projector.project(v))

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        if self._evaluate is not None and self._evaluate(z) == 0:
            return z, 0.0
        if self.program is None:
            nearest = self.project(z)
            return nearest, norm(z - nearest) + 1e-2 * _ORDINARY_ERROR * (1 + norm(z))
        form = self.program.form

        def bound(u: Vector) -> float:
            return norm(z - u[: self.size]) + hidden_distance(form, u) + rounding(norm(z), 1)

        def on_the_boundary(u: Vector | None) -> tuple[Vector, float] | None:
            if u is None or form.cones.violation(form.slack(u)) > ON_THE_BOUNDARY:
                return None
            return (u[: self.size], distance) if (distance := bound(u)) < ON_THE_BOUNDARY else None

        # Projecting a point that is on the boundary already is slow, and can lose half the digits.
        lifted = form.width > form.size
        if found := on_the_boundary(
            z if not lifted else hint.u if hint and hint.fits(form) else None
        ):
            return found
        solution = self._projector.project(z)
        nearest, distance = self._projected(solution), bound(solution.u)
        if (
            lifted
            and distance > ON_THE_BOUNDARY
            and norm(z - nearest) < _HALF_THE_DIGITS * self.program.frame.length
        ):
            found = on_the_boundary(completion(form, z, self._solver))
        return found or (nearest, distance)

    def _projected(self, solution: Solution) -> Vector:
        # A projection always exists, so "unbounded" is a failure here.
        outcome = Outcome.FAILED if solution.outcome is Outcome.UNBOUNDED else solution.outcome
        return self._checked(outcome, solution.u)

    @property
    def starts_by_lmo(self) -> bool:
        if self.fast_lmo or self.fast_projection:
            return super().starts_by_lmo
        # With no cost, an interior-point solver ends well inside the set.
        return self.program is not None and not self.program.form.cones.polyhedral

    def violation(self, z: Vector) -> float:
        if self._evaluate is not None:
            return self._evaluate(z)
        try:
            distance = norm(z - self.project(z))
        except EmptySetError:
            return math.inf
        return distance if distance > 1e-10 + rounding(norm(z), self.size) else 0.0

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        program = self.program
        if program is None:
            outcome, extreme = self._ordinary.minimise(-unit(d))
            if outcome is not Outcome.POINT:
                return None
            return Halfspace(d, d.dot(extreme) + _ORDINARY_ERROR * norm(d) * (1 + norm(extreme)))

        form, length = program.form, norm(d)
        if hint is not None and hint.fits(form) and (found := self._proved(d, near, hint)):
            return found
        solution = program.minimise(form.padded(-d / length))
        if solution.outcome is Outcome.POINT:
            solution.z *= length
            if found := self._proved(d, near, Multipliers.of(program, solution)):
                return found

        # The residual of a projection is a direction in which even an unbounded set ends.
        step = max(program.frame.length, 1.0) / length
        solution = program.project(near + step * d)
        if solution.outcome is not Outcome.POINT:
            return None
        solution.z /= step
        multipliers = Multipliers.of(program, solution)
        return self._proved(d, near, multipliers) or self._proved(
            multipliers.normal(form), near, multipliers
        )

    def _proved(self, d: Vector, near: Vector, multipliers: Multipliers) -> Halfspace | None:
        assert self.program is not None
        form = self.program.form
        angle = angle_for(form)
        offset = proved_maximum(form, form.padded(d), multipliers, angle, near)
        if offset is None and angle < CURVED_ANGLE and self.bounded:
            offset = proved_maximum(form, form.padded(d), multipliers, CURVED_ANGLE, near)
        return None if offset is None else Halfspace(d, offset, multipliers)

    def is_empty(self) -> bool:
        if self.program is None:
            return self._ordinary.minimise(np.zeros(self.size))[0] is Outcome.INFEASIBLE
        return occupancy(self.program.form, self._solver)[0] is Occupancy.EMPTY

    def _checked(self, outcome: Outcome, u: Vector) -> Vector:
        if outcome is not Outcome.POINT:
            self._fail(outcome)
        return u[: self.size]

    def _fail(self, outcome: Outcome) -> NoReturn:
        if self.is_empty():
            raise EmptySetError(
                f"Set {self.name!r} is empty: its own constraints cannot hold together. "
                "`solve(the_set).conflict()` lists those to blame."
            )
        if outcome is Outcome.UNBOUNDED:
            raise self.unbounded_error()
        solvers = f"{self._solver} and its fallbacks" if self._solver else "The solvers"
        raise InaccurateError(
            f"{solvers} gave no accurate answer for set {self.name!r}. It may be nearly empty or "
            "extremely thin: state it in units in which its variables are of similar size."
        )
