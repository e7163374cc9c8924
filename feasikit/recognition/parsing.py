"""Read constraints into `Conditions`, or give up at the first thing not fully understood."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as kinds

from feasikit.arrays import Indices, Vector, hermitian_part, row_lengths
from feasikit.cvxpy_internals import AddExpression, Pnorm, Power, QuadForm, Wrap
from feasikit.declaration.expressions import Node, walk
from feasikit.declaration.validation import is_symmetry
from feasikit.oracles.affine_map import Affine, Matrix, scalar_if_uniform
from feasikit.oracles.closed_forms.conditions import (
    Conditions,
    MatrixInequality,
    Norm,
    NormBound,
    Rows,
    Semidefinite,
)
from feasikit.recognition.affine import (
    Unrecognised,
    constant_factor,
    constant_value,
    flat_constant,
    groups_along,
    read_affine,
)


def gather(
    variable: cp.Variable, constraints: Iterable[cp.Constraint], hermitian: bool
) -> Conditions:
    """Raises `Unrecognised` unless every constraint is understood in full."""
    conditions = Conditions(
        variable.shape, np.full(variable.size, -np.inf), np.full(variable.size, np.inf)
    )
    if hermitian:
        conditions.shape = (math.isqrt(variable.size // 2),) * 2
        conditions.symmetric = True
    for constraint in constraints:
        match constraint:
            case kinds.Inequality() | kinds.NonPos():
                _add_inequality(conditions, constraint.expr, 1.0)
            case kinds.NonNeg():
                _add_inequality(conditions, constraint.expr, -1.0)
            case kinds.Equality() if is_symmetry(constraint) and _is_variable(constraint.args):
                conditions.symmetric = True
            case kinds.Equality() | kinds.Zero():
                affine = read_affine(constraint.expr)
                if affine.is_complex:
                    affine = affine.in_parts()
                _add_linear(conditions, affine, 0.0, 0.0)
            case kinds.SOC() if constraint.args[0].size == 1:
                radius, inner = constraint.args
                _add_norm(conditions, _Norm(2, inner), _Sum.of(radius, 1.0))
            case kinds.SOC() if constraint.args[1].ndim == 2:
                radii, inner = constraint.args
                groups = groups_along(inner.shape, constraint.axis)
                _add_norm(conditions, _Norm(2, inner, groups=groups), _Sum.of(radii, 1.0))
            case kinds.PSD():
                conditions.curved.append(_semidefinite(conditions, constraint.expr))
            case _:
                raise Unrecognised
    if conditions.symmetric:
        _symmetrise(conditions)
    return conditions


def _is_variable(sides: list[Node]) -> bool:
    return any(isinstance(_unwrapped(side), cp.Variable) for side in sides)


def _unwrapped(node: Node) -> Node:
    return _unwrapped(node.args[0]) if isinstance(node, Wrap) else node


class _Sum(NamedTuple):
    """An expression as Σ weight·atom + affine + constant."""

    atoms: list[tuple[float, Node]]
    affine: Affine | None
    constant: float | Vector

    @classmethod
    def of(cls, node: Node, sign: float) -> "_Sum":
        atoms, affine = [], None
        constant: float | Vector = 0.0
        for weight, term in _terms(node, sign):
            if term.is_constant():
                constant = constant + weight * flat_constant(term, node.shape)
            elif term.shape != node.shape:
                raise Unrecognised
            else:
                try:
                    part = read_affine(term).scaled(weight)
                    affine = part if affine is None else affine.plus(part)
                except Unrecognised:
                    atoms.append((weight, term))
        return cls(atoms, affine, constant)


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


def _add_inequality(conditions: Conditions, expression: Node, sign: float) -> None:
    """sign·expression ≤ 0."""
    atoms, affine, constant = _Sum.of(expression, sign)
    if not atoms and affine is not None:
        _add_linear(conditions, affine, -np.inf, -constant)
        return
    if len(atoms) != 1 or atoms[0][0] <= 0:
        raise Unrecognised
    weight, atom = atoms[0]
    limit = _Sum([], affine and affine.scaled(-1 / weight), -constant / weight)

    found = _as_norm(atom)
    if found.degree != 1:
        if limit.affine is not None or np.min(limit.constant) < 0:
            raise Unrecognised
        limit = _Sum([], None, limit.constant ** (1 / found.degree))
    _add_norm(conditions, found, limit)


class _Norm(NamedTuple):
    """An atom as ‖weights·inner‖ to the power `degree`. Entrywise |·| counts as the max norm."""

    p: float | Norm
    inner: Node
    degree: float = 1.0
    metric: Matrix | None = None
    groups: Indices | None = None
    weights: Vector | None = None


def _as_norm(atom: Node) -> _Norm:
    if not atom.args:
        raise Unrecognised
    inner, axis = atom.args[0], getattr(atom, "axis", None)
    groups = None if axis is None else groups_along(inner.shape, axis)
    simple = {
        cp.norm1: 1,
        cp.norm_inf: np.inf,
        cp.normNuc: Norm.NUCLEAR,
        cp.sigma_max: Norm.SPECTRAL,
    }
    if type(atom) in simple:
        return _Norm(simple[type(atom)], inner, groups=groups)  # type: ignore[arg-type]
    if isinstance(atom, Pnorm) and atom.original_p > 1:
        return _Norm(float(atom.original_p), inner, groups=groups)
    if isinstance(atom, Power) and isinstance(inner, Pnorm | cp.norm1) and atom.p.value > 1:
        return _as_norm(inner)._replace(degree=float(atom.p.value))
    if type(atom) is cp.quad_over_lin and atom.args[1].is_constant() and atom.args[1].value == 1:
        return _Norm(2, inner, 2, groups=groups)
    if type(atom) is QuadForm and atom.args[1].is_constant():
        return _Norm(2, inner, 2, constant_value(atom.args[1]))
    if type(atom) is cp.max and type(inner) is cp.abs:
        return _Norm(np.inf, inner.args[0], groups=groups)
    return _as_sum_of_powers(atom)


def _as_sum_of_powers(atom: Node) -> _Norm:
    """Positive multiples of the entries of |inner|ᵖ, each in one sum."""
    power = next((node for node in walk(atom) if isinstance(node, cp.abs | Power)), None)
    if power is None:
        raise Unrecognised
    p, inner = 1.0, power.args[0]
    if isinstance(power, Power):
        p, whole_line = float(power.p.value), type(inner) is cp.abs
        if not (p in (2, 4, 8) or (whole_line and p > 1)):
            raise Unrecognised
        inner = inner.args[0] if whole_line else inner
    if power is atom:
        return _Norm(np.inf, inner, p)
    sums = read_affine(atom, power)
    columns, rows, values = Rows(sums.matrix, sums.offset, sums.offset).entries()
    once = len(columns) == power.size == len(np.unique(columns))
    if sums.offset.any() or not once or values.min() <= 0 or len(np.unique(rows)) < atom.size:
        raise Unrecognised
    order = np.argsort(columns)
    weights = None if (values == 1).all() else values[order] ** (1 / p)
    return _Norm(p, inner, p, groups=rows[order] if atom.size > 1 else None, weights=weights)


def _add_norm(conditions: Conditions, found: _Norm, limit: _Sum) -> None:
    p, inner, _, metric, groups, weights = found
    affine, radius = read_affine(inner), limit.constant
    if limit.atoms or (limit.affine is None and np.min(radius) < 0):
        raise Unrecognised
    if weights is not None:
        affine = affine.scaled(scalar_if_uniform(weights))
    if affine.is_complex:
        if p == np.inf and groups is None:  # Each entry lies in a disc.
            p, groups = 2, np.arange(inner.size)
        if p != 2 or metric is not None:
            raise Unrecognised
        affine, groups = affine.in_parts(), None if groups is None else np.repeat(groups, 2)
    if groups is not None:
        radius = np.broadcast_to(radius, groups.max() + 1)
    if limit.affine is None and metric is None and (p == np.inf or len(affine.offset) == 1):
        radius = radius if groups is None else radius[groups]  # type: ignore[index]
        _add_linear(conditions, affine, -radius, radius)
        return
    if np.ndim(radius) != (groups is not None) or not np.isfinite(radius).all() or p == np.inf:
        raise Unrecognised
    if isinstance(p, Norm) and not (affine.is_uniform and inner.shape == conditions.shape):
        raise Unrecognised
    if groups is None and metric is None:
        affine = _without_zero_entries(affine)
    slope = None
    if limit.affine is not None:
        if groups is not None:
            raise Unrecognised
        slope, radius = limit.affine.adjoint(np.ones(1)), radius + float(limit.affine.offset[0])
    norm = p if isinstance(p, Norm) else {1: Norm.L1, 2: Norm.L2}.get(p, Norm.POWER)  # type: ignore[call-overload]
    power = p if norm is Norm.POWER else None
    conditions.curved.append(NormBound(norm, affine, radius, slope, metric, groups, power))  # type: ignore[arg-type]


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


def _semidefinite(conditions: Conditions, expression: Node) -> Semidefinite | MatrixInequality:
    affine = read_affine(expression)
    if expression.ndim != 2:
        raise Unrecognised
    if affine.is_complex:
        shift = affine.in_parts()
        rows, columns, values = shift.single_entries()
        fits = conditions.is_hermitian and len(shift.offset) == len(rows) == conditions.size
        if not (fits and np.array_equal(rows, columns) and np.ptp(values) == 0):
            raise Unrecognised
        apex = hermitian_part(-shift.offset / values[0], conditions.shape[0])
        return Semidefinite(float(np.sign(values[0])), apex)
    if not (affine.is_uniform and affine.linear and expression.shape == conditions.shape):
        return MatrixInequality(affine, expression.shape[0])
    apex = (-affine.offset / affine.linear).reshape(conditions.shape)
    return Semidefinite(float(np.sign(affine.linear)), ((apex + apex.T) / 2).ravel())


def _symmetrise(conditions: Conditions) -> None:
    """Restate each fact so that it holds for Xᵀ whenever for X, with no change where X = Xᵀ."""
    mirror = np.arange(conditions.size).reshape(*conditions.shape, -1).swapaxes(0, 1).ravel()
    flipped = np.resize([False, conditions.is_hermitian], conditions.size)  # Imaginary parts.
    lower, upper, signs = conditions.lower[mirror], conditions.upper[mirror], 1 - 2.0 * flipped
    conditions.lower = np.maximum(conditions.lower, np.where(flipped, -upper, lower))
    conditions.upper = np.minimum(conditions.upper, np.where(flipped, -lower, upper))
    blocks, conditions.row_blocks = conditions.row_blocks, []
    for matrix, low, high in blocks:
        matrix = (matrix + matrix[:, mirror] @ sp.diags_array(signs)) / 2
        matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
        if (kept := (abs(matrix).sum(axis=1) > 0) | (low > 0) | (high < 0)).any():
            conditions.row_blocks.append(Rows(matrix[kept], low[kept], high[kept]))
    for bound in conditions.curved:
        if isinstance(bound, NormBound):
            free = np.full(conditions.size, np.inf)
            ball = Conditions(conditions.shape, -free, free, [], [bound]).only_ball(bound.norm)
            if ball is None or not np.array_equal(ball[0], signs * ball[0][mirror]):
                raise Unrecognised
