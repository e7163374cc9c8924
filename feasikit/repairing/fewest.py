"""The lightest constraints to drop: they must hit every conflict, and those are found lazily."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from feasikit.conic.budget import deadline_in, seconds_left
from feasikit.diagnose.search import shrunk
from feasikit.diagnose.system import Member, System

_MOST_TIES = 50
_TIE = 1e-9
"""The relative difference within which two sums of weights are equal but for rounding."""
_LONGEST_SOLVE = 1e9
"""In seconds. It stands in for no time limit."""


class Dropped(NamedTuple):
    members: frozenset[Member]
    lower_bound: float


class Search:
    def __init__(self, system: System, weights: Mapping[Member, float]) -> None:
        self._system, self._weights = system, weights
        self._places = {member: k for k, member in enumerate(weights)}
        self._conflicts: list[list[Member]] = []

    def weight(self, members: frozenset[Member]) -> float:
        return sum(self._weights[member] for member in members)

    def lightest(self, fallback: frozenset[Member]) -> Dropped:
        """When time runs out, the best found so far. `fallback` is known to be enough."""
        best = fallback
        chosen: frozenset[Member] = frozenset()
        bound = 0.0
        while seconds_left() and bound < self.weight(best) * (1 - _TIE):
            enough = self._completed(chosen)
            if enough and self.weight(enough) < self.weight(best):
                best = enough
            with deadline_in(max(seconds_left(), 1.0)):  # The conflicts so far give a bound.
                found = self._hitting([]) if self._conflicts else None
            if found is not None:
                chosen, bound = found
            if enough is None or found is None:
                break
        return Dropped(best, min(bound, self.weight(best)))

    def ties(self, best: frozenset[Member]) -> Iterator[frozenset[Member]]:
        """`best`, then others that are as light, as far as time and a fixed limit allow."""
        seen = [best]
        yield best
        while best and len(seen) < _MOST_TIES and seconds_left():
            found = self._hitting(seen)
            if found is None or self.weight(found.members) > self.weight(best) * (1 + _TIE):
                return
            enough = self._completed(found.members)
            if enough is None:
                return
            if enough == found.members:
                seen.append(enough)
                yield enough

    def _completed(self, dropped: frozenset[Member]) -> frozenset[Member] | None:
        """With the most blamed member of each conflict that remains. None if that is undecided."""
        while seconds_left():
            rest = [member for member in self._weights if member not in dropped]
            verdict, _ = self._system.test(rest)
            if not verdict.empty:
                return None if verdict.u is None else dropped
            conflict = shrunk(self._system, rest)[0]
            self._conflicts.append(conflict)
            blame = Counter(member for known in self._conflicts for member in known)
            dropped |= {max(conflict, key=lambda member: blame[member] / self._weights[member])}
        return None

    def _hitting(self, excluded: Sequence[frozenset[Member]]) -> Dropped | None:
        """The lightest set that hits every known conflict, and is none of those excluded."""
        groups = [*self._conflicts, *excluded]
        columns = [self._places[member] for group in groups for member in group]
        starts = np.cumsum([0, *map(len, groups)])
        matrix = sp.csr_array(
            (np.ones(len(columns)), columns, starts), (len(groups), len(self._places))
        )
        low = [1] * len(self._conflicts) + [0] * len(excluded)
        high = [np.inf] * len(self._conflicts) + [len(group) - 1 for group in excluded]
        found = milp(
            list(self._weights.values()),
            constraints=LinearConstraint(matrix, low, high),
            integrality=1,
            bounds=Bounds(0, 1),
            options={"time_limit": min(seconds_left(), _LONGEST_SOLVE), "mip_rel_gap": 0},
        )
        if found.status != 0:
            return None
        members = frozenset(member for member, k in self._places.items() if round(found.x[k]) == 1)
        return Dropped(members, self.weight(members))
