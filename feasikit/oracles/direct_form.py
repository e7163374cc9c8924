"""The conic form of conditions that are simple enough to need no compiler."""

import math

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import TINY, Indices, Vector
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.form import ConicForm
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.conditions import (
    Conditions,
    MatrixInequality,
    NormBound,
    Rows,
    Semidefinite,
)
from feasikit.tolerances import INFINITE

Part = tuple[list[Cone], Indices, Indices, Vector, Vector]
"""Cones, then the rows, columns and values of A, then b."""


def direct_form(conditions: Conditions) -> ConicForm | None:
    """Unscaled. None if a condition needs new variables, or a bound that nothing meets."""
    size, rows, mirror = conditions.size, conditions.rows, conditions.mirror
    kept, lower, upper = np.arange(size), conditions.lower, conditions.upper
    linear = []
    if mirror is not None:
        if (mirror.signs < 0).any():
            return None
        (above,) = np.nonzero(kept < mirror.places)
        pairs, signs = np.tile(np.arange(len(above)), 2), np.repeat([1.0, -1.0], len(above))
        zeros = np.zeros(len(above))
        linear.append((np.append(above, mirror.places[above]), pairs, signs, zeros, zeros))
        lower, upper = mirror.bounds(lower, upper)
        kept = kept[kept <= mirror.places]  # The mirrored bounds would say it twice.
    linear.insert(0, (kept, np.arange(len(kept)), np.ones(len(kept)), lower[kept], upper[kept]))
    if rows is not None:
        linear.append((*rows.entries(), rows.lower, rows.upper))
    if any((low == np.inf).any() or (high == -np.inf).any() for *_, low, high in linear):
        return None
    parts = [part for each in linear for part in _linear(*each)]
    for condition in conditions.curved:
        if isinstance(condition, Semidefinite):
            shifted = Affine(condition.sign, -condition.sign * condition.apex)
            parts.append(_semidefinite(shifted, conditions.shape[0]))
        elif isinstance(condition, MatrixInequality) and _is_real(condition):
            parts.append(_semidefinite(*condition))
        elif isinstance(condition, NormBound) and _is_one_cone(condition):
            parts.append(_second_order(condition))
        else:
            return None
    cones, own_rows, columns, values, b = zip(*parts, strict=True)
    starts = np.cumsum([0, *map(len, b)])
    return ConicForm(
        np.concatenate([own + start for own, start in zip(own_rows, starts, strict=False)]),
        np.concatenate(columns).astype(np.intp),
        np.concatenate(values),
        np.concatenate(b),
        Cones(cone for own in cones for cone in own),
        size,
        size,
    )


def _is_real(inequality: MatrixInequality) -> bool:
    return len(inequality.inner.offset) == inequality.side**2


def _is_one_cone(bound: NormBound) -> bool:
    return bound.p == 2 and bound.metric is None and bound.groups is None


def _linear(
    columns: Indices, rows: Indices, values: Vector, low: Vector, high: Vector
) -> list[Part]:
    far = INFINITE * np.maximum(np.bincount(rows, np.abs(values), len(low)), TINY)
    fixed, parts = low == high, []
    for kind, chosen, sign, b in (
        (Kind.ZERO, fixed, 1, high),
        (Kind.NONNEGATIVE, ~fixed & (high < far), 1, high),
        (Kind.NONNEGATIVE, ~fixed & (low > -far), -1, low),
    ):
        kept, places = chosen[rows], np.cumsum(chosen) - 1
        entries = places[rows[kept]], columns[kept], sign * values[kept]
        parts.append(([Cone(kind, int(chosen.sum()))], *entries, sign * b[chosen]))
    return parts


def _second_order(bound: NormBound) -> Part:
    inner = bound.inner
    if inner.is_uniform:
        rows, columns, values = inner.single_entries()
    else:
        columns, rows, values = Rows(inner.linear, inner.offset, inner.offset).entries()
    slope = np.zeros(0) if bound.slope is None else bound.slope
    (used,) = np.nonzero(slope)
    rows = np.append(np.zeros_like(used), rows + 1)
    columns, values = np.append(used, columns), -np.append(slope[used], values)
    b = np.append(bound.radius, inner.offset)
    return [Cone(Kind.SECOND_ORDER, len(b))], rows, columns, values, b


def _semidefinite(inner: Affine, side: int) -> Part:
    """Of the matrix's symmetric part, as CVXPY has it."""
    i, j = np.tril_indices(side)
    halves = np.tile(np.where(i == j, 0.5, math.sqrt(0.5)), 2)
    places = np.tile(np.arange(len(i)), 2), np.append(i * side + j, j * side + i)
    packed = inner.premultiplied(sp.csr_array((halves, places), shape=(len(i), side**2)))
    columns, rows, values = Rows(packed.linear, packed.offset, packed.offset).entries()
    return [Cone(Kind.PSD, len(i))], rows, columns, -values, packed.offset
