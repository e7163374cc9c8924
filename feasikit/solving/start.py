"""Where a run starts. The default start moves with the sets."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import lsqr

from feasikit.arrays import Vector, mean, norm, unit
from feasikit.conic.form import Stack
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import EPS, USABLE

_AFAR, _WIDEST = 1e7, 1e5
"""The projection of a point this far away stands for an extreme, of a set no wider than this."""
_MOST_PRODUCTS = 2000


class LazyStart(Sequence[Vector]):
    """A point in each set, found only when a method asks for it.

    By default a set starts in its middle if it is bounded. Any other has no point that
    moves with it, and starts at its nearest to the mean of those middles, as a free point does.
    """

    def __init__(self, sets: Sequence[Oracle]) -> None:
        self._sets = sets
        self.given: dict[int, Vector] = {}
        """The user's own points, by the position of their set."""
        self.near: Vector | None = None
        """A point, perhaps in no set, from which each set is to start at its nearest."""
        self.must_move = False
        """Whether it is worth some work to move with sets that have no middle, as to compare."""
        self._found: dict[int, Vector] = {}

    @property
    def known(self) -> list[Vector | None]:
        """The points that were given or have been asked for."""
        return [self.given.get(i, self._found.get(i)) for i in range(len(self))]

    def one_point(self, at_no_cost: bool) -> Vector:
        """For a method on a free point. At no cost, the default is the origin."""
        if self.near is not None:
            return self.near
        if at_no_cost:
            return mean(list(self.given.values()) or [np.zeros(self._sets[0].size)])
        return mean(list(self)) if self.given or self._centre is None else self._centre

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
        by_formula = {i for i, a_set in enumerate(self._sets) if has_a_middle_by_formula(a_set)}
        return by_formula or {i for i, a_set in enumerate(self._sets) if _has_a_middle(a_set)}

    @cached_property
    def _centre(self) -> Vector | None:
        middles = [self[i] for i in sorted(self._with_middles)]
        if middles or not self.must_move:
            return mean(middles) if middles else None
        middles = [found for found in map(_middle_by_projecting, self._sets) if found is not None]
        return mean(middles) if middles else _just_outside(self._sets)


def has_a_middle_by_formula(a_set: Oracle) -> bool:
    return a_set.costs.lmo < Cost.SOLVE and a_set.bounded


def _has_a_middle(a_set: Oracle) -> bool:
    """If it is bounded. One that projects by formula is not put to a solver to find out."""
    if a_set.costs.projection < Cost.SOLVE:
        return a_set.diameter < math.inf
    return a_set.costs.lmo is Cost.SOLVE and a_set.bounded


def _middle(a_set: Oracle) -> Vector:
    """Halfway between two opposite extremes, which for a symmetric set is its centre."""
    if a_set.costs.projection < Cost.SOLVE <= a_set.costs.lmo:
        return a_set.any_point()  # A closed form with no LMO offers its centre.
    cost = _slant(a_set.size)
    return (a_set.lmo(cost) + a_set.lmo(-cost)) / 2


def _slant(size: int) -> Vector:
    """No two entries tie, and as a matrix it has low rank, which keeps a spectral LMO quick."""
    return np.linspace(1, 2, size)


def _middle_by_projecting(a_set: Oracle) -> Vector | None:
    """Of a set that is known only by its projection, if it shows itself to be bounded."""
    if a_set.costs.lmo is not Cost.MISSING:
        return None
    near, step = a_set.project(np.zeros(a_set.size)), _AFAR * unit(_slant(a_set.size))
    one, other = a_set.project(near + step), a_set.project(near - step)
    return (one + other) / 2 if norm(one - other) <= _WIDEST else None


def _just_outside(sets: Sequence[Oracle]) -> Vector | None:
    """The point that comes nearest, in least squares, to missing each constraint by one.

    To meet them exactly would often be the answer, which leaves the methods nothing to do.
    """
    forms = [a_set.program.form for a_set in sets if a_set.program is not None]
    if not forms:
        return None
    form = Stack(forms, share_point=True).form
    missed = form.b + form.cones.interior + form.cones.equality
    limits = {"atol": EPS, "btol": EPS, "conlim": 1 / USABLE, "iter_lim": _MOST_PRODUCTS}
    return lsqr(form.matrix, missed, **limits)[0][: form.size]
