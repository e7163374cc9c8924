"""Time to a verdict: beyond a conic solver's reach, and with an LMO against exact projections."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.contenders import feasikit_result
from benchmarks.distances import duration
from benchmarks.measure import measure
from benchmarks.problems import Case

LARGE_HEADER = ["problem", "verdict", "first proof", "bracket closed", "peak MB of the process"]
LMO_METHODS, PROJECTION_METHODS = ["acondg2", "alm", "corrective"], ["exact", "accelerated"]
CROSSOVER_HEADER = ["problem", *LMO_METHODS, *PROJECTION_METHODS, "best projection / best LMO"]


def _verdict(options: dict[str, Any], case: Case) -> tuple[str, str]:
    result = feasikit_result(case, **options)
    return str(result.status), str(result.stop_reason)


def large_row(label: str, make: Callable[[], Case]) -> list[str]:
    first, closed = (measure(make, partial(_verdict, {"refine": r}), 600) for r in (False, True))
    assert first is not None and closed is not None and closed.value[1] == "converged"
    peak = max(first.peak_megabytes, closed.peak_megabytes)
    return [label, first.value[0], duration(first.seconds), duration(closed.seconds), f"{peak:.0f}"]


def crossover_row(label: str, make: Callable[[], Case], seconds: float) -> list[str]:
    times = {}
    for method in LMO_METHODS + PROJECTION_METHODS:
        options = {"method": method, "refine": False, "time_limit": seconds}
        found = measure(make, partial(_verdict, options), 3 * seconds)
        times[method] = found.seconds if found and found.value[0] != "undecided" else float("inf")
    ratio = min(map(times.__getitem__, PROJECTION_METHODS)) / min(
        map(times.__getitem__, LMO_METHODS)
    )
    cells = [duration(t) if t < float("inf") else "no verdict" for t in times.values()]
    return [label, *cells, f"{ratio:.2g}"]
