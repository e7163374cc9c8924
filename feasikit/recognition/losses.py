"""Read a sum of convex atoms as losses of single entries."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import xlogy

from feasikit.arrays import Vector, dense, row_lengths
from feasikit.cvxpy_internals import AddExpression, Atom, NegExpression, Pnorm, Power, QuadForm
from feasikit.declaration.expressions import Node
from feasikit.oracles.affine_map import Affine, stacked
from feasikit.oracles.closed_forms import curves
from feasikit.oracles.closed_forms.conditions import Losses, Smooth, SumOfLosses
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

_CURVES = {
    cp.logistic: (curves.LOGISTIC, 1.0, 0.0),
    cp.exp: (curves.EXPONENTIAL, 1.0, 0.0),
    cp.log: (curves.NEGATIVE_LOGARITHM, -1.0, 0.0),
    cp.log1p: (curves.NEGATIVE_LOGARITHM, -1.0, 1.0),
    cp.entr: (curves.NEGATIVE_ENTROPY, -1.0, 0.0),
}
"""The atom is sign·curve(z + shift), for this curve, sign and shift."""


class _Term(NamedTuple):
    """Σ weights·loss(inner), for one loss with these slopes and this softness, as in `Losses`."""

    inner: Affine
    weights: Vector
    low: float
    high: float
    softness: float = 0.0
    curve: curves.Curve | None = None

    @classmethod
    def linear(cls, inner: Affine, weights: Vector) -> "_Term":
        return cls(inner, weights, 1.0, 1.0)

    @classmethod
    def smooth(cls, inner: Affine, weights: Vector, curve: curves.Curve) -> "_Term":
        return cls(inner, weights, *curve.slopes, curve=curve)

    @property
    def is_linear(self) -> bool:
        return self.low == self.high


def as_losses(
    atoms: Sequence[tuple[float, Node]], linear: Affine | None, level: float, leaves: Leaves
) -> tuple[SumOfLosses, list[Affine]]:
    """Σ weight·atom + linear ≤ level, and maps that must not be negative.

    Those are the domains of logarithms and entropies of no weight, which the sum leaves out.
    """
    if len(atoms) == 1 and linear is None and _is_a_length(atoms[0][1]) and level > 0:
        ((weight, length),) = atoms
        # Squared, and in units of the level, whose own square could overflow.
        square = _square(length.args[0], np.ones(1), leaves)
        return _summed([square._replace(inner=square.inner.scaled(weight / level))], 1.0), []
    if len(atoms) == 1 and type(atoms[0][1]) is cp.log_sum_exp and atoms[0][0] > 0:
        return _sum_of_exponentials(*atoms[0], linear, level, leaves), []
    terms = [term for weight, atom in atoms for term in _terms(atom, np.array([weight]), leaves)]
    if linear is not None:
        terms.append(_Term.linear(linear, np.ones(1)))
    domains = [
        term.inner.rows(np.flatnonzero(term.weights == 0))
        for term in terms
        if term.curve and term.curve.floor == 0 and not term.weights.all()
    ]
    return _summed(terms, level), domains


def _sum_of_exponentials(
    weight: float, atom: Node, linear: Affine | None, level: float, leaves: Leaves
) -> SumOfLosses:
    """log Σ exp(z) ≤ t is Σ exp(z − t) ≤ 1."""
    inner = read_affine(atom.args[0], leaves).shifted(-level / weight)
    count = len(inner.offset)
    if linear is not None:
        inner = inner.plus(linear.scaled(1 / weight).rows(np.zeros(count, np.intp)))
    return _summed([_Term.smooth(inner, np.ones(count), curves.EXPONENTIAL)], 1.0)


def _is_a_length(atom: Node) -> bool:
    return isinstance(atom, Pnorm) and atom.original_p == 2 and atom.axis is None


def _summed(terms: Sequence[_Term], level: float) -> SumOfLosses:
    """With all the linear terms as one last entry, and their constant moved into the level."""
    curved = [term for term in terms if not term.is_linear]
    curved.sort(key=lambda term: term.curve.name if term.curve else "")
    if any(t.inner.is_complex for t in terms) or any(t.weights.min() < 0 for t in curved):
        raise Unrecognised
    last = []
    if sums := [term.inner.premultiplied(term.weights[None]) for term in terms if term.is_linear]:
        total = functools.reduce(Affine.plus, sums)
        level -= float(total.offset[0])
        if row_lengths(total.matrix).any():
            last.append(_Term.linear(total.shifted(-total.offset), np.ones(1)))
    inner, losses = _entry_by_entry(curved + last)
    if level <= losses.infimum:  # It has no interior.
        raise Unrecognised
    return SumOfLosses(inner, losses, level)


def _entry_by_entry(terms: Sequence[_Term]) -> tuple[Affine, Losses]:
    """Each weight goes into its entry's loss. An entry of no weight is left out."""
    inner = stacked([term.inner for term in terms])
    weights = np.concatenate([term.weights for term in terms])
    (kept,) = np.nonzero(weights)
    if not kept.size:
        raise Unrecognised
    numbers = [(term.low, term.high, term.softness) for term in terms]
    low, high, softness = np.repeat(numbers, [len(t.weights) for t in terms], axis=0)[kept].T
    if len(kept) < len(weights):
        inner, weights = inner.rows(kept), weights[kept]
    smooth, end = [], 0
    for curve, alike in itertools.groupby(terms, key=lambda term: term.curve):
        start, end = end, end + sum(int(np.count_nonzero(term.weights)) for term in alike)
        if curve is not None and end > start:
            own = slice(start, end)
            smooth.append(Smooth(curve, own, weights[own], np.ones(end - start)))
    return inner, Losses(low * weights, high * weights, softness / weights, smooth)


