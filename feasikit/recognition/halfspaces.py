"""The rows of a declared polyhedron, where its constraints give them without enumeration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector
from feasikit.declaration.attributes import Rule
from feasikit.oracles.affine_map import Matrix
from feasikit.recognition.declared import DeclaredOracle


def rows_by_rule(oracle: DeclaredOracle) -> list[tuple[Rule, Matrix, Vector]] | None:
    """Each rule as rows·x ≤ limits. None if one is curved, or needs other variables."""
    declaration = oracle.declaration
    if not declaration.is_plain:
        return None
    found = []
    for rule, alone in zip(declaration.rules, _each_alone(oracle), strict=True):
        if (rows := _rows_of(alone)) is None:
            return None
        found.append((rule, *rows))
    return found


def _each_alone(oracle: DeclaredOracle) -> Iterator[DeclaredOracle]:
    declaration = oracle.declaration
    if len(declaration.rules) == 1 and oracle.conditions:
        yield oracle
    else:
        for rule in declaration.rules:
            yield DeclaredOracle(replace(declaration, rules=(rule,)), None, True)


def _rows_of(oracle: DeclaredOracle) -> tuple[Matrix, Vector] | None:
    if oracle.conditions and not (oracle.conditions.curved or oracle.conditions.symmetric):
        return oracle.conditions.halfspaces()
    if oracle.formula and not oracle.formula.polyhedral:
        return None
    form = oracle.program.form
    if not form.cones.polyhedral or form.width > form.size:
        return None
    rows, fixed = form.matrix.tocsr(), form.cones.equality
    return sp.vstack([rows, -rows[fixed]], format="csr"), np.append(form.b, -form.b[fixed])
