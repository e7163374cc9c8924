"""The affine hull and the facets of a bounded set, from its LMO alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import ConvexHull

from feasikit.arrays import Array, Vector, norm
from feasikit.tolerances import ACCURATE, SAME

Lmo = Callable[[Vector], Vector]
_POINT_ROUNDING = 1e-14
"""A width this small beside a point's length is a few dozen roundings of that point."""
_DECIMALS = 9
"""Facets whose equations agree to this many are one, as an LMO is accurate to no more."""


def affine_hull(lmo: Lmo, size: int) -> tuple[Array, Array]:
    """Points that span the set, and orthonormal rows along it."""
    random = np.random.default_rng(0)
    along = np.zeros((0, size))
    points = [lmo(random.normal(size=size))]
    while len(along) < size:
        # The set has no width in a random direction across the span only if it lies in the span.
        d = random.normal(size=size)
        d -= d @ along.T @ along
        ends = [lmo(sign * d / norm(d)) for sign in (1, -1)]
        across = ends[1] - ends[0]
        across -= across @ along.T @ along
        extent = np.ptp([*points, *ends], axis=0).max()
        if across @ d <= SAME * norm(d) * extent + _POINT_ROUNDING * norm(ends[0]):
            break
        points += ends
        along = np.vstack([along, across / norm(across)])
    return np.array(points), along


def facets(lmo: Lmo, size: int) -> tuple[Array, Vector]:
    """Unit rows and limits of a polytope: push each facet outwards until none moves."""
    points, along = affine_hull(lmo, size)
    rows = np.vstack([along, -along])
    settled = set()
    while len(along) > 1:
        inner = (points - points[0]) @ along.T
        equations = ConvexHull(inner, qhull_options="Qt Q12").equations
        # Adding zero turns -0 into 0.
        _, distinct = np.unique(equations.round(_DECIMALS) + 0.0, axis=0, return_index=True)
        equations = equations[distinct]
        rows = equations[:, :-1] @ along
        beyond = []
        for row, equation in zip(rows, equations, strict=True):
            key = equation.round(_DECIMALS).tobytes()
            if key in settled:
                continue
            corner = lmo(-row)
            if row @ (corner - points[0]) + equation[-1] > ACCURATE * np.ptp(inner):
                beyond.append(corner)
            else:
                settled.add(key)
        if not beyond:
            break
        points = np.unique(np.vstack([points, beyond]), axis=0)
    flat = null_space(along).T if len(along) else np.eye(size)
    rows = np.vstack([rows, flat, -flat])
    return rows, (rows @ points.T).max(axis=1)
