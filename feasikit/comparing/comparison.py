"""The rows of a sweep, as a DataFrame, a table or performance profiles."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from feasikit.arrays import Vector
from feasikit.comparing import runs
from feasikit.comparing.crosstab import crosstab
from feasikit.comparing.jobs import MEASURES, Row
from feasikit.extras import optional
from feasikit.storage import stored
from feasikit.tables import Cell, Table

if TYPE_CHECKING:
    from pandas import DataFrame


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

    def to_pandas(self) -> "DataFrame":
        """A DataFrame with a row for each run, and a column for each model parameter."""
        columns = ["method", "repeat", "status", "stop_reason", "ran", *MEASURES, "error"]
        taken = {"problem", "instance", *columns}
        return optional("pandas", "pandas").DataFrame(
            {
                "problem": row["problem"],
                "instance": runs.instance_name(row),
                **{f"parameter_{k}" if k in taken else k: v for k, v in row["parameters"].items()},
                **{column: row.get(column) for column in columns},
            }
            for row in self.rows
        )

    def to_text(self) -> str:
        return self._table().to_text()

    def to_markdown(self) -> str:
        return self._table().to_markdown()

    def to_latex(self) -> str:
        return self._table(in_words=True).to_latex()

    def to_csv(self) -> str:
        return self._table().to_csv()

    def profile(self, by: str = "time") -> dict[str, Vector]:
        """For each method, its cost on each instance over the best method's, in rising order.

        These are the steps of Dolan and Moré's performance profile. `by` is "time", "iterations"
        or "oracle_calls". A run with no verdict has an infinite ratio.
        """
        fields, least = runs.cost_fields(by), runs.least_cost(by)
        groups = runs.repeats_of(self.rows)
        instances = list(dict.fromkeys(instance for instance, _ in groups))
        methods = list(dict.fromkeys(method for _, method in groups))
        costs = np.full((len(methods), len(instances)), math.inf)
        for (instance, method), rows in groups.items():
            if all(map(runs.is_decided, rows)):
                cost = runs.median_total(rows, fields)
                costs[methods.index(method), instances.index(instance)] = max(cost, least)
        best = costs.min(axis=0, initial=math.inf)
        ratios = costs / np.where(np.isfinite(best), best, 1)
        return dict(zip(methods, np.sort(ratios, axis=1), strict=True))

    def table(
        self,
        value: str = "time",
        rows: str | Sequence[str] = "instance",
        columns: str | Sequence[str] = "method",
    ) -> Table:
        """One measure, with the best in bold, failures named, and the geometric means.

        Parameters
        ----------
        value
            "time", "iterations", "oracle_calls", or a numeric field of the runs, such as
            "distance". Each entry is the median of the repeats.
        rows, columns
            One is "method". The other is "instance", "problem" or a parameter's name, or a list
            of these. An entry for several instances is their geometric mean.
        """
        return crosstab(self.rows, value, rows, columns)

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
        if cut_short := runs.instances_cut_short(self.rows):
            header.append("cut short")
            lines = [[*line, cut_short[method]] for line, method in zip(lines, time, strict=True)]
        return Table(header, lines)

    def _table(self, in_words: bool = False) -> Table:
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
        for names, rows in runs.repeats_of(self.rows).items():
            worst = runs.worst(rows)
            if in_words and worst["stop_reason"]:
                worst = worst | {"stop_reason": worst["stop_reason"].replace("_", " ")}
            seconds = None if worst["error"] else statistics.median(row["seconds"] for row in rows)
            line = [*names, *(worst[field] for field in fields), seconds]
            if with_errors:
                line.append(worst["error"])
            lines.append(line)
        return Table(header, lines)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self._table().to_html()
