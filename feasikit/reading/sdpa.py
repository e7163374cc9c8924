"""SDPA sparse files, as the set of x with Σ xᵢFᵢ − F₀ ⪰ 0. The objective is read and ignored."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.errors import ModelError
from feasikit.sets.convex_set import ConvexSet

_PUNCTUATION = str.maketrans(",(){}", "     ")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_SECTIONS = {
    "*INTEGER": "an *INTEGER section has integer variables, which are not convex",
    "*RANK1": "a *RANK1 section limits a matrix's rank, which is not convex",
}
"""Extensions of the format, which look like comments. Each stands alone on its line."""
_LARGEST_BLOCK = 10**7
"""In entries. A damaged size must not exhaust the memory."""
Entries = dict[tuple[int, int, int], float]
"""A block's values by matrix, row and column, in the upper triangle and counted from zero."""


class _Lines:
    def __init__(self, text: str, path: str) -> None:
        self._path = path
        self.line = 0
        self._numbered = enumerate(text.split("\n"), start=1)

    def __iter__(self) -> Iterator[list[str]]:
        """The words of each line that has any."""
        for line, text in self._numbered:
            if cause := _SECTIONS.get(text.strip().upper().rstrip("*")):
                self.line = line
                raise self.error(cause, "Remove that section")
            before_comment = re.split(r'["*=]', text, maxsplit=1)[0]
            words = before_comment.translate(_PUNCTUATION).split()
            if words:
                self.line = line
                yield words

    def error(self, cause: str, remedy: str = "Correct it, or download it again") -> ModelError:
        return ModelError(f"{self._path}, line {self.line}: {cause}. {remedy}.")

    def real(self, word: str) -> float:
        value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise self.error(f"{word[:30]!r} is not a finite number")
        return value

    def whole(self, word: str) -> int:
        value = self.real(word)
        if not value.is_integer():
            raise self.error(f"{word[:30]!r} is not a whole number")
        return int(value)

    def header(self, count: int, what: str, parse: Callable[[str], Any]) -> list[Any]:
        """So many numbers, on as many lines as they take. Words may follow the last."""
        found: list[Any] = []
        for words in self:
            due = count - len(found)
            if len(words) > due and _NUMBER.fullmatch(words[due]):
                raise self.error(f"there are more than the {count} numbers due for {what}")
            found += map(parse, words[:due])
            if len(found) == count:
                return found
        raise self.error(f"the file ends before {what} is complete")

    def count(self, what: str) -> int:
        (value,) = self.header(1, what, self.whole)
        if value < 1:
            raise self.error(f"{what} is {value}, but must be positive")
        return value


def sdpa_set(text: str, path: str) -> ConvexSet:
    lines = _Lines(text, path)
    variables = lines.count("the number of variables")
    count = lines.count("the number of blocks")
    sizes = lines.header(count, "the list of block sizes", lines.whole)
    for size in sizes:
        entries = size * size if size > 0 else -size  # A negative size marks a diagonal block.
        if not 0 < entries <= _LARGEST_BLOCK:
            cause = f"a block of size {size} is empty or has over {_LARGEST_BLOCK:,} entries"
            raise lines.error(cause)
    lines.header(variables, "the objective", lines.real)
    blocks = _blocks(lines, variables, sizes)
    x = cp.Variable(variables, name="x")
    constraints = {f"block {k + 1}": _constraint(x, sizes[k], blocks[k]) for k in range(count)}
    return ConvexSet(x, constraints, name="matrix inequality")


def _blocks(lines: _Lines, variables: int, sizes: list[int]) -> list[Entries]:
    blocks: list[Entries] = [{} for _ in sizes]
    for words in lines:
        if len(words) != 5:
            raise lines.error(f"{len(words)} fields stand for matrix, block, row, column and value")
        value = lines.real(words[4])
        matrix, block, *place = map(lines.whole, words[:4])
        row, column = sorted(place)
        if not 0 <= matrix <= variables:
            raise lines.error(f"there is no matrix {matrix}, as they run from 0 to {variables}")
        if not 1 <= block <= len(sizes):
            raise lines.error(f"there is no block {block}, as they run from 1 to {len(sizes)}")
        size = sizes[block - 1]
        if row < 1 or column > abs(size) or (size < 0 and row != column):
            kind = "diagonal block" if size < 0 else "block"
            raise lines.error(f"{kind} {block}, of size {abs(size)}, has no entry {tuple(place)}")
        first_value = blocks[block - 1].setdefault((matrix, row - 1, column - 1), value)
        if first_value != value:
            raise lines.error(f"entry {tuple(place)} of matrix {matrix} has another value above")
    if not any(blocks):
        raise lines.error("the file ends before any entry of a matrix")
    return blocks


def _constraint(x: cp.Variable, size: int, entries: Entries) -> cp.Constraint:
    matrix, row, column = np.array(list(entries), dtype=np.intp).reshape(-1, 3).T
    values = np.array(list(entries.values()))
    if size < 0:
        table = sp.csc_array((values, (row, matrix)), shape=(-size, x.size + 1))
        return table[:, 1:] @ x >= table[:, [0]].toarray().ravel()
    halves = np.tile(np.where(row == column, values / 2, values), 2)
    places = np.append(row * size + column, column * size + row), np.tile(matrix, 2)
    table = sp.csc_array((halves, places), shape=(size * size, x.size + 1))
    total = cp.reshape(table[:, 1:] @ x, (size, size), order="F")
    return total >> table[:, [0]].toarray().reshape(size, size)
