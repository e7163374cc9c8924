"""An oracle given by formulas."""

import math
from typing import Any, Self

import numpy as np

from feasikit.arrays import Array, Vector, lengths, max_norm, norm, rounding, unit
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.min_norm_point import nearest_combination
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import CANCELLED, ON_THE_BOUNDARY

FEW_VERTICES_SUFFICE = 100


class ClosedForm(Oracle):
    """A non-empty set. Its diameter is finite exactly if it is bounded, and else it is a cone or
    a polyhedron. Whatever its `costs` put at a solve is left to the conic oracle."""

    broadcasts = False
    """Whether `extreme` and `project` also take a row for each of many arguments."""
    error = 0.0
    """How far the boundary may be from the declared one, where a factorisation moves it."""

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        """The set that the conditions describe, if this form accounts for every one of them."""
        return None

    def extreme(self, c: Vector) -> Vector:
        """A minimiser of ⟨c, ·⟩, for a `c` of length at most one, or zero, that has one."""
        if c.any():
            raise NotImplementedError
        return self.project(c)  # Even a form with no LMO is asked for this.

    def nearest_normal(self, d: Vector) -> Vector:
        """The nearest direction to `d` in which the set is bounded."""
        return d

    def terms(self, normal: Vector) -> Vector:
        """What rounding in each entry of an answer of `nearest_normal` is relative to."""
        return np.abs(normal) if self.polyhedral else np.full(len(normal), norm(normal))

    def bound(self, d: Vector, near: Vector) -> float:
        """An upper bound on ⟨d, ·⟩, rounding included, expected to be attained close to `near`."""
        extreme = self.extreme(-d)
        return float(d @ extreme) + rounding(np.abs(d) @ (np.abs(extreme) + np.abs(near)), len(d))

    def preimage(self, z: Vector) -> Vector | None:
        """The value of the declared variable that gives this point of the set, if it is cheap."""
        return z

    def as_ellipsoid(self) -> Affine | None:
        """The map that makes the set from a Euclidean unit ball, if there is one."""
        return None

    def combination_near(self, z: Vector) -> tuple[Vector, float] | None:
        """As `locate`, for a set that holds `z` and has no formula for its projection."""
        if not (self.bounded and self.costs.lmo < Cost.SOLVE and self.size <= FEW_VERTICES_SUFFICE):
            return None
        # A combination of extreme points is in the set, whatever a solver would make of its rows.
        nearest = nearest_combination(self.lmo, np.asarray, z, 5 * FEW_VERTICES_SUFFICE)[0].point
        distance = norm(z - nearest)
        error = self.error + rounding(norm(z), 1)
        return (nearest, distance + error) if distance < ON_THE_BOUNDARY + error else None

    @property
    def bounded(self) -> bool:
        return self.diameter < math.inf

    def lmo(self, c: Vector) -> Vector:
        c = unit(c)
        if self.bounded:
            return self.extreme(c)
        normal = self.nearest_normal(-c)
        # Wider than a certificate's own tolerance, so that its normals always have a support.
        if norm(normal + c) > 4 * CANCELLED:
            raise self.unbounded_error()
        return self.extreme(-normal)

    def extreme_many(self, costs: Array) -> Array:
        if self.broadcasts:
            return np.broadcast_to(self.extreme(costs), costs.shape)
        return np.array([self.extreme(c) for c in costs]).reshape(costs.shape)

    def lmo_many(self, costs: Array) -> Array:
        return self.extreme_many(unit(costs)) if self.bounded else super().lmo_many(costs)

    def project_many(self, points: Array) -> Array:
        return self.project(points) if self.broadcasts else super().project_many(points)

    def support_many(self, directions: Array) -> Vector:
        if not self.bounded:
            return super().support_many(directions)
        return np.einsum("ij,ij->i", directions, self.lmo_many(-directions))

    def distance_bounds(self, points: Array) -> tuple[Any, Any]:
        if self.costs.projection >= Cost.SOLVE:
            return super().distance_bounds(points)
        if points.ndim == 1:
            distance: Any = norm(points - self.project(points))
        else:
            distance = lengths(points - self.project_many(points))[:, 0]
        return distance - self.error, distance + self.error

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        nearest, distance = super().locate(z)
        return nearest, distance + self.error

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        normal = self.nearest_normal(d)
        offset = self.bound(normal, near) + self.error * norm(normal)
        if self.bounded:
            return Halfspace(normal, offset)
        apex = near if self.polyhedral else self.extreme(np.zeros(self.size))
        size = min(max_norm(near - apex), max_norm(apex))
        return Halfspace(normal, offset, self.terms(normal), size=size)
