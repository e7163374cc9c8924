"""A conic form seen from a chosen origin at a chosen magnification.

A solver's accuracy is relative to the size of its data. Moving the origin to the answer and
magnifying turns that into absolute accuracy, for sets far from the origin or with huge bounds.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from feasikit.arrays import Vector, max_norm, norm, power_of_two
from feasikit.conic.budget import count_solve
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm, mixed
from feasikit.conic.solvers.engine import Answer, Engine, Outcome, Settings
from feasikit.tolerances import ACCURATE, CANCELLED, USABLE

E = TypeVar("E", bound=Engine)

_ZOOM = 1e-4
"""Well above the square root of the solvers' tolerance, so the answer stays in view."""
_DIVERGED = 1e50
_BELIEVED = 1e-10
"""A solver's own bound on its error is not checked if it is this small."""
_LOPSIDED = 1e3
"""The ratio between a rotated cone's two sides beyond which evening them gains digits."""


class Goal(NamedTuple):
    """What a solve is for. With neither a cost nor a target, it is any point of the set."""

    cost: Vector | None = None
    """Minimise cost·u, for a cost of unit length."""
    target: Vector | None = None
    """Minimise the distance from the point to this."""
    b: Vector | None = None
    """In place of the form's own, with a cost, if the form is not polyhedral."""
    checked: bool = False
    """Whether the caller checks each answer for itself, so that a rough one may do."""


ANY_POINT = Goal(checked=True)


@dataclass(slots=True)
class Solution:
    """An answer in the form's own coordinates. If infeasible, `z` is a Farkas ray or is empty."""

    outcome: Outcome
    u: Vector
    z: Vector
    error: float
    """The largest residual or gap, as a length."""
    frame: "Frame"

    @property
    def is_ray(self) -> bool:
        return self.outcome is Outcome.INFEASIBLE and self.z.size > 0

    def as_ray(self) -> "Solution | None":
        """A search for any point that breaks down is often on its way to a Farkas ray."""
        if self.is_ray:
            return self
        broke_down = self.outcome is Outcome.POINT and self.error >= self.frame.length
        if not (broke_down and self.z @ self.frame.form.slack(self.frame.origin) < 0):
            return None
        ray = self.z / max_norm(self.z)
        return Solution(Outcome.INFEASIBLE, self.frame.origin, ray, math.inf, self.frame)

    @classmethod
    def failed(cls, frame: "Frame", outcome: Outcome = Outcome.FAILED) -> "Solution":
        return cls(outcome, np.empty(0), np.empty(0), math.inf, frame)