def _terms(node: Node, weights: Vector, leaves: Leaves) -> Iterator[_Term]:
    """Of the sum of the node's entries with these weights, which pass down to its curved atoms."""
    if node.is_constant():
        yield _Term.linear(_constant(flat_constant(node, node.shape), node.size, leaves), weights)
    elif node.is_affine():
        yield _Term.linear(read_affine(node, leaves), weights)
    elif isinstance(node, AddExpression):
        for arg in node.args:
            yield from _terms(arg, broadcast(arg, node.shape, itself(arg)).adjoint(weights), leaves)
    elif isinstance(node, Atom) and node.is_atom_affine():
        below = next(arg for arg in node.args if not arg.is_affine())
        step = read_affine(node, itself(below))
        if step.is_complex or step.offset.any():
            raise Unrecognised
        yield from _terms(below, step.adjoint(weights), leaves)
    elif isinstance(node, Atom) and getattr(node, "axis", None) is None:
        yield from _curved_terms(node, weights, leaves)
    else:
        raise Unrecognised


def _constant(values: float | Vector, count: int, leaves: Leaves) -> Affine:
    width = next(iter(leaves.values())).width
    return Affine(sp.csr_array((count, width)), np.zeros(count) + values)


def _curved_terms(curved: Node, weights: Vector, leaves: Leaves) -> Iterator[_Term]:
    inner = curved.args[0]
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
        case cp.kl_div() | cp.rel_entr() if any(arg.is_constant() for arg in curved.args):
            yield from _divergence(curved, weights, leaves)
        case _ if type(curved) in _CURVES:
            curve, sign, shift = _CURVES[type(curved)]
            yield _Term.smooth(read_affine(inner, leaves).shifted(shift), sign * weights, curve)
        case _:
            raise Unrecognised


def _hinge(extreme: Atom, weights: Vector, leaves: Leaves) -> Iterator[_Term]:
    """max(a, b) = b + pos(a − b), and min(a, b) = b − pos(b − a)."""
    a, b = sorted(extreme.args, key=lambda arg: arg.is_constant())
    first, sign = broadcast(a, extreme.shape, leaves), _sign(extreme)
    if b.is_constant():
        floor = flat_constant(b, extreme.shape)
        excess = first.shifted(-floor)
        base = _constant(floor, extreme.size, leaves)
    else:
        base = broadcast(b, extreme.shape, leaves)
        excess = first.plus(base.scaled(-1.0))
    yield _Term(excess.scaled(sign), sign * weights, 0.0, 1.0)
    yield _Term.linear(base, weights)


def _divergence(atom: Atom, weights: Vector, leaves: Leaves) -> Iterator[_Term]:
    """p·log(p/q), and for `kl_div` also q − p, where one of them is constant."""
    p, q = atom.args
    varying, fixed = (q, p) if p.is_constant() else (p, q)
    z, c = broadcast(varying, atom.shape, leaves), flat_constant(fixed, atom.shape)
    if np.min(c) < 0 or (varying is p and np.min(c) == 0):
        raise Unrecognised
    if varying is p:
        yield _Term.smooth(z, weights, curves.NEGATIVE_ENTROPY)
        yield _Term.linear(z, -weights * np.log(c))
    else:
        yield _Term.smooth(z, weights * c, curves.NEGATIVE_LOGARITHM)
        yield _Term.linear(_constant(xlogy(c, c), atom.size, leaves), weights)
    if isinstance(atom, cp.kl_div):
        yield _Term.linear(z.shifted(-c), -weights if varying is p else weights)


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
