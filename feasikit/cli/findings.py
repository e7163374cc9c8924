"""The verdict, the conflict and the repair, in that order of need, within one time limit."""

import argparse
import math
import warnings
from functools import partial
from typing import NamedTuple

from feasikit.cli import arguments
from feasikit.conic.budget import seconds_left
from feasikit.diagnose.report import Conflict
from feasikit.errors import FeasikitError
from feasikit.repairing.entry_point import repair
from feasikit.repairing.report import Repair
from feasikit.result import Result, Status
from feasikit.solving.driver import GRACE
from feasikit.solving.entry_points import solve
from feasikit.solving.problem import Problem

_FOR_A_CONFLICT = 60.0
_FOR_THE_DISTANCE = 3.0
"""Seconds, where it is only printed beside the diagnosis that was asked for."""


class Findings(NamedTuple):
    result: Result
    conflict: Conflict | None
    fix: Repair | None


def findings(problem: Problem, given: argparse.Namespace, trace: bool) -> Findings:
    """It keeps to the caller's deadline."""
    method, options = arguments.method(given.method), arguments.solve_options(given)
    run = partial(solve, problem, method=method, trace=trace, **options)
    wants_conflict = given.explain or given.json
    if not (wants_conflict or given.repair):
        return Findings(run(time_limit=seconds_left()), None, None)

    # A named method runs once, as it is. With `auto` the distance, which can take longest, is last.
    postpones = given.refine and given.method == "auto"
    result = run(refine=given.refine and not postpones, time_limit=seconds_left())
    conflict = fix = None
    if wants_conflict:
        share = seconds_left() / 2 if given.repair else seconds_left()
        conflict = result.conflict(share if share < math.inf else _FOR_A_CONFLICT)
    if given.repair:
        fix = _repair(problem, result)
    if postpones and result.status is Status.INFEASIBLE and seconds_left() > GRACE:
        most = math.inf if given.json else _FOR_THE_DISTANCE
        measured = run(time_limit=min(seconds_left() - GRACE, most))
        result = measured if measured.status is Status.INFEASIBLE else result
    return Findings(result, conflict, fix)


def _repair(problem: Problem, result: Result) -> Repair | None:
    if result.status is Status.FEASIBLE:  # Perhaps only within the command's own `tol`.
        return Repair((), 1, 0.0, 0.0, result.values, [])
    try:
        return repair(problem, time_limit=seconds_left())
    except FeasikitError as error:
        cause = error if seconds_left() else "Time ran out. Raise --time-limit."
        warnings.warn(f"There is no repair to show. {cause}", stacklevel=1)
        return None
