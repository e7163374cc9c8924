"""A polyhedral set as rows·x ≤ limits."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector
from feasikit.declaration.attributes import Rule
from feasikit.errors import ModelError
from feasikit.oracles.facets import facets
from feasikit.oracles.protocol import Oracle
from feasikit.recognition.declared import DeclaredOracle

_LARGEST_ENUMERATED = 6
"""Beyond this dimension a polytope with auxiliary variables can have too many facets to list."""


class Halfspaces(NamedTuple):
    rule: Rule | None
    """The one that they come from, if there is one."""
    rows: Any
    limits: Vector


def halfspaces_of(oracle: Oracle, purpose: str) -> list[Halfspaces]:
    if isinstance(oracle, DeclaredOracle):
        declaration = oracle.declaration
        if declaration.is_plain:
            alone = (
                DeclaredOracle(replace(declaration, rules=(r,)), None, True)
                for r in declaration.rules
            )
            found = [_rows_of(single) for single in alone]
            if all(found):
                return [
                    Halfspaces(r, *each)
                    for r, each in zip(declaration.rules, found, strict=True)
                    if each and len(each[1])
                ]
        if oracle.program.form.cones.polyhedral:
            if oracle.empty_within():
                return [Halfspaces(None, sp.csr_array((1, oracle.size)), -np.ones(1))]
            if oracle.size <= _LARGEST_ENUMERATED and oracle.bounded:
                return [Halfspaces(None, *facets(oracle.lmo, oracle.size))]
            raise ModelError(
                f"{purpose} needs the facets of set {oracle.name!r}, which has auxiliary variables "
                f"and is unbounded or has over {_LARGEST_ENUMERATED} dimensions. "
                "Write it as A @ x <= b."
            )
    raise ModelError(
        f"{purpose} needs set {oracle.name!r} to be a declared polyhedron, and it is not. "
        "Put linear constraints in its place, or compare `support` in chosen directions."
    )


def _rows_of(oracle: DeclaredOracle) -> tuple[Any, Vector] | None:
    if oracle.conditions and not (oracle.conditions.curved or oracle.conditions.symmetric):
        return oracle.conditions.halfspaces()
    form = oracle.program.form
    if not form.cones.polyhedral or form.width > form.size:
        return None
    rows, fixed = form.matrix.tocsr(), form.cones.equality
    return sp.vstack([rows, -rows[fixed]], format="csr"), np.append(form.b, -form.b[fixed])
