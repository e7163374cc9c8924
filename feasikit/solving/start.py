"""Where a run starts."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feasikit.arrays import Shape, Vector, mean
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.solving.landmarks import landmark, slant

_MOST_TO_SOLVE_FOR = 1000
"""The size of point beyond which a middle is not worth the solves that it takes."""


class SharedStart(NamedTuple):
    """Found ahead on another copy of the sets, so that it costs no method anything."""

    free: Vector
    in_sets: dict[int, Vector]
    """By position. Any other set starts at its nearest to the free point."""


class LazyStart(Sequence[Vector]):
    """A point in each set, found only when a method asks for it.

    By default a set starts in its middle if it is bounded. Any other has no point that moves with
    it, and starts at its nearest to the mean of those middles, as a free point does. If there are
    no middles, a `landmark` takes their place. That costs more, and serves only to compare methods,
    so it is not sought unless the start `must_move`.
    """

    def __init__(self, sets: Sequence[Oracle], shape: Shape, must_move: bool) -> None:
        self._sets, self._shape, self._must_move = sets, shape, must_move
        self.given: dict[int, Vector] = {}
        """The user's own points, by the position of their set."""
        self.near: Vector | None = None
        """A point, perhaps in no set, from which each set is to start at its nearest.

        It is the user's, or the last candidate of a method that has given no points.
        """
        self._found: dict[int, Vector] = {}
        self._is_shared = False

    def shared(self) -> SharedStart:
        return SharedStart(self.one_point(at_no_cost=False), self._found)

    def adopt(self, shared: SharedStart) -> None:
        self._centre, self._found = shared.free, dict(shared.in_sets)
        self._with_middles, self._is_shared = set(), True

    @property
    def known(self) -> list[Vector | None]:
        """The points that were given or have been asked for."""
        return [self.given.get(i, self._found.get(i)) for i in range(len(self))]

    def one_point(self, at_no_cost: bool) -> Vector:
        """For a method on a free point. At no cost, the default is the origin."""
        if self.near is not None:
            return self.near
        if at_no_cost and not self._is_shared:
            return mean(list(self.given.values()) or [np.zeros(self._sets[0].size)])
        if not self.given and self._centre is not None:
            return self._centre
        return mean(list(self))

    def __len__(self) -> int:
        return len(self._sets)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        if chosen not in self.given and chosen not in self._found:
            self._found[chosen] = self._point_in(chosen)
        return self.given.get(chosen, self._found.get(chosen))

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
        """The sets that have a middle by formula, or failing those, in any other way."""
        if len(self) == 1:
            return set()  # Its middle would be the answer.
        by_formula = {i for i, a_set in enumerate(self._sets) if has_a_middle_by_formula(a_set)}
        return by_formula or {i for i, a_set in enumerate(self._sets) if _has_a_middle(a_set)}

    @cached_property
    def _centre(self) -> Vector | None:
        if self._with_middles:
            return mean([self[i] for i in sorted(self._with_middles)])
        return landmark(self._sets, self._shape) if self._must_move else None


def has_a_middle_by_formula(a_set: Oracle) -> bool:
    return a_set.costs.lmo < Cost.SOLVE and a_set.bounded


def _has_a_middle(a_set: Oracle) -> bool:
    """If it is bounded. One that projects by formula is not put to a solver to find out."""
    if a_set.costs.projection < Cost.SOLVE:
        return a_set.diameter < math.inf
    return a_set.costs.lmo is Cost.SOLVE and a_set.size <= _MOST_TO_SOLVE_FOR and a_set.bounded


def _middle(a_set: Oracle) -> Vector:
    """Halfway between two opposite extremes, which for a symmetric set is its centre."""
    if a_set.costs.projection < Cost.SOLVE <= a_set.costs.lmo:
        return a_set.any_point()  # A closed form with no LMO offers its centre.
    cost = slant(a_set.size)
    return (a_set.lmo(cost) + a_set.lmo(-cost)) / 2
