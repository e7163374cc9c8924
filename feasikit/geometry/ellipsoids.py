"""Ellipsoids, each as the affine map that makes it from the unit ball. They may be flat."""

import math

import numpy as np
from scipy.optimize import brentq

from feasikit.arrays import TINY, Array, Vector, dense, max_norm, norm
from feasikit.oracles.affine_map import Affine
from feasikit.tolerances import EPS, ROUNDING

_THINNEST = 1e-70
"""The least semi-axis, so that fourth powers of the ratios of axes stay in range."""


def volume(ellipsoid: Affine) -> float:
    size, axes = len(ellipsoid.offset), _semi_axes(ellipsoid)
    if len(axes) < size or axes.min() <= 0:
        return 0.0
    of_unit_ball = size / 2 * math.log(math.pi) - math.lgamma(size / 2 + 1)
    with np.errstate(over="ignore"):
        return float(np.exp(of_unit_ball + np.log(axes).sum()))


def _semi_axes(ellipsoid: Affine) -> Vector:
    size = len(ellipsoid.offset)
    if diagonal := ellipsoid.as_weighted_shift(size) if ellipsoid.width == size else None:
        return np.full(size, diagonal[0])
    sizes = np.linalg.svd(dense(ellipsoid.matrix), compute_uv=False)
    return sizes[sizes > ROUNDING * sizes[0]]


def is_inside(inner: Affine, outer: Affine, tol: float) -> bool:
    """Whether `inner` lies in `outer` once each semi-axis of that is longer by `tol`."""
    axes, sizes, _ = np.linalg.svd(dense(outer.matrix))
    noise = ROUNDING * (sizes[0] + max_norm(outer.offset)) + _THINNEST
    semi_axes = np.pad(sizes, (0, len(axes) - len(sizes))) + tol + noise
    to_ball = axes.T / semi_axes[:, None]
    return _furthest(to_ball @ dense(inner.matrix), to_ball @ (inner.offset - outer.offset)) <= 1


def _furthest(matrix: Array, centre: Vector) -> float:
    """max ‖centre + matrix·u‖² over ‖u‖ ≤ 1.

    By the S-lemma it is the least of λ + ‖centre‖² + Σ (σᵢ·gᵢ)² / (λ − σᵢ²) over λ > max σᵢ², where
    the σᵢ are the singular values and g is `centre` along the left singular vectors.
    """
    axes, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    pulls = sizes * (centre @ axes)
    gaps = sizes[0] ** 2 - sizes**2

    def slope(excess: float) -> float:
        return 1 - norm(pulls / (gaps + excess)) ** 2

    excess = EPS * (sizes[0] ** 2 + norm(pulls)) + TINY
    if slope(excess) < 0:
        excess = brentq(slope, excess, 2 * norm(pulls), xtol=excess)
    return float(sizes[0] ** 2 + excess + centre @ centre + pulls @ (pulls / (gaps + excess)))
