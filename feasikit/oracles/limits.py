"""One constraint on each of some disjoint blocks of coordinates, as `Constrained` adds them.

Each is Σⱼ gⱼ(xⱼ) ≤ level on its block. With a multiplier μ for each block, what `Constrained`
needs of them is the minimiser of ½‖x − v‖² + Σ μ·g, and of ⟨c, x⟩ + Σ μ·g, over its base.
"""

from dataclasses import dataclass, replace

import numpy as np

from feasikit.arrays import TINY, Indices, Vector, sum_by
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.tolerances import EPS

_FURTHEST = 1e50
"""In radii. It stands for infinity, which a base's projection may not take."""
_LAST_STEP = EPS**0.5
"""Newton's method squares the error, so after a step this short only rounding is left."""


@dataclass(frozen=True, eq=False)
class Blocks:
    labels: Indices
    """The block of each coordinate."""
    count: int

    def sums(self, values: Vector) -> Vector:
        if self.count == 1:
            return values.sum(keepdims=True)
        return sum_by(self.labels, values, self.count)

    def repeated(self, times: int) -> "Blocks":
        labels = self.labels + self.count * np.arange(times)[:, None]
        return Blocks(labels.ravel(), self.count * times)

    def spread(self, values: Vector) -> Vector:
        """Each block's value at each of its coordinates, or in a shape that broadcasts so."""
        return values if self.count == 1 else values[self.labels]


@dataclass(frozen=True, eq=False)
class LinearLimit:
    """lower ≤ Σ aⱼ·xⱼ ≤ upper."""

    blocks: Blocks
    a: Vector
    lower: Vector
    upper: Vector
    p = 1.0
    most_terms = np.inf

    def repeated(self, times: int) -> "LinearLimit":
        """On each of so many points, laid end to end."""
        a, lower, upper = (np.tile(each, times) for each in (self.a, self.lower, self.upper))
        return LinearLimit(self.blocks.repeated(times), a, lower, upper)

    def facing(self, x: Vector) -> "LinearLimit":
        """Turned so that the side that `x` may break is the upper one."""
        below = self.blocks.sums(self.a * x) < self.lower
        a = self.a * self.blocks.spread(np.where(below, -1.0, 1.0)) if below.any() else self.a
        return replace(self, a=a, upper=np.where(below, -self.lower, self.upper))

    def excess(self, x: Vector) -> Vector:
        return self.blocks.sums(self.a * x) - self.upper

    def terms(self, x: Vector) -> Vector:
        return self.blocks.sums(np.abs(self.a * x))

    def slope(self, x: Vector) -> Vector:
        return self.a

    def nearest(self, base: ClosedForm, v: Vector, mu: Vector) -> Vector:
        return base.project(v - self.blocks.spread(mu) * self.a)

    def extreme(self, base: ClosedForm, c: Vector, mu: Vector) -> Vector:
        return base.extreme(c + self.blocks.spread(mu) * self.a)


@dataclass(frozen=True, eq=False)
class NormLimit:
    """Σ |weightⱼ·(xⱼ − centreⱼ)|ᵖ ≤ 1. Unless it is a round ball, its base must be a box."""

    blocks: Blocks
    weights: Vector
    centre: Vector
    p: float
    most_terms = 1.0

    def repeated(self, times: int) -> "NormLimit":
        weights, centre = np.tile(self.weights, times), np.tile(self.centre, times)
        return NormLimit(self.blocks.repeated(times), weights, centre, self.p)

    def facing(self, x: Vector) -> "NormLimit":
        return self

    def excess(self, x: Vector) -> Vector:
        return self.terms(x) - 1

    def terms(self, x: Vector) -> Vector:
        return self.blocks.sums(np.abs(self.weights * (x - self.centre)) ** self.p)

    def slope(self, x: Vector) -> Vector:
        return self.p * self.weights * np.abs(self.weights * (x - self.centre)) ** (self.p - 1)

    # Both work with wⱼ·(xⱼ − centreⱼ), which is near one, since wⱼᵖ can overflow.

    def nearest(self, base: ClosedForm, v: Vector, mu: Vector) -> Vector:
        y = v - self.centre
        pull = self.blocks.spread(mu) * self.p * self.weights**2
        if self.p == 2:
            return base.project(self.centre + y / (1 + pull))
        sizes = self.weights * np.abs(y)
        sizes = np.maximum(sizes - pull, 0) if self.p == 1 else _root(sizes, pull, self.p - 1)
        return base.project(self.centre + np.copysign(sizes / self.weights, y))

    def extreme(self, base: ClosedForm, c: Vector, mu: Vector) -> Vector:
        with np.errstate(over="ignore"):
            ratio = np.abs(c) / self.weights / self.blocks.spread(mu) / self.p
            sizes = np.where(ratio > 1, np.inf, 0) if self.p == 1 else ratio ** (1 / (self.p - 1))
        far = self.centre - np.copysign(np.minimum(sizes, _FURTHEST) / self.weights, c)
        # From so far, a projection's rounding can leave its answer outside the base.
        return base.project(far if isinstance(base, Box) else base.project(far))


def _root(t: Vector, k: Vector, q: float) -> Vector:
    """The y ≥ 0 with y + k·y^q = t, by Newton's method on the logarithms, which falls to it."""
    log_t, log_k = np.log(np.maximum(t, TINY)), np.log(np.maximum(k, TINY))
    s = np.minimum(log_t, (log_t - log_k) / q)
    for _ in range(50):
        first, second = np.exp(s - log_t), np.exp(log_k + q * s - log_t)
        step = np.log(first + second) * (first + second) / (first + q * second)
        s -= step
        if np.abs(step).max() < _LAST_STEP:
            break
    return np.exp(s)
