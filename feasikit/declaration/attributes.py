"""Constraints and variable attributes, as one list of rules in the user's terms."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from feasikit.arrays import dense
from feasikit.declaration.printing import brief
from feasikit.errors import ModelError
from feasikit.storage import stored
from feasikit.tracking.marks import made_with, name_of


@stored("Rule")
@dataclass(frozen=True, eq=False)
class Rule:
    """One condition on a set's variables."""

    constraint: cp.Constraint
    source: cp.Constraint | None
    """The constraint on the user's own variables. None for one that only links two points."""
    key: Any = None
    """The user's name for it, or the attribute that it stands for."""
    describe_entry: Callable[[int], tuple[str, str]] | None = None
    """The name and the text of one entry, where each has its own, as in an LP file."""
    is_symmetry: bool = False
    is_attribute: bool = False
    origin: Any = None
    """In a set made from others, the operand whose rule this is."""
    is_whole: bool = False
    """Whether its entries are no longer those of its source."""
    is_structural: bool = False
    """Whether it says what kind of thing a variable is, which no repair may change."""
    position: int | tuple[int, ...] | None = None
    """In the user's list."""
    note: str = ""
    """What a reader of `source` must be told, where the constraint says more than that."""
    parameters: tuple[tuple[cp.Parameter, cp.Expression], ...] = ()
    """The values that stand in the constraint where `source` has Parameters."""
    is_integrality: bool = False
    """Whether the left side must be whole numbers. The constraint then only says that it is below
    infinity, so that all that does not look here sees the relaxation."""
    is_partial: bool = False
    """Whether it may say less than its source does in the set: it is one of several copies, or has
    lost rows that other rules implied."""

    @classmethod
    def of(cls, constraint: cp.Constraint, key: Any = None, **details: Any) -> "Rule":
        return cls(constraint, constraint, key, **details)

    @classmethod
    def of_integers(cls, entries: cp.Expression, key: str, **details: Any) -> "Rule":
        return cls.of(entries <= np.inf, key, is_integrality=True, is_structural=True, **details)

    @property
    def name(self) -> Any:
        return brief(self.source) if self.key is None else self.key


def constraint_rules(
    constraints: Any, owner: str, key: Any = None, path: tuple[int, ...] = ()
) -> Iterator[Rule]:
    """The rules in one constraint, a list or a dict. `owner` names the set in errors."""
    position = path[0] if len(path) == 1 else path or None
    if isinstance(constraints, cp.Constraint):
        yield Rule.of(constraints, constraints.label if key is None else key, position=position)
    elif isinstance(constraints, bool | np.bool_):
        if not constraints:
            never = cp.Constant(1) <= cp.Constant(0)
            yield Rule.of(never, key, position=position, note="given as False")
    elif isinstance(constraints, Mapping):
        for name, item in constraints.items():
            yield from constraint_rules(item, owner, name, path)
    elif isinstance(constraints, Iterable) and not isinstance(
        constraints, str | bytes | np.ndarray | cp.Expression
    ):
        for k, item in enumerate(constraints):
            yield from constraint_rules(item, owner, key, (*path, k))
    else:
        where = "" if key is None else f" under the name {key!r}"
        where += "" if position is None else f" at position {position}"
        raise ModelError(
            f"In {owner}, {brief(repr(constraints))}{where} is not a CVXPY constraint. "
            "A comparison gives one only if a side contains a CVXPY variable: rewrite or remove it."
        )


def as_cvxpy_has_it(rule: Rule, constraint: cp.Constraint) -> cp.Constraint:
    """A rule's constraint, with its integrality said by an integer variable."""
    if not rule.is_integrality:
        return constraint
    entries = constraint.args[0]
    return entries == cp.Variable(entries.shape, integer=True)


def _picked(variable: cp.Variable, places: Any) -> cp.Expression:
    """The entries that an attribute's indices name, read as CVXPY reads them."""
    flat = np.unique(np.ravel_multi_index(places, variable.shape or (1,)))
    return (
        variable if flat.size == variable.size else variable[np.unravel_index(flat, variable.shape)]
    )


def attribute_rules(variable: cp.Variable) -> Iterator[Rule]:
    """The variable's attributes as constraints."""
    if not any(variable.attributes.values()):
        return
    has, name = variable.attributes, name_of(variable)

    def limit(constraint: cp.Constraint, key: str, **details: bool) -> Rule:
        return Rule.of(made_with(constraint, variable), key, is_attribute=True, **details)

    structure = partial(limit, is_structural=True)
    if has["boolean"]:
        switches = _picked(variable, variable.boolean_idx)
        yield structure(switches >= 0, f"lower bound of boolean {name}")
        yield structure(switches <= 1, f"upper bound of boolean {name}")
    for places in filter(None, [variable.boolean_idx, variable.integer_idx]):
        rule = Rule.of_integers(_picked(variable, places), f"{name} is integer", is_attribute=True)
        made_with(rule.constraint, variable)
        yield rule
    if variable.is_nonneg() and has["boolean"] is not True:
        yield limit(variable >= 0, f"{name} is nonneg")
    if variable.is_nonpos():
        yield limit(variable <= 0, f"{name} is nonpos")
    if has["imag"]:
        yield structure(cp.real(variable) == 0, f"{name} is imaginary")
    if has["symmetric"] or has["PSD"] or has["NSD"] or has["hermitian"]:
        if variable.is_complex():
            yield structure(variable == variable.H, f"{name} is hermitian", is_symmetry=True)
        elif variable.size > 1:
            mirrored = cp.swapaxes(variable, -2, -1)
            yield structure(variable == mirrored, f"{name} is symmetric", is_symmetry=True)
    if has["PSD"]:
        yield limit(variable >> 0, f"{name} is PSD")
    if has["NSD"]:
        yield limit(variable << 0, f"{name} is NSD")
    if has["diag"] or has["sparsity"]:
        zero = np.ones(variable.shape, dtype=bool)
        if has["diag"]:
            zero &= ~np.eye(variable.shape[-1], dtype=bool)
        else:
            zero[variable.sparse_idx] = False
        if zero.any():
            yield structure(variable[zero] == 0, f"{name} is {'diag' if has['diag'] else 'sparse'}")
    if variable.bounds is not None:
        lower, upper = (b if isinstance(b, cp.Expression) else dense(b) for b in variable.bounds)
        if isinstance(lower, cp.Expression) or np.any(lower != -np.inf):
            yield limit(variable >= lower, f"lower bound of {name}")
        if isinstance(upper, cp.Expression) or np.any(upper != np.inf):
            yield limit(variable <= upper, f"upper bound of {name}")
