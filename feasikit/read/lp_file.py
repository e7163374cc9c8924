"""An MPS or CPLEX LP file as two sets: its rows and its bounds."""

import re
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from feasikit.arrays import Indices, Vector
from feasikit.backends.lp_reader import LinearSystem, ReaderError, parse
from feasikit.errors import ModelError
from feasikit.sets.convex_set import ConvexSet
from feasikit.sets.declaration import Declaration
from feasikit.sets.rules import Rule

_FLAGS = re.IGNORECASE | re.MULTILINE
_OPENINGS = {
    ".mps": re.compile(r"^[ \t]*ROWS[ \t]*$", _FLAGS),
    ".lp": re.compile(
        r"^[ \t]*((min|max)(imi[sz]e|imum)?\b|subject to|such that|s\.t\.|st$)",
        _FLAGS,
    ),
}
_ENDINGS = {".mps": "ENDATA", ".lp": "End"}
_FORMATS = {".mps": "MPS", ".lp": "CPLEX LP"}
_NAMES_SHOWN = _TERMS_SHOWN = 4


def lp_sets(text: str, suffix: str, path: str, relax: bool) -> tuple[ConvexSet, ConvexSet]:
    _check_format(text, suffix, path)
    try:
        system = _parse_keeping_columns(text, suffix)
    except ReaderError as error:
        raise ModelError(
            f"{path} cannot be read in full as {_FORMATS[suffix]}. Correct this: {error}"
        ) from None
    if not system.column_names:
        raise ModelError(f"{path} has no variables. Check that it is the file you meant.")
    system = _continuous(system, path, relax)

    x = cp.Variable(len(system.column_names), name="x")
    rows = _rules(system, x, system.row_lower, system.row_upper, of_rows=True)
    bounds = _rules(system, x, system.lower, system.upper, of_rows=False)
    return (
        ConvexSet._from(Declaration(x, rows, "rows"), None, True),
        ConvexSet._from(Declaration(x, bounds, "bounds"), None, True),
    )


def _check_format(text: str, suffix: str, path: str) -> None:
    found = next((kind for kind, opening in _OPENINGS.items() if opening.search(text)), None)
    if found not in (None, suffix):
        raise ModelError(
            f"{path} is named as {_FORMATS[suffix]} but its content is {_FORMATS[found]} format. "
            f"Rename it with the extension {found}."
        )
    if found is None:
        first = "ROWS" if suffix == ".mps" else "Minimize or Subject To"
        raise ModelError(
            f"{path} is not in {_FORMATS[suffix]} format, or is cut short: it has no {first} "
            "section. Check that it is the file you meant."
        )
    if not re.search(rf"^[ \t]*{_ENDINGS[suffix]}[ \t]*(\\.*)?$", text, _FLAGS):
        raise ModelError(
            f"{path} is cut short: it has no {_ENDINGS[suffix]} line. Save or download it again."
        )


def _parse_keeping_columns(text: str, suffix: str) -> LinearSystem:
    """Fixed MPS counts characters but HiGHS counts bytes, so wider characters get stand-ins."""
    text = text.replace("\xa0", " ")
    if suffix != ".mps" or text.isascii():
        return parse(text + "\n", suffix)
    text = re.sub(r"^\*.*$", "*", text, flags=re.MULTILINE)
    used = set(text)
    wide = sorted(character for character in used if not character.isascii())
    spare = [c for c in map(chr, [*range(14, 26), *range(1, 9), 127]) if c not in used]
    if len(wide) > len(spare):
        return parse(text + "\n", suffix)
    narrow = dict(zip(wide, spare, strict=False))
    back = str.maketrans({stand_in: character for character, stand_in in narrow.items()})
    try:
        system = parse(text.translate(str.maketrans(narrow)) + "\n", suffix)
    except ReaderError as error:
        raise ReaderError(str(error).translate(back)) from None
    return system._replace(
        row_names=[name.translate(back) for name in system.row_names],
        column_names=[name.translate(back) for name in system.column_names],
    )


def _continuous(system: LinearSystem, path: str, relax: bool) -> LinearSystem:
    discrete = np.flatnonzero(system.integer | system.semicontinuous)
    if discrete.size and not relax:
        names = ", ".join(system.column_names[j] for j in discrete[:_NAMES_SHOWN])
        more = f" and {discrete.size - _NAMES_SHOWN} more" if discrete.size > _NAMES_SHOWN else ""
        raise ModelError(
            f"{path} has integer or semi-continuous variables ({names}{more}), so it is not "
            "convex. To treat them as continuous, pass relax=True (--relax)."
        )
    # A semi-continuous variable may also be zero.
    return system._replace(
        lower=np.where(system.semicontinuous, np.minimum(system.lower, 0), system.lower),
        upper=np.where(system.semicontinuous, np.maximum(system.upper, 0), system.upper),
    )


def _rules(
    system: LinearSystem, x: cp.Variable, lower: Vector, upper: Vector, of_rows: bool
) -> tuple[Rule, ...]:
    fixed = lower == upper
    groups = {
        "==": (fixed, upper),
        ">=": (~fixed & (lower > -np.inf), lower),
        "<=": (~fixed & (upper < np.inf), upper),
    }
    rules = []
    for sense, (chosen, limits) in groups.items():
        if chosen.any():
            positions, limit = np.flatnonzero(chosen), limits[chosen]
            left = system.matrix[positions] @ x if of_rows else x[positions]
            constraint = (
                left == limit
                if sense == "=="
                else left >= limit
                if sense == ">="
                else left <= limit
            )
            entries = _Entries(system, of_rows, positions, sense, limit)
            key = f"{'rows' if of_rows else 'bounds'} {sense}"
            rules.append(Rule.of(constraint, key, describe_entry=entries))
    return tuple(rules)


@dataclass(frozen=True, eq=False)
class _Entries:
    """Describes each entry of a vector constraint by the file's own names."""

    system: LinearSystem
    of_rows: bool
    positions: Indices
    sense: str
    limits: Vector

    def __call__(self, entry: int) -> tuple[str, str]:
        position, names = self.positions[entry], self.system.column_names
        name = left = names[position] if not self.of_rows else self.system.row_names[position]
        if self.of_rows:
            row = self.system.matrix[[position]]
            terms = [
                _term(value, names[j])
                for j, value in zip(row.indices[:_TERMS_SHOWN], row.data, strict=False)
            ]
            left = " ".join(terms + ["+ ..."] * (row.nnz > _TERMS_SHOWN)).removeprefix("+ ") or "0"
        return name, f"{left} {self.sense} {self.limits[entry] + 0.0:.10g}"


def _term(coefficient: float, name: str) -> str:
    size = "" if abs(coefficient) == 1 else f"{abs(coefficient):g} "
    return f"{'-' if coefficient < 0 else '+'} {size}{name}"
