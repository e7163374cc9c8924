"""Treat the sets as the one set that their constraints make together."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from feasikit.arrays import Vector
from feasikit.conic import joint
from feasikit.errors import EmptySetError, InaccurateError
from feasikit.methods.method import Method, ProjectionMethod, Step, Steps
from feasikit.oracles.protocol import Oracle


@dataclass(frozen=True)
class Merged(Method, ProjectionMethod):
    """So that speed does not depend on how the constraints were dealt into sets."""

    whole: Oracle

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        program = self.whole.program
        if program is None:
            z = self.whole.any_point()
        else:
            found = next(joint.common_point([program]), None)
            if found is None or found[0].is_ray:
                return None
            z = found[0].u
        yield Step((), z)
        return None

    def approach(self, sets: Sequence[Oracle], v: Vector) -> Steps:
        with contextlib.suppress(EmptySetError, InaccurateError):
            x = self.whole.project(v)
            yield Step([x] * len(sets), x, [[v - x]], whole=self.whole)
        return None
