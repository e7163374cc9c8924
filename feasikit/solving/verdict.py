"""The verdict, by one rule whichever method ran. Methods only propose; the sets are the evidence.

Feasible: a point is shown to be within `tol` of every set, and meets them as they were written.
Infeasible: a set is proved empty, or half-spaces round the sets are proved not to meet.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from feasikit.arrays import Vector, mean, norm, rounding, spread, total
from feasikit.conic.duality import Multipliers
from feasikit.conic.proof import Proof
from feasikit.errors import InaccurateError, ModelError
from feasikit.methods.method import Step
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.oracles.separation import Hints, better, proposal_from, separate
from feasikit.result import Status
from feasikit.tolerances import SAME, USABLE

_SOLVERS_SHARE = 1e-4
"""Of a distance, that a solver's points may fall short by without disproving its bound."""
_NO_POINTS = Step(())


class Question(NamedTuple):
    """Do the sets meet? With a `target`, which common point is nearest to it?"""

    sets: Sequence[Oracle]
    tol: float
    rtol: float
    refine: bool
    target: Vector | None = None
    users_method: str | None = None
    """The name of the method, if it is not ours, and so may not keep its points in their sets."""

    def closes(self, distance: float, lower_bound: float) -> bool:
        return abs(distance - lower_bound) <= self.tol + self.rtol * distance < math.inf


@dataclass(frozen=True)
class Verdict:
    """All that is known so far."""

    question: Question
    nearest: Step = _NO_POINTS
    """Those that a method has proposed, until `confirmed` has checked them."""
    checked: Step = _NO_POINTS
    """The nearest points that are known to lie in their sets."""
    point: Vector | None = None
    proof: Proof | None = None
    """That the sets do not meet, or the attempt at it that reached furthest."""
    least_move: float = 0.0
    """A proved lower bound on the distance from the target to a common point."""
    empty_set: int | None = None

    @property
    def apart(self) -> float:
        return self.nearest.apart if self.nearest.points else math.inf

    @property
    def status(self) -> Status:
        if self.point is not None:
            return Status.FEASIBLE
        proved = self.empty_set is not None or (self.proof is not None and self.proof.conclusive)
        return Status.INFEASIBLE if proved else Status.UNDECIDED

    @property
    def bracket(self) -> tuple[float, float]:
        """The distance and its lower bound."""
        target, disjoint = self.question.target, self.status is Status.INFEASIBLE
        if disjoint and (self.proof is None or target is not None):
            return math.inf, math.inf
        if target is not None:
            move = math.inf if self.point is None else norm(target - self.point)
            return move, min(self.least_move, move)
        lower_bound = self.proof.lower_bound if disjoint and self.proof else 0.0
        # A solver's points can lie just outside their sets, and so be closer than is possible.
        return max(self.apart, lower_bound), lower_bound

    @property
    def settled(self) -> bool:
        question, status = self.question, self.status
        if status is Status.FEASIBLE and question.target is not None:
            # The bound can exceed the distance: near each set is not near their intersection.
            return question.closes(self.bracket[0], self.least_move)
        if status is Status.INFEASIBLE and question.refine and self.bracket[1] < math.inf:
            return question.closes(*self.bracket)
        return status is not Status.UNDECIDED

    def noting(self, step: Step) -> "Verdict":
        """With the step's points if they are the nearest yet. This calls no oracle."""
        return replace(self, nearest=step) if step.points and step.apart <= self.apart else self


def confirmed(verdict: Verdict) -> Verdict:
    """With the nearest points checked, and moved into their sets if they were just outside."""
    step, question = verdict.nearest, verdict.question
    if step is verdict.checked:  # No method has come nearer since the last check.
        return verdict
    doubtful = bool(question.users_method) or _contradicts(step.points, verdict.proof)
    found = _in_their_sets(question, step, lambda _: doubtful)
    if found is None:
        return replace(verdict, nearest=verdict.checked)
    if verdict.checked.points and verdict.checked.apart < found.apart:
        found = verdict.checked
    proof = None if _contradicts(found.points, verdict.proof) else verdict.proof
    return replace(verdict, nearest=found, checked=found, proof=proof)


