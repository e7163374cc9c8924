"""The weighted sum of the blocks' squared distances from their bodies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from feasikit.arrays import Vector
from feasikit.conic.budget import count_projections
from feasikit.split.form import SplitForm
from feasikit.split.linear import Product
from feasikit.split.weights import Weights, weights_of


class Slope(NamedTuple):
    """Twice a function's value at u, its gradient, and what each block gave to that."""

    u: Vector
    value: float
    gradient: Vector
    residuals: list[Vector]
    ys: list[Vector]


class Penalty:
    """½ Σ ‖zᵢ − P zᵢ‖² in the weights Wᵢ, whose gradient is Σ Aᵢᵀyᵢ for yᵢ = Wᵢ·(zᵢ − P zᵢ)."""

    def __init__(self, form: SplitForm, weights: Sequence[Weights] | None = None) -> None:
        self.form = form
        self.weights = weights or [weights_of(block, form.width) for block in form.blocks]
        self._projections: list[Product] = [block.body.project for block in form.blocks]

    @cached_property
    def of_equations(self) -> "Penalty":
        kept = [k for k, block in enumerate(self.form.blocks) if block.is_equation]
        form = replace(self.form, blocks=[self.form.blocks[k] for k in kept])
        return Penalty(form, [self.weights[k] for k in kept])

    @property
    def safe_step(self) -> float:
        """Along the gradient, since each block's curvature is at most about one."""
        return 1 / max(1, len(self.weights))

    def aim_inside(self, margin: float, u: Vector) -> None:
        blocks = self.form.blocks
        self._projections = [b.body.inner_projection(margin, b.image(u)) for b in blocks]

    def __call__(self, u: Vector, shifts: Sequence[Vector] | None = None) -> Slope:
        """With `shifts` added to the zᵢ, it is the term of an augmented Lagrangian."""
        count_projections(self.form.projections)
        value, residuals, ys = 0.0, [], []
        for k, block in enumerate(self.form.blocks):
            z = block.image(u)
            if shifts is not None:
                z += shifts[k]
            residuals.append(z - self._projections[k](z))
            ys.append(self.weights[k].times(residuals[k]))
            value += ys[k] @ residuals[k]
        return Slope(u, value, self.form.averaged(self.form.adjoint(ys)), residuals, ys)
