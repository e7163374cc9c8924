"""Where a run starts: the same for every method, and wherever the sets are."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from feasikit.arrays import Vector, mean
from feasikit.oracles.protocol import Cost, Oracle


class LazyStart(Sequence[Vector]):
    """A point in each set, found only when a method asks for it.

    By default a set starts in its middle if its LMO can find one. Any other has no point that
    moves with it, and starts at its nearest to the mean of those middles, as a free point does.
    """

    def __init__(self, sets: Sequence[Oracle]) -> None:
        self._sets, self.known = sets, list[Vector | None]([None] * len(sets))
        self.near: Vector | None = None
        """A point, perhaps in no set, from which each set is to start at its nearest."""

    def one_point(self, at_no_cost: bool) -> Vector:
        """For a method on a free point."""
        if self.near is not None:
            return self.near
        if given := [point for point in self.known if point is not None]:
            return mean(given if at_no_cost else list(self))
        if at_no_cost:
            return np.zeros(self._sets[0].size)
        return mean(list(self)) if self._centre is None else self._centre

    def __len__(self) -> int:
        return len(self.known)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if self.known[index] is None:
            self.known[index] = self._point_in(index % len(self))
        return self.known[index]

    def _point_in(self, index: int) -> Vector:
        a_set = self._sets[index]
        if self.near is not None:
            return a_set.project(self.near)
        if len(self) == 1 or a_set.costs.projection is Cost.MISSING:
            return a_set.any_point()
        if index in self._with_middles:
            return _middle(a_set)
        return a_set.any_point() if self._centre is None else a_set.project(self._centre)

    @cached_property
    def _with_middles(self) -> set[int]:
        """None is solved for while any set has one by formula."""
        by_formula = {i for i, a_set in enumerate(self._sets) if has_a_middle_by_formula(a_set)}
        return by_formula or {i for i, a_set in enumerate(self._sets) if _is_worth_a_solve(a_set)}

    @cached_property
    def _centre(self) -> Vector | None:
        middles = [self[i] for i in sorted(self._with_middles)]
        return mean(middles) if middles else None


def has_a_middle_by_formula(a_set: Oracle) -> bool:
    return a_set.costs.lmo < Cost.SOLVE and a_set.bounded


def _is_worth_a_solve(a_set: Oracle) -> bool:
    """Not where a projection takes none, since the set may then never need a solver."""
    return a_set.costs.lmo is Cost.SOLVE and a_set.costs.projection >= Cost.SOLVE and a_set.bounded


def _middle(a_set: Oracle) -> Vector:
    """Halfway between two opposite extremes, which for a symmetric set is its centre."""
    # No two entries tie, and as a matrix it has low rank, which keeps a spectral LMO quick.
    cost = np.linspace(1, 2, a_set.size)
    return (a_set.lmo(cost) + a_set.lmo(-cost)) / 2
