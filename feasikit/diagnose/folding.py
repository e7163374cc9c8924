"""Fold the rows of a long table that differ only in numbers, but for those that stand out."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from feasikit.arrays import Array, Indices, Mask

Row = dict[str, str]
_MOST_ROWS, _FEWEST_FOLDED, _MOST_RANGES = 20, 4, 4
_FEW_KINDS = 5
"""Up to this many different constants are each shown, as a wrong one may repeat over time."""
_FAR_OFF = 6.0
"""In median deviations from the median. Evenly spread numbers lie within two."""
_COUNTERS = ("position", "index", "loop")
"""Columns that only tell rows apart."""
_TOKEN = re.compile(
    r"""\[[^]]*\] | \{[^}]*\} | \(\d+\ more\) | \*\*[-\d.]+ | [A-Za-z_][\w.]*
    | (?P<constant>(?:[-+]\ ?)?\d+\.?\d*(?:e[-+]?\d+)?)""",
    re.VERBOSE,
)
"""A constant, or something whose digits are not one, such as a subscript, a label or a name."""


def folded(rows: Sequence[Row]) -> list[Row]:
    if len(rows) <= _MOST_ROWS:
        return list(rows)
    alike, constants = defaultdict[object, list[int]](list), list(map(_constants, rows))
    for k, row in enumerate(rows):
        alike[_pattern(row), len(constants[k])].append(k)
    shown: dict[float, Row] = {}
    for members in alike.values():
        numbers = np.array([constants[k] for k in members])
        for group in _clusters(numbers, np.arange(len(members))):
            places = [members[k] for k in group]
            if len(places) < _FEWEST_FOLDED:
                shown |= {k: rows[k] for k in places}
                continue
            first, *_, last = places
            shown[first], shown[last] = rows[first], rows[last]
            shown[first + 0.5] = _summary(rows[first], numbers[group[1:-1]])
    return [shown[k] for k in sorted(shown)]


def _pattern(row: Row) -> tuple[str, ...]:
    cells = (cell for title, cell in row.items() if title not in (*_COUNTERS, "line"))
    return row["line"], *(re.sub(r"\d+", "#", _TOKEN.sub(_masked, cell)) for cell in cells)


def _masked(token: re.Match[str]) -> str:
    return "#" if token["constant"] or token[0][0] == "[" else token[0]


def _constants(row: Row) -> list[float]:
    cells = (row.get(title, "") for title in ("constraint", "by"))
    tokens = (token["constant"] for cell in cells for token in _TOKEN.finditer(cell))
    return [float(token.replace(" ", "")) for token in tokens if token]


def _clusters(numbers: Array, group: Indices) -> Iterator[Indices]:
    """The usual rows, and then the others: alone, or together where they are just the same."""
    has_few_kinds = len(np.unique(numbers, axis=0)) <= _FEW_KINDS
    apart = np.full(len(group), has_few_kinds)
    for column in numbers.T:
        apart |= stand_out(column)
    yield group[~apart]
    if apart.any():
        _, kinds = np.unique(numbers[apart], axis=0, return_inverse=True)
        yield from (group[apart][kinds.ravel() == kind] for kind in range(kinds.max() + 1))


def stand_out(values: Array) -> Mask:
    """By size, or by order of size, as when a decimal point has slipped."""
    has_one_sign = (values > 0).all() or (values < 0).all()
    return _far_off(values) | (_far_off(np.log(np.abs(values))) if has_one_sign else False)


def range_of(values: Array) -> str:
    low, high = (f"{end:g}" for end in (values.min(), values.max()))
    if low == high:
        low, high = (f"{end:.10g}" for end in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _far_off(values: Array) -> Mask:
    with np.errstate(invalid="ignore"):  # A bound may be infinite.
        deviations = np.abs(values - np.median(values))
        return deviations > _FAR_OFF * np.median(deviations)


def _summary(like: Row, numbers: Array) -> Row:
    """One row for many. It has the range of each constant that varies, or of all if none does."""
    row, ranges = dict.fromkeys(like, ""), list(map(range_of, numbers.T))
    if like.get("by", "inf") != "inf":
        row["by"] = ranges.pop()
    ranges = [each for each in ranges if " to " in each] or ranges
    row["constraint"] = f"... {len(numbers)} more like these"
    if ranges:
        row["constraint"] += f", with constants {'; '.join(ranges[:_MOST_RANGES])}"
    return row
