"""Joint conic solves, with the certificate read from their multipliers.

They are the fastest way for sets with no structure, where each oracle call is a solve itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from feasikit.arrays import Vector, norm, spread
from feasikit.conic import joint
from feasikit.conic.duality import Multipliers, is_inside
from feasikit.conic.program import Program
from feasikit.errors import ModelError
from feasikit.methods.method import Method, ProjectionMethod, Step, Steps
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import SAME


@dataclass(frozen=True)
class CommonPoint(Method):
    """All the constraints on one point, with no cost: a point well inside, or a Farkas ray."""

    at_least: float = 0
    below: float = math.inf
    """It runs only if the number of entries in the sets' conic forms lies between these."""

    @property
    def name(self) -> str:
        return "direct"

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        entries = sum(len(program.form.values) for program in _programs(sets))
        if self.at_least <= entries < self.below:
            yield from _common_point(sets, None)
        return None


@dataclass(frozen=True)
class Direct(Method, ProjectionMethod):
    """The nearest points of the sets, or the common point nearest to a given one."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        programs, points = _programs(sets), []
        for found in joint.nearest_points(programs):
            points = [] if found[0].is_ray else _points(sets, programs, found)
            yield Step(points, normals=[_normals(programs, found)], multipliers=found)
        if not points:  # Where the solve fails because a set is empty, asking it says so.
            yield Step([a_set.any_point() for a_set in sets])
        return None

    def approach(self, sets: Sequence[Oracle], v: Vector) -> Steps:
        if all(a_set.is_met(v) for a_set in sets):  # A solve would lose half its digits.
            yield Step([v] * len(sets), candidate=v, normals=[[0 * v] * len(sets)])
        step = None
        for step in _common_point(sets, v):
            yield step
        if step is None or step.candidate is None:
            if len(sets) == 1:
                sets[0].any_point()  # Raises the error that names the cause.
            else:
                yield from self.iterate(sets, ())
        return None


def _common_point(sets: Sequence[Oracle], target: Vector | None) -> Steps:
    programs = _programs(sets)
    for found in joint.common_point(programs, target):
        candidate = None if found[0].is_ray else found[0].u[: sets[0].size]
        yield Step((), candidate, [_normals(programs, found)], multipliers=found)
    return None


def _normals(programs: Sequence[Program], found: Sequence[Multipliers]) -> list[Vector]:
    forms = (program.form for program in programs)
    return [f.transposed_times(own.z)[: f.size] for f, own in zip(forms, found, strict=True)]


def _points(
    sets: Sequence[Oracle], programs: Sequence[Program], found: Sequence[Multipliers]
) -> list[Vector]:
    """The sets' points, without the solve's residual if that matters or is cheap to remove."""
    points = [own.u[: sets[0].size] for own in found]
    allowed = SAME * spread(points)
    by_formula = [i for i, a_set in enumerate(sets) if a_set.costs.projection < Cost.SOLVE]
    for i, (a_set, program, own) in enumerate(zip(sets, programs, found, strict=True)):
        if i not in by_formula and not is_inside(program.form, own):
            points[i] = _moved_inside(a_set, program, own, allowed)
    for i in by_formula:
        # In a pair, the other point may have had to move a long way.
        points[i] = sets[i].project(points[1 - i] if len(sets) == 2 else points[i])
    return points


def _moved_inside(a_set: Oracle, program: Program, own: Multipliers, allowed: float) -> Vector:
    """Only a move of more than is `allowed` is worth a projection, which takes many solves."""
    point, near = own.u[: a_set.size], []
    if (u := joint.mended(program, own.u)) is not None:
        near.append(u[: a_set.size])
    if not near or norm(near[0] - point) > allowed:
        near.append(a_set.point_near(point, own))
    return min(near, key=lambda each: norm(each - point))


def _programs(sets: Sequence[Oracle]) -> list[Program]:
    programs = []
    for a_set in sets:
        if a_set.program is None:
            raise ModelError(
                f"direct needs set {a_set.name!r} in conic form, and it has none. "
                "Use method='auto', which works with the oracles alone."
            )
        programs.append(a_set.program)
    return programs
