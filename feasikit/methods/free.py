"""What the methods that iterate on one free point have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from feasikit.arrays import Vector, mean
from feasikit.methods.method import Method, Step, Steps
from feasikit.oracles.protocol import Oracle

_PATIENCE = 200
_LEAST_PROGRESS = 1e-12
"""A smaller relative fall in the gap may be rounding, and must not keep a run going."""


class FreeMethod(Method):
    """Its point need lie in no set. On disjoint sets it may wander, so it stops once stalled."""

    starts_free: ClassVar[bool] = True

    @abstractmethod
    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]: ...

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        best = math.inf
        idle = 0
        for step in self.advance(sets, mean(list(start))):
            yield step
            gap = step.apart if step.miss is None else step.miss
            if gap < best * (1 - _LEAST_PROGRESS):
                best = gap
                idle = 0
            else:
                idle += 1
            if idle >= _PATIENCE:
                break
        return None


class Pair:
    """Any number of sets as two, A and B. More than two become their product and the diagonal."""

    def __init__(self, sets: Sequence[Oracle], x: Vector) -> None:
        self._sets = sets
        self._lifted = len(sets) > 2
        self.start = np.tile(x, len(sets)) if self._lifted else x
        self.points = [x] * len(sets)
        """The latest projection onto each set."""

    def onto_a(self, x: Vector) -> Vector:
        if not self._lifted:
            return self._onto(0, x)
        return np.concatenate([self._onto(*part) for part in enumerate(self._copies(x))])

    def onto_b(self, x: Vector) -> Vector:
        return np.tile(self.lowered(x), len(self._sets)) if self._lifted else self._onto(1, x)

    def lowered(self, x: Vector) -> Vector:
        return self._copies(x).mean(axis=0) if self._lifted else x

    def _copies(self, x: Vector) -> Vector:
        return x.reshape(len(self._sets), -1)

    def _onto(self, position: int, x: Vector) -> Vector:
        self.points[position] = self._sets[position].project(x)
        return self.points[position]
