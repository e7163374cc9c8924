"""Least squares, singular values and square roots, dense or sparse as suits the matrix."""

import math
from collections.abc import Callable

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dtpqrt
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, lsqr

from feasikit.arrays import Array, Vector, dense, norm, seeded, unit
from feasikit.tolerances import EPS

_FEW_ROWS, _FEW_ENTRIES = 160, 1e5
"""Up to these a dense factorisation takes less time than SciPy's overheads on sparse products."""
_MOST_DENSE = 2e7
_DIGITS, _MOST_PRODUCTS = 1e-6, 60
"""An iterative solve aims at this residual, and half the digits will do for a Newton step."""
_DENSE_FROM = 0.02
"""The share of non-zeros from which a factor would fill in anyway."""
_QUICK = 4e9
"""A bound on the operations in a factorisation that takes a fraction of a second."""
_PANEL = 32
"""The columns that LAPACK factorises at a time."""
_DENSE_DAMPING, _SPARSE_DAMPING = 1e-16, 1e-12
"""As little as each factorisation can bear, on rows of length one."""


def _gram_solver(rows: sp.csr_array) -> tuple[Callable[[Vector], Vector], float]:
    """y ↦ (M·Mᵀ + damping)⁻¹·y, and that damping."""
    height, width = rows.shape
    entries = height * width
    if not sp.issparse(rows) or (rows.nnz > _DENSE_FROM * entries and entries <= _MOST_DENSE):
        # The QR factors of the damping stacked on Mᵀ, with no work on the former's zeros.
        damping = math.sqrt(_DENSE_DAMPING) * np.eye(height, order="F")
        upper, *_ = dtpqrt(0, min(height, _PANEL), damping, dense(rows).T)
        return lambda y: cho_solve((upper, False), y, check_finite=False), _DENSE_DAMPING
    # This form stays sparse beside a dense column, where M·Mᵀ would not.
    shift, triplets = math.sqrt(_SPARSE_DAMPING), rows.tocoo()
    diagonal = np.arange(height + width)
    values = np.concatenate([triplets.data, np.where(diagonal < width, -shift, shift)])
    places = np.append(triplets.col, diagonal), np.append(triplets.row + width, diagonal)
    factor = qdldl.Solver(sp.csc_matrix((values, places)), upper=True)
    return lambda y: factor.solve(np.append(np.zeros(width), y))[width:] / shift, _SPARSE_DAMPING


def _with_unit_rows(matrix: sp.csr_array) -> tuple[sp.csr_array, Vector]:
    """The rows that are not zero, scaled to length one, and the length of every row."""
    if matrix.shape[0] <= _FEW_ROWS and math.prod(matrix.shape) <= _FEW_ENTRIES:
        full = matrix.toarray()
        lengths = np.linalg.norm(full, axis=1)
        return full[lengths > 0] / lengths[lengths > 0, None], lengths
    owner = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    lengths = np.sqrt(np.bincount(owner, matrix.data**2, matrix.shape[0]))
    values = matrix.data / np.where(lengths > 0, lengths, 1)[owner]
    return sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)[lengths > 0], lengths


def shortest_solution(matrix: sp.csr_array, target: Vector, hasty: bool = False) -> Vector:
    """The shortest w with matrix·w = target, as nearly as there is one, to several digits.

    If `hasty`, a rough answer is preferred to a factorisation that might take seconds.
    """
    rows, lengths = _with_unit_rows(matrix)
    target = target[lengths > 0] / lengths[lengths > 0]
    if not target.size:
        return np.zeros(matrix.shape[1])
    if sp.issparse(rows):  # Unless it is ill-conditioned, a few products beat any factorisation.
        columns = rows.T
        products = LinearOperator(rows.shape, rows.dot, columns.dot, dtype=float)
        w, _, _, left, *_ = lsqr(products, target, atol=0, btol=_DIGITS, iter_lim=_MOST_PRODUCTS)
        is_close = left <= math.sqrt(_DIGITS) * norm(target)
        if is_close or (hasty and not _is_quick_to_factorise(rows)):
            return w
        if rows.shape[0] > rows.shape[1]:  # The same w, from the smaller Gram matrix.
            return _gram_solver(columns.tocsr())[0](columns @ target)
    return _gram_solver(rows)[0](target) @ rows


