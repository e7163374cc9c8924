"""When steps are worth judging. That costs oracle calls, so it waits until it can end the run."""

import math

from feasikit.methods.method import Step
from feasikit.result import Status
from feasikit.solving.verdict import Verdict

_EARLY = 8


class Pacing:
    def __init__(self) -> None:
        self._waiting: list[Step] = []
        self._estimate, self._latest_apart, self._still_falling = 0.0, math.inf, True
        self.new_method()

    def new_method(self) -> None:
        self._steps = self._next_check = 0
        self._awaited = 1.0
        """The share of `tol` to which a candidate's own estimate of its miss must fall."""

    def observe(self, step: Step, before: Verdict) -> None:
        """Keep the latest step, and the one with the best estimate."""
        self._steps, self._latest_apart = self._steps + 1, step.apart
        self._still_falling = self._steps > 1 and not before.question.closes(
            self._latest_apart, before.apart
        )
        if step.estimate is not None and step.estimate > self._estimate:
            self._estimate, self._waiting = step.estimate, [step]
        else:
            best = [s for s in self._waiting if s.estimate == self._estimate]
            self._waiting = [*best[:1], step]

    def take(self) -> list[Step]:
        steps, self._waiting = self._waiting, []
        return steps

    def due(self, verdict: Verdict) -> list[Step]:
        """Checks grow rarer as a method goes on."""
        step, question = self._waiting[-1], verdict.question
        if not step.is_offered:
            return []
        if (
            step.multipliers
            or step.whole
            or (self._steps == 1 and step.offers_a_point and question.target is None)
        ):
            return self.take()
        if step.miss is not None and step.miss <= self._awaited * question.tol:
            self._awaited *= 0.8
            return self.take()
        if not step.points:
            return []
        if question.target is not None and self._latest_apart > question.tol / 10:
            # While the points disagree, ask only now and then whether the sets meet at all.
            is_power_of_two = self._steps > 2 and self._steps.bit_count() == 1
            return [Step(step.points)] if is_power_of_two else []
        if self._steps < self._next_check or not self._could_settle(step, verdict):
            return []
        self._next_check = self._steps + 1 + self._steps // 6
        return self.take()

    def _could_settle(self, step: Step, verdict: Verdict) -> bool:
        question = verdict.question
        if verdict.apart <= question.tol:
            return True
        if step.estimate is not None:
            closed = question.closes(verdict.apart, self._estimate)
            return self._estimate > 0 and (closed or not question.refine)
        # While the points close in, a proof would only have to be made again.
        waits = verdict.status is Status.INFEASIBLE or (question.refine and self._steps < _EARLY)
        return not (waits and self._still_falling)

    def bracket_width(self, verdict: Verdict) -> float:
        """Counting estimates. It is what a method must keep shrinking."""
        if verdict.question.target is not None:
            return self._latest_apart
        return verdict.apart - max(self._estimate, verdict.bracket[1])
