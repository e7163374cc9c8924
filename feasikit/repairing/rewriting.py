"""Slacks as entries for the user to read, and as loosened constraints on their own variables."""

import math
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from feasikit.arrays import dense
from feasikit.declaration.attributes import Rule, as_cvxpy_has_it
from feasikit.declaration.expressions import Rebuilder, leaves
from feasikit.declaration.loosening import widened
from feasikit.repairing.report import Loosening
from feasikit.repairing.written import Amounts, WrittenModel, declaration


def entries(model: WrittenModel, by: Amounts) -> Iterator[Loosening]:
    describer = model.describer(by)
    for k, own in sorted(by.items()):
        rule, sides = model.rules[k], own.reshape(len(own), -1)
        for entry, side in np.argwhere(sides.T).tolist():
            amount, sign = float(sides[side, entry]), -1 if side else 1
            if side and amount == math.inf:
                continue  # An equality is dropped once.
            culprit = describer.culprit(model.owner(k), rule, entry)
            rhs = _new_side(rule, entry, sign * amount)
            becomes = describer.loosened(rule, entry, sign * amount, rhs)
            yield Loosening(**vars(culprit), by=amount, rhs=rhs, sign=sign, becomes=becomes)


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


def loosened_model(model: WrittenModel, by: Amounts) -> list[cp.Constraint]:
    """The user's own constraints wherever nothing changes."""
    if model.is_derived:
        return _on_copies(model, by)
    rules: dict[int, Any] = dict(enumerate(model.rules))
    freed = {
        id(v): v
        for k in by
        if rules[k].is_attribute
        for v in leaves(cp.Variable, rules[k].source.args[0], rules[k].source.args[-1])
    }
    twins = Rebuilder(
        (v, cp.Variable(v.shape, name=v.name(), complex=v.is_complex())) for v in freed.values()
    )
    constraints = []
    for k, rule in rules.items():
        touched = any(id(v) in freed for v in leaves(cp.Variable, rule.source))
        if (rule.is_attribute and not touched) or (k in by and np.isinf(by[k]).all()):
            continue
        constraint = as_cvxpy_has_it(rule, twins(rule.source) if touched else rule.source)
        if k in by:
            constraint = widened(constraint, by[k])
        if constraint is not rule.source and isinstance(rule.key, str):
            constraint.set_label(rule.key)
        constraints.append(constraint)
    return constraints + _links(model, twins)


def _on_copies(model: WrittenModel, by: Amounts) -> list[cp.Constraint]:
    """A set made from others has only copies of its operands' variables. The point is tied back."""
    loosened = model.loosened_by(by)
    constraints = [as_cvxpy_has_it(rule, rule.constraint) for rule in loosened.rules]
    if loosened.complex_shape is None and not any(model.rules[k].is_attribute for k in by):
        points = {id(point): point for point in loosened.written_points}
        constraints += [point == loosened.point for point in points.values()]
    return constraints


def _links(model: WrittenModel, twins: Rebuilder) -> list[cp.Constraint]:
    """Sets on different points meet where those are equal."""
    written = (point for a_set in model.sets for point in declaration(a_set).written_points)
    points = list({id(point): point for point in written}.values())
    return [twins(point) == twins(points[0]) for point in points[1:]]
