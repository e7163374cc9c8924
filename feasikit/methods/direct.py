"""One joint conic solve, with the certificate read from its multipliers."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from feasikit.arrays import Vector
from feasikit.backends.duality import Multipliers
from feasikit.backends.nearest import JointProblem
from feasikit.backends.program import Program
from feasikit.errors import InaccurateError, ModelError, SolverError
from feasikit.methods.method import Method, ProjectionMethod, Step, Steps
from feasikit.sets.oracle import Oracle


@dataclass(frozen=True)
class Direct(Method, ProjectionMethod):
    """The fastest way for sets with no structure, where each oracle call is a solve itself."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        return _nearest_points(sets, _programs(sets))

    def approach(self, sets: Sequence[Oracle], v: Vector) -> Steps:
        programs = _programs(sets)
        if found := JointProblem(programs).projection(v):
            yield _step(sets, programs, found, candidate=found[0].u[: len(v)])
        elif len(sets) == 1:
            sets[0].any_point()  # Raises the error that names the cause.
        else:
            yield from _nearest_points(sets, programs)
        return None


def _nearest_points(sets: Sequence[Oracle], programs: Sequence[Program]) -> Steps:
    for found in JointProblem(programs).nearest_points():
        # Where the solve fails because a set is empty, asking it for a point says so.
        yield _step(sets, programs, found) if found else Step([s.any_point() for s in sets])
    return None


def _step(
    sets: Sequence[Oracle],
    programs: Sequence[Program],
    found: Sequence[Multipliers],
    candidate: Vector | None = None,
) -> Step:
    points = [_inside(*each) for each in zip(sets, programs, found, strict=True)]
    normals = [own.normal(program.form) for own, program in zip(found, programs, strict=True)]
    return Step(points, candidate, [normals], _multipliers=found)


def _inside(a_set: Oracle, program: Program, own: Multipliers) -> Vector:
    """The set's point, without the joint solve's residual where a projection can remove it."""
    point, form = own.u[: a_set.size], program.form
    loose = form.cones.polyhedral and form.cones.violation(form.slack(own.u)) > 2e-10
    if a_set.fast_projection or loose:
        with contextlib.suppress(InaccurateError):
            return a_set.project(point)
    return point


def _programs(sets: Sequence[Oracle]) -> list[Program]:
    programs = []
    for a_set in sets:
        if a_set.program is None:
            raise (ModelError if a_set.declaration is None else SolverError)(
                f"direct needs set {a_set.name!r} in conic form, and it has none. "
                "Use method='auto', which works with the oracles alone."
            )
        programs.append(a_set.program)
    return programs
