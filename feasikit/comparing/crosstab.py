"""One measure of a sweep, as a table of instances against methods."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence

from feasikit.arrays import as_list
from feasikit.comparing import runs
from feasikit.comparing.jobs import MEASURES, Row
from feasikit.errors import ModelError
from feasikit.tables import Best, Cell, Missing, Table

VALUES = runs.COSTS | {name: (name,) for name in MEASURES}
_OUTCOMES = ("violation", "distance", "lower_bound")
"""These are not work, so zero is a value like any other."""
Entry = float | Missing
Keys = str | Sequence[str]


def crosstab(rows: Sequence[Row], value: str, down: Keys, across: Keys) -> Table:
    if value not in VALUES:
        raise ModelError(f"table: value is {value!r}. Choose from {', '.join(VALUES)}.")
    down, across = ("method" if as_list(own) == ["method"] else own for own in (down, across))
    if "method" not in (down, across):
        raise ModelError(
            f"table: rows is {down!r} and columns is {across!r}. Make one of them 'method' alone."
        )
    # With rows="method" alone, the columns are left at their default, which is "method" too.
    keys = as_list(next((own for own in (down, across) if own != "method"), "instance"))
    if not keys or not all(isinstance(key, str) for key in keys):
        raise ModelError("table: give a name, or a list of names, for `rows` and for `columns`.")
    methods = list(dict.fromkeys(row["method"] for row in rows))
    lines = _lines(rows, value, keys, methods)
    footer = _mean_line(list(lines.values()), value)
    marked = [_marked(line, value) for line in [*lines.values(), *footer.values()]]
    if down == "method":
        headings = [", ".join(map(_heading, keys, names)) for names in lines]
        return Table(["method", *headings, *footer], list(zip(methods, *marked, strict=True)))
    stubs = [*lines, *([name, *[""] * (len(keys) - 1)] for name in footer)]
    body = [[*stub, *line] for stub, line in zip(stubs, marked, strict=True)]
    return Table([*keys, *methods], body, has_footer=bool(body))


def _heading(key: str, name: str) -> str:
    return name if key in ("instance", "problem") else f"{key}={name}"


def _lines(
    rows: Sequence[Row], value: str, keys: Sequence[str], methods: Sequence[str]
) -> dict[tuple[str, ...], list[Entry]]:
    """For each value of the keys, an entry for each method."""
    repeats = runs.repeats_of(rows)
    a_row_of = {runs.instance_name(row): row for row in rows}
    instances = defaultdict[tuple[str, ...], list[str]](list)
    for instance, row in a_row_of.items():
        instances[tuple(_name(row, key) for key in keys)].append(instance)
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
    medians = [_median(repeats, value) for repeats in instances]
    if len(medians) > 1:
        return _geometric_mean(medians, value)
    return medians[0]


def _median(repeats: Sequence[Row], value: str) -> float:
    if value == "distance" and all(row["status"] == "feasible" for row in repeats):
        return 0.0  # What is left of it is within the tolerance, and ranks no method.
    return runs.median_total(repeats, VALUES[value])


def _failure(repeats: Sequence[Row], value: str) -> str | None:
    if not runs.is_decided(row := runs.worst(repeats)):
        return row["status"]
    # The work of a run that was cut short says nothing of what the method needs.
    limits = [row["stop_reason"] for row in repeats if runs.is_cut_short(row)]
    return limits[0].replace("_", " ") if limits and value not in _OUTCOMES else None


def _geometric_mean(numbers: Sequence[float], value: str) -> float:
    if value not in _OUTCOMES:
        numbers = [max(number, runs.least_cost(value)) for number in numbers]
    # One pair that meets must not make the distance of its whole group zero.
    positive = [number for number in numbers if number > 0]
    return statistics.geometric_mean(positive) if positive else 0.0


def _mean_line(lines: Sequence[Sequence[Entry]], value: str) -> dict[str, list[Entry]]:
    """Over the lines where no method failed, or a method would gain by failing the hard ones.

    A method that failed them all is left out. So is a line with an outcome of zero, which would
    make the mean zero.
    """
    if not lines:
        return {}
    numbers = [_finite_entries(line) for line in lines]
    counted = set().union(*numbers)
    shared = [own for own in numbers if own and own.keys() == counted]
    if value in _OUTCOMES:
        shared = [own for own in shared if min(own.values()) > 0]
    means: list[Entry] = [Missing("none")] * len(lines[0])
    if shared:
        for k in counted:
            means[k] = _geometric_mean([own[k] for own in shared], value)
    part = f" ({len(shared)} of {len(lines)})" if len(shared) < len(lines) else ""
    return {f"geometric mean{part}": means}


def _finite_entries(line: Sequence[Entry]) -> dict[int, float]:
    return {k: e for k, e in enumerate(line) if not isinstance(e, Missing) and math.isfinite(e)}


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
