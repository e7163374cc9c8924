"""(x − centre)ᵀ Q (x − centre) ≤ 1, for a positive definite Q."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrs

from feasikit.arrays import (
    LONGEST_SAFE,
    SHORTEST_SAFE,
    TINY,
    Array,
    Vector,
    dense,
    lengths,
    norm,
    seeded,
    unit,
)
from feasikit.oracles.affine_map import Affine, Matrix
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions, Norm, NormBound
from feasikit.oracles.protocol import Cost, Costs
from feasikit.tolerances import EPS

_NEGLIGIBLE = 1e-9
"""A move of the boundary that is not worth a dearer factorisation."""
_WORST_ERROR = 1e-8
"""A set stays generic if rounding would move its centre, or stretch its axes, by more."""
_MOST_RESIDUAL = 0.99
"""As a share of the radius. Beyond it, cancellation costs what is left of the radius its digits."""
_SMALL = 30
"""Up to this size, singular values are computed and not estimated."""
_LARGEST_DENSE = 10_000
_ALWAYS_DENSE, _MOST_FILL = 500, 20
"""Beyond that size, a dense factor may have at most this many times the entries of the data."""


def _bound(conditions: Conditions) -> NormBound | None:
    bound = conditions.only_norm(Norm.L2)
    return bound if bound is not None and bound.slope is None and bound.radius > 0 else None


def _shrunk(y: Vector, curvatures: Vector) -> Vector:
    """Project y onto Σ curvatureᵢ·yᵢ² ≤ 1, as yᵢ / (1 + μ·curvatureᵢ).

    Newton's method on 1/size(μ) = 1 rises monotonically to the root, as for trust regions.
    """
    weights = curvatures * y * y
    multiplier = np.zeros(y.shape[:-1])
    if (weights.sum(axis=-1) <= 1).all():
        return y
    for _ in range(100):
        damping = 1 / (1 + multiplier[..., None] * curvatures)
        terms = weights * damping * damping
        squared_size = np.maximum(terms.sum(axis=-1), 1)
        size = np.sqrt(squared_size)
        if size.max() - 1 <= 4 * EPS:
            break
        slope = (terms * damping) @ curvatures + TINY
        multiplier = multiplier + (size - 1) * squared_size / slope
    return y * damping / size[..., None]


def _distance_bounds(gauge: Any, shortest: float, longest: float, error: float) -> tuple[Any, Any]:
    """A point on the ellipsoid scaled by `gauge` is between these distances from it."""
    excess = gauge - 1
    # On one number, NumPy's `maximum` is several times slower than Python's `max`.
    outside = max(excess, 0.0) if isinstance(excess, float) else np.maximum(excess, 0)
    return excess * shortest - error, outside * longest + error


class AlignedEllipsoid(ClosedForm):
    """Q is diagonal, so nothing is factorised and memory is linear."""

    structure = "ellipsoid"
    broadcasts = True

    def __init__(self, centre: Vector, semi_axes: Vector) -> None:
        self._centre, self._semi_axes = centre, semi_axes
        self._curvatures = semi_axes**-2
        self._shortest = float(semi_axes.min())
        self.size = len(centre)
        self.diameter = 2 * float(semi_axes.max())

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        bound = _bound(conditions)
        if bound is None:
            return None
        shift = bound.inner.as_weighted_shift(conditions.size)
        if shift is None:
            return None
        weights, centre = shift
        if bound.metric is not None:
            diagonal = bound.metric.diagonal()
            if sp.issparse(bound.metric):
                entries = bound.metric.count_nonzero()
            else:
                entries = np.count_nonzero(bound.metric)
            if not bound.inner.is_uniform or diagonal.min() <= 0 or entries != conditions.size:
                return None
            weights = weights * np.sqrt(diagonal)
        return cls(centre, np.full(conditions.size, bound.radius) / weights)

    def as_ellipsoid(self) -> Affine:
        return Affine(sp.diags_array(self._semi_axes, format="csr"), self._centre)

    def extreme(self, c: Vector) -> Vector:
        return self._centre - self._semi_axes * unit(self._semi_axes * c)

    def project(self, v: Vector) -> Vector:
        y = v - self._centre
        shrunk = _shrunk(y, self._curvatures)
        return v if shrunk is y else self._centre + shrunk

    def distance_bounds(self, points: Array) -> tuple[Any, Any]:
        gauge = lengths((points - self._centre) / self._semi_axes)[..., 0]
        return _distance_bounds(gauge, self._shortest, self.diameter / 2, 0.0)


class _Factor:
    """An upper triangular R with RᵀR = Q, its spectrum, and how far rounding has moved them.

    The LMO needs only R, so the dearer spectrum is found only to project, or if R is inaccurate.
    """

    def __init__(self, q: Array, root: Matrix | None, radius: float) -> None:
        """`root` is a matrix M with MᵀM = Q, if there is one. Raises `LinAlgError`."""
        self._q = q
        # Both transposes give LAPACK its own memory order.
        self.r = np.asarray(np.linalg.cholesky(q.T).T, dtype=float)
        largest, inverse = self._extreme_singular_values()
        self.condition = largest * inverse
        self.longest_axis = radius * inverse
        self.relative_error = 4 * EPS * self.condition**2
        if self.relative_error * max(1.0, self.longest_axis) > _NEGLIGIBLE:
            if root is not None:  # Forming Q has squared the condition number.
                self.r = np.asfortranarray(np.linalg.qr(dense(root), mode="r"))
            _, sizes, axes = np.linalg.svd(self.r)
            self.spectrum = sizes**2, axes.T
            self.condition = sizes[0] / sizes[-1]
            self.longest_axis = radius / sizes[-1]
            self.relative_error = 4 * EPS * self.condition ** (2 if root is None else 1)

    def _extreme_singular_values(self) -> tuple[float, float]:
        """Generous estimates of ‖R‖ and ‖R⁻¹‖. LAPACK's can be n times too large."""
        if len(self.r) <= _SMALL:
            sizes = np.linalg.svd(self.r, compute_uv=False)
            return sizes[0], 1 / sizes[-1]
        up = down = seeded().normal(size=len(self.r))
        for _ in range(3):
            # The power method, on Q and on its inverse.
            up = self._q @ unit(up)
            down = dtrsv(self.r, dtrsv(self.r, unit(down), trans=1))
        return 2 * math.sqrt(norm(up)), 2 * math.sqrt(norm(down))

    @cached_property
    def spectrum(self) -> tuple[Vector, Array]:
        eigenvalues, axes = np.linalg.eigh(self._q)
        return eigenvalues, axes


