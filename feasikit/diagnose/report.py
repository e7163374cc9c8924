"""A conflict, in the user's terms."""

import html
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp

from feasikit.sets.base import MODEL_NAME, BaseSet
from feasikit.storage import stored
from feasikit.tables import Table, html_block

_INDEX_WIDTH = 40
_MOST_ROWS = 20
_NUMBERS = re.compile(r"(?:[-+] ?)?\d+(?:\.\d*)?(?:e[-+]?\d+)?")


@stored("Culprit")
@dataclass(frozen=True, eq=False)
class Culprit:
    """One member of a conflict.

    Attributes
    ----------
    set
        The set that it belongs to.
    name
        The user's key, the file's name for a row or column, or else the constraint as text.
    constraint
        The user's own constraint, or one that says what a variable's attribute says. None for
        an `OracleSet`, which counts as a whole.
    index
        The entry of a vector (an int) or matrix (a tuple) constraint. None for the whole of it.
    """

    set: BaseSet
    name: Any
    constraint: cp.Constraint | None
    index: int | tuple[int, ...] | None
    text: str = field(repr=False)
    """The condition as the table shows it."""


@stored("Conflict")
@dataclass(frozen=True, eq=False, repr=False)
class Conflict(Sequence[Culprit]):
    """Constraints that cannot hold together. If `irreducible`, every one of them is needed."""

    entries: tuple[Culprit, ...]
    irreducible: bool

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Culprit]:
        return iter(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    def _headline(self) -> str:
        if not self.entries:
            reason = "the sets meet" if self.irreducible else "the sets are not proved disjoint"
            return f"No conflict: {reason}."
        if len(self.entries) == 1:
            claim = "This constraint cannot hold"
        else:
            claim = f"These {len(self.entries)} constraints cannot hold together"
        if not self.irreducible:
            return f"{claim}. The conflict may be reducible."
        return f"{claim}." if len(self.entries) == 1 else f"{claim}; without any one, the rest can."

    def _table(self) -> Table:
        """One line for each constraint, with the entries of it that take part."""
        lines: dict[tuple[int, int, str, str], list[Culprit]] = defaultdict(list)
        for entry in self.entries:
            lines[id(entry.set), id(entry.constraint), str(entry.name), entry.text].append(entry)
        rows = [
            [entries[0].set.name, "" if name == text else name, _indices(entries), text]
            for (_, _, name, text), entries in lines.items()
        ]
        if all(e.set is self.entries[0].set and e.set.name == MODEL_NAME for e in self.entries):
            rows = [["", *row[1:]] for row in rows]
        return condensed(["set", "name", "index", "constraint"], rows)

    def __repr__(self) -> str:
        return self._headline() + (f"\n{self._table().text()}" if self.entries else "")

    def _repr_html_(self) -> str:
        table = self._table().html() if self.entries else ""
        return html_block(f"<p>{html.escape(self._headline())}</p>") + table


def condensed(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    """Without empty columns. In a long table, rows that differ only in numbers are summarised."""
    shown = rows if len(rows) <= _MOST_ROWS else _summarised(header, rows)
    filled = [k for k in range(len(header)) if any(row[k] for row in shown)]
    return Table([header[k] for k in filled], [[row[k] for k in filled] for row in shown])


def _summarised(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[Sequence[Any]]:
    """Of more than three rows that differ only in numbers, the first, a count and the last."""
    alike: dict[str, list[Sequence[Any]]] = defaultdict(list)
    for row in rows:
        words = [str(cell) for title, cell in zip(header, row, strict=True) if title != "index"]
        alike[_NUMBERS.sub("#", "|".join(words))].append(row)
    shown: list[Sequence[Any]] = []
    for group in alike.values():
        if len(group) <= 3:
            shown += group
        else:
            note = f"... {len(group) - 2} more like these"
            between = [note if title == "constraint" else "" for title in header]
            shown += [group[0], between, group[-1]]
    return shown


def _indices(entries: Sequence[Culprit]) -> str:
    texts = [str(entry.index) for entry in entries if entry.index is not None]
    if len(", ".join(texts)) <= _INDEX_WIDTH:
        return ", ".join(texts)
    return f"{texts[0]}, {texts[1]}, ... ({len(texts)} entries)"
