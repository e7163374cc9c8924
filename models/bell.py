"""Could these quantum correlations come from local hidden variables?

Two parties each choose one of `settings` measurements, with outcomes ±1. The local correlations are
the hull of the matrices a·bᵀ of signs. `visibility` is the share of the state that is not noise.
"""

from typing import Any

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"visibility": 0.7}, {"visibility": 0.75}]


def local_polytope(settings: int) -> Any:
    """With a and b as bits, the product of their signs is 1 − 2·(a xor b)."""
    a, b = cp.Variable((settings, 1), boolean=True), cp.Variable((1, settings), boolean=True)
    differ = cp.Variable((settings, settings))
    xor = [differ >= a - b, differ >= b - a, differ <= a + b, differ <= 2 - a - b]
    return fk.integer_hull(1 - 2 * differ, [*xor, a[0] == 0], name="local")


def quantum(settings: int) -> np.ndarray:
    """Of a maximally entangled pair, measured at evenly spread angles."""
    angles = np.arange(settings) * np.pi / settings
    return np.cos(angles[:, None] - angles + np.pi / (2 * settings))


def build(settings: int = 2, visibility: float = 0.75) -> tuple[Any, ...]:
    seen = cp.Variable((settings, settings), name="correlations")
    observed = fk.ConvexSet(seen, seen == visibility * quantum(settings), name="observed")
    return local_polytope(settings), observed
