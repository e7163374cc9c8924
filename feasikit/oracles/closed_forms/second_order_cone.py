"""‖x[tail] − apex[tail]‖ ≤ slope·(x[axis] − apex[axis]), where the tail is every other entry."""

from typing import Self

import numpy as np

from feasikit.arrays import Vector, lengths
from feasikit.oracles.affine_map import scalar_if_uniform
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions, Norm


class SecondOrderCone(ClosedForm):
    structure = "second-order cone"
    broadcasts = True

    def __init__(self, apex: Vector, axis: int, slope: float) -> None:
        self._apex, self._axis, self._slope = apex, axis, slope
        self.size = len(apex)

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        bound = conditions.only_norm(Norm.L2)
        if (
            bound is None
            or bound.slope is None
            or bound.metric is not None
            or np.count_nonzero(bound.slope) != 1
        ):
            return None
        axis = int(np.abs(bound.slope).argmax())
        rows, columns, weights = bound.inner.single_entries()
        tail = np.delete(np.arange(conditions.size), axis)
        if len(bound.inner.offset) != len(tail) or not np.array_equal(np.sort(columns), tail):
            return None
        weight = scalar_if_uniform(np.abs(weights))
        if not isinstance(weight, float):
            return None
        apex = np.full(conditions.size, -bound.radius / bound.slope[axis])
        apex[columns] = -bound.inner.offset[rows] / weights
        return cls(apex, axis, float(bound.slope[axis] / weight))

    def extreme(self, c: Vector) -> Vector:
        return self._apex

    def project(self, v: Vector) -> Vector:
        return self._apex + self._onto_cone(v - self._apex, self._slope)

    def nearest_normal(self, d: Vector) -> Vector:
        return self._onto_cone(d, -1 / self._slope)

    def _onto_cone(self, v: Vector, slope: float) -> Vector:
        """Project onto the cone of this slope with its apex at the origin."""
        tail = v.copy()
        tail[..., self._axis] = 0
        width = lengths(tail)
        height = v[..., self._axis, None] * np.sign(slope)
        opening = abs(slope)
        new_height = np.maximum(height + opening * width, 0) / (1 + opening**2)
        tail *= opening * new_height / np.where(width > 0, width, 1)
        tail[..., self._axis] = new_height[..., 0] * np.sign(slope)
        return np.where(width <= opening * height, v, tail)