class Frame:
    """The coordinates u′ = (u − origin) / length, with far-off blocks scaled down to size one.

    Each rotated cone p·q ≥ ‖w‖² is seen as ‖(k·p − q/k, 2w)‖ ≤ k·p + q/k, for its k in `boosts`.
    That loses every digit unless k·p and q/k are of similar size.
    """

    def __init__(
        self, form: ConicForm, origin: Vector, length: float, boosts: Vector | None = None
    ) -> None:
        self.form, self.origin, self.length = form, origin, length
        self._heads = form.cones.first_rows(Kind.ROTATED)
        self._boosts = np.ones(len(self._heads)) if boosts is None else boosts
        self._engines: dict[tuple[type, bool], Any] = {}

    @classmethod
    def around(cls, form: ConicForm, origin: Vector) -> "Frame":
        return cls(form, origin, max(max_norm(form.slack(origin)), 1.0))

    @cached_property
    def _row_scale(self) -> Vector:
        return 1 / np.maximum(1, self.form.cones.block_max(self._moved(self.form.b)))

    def _moved(self, b: Vector) -> Vector:
        slack = (b - self.form.times(self.origin)) / self.length
        return mixed(slack, self._heads, self._boosts, 0.5)

    @cached_property
    def seen(self) -> ConicForm:
        form = self.form.with_second_order_cones(self._boosts)
        return replace(form, b=self._moved(self.form.b)).scaled(self._row_scale)

    def engine(self, engine_type: type[E], quadratic: bool) -> E:
        key = engine_type, quadratic
        if key not in self._engines:
            self._engines[key] = engine_type(self.seen, quadratic)
        return self._engines[key]

    def solve(self, engine_type: type[Engine], settings: Settings, goal: Goal) -> Solution:
        """One call of one solver."""
        q = np.zeros(self.form.width) if goal.cost is None else goal.cost
        b = None if goal.b is None else self._row_scale * self._moved(goal.b)
        weight, z_scale = 0.0, 1.0
        if goal.target is not None:
            # ½‖point − target‖², expanded and scaled so that a distant target does no harm.
            target = (goal.target - self.origin[: self.form.size]) / self.length
            weight = 1 / max(1.0, norm(target))
            q, z_scale = self.form.padded(-weight * target), self.length / weight

        count_solve()
        answer = self.engine(engine_type, weight > 0).solve(q, weight, b, settings)
        if answer.outcome is Outcome.INFEASIBLE and 0 < max_norm(answer.z) < math.inf:
            ray = self._unscaled(answer.z / max_norm(answer.z))
            return Solution(answer.outcome, self.origin, ray, math.inf, self)
        if answer.outcome is Outcome.UNBOUNDED and not self._may_be_endless(answer.u, q):
            return Solution.failed(self)
        if answer.outcome is not Outcome.POINT:
            return Solution.failed(self, answer.outcome)
        error = answer.error
        believed = error <= _BELIEVED and error * self.length <= ACCURATE
        if not believed or (weight and self.form.cones.polyhedral):
            with np.errstate(all="ignore"):
                error = self._measure(answer, q, weight, self.seen.b if b is None else b)
            if not error < math.inf:
                return Solution.failed(self)
        u, z = self.origin + self.length * answer.u, z_scale * self._unscaled(answer.z)
        return Solution(Outcome.POINT, u, z, error * self.length, self)

    def _may_be_endless(self, ray: Vector, q: Vector) -> bool:
        """False if the solver's ray leaves a polyhedron that it has called unbounded.

        Solvers pass over small entries, and so can say that of a long, thin polytope. What is small
        is judged beside the point's own move, since the units of the other variables are arbitrary.
        A curved set may have no ray to show, so `supremum` checks that claim.
        """
        form = self.seen
        if not form.cones.polyhedral:
            return True
        if not (ray.size and q @ ray < 0):
            return False
        allowed = CANCELLED * (norm(ray[: form.size]) + form.row_terms(ray))
        return bool((form.cones.excess(-form.times(ray)) <= allowed).all())

    def _unscaled(self, z: Vector) -> Vector:
        z, heads, k = self._row_scale * z, self._heads, self._boosts
        if heads.size:
            first, second = z[heads], z[heads + 1]
            z[heads] = (first + second) * k / 2
            z[heads + 1] = (first - second) / k / 2
        return z

    def _measure(self, answer: Answer, q: Vector, weight: float, b: Vector) -> float:
        """How far the answer is from the optimality conditions, whatever the solver says."""
        form, u, z = self.seen, answer.u, answer.z
        if not (max_norm(u) < _DIVERGED and max_norm(z) < _DIVERGED):
            return math.inf
        slack = b - form.times(u)
        residual = form.transposed_times(z) + q
        residual[: form.size] += weight * u[: form.size]
        gap = abs(z.dot(slack))
        if weight and form.cones.polyhedral:
            # A gap of ε can hide a move of √ε, but this residual is proportional to the move.
            gap = max_norm(np.minimum(z / weight, slack)[form.cones.inequality])
        return max(form.cones.violation(slack), gap, max_norm(residual) * max(1.0, max_norm(u)))

    def zoomed(self, solution: Solution, b: Vector | None) -> "Frame | None":
        """A frame round `solution` in which a new solve should be more accurate, if one exists."""
        form = self.form if b is None else replace(self.form, b=b)
        slack, z = form.slack(solution.u), solution.z
        extent = max(self.length, max_norm(solution.u - self.origin))

        heads = form.cones.first_rows(Kind.ROTATED)
        p, q = slack[heads], slack[heads + 1]
        varies = np.bincount(form.rows, minlength=len(slack)) > 0
        lopsided = (np.minimum(p, q) > 0) & (
            (varies[heads] & (p > _LOPSIDED * q)) | (varies[heads + 1] & (q > _LOPSIDED * p))
        )
        boosts = np.ones(len(heads))
        boosts[lopsided] = power_of_two(np.sqrt(q[lopsided] / p[lopsided]))
        slack[heads], slack[heads + 1] = p * boosts, q / boosts

        # An active curved cone is resolved only relative to its own size.
        active = ~form.cones.linear & (form.cones.block_max(z) > USABLE * max_norm(z))
        length = max(_ZOOM * extent, max_norm(slack[active]))
        much_the_same = extent < 10 * min(length, self.length)
        if much_the_same and not lopsided.any():
            return None
        return Frame(form, solution.u, length, boosts)
