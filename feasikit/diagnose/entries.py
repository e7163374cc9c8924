"""One entry of a constraint as text, with its actual numbers: `w[17] >= 1` out of `w >= floors`."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as kinds

from feasikit.arrays import Array, Indices, Shape, dense
from feasikit.cvxpy_internals import (
    SELECTIONS,
    AddExpression,
    Elementwise,
    MulExpression,
    Power,
    Sum,
    Wrap,
    special_index,
)
from feasikit.declaration.expressions import Node, leaves, walk
from feasikit.declaration.printing import brief, settings_of
from feasikit.diagnose.folding import stand_out
from feasikit.recognition.affine import Unrecognised, constant_factor, read_affine
from feasikit.recognition.layout import end_to_end
from feasikit.tolerances import SAME, USABLE
from feasikit.tracking.marks import name_of

_TERMS_SHOWN, _ODD_TERMS_SHOWN = 4, 2
_DIGITS_IN_A_SUM, _DIGITS, MOST_DIGITS = 7, 10, 15
_RELATIONS = {
    kinds.Inequality: "<=",
    kinds.Equality: "==",
    kinds.NonPos: "<=",
    kinds.NonNeg: ">=",
    kinds.Zero: "==",
}


class _Side(NamedTuple):
    terms: list[tuple[float, str]]
    """Each with its coefficient."""
    constant: float = 0.0
    left_out: int = 0

    def plus(self, other: "_Side") -> "_Side":
        left_out = self.left_out + other.left_out
        return _Side(self.terms + other.terms, self.constant + other.constant, left_out)

    def times(self, factor: float) -> "_Side":
        terms = [(factor * coefficient, term) for coefficient, term in self.terms if factor]
        return _Side(terms, factor * self.constant, self.left_out)

    def text(self, digits: int = _DIGITS) -> str:
        shown = _telling(np.array([factor for factor, _ in self.terms]), 2 * _TERMS_SHOWN)
        parts, places = [], _DIGITS if len(self.terms) <= 2 else _DIGITS_IN_A_SUM
        for coefficient, term in (self.terms[k] for k in shown):
            size = f"{abs(coefficient):.{places}g}"
            parts.append((coefficient, term if size == "1" else f"{size} * {term}"))
        if left_out := self.left_out + len(self.terms) - len(parts):
            parts.append((1.0, f"({left_out} more)"))
        if self.constant or not parts:
            parts.append((self.constant, f"{abs(self.constant):.{digits}g}"))
        text = "".join(f" {'-' if sign < 0 else '+'} {part}" for sign, part in parts)
        return text[3:] if text[1] == "+" else f"-{text[3:]}"


def _telling(coefficients: Array, count: int) -> Indices:
    """The places of this many of the largest, and of one or two that stand out, in their order."""
    if len(coefficients) <= count + 1:  # The words for one more would be as long as it is.
        return np.arange(len(coefficients))
    largest = np.argsort(-np.abs(coefficients), kind="stable")[:count]
    odd = np.flatnonzero(stand_out(coefficients))
    return np.union1d(largest, odd) if len(odd) <= _ODD_TERMS_SHOWN else np.sort(largest)


def rounded(value: float, change: float) -> float:
    """With seven digits of itself and of the change that gave it, and with no less of a change."""
    if abs(value) <= min(SAME * abs(change), USABLE):
        return 0.0
    places = 6 - math.floor(math.log10(min(abs(value), abs(change))))
    unit, nearest = 10.0**-places, round(value, places)
    # What parts it from a round number is the solver's error, or the margin for that.
    is_round = nearest == round(value, places - 2) and abs(nearest - value) < unit / 5
    if is_round or (nearest - value) * change >= 0:
        return nearest
    return round(nearest + math.copysign(unit, change), places)


class EntryPrinter:
    """It keeps what it has worked out about each node, for the entries that follow."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, Any], tuple[Node, Any]] = {}

    def text(self, constraint: cp.Constraint, entry: int, slack: float = 0.0) -> str | None:
        """None unless it compares real entries. `slack` loosens it, or raises an equality."""
        relation = _RELATIONS.get(type(constraint))
        if relation is None or not all(arg.is_real() for arg in constraint.args):
            return None
        sides = [self._broadcast(arg, constraint.shape, entry) for arg in constraint.args]
        left, right = [*sides, _Side([])][:2]
        if right.terms and not left.terms and relation == "<=":
            left, right, relation = right, left, ">="
        if not slack:
            return f"{left.text()} {relation} {right.text()}"
        shift = -slack if relation == ">=" else slack
        if right.terms and not left.terms:
            left, right, shift = right, left, -shift
        right = right._replace(constant=rounded(right.constant + shift, shift))
        return f"{left.text()} {relation} {right.text(MOST_DIGITS)}"

    def entry(self, expression: cp.Expression, entry: int) -> str:
        return self._side(expression, entry).text()

    def _once(self, function: Callable[[Node], Any], node: Node) -> Any:
        if (id(node), function) not in self._known:
            self._known[id(node), function] = node, function(node)
        return self._known[id(node), function][1]

    def _broadcast(self, node: Node, shape: Shape, entry: int) -> _Side:
        if node.shape != shape:
            position = np.unravel_index(entry, shape)[len(shape) - node.ndim :]
            entry = int(np.ravel_multi_index(position, node.shape, "clip")) if node.ndim else 0
        return self._side(node, entry)

    def _side(self, node: Node, entry: int) -> _Side:
        """Of the node's entry at this place in C order."""
        if node.is_constant():
            return _Side([], float(self._once(_flat_value, node)[entry].real))
        if isinstance(node, cp.Variable):
            return _Side([(1.0, name_of(node) + _subscript(node, entry))])
        if isinstance(node, AddExpression):
            total = _Side([])
            for arg in node.args:
                total = total.plus(self._broadcast(arg, node.shape, entry))
            return total
        if isinstance(node, Wrap):
            return self._side(node.args[0], entry)
        if isinstance(node, SELECTIONS):
            return self._side(node.args[0], int(self._once(_picked, node)[entry]))
        if (factor := self._once(_real_factor, node)) is not None:
            arg = next(arg for arg in node.args if not arg.is_constant())
            own = factor if isinstance(factor, float) else factor[entry]
            return self._broadcast(arg, node.shape, entry).times(own)
        if isinstance(node, Elementwise) and all(arg.is_real() for arg in node.args):
            return _Side([(1.0, self._applied(node, entry))])
        if rows := self._once(_Rows.of, node):
            return rows.side(entry)
        return _Side([(1.0, brief(node) + _subscript(node, entry))])

    def _applied(self, atom: Node, entry: int) -> str:
        texts = [self._broadcast(arg, atom.shape, entry).text() for arg in atom.args]
        if not isinstance(atom, Power):
            return f"{type(atom).__name__}({', '.join([*texts, *settings_of(atom)])})"
        is_plain = " " not in texts[0].replace(", ", ",") and texts[0][0] != "-"
        return f"{texts[0] if is_plain else f'({texts[0]})'}**{brief(atom.p)}"


