"""The questions that every kind of set answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, overload

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import Array, Mask, Shape, Vector, as_vector, require_count, shaped
from feasikit.errors import EmptySetError, ModelError
from feasikit.geometry.polyhedron import Polyhedron
from feasikit.oracles.protocol import Oracle
from feasikit.sets import explicit, questions

MODEL_NAME = "model"
"""Of the one set that a user's own problem is."""
_CHECKED_IN_A_BATCH = 4


class BaseSet(ABC):
    """Checks what comes in, shapes what goes out, and leaves the rest to an `Oracle`.

    `lmo`, `project`, `support` and `contains` also take a batch, along a leading axis.
    """

    _kind: type = float
    """Whether its points are real or complex."""
    _by_functions = False
    """Whether it has no constraints, being known by oracles or made from a set that is."""
    _rests_on = "arithmetic"
    """What a proof about it must trust, as `Certificate.rests_on` says it."""
    _solver: str | None = None
    """The CVXPY solver to try first, if the user named one."""
    _recognise = True
    """Whether closed forms may be used."""
    _recipe: Any = None
    """How an operation made it, if one did."""
    _is_repetitive = False
    """Whether its constraints, written out, would hold the same sets many times over."""
    _explicit: tuple[list[Oracle] | None, Polyhedron | None] = None, None
    """`_leaf_oracles` at the last use, and the polyhedron that the set was then."""

    @abstractmethod
    def _oracle(self) -> Oracle:
        """The oracle for the set as it is now."""

    def _leaf_oracles(self) -> list[Oracle]:
        """Of the sets that it is made from. One of them is new whenever a Parameter has changed."""
        return [self._oracle()]

    def _polyhedron(self) -> Polyhedron | None:
        """None if the set is not known to be one."""
        if not self._polyhedron_is_current():
            self._explicit = self._leaf_oracles(), self._new_polyhedron()
        return self._explicit[1]

    def _polyhedron_is_current(self) -> bool:
        return self._explicit[0] is not None and self._explicit[0] == self._leaf_oracles()

    def _new_polyhedron(self) -> Polyhedron | None:
        return explicit.polyhedron_of(self._oracle(), self)

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The shape of the set's points."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name given to the set, or else one made from its first constraint."""

    @property
    def structure(self) -> str:
        """The shape that was recognised, such as "ellipsoid", or else "generic"."""
        return self._oracle().structure

    @property
    def _has_integers(self) -> bool:
        """Whether it is part of a model with integer variables, which only `solve` heeds."""
        return False

    @property
    def _has_parameters(self) -> bool:
        return False

    def _relaxed(self) -> "BaseSet":
        return self

    def _meet_complex_points(self) -> None:  # noqa: B027
        """For a set that cannot know by itself whether its points are complex."""

    def lmo(self, c: ArrayLike) -> Array:
        """A point z of the set that minimises ⟨c, z⟩.

        Raises
        ------
        UnboundedSetError
            If there is no minimum.
        EmptySetError
            If the set has no point.
        """
        oracle = self._oracle()
        costs = self._vectors(c, "The cost")
        if not costs.size:
            return self._shaped(costs)
        return self._shaped(oracle.lmo(costs) if costs.ndim == 1 else oracle.lmo_many(costs))

    def project(self, v: ArrayLike) -> Array:
        """The point of the set nearest to `v`, in the Euclidean or Frobenius norm."""
        oracle = self._oracle()
        points = self._vectors(v, "The point")
        if not points.size:
            return self._shaped(points)
        nearest = oracle.project(points) if points.ndim == 1 else oracle.project_many(points)
        for point in np.atleast_2d(nearest)[:_CHECKED_IN_A_BATCH]:
            questions.require_inside(oracle, point)
        return self._shaped(nearest)

    @overload
    def support(self, d: Sequence[float]) -> float: ...
    @overload
    def support(self, d: ArrayLike) -> float | Array: ...
    def support(self, d: ArrayLike) -> float | Array:
        """sup ⟨d, z⟩ over the set: `inf` if it is unbounded that way, `-inf` if it is empty."""
        oracle = self._oracle()
        directions = self._vectors(d, "The direction")
        if not directions.size:
            return np.empty(0)
        return oracle.support_many(directions) if directions.ndim > 1 else oracle.reach(directions)

    def violation(self, z: ArrayLike) -> float:
        """The largest of |h(z)| over equalities and max(0, g(z)) over inequalities, as written.

        Domains and attributes count. Where the constraints involve more than the point, as with
        auxiliary variables, it is the distance from `z` to the set.
        """
        return self._oracle().violation(self._vector(z, "The point"))

    @overload
    def contains(self, z: Sequence[float], tol: float = ...) -> bool: ...
    @overload
    def contains(self, z: ArrayLike, tol: float = ...) -> bool | Mask: ...
    def contains(self, z: ArrayLike, tol: float = 1e-7) -> bool | Mask:
        """Whether `z` is within Euclidean distance `tol` of the set, however it is scaled."""
        if not tol >= 0:
            raise ModelError(f"tol is {tol!r}. Give a distance of zero or more.")
        points = self._vectors(z, "The point")
        if not points.size:
            return np.empty(0, bool)
        ask = questions.contains if points.ndim == 1 else questions.contains_many
        return ask(self._oracle(), points, tol)

    def is_empty(self) -> bool:
        """True with a proof, or False with a point. With neither it raises `SolverError`."""
        try:
            self._oracle().any_point()
        except EmptySetError:
            return True
        return False

    def issubset(self, other: "BaseSet", tol: float = 1e-7) -> bool:
        """Whether the set lies in `other`, or no more than about `tol` beyond it.

        Either must be a polyhedron, or both ellipsoids.
        """
        if not isinstance(other, BaseSet):
            raise ModelError(
                f"Set {self.name!r} can be compared only with another set. "
                "For a point, write `z in the_set`."
            )
        check_same_shape(self, other)
        return explicit.is_subset(self, other, tol)

    def bounding_box(self) -> tuple[Array, Array]:
        """`lower, upper`: ±inf where it is unbounded, and lower > upper if it is empty."""
        lower, upper = questions.bounding_box(self._oracle())
        return self._shaped(lower), self._shaped(upper)

    def chebyshev_ball(self) -> tuple[Array, float]:
        """`centre, radius` of the largest ball in a polyhedron. The radius may be 0 or `inf`."""
        centre, radius = explicit.chebyshev_ball(self)
        return self._shaped(centre), radius

    def vertices(self) -> Array:
        """Of a bounded polyhedron, along a leading axis. In the plane they go anticlockwise."""
        return self._shaped(explicit.vertices(self))

    def halfspaces(self) -> tuple[Array, Array]:
        """`M, b`: the polyhedron is M·z ≤ b, for z flattened, and no row is redundant.

        Rows have length one, and an equation is two of them. An empty set is 0·z ≤ −1.
        M is a SciPy sparse array if it is sparse and has over a million entries.
        """
        rows, limits, _ = explicit.facets(self)
        return rows.copy(), limits + 0.0  # Adding zero turns -0 into 0.

    def volume(self) -> float:
        """Of a bounded polyhedron or an ellipsoid. It is 0 if the set is flat or empty."""
        return explicit.volume(self)

    def sample(self, n: int, seed: Any = None) -> Array:
        """`n` points of a bounded set, close to uniform, along a leading axis."""
        oracle = self._oracle()
        count = require_count("sample", "n", n, 1)
        return self._shaped(questions.sample(oracle, count, seed))

    def constraints(self, expression: cp.Expression) -> list[cp.Constraint]:
        """CVXPY constraints that say that `expression` lies in the set, on fresh variables."""
        raise ModelError(
            f"Set {self.name!r} is known only by functions, so it has no constraints. "
            "Declare it with ConvexSet."
        )

    def __contains__(self, z: ArrayLike) -> bool:
        return bool(self.contains(self._shaped(self._vector(z, "The point"))))

    def __le__(self, other: "BaseSet") -> bool:
        return self.issubset(other)

    @property
    def _size(self) -> int:
        return math.prod(self.shape) * (2 if self._kind is complex else 1)

    def _afresh(self, recognise: bool) -> "BaseSet":
        """The same set with nothing recognised, compiled or warm yet."""
        return self

    def _vector(self, value: ArrayLike, role: str, batch: Shape = ()) -> Vector:
        try:  # An oracle may keep a point, but only reads a batch.
            return as_vector(value, batch or self.shape, "", self._kind, copy=not batch)
        except ModelError as error:
            raise ModelError(f"{role} given to set {self.name!r}{error}") from None

    def _vectors(self, value: Any, role: str) -> Array:
        """One flat point, or a row for each point of a batch."""
        shape = self.shape
        try:
            given = np.shape(value)
        except ValueError:
            given = ()
        if len(given) == len(shape) + 1 and given[1:] == shape and math.prod(given) != 1:
            return self._vector(value, role, given).reshape(given[0], self._size)
        return self._vector(value, role)

    def _shaped(self, points: Array) -> Array:
        shape = (*points.shape[:-1], *self.shape)
        return shaped(points.ravel(), shape) if points.size else np.empty(shape, self._kind)


def check_same_shape(first: BaseSet, *others: BaseSet) -> None:
    if any(a_set._kind is complex for a_set in (first, *others)):
        for a_set in first, *others:
            a_set._meet_complex_points()
    for other in others:
        if other._kind is not first._kind:
            raise ModelError(
                f"Of the sets {first.name!r} and {other.name!r}, one has real points and one "
                "complex. Declare both on a complex variable, with cp.imag(z) == 0 if need be."
            )
        if other.shape != first.shape:
            raise ModelError(
                f"Set {first.name!r} has shape {first.shape} but set {other.name!r} has shape "
                f"{other.shape}. Declare them on points of one shape; cp.reshape may help."
            )


def least_sure(grounds: Iterable[str]) -> str:
    return max(grounds, key=["arithmetic", "solver", "oracle"].index, default="arithmetic")


def no_intersection(a_set: BaseSet) -> ModelError:
    return ModelError(
        f"Set {a_set.name!r} is known only by functions, which do not give the oracles of an "
        "intersection. Pass the sets to `solve` or `project` separately."
    )
