"""Whether some of a model's conditions can hold, where integrality is among them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from feasikit.arrays import Indices
from feasikit.conic.emptiness import Occupancy
from feasikit.conic.integer import IntegerProgram
from feasikit.conic.proof import Proof
from feasikit.conic.solvers.engine import Outcome
from feasikit.diagnose.system import Member, System
from feasikit.recognition.integers import integer_columns

_BY_THE_SOLVER = Proof((), (), math.inf, math.inf, True, math.inf)


class IntegerSystem(System):
    """The relaxation goes first, since its multipliers point to the members that matter."""

    @cached_property
    def _columns(self) -> dict[int, Indices]:
        """For each rule of integrality. They are in the point, which every form has first."""
        places = [k for k, rule in enumerate(self._declaration.rules) if rule.is_integrality]
        columns = integer_columns(self._declaration, self._declaration.integralities)
        return dict(zip(places, columns, strict=True))

    def test(self, members: Sequence[Member]) -> tuple[Occupancy, list[Member]]:
        verdict, used = super().test(members)
        everything = [*self._given, *members]
        whole = [self._columns[k][entries] for k, entries in everything if k in self._columns]
        if verdict.empty or not whole:
            return verdict, used
        compiled, everything = self._compiled_for(everything)
        form = compiled.unscaled.with_rows(compiled.rows(everything))
        program = IntegerProgram(
            form, np.unique(np.concatenate(whole)), None, self._declaration.name
        )
        outcome, u, _ = program.minimise(np.zeros(0))
        if outcome is Outcome.INFEASIBLE:
            return Occupancy(None, _BY_THE_SOLVER), list(members)
        return Occupancy(u if outcome is Outcome.POINT else None), []

    def plainly_needed(self, members: Sequence[Member]) -> set[Member]:
        """A point of the relaxation shows that only if there is no integrality to meet."""
        if any(member.rule in self._columns for member in [*self._given, *members]):
            return set()
        return super().plainly_needed(members)
