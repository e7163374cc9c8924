"""An oracle made of a user's own functions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import Array, Shape, Vector, as_vector, norm, rounding, shaped
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.errors import ModelError, SolverError, UnboundedSetError
from feasikit.oracles.min_norm_point import project_by_lmo
from feasikit.oracles.protocol import Cost, Costs, Oracle
from feasikit.storage import stored
from feasikit.tolerances import USERS_FUNCTIONS

PointFunction = Callable[[Array], ArrayLike]
_LONGEST_POINT = 1e2
"""The allowance for error grows with a point's length up to this, to stay below the usual `tol`."""


@stored("functions")
@dataclass(eq=False)
class FunctionOracle(Oracle):
    shape: Shape = field()
    name: str = field()
    given_lmo: PointFunction | None
    given_project: PointFunction | None
    given_violation: Callable[[Array], float] | None = None
    kind: type | None = float
    """Of its points. None until it is first used, unless that was stated."""
    given_outer_lmo: PointFunction | None = None

    def __post_init__(self) -> None:
        functions = self.given_lmo, self.given_project, self.given_violation
        lmo, projection, violation = (Cost.FORMULA if f else Cost.MISSING for f in functions)
        by_projecting = Cost.SOLVE if self.given_project else Cost.MISSING
        self.costs = Costs(lmo, projection, Cost.FORMULA, min(violation, by_projecting), math.inf)
        # Probing would make calls of the user's function that no statistics count.
        self.bounded = self.given_lmo is not None
        # An LMO answers for any normal, which leaves only rounding to be absorbed.
        self.diameter = 1.0 if self.bounded else math.inf

    @property
    def size(self) -> int:  # type: ignore[override]
        return math.prod(self.shape) * (2 if self.kind is complex else 1)

    def outer_lmo(self, c: Vector) -> Vector:
        return self._call("lmo", self.given_outer_lmo, c) if self.given_outer_lmo else self.lmo(c)

    def support(self, d: Vector) -> float:
        return float(d @ self.outer_lmo(-d))

    def lmo(self, c: Vector) -> Vector:
        # Any point minimises a zero cost, on which a user's formula would divide by zero.
        return self._call("lmo", self.given_lmo, c if c.any() else np.ones(self.size))

    def project(self, v: Vector) -> Vector:
        if self.given_project is None:
            return project_by_lmo(self, v)
        return self._call("project", self.given_project, v)

    def _call(self, role: str, function: PointFunction | None, argument: Vector) -> Vector:
        if function is None:
            raise ModelError(
                f"Set {self.name!r} has no `{role}` function, which this needs. "
                "Give one to OracleSet, or use method='auto', which works with what there is."
            )
        answer = function(shaped(argument, self.shape))
        self.kind, what = self.kind or float, f"The answer of `{role}` for set {self.name!r}"
        if self.kind is float and np.iscomplexobj(answer):
            raise SolverError(
                f"{what} is complex. If its points are, declare it with dtype=complex."
            )
        try:
            return as_vector(answer, self.shape, what, self.kind)
        except ModelError as error:
            raise SolverError(str(error)) from None

    def violation(self, z: Vector) -> float:
        if self.given_violation is None:
            return super().violation(z)
        value = float(self.given_violation(shaped(z, self.shape)))
        return math.inf if math.isnan(value) else max(value, 0.0)

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        if self.given_lmo:
            try:
                return self._through(d, self.outer_lmo(-d))
            except UnboundedSetError:
                if not self.given_project:
                    return None
        # A long step keeps the residual's direction accurate.
        step = (1 + norm(near)) / norm(d)
        outside = near + step * d
        nearest = self.project(outside)
        normal = (outside - nearest) / step
        return self._through(normal, nearest)._replace(terms=np.full(self.size, norm(d)))

    def _through(self, normal: Vector, point: Vector) -> Halfspace:
        size = norm(normal) * norm(point)
        allowance = USERS_FUNCTIONS * min(size, _LONGEST_POINT * norm(normal))
        error = allowance + rounding(size, self.size)
        return Halfspace(normal, normal.dot(point) + error, contact=point)
