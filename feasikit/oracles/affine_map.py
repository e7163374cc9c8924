"""Affine maps between flat vectors, kept as cheap as their structure allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Vector, dense

Matrix = Any
"""A dense array or a SciPy sparse array."""
_SMALL = 4096
"""Up to this many entries a dense matrix is quicker than a sparse one."""
_FEW_COLUMNS = 0.25


@dataclass(frozen=True, eq=False)
class Affine:
    """The map x ↦ linear·x + offset between flat vectors."""

    linear: float | Matrix
    """A float stands for that multiple of the identity."""
    offset: Vector
    root: Vector | None = None
    """An x at which the map is zero, if the expression shows one without a solve."""

    @property
    def is_uniform(self) -> bool:
        return isinstance(self.linear, float)

    @property
    def width(self) -> int:
        return len(self.offset) if self.is_uniform else self.linear.shape[1]  # type: ignore[union-attr]

    @property
    def matrix(self) -> Matrix:
        return self.rows(np.arange(len(self.offset))).linear if self.is_uniform else self.linear

    def __call__(self, x: Vector) -> Vector:
        if self.is_uniform:
            return self.linear * x + self.offset
        return (self.linear @ x.T).T + self.offset

    def adjoint(self, y: Vector) -> Vector:
        return self.linear * y if self.is_uniform else y @ self.linear

    def rows(self, chosen: Indices) -> "Affine":
        count, width = len(chosen), len(self.offset)
        if not isinstance(self.linear, float):
            linear = self.linear[chosen]
        elif count * width <= _SMALL:
            linear = np.zeros((count, width))
            linear[np.arange(count), chosen] = self.linear
        else:
            parts = (np.full(count, self.linear), chosen, np.arange(count + 1))
            linear = sp.csr_array(parts, shape=(count, width))
        return Affine(linear, self.offset[chosen], self.root)

    def scaled(self, factor: float | Vector) -> "Affine":
        if not isinstance(factor, float):
            return Affine(_scaled_rows(self.matrix, factor), self.offset * factor, self.root)
        if factor == 1:
            return self
        return Affine(self.linear * factor, self.offset * factor, self.root)

    def premultiplied(self, matrix: Matrix) -> "Affine":
        if not isinstance(self.linear, float):
            if sp.issparse(self.linear) and self.linear.nnz < _FEW_COLUMNS * self.width:
                matrix = sp.csr_array(matrix)  # Or the product would be dense, and mostly zero.
            return Affine(_by_rows(matrix @ self.linear), matrix @ self.offset, self.root)
        linear = matrix if self.linear == 1 else matrix * self.linear
        root = -self.offset / self.linear if self.linear else None
        return Affine(_by_rows(linear), matrix @ self.offset, root)

    def shifted(self, constant: float | Vector) -> "Affine":
        return Affine(self.linear, self.offset + constant)

    def plus(self, other: "Affine") -> "Affine":
        if self.is_uniform and other.is_uniform:
            return Affine(self.linear + other.linear, self.offset + other.offset)
        return Affine(_by_rows(self.matrix + other.matrix), self.offset + other.offset)

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.linear) or np.iscomplexobj(self.offset)

    def in_parts(self) -> "Affine":
        """With each complex entry as its real part followed by its imaginary part."""
        matrix = sp.csr_array(self.matrix)
        order = np.arange(2 * matrix.shape[0]).reshape(2, -1).T.ravel()
        linear = sp.vstack([matrix.real, matrix.imag], format="csr")[order]
        linear.eliminate_zeros()
        return Affine(linear, self.offset.astype(complex).view(float))

    def single_entries(self) -> tuple[Indices, Indices, Vector]:
        """The rows that depend on exactly one coordinate, those coordinates, and their weights."""
        if isinstance(self.linear, float):
            rows = np.arange(len(self.offset) if self.linear else 0)
            return rows, rows, np.full(len(rows), self.linear)
        if sp.issparse(self.linear):
            matrix, kept = self.linear, self.linear.data != 0
            rows = np.repeat(np.arange(len(self.offset)), np.diff(matrix.indptr))[kept]
            columns, values = matrix.indices[kept], matrix.data[kept]
            single = np.bincount(rows, minlength=len(self.offset))[rows] == 1
            return rows[single], columns[single], values[single]
        is_used = self.linear != 0
        (rows,) = (is_used.sum(axis=1) == 1).nonzero()
        columns = is_used[rows].argmax(axis=1)
        return rows, columns, self.linear[rows, columns]

    def as_weighted_shift(self, size: int) -> tuple[float | Vector, Vector] | None:
        """The positive w and the c for which the map's entries are ±w·(x − c), in some order."""
        if isinstance(self.linear, float):
            return (abs(self.linear), -self.offset / self.linear) if self.linear else None
        if len(self.offset) != size or np.count_nonzero(dense(self.linear[[0]])) != 1:
            return None
        rows, columns, values = self.single_entries()
        weights, centre = np.zeros(size), np.zeros(size)
        weights[columns] = np.abs(values)
        centre[columns] = -self.offset[rows] / values
        if not weights.all():
            return None
        return scalar_if_uniform(weights), centre if self.root is None else self.root


def stacked(parts: Sequence[Affine]) -> Affine:
    """One map whose entries are theirs in turn."""
    if len(parts) == 1:
        return parts[0]
    offset = np.concatenate([part.offset for part in parts])
    return Affine(one_above_another([part.matrix for part in parts]), offset)


def one_above_another(matrices: Sequence[Matrix]) -> Matrix:
    if any(map(sp.issparse, matrices)):
        return sp.vstack(list(map(_sparse, matrices)), format="csr")
    return np.vstack(matrices)


def _scaled_rows(matrix: Matrix, factors: Vector) -> Matrix:
    if not sp.issparse(matrix):
        return matrix * factors[:, None]
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _sparse(matrix: Matrix) -> sp.csr_array:
    return matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)


def _by_rows(matrix: Matrix) -> Matrix:
    return _sparse(matrix) if sp.issparse(matrix) else matrix


def scalar_if_uniform(values: Vector) -> float | Vector:
    return float(values[0]) if (values == values[0]).all() else values
