"""The rows of a sweep, as a DataFrame, a table or performance profiles."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feasikit.arrays import Vector
from feasikit.comparing.jobs import MEASURES, Row
from feasikit.errors import ModelError
from feasikit.extras import optional
from feasikit.storage import stored
from feasikit.tables import Cell, Table

COSTS = {
    "time": ("seconds",),
    "iterations": ("iterations",),
    "oracle_calls": ("lmo_calls", "projections", "subgradients"),
}
"""The fields that add up to each measure of work."""
_VERDICTS = ("feasible", "infeasible")
_LEAST_SECONDS = 1e-9
"""One tick of the clock. It stands in for zero in a ratio of times, as one does for counts."""


def cost_fields(measure: str) -> tuple[str, ...]:
    if measure not in COSTS:
        raise ModelError(f"Unknown measure {measure!r}. Choose from {', '.join(COSTS)}.")
    return COSTS[measure]


def _instance(row: Row) -> str:
    parameters = ", ".join(f"{name}={value}" for name, value in row["parameters"].items())
    return f"{row['problem']}({parameters})" if parameters else row["problem"]


def _worst(repeats: Sequence[Row]) -> Row:
    """The first that failed, or else the first with no verdict, or else the first."""
    failed = [row for row in repeats if row["error"]]
    undecided = [row for row in repeats if row["status"] not in _VERDICTS]
    return (failed or undecided or repeats)[0]


@stored("Comparison")
@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One row for each run, in the order of instances, methods and repeats.

    Attributes
    ----------
    rows
        Dicts, as the lines of an `out` file hold them.
    complete
        False if Ctrl-C left some runs undone.
    """

    rows: tuple[Row, ...]
    complete: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each run, and a column for each model parameter."""
        columns = ["method", "repeat", "status", "stop_reason", "ran", *MEASURES, "error"]
        taken = {"problem", "instance", *columns}
        return optional("pandas", "pandas").DataFrame(
            {
                "problem": row["problem"],
                "instance": _instance(row),
                **{f"parameter_{k}" if k in taken else k: v for k, v in row["parameters"].items()},
                **{column: row.get(column) for column in columns},
            }
            for row in self.rows
        )

    def to_text(self) -> str:
        return self._table().text()

    def to_markdown(self) -> str:
        return self._table().markdown()

    def to_latex(self) -> str:
        return self._table().latex()

    def to_csv(self) -> str:
        return self._table().csv()

    def profile(self, by: str = "time") -> dict[str, Vector]:
        """For each method, its cost on each instance over the best method's, in rising order.

        These are the steps of Dolan and Moré's performance profile. `by` is "time", "iterations"
        or "oracle_calls". A run with no verdict has an infinite ratio.
        """
        fields = cost_fields(by)
        least = _LEAST_SECONDS if by == "time" else 1
        groups = self._groups()
        instances = list(dict.fromkeys(instance for instance, _ in groups))
        methods = list(dict.fromkeys(method for _, method in groups))
        costs = np.full((len(methods), len(instances)), math.inf)
        for (instance, method), rows in groups.items():
            if all(row["status"] in _VERDICTS for row in rows):
                cost = statistics.median(sum(row.get(field, 0) for field in fields) for row in rows)
                costs[methods.index(method), instances.index(instance)] = max(cost, least)
        best = costs.min(axis=0, initial=math.inf)
        ratios = costs / np.where(np.isfinite(best), best, 1)
        return dict(zip(methods, np.sort(ratios, axis=1), strict=True))

    def summary(self) -> Table:
        """For each method: how many instances it decided, and its median ratios of `profile`."""
        time, calls = self.profile("time"), self.profile("oracle_calls")
        header = ["method", "decided", "fastest", "time / best", "oracle calls / best"]
        lines: list[list[Cell]] = [
            [
                method,
                f"{np.isfinite(own).sum()} of {len(own)}",
                int((own == 1).sum()),
                *(float(f"{statistics.median(ratios):.3g}") for ratios in (own, calls[method])),
            ]
            for method, own in time.items()
        ]
        return Table(header, lines)

    def _groups(self) -> dict[tuple[str, str], list[Row]]:
        groups = defaultdict(list)
        for row in self.rows:
            groups[_instance(row), row["method"]].append(row)
        return groups

    def _table(self) -> Table:
        """One line for each instance and method: the worst of its repeats, at the median time."""
        header = ["instance", "method", "status", "stop", "iterations", "violation", "distance"]
        header += ["LMO calls", "projections", "seconds"]
        fields = [
            "status",
            "stop_reason",
            "iterations",
            "violation",
            "distance",
            "lmo_calls",
            "projections",
        ]
        with_errors = any(row["error"] for row in self.rows)
        if with_errors:
            header.append("error")
        lines: list[list[Cell]] = []
        for names, rows in self._groups().items():
            worst = _worst(rows)
            seconds = None if worst["error"] else statistics.median(row["seconds"] for row in rows)
            line = [*names, *(worst[field] for field in fields), seconds]
            if with_errors:
                line.append(worst["error"])
            lines.append(line)
        return Table(header, lines)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self._table().html()
