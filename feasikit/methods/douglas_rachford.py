"""Douglas-Rachford splitting, inexact as in Díaz Millán, Ferreira and Ugon (arXiv:2105.13005)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from feasikit.arrays import Vector, mean, require, require_count, spread
from feasikit.methods.condg import CondG, inner_loop, project_within
from feasikit.methods.method import Method, Step, Steps, at_rest
from feasikit.oracles.protocol import Oracle
from feasikit.storage import stored

Projection = Callable[[Oracle, Vector, Vector, float], Vector]


@stored("DouglasRachford")
@dataclass(frozen=True, kw_only=True)
class DouglasRachford(Method):
    """a ← P_A(z); b ← P_B(2a − z); z ← z + b − a.

    With more than two sets, A is their product and B is the diagonal.

    Attributes
    ----------
    exact
        Project exactly. Otherwise each compact set is projected onto by CondG.
    epsilon
        CondG's tolerance is ε‖a − b‖², from the iteration before.
    max_inner
        The most LMO calls in one projection.
    inner
        "plain" for CondG as in the paper, or "corrective" for one that keeps its vertices.
    """

    exact: bool = False
    epsilon: float = 0.1
    max_inner: int = 100
    inner: Literal["plain", "corrective"] = "plain"

    def __post_init__(self) -> None:
        require(self.name, "epsilon", self.epsilon, 0, 1 / 2)
        vars(self)["max_inner"] = require_count(self.name, "max_inner", self.max_inner, 1)
        inner_loop(self.name, self.inner)

    @property
    def name(self) -> str:
        return "douglas-rachford-exact" if self.exact else "douglas-rachford"

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        project = partial(self._project, inner_loop(self.name, self.inner))
        if len(sets) == 2:
            return self._pair(project, sets, *start)
        return self._product(project, sets, list(start))

    def _project(self, loop: CondG, a_set: Oracle, u: Vector, v: Vector, distance: float) -> Vector:
        if self.exact:
            return a_set.project(v)
        return project_within(loop, a_set, u, v, self.epsilon * distance**2, self.max_inner)

    def _pair(self, project: Projection, sets: Sequence[Oracle], a: Vector, b: Vector) -> Steps:
        z = a
        while True:
            distance = spread([a, b])
            a = project(sets[0], a, z, distance)
            b = project(sets[1], b, 2 * a - z, distance)
            z = z + b - a
            yield Step([a, b])
            if at_rest([a], [b]):
                return None

    def _product(self, project: Projection, sets: Sequence[Oracle], a: list[Vector]) -> Steps:
        z = a
        while True:
            distance = spread(a) / len(sets)
            a = [project(*args, distance) for args in zip(sets, a, z, strict=True)]
            b = 2 * mean(a) - mean(z)
            z = [z_i + b - a_i for z_i, a_i in zip(z, a, strict=True)]
            yield Step(a)
            if at_rest(a, [b] * len(a)):
                return None
