"""Slacks as entries for the user to read, and as loosened constraints on their own variables."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, dense, max_norm
from feasikit.declaration.attributes import Rule
from feasikit.declaration.expressions import Rebuilder, leaves
from feasikit.declaration.loosening import EQUALITIES, entry_index, loosened
from feasikit.diagnose.model import Model
from feasikit.diagnose.system import Member
from feasikit.repairing.report import Loosening
from feasikit.tolerances import ACCURATE, ON_THE_BOUNDARY, USABLE

_SOLVER_NOISE = 1e2 * ACCURATE
"""A slack must be well above the error of the solve that found it to be reported."""
_ZERO_SLACK = 1e-2 * ACCURATE
"""A slack well below that error can be dropped without making the loosened model infeasible."""


def entries(model: Model, by: Mapping[int, Array]) -> Iterator[Loosening]:
    """Those that are more than a solver's noise."""
    largest = max((max_norm(own[np.isfinite(own)]) for own in by.values()), default=0.0)
    noise = min(USABLE * largest, _SOLVER_NOISE * max(largest, 1))
    for k, own in sorted(by.items()):
        rule = model.rules[k]
        slacks = own.ravel()
        sizes = np.abs(slacks) if isinstance(rule.constraint, EQUALITIES) else slacks
        for entry in np.flatnonzero(sizes > noise).tolist():
            culprit = model.culprit(Member(k, range(entry, entry + 1)))
            culprit = replace(culprit, index=entry_index(rule, entry))
            rhs = _new_side(rule, entry, slacks[entry])
            yield Loosening(**vars(culprit), by=float(sizes[entry]), rhs=rhs)


def _new_side(rule: Rule, entry: int, slack: float) -> float | None:
    constraint = rule.constraint
    if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return None
    left, right = constraint.args
    for side, sign in (right, 1), (left, -1):
        if side.is_constant() and constraint.expr.is_real() and math.isfinite(slack):
            old = np.broadcast_to(dense(side.value), constraint.shape).flat[entry]
            return float(old + sign * slack)
    return None


def loosened_model(model: Model, by: Mapping[int, Array]) -> list[cp.Constraint]:
    """The user's own constraints wherever nothing changes."""
    if any(rule.origin is not None for rule in model.rules):
        return _on_own_variables(model, by)
    # At the very least amount the model has no interior, which solvers can take for no point.
    by = {
        k: np.where(np.abs(own) <= _ZERO_SLACK, 0.0, own * (1 + ON_THE_BOUNDARY))
        for k, own in by.items()
    }
    moved = {k for k, own in by.items() if own.any()}
    rules: dict[int, Any] = {
        k: rule for k, rule in enumerate(model.rules) if rule.source is not None
    }
    freed = {
        id(v): v
        for k in moved
        if rules[k].is_attribute
        for v in leaves(cp.Variable, rules[k].source.args[0], rules[k].source.args[-1])
    }
    twins = Rebuilder(
        (v, cp.Variable(v.shape, name=v.name(), complex=v.is_complex())) for v in freed.values()
    )
    constraints = []
    for k, rule in rules.items():
        touched = any(id(v) in freed for v in leaves(cp.Variable, rule.source))
        if (rule.is_attribute and not touched) or (k in moved and np.isinf(by[k]).all()):
            continue
        constraint = twins(rule.source) if touched else rule.source
        if k in moved:
            constraint = _widened(constraint, by[k])
        if constraint is not rule.source and isinstance(rule.key, str):
            constraint.set_label(rule.key)
        constraints.append(constraint)
    return constraints + _links(model, twins)


def _on_own_variables(model: Model, by: Mapping[int, Array]) -> list[cp.Constraint]:
    """A set made from others has its operands' constraints only as copies."""
    moved = {k: own * (1 + ON_THE_BOUNDARY) for k, own in by.items() if own.any()}
    constraints = []
    for k, rule in enumerate(model.rules):
        if k not in moved:
            constraints.append(rule.constraint)
        elif not np.isinf(moved[k]).any():
            constraints.append(_widened(rule.constraint, moved[k]))
    return constraints


def _widened(constraint: cp.Constraint, by: Array) -> cp.Constraint:
    """An equality becomes the range from its old value to its new one."""
    if not isinstance(constraint, EQUALITIES):
        return loosened(constraint, cp.Constant(np.maximum(by, 0)))
    if constraint.expr.is_complex():
        return cp.abs(constraint.expr) <= np.abs(by)
    return cp.abs(constraint.expr - by / 2) <= np.abs(by) / 2


def _links(model: Model, twins: Rebuilder) -> list[cp.Constraint]:
    """Sets on different points meet where those are equal."""
    points = list({id(point): point for point in model.written_points}.values())
    return [twins(point) == twins(points[0]) for point in points[1:]]
