"""What the rows of a sweep say: their names, their costs, and how their repeats went."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from feasikit.comparing.jobs import Row
from feasikit.errors import ModelError

COSTS = {
    "time": ("seconds",),
    "iterations": ("iterations",),
    "oracle_calls": ("lmo_calls", "projections", "subgradients"),
}
"""The fields that add up to each measure of work."""
_LEAST_SECONDS = 1e-9
"""One tick of the clock."""


def cost_fields(measure: str) -> tuple[str, ...]:
    if measure not in COSTS:
        raise ModelError(f"Unknown measure {measure!r}. Choose from {', '.join(COSTS)}.")
    return COSTS[measure]


def least_cost(measure: str) -> float:
    """It stands in for zero in a ratio or a geometric mean."""
    return _LEAST_SECONDS if measure in ("time", "seconds") else 1


def instance_name(row: Row) -> str:
    parameters = ", ".join(f"{name}={value}" for name, value in row["parameters"].items())
    return f"{row['problem']}({parameters})" if parameters else row["problem"]


def repeats_of(rows: Iterable[Row]) -> dict[tuple[str, str], list[Row]]:
    """By instance and method."""
    groups = defaultdict(list)
    for row in rows:
        groups[instance_name(row), row["method"]].append(row)
    return groups


def is_decided(row: Row) -> bool:
    return row["status"] in ("feasible", "infeasible")


def is_cut_short(row: Row) -> bool:
    """Whether it has a verdict, although a limit stopped it."""
    return is_decided(row) and row["stop_reason"] in ("time_limit", "iteration_limit")


def instances_cut_short(rows: Iterable[Row]) -> Counter[str]:
    """How many, by method."""
    groups = repeats_of(rows).items()
    return Counter(method for (_, method), own in groups if any(map(is_cut_short, own)))


def worst(repeats: Sequence[Row]) -> Row:
    """The first that failed, or else the first with no verdict, or else the first."""
    failed = [row for row in repeats if row["error"]]
    undecided = [row for row in repeats if not is_decided(row)]
    return (failed or undecided or repeats)[0]


def median_total(repeats: Sequence[Row], fields: Sequence[str]) -> float:
    """Of decided runs, whose rows have null for infinity."""
    return statistics.median(
        sum(math.inf if (value := row.get(field, 0)) is None else value for field in fields)
        for row in repeats
    )