class Ellipsoid(ClosedForm):
    structure = "ellipsoid"
    broadcasts = True
    costs = Costs(projection=Cost.DECOMPOSITION)

    def __init__(self, centre: Vector, factor: _Factor, radius: float, centre_error: float) -> None:
        self._centre, self._factor, self._radius = centre, factor, radius
        self.size = len(centre)
        self.diameter = 2 * factor.longest_axis
        self.error = centre_error + factor.relative_error * factor.longest_axis

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        bound = _bound(conditions)
        if bound is None or conditions.size > min(len(bound.inner.offset), _LARGEST_DENSE):
            return None
        inner, radius = bound.inner, bound.radius
        data = inner.matrix if bound.metric is None else bound.metric
        if sp.issparse(data) and conditions.size**2 > max(_ALWAYS_DENSE**2, _MOST_FILL * data.nnz):
            return None
        try:
            if bound.metric is None:
                factor = _Factor(dense(inner.matrix.T @ inner.matrix), inner.matrix, radius)
            elif inner.is_uniform and inner.linear:
                q = dense(bound.metric)
                radius = radius / abs(inner.linear)
                factor = _Factor((q + q.T) / 2, None, radius)
            else:
                q = dense(bound.metric)
                inner = inner.premultiplied(np.linalg.cholesky((q + q.T) / 2).T)
                factor = _Factor(dense(inner.matrix.T @ inner.matrix), None, radius)
        except np.linalg.LinAlgError:
            return None
        if factor.relative_error > _WORST_ERROR:
            return None
        if inner.root is not None:
            return cls(inner.root, factor, radius, centre_error=0.0)
        if inner.is_uniform:
            return cls(-inner.offset / inner.linear, factor, radius, centre_error=0.0)

        centre = np.zeros(conditions.size)
        for _ in range(3):
            centre = centre - dpotrs(factor.r, inner.adjoint(inner(centre)))[0]
        # With more rows than columns, the residual at the centre uses up some of the radius.
        used = norm(inner(centre)) / radius
        centre_error = EPS * norm(centre) * factor.condition
        if used > _MOST_RESIDUAL or centre_error > _WORST_ERROR:
            return None
        return cls(centre, factor, radius * math.sqrt(1 - used**2), centre_error)

    def extreme(self, c: Vector) -> Vector:
        if c.ndim > 1:
            return self._centre - unit(c @ self._shape) @ self._shape.T
        direction = unit(dtrsv(self._factor.r, c, trans=1))
        return self._centre - self._radius * dtrsv(self._factor.r, direction)

    def project(self, v: Vector) -> Vector:
        eigenvalues, axes = self._factor.spectrum
        y = (v - self._centre) @ axes
        shrunk = _shrunk(y, eigenvalues / self._radius**2)
        return v if shrunk is y else self._centre + shrunk @ axes.T

    @cached_property
    def _shape(self) -> Array:
        """The ellipsoid is the image of the unit ball under this, moved to its centre."""
        return self._radius * np.linalg.inv(self._factor.r)

    def as_ellipsoid(self) -> Affine:
        return Affine(self._shape, self._centre)

    def support(self, d: Vector) -> float:
        reach = norm(dtrsv(self._factor.r, d, trans=1))
        if SHORTEST_SAFE < reach < LONGEST_SAFE:
            return float(d.dot(self._centre)) + self._radius * reach
        return super().support(d)

    def distance_bounds(self, points: Array) -> tuple[Any, Any]:
        image = (points - self._centre) @ self._factor.r.T
        longest = self._factor.longest_axis
        gauge = (norm(image) if image.ndim == 1 else lengths(image)[:, 0]) / self._radius
        return _distance_bounds(gauge, longest / self._factor.condition, longest, self.error)
