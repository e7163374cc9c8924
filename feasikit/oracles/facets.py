"""The affine hull and the facets of a bounded set, from its LMO alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import ConvexHull

from feasikit.arrays import Array, Vector, lengths, norm, unit
from feasikit.tolerances import ACCURATE, ROUNDING

Lmo = Callable[[Vector], Vector]
_DECIMALS = 9
"""Facets whose equations agree to this many are one, as an LMO is accurate to no more."""


def affine_hull(lmo: Lmo, size: int, accuracy: float) -> tuple[Array, Array]:
    """Points that span the set, and orthonormal rows along it.

    The set counts as flat where it is thinner than `accuracy` times its extent, or than rounding.
    """
    random = np.random.default_rng(0)
    along = np.zeros((0, size))
    points = [lmo(random.normal(size=size))]
    while len(along) < size:
        # The set has no width in a random direction across the span only if it lies in the span.
        d = unit(_across(random.normal(size=size), along))
        ends = [lmo(d), lmo(-d)]
        across = _across(ends[1] - ends[0], along)
        extent = np.ptp([*points, *ends], axis=0).max()
        if across @ d <= accuracy * extent + ROUNDING * norm(ends[0]):
            break
        points += ends
        along = np.vstack([along, unit(across)])
    return np.array(points), along


def _across(v: Vector, along: Array) -> Vector:
    """The part of `v` at right angles to the rows. A second pass takes off the first's rounding."""
    for _ in range(2):
        v = v - v @ along.T @ along
    return v


def facets(lmo: Lmo, size: int) -> tuple[Array, Vector]:
    """Unit rows and limits of a polytope, whose LMO gives exact vertices."""
    points, along = affine_hull(lmo, size, ROUNDING)
    rows = _facet_normals(lmo, points, along) if len(along) > 1 else np.vstack([along, -along])
    flat = null_space(along).T if len(along) else np.eye(size)
    rows = np.vstack([rows, flat, -flat])
    return rows, np.array([row @ lmo(-row) for row in rows])


def _facet_normals(lmo: Lmo, points: Array, along: Array) -> Array:
    """Push each facet of the points' hull outwards until none moves."""
    # In these coordinates the set is about round, however thin it is.
    centre = points.mean(axis=0)
    _, widths, axes = np.linalg.svd((points - centre) @ along.T, full_matrices=False)
    to_round = axes @ along / widths[:, None]
    noise = ACCURATE + ROUNDING * (np.abs(points) @ np.abs(to_round).T).max()
    settled = set()
    while True:
        equations = ConvexHull((points - centre) @ to_round.T, qhull_options="Qt Q12").equations
        # Adding zero turns -0 into 0.
        keys, distinct = np.unique(equations.round(_DECIMALS) + 0.0, axis=0, return_index=True)
        rows, offsets = equations[distinct, :-1] @ to_round, equations[distinct, -1]
        beyond = []
        for key, row, offset in zip(map(bytes, keys), rows, offsets, strict=True):
            if key in settled:
                continue
            corner = lmo(-row)
            if row @ (corner - centre) + offset > noise:
                beyond.append(corner)
            else:
                settled.add(key)
        grown = np.unique(np.vstack([points, *beyond]), axis=0)
        if not beyond or len(grown) == len(np.unique(points, axis=0)):
            return rows / lengths(rows)
        points = grown
