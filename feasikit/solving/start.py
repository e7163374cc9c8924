"""Where a run starts: the same for every method, and wherever the sets are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from feasikit.arrays import Vector, mean
from feasikit.oracles.protocol import Cost, Oracle


class LazyStart(Sequence[Vector]):
    """A point in each set, found only when a method asks for it.

    By default a bounded set starts at a point of its own, such as its centre. An unbounded one has
    no such point, and starts at its nearest to the mean of the bounded sets' points.
    """

    def __init__(self, sets: Sequence[Oracle]) -> None:
        self._sets, self.known = sets, list[Vector | None]([None] * len(sets))
        self.near: Vector | None = None
        """A point, perhaps in no set, from which each set is to start at its nearest."""

    def one_point(self, at_no_cost: bool) -> Vector:
        """For a method on a free point: the one that was given, or the mean of the sets' own."""
        if self.near is not None:
            return self.near
        points = [p for p in self.known if p is not None] if at_no_cost else list(self)
        return mean(points) if points else np.zeros(self._sets[0].size)

    def __len__(self) -> int:
        return len(self.known)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if self.known[index] is None:
            self.known[index] = self._point_in(self._sets[index])
        return self.known[index]

    def _point_in(self, a_set: Oracle) -> Vector:
        if self.near is not None:
            return a_set.project(self.near)
        if len(self) == 1 or a_set.costs.starts_by_lmo or a_set.costs.projection is Cost.MISSING:
            return a_set.any_point()
        if a_set.diameter < math.inf and a_set.costs.lmo < Cost.SOLVE:
            return a_set.lmo(np.zeros(a_set.size))
        if a_set.bounded:
            return a_set.any_point()
        anchors = [self[i] for i, other in enumerate(self._sets) if other.bounded]
        return a_set.project(mean(anchors)) if anchors else a_set.any_point()
