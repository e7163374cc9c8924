"""Can a hyperplane separate two clouds of points? It can if their convex hulls do not meet.

The certificate is then the classifier with the widest margin, and the distance is that margin.
"""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"shift": 3.0}, {"shift": 7.0}]


def hull(name: str, points: np.ndarray) -> fk.ConvexSet:
    weights = cp.Variable(len(points), nonneg=True, name="weights")
    return fk.ConvexSet(points.T @ weights, {"weights add to 1": cp.sum(weights) == 1}, name=name)


def build(shift: float = 7.0, count: int = 200, dimension: int = 2) -> tuple[fk.ConvexSet, ...]:
    first, second = np.random.default_rng(0).normal(size=(2, count, dimension))
    return hull("first cloud", first), hull("second cloud", second + shift / dimension**0.5)
