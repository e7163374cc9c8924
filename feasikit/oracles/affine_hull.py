"""The affine hull of a bounded set, from its LMO alone."""

import math
from collections.abc import Callable

import numpy as np

from feasikit.arrays import Array, Vector, norm, seeded, unit
from feasikit.tolerances import ROUNDING


def affine_hull(
    lmo: Callable[[Vector], Vector], size: int, accuracy: float, most: float = math.inf
) -> tuple[Array, Array]:
    """Points that span the set, and orthonormal rows along it, up to `most` of them.

    The set counts as flat where it is thinner than `accuracy` times its extent, or than rounding.
    """
    random = seeded()
    along = np.zeros((0, size))
    points = [lmo(random.normal(size=size))]
    while len(along) < min(size, most):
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
