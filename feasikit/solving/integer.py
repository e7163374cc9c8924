"""The verdict on a model with integer variables, once its relaxation has not settled it."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feasikit.arrays import Vector, shaped
from feasikit.certificate import IntegerCertificate, integer_model
from feasikit.conic.budget import Tally, counting, deadline_in, seconds_left
from feasikit.conic.solvers.engine import Outcome
from feasikit.declaration.evaluation import WrittenConstraints
from feasikit.oracles.protocol import Oracle
from feasikit.recognition.integers import integer_program
from feasikit.result import Result, Status, StopReason
from feasikit.sets.base import BaseSet

_USERS_STOPS = (StopReason.INTERRUPTED, StopReason.CALLBACK)


def with_integers(relaxed: Result, time_limit: float | None) -> Result:
    """A proof about the relaxation is our own, and is kept."""
    if relaxed.status is Status.INFEASIBLE:
        return relaxed
    status, reason, point = Status.UNDECIDED, relaxed.stop_reason, None
    tally, started = Tally(), time.perf_counter()
    if reason not in _USERS_STOPS:
        left = None if time_limit is None else time_limit - relaxed.stats.seconds
        with counting(tally), deadline_in(left):
            status, reason, point = _searched(relaxed._oracles)
    stats = replace(
        relaxed.stats,
        solves=relaxed.stats.solves + tally.solves,
        seconds=relaxed.stats.seconds + time.perf_counter() - started,
    )
    sets: Sequence[BaseSet] = relaxed.sets
    found = None if point is None else shaped(point, sets[0].shape)
    is_refuted = status is Status.INFEASIBLE
    return Result(
        status=status,
        stop_reason=reason,
        point=found,
        points=() if found is None else (found,) * len(sets),
        distance=math.inf if found is None else 0.0,
        lower_bound=math.inf if is_refuted else 0.0,
        certificate=IntegerCertificate._about(sets, relaxed._oracles) if is_refuted else None,
        method=f"{relaxed.method}+branch-and-bound",
        iterations=relaxed.iterations,
        history=relaxed.history,
        stats=stats,
        sets=relaxed.sets,
        _oracles=relaxed._oracles,
    )


def _searched(oracles: Sequence[Oracle]) -> tuple[Status, StopReason, Vector | None]:
    model = integer_model(oracles)
    try:
        outcome, u, _ = integer_program(model).minimise(np.zeros(0))
    except KeyboardInterrupt:
        return Status.UNDECIDED, StopReason.INTERRUPTED, None
    if outcome is Outcome.INFEASIBLE:
        return Status.INFEASIBLE, StopReason.CONVERGED, None
    if outcome is Outcome.POINT and not WrittenConstraints(model).broken(model.values_in(u)):
        return Status.FEASIBLE, StopReason.CONVERGED, u[: model.point.size]
    reason = StopReason.LACK_OF_PROGRESS if seconds_left() else StopReason.TIME_LIMIT
    return Status.UNDECIDED, reason, None
