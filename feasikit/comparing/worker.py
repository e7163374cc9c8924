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

from feasikit.comparing.jobs import MEASURES, Job, Row
from feasikit.comparing.strict_json import plain
from feasikit.errors import EmptySetError, SolverError
from feasikit.sets.convex_set import ConvexSet
from feasikit.solving.driver import Options, Run
from feasikit.solving.entry_points import solve, solve_problem
from feasikit.solving.metering import OutOfTime
from feasikit.solving.problem import Problem
from feasikit.solving.start import Anchors

_PACKAGES = ("feasikit", "cvxpy", "numpy", "scipy", "clarabel", "osqp", "highspy")
_START_SHARE, _START_SECONDS = 0.25, 2.0
"""The start may take this share of the time limit, plus these seconds, on top of the run."""


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def failure(status: str, message: str) -> Row:
    nothing = dict.fromkeys(("stop_reason", "ran", *MEASURES))
    return {"status": status, **nothing, "error": message, "packages": package_versions()}


def run(job: Job) -> Row:
    given = dict(job.options)
    recognise, start = given.pop("oracle") == "auto", given.pop("start", None)
    options, problem = Options(progress=False, **given), job.instance.build()
    if start is not None:
        problem = Problem(problem.sets, start)
    # Fresh sets put recognition and compilation inside every run's time, and the start outside.
    anchors = _anchors(problem._afresh(recognise), options.time_limit, job.instance.name)
    result = solve_problem(problem._afresh(recognise), job.method or "auto", options, anchors)
    measures = {
        name: getattr(result.stats if hasattr(result.stats, name) else result, name)
        for name in MEASURES
    }
    outcome = {"status": result.status, "stop_reason": result.stop_reason, "ran": result.method}
    return plain({**outcome, **measures, "error": None})


def _anchors(problem: Problem, time_limit: float | None, name: str) -> Anchors | None:
    """They are found anew for each run, since a function may build other sets each time."""
    seconds = None if time_limit is None else _START_SHARE * time_limit + _START_SECONDS
    search = Run(problem.sets, Options(time_limit=seconds, progress=False), seeks_landmark=True)
    try:
        return search.anchors(problem._flat_start())
    except EmptySetError:
        return None  # The run will prove that.
    except (OutOfTime, SolverError):
        warnings.warn(
            f"No common start was found for {name!r} in time, so each method starts as in solve, "
            "and they may not start alike. Give start=, or a longer time_limit.",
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
