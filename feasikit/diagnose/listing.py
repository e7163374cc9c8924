"""The entries of a conflict or a repair as lines, as a table, and as a DataFrame."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.folding import Row, folded
from feasikit.extras import optional
from feasikit.sets.base import MODEL_NAME
from feasikit.tables import Table
from feasikit.tracking.marks import Place

Columns = Mapping[str, Sequence[str]]
"""More cells for each entry, by their title."""


def where(place: Place | Culprit) -> str:
    """The file is named from the working directory, if it lies below that."""
    if place.file is None:
        return ""
    file = place.file
    with contextlib.suppress(OSError, ValueError):
        file = str(Path(file).relative_to(Path.cwd()))
    return f"{file}:{place.line}"


def table(entries: Sequence[Culprit], more: Columns | None = None) -> Table:
    return _without_empty_columns(_rows(entries, more or {}))


def listing(entries: Sequence[Culprit], more: Columns | None = None) -> list[str]:
    """Lines that begin with their file and line, as a compiler's do, and so need no header."""
    rows = _rows(entries, more or {})
    for row in rows:
        del row["position"]
        row["index"] = row["index"] and f"entry {row['index']}"
        row.update({title: row[title] and f"{title} {row[title]}" for title in more or {}})
    return _without_empty_columns(rows).to_text().splitlines()[2:]


def _rows(entries: Sequence[Culprit], more: Columns) -> list[Row]:
    has_sets = any(entry.set.name != MODEL_NAME for entry in entries)
    rows = []
    for k, entry in enumerate(entries):
        has_name = entry._is_named and entry.name != entry.text
        rows.append(
            {
                "line": where(entry),
                "loop": entry.loop,
                "set": entry.set.name if has_sets else "",
                "position": _cell(entry.position),
                "name": str(entry.name) if has_name else "",
                "index": "" if entry._is_from_a_file else _cell(entry.index),
                "constraint": entry.text,
                **{title: cells[k] for title, cells in more.items()},
                "note": entry.note,
            }
        )
    return folded(rows)


def _cell(number: int | tuple[int, ...] | None) -> str:
    return "" if number is None else str(number)


def _without_empty_columns(rows: Sequence[Row]) -> Table:
    titles = [title for title in rows[0] if any(row[title] for row in rows)]
    return Table(titles, [[row[title] for title in titles] for row in rows])


def data_frame(entries: Sequence[Culprit], more: Sequence[str] = ()) -> Any:
    """`more` names further attributes of the entries."""
    titles = ["name", "position", "index", "file", "line", "loop", *more, "note"]
    columns = {
        "set": [entry.set.name for entry in entries],
        "constraint": [entry.text for entry in entries],
        **{title: [getattr(entry, title) for entry in entries] for title in titles},
    }
    pandas = optional("pandas", "pandas")
    for title in "position", "index", "line":  # Beside a None, pandas would make floats of them.
        is_whole = not any(isinstance(cell, tuple) for cell in columns[title])
        columns[title] = pandas.Series(columns[title], dtype="Int64" if is_whole else object)
    return pandas.DataFrame(columns)
