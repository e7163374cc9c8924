"""Read a convex atom as a norm of an affine expression, and a sum of atoms as one such norm."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Vector
from feasikit.conic.linear_algebra import signed_roots
from feasikit.cvxpy_internals import Pnorm, Power, QuadForm
from feasikit.declaration.expressions import Node, walk
from feasikit.oracles.affine_map import Affine, Matrix, scalar_if_uniform, stacked
from feasikit.oracles.closed_forms.conditions import Norm, Rows
from feasikit.recognition.affine import (
    Leaves,
    Unrecognised,
    constant_value,
    groups_along,
    itself,
    read_affine,
)


class NormAtom(NamedTuple):
    """An atom as ‖weights·inner‖ to the power `degree`. Entrywise |·| counts as the max norm."""

    p: float | Norm
    inner: Node
    degree: float = 1.0
    metric: Matrix | None = None
    groups: Indices | None = None
    weights: Vector | None = None


def as_norm(atom: Node) -> NormAtom:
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
        return NormAtom(simple[type(atom)], inner, groups=groups)  # type: ignore[arg-type]
    if isinstance(atom, Pnorm) and atom.original_p > 1:
        return NormAtom(float(atom.original_p), inner, groups=groups)
    if isinstance(atom, Power) and isinstance(inner, Pnorm | cp.norm1) and atom.p.value > 1:
        return as_norm(inner)._replace(degree=float(atom.p.value))
    if type(atom) is cp.quad_over_lin and atom.args[1].is_constant() and atom.args[1].value == 1:
        return NormAtom(2, inner, 2, groups=groups)
    if type(atom) is QuadForm and atom.args[1].is_constant():
        return NormAtom(2, inner, 2, constant_value(atom.args[1]))
    if type(atom) is cp.max and type(inner) is cp.abs:
        return NormAtom(np.inf, inner.args[0], groups=groups)
    return _as_sum_of_powers(atom)


def _as_sum_of_powers(atom: Node) -> NormAtom:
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
        return NormAtom(np.inf, inner, p)
    sums = read_affine(atom, itself(power))
    columns, rows, values = Rows(sums.matrix, sums.offset, sums.offset).entries()
    once = len(columns) == power.size == len(np.unique(columns))
    if sums.offset.any() or not once or values.min() <= 0 or len(np.unique(rows)) < atom.size:
        raise Unrecognised
    order = np.argsort(columns)
    weights = None if (values == 1).all() else values[order] ** (1 / p)
    return NormAtom(p, inner, p, groups=rows[order] if atom.size > 1 else None, weights=weights)


class Lengths(NamedTuple):
    """The sum, over groups of the entries of a real map, of their lengths to the power `degree`."""

    affine: Affine
    groups: Indices
    degree: float


def as_lengths(atoms: Sequence[tuple[float, Node]], leaves: Leaves) -> Lengths:
    """Of a sum of positive multiples of atoms: norms in either sense, or else all squares."""
    parts = [_lengths_of(atom, weight, leaves) for weight, atom in atoms]
    if len({part.degree for part in parts}) > 1:
        raise Unrecognised
    starts = np.cumsum([0, *(part.groups.max() + 1 for part in parts)])
    groups = [part.groups + start for part, start in zip(parts, starts, strict=False)]
    affine = stacked([part.affine for part in parts])
    return Lengths(affine, np.concatenate(groups), parts[0].degree)


def _lengths_of(atom: Node, weight: float, leaves: Leaves) -> Lengths:
    along = next((n for n in walk(atom) if isinstance(n, Pnorm | cp.norm1) and n.size > 1), None)
    if along is None:
        found, multiples = as_norm(atom), np.array([weight])
    else:
        found, multiples = as_norm(along), weight * _multiples(atom, along)
    if found.inner.size == 1 and found.metric is None:  # Of one entry, all norms are the same.
        found = found._replace(p=2)
    if (found.p, found.degree) not in ((1, 1), (2, 1), (2, 2)) or multiples.min() <= 0:
        raise Unrecognised
    affine, size = read_affine(found.inner, leaves), found.inner.size
    groups = np.zeros(size, np.intp) if found.groups is None else found.groups
    if found.metric is not None:
        affine = with_metric(affine, found.metric)
        groups = np.zeros(len(affine.offset), np.intp)
    factors = multiples[groups] ** (1 / found.degree)
    if found.weights is not None:
        factors = factors * found.weights
    affine = affine.scaled(scalar_if_uniform(factors))
    if found.p == 1:
        groups = np.arange(size)
    if affine.is_complex:
        affine, groups = affine.in_parts(), np.repeat(groups, 2)
    return Lengths(affine, groups, found.degree)


def _multiples(atom: Node, norms: Node) -> Vector:
    """How much of each of the norms the atom adds up."""
    if type(atom) is cp.norm1 and atom.args[0] is norms:
        return np.ones(norms.size)
    total = read_affine(atom, itself(norms))
    if total.is_complex or total.offset.any():
        raise Unrecognised
    return total.adjoint(np.ones(1))


def with_metric(affine: Affine, metric: Matrix) -> Affine:
    """The map whose squared length is the quadratic form of this one's."""
    if affine.is_complex or np.iscomplexobj(metric):
        raise Unrecognised
    root, negative = signed_roots(sp.csr_array(metric))
    if negative.shape[0] or not root.shape[0]:
        raise Unrecognised
    return affine.premultiplied(root)
