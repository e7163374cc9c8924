"""Where a run starts: the same for every method, and wherever the sets are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasikit.arrays import Vector, mean
from feasikit.oracles.protocol import Cost, Oracle


class LazyStart(Sequence[Vector]):
    """A point in each set, found only when a method asks for it.

    By default a set starts in its middle if its LMO can find one. Any other has no point that
    moves with it, and starts at its nearest to the mean of those middles.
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
        if len(self) == 1 or a_set.costs.projection is Cost.MISSING:
            return a_set.any_point()
        if _has_a_middle(a_set):
            return _middle(a_set)
        middles = [self[i] for i, other in enumerate(self._sets) if _has_a_middle(other)]
        return a_set.project(mean(middles)) if middles else a_set.any_point()


def _has_a_middle(a_set: Oracle) -> bool:
    """Not if that would take a solve where a projection takes none."""
    lmo, projection = a_set.costs.lmo, a_set.costs.projection
    both_solve = lmo is Cost.SOLVE and projection >= Cost.SOLVE
    return (lmo < Cost.SOLVE or both_solve) and a_set.bounded


def _middle(a_set: Oracle) -> Vector:
    """Halfway between two opposite extremes, which for a symmetric set is its centre."""
    # No two entries tie, and as a matrix it has low rank, which keeps a spectral LMO quick.
    cost = np.linspace(1, 2, a_set.size)
    return (a_set.lmo(cost) + a_set.lmo(-cost)) / 2