def _flat_value(node: Node) -> Array:
    return np.ravel(dense(node.value))


def _picked(node: Node) -> Array:
    (arg,) = node.args
    return np.ravel(node.numeric([np.arange(arg.size).reshape(arg.shape)]))


def _real_factor(node: Node) -> Any:
    with contextlib.suppress(Unrecognised):
        if node.is_real() and all(arg.is_real() for arg in node.args):
            return constant_factor(node)
    return None


def _subscript(node: Node, entry: int) -> str:
    if not node.ndim or (node.size == 1 and not isinstance(node, cp.Variable)):
        return ""
    return f"[{', '.join(map(str, np.unravel_index(entry, node.shape)))}]"


class _Rows(NamedTuple):
    """An affine expression as a matrix on its variables, laid end to end."""

    matrix: sp.csr_array
    offset: Array
    variables: list[cp.Variable]
    ends: Array

    @classmethod
    def of(cls, node: Node) -> "_Rows | None":
        """None also where the expression as written hides no number, as in sum(w)."""
        hides = (n for n in walk(node) if isinstance(n, special_index | MulExpression))
        if isinstance(node, Sum) and node.size == 1 and next(hides, None) is None:
            return None
        variables = leaves(cp.Variable, node)
        with contextlib.suppress(Unrecognised):
            affine = read_affine(node, end_to_end(variables))
            if not affine.is_complex and all(v.is_real() for v in variables):
                ends = np.cumsum([variable.size for variable in variables])
                return cls(sp.csr_array(affine.matrix), affine.offset, variables, ends)
        return None

    def side(self, entry: int) -> _Side:
        row = slice(*self.matrix.indptr[entry : entry + 2])
        columns, values = self.matrix.indices[row], self.matrix.data[row]
        order = np.argsort(columns)
        order = order[values[order] != 0]
        shown = order[_telling(values[order], _TERMS_SHOWN)]
        terms = [(values[k], self._name(columns[k])) for k in shown]
        return _Side(terms, self.offset[entry], len(order) - len(terms))

    def _name(self, column: int) -> str:
        k = int(np.searchsorted(self.ends, column, side="right"))
        variable = self.variables[k]
        return name_of(variable) + _subscript(variable, column - self.ends[k] + variable.size)
