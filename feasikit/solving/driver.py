"""The one loop: limits, callback, history, counts, progress, hand-overs and Ctrl-C."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feasikit.arrays import Array, Vector, mean, norm, require, require_count, shaped
from feasikit.certificate import Certificate
from feasikit.conic.budget import counting, deadline, deadline_in, seconds_left, short_of_time
from feasikit.errors import (
    EmptySetError,
    InaccurateError,
    ModelError,
    SolverError,
    within_limits,
)
from feasikit.methods.method import Method, ProjectionMethod, Step, Steps
from feasikit.result import Iterate, Result, Status, StopReason
from feasikit.sets.base import BaseSet
from feasikit.solving.metering import Meter, MeteredOracle, OutOfTime
from feasikit.solving.pacing import Pacing
from feasikit.solving.plan import Stage
from feasikit.solving.progress import Progress
from feasikit.solving.start import Anchors, LazyStart
from feasikit.solving.verdict import Question, Verdict, confirmed, judge, located
from feasikit.tolerances import USABLE

Callback = Callable[[Iterate], object]
Start = Vector | Sequence[Vector | None]
GRACE = 1.0
"""The seconds allowed for judging a run that was cut short."""
_LONGEST_STAGE = 4000
"""Slow but steady progress must not use up the iterations that a later method needs."""


@dataclass(frozen=True)
class Options:
    tol: float = 1e-7
    rtol: float = 1e-6
    refine: bool = True
    max_iter: int = 10_000
    time_limit: float | None = None
    callback: Callback | None = None
    progress: bool | None = None
    trace: bool = False

    def __post_init__(self) -> None:
        require("solve", "tol", self.tol, 0)
        require("solve", "rtol", self.rtol, 0)
        vars(self)["max_iter"] = require_count("solve", "max_iter", self.max_iter, 0)
        if self.time_limit not in (None, math.inf):
            require("solve", "time_limit", self.time_limit, 0)
        if self.callback is not None and not callable(self.callback):
            raise ModelError(f"callback is {self.callback!r}. Give a function of one iterate.")


class Run:
    """One call of `solve`, or of `project` if there is a target."""

    def __init__(
        self,
        sets: Sequence[BaseSet],
        options: Options,
        target: Vector | None = None,
        seeks_landmark: bool = False,
    ) -> None:
        self._meter, self._shape = Meter(), sets[0].shape
        self._user_sets, self._options, self._target = tuple(sets), options, target
        self.oracles = tuple(a_set._oracle() for a_set in sets)
        self._sets = [MeteredOracle(o, i, self._meter) for i, o in enumerate(self.oracles)]
        question = Question(self._sets, options.tol, options.rtol, options.refine, target)
        self._verdict, self._pacing = Verdict(question), Pacing()
        self._start = LazyStart(self._sets, self._shape, seeks_landmark)
        self._free_start: Vector | None = None
        self._history: list[Iterate] = []
        self._methods: list[str] = []
        self.inaccuracy: InaccurateError | None = None
        self._progress = Progress(options.progress, " iterations")

    @within_limits()
    def execute(
        self, stages: Iterable[Stage], start: Start = (), anchors: Anchors | None = None
    ) -> Result:
        self._start.shared = anchors
        limit = math.inf if self._options.time_limit is None else self._options.time_limit
        try:
            with counting(self._meter), deadline(self._meter.started + limit):
                reason = self._until_stopped(lambda: self._run_stages(stages, start))
            if reason not in (StopReason.CONVERGED, StopReason.LACK_OF_PROGRESS):
                cut_short = reason in (StopReason.TIME_LIMIT, StopReason.INTERRUPTED)
                with counting(self._meter), deadline_in(GRACE if cut_short else None):
                    self._until_stopped(self._conclude)
        finally:
            self._progress.close()
        return self._result(reason)

    def _until_stopped(self, work: Callable[[], StopReason | None]) -> StopReason:
        try:
            return work() or StopReason.CONVERGED
        except KeyboardInterrupt:
            return StopReason.INTERRUPTED
        except OutOfTime:
            return StopReason.TIME_LIMIT
        except SolverError:
            if not short_of_time():
                raise
            return StopReason.TIME_LIMIT
        except EmptySetError:
            if self._meter.empty_set is None:
                raise
            self._verdict = Verdict(self._verdict.question, empty_set=self._meter.empty_set)
            return StopReason.CONVERGED

    def _run_stages(self, stages: Iterable[Stage], start: Start) -> StopReason:
        if isinstance(start, np.ndarray):
            self._start.near, start = start, ()
        for i, point in enumerate(start):
            if point is not None:
                self._start.given[i] = self._checked_start(i, point)
        failure = None
        for stage in stages:
            failure = None
            if not seconds_left():
                raise OutOfTime
            if self._has_no_use_for(stage):
                continue
            try:
                reason = self._run_stage(stage)
            except InaccurateError as error:
                self.inaccuracy = error
                continue
            except SolverError as error:
                failure = error  # If there is another stage, this is only a reason to hand over.
                continue
            if reason not in (None, StopReason.CONVERGED, StopReason.LACK_OF_PROGRESS):
                return reason
            if stage.final:
                self._conclude()
            if reason is not None or self._is_settled():
                return reason or StopReason.CONVERGED
        if failure:
            raise failure
        self._conclude()
        if self._is_settled():
            return StopReason.CONVERGED
        return StopReason.TIME_LIMIT if short_of_time() else StopReason.LACK_OF_PROGRESS

    def _is_settled(self) -> bool:
        """Points are checked only when they would end the run."""
        if self._verdict.settled:
            self._verdict = confirmed(self._verdict)
        return self._verdict.settled

    def _has_no_use_for(self, stage: Stage) -> bool:
        return stage.only_if_undecided and self._verdict.status is Status.INFEASIBLE

    def _checked_start(self, position: int, point: Vector) -> Vector:
        a_set = self._sets[position]
        if a_set.is_met(point):
            return point
        nearest, distance = a_set.locate(point)
        if distance > max(self._options.tol, USABLE):
            raise ModelError(
                f"The start for set {a_set.name!r} lies {distance:.3g} outside it. "
                "Give a point of the set, such as its `project(point)`, or None."
            )
        return nearest

    def _run_stage(self, stage: Stage) -> StopReason | None:
        """None if the method has nothing more to give, and another may go on."""
        pacing, method = self._pacing, stage.method
        self._methods.append(method.name)
        pacing.new_method()
        if not type(method).__module__.startswith("feasikit."):
            question = self._verdict.question._replace(users_method=method.name)
            self._verdict = replace(self._verdict, question=question)
        steps, width, count = self._steps_of(stage), math.inf, 0
        judged_on_the_way = not getattr(method, "stops_itself", False) or not self._options.refine
        while len(self._history) < self._options.max_iter:
            try:
                step = self._checked_step(next(steps), method.name)
            except StopIteration as end:
                return end.value and StopReason(end.value)
            self._observe(step)
            try:
                if judged_on_the_way and (due := pacing.due(self._verdict)):
                    self._verdict = judge(self._verdict, due)
            finally:
                iterate = self._record(step, method.name)
            if iterate is not None and self._options.callback(iterate):  # type: ignore[misc]
                return StopReason.CALLBACK
            if self._is_settled():
                return StopReason.CONVERGED
            if not seconds_left():
                return StopReason.TIME_LIMIT
            if self._has_no_use_for(stage):
                return None
            count += 1
            if stage.patience and count % stage.patience == 0:
                before, width = width, pacing.bracket_width(self._verdict)
                if width >= before / 2 or count >= _LONGEST_STAGE:
                    return None
        return StopReason.ITERATION_LIMIT

    def _observe(self, step: Step) -> None:
        self._pacing.observe(step, self._verdict)
        self._verdict = self._verdict.noting(step)
        if not step.points and step.candidate is not None and len(self._sets) > 1:
            # If the candidate fails, the verdict will need points near it.
            self._start.near = step.candidate

    def _steps_of(self, stage: Stage) -> Steps:
        method = stage.method
        if self._target is not None:
            assert isinstance(method, ProjectionMethod)
            return method.approach(self._sets, self._target)
        assert isinstance(method, Method)
        start: Sequence[Vector] = self._verdict.nearest.points or self._start
        if method.starts_free and start is self._start:
            self._free_start = self._start.free_point(at_no_cost=stage.starts_at_no_cost)
            start = [self._free_start] * len(self._sets)
        return method.iterate(self._sets, start)

    def _checked_step(self, step: Step, method: str) -> Step:
        if not isinstance(step, Step) or not self._is_complete(step):
            raise ModelError(f"Method {method} must yield a Step with one flat point for each set.")
        # Methods reuse their lists.
        points = tuple(map(np.asarray, step.points))
        normals = [tuple(proposal) for proposal in step.normals]
        if not math.isfinite(sum(map(np.vdot, points, points)) + (step.miss or 0)):
            raise SolverError(
                f"Method {method} reached NaN or infinity. Rescale the sets, or use method='auto'."
            )
        return replace(step, points=points, normals=normals)

    def _is_complete(self, step: Step) -> bool:
        if len(step.points) == 0:
            return step.candidate is not None or step.is_ray
        return [np.shape(point) for point in step.points] == [(s.size,) for s in self._sets]

    def _record(self, step: Step, method: str) -> Iterate | None:
        """Add to the history, and return what the callback is to see, if there is one."""
        options, meter, target = self._options, self._meter, self._target
        distance = step.apart
        if target is not None and not step.is_ray:
            reached = mean(step.points) if step.candidate is None else step.candidate
            distance = norm(target - reached)
        iterate = Iterate(
            iteration=len(self._history) + 1,
            method=method,
            points=self._shaped(step.points) if options.trace else None,
            distance=distance,
            lower_bound=self._verdict.bracket[1],
            lmo_calls=meter.lmo_calls,
            projections=meter.projections,
            seconds=meter.seconds,
            subgradients=meter.subgradients,
            point=self._own_point(step) if options.trace else None,
        )
        self._history.append(iterate)
        if self._progress.due(iterate.seconds):
            note = f"{method}, distance {iterate.distance:.4g}, at least {iterate.lower_bound:.4g}"
            self._progress.show(iterate.iteration, note)
        if options.callback is None:
            return None
        return replace(iterate, points=self._shaped(step.points), point=self._own_point(step))

    def _own_point(self, step: Step) -> Array | None:
        point = step.candidate if step.free is None else step.free
        return None if point is None else shaped(point, self._shape)

    def _conclude(self) -> None:
        if not seconds_left() or self._is_settled():
            return
        try:
            if not self._verdict.nearest.points:
                if len(self._sets) == 1 and self._target is None:
                    self._methods.append("oracle")
                self._observe(Step(list(self._start)))
            self._verdict = confirmed(self._verdict)  # They are kept if time runs out below.
            self._verdict = judge(self._verdict, self._pacing.take(), thorough=True)
        except InaccurateError as error:
            self.inaccuracy = error
        if self._verdict.point is None and not self._verdict.settled:
            self._verdict = located(self._verdict)

    def _shaped(self, points: Sequence[Vector]) -> tuple[Array, ...]:
        return tuple(shaped(point, self._shape) for point in points)

    def _result(self, reason: StopReason) -> Result:
        verdict = replace(self._verdict, nearest=self._verdict.checked)
        shape, certificate = self._shape, None
        (distance, lower_bound), proof = verdict.bracket, verdict.proof
        if self._history:
            self._history[-1] = replace(self._history[-1], lower_bound=lower_bound)
        if verdict.status is Status.INFEASIBLE:
            certificate = Certificate._of(self._user_sets, self.oracles, proof, verdict.empty_set)
        points: Any = self._shaped(verdict.nearest.points)
        if proof and not points and reason is StopReason.CONVERGED:
            points = None  # A Farkas ray has none, and finding them waits until they are asked for.
        return Result(
            status=verdict.status,
            stop_reason=reason,
            point=None if verdict.point is None else self._shaped([verdict.point])[0],
            points=points,
            distance=distance,
            lower_bound=lower_bound,
            certificate=certificate,
            method="+".join(name for name, _ in itertools.groupby(self._methods)) or "oracle",
            iterations=len(self._history),
            history=tuple(self._history),
            stats=self._meter.stats(),
            sets=self._user_sets,
            _oracles=self.oracles,
            _searched=proof.radius if proof else 0.0,
            _start=tuple(p if p is None else shaped(p, shape) for p in self._start.known),
            _free_start=None if self._free_start is None else shaped(self._free_start, shape),
            _time_limit=self._options.time_limit,
            _target=None if self._target is None else shaped(self._target, shape),
        )
