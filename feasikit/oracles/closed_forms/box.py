"""lower ≤ x ≤ upper, with any bound infinite: boxes, max-norm balls, orthants, fixed entries."""

from typing import Self

import numpy as np

from feasikit.arrays import Vector
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.closed_forms.slab import slab_name


class Box(ClosedForm):
    polyhedral = broadcasts = True

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self._lower, self._upper = lower, upper
        self.size = len(lower)
        self._has_lower, self._has_upper = np.isfinite(lower), np.isfinite(upper)
        self.diameter = float(np.max(upper / 2 - lower / 2)) * 2 * len(lower) ** 0.5
        limited = self._has_lower | self._has_upper
        if np.count_nonzero(limited) == 1 and self.size > 1:
            self.structure = slab_name(lower[limited][0], upper[limited][0])
        elif limited.any() and np.array_equal(lower == upper, limited):
            self.structure = "fixed entries"
        else:
            self.structure = "box"

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        if conditions.curved or conditions.row_blocks:
            return None
        return cls(conditions.lower, conditions.upper)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return self._lower, self._upper

    def extreme(self, c: Vector) -> Vector:
        corner = np.where(c > 0, self._lower, self._upper)
        if self.bounded:
            return corner
        return np.where(c == 0, self.project(np.zeros(self.size)), corner)

    def project(self, v: Vector) -> Vector:
        raised = np.maximum(v, self._lower)
        return np.minimum(raised, self._upper, out=raised)

    def nearest_normal(self, d: Vector) -> Vector:
        if self.bounded:
            return d
        is_bounded_that_way = np.where(d > 0, self._has_upper, self._has_lower)
        return d * is_bounded_that_way
