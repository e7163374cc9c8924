"""Fully corrective Frank-Wolfe: Wolfe's minimum-norm point of A − B, as in GJK."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import helmert

from feasikit.arrays import Array, Vector, norm
from feasikit.methods.method import Method, Step, Steps, require_compact
from feasikit.oracles.min_norm_point import MinNormPoint
from feasikit.oracles.protocol import Oracle

_WORTH_A_STEP = 0.01
"""The share of the last exact step's gap that a step with earlier answers must promise."""


@cache
def _differences(count: int) -> Array:
    """‖this @ points‖ is the distance. For two sets it is the one row x − y."""
    return math.sqrt(2) * helmert(count)


@dataclass(frozen=True)
class Corrective(Method):
    """One LMO call for each set, then the best combination of all the answers kept so far."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        require_compact(self.name, sets, "Use method='auto' or 'accelerated'.")
        differences = _differences(len(sets))
        points = np.array(list(start))
        combination = MinNormPoint(points.ravel(), (differences @ points).ravel())

        def costs_now() -> Array:
            return differences.T @ combination.image.reshape(len(differences), -1)

        while (distance := norm(combination.image)) > 0:
            costs = costs_now()
            extremes = np.array([a_set.lmo(c) for a_set, c in zip(sets, costs, strict=True)])
            image = (differences @ extremes).ravel()
            estimate = float(combination.image @ image) / distance
            improved = combination.add(extremes.ravel(), image)

            least_gain = _WORTH_A_STEP * distance * (distance - estimate)
            while improved and (known := _best_known(sets, costs_now())) is not None:
                image = (differences @ known).ravel()
                gain = combination.image @ (combination.image - image)
                if not (gain > least_gain and combination.add(known.ravel(), image)):
                    break
            yield Step(
                list(combination.point.reshape(points.shape)),
                normals=[list(-costs)],
                estimate=estimate,
            )
            if not improved:
                break
        return None


@dataclass(frozen=True)
class HalfCorrective(Method):
    """For a compact set with an LMO, and a set with a projection, which may be unbounded.

    The best combination is sought among pairs of an LMO answer and a projection.
    """

    by_lmo: int
    """The position of the first of them."""

    @property
    def name(self) -> str:
        return "corrective"

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        order = slice(None, None, -1 if self.by_lmo else 1)
        (compact, other), x = sets[order], start[self.by_lmo]
        y = other.project(x)
        best = MinNormPoint(np.append(x, y), x - y)
        while norm(x - y) > 0:
            outwards, before = x - y, norm(best.image)
            z = compact.lmo(outwards)
            estimate = float(outwards @ (z - y)) / norm(outwards)
            for a, b in (x, y), (z, other.project(z)), (z, y):
                best.add(np.append(a, b), a - b)
            x = best.point[: len(x)]
            y = other.project(x)
            yield Step([x, y][order], normals=[[-outwards, outwards][order]], estimate=estimate)
            if not norm(best.image) < before:
                break
        return None


def _best_known(sets: Sequence[Oracle], costs: Array) -> Array | None:
    """Earlier answers from the sets whose LMO is dear, and new ones from the others."""
    known = [a_set.best_known(c) for a_set, c in zip(sets, costs, strict=True)]
    if all(point is None for point in known):
        return None
    return np.array(
        [s.lmo(c) if p is None else p for s, c, p in zip(sets, costs, known, strict=True)]
    )
