"""What the methods and the verdict may ask of a set."""

import contextlib
import math
from abc import ABC, abstractmethod
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feasikit.arrays import Array, Vector, jittered, norm, rounding, seeded
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.program import Program
from feasikit.errors import EmptySetError, InaccurateError, ModelError, UnboundedSetError
from feasikit.tolerances import USABLE


class Cost(IntEnum):
    FORMULA = 0
    DECOMPOSITION = 1
    """A formula with something like an eigendecomposition in it."""
    SOLVE = 2
    MISSING = 3


class Costs(NamedTuple):
    """What each call costs. This is all that `auto` knows of a set."""

    lmo: Cost = Cost.FORMULA
    projection: Cost = Cost.FORMULA
    support: Cost = Cost.FORMULA
    violation: Cost = Cost.FORMULA
    conic_order: float = 0
    """The order of the matrix inequality in its conic form. Infinite if there is no such form."""

    @property
    def starts_by_lmo(self) -> bool:
        return self.lmo < min(self.projection, Cost.SOLVE)


class Oracle(ABC):
    """A set at fixed parameter values. Vectors are flat, and are never changed in place."""

    size: int
    shape: Any
    """Of the user's points. Only an oracle that stands for a user's set has one."""
    name = "an operand"
    structure = "generic"
    costs = Costs()
    polyhedral = False
    """Whether it is known to be a polyhedron."""
    diameter = math.inf
    """A bound from a formula. It covers auxiliary variables too."""

    @abstractmethod
    def lmo(self, c: Vector) -> Vector:
        """A minimiser of ⟨c, ·⟩."""

    @abstractmethod
    def project(self, v: Vector) -> Vector: ...

    @abstractmethod
    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        """A proved half-space round the set, touching it close to the point `near`.

        Its normal is close to `d` if the set is bounded that way, and else a nearby one in which
        it is. With a `hint`, a solve already done, it is the half-space that this gives.
        """

    # The rest follows from those three, unless an oracle knows better.

    def support(self, d: Vector) -> float:
        return float(d @ self.lmo(-d))

    def best_known(self, c: Vector) -> Vector | None:
        """Where the LMO is dear, the lowest of its earlier answers."""
        return None

    def outer_lmo(self, c: Vector) -> Vector:
        """A point at least as low as any of the set's. It is outside if the LMO may fall short."""
        return self.lmo(c)

    def reach(self, d: Vector) -> float:
        """`support`, infinite where that raises."""
        try:
            return self.support(d)
        except UnboundedSetError:
            return math.inf
        except EmptySetError:
            return -math.inf

    def lmo_many(self, costs: Array) -> Array:
        return np.array([self.lmo(c) for c in costs]).reshape(costs.shape)

    def project_many(self, points: Array) -> Array:
        return np.array([self.project(v) for v in points]).reshape(points.shape)

    def support_many(self, directions: Array) -> Vector:
        return np.array([self.reach(d) for d in directions])

    def distance_bounds(self, points: Array) -> tuple[Any, Any]:
        """For a point or each of a batch, what is known of its distance at next to no cost."""
        return -math.inf, math.inf

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        """The nearest point to `z`, and an upper bound on the distance from `z` to the set."""
        nearest = self.project(z)
        return nearest, norm(z - nearest) + rounding(norm(z), 1)

    def point_near(self, z: Vector, hint: Multipliers | None = None) -> Vector:
        """A point that is surely in the set: the nearest to `z`, if that can be found."""
        with contextlib.suppress(InaccurateError):
            nearest, distance = self.locate(z, hint)
            # What is left of the distance is what the projection's own residual may hide.
            if distance - norm(z - nearest) <= USABLE + rounding(norm(z), len(z)):
                return nearest
        return self.any_point()

    def violation(self, z: Vector) -> float:
        return norm(z - self.project(z))

    def subgradient_move(self, z: Vector) -> Vector:
        """From `z` to the half-space that linearises the most violated constraint there."""
        raise ModelError(
            f"Set {self.name!r} has no subgradients: that takes inequalities, equalities, "
            "second-order or semidefinite constraints on the point alone, with no other variables. "
            "Use a method that projects, such as 'crm' or 'cimmino'."
        )

    def is_met(self, z: Vector) -> bool:
        """Whether the constraints evaluate as met, which puts `z` in the set but for rounding."""
        return self.costs.violation is Cost.FORMULA and self.violation(z) == 0

    def plainly_holds(self, z: Vector) -> bool:
        """Whether they are met by more than rounding in `z`, or in the data, could account for."""
        return all(map(self.is_met, [z, *jittered(z)]))

    def check(self, z: Vector, hint: Multipliers | None = None) -> None:  # noqa: B027
        """Raise unless `z`, which the oracle takes to be in the set, meets it as it was written."""

    def has_values_at(self, z: Vector, hint: Multipliers | None) -> bool:
        """Whether all the variables are known at `z`, so that `check` takes no solve."""
        return self.costs.violation is Cost.FORMULA

    def any_point(self) -> Vector:
        return (self.lmo if self.costs.starts_by_lmo else self.project)(np.zeros(self.size))

    @property
    def program(self) -> Program | None:
        """The set as a conic programme, if it has that form."""
        return None

    def diameter_with(self, solved: Multipliers | None, solving: bool) -> float:
        """Of the set together with the point of a solve. If `solving`, it may take one to find."""
        return self.diameter

    def refute(self, ray: Multipliers) -> None:  # noqa: B027
        """Raise `EmptySetError` if this part of a Farkas ray proves the set empty by itself."""

    def empty_within(self) -> float:
        """If the set is proved empty, the radius of that proof. Otherwise zero."""
        try:
            self.any_point()
        except EmptySetError:
            return math.inf
        return 0.0

    @cached_property
    def bounded(self) -> bool:
        if self.diameter_with(None, solving=True) < math.inf:
            return True
        # A direction of recession is not orthogonal to a random vector, so one sign finds it.
        probe = seeded().normal(size=self.size)
        try:
            self.lmo(probe)
            self.lmo(-probe)
        except UnboundedSetError:
            return False
        return True

    def unbounded_error(self) -> UnboundedSetError:
        return UnboundedSetError(
            f"Set {self.name!r} is unbounded, and this linear function has no minimum over it. "
            "Bound the set, or use `support` or `project`, which take unbounded sets."
        )
