"""Read an affine expression as a matrix and an offset, without compiling it."""

from collections.abc import Mapping
from operator import attrgetter, methodcaller

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Indices, Shape, Vector, dense
from feasikit.cvxpy_internals import (
    SELECTIONS,
    AddExpression,
    Concatenate,
    DivExpression,
    Hstack,
    MulExpression,
    NegExpression,
    Promote,
    Sum,
    Trace,
    Vstack,
    Wrap,
    diag_vec,
    upper_tri,
)
from feasikit.declaration.expressions import Node
from feasikit.oracles.affine_map import Affine, Matrix, stacked

Leaves = Mapping[int, Affine]
"""The maps of the nodes at which reading stops, by `id`. They are usually the variables."""
_PARTS = {cp.real: attrgetter("real"), cp.imag: attrgetter("imag"), cp.conj: methodcaller("conj")}
_STACKS = (Hstack, Vstack, Concatenate)
_TOO_MANY_ENTRIES = 2e7


class Unrecognised(Exception):
    """Something is not fully understood, so the set stays generic."""


def constant_value(node: Node) -> Matrix:
    value = node.value
    if value is None:
        raise Unrecognised
    kind = complex if np.iscomplexobj(value) else float
    copy = not isinstance(node, cp.Constant) or None  # A Parameter's array may be changed in place.
    return value.astype(kind) if sp.issparse(value) else np.array(value, dtype=kind, copy=copy)


def flat_constant(node: Node, shape: Shape) -> float | Vector:
    """A constant broadcast to `shape` and flattened, or one float if it is a promoted scalar."""
    while isinstance(node, Promote):
        node = node.args[0]
    value: Array = dense(constant_value(node))
    if value.size == 1 and value.dtype == float:
        return value.item()
    return np.broadcast_to(value, shape).ravel()


def itself(node: Node) -> Leaves:
    return {id(node): Affine(1.0, np.zeros(node.size))}


def read_affine(node: Node, leaves: Leaves) -> Affine:
    if id(node) in leaves:
        return leaves[id(node)]
    if type(node) in _STACKS:
        return _stacked(node, leaves)
    varying = [arg for arg in node.args if isinstance(arg, cp.Expression) and not arg.is_constant()]
    if isinstance(node, AddExpression) and varying:
        total = broadcast(varying[0], node.shape, leaves)
        for arg in node.args:
            if arg.is_constant():
                total = total.shifted(flat_constant(arg, node.shape))
        for arg in varying[1:]:
            total = total.plus(broadcast(arg, node.shape, leaves))
        return total
    if len(varying) != 1:
        raise Unrecognised
    (arg,) = varying
    if (factor := constant_factor(node)) is not None:
        return broadcast(arg, node.shape, leaves).scaled(factor)
    if type(node) in _PARTS:
        inner, part = read_affine(arg, leaves), _PARTS[type(node)]
        return Affine(part(inner.matrix), part(inner.offset))  # type: ignore[operator]
    if isinstance(node, Wrap):
        return read_affine(arg, leaves)
    if isinstance(node, SELECTIONS):
        return _selected(read_affine(arg, leaves), node.numeric([_positions(arg.shape)]))
    if type(node) is MulExpression:
        return read_affine(arg, leaves).premultiplied(_product_matrix(node, arg))
    if type(node) is Sum:
        return _summed(read_affine(arg, leaves), arg.shape, node.axis)
    if type(node) in (upper_tri, diag_vec):  # The second leaves zeros, which no position can be.
        places = np.ravel(dense(node.numeric([_positions(arg.shape) + 1]))).astype(np.intp)
        return read_affine(arg, leaves).rows(places - 1).scaled(1.0 * (places > 0))
    if type(node) is cp.convolve and arg is node.args[1] and arg.ndim == 1:
        kernel = np.ravel(dense(constant_value(node.args[0])))
        bands = sp.diags_array(kernel, offsets=-np.arange(len(kernel)), shape=(node.size, arg.size))
        return read_affine(arg, leaves).premultiplied(bands.tocsr())
    if type(node) is Trace and arg.ndim == 2:
        diagonal = read_affine(arg, leaves).rows(np.diagonal(_positions(arg.shape)))
        return _summed(diagonal, arg.shape[:1], None)
    raise Unrecognised


