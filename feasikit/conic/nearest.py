"""Projection onto a conic form."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from feasikit.arrays import Vector, norm
from feasikit.conic.coordinates import Frame, Goal, Solution
from feasikit.conic.program import Program
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import ACCURATE

_NEAR = 0.03
"""Within this fraction of a set's size, a squared objective would lose digits."""
_NO_ANSWER = Outcome.FAILED, Outcome.UNBOUNDED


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
        form = program.form.with_norm_below(entries, entries, np.ones(len(entries)))
        origin = np.append(program.frame.origin, 0.0)
        form.b[-len(entries) :] = -origin[entries]
        return Program(form, program.solver, Frame.around(form, origin) if origin.any() else None)

    def project(self, v: Vector) -> Solution:
        """The projection, with the multipliers of half the squared distance."""
        if self._is_near(v, self._last_point):
            solution = self.from_close_by(v) or self._program.solve(Goal(target=v))
        else:
            solution = self._from_afar(v)
            is_point = solution.outcome is Outcome.POINT
            if solution.outcome is Outcome.FAILED or (is_point and self._is_near(v, solution.u)):
                solution = self.from_close_by(v) or solution
        if solution.outcome is Outcome.POINT:
            self._last_point = solution.u
        return solution

    def _from_afar(self, v: Vector) -> Solution:
        """By the squared distance, and if that fails, again in a frame that reaches `v`.

        A set's constants can be tiny although it reaches far, as those of x ≥ 10⁻¹² are.
        """
        program, frame = self._program, self._program.frame
        solution, length = program.solve(Goal(target=v)), norm(v - frame.origin[: len(v)])
        if solution.outcome in _NO_ANSWER and _NEAR * length > frame.length:
            wider = Frame(program.form, frame.origin, length)
            return Program(program.form, program.solver, wider).solve(Goal(target=v))
        return solution

    def _is_near(self, v: Vector, u: Vector | None) -> bool:
        """Never for a polyhedron, whose active set gives its projection exactly."""
        if u is None or self._program.form.cones.polyhedral:
            return False
        return norm(v - u[: len(v)]) < _NEAR * self._program.frame.length

    def from_close_by(self, v: Vector) -> Solution | None:
        program, form = self._by_norm, self._program.form
        b = np.concatenate([program.form.b[: -len(v)], -v])
        solution = program.solve(Goal(program.form.last_variable(), b=b))
        accurate = solution.error <= 10 * ACCURATE * program.frame.length
        if solution.outcome is not Outcome.POINT or not accurate:
            return None
        u, z = solution.u[: form.width], solution.u[-1] * solution.z[: len(form.b)]
        return replace(solution, u=u, z=z)
