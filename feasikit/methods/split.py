"""Iterations on the split form, in which each constraint is a linear map into a simple set.

Byrne's CQ method (2002), as Censor, Elfving, Kopf and Bortfeld (2005) extend it to many sets,
takes gradient steps on the blocks' squared distances. `Split` takes L-BFGS steps on them instead.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from feasikit.arrays import Vector, require, require_count
from feasikit.errors import ModelError
from feasikit.methods.method import Method, ProjectionMethod, Step, Steps
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.split import problems
from feasikit.split.bodies import WholeSet
from feasikit.split.budget import is_out_of_reach, watched
from feasikit.split.form import SplitForm
from feasikit.split.joint import Joint
from feasikit.split.oracle import form_of
from feasikit.split.penalty import Penalty
from feasikit.split.proof import BlockMultipliers, unpacked
from feasikit.split.search import MARGIN, MEMORY, Progress, search
from feasikit.storage import stored

_HIDDEN = 10.0
"""A point may be this many times further from the sets than the blocks' residuals suggest."""


@stored("Split")
@dataclass(frozen=True)
class Split(Method, ProjectionMethod):
    """Needs only products with the constraints' matrices, and projections onto simple sets.

    Parameters
    ----------
    memory
        The steps that L-BFGS remembers. With none, and no margin, it is the CQ method.
    margin
        The share by which the simple sets are at first drawn in, so that the run can end inside.
    accuracy
        The relative error in a distance at which the verdict is first asked to check it.
    hands_over
        Whether it stops when a conic solve would be quicker.
    """

    memory: int = MEMORY
    margin: float = MARGIN
    accuracy: float = 1e-6
    hands_over: bool = False
    starts_free: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_count("Split", "memory", self.memory, 0)
        require("Split", "margin", self.margin, 0, 1)
        require("Split", "accuracy", self.accuracy, 0, 1, ends="()")

    @property
    def name(self) -> str:
        return "cq" if self._is_cq else "split"

    @property
    def _is_cq(self) -> bool:
        return not (self.memory or self.margin)

    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        parts = self._forms(sets)
        joint = Joint(parts)
        form = joint.form
        is_cheap_to_check = all(a_set.costs.projection < Cost.SOLVE for a_set in sets)
        steps = search(Penalty(form), form.padded(start[0]), int(self.memory), self.margin)
        # CQ is a baseline, so it is not cut short for being slow, and it stops within `tol`.
        for progress in steps if self._is_cq else watched(steps, form, self.hands_over):
            is_offered = self._is_cq or (is_cheap_to_check and progress.has_no_room)
            yield _step(joint, progress, is_offered)
            if progress.duals and len(sets) > 1:
                own = [progress.u[columns] for columns in joint.columns]
                if not self.hands_over or is_out_of_reach(form) or any(map(_is_bounded, parts)):
                    yield from self._distance(parts, own)
                break
        return None

    def _distance(self, parts: Sequence[SplitForm], start: Sequence[Vector]) -> Iterator[Step]:
        apart, size = Joint(parts, share_point=False), parts[0].size
        for progress in problems.nearest_points(apart, start, self.accuracy, self.hands_over):
            if progress.holds or progress.duals:
                dealt = apart.dealt(progress.u, progress.duals, is_ray=not progress.holds)
                points = [own.u[:size] for own in dealt] if progress.holds else []
                yield _with_multipliers(parts, dealt, points, None)
            else:
                yield Step((), progress.u[:size], miss=progress.miss, is_offered=False)

    def approach(self, sets: Sequence[Oracle], v: Vector) -> Steps:
        joint = Joint(self._forms(sets))
        for progress in problems.projection(joint.form, v, self.accuracy, self.hands_over):
            yield _step(joint, progress, offers_a_miss=False)
        return None

    def _forms(self, sets: Sequence[Oracle]) -> list[SplitForm]:
        forms = []
        for a_set in sets:
            if (form := form_of(a_set)) is None:
                raise ModelError(
                    f"{self.name} cannot take set {a_set.name!r}, which has no formula for its "
                    "projection and is not made of rows, norms, losses and matrix inequalities. "
                    "Use method='auto'."
                )
            forms.append(form)
        return forms


def _is_bounded(form: SplitForm) -> bool:
    """Unless one set is, a distance is proved only by normals that cancel as a solver's do."""
    whole = (block.body.oracle for block in form.blocks if isinstance(block.body, WholeSet))
    return min([form.diameter, *(oracle.diameter for oracle in whole)]) < math.inf


def _step(joint: Joint, progress: Progress, offers_a_miss: bool) -> Step:
    candidate = progress.u[: joint.form.size]
    if not (progress.holds or progress.duals):
        return Step((), candidate, miss=_HIDDEN * progress.miss, is_offered=offers_a_miss)
    dealt = joint.dealt(progress.u, progress.duals, is_ray=not progress.holds)
    return _with_multipliers(joint.parts, dealt, [], candidate if progress.holds else None)


def _with_multipliers(
    parts: Sequence[SplitForm],
    dealt: Sequence[BlockMultipliers],
    points: Sequence[Vector],
    candidate: Vector | None,
) -> Step:
    normals = []
    for form, own in zip(parts, dealt, strict=True):
        if duals := unpacked(form, own):
            normals.append((duals.of_domain + form.adjoint(duals.of_blocks))[: form.size])
    return Step(points, candidate, [normals] if normals else [], multipliers=dealt)
