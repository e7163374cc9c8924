"""Exact projections with Nesterov's momentum, restarted whenever it points uphill."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feasikit.arrays import Array, Vector, mean, norm, spread
from feasikit.methods.method import Method, Step, Steps, at_rest
from feasikit.oracles.protocol import Oracle
from feasikit.quasi_newton import InverseHessian

_ROUND = ("ball", "Frobenius ball")
_MEMORY = 30
_UNBOUNDED_PENALTY = 1e6
"""With no bounded set, normals prove nothing until they cancel, so a residual weighs heavily."""


class Momentum:
    """FISTA's extrapolation with O'Donoghue and Candès's gradient restart."""

    def __init__(self, first: Vector) -> None:
        self.ahead = self._last = first
        self._t = 1.0

    def advance(self, new: Vector) -> bool:
        """Take the result of a step from `ahead`, and say whether anything is still moving."""
        move = new - self._last
        moving = not at_rest([new, new], [self._last, self.ahead])
        if (self.ahead - new) @ move > 0:
            self._t = 1.0
        t = (1 + math.sqrt(1 + 4 * self._t**2)) / 2
        self.ahead = new + (self._t - 1) / t * move
        self._last = new
        self._t = t
        return moving


@dataclass(frozen=True)
class Accelerated(Method):
    """Alternating projections for two sets, and a quasi-Newton method for more."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        if len(sets) == 2:
            # From the centre of a ball, one round finds the nearest points.
            swapped = sets[1].structure in _ROUND and sets[0].structure not in _ROUND
            return _alternating(sets, start, swapped)
        return _averaged(sets, mean(list(start)))


def _alternating(sets: Sequence[Oracle], start: Sequence[Vector], swapped: bool) -> Steps:
    """Projected gradient on ½·dist(x, B)² over A, where A is the second set if `swapped`."""
    a, b = reversed(sets) if swapped else sets
    momentum = Momentum(start[1] if swapped else start[0])
    while True:
        y = b.project(momentum.ahead)
        x = a.project(y)
        # Each residual is an exact normal of its own set, and either may prove more.
        of_a, of_b = y - x, momentum.ahead - y
        if swapped:
            yield Step([y, x], normals=[[of_b, -of_b], [-of_a, of_a]])
        else:
            yield Step([x, y], normals=[[-of_b, of_b], [of_a, -of_a]])
        if not momentum.advance(x):
            return None


def _averaged(sets: Sequence[Oracle], z: Vector) -> Steps:
    """L-BFGS on Σ ½·dist(z, Cᵢ)², whose gradient step is the mean of the projections."""

    def residuals(z: Vector) -> Array:
        return z - np.array([a_set.project(z) for a_set in sets])

    away = residuals(z)
    inverse_hessian = InverseHessian(_MEMORY, 1 / len(sets))
    # The gradient is the sum of the normals, and lowers the bound that they can prove.
    penalty = 1.0 if any(a_set.diameter < math.inf for a_set in sets) else _UNBOUNDED_PENALTY
    while True:
        gradient = away.sum(axis=0)
        points = list(z - away)
        yield Step(points, normals=[list(away)], estimate=spread(points) - penalty * norm(gradient))
        step = -inverse_hessian.times(gradient)
        for _ in range(30):
            after = residuals(z + step)
            # By convexity a slope that is still downhill means a fall, however small.
            if after.sum(axis=0) @ step <= 0 or np.vdot(after, after) < np.vdot(away, away):
                break
            step = step / 4
        if at_rest([z], [z + step]):
            return None
        inverse_hessian.learn(step, after.sum(axis=0) - gradient)
        z = z + step
        away = after
