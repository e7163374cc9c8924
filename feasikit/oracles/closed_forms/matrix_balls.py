"""Balls of the nuclear norm and of the spectral norm, each the other's dual."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from feasikit.arrays import Array, Shape, Vector, seeded, unit
from feasikit.oracles.closed_forms.ball import NormBall
from feasikit.oracles.closed_forms.conditions import Norm
from feasikit.oracles.closed_forms.simplex import onto_simplex
from feasikit.oracles.protocol import Cost, Costs

_LANCZOS_FROM = 200
"""The shorter side from which a few products with the matrix beat a dense eigensolver."""
_LANCZOS_TOLERANCE = 1e-8
"""On the residual. The singular value's error is about its square, so it is at rounding."""
_GRAM_RANGE = 1e-3
"""Singular values above this share of the largest keep 12 digits when found from MᵀM."""


class _MatrixBall(NormBall):
    def __init__(self, centre: Vector, radius: float, shape: Shape) -> None:
        super().__init__(centre, radius, shape)
        lanczos = self.norm is Norm.NUCLEAR and min(shape) >= _LANCZOS_FROM
        lmo = Cost.FORMULA if lanczos else Cost.DECOMPOSITION
        self.costs = Costs(lmo, Cost.DECOMPOSITION, conic_order=sum(shape))

    def _spectral(self, rows: Array, function: Callable[[Array], Array]) -> Array:
        """A batch of matrices, with this function of each one's singular values."""
        left, sizes, right = np.linalg.svd(rows.reshape(-1, *self._shape), full_matrices=False)
        return ((left * function(sizes)[:, None]) @ right).reshape(rows.shape)

    def _tall(self, v: Vector) -> Array:
        matrix = v.reshape(self._shape)
        return matrix if self._shape[0] >= self._shape[1] else matrix.T

    def _flat(self, tall: Array) -> Vector:
        return (tall if self._shape[0] >= self._shape[1] else tall.T).ravel()


class NuclearBall(_MatrixBall):
    structure = "nuclear ball"
    norm = Norm.NUCLEAR

    def unit_extreme(self, d: Vector) -> Vector:
        if d.ndim > 1:
            return self._spectral(d, lambda sizes: np.eye(1, sizes.shape[1]))
        if not d.any():
            return d
        matrix = self._tall(d)
        right = _leading_right_vector(matrix)
        return self._flat(np.outer(unit(matrix @ right), right))

    def dual_norm(self, d: Vector) -> float:
        # Lanczos can underestimate, which a proof must not.
        matrix = self._tall(d)
        return math.sqrt(max(np.linalg.eigvalsh(matrix.T @ matrix)[-1], 0.0))

    def shrunk(self, v: Vector) -> Vector:
        if v.ndim > 1:
            return self._spectral(v, lambda sizes: onto_simplex(sizes, self._radius, solid=True))
        matrix = self._tall(v)
        squares, right = np.linalg.eigh(matrix.T @ matrix)
        sizes = np.sqrt(np.maximum(squares, 0))
        shrunk = onto_simplex(sizes, self._radius)
        if sizes[-1] - shrunk[-1] > _GRAM_RANGE * sizes[-1]:
            kept = shrunk > 0
            right = right[:, kept]
            return self._flat((matrix @ right * (shrunk[kept] / sizes[kept])) @ right.T)

        left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
        if sizes.sum() <= self._radius:
            return v
        return self._flat((left * onto_simplex(sizes, self._radius)) @ right)


def _leading_right_vector(matrix: Array) -> Vector:
    side = matrix.shape[1]
    if side >= _LANCZOS_FROM:
        gram = LinearOperator((side, side), lambda x: (matrix @ x) @ matrix, dtype=float)
        start = seeded().normal(size=side)
        try:
            # Lanczos slows badly when the top singular values cluster, so it gets few restarts.
            _, vectors = eigsh(gram, k=1, which="LA", v0=start, tol=_LANCZOS_TOLERANCE, maxiter=10)
            return vectors[:, 0]
        except ArpackError:
            pass
    return np.linalg.eigh(matrix.T @ matrix)[1][:, -1]


class SpectralBall(_MatrixBall):
    structure = "spectral ball"
    norm = Norm.SPECTRAL

    def unit_extreme(self, d: Vector) -> Vector:
        return self._spectral(d, np.ones_like)

    def shrunk(self, v: Vector) -> Vector:
        return self._spectral(v, lambda sizes: np.minimum(sizes, self._radius))
