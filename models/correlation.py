"""Can an estimated correlation matrix be repaired by moving no entry more than `slack`?

Each pair is estimated from the days on which both series were seen, so the estimate is not PSD.
For the nearest valid matrix, use `fk.project(estimate(), build()[0])`.
"""

import itertools

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"slack": 0.02}, {"slack": 0.2}]


def estimate(series: int = 12, days: int = 40) -> np.ndarray:
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(series, 3)) @ rng.normal(size=(3, days))
    returns += 0.3 * rng.normal(size=returns.shape)
    seen = rng.random(returns.shape) < 0.6
    pairwise = np.eye(series)
    for i, j in itertools.permutations(range(series), 2):
        both = returns[[i, j]][:, seen[i] & seen[j]]
        pairwise[i, j] = np.array(np.corrcoef(both))[0, 1]
    return pairwise


def build(slack: float = 0.02, series: int = 12) -> tuple[fk.ConvexSet, ...]:
    c = cp.Variable((series, series), symmetric=True, name="C")
    valid = fk.ConvexSet(c, {"PSD": c >> 0, "unit diagonal": cp.diag(c) == 1}, name="valid")
    close = fk.ConvexSet(c, {"slack": cp.abs(c - estimate(series)) <= slack}, name="close")
    return valid, close