def _stacked(node: Node, leaves: Leaves) -> Affine:
    maps = {id(arg): read_affine(arg, leaves) for arg in node.args if not arg.is_constant()}
    width = next(iter(maps.values())).width
    parts, positions, start = [], [], 0
    for arg in node.args:
        if arg.is_constant():
            value = np.ravel(dense(constant_value(arg)))
            maps[id(arg)] = Affine(sp.csr_array((arg.size, width)), value)
        parts.append(maps[id(arg)])
        positions.append(start + _positions(arg.shape))
        start += arg.size
    return _selected(stacked(parts), node.numeric(positions))


def constant_factor(node: Node) -> float | Vector | None:
    """The constant by which `node` multiplies its one varying argument, entry by entry."""
    if type(node) is NegExpression:
        return -1.0
    if type(node) not in (cp.multiply, DivExpression):
        return None
    left, right = node.args
    if right.is_constant():
        factor = flat_constant(right, node.shape)
        if type(node) is DivExpression and not np.all(factor):
            raise Unrecognised
        return 1 / factor if type(node) is DivExpression else factor
    if left.is_constant() and type(node) is cp.multiply:
        return flat_constant(left, node.shape)
    return None


def _positions(shape: Shape) -> Indices:
    return np.arange(int(np.prod(shape))).reshape(shape)


def _selected(affine: Affine, positions: Array) -> Affine:
    chosen = np.ravel(positions).astype(np.intp)
    return affine if np.array_equal(chosen, np.arange(len(affine.offset))) else affine.rows(chosen)


def broadcast(node: Node, shape: Shape, leaves: Leaves) -> Affine:
    affine = read_affine(node, leaves)
    if node.shape == shape:
        return affine
    return _selected(affine, np.broadcast_to(_positions(node.shape), shape))


def groups_along(shape: Shape, axis: int | tuple[int, ...] | None) -> Indices:
    """For each entry, the entry of the reduction along this axis that it goes into."""
    kept = np.broadcast_to(False, shape).any(axis=axis, keepdims=True).shape
    return np.broadcast_to(_positions(kept), shape).ravel()


def _summed(affine: Affine, shape: Shape, axis: int | tuple[int, ...] | None) -> Affine:
    size = len(affine.offset)
    if axis is None:
        return affine.premultiplied(np.ones((1, size)))
    targets = groups_along(shape, axis)
    return affine.premultiplied(sp.csr_array((np.ones(size), (targets, np.arange(size)))))


def _product_matrix(node: Node, arg: Node) -> Matrix:
    """The matrix that takes the flattened `arg` to the flattened product."""
    on_left = arg is node.args[1]
    factor = constant_value(node.args[0 if on_left else 1])
    if not (1 <= factor.ndim <= 2 and 1 <= arg.ndim <= 2):
        raise Unrecognised
    if factor.ndim == 1:
        factor = factor.reshape(1, -1)
    elif not on_left:
        factor = factor.T
    if arg.ndim == 1:
        return factor
    copies = arg.shape[1 if on_left else 0]
    if (factor.nnz if sp.issparse(factor) else factor.size) * copies > _TOO_MANY_ENTRIES:
        raise Unrecognised
    return _with_identity(sp.coo_array(factor), copies, on_left)


def _with_identity(factor: sp.coo_array, copies: int, factor_first: bool) -> sp.csr_array:
    """factor ⊗ I, or else I ⊗ factor. SciPy's `kron` spends far longer on its conversions."""
    (height, width), copy = factor.shape, np.arange(copies)
    row, column = factor.row.astype(np.intp)[:, None], factor.col.astype(np.intp)[:, None]
    if factor_first:
        rows, columns = row * copies + copy, column * copies + copy
    else:
        rows, columns = copy * height + row, copy * width + column
    entries = np.repeat(factor.data, copies), (rows.ravel(), columns.ravel())
    return sp.csr_array(entries, shape=(height * copies, width * copies))
