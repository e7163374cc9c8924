"""‖x − centre‖ ≤ radius in the Euclidean norm, which on matrices is the Frobenius norm."""

from typing import Self

import numpy as np

from feasikit.arrays import Vector, lengths, norm, rounding, unit
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions, Norm


class NormBall(ClosedForm):
    """A ball of some norm, from that norm's ball round the origin."""

    norm: Norm
    broadcasts = True

    def __init__(self, centre: Vector, radius: float, shape: tuple[int, ...]) -> None:
        self._centre, self._radius, self._shape = centre, radius, shape
        self.size = len(centre)
        self.diameter = 2 * radius
        if self.norm is Norm.SPECTRAL:  # Every singular value may equal the radius.
            self.diameter *= min(shape, default=1) ** 0.5

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        ball = conditions.only_ball(cls.norm)
        return None if ball is None else cls(*ball, conditions.shape)

    def unit_extreme(self, d: Vector) -> Vector:
        """A maximiser of ⟨d, ·⟩ over the unit ball."""
        raise NotImplementedError

    def shrunk(self, v: Vector) -> Vector:
        """The projection onto the ball round the origin: `v` itself if it is inside."""
        raise NotImplementedError

    def dual_norm(self, d: Vector) -> float:
        return float(d @ self.unit_extreme(d))

    def extreme(self, c: Vector) -> Vector:
        return self._centre - self._radius * self.unit_extreme(c)

    def project(self, v: Vector) -> Vector:
        if self._radius == 0:
            return np.broadcast_to(self._centre, v.shape)
        offset = v - self._centre
        shrunk = self.shrunk(offset)
        return v if shrunk is offset else self._centre + shrunk

    def bound(self, d: Vector, near: Vector) -> float:
        reach = self._radius * self.dual_norm(d)
        magnitude = np.abs(d) @ np.abs(self._centre) + 8 * reach
        return float(d @ self._centre) + reach + rounding(magnitude, len(d))


class Ball(NormBall):
    norm = Norm.L2

    def __init__(self, centre: Vector, radius: float, shape: tuple[int, ...]) -> None:
        super().__init__(centre, radius, shape)
        self.structure = "Frobenius ball" if len(shape) == 2 else "ball"

    def any_point(self) -> Vector:
        return self._centre

    def as_ellipsoid(self) -> Affine:
        return Affine(float(self._radius), self._centre)

    def unit_extreme(self, d: Vector) -> Vector:
        return unit(d)

    def shrunk(self, v: Vector) -> Vector:
        if v.ndim > 1:
            return v * (self._radius / np.maximum(lengths(v), self._radius))
        return v if norm(v) <= self._radius else self._radius * unit(v)
