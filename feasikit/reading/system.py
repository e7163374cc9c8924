"""The rows and columns of an MPS or LP file, as a parser gathers them."""

import math
import re
from array import array
from collections import defaultdict

import numpy as np
import scipy.sparse as sp

from feasikit.tolerances import INFINITE

_FORTRAN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[dD][-+]?\d+")


class ParseError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


def number(token: str) -> float | None:
    """The token's value, if the whole of it is a number."""
    try:
        value = float(token)
    except ValueError:
        if not _FORTRAN.fullmatch(token):
            return None
        value = float(token.lower().replace("d", "e"))
    # Python also reads "nan" and "1_000", which in a file are names.
    return None if math.isnan(value) or "_" in token else value


def as_limit(value: float) -> float:
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


class System:
    """row_lower ≤ matrix·x + xᵀ·Q·x ≤ row_upper, and lower ≤ x ≤ upper."""

    def __init__(self) -> None:
        self.columns: dict[str, int] = {}
        self.lower, self.upper = array("d"), array("d")
        self.integer: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.row_names: list[str] = []
        self.row_lines = array("q")
        self.row_lower, self.row_upper = array("d"), array("d")
        self.entry_rows, self.entry_columns = array("q"), array("q")
        self.entry_values = array("d")
        self.products: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        """For a row, the (i, j, c) of each term c·xᵢ·xⱼ."""
        self.warnings: dict[str, list[str]] = defaultdict(list)
        """For each choice on which tools differ, the names that it was made for."""

    def column(self, name: str) -> int:
        """Its position. A new column is non-negative."""
        position = self.columns.get(name)
        if position is None:
            position = len(self.columns)
            self.columns[name] = position
            self.lower.append(0.0)
            self.upper.append(math.inf)
        return position

    def add_row(self, name: str, line: int, lower: float, upper: float) -> int:
        self.row_names.append(name)
        self.row_lines.append(line)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.row_names) - 1

    def matrix(self) -> sp.csr_array:
        places = np.asarray(self.entry_rows), np.asarray(self.entry_columns)
        shape = len(self.row_names), len(self.columns)
        matrix = sp.csr_array((np.asarray(self.entry_values), places), shape=shape)
        matrix.eliminate_zeros()
        return matrix
