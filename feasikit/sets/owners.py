"""Which of the user's constraints each row of a polyhedron stands for."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feasikit.declaration.attributes import Rule
from feasikit.declaration.combining import flat
from feasikit.declaration.declaration import Declaration
from feasikit.geometry.halfspaces import Halfspaces


@dataclass(frozen=True)
class Owner:
    rule: Rule | None
    """None for a facet that was enumerated."""
    origin: Any
    """The set that has the rule or the facet."""
    eroded_by: tuple[str, ...] = ()


def eroded(halfspaces: Halfspaces, first: Any, name: str) -> Halfspaces:
    """The rows of the set `first`, each with a note that the set `name` erodes it."""
    noted = {}
    for owner in set(halfspaces.owners):
        before = owner or Owner(None, first)
        names = dict.fromkeys([*before.eroded_by, name])
        noted[owner] = replace(before, eroded_by=tuple(names))
    return halfspaces._replace(owners=np.array([noted[o] for o in halfspaces.owners], object))


def declared_by_rows(space: Declaration, halfspaces: Halfspaces, is_partial: bool) -> Declaration:
    """With one rule for each of the user's constraints that has rows among these."""
    places = defaultdict(list)
    for k, owner in enumerate(halfspaces.owners):
        places[owner or Owner(None, None)].append(k)
    rules = []
    for owner, own in places.items():
        constraint = halfspaces.rows[own] @ flat(space.point) <= halfspaces.limits[own]
        named = owner.rule or Rule.of(constraint, "a facet")
        rules.append(
            replace(
                named,
                constraint=constraint,
                origin=named.origin or owner.origin,
                note=f"eroded by {' and '.join(owner.eroded_by)}"
                if owner.eroded_by
                else named.note,
                is_whole=True,
                is_symmetry=False,
                is_partial=is_partial,
            )
        )
    return replace(space, rules=tuple(rules), restated=())