def _is_quick_to_factorise(rows: sp.csr_array) -> bool:
    """If its Gram matrix is small, or it is a narrow band in some order. A random graph is not."""
    if min(rows.shape) ** 3 <= _QUICK:
        return True
    graph = sp.block_array([[None, rows], [rows.T, None]], format="csr")
    places, edges = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), graph.tocoo()
    band = float(np.max(places[edges.row] - places[edges.col]))
    return len(places) * band**2 <= _QUICK


def shortest_by_cholesky(matrix: Array, target: Vector) -> Vector:
    """The same for a dense matrix, to fewer digits than by QR, but several times sooner."""
    gram = matrix @ matrix.T
    sizes = gram.diagonal()
    np.fill_diagonal(gram, np.where(sizes > 0, sizes * (1 + _SPARSE_DAMPING), 1.0))
    try:
        return cho_solve(cho_factor(gram, check_finite=False), target, check_finite=False) @ matrix
    except np.linalg.LinAlgError:
        return shortest_solution(sp.csr_array(matrix), target)


def shortest_by_products(operator: LinearOperator, target: Vector) -> Vector:
    """The same, where a matrix would be too dear to form or to factorise."""
    return lsqr(operator, target, atol=0, btol=_DIGITS, iter_lim=5 * _MOST_PRODUCTS)[0]


def least_stretch(matrix: sp.csr_array) -> float:
    """A cautious estimate of the least ‖yᵀ·matrix‖/‖y‖, by inverse iteration."""
    rows, lengths = _with_unit_rows(matrix)
    if not lengths.all():
        return 0.0
    solve, damping = _gram_solver(rows)
    y = seeded().normal(size=len(lengths))
    for _ in range(4):
        y = solve(unit(y))
    return math.sqrt(max(0.25 / norm(y) - 4 * damping, 0)) * lengths.min()


def signed_roots(matrix: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """U and D with xᵀ·matrix·x = ‖U·x‖² − ‖D·x‖², found block by block."""
    matrix = sp.csr_array(matrix / 2 + matrix.T / 2)
    matrix.eliminate_zeros()
    count, blocks = connected_components(matrix, directed=False)
    sizes, diagonal = np.bincount(blocks, minlength=count), matrix.diagonal()
    picks, alone = sp.eye_array(len(blocks), format="csr"), sizes[blocks] == 1
    roots, signs = [picks[alone] * np.sqrt(np.abs(diagonal[alone, None]))], [diagonal[alone]]
    for block in np.flatnonzero(sizes > 1):
        own = picks[blocks == block]
        root, sign = _dense_root((own @ matrix @ own.T).toarray())
        roots.append(sp.csr_array(root) @ own)
        signs.append(sign)
    stacked, sign = sp.vstack(roots, format="csr"), np.concatenate(signs)
    return stacked[sign > 0], stacked[sign < 0]


def _dense_root(matrix: Array) -> tuple[Array, Vector]:
    """Rows r and signs with matrix = Σ sign·r·rᵀ. Only rounding is dropped, at an even diagonal."""
    diagonal = np.abs(matrix.diagonal())
    lines = np.sqrt(np.where(diagonal > 0, diagonal, np.abs(matrix).max()))
    eigenvalues, vectors = np.linalg.eigh(matrix / lines / lines[:, None])
    kept = np.abs(eigenvalues) > 4 * EPS * len(matrix) ** 0.5 * np.abs(eigenvalues).max()
    if kept.all() and eigenvalues[0] > 0:
        return np.linalg.cholesky(matrix).T, eigenvalues  # Half the entries.
    return np.sqrt(np.abs(eigenvalues[:, None])) * vectors.T * lines, eigenvalues * kept
