"""`Problem`: sets with their starting points, as a model file returns them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import Vector
from feasikit.declaration.attributes import constraint_rules
from feasikit.declaration.building import declared
from feasikit.declaration.expressions import leaves
from feasikit.declaration.printing import brief
from feasikit.declaration.validation import check_unshared
from feasikit.errors import ModelError, within_limits
from feasikit.sets.base import MODEL_NAME, BaseSet, check_same_shape
from feasikit.sets.convex_set import ConvexSet, is_declared
from feasikit.storage import stored

Start = Sequence[ArrayLike | None] | ArrayLike


@stored("Problem")
@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Sets of one shape, and optionally a start: a point or None for each set, or one array."""

    sets: tuple[BaseSet, ...]
    start: tuple[Any, ...] | np.ndarray | None

    def __init__(self, sets: Iterable[BaseSet] | BaseSet, start: Start | None = None) -> None:
        is_many = isinstance(sets, Iterable) and not isinstance(sets, str)
        listed: tuple[Any, ...] = tuple(sets) if is_many else (sets,)  # type: ignore[arg-type]
        if not listed:
            raise ModelError("There are no sets. Give at least one ConvexSet or OracleSet.")
        for item in listed:
            if not isinstance(item, BaseSet):
                raise ModelError(_not_a_set(item))
        object.__setattr__(self, "sets", listed)
        check_same_shape(*self.sets)
        check_unshared([s._declaration for s in self.sets if is_declared(s)])  # type: ignore[attr-defined]
        if _is_one_point(start, listed):
            start = np.array(start)
        elif start is not None:
            start = tuple(start) if isinstance(start, Iterable) else ()
            if len(start) != len(listed):
                raise ModelError(
                    f"start has {len(start)} entries for {len(listed)} sets. "
                    "Give one point for each set, or None for one to be found. Or give a single "
                    f"point, of shape {listed[0].shape}."
                )
        object.__setattr__(self, "start", start)

    def _flat_start(self) -> Vector | list[Vector | None]:
        if isinstance(self.start, np.ndarray):
            return self.sets[0]._vector(self.start, "The start")
        pairs = zip(self.sets, self.start or (), strict=False)
        return [p if p is None else a_set._vector(p, "The start") for a_set, p in pairs]

    @property
    def _has_integers(self) -> bool:
        return any(a_set._has_integers for a_set in self.sets)

    def _relaxed(self) -> "Problem":
        return Problem([a_set._relaxed() for a_set in self.sets], self.start)

    def _afresh(self, recognise: bool) -> "Problem":
        """The same problem with nothing recognised, compiled or warm yet."""
        return Problem([a_set._afresh(recognise) for a_set in self.sets], self.start)


def _not_a_set(item: Any) -> str:
    if isinstance(item, str | os.PathLike):
        return f"{str(item)!r} is not a set. For a file, write fk.solve(*fk.read({str(item)!r}))."
    if isinstance(item, cp.Constraint):
        return f"{brief(item)} is a constraint, not a set. Write fk.ConvexSet(x, [{brief(item)}])."
    return f"{brief(repr(item))} is not a set. Declare one with ConvexSet(x, constraints)."


def _is_one_point(start: Any, sets: Sequence[BaseSet]) -> bool:
    try:
        given = np.asarray(start)
    except ValueError:
        return False
    if given.dtype.kind not in "iufc" or given.shape != sets[0].shape:
        return False
    # For one set, a list of its one point has the shape of a point with one entry.
    is_one_for_each = given.ndim > 0 and len(given) == len(sets) == 1
    return not is_one_for_each


def as_problem(*given: Any) -> Problem:
    """From sets, one list of sets, a Problem, or a user's own model."""
    only = given[0] if len(given) == 1 else None
    if isinstance(only, Problem):
        return only
    if isinstance(only, cp.Problem):
        return _model(only.constraints, only.objective.expr)
    items = only if isinstance(only, list | tuple) else given
    if isinstance(only, Mapping):
        return _model(only)
    has_sets = any(isinstance(item, BaseSet) for item in items)
    if not has_sets and any(isinstance(item, cp.Constraint | list | bool) for item in items):
        return _model(items)
    return Problem(items)


@within_limits()
def _model(constraints: Any, *others: cp.Expression) -> Problem:
    """One set over all the variables."""
    roots = [rule.constraint for rule in constraint_rules(constraints, "the model")]
    if not (variables := leaves(cp.Variable, *roots, *others)):
        raise ModelError("The model has no variables. Give constraints on CVXPY variables.")
    declaration = declared(variables, constraints, MODEL_NAME, f"set {MODEL_NAME!r}", integers=True)
    return Problem(ConvexSet._checked(declaration))
