"""The convex hull of bounded sets: its extreme point is the best of theirs."""

from collections.abc import Sequence

import numpy as np

from feasikit.arrays import Vector, norm
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.min_norm_point import project_by_lmo
from feasikit.oracles.protocol import Cost


class Hull(ClosedForm):
    structure = "convex hull"

    def __init__(self, parts: Sequence[ClosedForm]) -> None:
        self._parts = parts
        self.size = parts[0].size
        self.polyhedral = all(part.polyhedral for part in parts)
        self.error = max(part.error for part in parts)
        self.costs = max(part.costs for part in parts)._replace(projection=Cost.SOLVE)
        points = [part.extreme(np.zeros(self.size)) for part in parts]
        self.diameter = 2 * max(
            p.diameter + norm(z - points[0]) for p, z in zip(parts, points, strict=True)
        )

    def extreme(self, c: Vector) -> Vector:
        return min((part.extreme(c) for part in self._parts), key=c.dot)

    def project(self, v: Vector) -> Vector:
        return project_by_lmo(self, v)

    def bound(self, d: Vector, near: Vector) -> float:
        return max(part.bound(d, near) for part in self._parts)
