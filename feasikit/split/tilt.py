"""A linear term for the penalty, which keeps the multipliers of cones and open bounds off zero.

At the penalty's own minimum they lie on the edges of their cones, where no correction can make a
proof's residual cancel. At the tilted minimum they have room for one.
"""

import numpy as np

from feasikit.arrays import Vector
from feasikit.split.penalty import Penalty, Slope


class Tilted:
    """Tilted as far as would lose a proof found at `u` this much of its slack."""

    def __init__(self, penalty: Penalty, u: Vector, start: Vector, cost: float) -> None:
        form, self._penalty = penalty.form, penalty
        self._of_bounds = -form.bounds.open_side
        self._of_blocks = [
            np.sqrt(weights.diagonal) * block.body.inner_normal(len(block.offset))
            for block, weights in zip(form.blocks, penalty.weights, strict=True)
        ]
        self._slope = form.averaged(form.adjoint(self._of_blocks)) + self._of_bounds
        depth = self._depth(u) + np.abs(self._slope) @ np.abs(u - start)
        self.size = cost / depth if depth > 0 else 0.0
        """About the room that each multiplier gains."""

    def _depth(self, u: Vector) -> float:
        """How far inside the cones and the bounds `u` lies, summed."""
        form = self._penalty.form
        total = form.bounds.support(self._of_bounds, u).offset - self._slope @ u
        return total - sum(y @ b.offset for y, b in zip(self._of_blocks, form.blocks, strict=True))

    def cost(self, u: Vector) -> float:
        return self.size * self._depth(u)

    def __call__(self, u: Vector) -> Slope:
        own, slope = self._penalty(u), self.size * self._slope
        return own._replace(value=own.value + 2 * slope @ u, gradient=own.gradient + slope)

    def multipliers(self, here: Slope) -> list[Vector]:
        return [y + self.size * own for y, own in zip(here.ys, self._of_blocks, strict=True)]
