"""The body in which a sum of losses, such as hinges, squares and Huber's, is at most a level."""

import math

import numpy as np

from feasikit.arrays import TINY, Vector, rounding
from feasikit.oracles.closed_forms.conditions import Losses
from feasikit.split.bodies import Body, Support
from feasikit.split.linear import Product
from feasikit.tolerances import EPS

_MOST_STEPS = 200
"""A few usually do. A point that these leave outside only slows the search, and proves nothing."""


class LossesBelow(Body):
    """It has an interior: the level is positive, or the last entry's loss is linear."""

    def __init__(self, losses: Losses, level: float) -> None:
        self._losses, self._level, self.length = losses, level, len(losses.low)

    def project(self, z: Vector) -> Vector:
        """The nearest point is z − μ·slopes, where the total is convex and falling in μ.

        So Newton's method rises to the root from zero, and never passes it.
        """
        (low, high, softness), mu = self._losses, 0.0
        for _ in range(_MOST_STEPS):
            with np.errstate(over="ignore"):
                free = z / (softness + (mu or TINY))
            slopes = np.minimum(np.maximum(free, low), high)
            nearest = z - mu * slopes
            excess = slopes @ (nearest - softness * slopes / 2) - self._level
            if excess <= 0:
                break
            shares = np.where(slopes == free, softness / (softness + (mu or TINY)), 1.0)
            step = excess / max(slopes**2 @ shares, TINY)
            if step <= 4 * EPS * mu:
                break
            mu += step
        return nearest

    def support(self, y: Vector, near: Vector) -> Support:
        """For slopes y/μ within their limits, ⟨y, z⟩ ≤ μ·level + Σ softness·y²/2μ."""
        low, high, softness = self._losses
        if self._losses.last_is_linear:
            mu = max(y[-1] / high[-1], 0.0)
            normal = np.clip(y, mu * low, mu * high) if mu else np.zeros_like(y)
        else:
            normal = np.where(np.where(y > 0, high, low) == 0, 0.0, y)
            ends = np.where(normal > 0, high, np.where(normal < 0, low, 1.0))
            best = math.sqrt(softness @ normal**2 / (2 * self._level))
            mu = max(best, float(np.max(normal / ends)))
        if not mu:
            return Support(np.zeros_like(y), 0.0, np.zeros_like(y))
        curved = softness @ normal**2 / (2 * mu)
        error = rounding(8 * (mu * abs(self._level) + curved), len(y))
        return Support(normal, mu * self._level + curved + error, np.abs(normal))

    def room(self, y: Vector) -> Vector:
        """A linear loss fixes μ, and so each slope's limits. Otherwise only a sign is fixed."""
        low, high, _ = self._losses
        if not self._losses.last_is_linear:
            return np.where(low == 0, y, np.inf)
        mu = y[-1] / high[-1]
        return np.minimum(y - mu * low, mu * high - y) if mu > 0 else -np.abs(y)

    def inner_projection(self, margin: float, z: Vector) -> Product:
        """The level falls by that share of what the curved losses may add up to near `z`."""
        size = abs(self._level)
        if self._losses.last_is_linear:
            size += abs(self._losses.high[-1] * z[-1])
        return LossesBelow(self._losses, self._level - margin * size).project

    def work(self, count: int) -> float:
        """A projection takes several Newton steps."""
        return 7 * count
