"""`compare`: send each unfinished run to an executor, and record each row as it arrives."""

import contextlib
import itertools
import math
import os
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Literal

from feasikit.arrays import require_count
from feasikit.comparing.comparison import Comparison
from feasikit.comparing.jobs import Job, Row, instances_of, methods_of
from feasikit.comparing.journal import Journal
from feasikit.comparing.supervisor import dismiss, supervise
from feasikit.comparing.worker import failure
from feasikit.errors import ModelError
from feasikit.extras import optional
from feasikit.solving.driver import Options
from feasikit.solving.problem import Start
from feasikit.solving.progress import Progress

_OVERRUN, _GRACE = 1.5, 5.0
"""A run is killed after 1.5 times its limit plus these seconds: it must build and be judged too."""
_MOST_IN_FLIGHT = 256


def compare(
    problems: Any,
    methods: Any = "auto",
    *,
    parameters: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    start: Start | None = None,
    repeats: int = 1,
    time_limit: float | None = 300.0,
    oracle: Literal["auto", "cvxpy"] = "auto",
    relax: bool = False,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    tol: float = Options.tol,
    rtol: float = Options.rtol,
    refine: bool = Options.refine,
    max_iter: int = Options.max_iter,
) -> Comparison:
    """Run every method on every instance, each run on fresh sets in a single-threaded process.

    A run that raises, hangs or crashes becomes a row whose status is "error", "timeout" or
    "crashed". Ctrl-C returns the rows that are finished.

    Parameters
    ----------
    problems
        One problem, a list, or a dict from names to problems. Each is a `Problem`, a sequence
        of sets, a function that returns either, or the path of a model or LP file. A model file
        stands for all its `INSTANCES`.
    methods
        Names or settings objects: one, a list, or a dict from labels to them.
    parameters
        Keyword arguments for the functions, and values that replace those in the model files'
        instances. A list of such dicts gives an instance for each.
    start
        As in `solve`, for every run. It replaces the problems' own. The default is the same for
        every method, and finding it is not counted.
    time_limit
        Seconds for each run. One that ignores it is killed.
    oracle
        "cvxpy" runs every set on the generic oracles.
    out
        A JSON Lines file to append each finished run to. Runs already in it are not repeated.
    jobs, executor, scheduler
        Where to run: in this many local processes, on any `concurrent.futures` executor, or on
        the Dask cluster at this address. Give at most one.
    tol, rtol, refine, max_iter
        As in `solve`.
    """
    limits: dict[str, Any] = {
        "tol": tol,
        "rtol": rtol,
        "refine": refine,
        "max_iter": max_iter,
        "time_limit": time_limit,
    }
    limits["max_iter"] = Options(**limits).max_iter
    if callable(start):
        raise ModelError(
            "compare: start is a function. For a start that depends on the instance, have the "
            "problem's own function return fk.Problem(sets, start)."
        )
    if start is not None:  # A run without one keeps the key that it has in older files.
        limits["start"] = start
    overrides = [parameters] if isinstance(parameters, Mapping) else parameters or [{}]
    repeats = require_count("compare", "repeats", repeats, 1)
    jobs = require_count("compare", "jobs", jobs, 1)
    if oracle not in ("auto", "cvxpy"):
        raise ModelError(f"compare: oracle is {oracle!r}. Give 'auto' or 'cvxpy'.")
    places_given = [jobs > 1, executor is not None, scheduler is not None]
    if places_given.count(True) > 1:
        raise ModelError("compare: jobs, executor and scheduler exclude each other. Give one.")
    labelled = methods_of(methods)
    planned = [
        Job(instance, label, method, repeat, {"oracle": oracle, **limits})
        for instance in instances_of(problems, overrides, relax)
        for label, method in labelled.items()
        for repeat in range(repeats)
    ]

    with contextlib.ExitStack() as stack:
        journal = None if out is None else stack.enter_context(contextlib.closing(Journal(out)))
        rows = {} if journal is None else _finished(journal, planned)
        bar = stack.enter_context(contextlib.closing(Progress(progress, " runs", len(planned))))
        started = time.perf_counter()

        def record(row: Row, ran: bool) -> None:
            rows[row["key"]] = row
            if journal is not None and ran:
                journal.append(row)
            if bar.due(time.perf_counter() - started):
                bar.show(len(rows), f"{row['problem']}, {row['method']}")

        remaining = [job for job in planned if job.heading["key"] not in rows]
        if remaining:
            sweep = uuid.uuid4().hex
            pool = executor or stack.enter_context(_own_executor(sweep, jobs, scheduler))
            seconds = None if time_limit in (None, math.inf) else _OVERRUN * time_limit + _GRACE
            most_in_flight = _MOST_IN_FLIGHT if executor or scheduler else jobs
            _run_all(sweep, remaining, pool, most_in_flight, seconds, record)
    keys = [job.heading["key"] for job in planned]
    return Comparison(tuple(rows[key] for key in keys if key in rows), len(rows) == len(keys))


def _finished(journal: Journal, planned: Sequence[Job]) -> dict[str, Row]:
    wanted = {job.heading["key"]: job.heading for job in planned}
    rows = {row["key"]: row | wanted[row["key"]] for row in journal.rows if row["key"] in wanted}
    undone = {
        job.instance.name: job.instance.model for job in planned if job.heading["key"] not in rows
    }
    changed = {
        row["problem"]
        for row in journal.rows
        if undone.get(row["problem"], row["model"]) != row["model"]
    }
    for name in sorted(changed):
        warnings.warn(
            f"The model {name!r} has changed since {journal.path} was begun, so its runs are done "
            "again. The old lines stay in the file, with their own `model` hash.",
            stacklevel=3,
        )
    return rows


@contextlib.contextmanager
def _own_executor(sweep: str, jobs: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        # The threads only wait for the processes that do the work.
        with ThreadPoolExecutor(jobs) as threads:
            yield threads
        return
    distributed = optional("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"No Dask scheduler answers at {scheduler}: {error}. Start one, or check the address."
        ) from None
    with client:
        try:
            yield client.get_executor(pure=False)
        finally:
            with contextlib.suppress(Exception):  # The cluster may be gone.
                client.run(dismiss, sweep, on_error="ignore")


def _run_all(
    sweep: str,
    jobs: Sequence[Job],
    executor: Executor,
    most_in_flight: int,
    seconds: float | None,
    record: Callable[[Row, bool], None],
) -> None:
    waiting = iter(jobs)
    in_flight: dict[Future[Row], Job] = {}
    try:
        while True:
            for job in itertools.islice(waiting, most_in_flight - len(in_flight)):
                in_flight[_submit(executor, sweep, job.pickled(), seconds)] = job
            if not in_flight:
                return
            for future in wait(in_flight, return_when=FIRST_COMPLETED).done:
                heading = in_flight.pop(future).heading
                try:
                    outcome = future.result()
                    ran = True
                except Exception as error:
                    # This says nothing of the run, so it is not kept, and a resumed sweep retries.
                    outcome = failure("crashed", f"The executor failed: {error!r}")
                    ran = False
                record({**heading, **outcome}, ran)
    except KeyboardInterrupt:
        return
    finally:
        for future in in_flight:
            future.cancel()
        dismiss(sweep)


def _submit(executor: Executor, sweep: str, job: bytes, seconds: float | None) -> Future[Row]:
    try:
        return executor.submit(supervise, sweep, job, seconds)
    except RuntimeError as error:  # The executor is broken or shut down.
        failed: Future[Row] = Future()
        failed.set_exception(error)
        return failed
