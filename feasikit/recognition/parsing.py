"""Read constraints into `Conditions`, or give up at the first thing not fully understood."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as kinds

from feasikit.arrays import Shape, Vector, hermitian_part, row_lengths
from feasikit.cvxpy_internals import AddExpression
from feasikit.declaration.expressions import Node
from feasikit.oracles.affine_map import Affine, scalar_if_uniform
from feasikit.oracles.closed_forms.conditions import (
    Conditions,
    LengthsBelow,
    MatrixInequality,
    MatrixNormBound,
    Norm,
    NormBound,
    Rows,
    Semidefinite,
    SumOfLengths,
    SumOfLosses,
)
from feasikit.recognition.affine import (
    Leaves,
    Unrecognised,
    broadcast,
    constant_factor,
    flat_constant,
    groups_along,
    read_affine,
)
from feasikit.recognition.losses import as_losses
from feasikit.recognition.norms import NormAtom, as_lengths, as_norm

_MOST_SMOOTH_SUMS = 10
"""They cannot be stacked, so with more a step would cost as much as a conic solve."""


def gather(
    conditions: Conditions, constraints: Iterable[cp.Constraint], leaves: Leaves
) -> Conditions:
    """Add to the conditions. Raises `Unrecognised` unless each is understood in full."""
    for constraint in constraints:
        match constraint:
            case kinds.Inequality(args=[left, right]):
                terms = [*_terms(left, 1.0), *_terms(right, -1.0)]
                _add_inequality(conditions, _Sum.of_terms(terms, constraint.shape, leaves), leaves)
            case kinds.NonPos():
                _add_inequality(conditions, _Sum.of(constraint.expr, 1.0, leaves), leaves)
            case kinds.NonNeg():
                _add_inequality(conditions, _Sum.of(constraint.expr, -1.0, leaves), leaves)
            case kinds.Equality() | kinds.Zero():
                add_equality(conditions, read_affine(constraint.expr, leaves))
            case kinds.SOC() if constraint.args[0].size == 1 or constraint.args[1].ndim == 2:
                radii, inner = constraint.args
                groups = groups_along(inner.shape, constraint.axis) if radii.size > 1 else None
                limit = _Sum.of(radii, 1.0, leaves)
                _add_norm(conditions, NormAtom(2, inner, groups=groups), limit, leaves)
            case kinds.PSD() if constraint.expr.ndim == 2:
                affine = read_affine(constraint.expr, leaves)
                _add_semidefinite(conditions, affine, constraint.expr.shape[0])
            case _:
                raise Unrecognised
    return conditions


def add_equality(conditions: Conditions, affine: Affine) -> None:
    _add_linear(conditions, affine.in_parts() if affine.is_complex else affine, 0.0, 0.0)


class _Sum(NamedTuple):
    """An expression as Σ weight·atom + affine + constant."""

    atoms: list[tuple[float, Node]]
    affine: Affine | None
    constant: float | Vector

    @classmethod
    def of(cls, node: Node, sign: float, leaves: Leaves) -> "_Sum":
        return cls.of_terms(_terms(node, sign), node.shape, leaves)

    @classmethod
    def of_terms(cls, terms: Iterable[tuple[float, Node]], shape: Shape, leaves: Leaves) -> "_Sum":
        atoms, affine = [], None
        constant: float | Vector = 0.0
        for weight, term in terms:
            if term.is_constant():
                constant = constant + weight * flat_constant(term, shape)
                continue
            try:
                part = broadcast(term, shape, leaves).scaled(weight)
                affine = part if affine is None else affine.plus(part)
            except Unrecognised:
                if term.shape != shape:
                    raise
                atoms.append((weight, term))
        return cls(atoms, affine, constant)

    def as_map(self, like: Affine) -> Affine:
        """The affine part and the constant, with as many entries as `like` if it has just one."""
        assert self.affine is not None
        whole = self.affine.shifted(self.constant)
        return whole if len(whole.offset) > 1 else whole.rows(np.zeros(len(like.offset), np.intp))


def _terms(node: Node, weight: float) -> Iterator[tuple[float, Node]]:
    if node.is_constant():
        yield weight, node
    elif isinstance(node, AddExpression):
        for arg in node.args:
            yield from _terms(arg, weight)
    elif isinstance(factor := constant_factor(node), float):
        yield from _terms(next(arg for arg in node.args if not arg.is_constant()), weight * factor)
    else:
        yield weight, node


def _add_inequality(conditions: Conditions, expression: _Sum, leaves: Leaves) -> None:
    """expression ≤ 0, as the first of these that fits: rows, one atom, lengths, or losses."""
    atoms, affine, constant = expression
    if not atoms and affine is not None:
        _add_linear(conditions, affine, -np.inf, -constant)
        return
    if not atoms:
        raise Unrecognised
    if len(atoms) == 1 and (weight := atoms[0][0]):
        limit = _Sum([], affine and affine.scaled(-1 / abs(weight)), -constant / abs(weight))
        with contextlib.suppress(Unrecognised):
            _add_atom(conditions, atoms[0][1], math.copysign(1, weight), limit, leaves)
            return
    level = float(np.min(-constant))
    if atoms[0][1].size > 1 or not np.isfinite(level):
        raise Unrecognised
    if affine is None and level >= 0 and min(weight for weight, _ in atoms) > 0:
        with contextlib.suppress(Unrecognised):
            _add_lengths(conditions, atoms, level, leaves)
            return
    _add_losses(conditions, *as_losses(atoms, affine, level, leaves))


def _add_losses(conditions: Conditions, found: SumOfLosses, domains: list[Affine]) -> None:
    if found.losses.smooth:
        sums = (each for each in conditions.curved if isinstance(each, SumOfLosses))
        if sum(bool(each.losses.smooth) for each in sums) >= _MOST_SMOOTH_SUMS:
            raise Unrecognised
    conditions.curved.append(found)
    for domain in domains:
        _add_linear(conditions, domain, 0.0, np.inf)


def _add_lengths(
    conditions: Conditions, atoms: list[tuple[float, Node]], level: float, leaves: Leaves
) -> None:
    inner, groups, degree = as_lengths(atoms, leaves)
    radius = level ** (1 / degree)
    if degree == 2 or groups.max() == 0:
        conditions.curved.append(NormBound(Norm.L2, inner, radius))
    elif groups.max() == len(groups) - 1:
        conditions.curved.append(NormBound(Norm.L1, inner, radius))
    else:
        conditions.curved.append(SumOfLengths(inner, groups, radius))


def _add_atom(conditions: Conditions, atom: Node, sign: float, limit: _Sum, leaves: Leaves) -> None:
    """sign·atom ≤ limit. Nothing is added unless it is understood."""
    if type(atom) is (cp.max if sign > 0 else cp.min) and atom.args[0].is_affine():
        _add_extreme(conditions, atom, sign, limit, leaves)
        return
    if sign < 0:
        raise Unrecognised
    if type(atom) is cp.lambda_max and np.isfinite(limit.constant).all():
        matrix, side = read_affine(atom.args[0], leaves), atom.args[0].shape[0]
        if not atom.args[0].is_hermitian():  # CVXPY would add that it is.
            raise Unrecognised
        identity = np.eye(side).reshape(-1, 1)
        room = matrix.scaled(-1.0).shifted(identity[:, 0] * limit.constant)
        if limit.affine is not None:
            room = room.plus(limit.affine.premultiplied(sp.csr_array(identity)))
        _add_semidefinite(conditions, room, side)
        return
    found = as_norm(atom)
    if found.degree != 1:
        if limit.affine is not None or np.min(limit.constant) < 0:
            raise Unrecognised
        limit = _Sum([], None, limit.constant ** (1 / found.degree))
    _add_norm(conditions, found, limit, leaves)


def _add_extreme(
    conditions: Conditions, atom: Node, sign: float, limit: _Sum, leaves: Leaves
) -> None:
    """A bound on the largest entry, or with a negative sign the smallest, is one on each."""
    (inner,) = atom.args
    owners = groups_along(inner.shape, atom.axis)
    entries = read_affine(inner, leaves).scaled(sign)
    if limit.affine is not None:
        entries = entries.plus(limit.affine.rows(owners).scaled(-1.0))
    _add_linear(conditions, entries, -np.inf, np.broadcast_to(limit.constant, atom.size)[owners])


def _add_norm(conditions: Conditions, found: NormAtom, limit: _Sum, leaves: Leaves) -> None:
    p, inner, _, metric, groups, weights = found
    affine, radius = read_affine(inner, leaves), limit.constant
    if limit.atoms or (limit.affine is None and np.min(radius) < 0):
        raise Unrecognised
    if weights is not None:
        affine = affine.scaled(scalar_if_uniform(weights))
    if isinstance(p, Norm):
        conditions.curved.append(_matrix_norm(conditions, p, affine, inner.shape, limit))
        return
    if affine.is_complex:
        if p == np.inf and groups is None:  # Each entry lies in a disc.
            p, groups = 2, np.arange(inner.size)
        if p != 2 or metric is not None:
            raise Unrecognised
        affine, groups = affine.in_parts(), None if groups is None else np.repeat(groups, 2)
    if groups is not None:
        radius = np.broadcast_to(radius, groups.max() + 1)
    is_entrywise = metric is None and (p == np.inf or len(affine.offset) == 1)
    if limit.affine is None and is_entrywise:
        radius = radius if groups is None else radius[groups]  # type: ignore[index]
        _add_linear(conditions, affine, -radius, radius)
        return
    if not np.isfinite(radius).all():
        raise Unrecognised
    if limit.affine is not None and p == np.inf:
        top = limit.as_map(affine) if groups is None else limit.as_map(affine).rows(groups)
        for sign in 1.0, -1.0:
            _add_linear(conditions, top.plus(affine.scaled(sign)), 0.0, np.inf)
        return
    if np.ndim(radius) != (groups is not None) or p == np.inf:
        raise Unrecognised
    if limit.affine is not None and groups is not None:
        if p != 2:
            raise Unrecognised
        conditions.curved.append(LengthsBelow(affine, groups, limit.affine.shifted(radius)))
        return
    if groups is None and metric is None:
        affine = _without_zero_entries(affine)
    slope = None
    if limit.affine is not None:
        slope, radius = limit.affine.adjoint(np.ones(1)), radius + float(limit.affine.offset[0])
    norm = {1.0: Norm.L1, 2.0: Norm.L2}.get(p, Norm.POWER)
    power = p if norm is Norm.POWER else None
    conditions.curved.append(NormBound(norm, affine, radius, slope, metric, groups, power))


def _matrix_norm(
    conditions: Conditions, norm: Norm, affine: Affine, shape: Shape, limit: _Sum
) -> NormBound | MatrixNormBound:
    radius = limit.constant
    if limit.affine is not None or np.ndim(radius) or not np.isfinite(radius) or len(shape) != 2:
        raise Unrecognised
    if affine.is_complex:
        # A + iB has the singular values of [[A, −B], [B, A]], which has each of them twice.
        real, imaginary = np.moveaxis(np.arange(2 * math.prod(shape)).reshape(*shape, 2), -1, 0)
        places = np.block([[real, imaginary], [imaginary, real]])
        signs = np.kron([[1.0, -1.0], [1.0, 1.0]], np.ones(shape))
        affine, shape = affine.in_parts().rows(places.ravel()).scaled(signs.ravel()), places.shape
        radius = radius * (2 if norm is Norm.NUCLEAR else 1)
    if affine.is_uniform and shape == conditions.shape:
        return NormBound(norm, affine, radius)
    return MatrixNormBound(norm, affine, shape, float(radius))


def _without_zero_entries(affine: Affine) -> Affine:
    """A mask leaves entries that are always zero, which would pass for a singular ellipsoid."""
    if affine.is_uniform:
        return affine
    used = (affine.offset != 0) | (row_lengths(affine.linear) > 0)
    return affine if used.all() or not used.any() else affine.rows(np.flatnonzero(used))


def _add_linear(
    conditions: Conditions, affine: Affine, low: float | Vector, high: float | Vector
) -> None:
    """low ≤ affine(x) ≤ high."""
    if affine.is_complex or np.iscomplexobj(high):
        raise Unrecognised
    lower, upper = low - affine.offset, high - affine.offset
    if isinstance(affine.linear, float) and affine.linear:
        if affine.linear < 0:
            lower, upper = upper, lower
        np.maximum(conditions.lower, lower / affine.linear, out=conditions.lower)
        np.minimum(conditions.upper, upper / affine.linear, out=conditions.upper)
        return
    rows, columns, weights = affine.single_entries()
    if not len(rows):
        conditions.row_blocks.append(Rows(affine.matrix, lower, upper))
        return
    first, second = lower[rows] / weights, upper[rows] / weights
    np.maximum.at(conditions.lower, columns, np.where(weights > 0, first, second))
    np.minimum.at(conditions.upper, columns, np.where(weights > 0, second, first))
    if len(rows) < len(lower):
        others = np.delete(np.arange(len(lower)), rows)
        conditions.row_blocks.append(Rows(affine.rows(others).linear, lower[others], upper[others]))


def _add_semidefinite(conditions: Conditions, affine: Affine, side: int) -> None:
    if affine.is_complex:
        affine = affine.in_parts()
        rows, columns, values = affine.single_entries()
        fits = conditions.is_hermitian and len(affine.offset) == len(rows) == conditions.size
        if fits and np.array_equal(rows, columns) and np.ptp(values) == 0:
            apex = hermitian_part(-affine.offset / values[0], side)
            conditions.curved.append(Semidefinite(float(np.sign(values[0])), apex))
            return
    elif affine.is_uniform and affine.linear and conditions.shape == (side, side):
        apex = hermitian_part(-affine.offset / affine.linear, side)
        conditions.curved.append(Semidefinite(float(np.sign(affine.linear)), apex))
        return
    conditions.curved.append(MatrixInequality(affine, side))
