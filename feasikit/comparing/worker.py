"""The child process that does the runs: jobs in on standard input, rows out on standard output."""

import os
import pickle
import platform
import queue
import sys
import threading
import warnings
from importlib.metadata import version
from typing import BinaryIO

import cvxpy as cp
import numpy as np

from feasikit.comparing.jobs import MEASURES, Job, Row
from feasikit.comparing.runs import instance_name
from feasikit.comparing.strict_json import plain
from feasikit.conic.budget import deadline_in
from feasikit.errors import EmptySetError, SolverError, within_limits
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.driver import Options
from feasikit.solving.entry_points import solve, solve_problem
from feasikit.solving.metering import Meter, MeteredOracle, OutOfTime
from feasikit.solving.problem import Problem
from feasikit.solving.start import Anchors, anchors_of

_PACKAGES = ("feasikit", "cvxpy", "numpy", "scipy", "clarabel", "osqp", "highspy")
_SPARE_SHARE, _SPARE_SECONDS = 0.25, 2.0
"""Untimed work before a run, or after it, may take this share of the limit plus these seconds."""


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def failure(status: str, message: str) -> Row:
    nothing = dict.fromkeys(("stop_reason", "ran", *MEASURES))
    return {"status": status, **nothing, "error": message, "packages": package_versions()}


def run(job: Job) -> Row:
    given = dict(job.options)
    recognise = given.pop("oracle") == "auto"
    start = given.pop("start", None)
    options = Options(progress=False, **given)
    problem = job.instance.build()
    if start is not None:
        problem = Problem(problem.sets, start)
    limit = options.time_limit
    spare = None if limit is None else _SPARE_SHARE * limit + _SPARE_SECONDS
    # Fresh sets put recognition and compilation inside every run's time, and the start outside.
    with deadline_in(spare):
        anchors = _anchors(problem._afresh(recognise), instance_name(job.heading))
    result = solve_problem(problem._afresh(recognise), job.method or "auto", options, anchors)
    with deadline_in(spare):
        _ = result.points  # After a proof that has none, they are sought only now.
    measures = {
        name: getattr(result.stats if hasattr(result.stats, name) else result, name)
        for name in MEASURES
    }
    outcome = {"status": result.status, "stop_reason": result.stop_reason, "ran": result.method}
    return plain({**outcome, **measures, "error": None})


@within_limits()
def _anchors(problem: Problem, name: str) -> Anchors | None:
    """Those of the default start. None leaves the run to start as in `solve`.

    They are found anew for each run, since a function may build other sets each time.
    """
    start = problem._flat_start()
    has_own_start = isinstance(start, np.ndarray) or any(point is not None for point in start)
    if has_own_start:
        return None
    sets = [MeteredOracle(a_set._oracle(), i, Meter()) for i, a_set in enumerate(problem.sets)]
    try:
        return anchors_of(sets, problem.sets[0].shape, {}, seeks_landmark=True)
    except EmptySetError:
        return None  # The run will prove that.
    except (OutOfTime, SolverError):
        warnings.warn(
            f"No common start was found for {name}, so each method starts as in solve, and they "
            "may not start alike. Give start=.",
            stacklevel=1,
        )
        return None


def _warm_up() -> None:
    """Pay for lazy imports and first calls here, and not in whichever run comes first."""
    x = cp.Variable(2)
    for oracle in ("auto", "cvxpy"):
        disc = ConvexSet(x, cp.norm(x) <= 1, oracle=oracle)
        box = ConvexSet(x, [x >= 1, x <= 2], oracle=oracle)
        for method in ("auto", "exact"):
            solve(disc, box, method=method, progress=False)


def _listen(requests: BinaryIO, jobs: "queue.Queue[bytes]") -> None:
    """Leave as soon as the parent does, even in the middle of a run."""
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        os._exit(0)


def serve() -> None:
    # The model may print or read; the pipes to the parent are not for that.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    _warm_up()
    packages = package_versions()
    row: Row = {}  # The first reply says only that the worker is ready.
    while True:
        sys.stdout.flush()
        pickle.dump(row, replies)
        replies.flush()
        try:
            row = {**run(pickle.loads(jobs.get())), "packages": packages}
        except (Exception, SystemExit) as error:
            row = failure("error", f"{type(error).__name__}: {error}")
