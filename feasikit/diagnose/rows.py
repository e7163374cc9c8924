"""A linear model as a conic form with one row for each entry, read without compiling."""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as kinds

from feasikit.arrays import Indices
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.form import ConicForm
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.loosening import EQUALITIES
from feasikit.oracles.affine_map import Affine, stacked
from feasikit.recognition.affine import Leaves, Unrecognised, read_affine
from feasikit.recognition.layout import end_to_end, reading
from feasikit.tolerances import INFINITE

_SIGNS = {kinds.Inequality: 1.0, kinds.NonPos: 1.0, kinds.NonNeg: -1.0} | dict.fromkeys(
    EQUALITIES, 1.0
)


class LinearRows(NamedTuple):
    form: ConicForm
    """In the user's units, on the variables as `Declaration.values_in` has them."""
    entries: Indices
    """For each row, its entry, counting through all the rules. An infinite bound has no row."""
    first: list[int]
    """For each rule the number of its first entry, and then the number of entries."""


def linear_rows(declaration: Declaration) -> LinearRows | None:
    """None unless each rule compares real affine expressions."""
    variables = declaration.laid_out
    if not declaration.point_variables or not declaration.rules:
        return None
    with contextlib.suppress(Unrecognised), reading():
        maps = end_to_end(variables)
        parts = [_excess(rule, maps) for rule in declaration.rules]
        sizes = [len(part.offset) for part in parts]
        whole = stacked(parts)
        is_equation = np.repeat(
            [type(r.constraint) in EQUALITIES for r in declaration.rules], sizes
        )
        is_limited = ~is_equation & (whole.offset > -INFINITE)
        entries = np.append(np.flatnonzero(is_equation), np.flatnonzero(is_limited))
        b, matrix = -whole.offset[entries], sp.coo_array(whole.rows(entries).matrix)
        if not (np.abs(b) < INFINITE).all():
            return None
        matrix.eliminate_zeros()
        cones = Cones(
            [Cone(Kind.ZERO, int(is_equation.sum())), Cone(Kind.NONNEGATIVE, int(is_limited.sum()))]
        )
        width = matrix.shape[1]
        rows, columns = np.array(matrix.coords, np.intp)
        form = ConicForm(rows, columns, matrix.data, b, cones, width, declaration.point.size)
        return LinearRows(form, entries, np.cumsum([0, *sizes]).tolist())
    return None


def is_linear(rule: Rule) -> bool:
    return _compares_entries(rule) and rule.constraint.expr.is_affine()


def _compares_entries(rule: Rule) -> bool:
    return type(rule.constraint) in _SIGNS and not (rule.is_whole or rule.is_symmetry)


def _excess(rule: Rule, maps: Leaves) -> Affine:
    constraint = rule.constraint
    if not _compares_entries(rule):
        raise Unrecognised
    affine = read_affine(constraint.expr, maps)
    if affine.is_complex:
        raise Unrecognised
    return affine.scaled(_SIGNS[type(constraint)])
