"""(x − centre)ᵀ Q (x − centre) ≤ 1, for a positive definite Q."""

import math
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrs, dtrcon

from feasikit.arrays import EPS, Array, Vector, norm, unit
from feasikit.sets.facts import Facts, Norm, NormBound
from feasikit.sets.families.family import Family
from feasikit.sets.trees import dense

_WORST_CONDITION = 1e4
"""Of Q's Cholesky factor. Beyond it the factorisation would move the boundary by over 1e-8."""
_LARGEST_DENSE = 10_000


def _bound(facts: Facts) -> NormBound | None:
    bound = facts.only_norm(Norm.L2)
    return bound if bound is not None and bound.slope is None and bound.radius > 0 else None


def _shrunk(y: Vector, curvatures: Vector) -> Vector:
    """Project y onto Σ curvatureᵢ·yᵢ² ≤ 1, as yᵢ / (1 + μ·curvatureᵢ).

    Newton's method on 1/size(μ) = 1 rises monotonically to the root, as for trust regions.
    """
    weights, multiplier = curvatures * y * y, 0.0
    if weights.sum() <= 1:
        return y
    for _ in range(100):
        damping = 1 / (1 + multiplier * curvatures)
        terms = weights * damping * damping
        squared_size = terms.sum()
        size = math.sqrt(squared_size)
        if size - 1 <= 4 * EPS:
            break
        multiplier += (size - 1) * squared_size / (terms @ (curvatures * damping))
    return y * damping / size


class AlignedEllipsoid(Family):
    """Q is diagonal, so nothing is factorised and memory is linear."""

    name = "ellipsoid"

    def __init__(self, centre: Vector, semi_axes: Vector) -> None:
        self._centre, self._semi_axes, self._curvatures = centre, semi_axes, semi_axes**-2

    @classmethod
    def match(cls, facts: Facts) -> Self | None:
        bound = _bound(facts)
        shift = bound and bound.inner.as_weighted_shift(facts.size)
        if bound is None or shift is None:
            return None
        weights, centre = shift
        if bound.metric is not None:
            diagonal = bound.metric.diagonal()
            entries = (
                bound.metric.count_nonzero()
                if sp.issparse(bound.metric)
                else np.count_nonzero(bound.metric)
            )
            if not bound.inner.is_uniform or diagonal.min() <= 0 or entries != facts.size:
                return None
            weights = weights * np.sqrt(diagonal)
        return cls(centre, np.full(facts.size, bound.radius) / weights)

    def lmo(self, c: Vector) -> Vector:
        return self._centre - self._semi_axes * unit(self._semi_axes * c)

    def project(self, v: Vector) -> Vector:
        y = v - self._centre
        shrunk = _shrunk(y, self._curvatures)
        return v if shrunk is y else self._centre + shrunk


class Ellipsoid(Family):
    """The LMO needs only a Cholesky factor; the dearer eigenvectors wait for a projection."""

    name = "ellipsoid"
    prefers_lmo = True

    def __init__(
        self, centre: Vector, q: Array, factor: Array, radius: float, error: float
    ) -> None:
        self._centre, self._q, self._factor, self._radius = centre, q, factor, radius
        self.error = error

    @classmethod
    def match(cls, facts: Facts) -> Self | None:
        bound = _bound(facts)
        if bound is None or not facts.size <= min(len(bound.inner.offset), _LARGEST_DENSE):
            return None
        inner, radius = bound.inner, bound.radius
        if bound.metric is None:
            q = dense(inner.matrix.T @ inner.matrix)
        elif inner.is_uniform and inner.linear:
            q, radius = dense(bound.metric), radius / abs(inner.linear)
            q = (q + q.T) / 2
        else:
            return None
        try:
            # Both transposes give LAPACK its own memory order.
            factor = np.asarray(np.linalg.cholesky(q.T).T, dtype=float)
        except np.linalg.LinAlgError:
            return None
        reciprocal = dtrcon(factor)[0]
        if reciprocal * _WORST_CONDITION < 1:
            return None

        centre, centre_error = inner.root, 0.0
        if inner.is_uniform:
            centre = -inner.offset / inner.linear
        elif centre is None:
            centre = np.zeros(facts.size)
            for _ in range(2):
                centre = centre - dpotrs(factor, inner.adjoint(inner(centre)))[0]
            centre_error = EPS * norm(centre) / reciprocal
            # With more rows than columns, the residual at the centre uses up some of the radius.
            used = norm(inner(centre)) / radius
            if used > 0.99:
                return None
            radius *= math.sqrt(1 - used**2)
        longest_axis = radius / (reciprocal * np.abs(factor.diagonal()).max())
        return cls(centre, q, factor, radius, centre_error + EPS * longest_axis / reciprocal**2)

    def lmo(self, c: Vector) -> Vector:
        direction = unit(dtrsv(self._factor, c, trans=1))
        return self._centre - self._radius * dtrsv(self._factor, direction)

    @cached_property
    def _spectrum(self) -> tuple[Vector, Array]:
        eigenvalues, axes = np.linalg.eigh(self._q)
        return eigenvalues / self._radius**2, axes

    def project(self, v: Vector) -> Vector:
        curvatures, axes = self._spectrum
        y = (v - self._centre) @ axes
        shrunk = _shrunk(y, curvatures)
        return v if shrunk is y else self._centre + axes @ shrunk
