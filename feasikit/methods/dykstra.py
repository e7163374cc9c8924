"""Dykstra's method for the nearest point of an intersection."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from feasikit.arrays import Vector, norm, require, require_count
from feasikit.methods.condg import inner_loop, project_within
from feasikit.methods.method import ProjectionMethod, Step, Steps, at_rest
from feasikit.oracles.protocol import Oracle
from feasikit.storage import stored


@stored("Dykstra")
@dataclass(frozen=True, kw_only=True)
class Dykstra(ProjectionMethod):
    """Cyclic projections, each of the point plus the correction that the set last removed.

    Attributes
    ----------
    exact
        Project exactly. Otherwise each compact set is projected onto by CondG.
    epsilon
        CondG's tolerance is ε times the squared change of the corrections in the last round.
    max_inner
        The most LMO calls in one projection.
    inner
        "plain" for CondG as in the paper, or "corrective" for one that keeps its vertices.
    """

    exact: bool = True
    epsilon: float = 0.01
    max_inner: int = 1000
    inner: Literal["plain", "corrective"] = "plain"

    def __post_init__(self) -> None:
        require(self.name, "epsilon", self.epsilon, 0, 1 / 2)
        vars(self)["max_inner"] = require_count(self.name, "max_inner", self.max_inner, 1)
        inner_loop(self.name, self.inner)

    @property
    def name(self) -> str:
        return "dykstra" if self.exact else "dykstra-inexact"

    def approach(self, sets: Sequence[Oracle], v: Vector) -> Steps:
        x, inexact = v, partial(project_within, inner_loop(self.name, self.inner))
        corrections = [np.zeros(len(v))] * len(sets)
        points = [v if self.exact else a_set.any_point() for a_set in sets]
        tolerance = self.epsilon * max(norm(point - v) for point in points) ** 2
        while True:
            before = list(corrections)
            change = 0.0
            for i, a_set in enumerate(sets):
                target = x + corrections[i]
                if self.exact:
                    points[i] = a_set.project(target)
                else:
                    points[i] = inexact(a_set, points[i], target, tolerance, self.max_inner)
                change += norm(points[i] - x) ** 2
                x = points[i]
                corrections[i] = target - x
            yield Step(points, x, [corrections])
            # The points can stand still for many rounds; the corrections rest only at the end.
            if tolerance == 0 and at_rest(before, corrections):
                return None
            tolerance = 0.0 if self.exact else self.epsilon * change
