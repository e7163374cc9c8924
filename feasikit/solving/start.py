"""Where a run starts."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feasikit.arrays import Shape, Vector, mean
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.solving.landmarks import landmark, slant

_QUICK_SOLVE = 0.05
"""A middle takes several solves. It is not sought if one is expected to take more seconds."""


class Anchors(NamedTuple):
    """What the default start is made from. It moves with the sets."""

    middles: Mapping[int, Vector]
    """By the position of their set."""
    first: Vector | None
    """The first of them, or else a `landmark` if that was sought. Their mean would often be the
    answer, as it is for two sets of one shape."""


class LazyStart(Sequence[Vector]):
    """A point in each set, found only when a method asks for it.

    A set starts at the first of these that there is: the point `given` for it, its nearest to
    `near`, its middle, and its nearest to the first anchor. A free point starts at `near` or at
    that anchor, unless some points are given.
    """

    def __init__(self, sets: Sequence[Oracle], shape: Shape, seeks_landmark: bool) -> None:
        self._sets, self._shape, self._seeks_landmark = sets, shape, seeks_landmark
        self.given: dict[int, Vector] = {}
        """The user's own points, by the position of their set."""
        self.near: Vector | None = None
        """A point, perhaps in no set, from which each set is to start at its nearest.

        It is the user's, or the last candidate of a method that has given no points.
        """
        self.shared: Anchors | None = None
        """Those that `compare` has found ahead, on another copy of the sets."""
        self._found: dict[int, Vector] = {}

    @property
    def known(self) -> list[Vector | None]:
        """The points that were given or have been asked for."""
        return [self.given.get(i, self._found.get(i)) for i in range(len(self))]

    def free_point(self, at_no_cost: bool) -> Vector:
        """`at_no_cost` seeks no anchor, and so takes the origin if there is nothing else."""
        if self.near is not None:
            return self.near
        if at_no_cost and self.shared is None:
            return mean(list(self.given.values()) or [np.zeros(self._sets[0].size)])
        if not self.given and (first := self._anchors.first) is not None:
            return first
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
        if len(self) == 1:
            return a_set.any_point()
        middles, first = self._anchors
        if index in middles:
            return middles[index]
        if first is None or a_set.costs.projection is Cost.MISSING:
            return a_set.any_point()
        return a_set.project(first)

    @cached_property
    def _anchors(self) -> Anchors:
        return self.shared or anchors_of(self._sets, self._shape, self.given, self._seeks_landmark)


def anchors_of(
    sets: Sequence[Oracle], shape: Shape, given: Mapping[int, Vector], seeks_landmark: bool
) -> Anchors:
    middles = {i: given[i] if i in given else _middle(sets[i]) for i in _those_with_middles(sets)}
    if middles:
        return Anchors(middles, middles[min(middles)])
    return Anchors({}, landmark(sets, shape) if seeks_landmark else None)


def _those_with_middles(sets: Sequence[Oracle]) -> list[int]:
    """The bounded sets. Those that need a solver count only if no other is bounded."""
    if len(sets) == 1:  # Its middle would be the answer.
        return []
    by_formula = [i for i, a_set in enumerate(sets) if has_a_middle_by_formula(a_set)]
    return by_formula or [i for i, a_set in enumerate(sets) if _has_a_middle(a_set)]


def has_a_middle_by_formula(a_set: Oracle) -> bool:
    return a_set.costs.lmo < Cost.SOLVE and a_set.bounded


def _has_a_middle(a_set: Oracle) -> bool:
    """If it is bounded. One that projects by formula is not put to a solver to find out."""
    if a_set.costs.projection < Cost.SOLVE:
        return a_set.diameter < math.inf
    if a_set.costs.lmo is not Cost.SOLVE:
        return False
    program = a_set.program
    return (program is None or program.expected_seconds() <= _QUICK_SOLVE) and a_set.bounded


def _middle(a_set: Oracle) -> Vector:
    """Halfway between two opposite extremes, which for a symmetric set is its centre.

    A set that has only an LMO gives one extreme, and a closed form that has none gives its centre.
    """
    costs = a_set.costs
    if costs.projection is Cost.MISSING or costs.projection < Cost.SOLVE <= costs.lmo:
        return a_set.any_point()
    cost = slant(a_set.size)
    return (a_set.lmo(cost) + a_set.lmo(-cost)) / 2
