"""Time and peak memory of one piece of work, in a process of its own."""

import contextlib
import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024
_REPEAT_FOR = 1.0


class Measurement(NamedTuple):
    value: Any
    seconds: float
    """The median of as many runs as fit in a second."""
    megabytes: float
    """How far the work raised the process's peak resident memory."""
    peak_megabytes: float


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_PER_UNIT / 1e6


def _measure(make: Callable[[], Any], work: Callable[[Any], Any]) -> Measurement:
    warnings.simplefilter("ignore")
    data = make()
    times: list[float] = []
    before, end = _peak(), time.perf_counter() + _REPEAT_FOR
    while not times or time.perf_counter() < end:
        started = time.perf_counter()
        value = work(data)
        times.append(time.perf_counter() - started)
    return Measurement(value, statistics.median(times), _peak() - before, _peak())


def measure(
    make: Callable[[], Any], work: Callable[[Any], Any], seconds: float
) -> Measurement | None:
    """None if `work(make())` is still going after `seconds`."""
    with _CONTEXT.Pool(1) as pool, contextlib.suppress(multiprocessing.TimeoutError):
        return pool.apply_async(_measure, (make, work)).get(seconds)
    return None


# Each process is forked from one that has done the imports, and nothing else.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["benchmarks.contenders", "pyproximal", "suppy.projections"])
