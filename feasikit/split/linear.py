"""Linear maps of any kind: a multiple of the identity, a matrix, or an operator known by calls."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from feasikit.arrays import Array, Indices, Vector, dense, norm, row_lengths, seeded, unit
from feasikit.conic.linear_algebra import (
    shortest_by_cholesky,
    shortest_by_products,
    shortest_solution,
)
from feasikit.oracles.affine_map import one_above_another

Linear: TypeAlias = Any
"""A float, an array, a sparse array by rows, or a `LinearOperator`."""
Product = Callable[[Vector], Vector]
_DENSE_FROM = 0.25
"""The share of non-zeros from which a dense product is the quicker."""
_MOST_FORMED = 3e6
"""With up to so many entries, to form and factorise a map is quicker than to iterate on it."""
_POWER_STEPS = 4
_STEPS_OF_AN_OPERATOR = 20
"""What an operator is taken to cost for each of its rows and columns, as an FFT does."""


def is_operator(linear: Linear) -> bool:
    return isinstance(linear, LinearOperator)


def products(linear: Linear) -> tuple[Product, Product]:
    """With the map and with its transpose."""
    if isinstance(linear, float):
        product = np.asarray if linear == 1 else partial(np.multiply, linear)
        return product, product
    if is_operator(linear):
        return linear.matvec, linear.rmatvec
    if sp.issparse(linear) and linear.nnz > _DENSE_FROM * math.prod(linear.shape):
        linear = linear.toarray()
    return linear.__matmul__, linear.T.__matmul__


def entries(linear: Linear, height: int) -> int:
    if isinstance(linear, float):
        return height
    return _STEPS_OF_AN_OPERATOR * sum(linear.shape) if is_operator(linear) else linear.size


def gram_entries(linear: Linear) -> float:
    """About how many non-zeros the sparser of A·Aᵀ and Aᵀ·A has, beyond those of A itself."""
    if not sp.issparse(linear):
        return 0.0
    in_rows, in_columns = np.diff(linear.indptr), np.bincount(linear.indices)
    sizes = (
        min(float(counts @ counts.astype(float)), np.count_nonzero(others) ** 2)
        for counts, others in ((in_rows, in_columns), (in_columns, in_rows))
    )
    return max(min(sizes) - linear.nnz, 0.0)


def as_matrix(linear: Linear, height: int) -> Linear:
    return sp.eye_array(height, format="csr") * linear if isinstance(linear, float) else linear


def stacked(linears: Sequence[Linear], heights: Sequence[int]) -> Linear:
    """None of several may be an operator."""
    if len(linears) == 1:
        return linears[0]
    return one_above_another(list(map(as_matrix, linears, heights)))


def composed(outer: Linear, inner: Linear) -> Linear:
    if isinstance(outer, float) and outer == 1:
        return inner
    if isinstance(outer, float) or isinstance(inner, float):
        return outer * inner
    if is_operator(outer) or is_operator(inner):
        return aslinearoperator(outer) @ aslinearoperator(inner)
    return outer @ inner


def picking(columns: Indices, width: int) -> sp.csr_array:
    """The map from a vector of that width to these of its entries."""
    count = len(columns)
    return sp.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def stretch(forward: Product, backward: Product, width: int) -> float:
    """About the largest factor by which the map stretches a vector, a little from below."""
    x = seeded().uniform(-0.5, 1.0, width)
    for _ in range(_POWER_STEPS):
        x = backward(forward(unit(x)))
    return math.sqrt(norm(x))


def lengths_of_rows(linear: Linear, height: int) -> Vector:
    """For an operator, which would take a call for each, they are all taken to be its norm."""
    if isinstance(linear, float):
        return np.full(height, abs(linear))
    if is_operator(linear):
        return np.full(height, stretch(*products(linear), linear.shape[1]))
    return row_lengths(linear)


def terms_of_rows(linear: Linear, x: Vector) -> Vector:
    """The size of what is summed in each entry of the product with `x`."""
    if isinstance(linear, float):
        return np.abs(linear * x)
    if not is_operator(linear):
        return abs(linear) @ np.abs(x)
    # A fast transform spreads its rounding evenly over the entries.
    height = linear.shape[0]
    return lengths_of_rows(linear, height) * norm(x) / math.sqrt(height)


def transposed(linear: Linear) -> Linear:
    return linear if isinstance(linear, float) else linear.T


def symmetric_operator(times: Callable[[Array], Array], size: int) -> LinearOperator:
    """From its product with a vector, or with each column of a matrix."""
    return LinearOperator((size, size), times, times, times, float, times)


def on_a_diagonal(blocks: Sequence[Linear]) -> Linear:
    """Of diagonal matrices and symmetric operators."""
    if not any(map(is_operator, blocks)):
        return sp.diags_array(np.concatenate([block.diagonal() for block in blocks]), format="csr")
    ends = np.cumsum([block.shape[0] for block in blocks])

    def times(columns: Array) -> Array:
        parts = np.split(columns, ends[:-1])
        return np.concatenate([block @ part for block, part in zip(blocks, parts, strict=True)])

    return symmetric_operator(times, ends[-1])


def least_change(linear: Linear, moves: Linear, target: Vector) -> Vector:
    """moves·w, for the shortest w that `linear` then takes near the target."""
    linear = as_matrix(linear, len(target))
    if is_operator(moves) and not is_operator(linear) and math.prod(linear.shape) <= _MOST_FORMED:
        return moves @ shortest_by_cholesky((moves @ dense(linear).T).T, target)
    matrix = composed(linear, moves)
    if is_operator(matrix):
        return moves @ shortest_by_products(matrix, target)
    return moves @ shortest_solution(sp.csr_array(matrix), dense(target), hasty=True)
