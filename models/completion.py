"""Is there a matrix of small nuclear norm within the error bars of the entries that were seen?

`budget` is the nuclear norm allowed, as a share of that of the matrix behind the data.
"""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"budget": 0.7}, {"budget": 1.05}]


def build(budget: float = 0.7, size: int = 40, error: float = 0.1) -> tuple[fk.ConvexSet, ...]:
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(size, 3)) @ rng.normal(size=(3, size))
    seen = rng.random(truth.shape) < 0.5
    readings = truth[seen] + rng.uniform(-error, error, size=seen.sum())

    x = cp.Variable(truth.shape, name="X")
    radius = budget * np.linalg.norm(truth, "nuc")
    low_rank = fk.ConvexSet(x, {"budget": cp.normNuc(x) <= radius}, name="low rank")
    measured = fk.ConvexSet(x, {"error bar": cp.abs(x[seen] - readings) <= error}, name="data")
    return low_rank, measured
