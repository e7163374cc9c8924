"""lower ≤ ⟨a, x⟩ ≤ upper: half-spaces, slabs and hyperplanes."""

import math
from typing import Self

import numpy as np

from feasikit.arrays import Indices, Vector, dense, largest_by, norm, sum_by
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.tolerances import EPS, NEGLIGIBLE

_MOST_ROWS = 4


def slab_name(lower: float, upper: float) -> str:
    if lower == upper:
        return "hyperplane"
    return "slab" if math.isfinite(upper - lower) else "half-space"


class Slab(ClosedForm):
    polyhedral = broadcasts = True

    def __init__(self, unit_normal: Vector, lower: float, upper: float) -> None:
        self._normal, self._lower, self._upper = unit_normal, lower, upper
        self.size = len(unit_normal)
        self.structure = slab_name(lower, upper)

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        rows = conditions.rows
        if (
            conditions.curved
            or conditions.has_bounds
            or rows is None
            or len(rows.lower) > _MOST_ROWS
        ):
            return None
        matrix = dense(rows.matrix)
        if not matrix.any(axis=1).all():
            return None
        length = norm(matrix[0])
        normal = matrix[0] / length
        lower, upper = float(rows.lower[0] / length), float(rows.upper[0] / length)
        for row, *ends in zip(matrix[1:], rows.lower[1:], rows.upper[1:], strict=True):
            length = math.copysign(norm(row), row @ normal)
            if (np.abs(row / length - normal) > 4 * EPS * np.abs(normal)).any():
                return None
            low, high = sorted(float(end / length) for end in ends)
            lower, upper = max(lower, low), min(upper, high)
        if lower <= upper and lower < math.inf and upper > -math.inf:
            return cls(normal, lower, upper)
        return None

    def extreme(self, c: Vector) -> Vector:
        slope = (c @ self._normal)[..., None]
        nearest_to_origin = min(max(0, self._lower), self._upper)
        height = np.where(slope > 0, self._lower, np.where(slope, self._upper, nearest_to_origin))
        return self._normal * height

    def project(self, v: Vector) -> Vector:
        if v.ndim == 1:
            height = float(v.dot(self._normal))
            move = min(max(height, self._lower), self._upper) - height
            return v + move * self._normal if move else v
        heights = v @ self._normal
        moves = np.minimum(np.maximum(heights, self._lower), self._upper) - heights
        return v + moves[..., None] * self._normal

    def terms(self, normal: Vector) -> Vector:
        sizes = np.abs(normal)
        return np.where(sizes <= NEGLIGIBLE * sizes.max(), sizes / NEGLIGIBLE, sizes)

    def nearest_normal(self, d: Vector) -> Vector:
        slope = d @ self._normal
        limit = self._upper if slope > 0 else self._lower
        return self._normal * (slope if math.isfinite(limit) else 0.0)


class Slabs(ClosedForm):
    """Several, no two on the same coordinate, as when each column of a matrix has a capped sum."""

    polyhedral, structure = True, "disjoint rows"

    def __init__(self, normals: Vector, owners: Indices, lower: Vector, upper: Vector) -> None:
        """Each coordinate has its entry in the unit normal of the slab that owns it."""
        self._normals, self._owners, self._lower, self._upper = normals, owners, lower, upper
        self.size = len(normals)

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        rows, size = conditions.rows, conditions.size
        if conditions.curved or conditions.has_bounds or rows is None or len(rows.lower) > size:
            return None
        if (disjoint := rows.by_coordinate()) is None:
            return None
        owners, a = disjoint
        lengths = np.sqrt(sum_by(owners, a**2, len(rows.lower)))
        can_hold = (rows.lower <= rows.upper) & (rows.lower < np.inf) & (rows.upper > -np.inf)
        if not (lengths.all() and can_hold.all()):
            return None
        return cls(a / lengths[owners], owners, rows.lower / lengths, rows.upper / lengths)

    def _heights(self, v: Vector) -> Vector:
        return sum_by(self._owners, v * self._normals, len(self._lower))

    def _along_normals(self, heights: Vector) -> Vector:
        return heights[self._owners] * self._normals

    def extreme(self, c: Vector) -> Vector:
        slopes, nearest_to_origin = self._heights(c), np.clip(0, self._lower, self._upper)
        heights = np.where(
            slopes > 0, self._lower, np.where(slopes, self._upper, nearest_to_origin)
        )
        return self._along_normals(heights)

    def project(self, v: Vector) -> Vector:
        heights = self._heights(v)
        return v + self._along_normals(np.clip(heights, self._lower, self._upper) - heights)

    def terms(self, normal: Vector) -> Vector:
        sizes = np.abs(normal)
        largest = largest_by(self._owners, sizes, len(self._lower))[self._owners]
        return np.where(sizes <= NEGLIGIBLE * largest, sizes / NEGLIGIBLE, sizes)

    def nearest_normal(self, d: Vector) -> Vector:
        slopes = self._heights(d)
        limits = np.where(slopes > 0, self._upper, self._lower)
        return self._along_normals(np.where(np.isfinite(limits), slopes, 0.0))
