"""`integer_hull`: the convex hull of a mixed-integer model, known by its LMO."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, Shape, Vector, norm, rounding
from feasikit.conic.budget import seconds_left
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.solvers.engine import Outcome
from feasikit.declaration.building import declared
from feasikit.declaration.declaration import Declaration
from feasikit.errors import InaccurateError, ModelError, empty_error, within_limits
from feasikit.oracles.min_norm_point import project_by_lmo
from feasikit.oracles.protocol import Cost, Costs, Oracle
from feasikit.recognition.declared import DeclaredOracle
from feasikit.recognition.integers import integer_program
from feasikit.sets.base import BaseSet, no_intersection
from feasikit.sets.convex_set import Constraints, ConvexSet, SetWithOperators, installed
from feasikit.storage import stored
from feasikit.tolerances import ACCURATE

_MOST_KNOWN = 2e6
"""Entries of the vertices that are kept."""


@stored("integer oracle")
class IntegerOracle(Oracle):
    structure = "integer hull"
    costs = Costs(Cost.FORMULA, Cost.MISSING, Cost.FORMULA, Cost.MISSING, math.inf)
    """As for a user's LMO: it is all that there is, and it answers for any normal."""

    def __init__(self, declaration: Declaration, solver: str | None) -> None:
        self._declaration, self._solver = declaration, solver
        self.name, self.shape, self.size = (
            declaration.name,
            declaration.shape,
            declaration.point.size,
        )
        self._program = integer_program(declaration, solver)
        self._known: Array = np.empty((0, self.size))
        self._last: tuple[Vector, Vector, float] | None = None

    def _state(self) -> dict[str, Any]:
        return {"declaration": self._declaration, "solver": self._solver}

    def _lowest(self, c: Vector) -> tuple[Vector, float]:
        """A minimiser of ⟨c, ·⟩, and its gap to the dual bound, for a `c` of length one."""
        direction, last = c / (norm(c) or 1.0), self._last
        # A proof asks again for the direction of the last step.
        if last is not None and norm(direction - last[0]) <= rounding(1.0, 1):
            return last[1:]
        vertex, gap = self._solved(direction)
        self._last = direction, vertex, gap
        return vertex, gap

    def _solved(self, c: Vector) -> tuple[Vector, float]:
        outcome, u, bound = self._program.minimise(c)
        if outcome is Outcome.INFEASIBLE and not len(self._known):
            raise empty_error(self.name)
        if outcome is Outcome.UNBOUNDED:
            self.any_point()  # A solver may say that of an empty model too.
            raise self.unbounded_error()
        if outcome is not Outcome.POINT:
            cause = "It may need smaller big-M constants" if seconds_left() else "Time ran out"
            raise InaccurateError(f"No optimum was found over set {self.name!r}. {cause}.")
        vertex = u[: self.size]
        kept = self._known[-int(_MOST_KNOWN / self.size + 1) :]
        if not (kept == vertex).all(axis=1).any():
            self._known = np.vstack([kept, vertex])
        return vertex, c @ vertex - bound

    def lmo(self, c: Vector) -> Vector:
        return self._lowest(c)[0]

    def best_known(self, c: Vector) -> Vector | None:
        known = self._known
        return known[np.argmin(known @ c)] if len(known) else None

    def outer_lmo(self, c: Vector) -> Vector:
        vertex, gap = self._lowest(c)
        return vertex - (gap + ACCURATE) * c / (norm(c) or 1.0)

    def support(self, d: Vector) -> float:
        vertex, gap = self._lowest(-d)
        return float(d @ vertex + gap * norm(d))

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        if self.reach(d) == math.inf:
            return None
        beyond = self.outer_lmo(-d)
        return Halfspace(d, d @ beyond + rounding(np.abs(d) @ np.abs(beyond), self.size))

    def any_point(self) -> Vector:
        return self._known[0] if len(self._known) else self.lmo(np.zeros(self.size))

    def project(self, v: Vector) -> Vector:
        return project_by_lmo(self, v)

    @cached_property
    def _relaxation(self) -> DeclaredOracle:
        return DeclaredOracle(self._declaration, None, True)

    @cached_property
    def bounded(self) -> bool:
        """With rational data, the hull recedes just where the relaxation does."""
        return bool(self._relaxation.empty_within()) or self._relaxation.bounded

    @property
    def polyhedral(self) -> bool:  # type: ignore[override]
        return self._relaxation.polyhedral

    @property
    def diameter(self) -> float:  # type: ignore[override]
        """A proof uses it only to absorb what is left of the normals' sum. An LMO answers for any
        normal, so that is rounding alone, and the true figure is not worth 2n solves."""
        return 1.0 if self.bounded else math.inf

    def unbounded_error(self) -> Any:
        error = super().unbounded_error()
        return type(error)(f"The model of set {self.name!r} is unbounded. Bound its variables.")


@stored("IntegerHull")
class IntegerHull(SetWithOperators):
    _by_functions = True
    _rests_on = "solver"

    def __init__(self, model: ConvexSet, solver: str | None) -> None:
        self._model, self._named_solver, self._kind = model, solver, model._kind
        self._made: tuple[Oracle, IntegerOracle] | None = None
        """The model's oracle at the last use, which is new when a Parameter changes, and ours."""

    def _state(self) -> dict[str, Any]:
        return {"model": self._model, "solver": self._named_solver}

    @within_limits()
    def _oracle(self) -> Oracle:
        current = self._model._oracle()
        if self._made is None or self._made[0] is not current:
            self._made = current, IntegerOracle(current.declaration, self._named_solver)
        return self._made[1]

    def _afresh(self, recognise: bool) -> "IntegerHull":
        return IntegerHull(self._model._afresh(True), self._named_solver)

    @property
    def shape(self) -> Shape:
        return self._model.shape

    @property
    def name(self) -> str:
        return self._model.name

    def constraints(self, expression: Any) -> NoReturn:
        raise ModelError(
            f"Set {self.name!r} is an integer hull, whose facets are not known, so it has no "
            "constraints. Use its `lmo`, or give it to fk.solve or fk.project."
        )

    def __and__(self, other: BaseSet) -> NoReturn:
        raise no_intersection(self)

    def __repr__(self) -> str:
        return f"<integer hull {self.name!r}: shape {self.shape}>"


@within_limits()
def integer_hull(
    x: cp.Expression | Sequence[cp.Expression],
    constraints: Constraints = (),
    *,
    name: str | None = None,
    solver: str | None = None,
) -> IntegerHull:
    """The convex hull of the values of `x` over a bounded mixed-integer model.

    Its LMO is one solve, by HiGHS if the constraints are linear, and its supports come from that
    solve's dual bound. The arguments are those of `ConvexSet`.

    Examples
    --------
    >>> import cvxpy as cp, feasikit as fk
    >>> take = cp.Variable(2, boolean=True)
    >>> [0.75, 0.75] in fk.integer_hull(take, 2 * cp.sum(take) <= 3)
    False
    """
    owner = "an integer hull" if name is None else f"set {name!r}"
    declaration = declared(
        x, constraints, None if name is None else str(name), owner, integers=True
    )
    return IntegerHull(ConvexSet._checked(declaration), installed(solver, owner))
