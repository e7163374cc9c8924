"""The limited-memory BFGS estimate of an inverse Hessian."""

from collections import deque

from feasikit.arrays import Vector
from feasikit.tolerances import EPS


class InverseHessian:
    """Until it has seen a step, it is `first` times the identity."""

    def __init__(self, memory: int, first: float) -> None:
        self._pairs = deque[tuple[Vector, Vector, float]](maxlen=memory)
        self._first = self._scale = first

    def forget(self) -> None:
        self._pairs.clear()
        self._scale = self._first

    def learn(self, step: Vector, change_of_gradient: Vector) -> None:
        curvature = float(step @ change_of_gradient)
        if self._pairs.maxlen and curvature > EPS * (step @ step):
            self._pairs.append((step, change_of_gradient, curvature))
            self._scale = curvature / float(change_of_gradient @ change_of_gradient)

    def times(self, v: Vector) -> Vector:
        """By the two-loop recursion."""
        v, shares = v.copy(), []
        for s, y, curvature in reversed(self._pairs):
            shares.append(s.dot(v) / curvature)
            v -= shares[-1] * y
        v *= self._scale
        for (s, y, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            v += (share - y.dot(v) / curvature) * s
        return v
