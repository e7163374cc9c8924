"""Points spread evenly through a bounded set, within its own affine hull."""

import math
from collections.abc import Callable

import numpy as np

from feasikit.arrays import Array, Mask
from feasikit.oracles.affine_hull import affine_hull
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import CANCELLED, SAME

Inside = Callable[[Array], Mask]
_LEAST_SHARE = 0.03
"""Of its bounding box, that a set must fill for rejection to be the cheaper way."""
_CHAINS = 200
_MOST_TRIES = 10**5
"""At once, in rejection sampling."""


def sampled(oracle: Oracle, inside: Inside, count: int, random: np.random.Generator) -> Array:
    """Exactly uniform by rejection where the set fills enough of a box, and else by hit-and-run."""
    accuracy = SAME if oracle.costs.lmo is Cost.SOLVE else CANCELLED
    corners, along = affine_hull(oracle.lmo, oracle.size, accuracy)
    if not len(along):
        return np.tile(corners[0], (count, 1))
    centre = corners.mean(axis=0)
    axes = np.linalg.svd((corners - centre) @ along.T, full_matrices=False)[2] @ along
    low, high = (np.array([(oracle.lmo(s * a) - centre) @ a for a in axes]) for s in (1, -1))

    def accepted(tries: int) -> Array:
        points = centre + random.uniform(low, high, (tries, len(axes))) @ axes
        return points[inside(points)]

    found = accepted(_CHAINS)
    share = len(found) / _CHAINS
    if share < _LEAST_SHARE:
        return _hit_and_run(inside, corners, axes, high - low, count, random)
    while len(found) < count:
        tries = int((count - len(found)) / share) + 10
        found = np.vstack([found, accepted(min(tries, _MOST_TRIES))])
    return found[:count]


def _hit_and_run(
    inside: Inside,
    corners: Array,
    axes: Array,
    widths: Array,
    count: int,
    random: np.random.Generator,
) -> Array:
    """Each chain moves along the difference of two others, which adapts to the set's shape."""
    dimension = len(axes)
    chains = max(_CHAINS, 4 * dimension)
    burn_in = 30 * dimension
    thinning = 3 * dimension
    points = random.dirichlet(np.ones(len(corners)), chains) @ corners
    found = []
    for step in range(burn_in + thinning * math.ceil(count / chains)):
        if step < 5 * dimension:
            lines = random.normal(size=(chains, dimension)) * widths @ axes
        else:
            lines = points[random.permutation(chains)] - points[random.permutation(chains)]
            lines = lines @ axes.T @ axes
        # Slice sampling: draw from an interval round the point, and shrink it after each miss.
        low = -random.random(chains)
        high = low + 1
        waiting = np.arange(chains)
        for _ in range(50):
            t = random.uniform(low[waiting], high[waiting])
            tried = points[waiting] + t[:, None] * lines[waiting]
            hit = inside(tried)
            points[waiting[hit]] = tried[hit]
            waiting, t = waiting[~hit], t[~hit]
            low[waiting[t < 0]] = t[t < 0]
            high[waiting[t >= 0]] = t[t >= 0]
            if not waiting.size:
                break
        if step >= burn_in and (step + 1) % thinning == 0:
            found.append(points.copy())
    return np.vstack(found)[:count]
