"""The PSD cone and the spectraplex. Their arguments are symmetric, as `SymmetricPart` ensures."""

from collections.abc import Callable
from typing import Self

import numpy as np

from feasikit.arrays import Array, Vector, as_matrix, flattened, from_matrix, norm, rounding
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions, Semidefinite
from feasikit.oracles.closed_forms.simplex import limits_on_sum, onto_simplex
from feasikit.oracles.protocol import Cost, Costs


def only_semidefinite(conditions: Conditions) -> Semidefinite | None:
    """The one curved fact about a symmetric matrix, if it is a matrix inequality."""
    cone = conditions.curved[0] if conditions.symmetric and len(conditions.curved) == 1 else None
    return cone if isinstance(cone, Semidefinite) else None


def recomposed(eigenvalues: Vector, vectors: Array) -> Array:
    """The matrix with the positive ones of these eigenvalues, and zero for the rest."""
    if vectors.ndim > 2:
        return vectors * np.maximum(eigenvalues, 0)[:, None] @ vectors.conj().mT
    root = vectors[:, eigenvalues > 0] * np.sqrt(eigenvalues[eigenvalues > 0])
    return root @ root.conj().T


def _by_eigenvectors(side: int) -> Costs:
    return Costs(Cost.DECOMPOSITION, Cost.DECOMPOSITION, conic_order=side)


def _map_spectrum(v: Vector, side: int, function: Callable[[Vector], Vector]) -> Vector:
    eigenvalues, vectors = np.linalg.eigh(as_matrix(v, side))
    return from_matrix(recomposed(function(eigenvalues), vectors))


class PsdCone(ClosedForm):
    """sign·(X − apex) ⪰ 0."""

    structure = "PSD cone"
    broadcasts = True

    def __init__(self, cone: Semidefinite, side: int) -> None:
        self._sign, self._apex, self._side = cone.sign, cone.apex, side
        self.size = len(self._apex)
        self.costs = _by_eigenvectors(side)

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        cone = only_semidefinite(conditions)
        if cone is None or conditions.row_blocks or conditions.has_bounds:
            return None
        return cls(cone, conditions.shape[0])

    def extreme(self, c: Vector) -> Vector:
        return self._apex

    def project(self, v: Vector) -> Vector:
        return self._apex + self._onto_cone(v - self._apex, self._sign)

    def nearest_normal(self, d: Vector) -> Vector:
        return self._onto_cone(d, -self._sign)

    def _onto_cone(self, v: Vector, sign: float) -> Vector:
        return sign * _map_spectrum(sign * v, self._side, np.positive)


class Spectraplex(ClosedForm):
    """X ⪰ apex and trace(X − apex) = total, or ≤ total if solid."""

    structure = "spectraplex"
    broadcasts = True

    def __init__(self, apex: Vector, side: int, total: float, solid: bool) -> None:
        self._apex, self._side, self._total, self._solid = apex, side, total, solid
        self.size = len(apex)
        self.costs = _by_eigenvectors(side)
        self.diameter = 2 * total
        self._trace_size = np.abs(as_matrix(apex, side).diagonal()).sum() + side * total

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        cone = only_semidefinite(conditions)
        if cone is None or cone.sign < 0 or conditions.has_bounds:
            return None
        kind = complex if conditions.is_hermitian else float
        identity = flattened(np.eye(conditions.shape[0], dtype=kind))
        limits = limits_on_sum(conditions.rows, identity)
        if limits is None or limits[0] not in (limits[1], -np.inf):
            return None
        total = float(limits[1] - identity @ cone.apex)
        if not 0 < total < np.inf:
            return None
        return cls(cone.apex, conditions.shape[0], total, solid=limits[0] < limits[1])

    def extreme(self, c: Vector) -> Vector:
        eigenvalues, vectors = np.linalg.eigh(as_matrix(c, self._side))
        lowest = vectors[..., :1]
        # In a solid set, the apex is best unless some direction lowers the cost.
        share = np.where(eigenvalues[..., :1] < 0, self._total, 0.0) if self._solid else self._total
        return self._apex + share * from_matrix(lowest @ lowest.conj().mT)

    def project(self, v: Vector) -> Vector:
        return self._apex + _map_spectrum(
            v - self._apex, self._side, lambda s: onto_simplex(s, self._total, self._solid)
        )

    def bound(self, d: Vector, near: Vector) -> float:
        return super().bound(d, near) + rounding(self._trace_size * norm(d), self._side)
