"""ACondG-1, ACondG-2 and exact alternating projections: y from x, then x from y.

With more than two sets they visit the sets cyclically. That extension is ours, and the paper's
theorems do not cover it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from feasikit.arrays import Vector
from feasikit.errors import ModelError
from feasikit.methods.method import Step, Steps, require_compact
from feasikit.methods.paper_rules import (
    InexactMethod,
    InexactProjection,
    LackOfProgress,
    PaperMethod,
    violation,
)
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.result import StopReason
from feasikit.storage import stored


@stored("ACondG1")
@dataclass(frozen=True, kw_only=True)
class ACondG1(InexactMethod):
    """y ← P_B(x); x ← CondG_A(φₖ, x, y). Only the first set need be compact."""

    def _admissible(self) -> dict[str, bool]:
        return {
            "theta < 1/2": self.theta < 1 / 2,
            "2·gamma + 4·lam < 1": 2 * self.gamma + 4 * self.lam < 1,
        }

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        require_compact(self.name, sets[:1], "Put a bounded set first, or use method='auto'.")
        return _alternate(self, sets, start, inexact=1)


@stored("ACondG2")
@dataclass(frozen=True, kw_only=True)
class ACondG2(InexactMethod):
    """y ← CondG_B(φₖ, y, x); x ← CondG_A(φₖ, x, y). Every set must be compact."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        require_compact(self.name, sets, "Use method='acondg1' with a bounded set first.")
        return _alternate(self, sets, start, inexact=len(sets))


@stored("Exact")
@dataclass(frozen=True, kw_only=True)
class Exact(PaperMethod):
    """y ← P_B(x); x ← P_A(y): the paper's baseline."""

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        return _alternate(self, sets, start, inexact=0)


def _alternate(
    settings: PaperMethod, sets: Sequence[Oracle], start: Sequence[Vector], inexact: int
) -> Steps:
    """The first `inexact` sets are projected onto by CondG, and the rest exactly."""
    _require_projections(settings.name, sets[inexact:])
    points = list(start)
    violations = [violation(point, sets, points, skip=i) for i, point in enumerate(points)]
    if min(violations) <= settings.eps_feas:
        return StopReason.CONVERGED

    stalled = LackOfProgress(settings.eps_lack, points)
    condg = InexactProjection(settings, violations) if isinstance(settings, InexactMethod) else None
    while True:
        for i in (*range(1, len(sets)), 0):
            target = points[i - 1]
            if condg and i < inexact:
                points[i] = condg(sets[i], points[i], target)
            else:
                points[i] = sets[i].project(target)
            violations[i] = violation(points[i], sets, points, skip=i)
            if violations[i] <= settings.eps_feas:
                yield Step(points, candidate=points[i])
                return StopReason.CONVERGED
        # Round a cycle the residuals sum to zero, as a certificate's normals must.
        yield Step(points, normals=[[points[i - 1] - points[i] for i in range(len(sets))]])
        if stalled.after(points):
            return StopReason.LACK_OF_PROGRESS
        if condg:
            condg.force(violations)


def _require_projections(method: str, sets: Sequence[Oracle]) -> None:
    for a_set in sets:
        if a_set.costs.projection is Cost.MISSING:
            raise ModelError(
                f"{method} needs a `project` function for set {a_set.name!r}. "
                "Give one, or use method='acondg2' or 'auto', which work with an LMO alone."
            )
