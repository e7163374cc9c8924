"""A closed form that lacks its LMO or its projection, with a conic oracle for that one."""

from collections.abc import Callable

from feasikit.arrays import Array, Vector
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.protocol import Cost, Oracle


class PartlySolved(Oracle):
    """`conic` gives that oracle, which may have to be compiled first."""

    def __init__(self, formula: ClosedForm, conic: Callable[[], Oracle]) -> None:
        self._formula, self.size = formula, formula.size
        self.costs, self.diameter = formula.costs, formula.diameter
        self._minimiser = conic if self.costs.lmo >= Cost.SOLVE else lambda: formula
        self._projector = conic if self.costs.projection >= Cost.SOLVE else lambda: formula

    def any_point(self) -> Vector:
        return self._formula.any_point() if self.costs.lmo >= Cost.SOLVE else super().any_point()

    def lmo(self, c: Vector) -> Vector:
        return self._minimiser().lmo(c)

    def support(self, d: Vector) -> float:
        return self._minimiser().support(d)

    def lmo_many(self, costs: Array) -> Array:
        return self._minimiser().lmo_many(costs)

    def support_many(self, directions: Array) -> Vector:
        return self._minimiser().support_many(directions)

    def project(self, v: Vector) -> Vector:
        return self._projector().project(v)

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        if self.costs.projection >= Cost.SOLVE and (found := self._formula.combination_near(z)):
            return found
        return self._projector().locate(z, hint)

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        return self._formula.supporting(d, near, hint)

    def empty_within(self) -> float:
        return 0.0
