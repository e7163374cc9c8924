"""One measure of a sweep, as a table of instances against methods."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

from feasikit.comparing import runs
from feasikit.comparing.jobs import MEASURES, Row
from feasikit.errors import ModelError
from feasikit.tables import Best, Cell, Missing, Table

VALUES = runs.COSTS | {name: (name,) for name in MEASURES}
_OUTCOMES = ("violation", "distance", "lower_bound")
"""These are not work, so zero is a value like any other."""
Entry = float | Missing


def crosstab(rows: Sequence[Row], value: str, down: str, across: str) -> Table:
    if value not in VALUES:
        raise ModelError(f"table: value is {value!r}. Choose from {', '.join(VALUES)}.")
    if "method" not in (down, across):
        raise ModelError(
            f"table: rows is {down!r} and columns is {across!r}. Make one of them 'method'."
        )
    if down == across:
        across = "instance"
    key = across if down == "method" else down
    methods = list(dict.fromkeys(row["method"] for row in rows))
    lines = _lines(rows, value, key, methods)
    lines |= _mean_line(list(lines.values()), value)
    marked = [_marked(line, value) for line in lines.values()]
    if down == "method":
        turned = zip(methods, *marked, strict=True)
        *names, mean = lines or [""]
        if key not in ("instance", "problem"):
            names = [f"{key}={name}" for name in names]
        return Table(["method", *names, mean], list(turned))
    body = [[name, *line] for name, line in zip(lines, marked, strict=True)]
    return Table([key, *methods], body, has_footer=bool(body))


def _lines(
    rows: Sequence[Row], value: str, key: str, methods: Sequence[str]
) -> dict[str, list[Entry]]:
    """For each value of the key, an entry for each method."""
    repeats = runs.repeats_of(rows)
    instances = defaultdict[str, list[str]](list)
    for instance, row in {runs.instance_name(row): row for row in rows}.items():
        instances[_name(row, key)].append(instance)
    return {
        name: [_entry([repeats.get((i, method), []) for i in own], value) for method in methods]
        for name, own in instances.items()
    }


def _name(row: Row, key: str) -> str:
    known = {**row["parameters"], "instance": runs.instance_name(row), "problem": row["problem"]}
    if key not in known:
        raise ModelError(
            f"table: {known['instance']} has no {key!r}. Choose from {', '.join(known)}."
        )
    return str(known[key])


def _entry(instances: Sequence[Sequence[Row]], value: str) -> Entry:
    """From one method's repeats on each of these instances."""
    if not all(instances):
        return Missing("not run")
    reasons = [reason for repeats in instances if (reason := _failure(repeats, value))]
    if reasons:
        return Missing(
            f"{len(reasons)} of {len(instances)} failed" if instances[1:] else reasons[0]
        )
    medians = [runs.median_total(repeats, VALUES[value]) for repeats in instances]
    if len(medians) > 1:
        return _geometric_mean(medians, value)
    return medians[0]


def _failure(repeats: Sequence[Row], value: str) -> str | None:
    if not runs.is_decided(row := runs.worst(repeats)):
        return row["status"]
    # The work of a run that was cut short says nothing of what the method needs.
    limits = [row["stop_reason"] for row in repeats if runs.is_cut_short(row)]
    return limits[0].replace("_", " ") if limits and value not in _OUTCOMES else None


def _geometric_mean(numbers: Sequence[float], value: str) -> float:
    if value not in _OUTCOMES:
        numbers = [max(number, runs.least_cost(value)) for number in numbers]
    return statistics.geometric_mean(numbers) if min(numbers) > 0 else 0.0


def _mean_line(lines: Sequence[Sequence[Entry]], value: str) -> dict[str, list[Entry]]:
    """Over the lines where no method failed, or a method would gain by failing the hard ones.

    A method that failed them all has no say in that.
    """
    if not lines:
        return {}
    columns = list(zip(*lines, strict=True))
    has_say = [any(map(_is_finite, column)) for column in columns]
    shared = [line for line in lines if all(map(_is_finite, compress(line, has_say)))]
    means: list[Entry] = [Missing("none")] * len(columns)
    for k in range(len(columns)):
        if shared and has_say[k]:
            means[k] = _geometric_mean([line[k] for line in shared], value)  # type: ignore[misc]
    part = f" ({len(shared)} of {len(lines)})" if len(shared) < len(lines) else ""
    return {f"geometric mean{part}": means}


def _is_finite(entry: Entry) -> bool:
    return not isinstance(entry, Missing) and math.isfinite(entry)


def _marked(line: Sequence[Entry], value: str) -> list[Cell]:
    """Numbers that are shown alike are equally good."""
    shown = {
        k: entry if isinstance(entry, int) else float(f"{entry:.3g}")
        for k, entry in enumerate(line)
        if not isinstance(entry, Missing)
    }
    best = (max if value == "lower_bound" else min)(shown.values(), default=None)
    cells: list[Cell] = list(line)
    for k, entry in enumerate(line):
        if len(line) > 1 and not isinstance(entry, Missing) and shown[k] == best:
            cells[k] = Best(entry)
    return cells
