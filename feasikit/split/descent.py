"""Minimise a smooth convex function within a split form's bounds, by projected L-BFGS."""

from collections.abc import Callable

import numpy as np

from feasikit.arrays import Vector
from feasikit.quasi_newton import InverseHessian
from feasikit.split.form import SplitForm
from feasikit.split.penalty import Slope
from feasikit.tolerances import CANCELLED

_SHORTENING, _MOST_TRIES = 3.0, 7


class Descent:
    """With no memory, each step is `first_step` times the gradient."""

    def __init__(
        self, form: SplitForm, memory: int, first_step: float, is_quadratic: bool = False
    ) -> None:
        self._is_quadratic = is_quadratic
        self.stops = 0
        """The steps in a row that found no way down."""
        self._form, self._hessian = form, InverseHessian(memory, first_step)
        self._has_bounds = bool(np.isfinite([form.bounds.lower, form.bounds.upper]).any())

    @property
    def is_stuck(self) -> bool:
        """Whether even a fresh start has found no way down."""
        return self.stops > 1

    def projected_gradient(self, here: Slope) -> Vector:
        """Without the entries that a bound holds back."""
        if not self._has_bounds:
            return here.gradient
        bounds = self._form.bounds
        return here.gradient * (here.u != np.where(here.gradient > 0, bounds.lower, bounds.upper))

    def step(self, here: Slope, function: Callable[[Vector], Slope]) -> Slope:
        """If it finds no way down it stays `here`, and then starts afresh."""
        gradient = self.projected_gradient(here)
        move = self._hessian.times(gradient)
        if self._has_bounds:
            move *= gradient == here.gradient
        for _ in range(_MOST_TRIES if move.any() else 0):
            there = function(self._form.clipped(here.u - move))
            step = there.u - here.u
            if self._is_lower(there, here, step):
                change = there.gradient - here.gradient
                self._hessian.learn(step, change * (step != 0) if self._has_bounds else change)
                self.stops = 0
                return there
            move /= _SHORTENING
        self._hessian.forget()
        self.stops += 1
        return here

    def _is_lower(self, there: Slope, here: Slope, step: Vector) -> bool:
        """Where rounding hides the difference in value, the slopes still tell."""
        if self._is_quadratic or abs(there.value - here.value) <= CANCELLED * abs(here.value):
            return (there.gradient + here.gradient) @ step < 0
        return there.value < here.value