def located(verdict: Verdict) -> Verdict:
    """With the points checked in full, for an answer that no lower bound bears out.

    In a thin set, a solver's point can meet the constraints closely and still be far outside.
    """
    if not verdict.checked.points:
        return verdict
    question, found = verdict.question._replace(users_method=None), None
    with contextlib.suppress(InaccurateError):
        found = _in_their_sets(
            question, verdict.checked, lambda a_set: a_set.costs.projection is Cost.SOLVE
        )
    return replace(verdict, nearest=found or _NO_POINTS, checked=found or _NO_POINTS)


def _in_their_sets(
    question: Question, step: Step, is_doubted: Callable[[Oracle], bool]
) -> Step | None:
    """With each point that is doubted, or breaks its set, moved into it. None if that fails."""
    points = []
    for a_set, given, hint in zip(question.sets, step.points, _hints(step), strict=True):
        point = given
        if is_doubted(a_set) or _breaks_plainly(a_set, given, hint):
            point = a_set.point_near(given, hint)
            _require_of_users(question, a_set, given, point)
            if _breaks_plainly(a_set, point, hint):
                return None
        points.append(point)
    return replace(step, points=points)


def _breaks_plainly(a_set: Oracle, point: Vector, hint: Multipliers | None) -> bool:
    """Our methods only mix an oracle's answers, so no set is put to a solve for this."""
    try:
        if a_set.has_values_at(point, hint):
            a_set.check(point, hint)
    except InaccurateError:
        return True
    return False


def _require_of_users(question: Question, a_set: Oracle, given: Vector, nearest: Vector) -> None:
    distance = norm(given - nearest)
    allowed = max(question.tol, USABLE) + rounding(norm(given), len(given))
    if question.users_method and distance > allowed:
        raise ModelError(
            f"Method {question.users_method} gave a point that lies {distance:.3g} outside set "
            f"{a_set.name!r}. A Step's `points` must hold one point of each set, in order. "
            "Give a point that may be in no set as its `candidate`."
        )


def judge(verdict: Verdict, steps: Sequence[Step], thorough: bool = False) -> Verdict:
    """What is known once these steps' points, normals and multipliers have been checked.

    Evidence that the steps bring comes first, cheapest first. Guessed points come last, since each
    may cost a projection that a proof makes needless.
    """
    tol, has_target = verdict.question.tol, verdict.question.target is not None
    towards_target = [
        step for step in steps if has_target and step.candidate is not None and step.normals
    ]
    between_sets = [step for step in steps if step.points and step not in towards_target]
    # A method that measures how far its candidate misses will say when a point is worth trying.
    may_guess = not towards_target and (thorough or all(step.miss is None for step in steps))

    for step in steps:
        if step.is_ray:
            verdict = _with_ray(verdict, step)
    for step in towards_target:
        verdict = _with_least_move(verdict, step)
    verdict = _with_candidates(verdict, steps)
    if may_guess and verdict.point is None and verdict.apart <= tol:
        verdict = _with_point(verdict, mean(verdict.nearest.points), verdict.nearest)
    verdict = _with_separations(verdict, between_sets, thorough)
    for point in _promising(verdict, thorough) if may_guess else ():
        if verdict.status is Status.UNDECIDED:
            verdict = _with_point(verdict, point, verdict.nearest)
    return verdict


def _with_candidates(verdict: Verdict, steps: Sequence[Step]) -> Verdict:
    for step in steps:
        near = step.miss is None or step.miss <= verdict.question.tol
        if step.candidate is not None and near and not verdict.settled:
            verdict = _with_point(verdict, step.candidate, step)
    return verdict


def _with_separations(verdict: Verdict, steps: Sequence[Step], thorough: bool) -> Verdict:
    # Oracles asked afresh may find a proof that a joint solve missed, but hardly a tighter one.
    solved = verdict.nearest.multipliers and verdict.status is Status.INFEASIBLE
    if thorough and verdict.nearest.points and not solved:
        steps = [*steps, Step(verdict.nearest.points)]
    for step in steps:
        for normals in step.normals or [proposal_from(step.points)]:
            if verdict.point is None and not verdict.settled and len(verdict.question.sets) > 1:
                verdict = _with_proof(verdict, normals, step)
    return verdict


def _promising(verdict: Verdict, thorough: bool) -> Iterator[Vector]:
    sets = verdict.question.sets
    for own, point in zip(sets, verdict.nearest.points, strict=False):
        if verdict.status is Status.UNDECIDED and (
            thorough or all(a_set.is_met(point) for a_set in sets if a_set is not own)
        ):
            yield point


