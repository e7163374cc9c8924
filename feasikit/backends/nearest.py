"""Nearest-point problems over conic forms: one set and a point, or several sets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from feasikit.arrays import Indices, Vector, norm
from feasikit.backends.cones import Cone, Kind
from feasikit.backends.duality import Multipliers
from feasikit.backends.engine import Outcome
from feasikit.backends.form import ConicForm, Stack
from feasikit.backends.frame import Solution
from feasikit.backends.polish import polished
from feasikit.backends.program import Program

_NEAR = 0.03
"""Within this fraction of a set's size, a squared objective would lose digits."""


def _with_norm(form: ConicForm, rows: Indices, columns: Indices, values: Vector) -> ConicForm:
    """The form with a last variable t and the last cone ‖M·u‖ ≤ t, for M given as triplets."""
    size = int(rows.max()) + 2
    return form.extended(
        Cone(Kind.SECOND_ORDER, size),
        np.append(0, rows + 1),
        np.append(form.width, columns),
        np.append(-1.0, -values),
        np.zeros(size),
    )


def _last_variable(form: ConicForm) -> Vector:
    return np.eye(1, form.width, form.width - 1)[0]


def _worth_judging(form: ConicForm, rough: Solution) -> bool:
    """Whether nearest points that are a few digits short may do, as they do for a clear case."""
    if rough.outcome is not Outcome.POINT or form.cones.violation(form.slack(rough.u)) > 5e-9:
        return False
    distance = rough.u[-1]
    overlapping = distance < 1e-8 and len(form.cones.curved) > 1
    return overlapping or rough.error < 1e-7 * min(1.0, distance)


def _tidied(stack: Stack, program: Program, found: Solution) -> Solution:
    """Over polyhedra, exact multipliers spare the proof a simplex solve for each set."""
    if found.outcome is not Outcome.POINT or not stack.form.cones.polyhedral:
        return found
    if found.u[-1] < 1e-9 * min(1.0, program.frame.length):
        return found  # There is no gap to prove, and polishing can cost as much as the solve.
    return replace(found, z=polished(program.form, found.u, found.z, program.frame.length))


class Projector:
    """Projects by the squared distance from afar, and by the distance itself from close by.

    The first is accurate along the boundary and the second across it.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        self._last_point: Vector | None = None

    @cached_property
    def _by_norm(self) -> Program:
        program, entries = self._program, np.arange(self._program.form.size)
        form = _with_norm(program.form, entries, entries, np.ones(len(entries)))
        origin = np.append(program.frame.origin, 0.0)
        form.b[-len(entries) :] = -origin[entries]
        return Program(form, program.solver, origin if origin.any() else None)

    def project(self, v: Vector) -> Solution:
        """The projection, in the form's own coordinates."""
        form, near = self._program.form, _NEAR * self._program.frame.length
        last = self._last_point
        if not form.cones.polyhedral and last is not None and norm(v - last) < near:
            solution = self._from_close_by(v) or self._program.project(v)
        else:
            solution = self._program.project(v)
            if solution.outcome is Outcome.FAILED or (
                solution.outcome is Outcome.POINT
                and not form.cones.polyhedral
                and norm(v - solution.u[: form.size]) < near
            ):
                solution = self._from_close_by(v) or solution
        if solution.outcome is Outcome.POINT:
            self._last_point = solution.u[: form.size]
        return solution

    def _from_close_by(self, v: Vector) -> Solution | None:
        program, form = self._by_norm, self._program.form
        b = np.concatenate([program.form.b[: -len(v)], -v])
        solution = program.minimise(_last_variable(program.form), b)
        if solution.outcome is not Outcome.POINT or solution.error > 1e-8 * program.frame.length:
            return None
        return replace(solution, u=solution.u[: form.width], z=solution.z[: len(form.b)])


class JointProblem:
    """One solve over several sets, from which each set gets a point and its own multipliers."""

    def __init__(self, programs: Sequence[Program]) -> None:
        self._programs = programs
        self._forms = [program.form for program in programs]
        self._solver = next((p.solver for p in programs if p.solver), None)

    def nearest_points(self) -> Iterator[list[Multipliers] | None]:
        """Ever more careful attempts at the least √(Σ‖xᵢ − mean‖²). None for one that fails."""
        stack = Stack(self._forms, share_point=False)
        program = self._program(_with_norm(stack.form, *self._differences(stack)))
        cost = _last_variable(program.form)
        found = program.minimise_once(cost)
        if program.is_accurate(found) or _worth_judging(program.form, found):
            yield self._split(stack, program, _tidied(stack, program, found))
        if not program.is_accurate(found):
            yield self._split(stack, program, _tidied(stack, program, program.refine(cost, found)))
        if not stack.form.cones.polyhedral:
            return
        # In the max norm it is a linear programme, which leaves no residual to blur the verdict.
        program = self._program(self._with_max_norm(stack))
        yield self._split(stack, program, program.minimise(_last_variable(program.form)))

    def _with_max_norm(self, stack: Stack) -> ConicForm:
        rows, columns, values = self._differences(stack)
        count = int(rows.max()) + 1
        return stack.form.extended(
            Cone(Kind.NONNEGATIVE, 2 * count),
            np.concatenate([rows, rows + count, np.arange(2 * count)]),
            np.concatenate([columns, columns, np.full(2 * count, stack.form.width)]),
            np.concatenate([values, -values, np.full(2 * count, -1.0)]),
            np.zeros(2 * count),
        )

    def projection(self, v: Vector) -> list[Multipliers] | None:
        """Project `v` onto the intersection."""
        stack = Stack(self._forms, share_point=True)
        program = Program.centred(stack.form, self._solver)
        return self._split(stack, program, Projector(program).project(v))

    def _differences(self, stack: Stack) -> tuple[Indices, Indices, Vector]:
        """Triplets of an orthonormal basis (Helmert's) for the deviations from the mean."""
        size = self._forms[0].size
        points = [columns[:size] for columns in stack.columns]
        parts = [
            (
                np.arange(size) + (k - 1) * size,
                points[i],
                (1 if i < k else -k) / math.sqrt(k * k + k),
            )
            for k in range(1, len(points))
            for i in range(k + 1)
        ]
        return (
            np.concatenate([rows for rows, _, _ in parts]),
            np.concatenate([columns for _, columns, _ in parts]),
            np.repeat([weight for _, _, weight in parts], size),
        )

    def _program(self, form: ConicForm) -> Program:
        origin = np.concatenate([*(program.frame.origin for program in self._programs), [0.0]])
        return Program(form, self._solver, origin if origin.any() else None)

    def _split(self, stack: Stack, program: Program, found: Solution) -> list[Multipliers] | None:
        if found.outcome is not Outcome.POINT:
            return None
        whole = Multipliers.of(program, found)
        return [
            Multipliers(
                whole.u[columns],
                whole.z[rows],
                form.cones.list,
                whole.travelled[columns],
                whole.length,
            )
            for form, rows, columns in zip(self._forms, stack.rows, stack.columns, strict=True)
        ]
