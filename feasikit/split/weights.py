"""The metric in which a block's residual is measured. It decides how quickly a method converges."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from feasikit.arrays import Vector
from feasikit.split import linear
from feasikit.split.form import Block
from feasikit.split.linear import Linear, Product

_DAMPING = 1e-8
"""On rows of length one. It lets equations repeat each other, as a transport plan's do."""
_LARGEST_FACTOR, _DEAREST_PRODUCT = 8, 500
"""The most entries in a factor, and terms in the Gram matrix, for each of the block's entries."""


class Weights(NamedTuple):
    diagonal: Vector
    """It gives the rows equal lengths, as far as the body allows, and the block a norm of one."""
    times: Product
    """The diagonal's product, or for equations E, if that is cheap, the product with (E·Eᵀ)⁻¹."""


def weights_of(block: Block, width: int) -> Weights:
    matrix, length = block.matrix, block.body.length
    longest = block.row_lengths.reshape(-1, length).max(axis=1)
    scales = np.repeat(1 / np.where(longest > 0, longest, 1.0), length)
    if isinstance(matrix, float) or linear.is_operator(matrix):
        return _diagonal(scales**2)
    if block.is_equation and (solve := _gram_solver(matrix, scales)):
        return Weights(scales**2, solve)
    forward, backward = block.products
    whole = linear.stretch(lambda u: scales * forward(u), lambda y: backward(scales * y), width)
    return _diagonal((scales / (whole or 1.0)) ** 2)


def _diagonal(entries: Vector) -> Weights:
    return Weights(entries, partial(np.multiply, entries))


def _gram_solver(matrix: Linear, scales: Vector) -> Product | None:
    """By a banded factor, which suits a few equations, and long chains of them."""
    height = len(scales)
    if sp.issparse(matrix):
        counts = np.bincount(matrix.indices)
    else:
        counts = np.full(matrix.shape[1], height)
    if counts @ counts > _DEAREST_PRODUCT * matrix.size:
        return None
    gram = sp.csr_array(matrix @ matrix.T)
    order = reverse_cuthill_mckee(gram, symmetric_mode=True)
    gram = gram[order][:, order].tocoo()
    below = gram.row - gram.col
    if not gram.nnz or height * below.max() > _LARGEST_FACTOR * matrix.size:
        return None
    scales, kept = scales[order], below >= 0
    bands = np.zeros((below.max() + 1, height), order="F")
    bands[below[kept], gram.col[kept]] = (gram.data * scales[gram.row] * scales[gram.col])[kept]
    bands[0] += _DAMPING
    factor, back = (cholesky_banded(bands, lower=True), True), np.argsort(order)

    def solve(residual: Vector) -> Vector:
        solved = cho_solve_banded(factor, scales * residual[order], check_finite=False)
        return (scales * solved)[back]

    return solve
