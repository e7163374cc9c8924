"""The separate conditions in a constraint, and what it means to loosen each."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from feasikit.arrays import Array, Shape, dense
from feasikit.declaration.attributes import Rule

EQUALITIES = (kinds.Equality, kinds.Zero)
_ENTRYWISE = (kinds.Inequality, kinds.NonPos, kinds.NonNeg, *EQUALITIES)


def entry_shape(rule: Rule) -> Shape:
    """The shape of the rule's separate conditions: () if it is one condition."""
    constraint = rule.constraint
    if rule.is_whole or rule.is_symmetry:
        return ()
    if isinstance(constraint, _ENTRYWISE):
        return tuple(constraint.expr.shape)
    if isinstance(constraint, kinds.ExpCone | kinds.PowCone3D):
        return tuple(constraint.args[0].shape)
    if isinstance(constraint, kinds.SOC) and constraint.args[1].ndim == 2:
        return tuple(constraint.args[0].shape)
    return ()


def entry_index(rule: Rule, entry: int) -> int | tuple[int, ...] | None:
    position = tuple(map(int, np.unravel_index(entry, entry_shape(rule))))
    return position[0] if len(position) == 1 else position or None


def restricted(rule: Rule, entries: Sequence[int]) -> cp.Constraint:
    """The constraint at these entries, counted in C order."""
    constraint, shape = rule.constraint, entry_shape(rule)
    if len(entries) == np.prod(shape):
        return constraint
    key = np.unravel_index(entries, shape)
    if isinstance(constraint, _ENTRYWISE):
        left = constraint.expr[key]
        if isinstance(constraint, EQUALITIES):
            return left == 0
        return left >= 0 if isinstance(constraint, kinds.NonNeg) else left <= 0
    if isinstance(constraint, kinds.SOC):
        t, x = constraint.args
        return cp.SOC(t[key], x[key[0], :] if constraint.axis else x[:, key[0]], constraint.axis)
    exponents = [constraint.alpha.value[key]] if isinstance(constraint, kinds.PowCone3D) else []
    return type(constraint)(*(arg[key] for arg in constraint.args), *exponents)


def has_two_sides(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, EQUALITIES) and constraint.expr.is_real()


def eased(constraint: cp.Constraint, sides: Sequence[cp.Expression]) -> list[cp.Constraint]:
    """With a slack on each side. A complex equality has one side, its modulus."""
    if has_two_sides(constraint):
        return [constraint.expr <= sides[0], constraint.expr >= -sides[1]]
    if isinstance(constraint, EQUALITIES):
        return [cp.abs(constraint.expr) <= sides[0]]
    return [loosened(constraint, sides[0])]


def widened(constraint: cp.Constraint, sides: Array) -> cp.Constraint:
    """The same for given amounts, as one constraint, and with its new bound where it has one."""
    if has_two_sides(constraint):
        up, down = sides
        return cp.abs(constraint.expr - (up - down) / 2) <= (up + down) / 2
    if isinstance(constraint, kinds.Inequality):
        left, right = constraint.args
        if right.is_constant() and not right.parameters():
            return left <= dense(right.value) + sides[0]
        if left.is_constant() and not left.parameters():
            return right >= dense(left.value) - sides[0]
    return eased(constraint, [cp.Constant(sides[0])])[0]


def loosened(constraint: cp.Constraint, by: cp.Expression) -> cp.Constraint | None:
    """Each condition eased by its entry of `by`, or an equality moved. None if it cannot be."""
    first = constraint.args[0]
    match constraint:
        # A constant side is left alone, since it may be infinite.
        case kinds.Inequality() if first.is_constant():
            return constraint.args[1] + by >= first
        case kinds.Inequality():
            return first - by <= constraint.args[1]
        case kinds.NonPos():
            return first <= by
        case kinds.NonNeg():
            return first >= -by
        case kinds.Equality() | kinds.Zero():
            return constraint.expr == by
        case kinds.SOC():
            return cp.SOC(first + by, constraint.args[1], constraint.axis)
        case kinds.PSD():
            return first + by * np.broadcast_to(np.eye(first.shape[-1]), first.shape) >> 0
        case kinds.ExpCone():
            return cp.ExpCone(first - by, constraint.args[1] + by, constraint.args[2] + by)
        case kinds.PowCone3D():
            return cp.PowCone3D(
                first + by, constraint.args[1] + by, constraint.args[2], constraint.alpha
            )
        case kinds.PowConeND():
            return cp.PowConeND(first + by, constraint.args[1], constraint.alpha, constraint.axis)
    return None
