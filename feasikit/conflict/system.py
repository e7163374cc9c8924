"""All the sets' constraints about one point, and the question whether some of them can hold."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from feasikit.backends.compiler import LayoutError, compile_form
from feasikit.backends.duality import Occupancy, occupancy
from feasikit.backends.scaling import equilibrate
from feasikit.conflict.entries import ENTRYWISE, entry_shape, relation, restricted
from feasikit.sets.declaration import Declaration
from feasikit.sets.rules import Rule


class Member(NamedTuple):
    """One entry of one rule."""

    rule: int
    entry: int


class System:
    def __init__(self, point: cp.Variable, rules: Sequence[Rule]) -> None:
        self._point, self._rules = point, rules

    def members(self) -> list[Member]:
        """Every condition that the user wrote. Rules that only link points always hold."""
        return [
            Member(k, entry)
            for k, rule in enumerate(self._rules)
            if rule.source is not None
            for entry in range(int(np.prod(entry_shape(rule))))
        ]

    def test(self, members: Sequence[Member]) -> tuple[Occupancy, list[Member]]:
        """Whether these can hold together and, if not, those that the proof seems to use.

        Each entry gets a marker variable, whose column shows which row the entry became.
        """
        entries: dict[int, list[int]] = defaultdict(list)
        for member in sorted(members):
            entries[member.rule].append(member.entry)
        rules, markers, marked = [rule for rule in self._rules if rule.source is None], [], []
        for k, chosen in entries.items():
            rule = self._rules[k]
            constraint = restricted(rule, chosen)
            if (
                isinstance(constraint, ENTRYWISE)
                and constraint.expr.is_real()
                and not rule.is_symmetry
            ):
                markers.append((len(rules), cp.Variable(constraint.expr.shape)))
                marked += [Member(k, entry) for entry in chosen]
            rules.append(replace(rule, constraint=constraint))

        variables, constraints = Declaration(self._point, tuple(rules)).instance()
        for position, marker in markers:
            constraints[position] = relation(
                constraints[position], constraints[position].expr + marker
            )
        try:
            form = compile_form([*variables, *(marker for _, marker in markers)], constraints)
        except LayoutError:
            return Occupancy.UNKNOWN, list(members)
        declared = sum(variable.size for variable in variables)
        is_marker = (form.columns >= declared) & (form.columns < declared + len(marked))

        verdict, shares = occupancy(equilibrate(form.with_entries(~is_marker), declared))
        used = shares[form.rows[is_marker]] > 1e-8 * shares.max(initial=0.0)
        unused = set(marked) - {marked[c - declared] for c in form.columns[is_marker][used]}
        return verdict, [member for member in members if member not in unused]
