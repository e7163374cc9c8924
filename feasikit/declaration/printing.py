"""Constraints as short text, nearer to what the user typed than CVXPY's own printing."""

import textwrap

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from feasikit.arrays import dense
from feasikit.cvxpy_internals import (
    AddExpression,
    Atom,
    DivExpression,
    MulExpression,
    NegExpression,
    Pnorm,
    Power,
    Promote,
    Wrap,
    broadcast_to,
    index,
    special_index,
)
from feasikit.declaration.expressions import Node
from feasikit.tracking.marks import name_of

ENTRIES_SHOWN = 4
_OPERATORS = {cp.multiply: "*", DivExpression: "/", MulExpression: "@"}
_FUNCTIONS = {
    "Sum": "sum",
    "Trace": "trace",
    "QuadForm": "quad_form",
    "diag_mat": "diag",
    "diag_vec": "diag",
}


def brief(thing: object, width: int = 70) -> str:
    text = _text(thing) if isinstance(thing, cp.Expression | cp.Constraint) else str(thing)
    return textwrap.shorten(text, width, placeholder=" ...")


def _text(node: Node) -> str:
    if isinstance(node, cp.Constant):
        return _constant(node)
    if isinstance(node, cp.Constraint):
        return _constraint(node)
    if isinstance(node, cp.Variable | cp.Parameter):
        return name_of(node)
    if not isinstance(node, Atom):
        return str(node)
    first = node.args[0]
    match node:
        case Promote() | broadcast_to() | Wrap():
            return _text(first)
        case AddExpression():
            terms = [text for text in map(_text, node.args) if text not in ("0", "-0")]
            return " + ".join(terms).replace("+ --", "+ ").replace("+ -", "- ") or "0"
        case NegExpression():
            return "-" + _operand(first)
        case index():
            return f"{_operand(first)}[{', '.join(map(_slice, node.key, first.shape))}]"
        case special_index():
            return f"{_operand(first)}[...]"
        case cp.transpose():
            return f"{_operand(first)}.T"
        case Power():
            return f"{_operand(first)}**{_text(node.p)}"
        case Pnorm():
            order = "" if node.p == 2 else f", {float(node.p):g}"
            return f"norm({_text(first)}{order}{_axis(node)})"
        case cp.quad_over_lin() if _text(node.args[1]) == "1":
            return f"sum_squares({_text(first)}{_axis(node)})"
    if type(node) in _OPERATORS:
        return f" {_OPERATORS[type(node)]} ".join(map(_operand, node.args))
    name = type(node).__name__
    arguments = ", ".join([*map(_text, node.args), *settings_of(node)])
    return f"{_FUNCTIONS.get(name, name)}({arguments}{_axis(node)})"


def settings_of(atom: Node) -> list[str]:
    """Numbers that the user gave an atom, but that are not among its `args`."""
    if isinstance(atom, cp.huber):
        return [brief(atom.M)]
    return [str(atom.k)] if getattr(atom, "k", 0) else []


def _constraint(node: cp.Constraint) -> str:
    sides = [_text(arg) for arg in node.args]
    match node:
        case kinds.Inequality() if node.args[0].is_constant():
            return " >= ".join(reversed(sides))
        case kinds.Inequality():
            return " <= ".join(sides)
        case kinds.Equality():
            return " == ".join(sides)
        case kinds.PSD():
            return f"{sides[0]} >> 0"
    return f"{type(node).__name__}({', '.join(sides)})"


def _constant(node: cp.Constant) -> str:
    if _is_identity(node):
        return "I"
    if node.size > ENTRIES_SHOWN or node.ndim > 1:
        return f"[{'x'.join(map(str, node.shape))} numbers]"
    entries = ", ".join(f"{value:g}" for value in np.ravel(dense(node.value)))
    if node.ndim:
        return f"[{entries}]"
    return f"({entries})" if np.iscomplexobj(node.value) else entries


def _is_identity(node: cp.Constant) -> bool:
    is_square = node.ndim == 2 and node.shape[0] == node.shape[1] > 1
    return (
        is_square and (node.value.diagonal() == 1).all() and abs(node.value).sum() == node.shape[0]
    )


def _operand(node: Node) -> str:
    return f"({_text(node)})" if isinstance(node, AddExpression) else _text(node)


def _axis(node: Node) -> str:
    return "" if getattr(node, "axis", None) is None else f", axis={node.axis}"


def _slice(key: slice, length: int) -> str:
    chosen = range(length)[key]
    if len(chosen) == 1:
        return str(chosen[0])
    start, stop = chosen.start or "", "" if chosen.stop in (length, -1) else chosen.stop
    return f"{start}:{stop}" + (f":{chosen.step}" if chosen.step != 1 else "")