def _hints(step: Step) -> Hints:
    return step.multipliers or [None for _ in step.points]


def _with_point(verdict: Verdict, z: Vector, step: Step) -> Verdict:
    question = verdict.question
    sets, tol, target = question.sets, question.tol, question.target
    if target is not None and verdict.point is not None:
        new_gap = abs(norm(target - z) - verdict.least_move)
        old_gap = abs(norm(target - verdict.point) - verdict.least_move)
        if new_gap >= old_gap:
            return verdict
    vouched = bool(step.points) and not question.users_method
    if not step.points:
        step = replace(step, points=[z] * len(sets))
    nearest = []
    for a_set, own, hint in zip(sets, step.points, _hints(step), strict=True):
        # A set known by its LMO alone vouches for its points by having returned them.
        found, distance = own, norm(z - own)
        if a_set.costs.projection is not Cost.MISSING or distance > tol or not vouched:
            found, distance = a_set.locate(z, hint)
        # Far from the origin rounding exceeds `tol`, but a point may still be plainly inside.
        if not distance <= tol and not a_set.plainly_holds(z):
            return verdict
        nearest.append(found)
    for a_set, found, hint in zip(sets, nearest, _hints(step), strict=True):
        a_set.check(found, hint)
    if question.users_method:
        verdict = confirmed(verdict)
    checked = Step(nearest)
    return replace(verdict, nearest=checked, checked=checked, point=z, proof=None)


def _with_proof(verdict: Verdict, normals: Sequence[Vector], step: Step) -> Verdict:
    found = separate(verdict.question.sets, normals, step.points, _hints(step))
    if _contradicts(verdict.nearest.points, found):
        # Either those points or the new proof are wrong. Facing it, the points are checked in full.
        rechecked = confirmed(replace(verdict, proof=found))
        verdict = replace(rechecked, proof=verdict.proof)
    if _contradicts(verdict.checked.points, found):
        return verdict
    return replace(verdict, proof=better(verdict.proof, found))


def _with_ray(verdict: Verdict, step: Step) -> Verdict:
    """A Farkas ray has a part for each set. One with no normal is about that set alone.

    If such a part proves its set empty, `refute` raises, and the driver records that verdict.
    """
    sets, normals = verdict.question.sets, step.normals[0]
    near = []
    for a_set, normal, part in zip(sets, normals, step.multipliers or (), strict=True):
        if len(sets) == 1 or norm(normal) <= USABLE * norm(part.z):
            a_set.refute(part)
        # A formula's diameter absorbs residuals only about a point of its set.
        near.append(a_set.any_point() if a_set.diameter < math.inf else part.u[: a_set.size])
    return _with_proof(verdict, normals, replace(step, points=near)) if len(sets) > 1 else verdict


def _with_least_move(verdict: Verdict, step: Step) -> Verdict:
    """The distance to the intersection is a separation of the sets from the target itself."""
    sets, v = verdict.question.sets, verdict.question.target
    assert v is not None and step.candidate is not None
    normals = [*step.normals[0], -total(step.normals[0])]
    sets = [step.whole] if step.whole else sets
    if not step.points:
        step = replace(step, points=[step.candidate] * len(sets))
    near, hints = step.points[: len(sets)], _hints(step)[: len(sets)]
    found = separate([*sets, Box(v, v)], normals, [*near, v], [*hints, None])
    if found is None or not found.conclusive or not found.halfspaces[-1].normal.any():
        return verdict
    move = found.margin / norm(found.halfspaces[-1].normal)
    return replace(verdict, least_move=max(verdict.least_move, move))


def _contradicts(points: Sequence[Vector], proof: Proof | None) -> bool:
    """Whether known points lie outside the proof's half-spaces, or nearer than it allows."""
    if proof is None or not proof.conclusive or not points:
        return False
    # A solver's points are in their sets only to its own accuracy.
    slack = SAME + _SOLVERS_SHARE * proof.lower_bound + rounding(100 * max(map(norm, points)), 1)
    return proof.lower_bound > spread(points) + slack or any(
        h.normal @ point > h.offset + slack * norm(h.normal)
        for h, point in zip(proof.halfspaces, points, strict=True)
    )
