"""MPS, free or fixed, in which every field must be accounted for."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from feasikit.reading.system import ParseError, System, as_limit, number

_FIXED_FIELDS = ((0, 4), (4, 14), (14, 24), (24, 39), (39, 49), (49, None))
_NOT_CONVEX = {
    **dict.fromkeys(["SOS", "SETS"], "an SOS constraint"),
    "INDICATORS": "an indicator constraint",
    "GENCONS": "a general constraint",
}
_IGNORED = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "PWLOBJ")
_NAMED = ("NAME", "LAZYCONS", "OBJSENSE", "OBJSENS", "OBJNAME", "QCMATRIX", "QSECTION")
_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI")
_MAY_LACK_VALUE = ("FR", "MI", "PL", "BV", "SC", "SI")
_SETS_ONLY_LOWER = ("LO", "LI", "MI")
_SETS_LOWER = (*_SETS_ONLY_LOWER, "FX", "BV", "FR")
_IMPLIED_LOWER = {"BV": 0.0, "FR": -math.inf, "MI": -math.inf}
_IMPLIED_UPPER = {"BV": 1.0, "FR": math.inf, "PL": math.inf}
_FREE_ROW = -1


def parse_mps(text: str) -> System:
    """Fields are split at spaces. If that fails, they are taken from the fixed columns."""
    try:
        return _Parser(str.split).read(text)
    except ParseError as free:
        try:
            return _Parser(_fixed_fields).read(text)
        except ParseError as fixed:
            raise (fixed if fixed.line > free.line else free) from None


def _fixed_fields(line: str) -> list[str]:
    if any(line[start - 1 : start].strip() for start, _ in _FIXED_FIELDS[1:]):
        return line.split()
    fields = [line[start:end].strip() for start, end in _FIXED_FIELDS]
    return [field for field in fields if field]


class _Parser:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self._split = split
        self._system = System()
        self._line = 0
        self._section = "NAME"
        self._rows: dict[str, int] = {}
        self._senses: list[str] = []
        self._entry_lines = array("q")
        self._in_integers = False
        self._quadratic_row = _FREE_ROW
        # By section, then by the name of the vector, then by what each entry is about.
        self._vectors: dict[str, dict[str, dict[tuple[str, int], float]]] = {
            section: defaultdict(dict) for section in ("RHS", "RANGES", "BOUNDS")
        }
        self._readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(["ROWS", "LAZYCONS", "USERCUTS"], self._row),
            **dict.fromkeys(["RHS", "RANGES"], self._row_values),
            **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"], self._product),
            **dict.fromkeys(_NOT_CONVEX, self._not_convex),
            **dict.fromkeys(_IGNORED, self._about_the_objective),
            "COLUMNS": self._entries,
            "BOUNDS": self._bound,
        }

    def read(self, text: str) -> System:
        for line in text.split("\n"):
            self._line += 1
            words = line.split()
            if not words or line[0] == "*" or words[0] in ("*", "$"):
                continue
            if "$" in line:
                words = self._uncommented(words)
            if len(words) < 3 or self._section == "NAME" or line.startswith("QCMATRIX "):
                if words[0].upper() == "ENDATA" and len(words) == 1:
                    return self._finished()
                if self._opens_section(line, words):
                    continue
            fields = self._uncommented(self._split(line)) if "$" in line else self._split(line)
            self._readers[self._section](fields)
        cause = "the file is cut short: it has no ENDATA line. Save or download it again"
        raise ParseError(self._line, cause)

    def _fail(self, cause: str) -> NoReturn:
        raise ParseError(self._line, cause)

    def _uncommented(self, fields: list[str]) -> list[str]:
        """Up to a `$` that begins no name."""
        first = 2 if self._section in ("ROWS", "LAZYCONS", "USERCUTS", "BOUNDS") else 1
        for k, field in enumerate(fields):
            named = field in self._rows or field in self._system.columns
            if k > 0 and field[0] == "$" and (k >= first or field == "$") and not named:
                return fields[:k]
        return fields

    def _opens_section(self, line: str, words: list[str]) -> bool:
        """A name may be spelt as a keyword, but a line of data is longer, or ends in a number."""
        keyword = words[0].upper()
        if keyword not in self._readers:
            if len(words) == 1 and self._section not in _IGNORED and not line[0].isspace():
                self._fail(f"{words[0]} is not a section that can be read. Remove it")
            return False
        may_be_named = keyword in _NAMED or not line[0].isspace()
        if len(words) > 1 and self._section != "NAME":
            if not may_be_named or (keyword not in _NAMED and number(words[1]) is not None):
                return False
            if line[0].isspace() and words[0] in self._rows:
                return False
        self._section = keyword
        self._quadratic_row = _FREE_ROW
        if keyword in ("QCMATRIX", "QSECTION"):
            self._quadratic_row = self._known_row(" ".join(words[1:]))
        return True

    def _known_row(self, name: str) -> int:
        if name not in self._rows:
            self._fail(f"the row {name!r} is not in ROWS. Add it there, or correct the name")
        return self._rows[name]

    def _known_column(self, name: str) -> int:
        if name not in self._system.columns:
            self._fail(f"the column {name!r} is not in COLUMNS. Add it there, or correct the name")
        return self._system.columns[name]

    def _number(self, field: str, owner: str, finite: bool = False) -> float:
        value = number(field)
        if value is None or (finite and math.isinf(value)):
            self._fail(f"{field!r}, given for {owner!r}, is not a finite number. Write it as 2.5")
        return value

    def _expect(self, fits: bool, fields: list[str], shape: str) -> None:
        if not fits:
            self._fail(f"{' '.join(fields)[:80]!r} does not fit {self._section}. Write {shape}")

    def _about_the_objective(self, fields: list[str]) -> None:
        lone = len(fields) == 1 and self._section != "NAME"
        self._expect(lone or self._section == "PWLOBJ", fields, "ROWS before the rows")

    def _not_convex(self, fields: list[str]) -> None:
        kind = _NOT_CONVEX[self._section]
        self._fail(f"{' '.join(fields)[:80]!r} is {kind}, which is not convex. Remove it")

    def _row(self, fields: list[str]) -> None:
        sense = fields[0].upper()
        # Several objectives come with their priorities, and lazy constraints with their levels.
        extras = fields[2:] if sense == "N" or self._section != "ROWS" else []
        fits = len(fields) == 2 + len(extras) and None not in map(number, extras)
        self._expect(fits and sense in ("N", "L", "G", "E"), fields, "N, L, G or E, and a name")
        name = fields[1]
        if name in self._rows:
            self._fail(f"two rows are called {name!r}. Rename one")
        if self._section == "USERCUTS":
            self._system.warnings["user cuts are not constraints, and are left out"].append(name)
        if sense == "N" or self._section == "USERCUTS":
            self._rows[name] = _FREE_ROW
        else:
            self._rows[name] = self._system.add_row(name, self._line, 0.0, 0.0)
            self._senses.append(sense)

    def _entries(self, fields: list[str]) -> None:
        system = self._system
        name = fields[0]
        if len(fields) == 3 and fields[1].upper() == "'MARKER'":
            if fields[2].upper() not in ("'INTORG'", "'INTEND'"):
                self._fail(f"{name!r} marks an SOS constraint, which is not convex. Remove it")
            self._in_integers = fields[2].upper() == "'INTORG'"
            return
        if len(fields) % 2 == 0:
            self._expect(False, fields, "a column, then pairs of a row and a number")
        column = system.column(name)
        if self._in_integers:
            system.integer.add(column)
        for k in range(1, len(fields), 2):
            row = self._known_row(fields[k])
            value = self._number(fields[k + 1], name, finite=True)
            if row != _FREE_ROW:
                system.entry_rows.append(row)
                system.entry_columns.append(column)
                system.entry_values.append(value)
                self._entry_lines.append(self._line)

    def _row_values(self, fields: list[str]) -> None:
        self._expect(len(fields) > 1, fields, "pairs of a row and a number")
        if len(fields) % 2 == 1:
            vector_name, *pairs = fields
        else:
            vector_name, pairs = "", fields
        vector = self._vectors[self._section][vector_name]
        for name, field in zip(pairs[::2], pairs[1::2], strict=True):
            row = self._known_row(name)
            value = as_limit(self._number(field, name))
            if row == _FREE_ROW:
                continue
            first_value = vector.setdefault(("", row), value)
            if first_value != value:
                self._fail(f"the row {name!r} has two values in {self._section}. Remove one")

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind in _MAY_LACK_VALUE and self._lacks_value(rest):
            rest = [*rest, "inf"]
        fits = kind in _WITH_VALUE + _MAY_LACK_VALUE and len(rest) in (2, 3)
        self._expect(
            fits, fields, "a type such as UP, a name for the bounds, a column and a number"
        )
        column = self._known_column(rest[-2])
        value = as_limit(self._number(rest[-1], rest[-2]))
        vector = self._vectors["BOUNDS"][rest[0] if len(rest) == 3 else ""]
        # Bounds apply in order, so a repeated one moves to the end.
        earlier = vector.pop((kind, column), value)
        if earlier != value:
            self._system.warnings["of two bounds of one type, the last holds"].append(rest[-2])
        vector[kind, column] = value

    def _lacks_value(self, fields: list[str]) -> bool:
        """Whether what follows a bound's type is a column alone, or a name and a column."""
        if len(fields) == 2:
            return fields[1] in self._system.columns or number(fields[1]) is None
        return len(fields) == 1

    def _product(self, fields: list[str]) -> None:
        self._expect(len(fields) == 3, fields, "two columns and a number")
        i, j = self._known_column(fields[0]), self._known_column(fields[1])
        value = self._number(fields[2], fields[0], finite=True)
        if self._section == "QSECTION" and i == j:  # It lists one triangle of Q in ½·xᵀQx.
            value /= 2
        if self._quadratic_row != _FREE_ROW:
            self._system.products[self._quadratic_row].append((i, j, value))

    def _chosen(self, section: str) -> Iterator[tuple[str, int, float]]:
        """The first vector, with any others that only add to it."""
        merged: dict[tuple[str, int], float] = {}
        for name, vector in self._vectors[section].items():
            if merged.keys() & vector.keys():
                choice = f"an alternative vector in {section} is left out"
                self._system.warnings[choice].append(name)
                continue
            if merged and vector:
                self._system.warnings[f"a further vector in {section} is used too"].append(name)
            merged |= vector
        return ((kind, position, value) for (kind, position), value in merged.items())

    def _finished(self) -> System:
        self._refuse_repeated_entries()
        system = self._system
        sides = {row: value for _, row, value in self._chosen("RHS")}
        ranges = {row: value for _, row, value in self._chosen("RANGES")}
        for row, sense in enumerate(self._senses):
            side = sides.get(row, 0.0)
            width = ranges.get(row, 0.0 if sense == "E" else math.inf)
            down = sense == "L" or (sense == "E" and width < 0)
            reach = -abs(width) if down else abs(width)
            other = reach if math.isinf(reach) else side + reach
            system.row_lower[row], system.row_upper[row] = (other, side) if down else (side, other)
        self._apply_bounds(list(self._chosen("BOUNDS")))
        return system

    def _apply_bounds(self, bounds: list[tuple[str, int, float]]) -> None:
        system = self._system
        names = list(system.columns)
        for column in sorted(system.integer - {column for _, column, _ in bounds}):
            system.upper[column] = 1.0
            system.warnings["an integer column with no bounds is binary"].append(names[column])
        given_lower = set()
        for kind, column, value in bounds:
            if kind in _SETS_LOWER:
                system.lower[column] = _IMPLIED_LOWER.get(kind, value)
                given_lower.add(column)
            if kind not in _SETS_ONLY_LOWER:
                system.upper[column] = _IMPLIED_UPPER.get(kind, value)
            if kind in ("LI", "UI", "BV", "SI"):
                system.integer.add(column)
            if kind in ("SC", "SI"):
                system.semicontinuous.add(column)
        for column, upper in enumerate(system.upper):
            if upper < 0 and column not in given_lower:
                system.lower[column] = -math.inf
                choice = "a negative upper bound with no lower bound makes the lower bound -inf"
                system.warnings[choice].append(names[column])

    def _refuse_repeated_entries(self) -> None:
        system = self._system
        keys = np.asarray(system.entry_columns) * len(self._senses) + np.asarray(system.entry_rows)
        order = np.argsort(keys, kind="stable")
        repeats = order[1:][np.diff(keys[order]) == 0]
        if repeats.size:
            k = int(repeats.min())
            column = list(system.columns)[system.entry_columns[k]]
            row = system.entry_rows[k]
            cause = f"the column {column!r} has two entries in the row {system.row_names[row]!r}"
            raise ParseError(self._entry_lines[k], f"{cause}. Add them up")
