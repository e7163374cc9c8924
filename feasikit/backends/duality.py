"""Turn a solver's multipliers into claims that hold however inexact the solve was.

For z in the dual cone, every feasible u has z·(b − A·u) ≥ 0, that is (Aᵀz)·u ≤ b·z. The claims
rest on that inequality, evaluated here, and never on a solver's status or objective value.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from feasikit.arrays import Vector, max_norm, norm, rounding
from feasikit.backends.cones import Cone, Cones, Kind
from feasikit.backends.engine import Outcome
from feasikit.backends.form import ConicForm, sum_by
from feasikit.backends.frame import Solution
from feasikit.backends.program import Program

POLYHEDRAL_ANGLE = 1e-12
CURVED_ANGLE = 1e-9
"""The relative residuals in Aᵀz that count as a polyhedron's, and a curved set's, rounding."""
_SAFETY = 10.0
_DRIFT = 1e-6
"""A solve that is still moving outwards has residual × distance moved above this."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A primal-dual pair of one form, with what is needed to weigh its residual."""

    u: Vector
    z: Vector
    cones: tuple[Cone, ...]
    travelled: Vector
    """How far each variable lies from the origin of the solve."""
    length: float
    """The size of the set, as far as the solve could tell."""

    @classmethod
    def of(cls, program: Program, solution: Solution) -> "Multipliers":
        # Bounds that stand in for infinity say nothing of the size of a set.
        length = max(solution.frame.length, min(program.frame.length, 1e3))
        travelled = np.abs(solution.u - program.frame.origin)
        return cls(solution.u, solution.z, program.form.cones.list, travelled, length)

    def normal(self, form: ConicForm) -> Vector:
        """The direction in which these multipliers bound the set exactly."""
        return form.transposed_times(self.z)[: form.size]

    def fits(self, form: ConicForm) -> bool:
        return self.cones == form.cones.list and len(self.u) == form.width


def proved_maximum(
    form: ConicForm, direction: Vector, multipliers: Multipliers, angle: float, near: Vector
) -> float | None:
    """An upper bound on direction·u over the form, or None if the multipliers prove none.

    What is left of Aᵀz − direction is allowed for over ten times the set's size, and ten times
    the way from the solver's point to `near`, where the bound is to be used.
    """
    u, z = multipliers.u, multipliers.z
    column_terms = sum_by(form.columns, np.abs(form.values * z[form.rows]), form.width)
    residual = np.abs(form.transposed_times(z) - direction)
    if max_norm(residual) > angle * max(max_norm(column_terms), norm(direction)):
        return None

    gap = z @ form.slack(u)
    noise = rounding((np.abs(direction) + column_terms).dot(np.abs(u)), len(z))
    drift = 0.0 if form.cones.polyhedral else residual @ multipliers.travelled
    if drift + abs(gap) > _DRIFT * multipliers.length * norm(direction) + noise:
        return None
    to_near = residual[: len(near)] @ np.abs(u[: len(near)] - near)
    allowance = _SAFETY * (drift + to_near + norm(residual) * multipliers.length)
    return float(direction @ u + gap + allowance + noise)


def angle_for(form: ConicForm) -> float:
    return POLYHEDRAL_ANGLE if form.cones.polyhedral else CURVED_ANGLE


class Occupancy(Enum):
    EMPTY = auto()
    OCCUPIED = auto()
    UNKNOWN = auto()


def occupancy(form: ConicForm, solver: str | None = None) -> tuple[Occupancy, Vector]:
    """Whether the form has a point, and each row's share in the proof if it has none.

    Minimises the t ≥ 0 by which every cone must be widened. A solver's own "infeasible" cannot
    tell an empty set from a very distant one; this problem always has a solution to check.
    """
    widened, height = _widened(form), len(form.b)
    program = (Program if form.cones.polyhedral else Program.centred)(widened, solver)
    cost = np.eye(1, widened.width, form.width)[0]
    solution = program.minimise(cost)
    if solution.outcome is not Outcome.POINT:
        return Occupancy.UNKNOWN, np.zeros(height)
    multipliers = Multipliers.of(program, solution)
    bound = proved_maximum(widened, -cost, multipliers, angle_for(form), solution.u)
    if bound is not None and bound < 0:
        shares = solution.z[:height].copy()
        shares[form.cones.equality] -= solution.z[height:-1]
        return Occupancy.EMPTY, np.abs(shares)
    u = solution.u[: form.width]
    tolerance = 1e-9 * min(1.0, program.frame.length) + rounding(max_norm(u), form.width)
    occupied = form.cones.violation(form.slack(u)) <= tolerance
    return Occupancy.OCCUPIED if occupied else Occupancy.UNKNOWN, np.zeros(height)


def completion(form: ConicForm, point: Vector, solver: str | None) -> Vector | None:
    """`point`, followed by the values of the other variables that violate the cones least."""
    fixed = replace(form, b=form.slack(form.padded(point))).with_entries(form.columns >= form.size)
    widened = _widened(
        replace(fixed, columns=fixed.columns - form.size, width=form.width - form.size)
    )
    solution = Program(widened, solver).minimise(np.eye(1, widened.width, widened.width - 1)[0])
    return np.append(point, solution.u[:-1]) if solution.outcome is Outcome.POINT else None


def _widened(form: ConicForm) -> ConicForm:
    """b − A·u + t·(an interior point) ∈ cones and t ≥ 0, each equality as two inequalities."""
    mirror = form.with_rows(form.cones.equality)
    count = len(mirror.b)
    as_inequalities = Cones(
        cone._replace(kind=Kind.NONNEGATIVE) if cone.kind is Kind.ZERO else cone
        for cone in form.cones.list
    )
    both = replace(form, cones=as_inequalities).extended(
        Cone(Kind.NONNEGATIVE, count + 1),
        mirror.rows,
        mirror.columns,
        -mirror.values,
        np.append(-mirror.b, 0.0),
    )
    interior = np.ones(len(both.b))
    for cone, rows in both.cones.curved:
        interior[rows] = cone.interior()
    touched = np.flatnonzero(interior)
    return replace(
        both,
        rows=np.concatenate([both.rows, touched]),
        columns=np.concatenate([both.columns, np.full(len(touched), form.width)]),
        values=np.concatenate([both.values, -interior[touched]]),
        width=form.width + 1,
    )
