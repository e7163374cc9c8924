"""Read a sum of convex atoms as losses of single entries, each piecewise linear or quadratic."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector, dense, row_lengths
from feasikit.cvxpy_internals import Atom, NegExpression, Pnorm, Power, QuadForm
from feasikit.declaration.expressions import Node
from feasikit.oracles.affine_map import Affine, stacked
from feasikit.oracles.closed_forms.conditions import Losses, SumOfLosses
from feasikit.recognition.affine import (
    Leaves,
    Unrecognised,
    broadcast,
    constant_value,
    flat_constant,
    itself,
    read_affine,
)
from feasikit.recognition.norms import with_metric


class _Term(NamedTuple):
    """Σ weights·loss(inner), for one loss."""

    inner: Affine
    weights: Vector
    low: float
    high: float
    softness: float = 0.0


def as_losses(
    atoms: Sequence[tuple[float, Node]], linear: Affine | None, level: float, leaves: Leaves
) -> SumOfLosses:
    """Σ weight·atom + linear ≤ level."""
    (weight, first), *others = atoms
    if isinstance(first, Pnorm) and first.original_p == 2 and first.axis is None:
        if others or linear is not None or level <= 0:
            raise Unrecognised
        terms, level = [_square(first.args[0], np.ones(1), leaves)], (level / weight) ** 2
    else:
        terms = [term for weight, atom in atoms for term in _terms(atom, weight, leaves)]
    if any(term.inner.is_complex for term in terms) or (linear and linear.is_complex):
        raise Unrecognised
    for term in (term for term in terms if term.low == term.high):
        part = term.inner.premultiplied(term.weights[None])
        linear = part if linear is None else linear.plus(part)
    terms = [term for term in terms if term.low < term.high]
    if linear is not None:
        level -= float(linear.offset[0])
        linear = linear.shifted(-linear.offset) if row_lengths(linear.matrix).any() else None
    if any(term.weights.min() < 0 for term in terms) or (linear is None and level <= 0):
        raise Unrecognised
    if linear is not None:
        terms.append(_Term(linear, np.ones(1), 1.0, 1.0))
    return _joined(terms, level)


def _joined(terms: Sequence[_Term], level: float) -> SumOfLosses:
    inner = stacked([term.inner for term in terms])
    weights = np.concatenate([term.weights for term in terms])
    shapes = np.repeat([term[2:] for term in terms], [len(term.weights) for term in terms], axis=0)
    if not weights.all():
        (kept,) = np.nonzero(weights)
        if not kept.size:
            raise Unrecognised
        inner, weights, shapes = inner.rows(kept), weights[kept], shapes[kept]
    low, high, softness = shapes.T
    return SumOfLosses(inner, Losses(low * weights, high * weights, softness / weights), level)


def _terms(atom: Node, weight: float, leaves: Leaves) -> Iterator[_Term]:
    """Of a number that is a weighted sum of the entries of one curved atom."""
    curved = atom
    while isinstance(curved, Atom) and curved.is_atom_affine():
        curved = next((arg for arg in curved.args if not arg.is_affine()), None)
    if not isinstance(curved, Atom):
        raise Unrecognised
    total = read_affine(atom, itself(curved))
    if total.is_complex or total.offset.any() or getattr(curved, "axis", None) is not None:
        raise Unrecognised
    weights, inner = total.adjoint(np.array([weight])), curved.args[0]

    match curved:
        case cp.maximum() | cp.minimum() if len(curved.args) == 2:
            yield from _hinge(curved, weights, leaves)
        case cp.abs() | cp.norm1():
            affine, low = _signed_part(inner, leaves)
            yield _Term(affine, _for_each(weights, affine), max(low, -1.0), 1.0)
        case cp.huber():
            (affine, low), slope = _signed_part(inner, leaves), 2 * float(curved.M.value)
            if not slope > 0:
                raise Unrecognised
            yield _Term(affine, weights, max(low, -slope), slope, 0.5)
        case Power() if curved.p.value == 2:
            yield _square(inner, weights, leaves)
        case cp.quad_over_lin() if curved.args[1].is_constant() and curved.args[1].value > 0:
            yield _square(inner, weights / curved.args[1].value, leaves)
        case QuadForm() if curved.args[1].is_constant():
            root = with_metric(read_affine(inner, leaves), constant_value(curved.args[1]))
            yield _Term(root, _for_each(weights, root), -np.inf, np.inf, 0.5)
        case _:
            raise Unrecognised


def _hinge(extreme: Atom, weights: Vector, leaves: Leaves) -> Iterator[_Term]:
    """max(a, b) = b + pos(a − b), and min(a, b) = b − pos(b − a)."""
    a, b = sorted(extreme.args, key=lambda arg: arg.is_constant())
    first, sign = broadcast(a, extreme.shape, leaves), _sign(extreme)
    if b.is_constant():
        floor = flat_constant(b, extreme.shape)
        excess = first.shifted(-floor)
        base = Affine(sp.csr_array((extreme.size, first.width)), np.zeros(extreme.size) + floor)
    else:
        base = broadcast(b, extreme.shape, leaves)
        excess = first.plus(base.scaled(-1.0))
    yield _Term(excess.scaled(sign), sign * weights, 0.0, 1.0)
    yield _Term(base, weights, 1.0, 1.0)


def _square(inner: Node, weights: Vector, leaves: Leaves) -> _Term:
    affine, low = _signed_part(inner, leaves)
    return _Term(affine, _for_each(weights, affine), low, np.inf, 0.5)


def _signed_part(node: Node, leaves: Leaves) -> tuple[Affine, float]:
    """The map z, and 0 if the node is ±pos(z), or −∞ if it is ±z or |z|."""
    if isinstance(node, NegExpression | cp.abs) and not node.is_affine():
        return _signed_part(node.args[0], leaves)
    if isinstance(node, cp.maximum | cp.minimum) and len(node.args) == 2:
        varying, floor = sorted(node.args, key=lambda arg: arg.is_constant())
        if floor.is_constant() and not dense(constant_value(floor)).any():
            return broadcast(varying, node.shape, leaves).scaled(_sign(node)), 0.0
    return read_affine(node, leaves), -np.inf


def _sign(extreme: Node) -> float:
    return 1.0 if isinstance(extreme, cp.maximum) else -1.0


def _for_each(weights: Vector, affine: Affine) -> Vector:
    return np.broadcast_to(weights, affine.offset.shape)
