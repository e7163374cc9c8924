"""An MPS or CPLEX LP file as two sets: its rows and its bounds."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Vector
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.errors import ModelError
from feasikit.reading.lp import parse_lp
from feasikit.reading.mps import parse_mps
from feasikit.reading.quadratic import quadratic_rule
from feasikit.reading.system import ParseError, System
from feasikit.sets.convex_set import ConvexSet
from feasikit.storage import stored
from feasikit.tables import linear_text

_FLAGS = re.IGNORECASE | re.MULTILINE
_OPENINGS = {
    ".mps": re.compile(r"^[ \t]*ROWS[ \t]*(\$.*)?$", _FLAGS),
    ".lp": re.compile(
        r"^[ \t]*((min|max)(imi[sz]e|imum)?\b|subject to|such that|s\.t\.|st\.?[ \t]*$)", _FLAGS
    ),
}
_LP_SOLVE = re.compile(r"^[^\\\n]*;[ \t]*$", _FLAGS)
_FORMATS = {".mps": "MPS", ".lp": "CPLEX LP"}
_NAMES_SHOWN = 4


def lp_sets(text: str, suffix: str, path: str, relax: bool) -> tuple[ConvexSet, ConvexSet]:
    parse = parse_mps if suffix == ".mps" else parse_lp
    try:
        system = parse(text.replace("\xa0", " "))
        if not system.columns:
            raise ModelError(f"{path} has no variables. Check that it is the file you meant.")
        _widen_semicontinuous(system, path, relax)
        names = tuple(system.columns)
        matrix = system.matrix()
        x = cp.Variable(len(names), name="x")
        curved = [quadratic_rule(system, row, matrix[[row]], x, names) for row in system.products]
    except ParseError as error:
        _check_format(text, suffix, path)
        raise ModelError(f"{path} cannot be read as {_FORMATS[suffix]}, at {error}.") from None
    for choice, owners in system.warnings.items():
        warnings.warn(f"In {path}, {choice}: {_listed(owners)}.", stacklevel=4)

    lower, upper = np.array(system.row_lower), np.array(system.row_upper)
    quadratic = list(system.products)  # These rows have rules of their own.
    lower[quadratic], upper[quadratic] = -np.inf, np.inf
    rows = (*_rules(x, matrix, lower, upper, system.row_names, names), *filter(None, curved))
    bounds = tuple(_rules(x, None, np.array(system.lower), np.array(system.upper), names, names))
    if system.integer and not relax:
        columns = np.array(sorted(system.integer))
        described = Integers([names[j] for j in columns])
        bounds += (Rule.of_integers(x[columns], "integers", describe_entry=described),)
    return (
        ConvexSet._from(Declaration(x, rows, "rows", names), None, True),
        ConvexSet._from(Declaration(x, bounds, "bounds", names), None, True),
    )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _check_format(text: str, suffix: str, path: str) -> None:
    """Name the cause of a failure to parse, if it is that the text is something else."""
    found = next((kind for kind, opening in _OPENINGS.items() if opening.search(text)), None)
    if found != ".mps" and _LP_SOLVE.search(text):
        raise ModelError(
            f"{path} is in lp_solve's format, with statements that end in semicolons. "
            "Convert it with `lp_solve -parse FILE -wfmps model.mps`."
        )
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


def _widen_semicontinuous(system: System, path: str, relax: bool) -> None:
    if system.semicontinuous and not relax:
        names = [name for name, j in system.columns.items() if j in system.semicontinuous]
        raise ModelError(
            f"{path} has semi-continuous variables ({_listed(names)}). State them with binary "
            "ones, or pass relax=True (--relax) to treat all variables as continuous."
        )
    for j in system.semicontinuous:  # It may also be zero.
        system.lower[j], system.upper[j] = min(system.lower[j], 0), max(system.upper[j], 0)


def _rules(
    x: cp.Variable,
    matrix: sp.csr_array | None,
    lower: Vector,
    upper: Vector,
    own_names: Sequence[str],
    column_names: Sequence[str],
) -> Iterator[Rule]:
    """One vector constraint for each sense, on the rows of `matrix` or else on x itself."""
    fixed = (lower == upper) & np.isfinite(lower)
    groups = {
        "==": (fixed, upper, cp.Expression.__eq__),
        ">=": (~fixed & (lower > -np.inf), lower, cp.Expression.__ge__),
        "<=": (~fixed & (upper < np.inf), upper, cp.Expression.__le__),
    }
    for sense, (chosen, limits, relation) in groups.items():
        if chosen.any():
            positions = np.flatnonzero(chosen)
            limit = limits[chosen]
            left = x[positions] if matrix is None else matrix[positions] @ x
            entries = Entries(matrix, own_names, column_names, positions, sense, limit)
            key = f"{'bounds' if matrix is None else 'rows'} {sense}"
            yield Rule.of(relation(left, limit), key, describe_entry=entries)


@stored("Integers")
@dataclass(frozen=True, eq=False)
class Integers:
    names: Sequence[str]

    def __call__(self, entry: int) -> tuple[str, str]:
        text = f"{self.names[entry]} is integer"
        return text, text


@stored("Entries")
@dataclass(frozen=True, eq=False)
class Entries:
    """Describes each entry of a vector constraint by the file's own names."""

    matrix: sp.csr_array | None
    own_names: Sequence[str]
    column_names: Sequence[str]
    positions: Indices
    sense: str
    limits: Vector

    def __call__(self, entry: int) -> tuple[str, str]:
        name = left = self.own_names[self.positions[entry]]
        if self.matrix is not None:
            row = self.matrix[[self.positions[entry]]]
            left = linear_text(row.data, [self.column_names[j] for j in row.indices])
        return name, f"{left} {self.sense} {self.limits[entry] + 0.0:.10g}"
