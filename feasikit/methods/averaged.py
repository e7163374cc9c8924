"""Inexact averaged projections, which the paper proposes for two sets without a theorem."""

from collections.abc import Sequence
from dataclasses import dataclass

from feasikit.arrays import Vector, mean
from feasikit.methods.method import Step, Steps, require_compact
from feasikit.methods.paper_rules import InexactMethod, InexactProjection, LackOfProgress, violation
from feasikit.oracles.protocol import Oracle
from feasikit.result import StopReason
from feasikit.storage import stored


@stored("Averaged")
@dataclass(frozen=True, kw_only=True)
class Averaged(InexactMethod):
    """z = the mean of the xᵢ; xᵢ ← CondG_i(φₖ, xᵢ, z). Every set must be compact."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        require_compact(self.name, sets, "Use method='acondg1' with a bounded set first.")
        points = list(start)

        def violations() -> list[float]:
            return [violation(point, sets, points, skip=i) for i, point in enumerate(points)]

        at_start = violations()
        if min(at_start) <= self.eps_feas:
            return StopReason.CONVERGED
        condg = InexactProjection(self, at_start)
        stalled = LackOfProgress(self.eps_lack, points)
        z = mean(points)
        while True:
            points = [condg(a_set, x, z) for a_set, x in zip(sets, points, strict=True)]
            z = mean(points)
            if violation(z, sets, points) <= self.eps_feas:
                yield Step(points, candidate=z)
                return StopReason.CONVERGED
            yield Step(points)
            if stalled.after(points):
                return StopReason.LACK_OF_PROGRESS
            condg.force(violations())
