"""Every contender on one case, at equal accuracy."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

from benchmarks import contenders
from benchmarks.contenders import Accurate, NotApplicable
from benchmarks.measure import Measurement, measure
from benchmarks.problems import Case

Contender = Callable[[Case, Accurate, float], float]
OTHERS: dict[str, Contender] = {
    **{name: partial(contenders.paper, name) for name in ("acondg1", "acondg2", "exact")},
    **({"PyProximal": contenders.pyproximal} if find_spec("pyproximal") else {}),
    **({"SupPy": contenders.suppy} if find_spec("suppy") and find_spec("pyproximal") else {}),
}
HEADER = ["problem", "auto", "plain CVXPY", "times faster", "MB, auto / CVXPY", *OTHERS]


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def _reference(case: Case) -> float:
    if case.distance is not None:
        return case.distance
    result = contenders.feasikit_result(case, rtol=case.rtol / 100, tol=1e-9)
    assert result.stop_reason == "converged", result
    return result.distance


def _attempt(contender: Contender, reference: float, seconds: float, case: Case) -> bool:
    def accurate(distance: float) -> bool:
        return abs(distance - reference) <= 1e-7 + case.rtol * reference

    return accurate(contender(case, accurate, seconds))


def row(label: str, make: Callable[[], Case], seconds: float) -> list[str]:
    known = measure(make, _reference, 3600)
    assert known is not None

    def run(contender: Contender, limit: float = seconds) -> Measurement | None:
        return measure(make, partial(_attempt, contender, known.value, limit), 1.2 * limit + 10)

    def cell(contender: Contender) -> str:
        try:
            found = run(contender)
        except NotApplicable:
            return ""
        if found and found.value:
            return duration(found.seconds)
        return "stalls" if found and found.seconds < seconds else f"> {seconds:g} s"

    ours, best, solver = run(contenders.auto), None, ""
    assert ours is not None and ours.value, f"auto did not solve {label}"
    for ladder in contenders.cvxpy_ladders():
        for options in ladder:
            limit = best.seconds * 1.5 + 0.1 if best else 3 * seconds
            try:
                found = run(partial(contenders.plain_cvxpy, options), limit)
            except NotApplicable:
                break
            if found and found.value and (best is None or found.seconds < best.seconds):
                best, solver = found, options["solver"]
            if found is None or found.value or found.seconds > limit:
                break

    theirs = [
        f"> {3 * seconds:g} s",
        f"> {3 * seconds / ours.seconds:.3g}",
        f"{ours.megabytes:.0f}",
    ]
    if best is not None:
        memory = f"{ours.megabytes:.0f} / {best.megabytes:.0f}"
        theirs = [
            f"{duration(best.seconds)} ({solver})",
            f"{best.seconds / ours.seconds:.3g}",
            memory,
        ]
    return [label, duration(ours.seconds), *theirs, *map(cell, OTHERS.values())]
