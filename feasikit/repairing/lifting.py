"""The constraints of a set, jointly in its point and in the slacks by which its rules give.

The slacks stand in them as Parameters, which the copies of a set share where they would not share
variables. Sums, images, products and intersections stay exact. A hull or an erosion may only be
relaxed, so what is found with them bounds a repair from below, and has yet to be checked.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import dense
from feasikit.cvxpy_internals import AddExpression
from feasikit.declaration.attributes import Rule
from feasikit.declaration.combining import Operand, assembled, copied, flat, mixture, times_share
from feasikit.declaration.compiling import compile_form
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.loosening import eased
from feasikit.repairing.written import WrittenModel, declaration, growing_operands, in_name_only
from feasikit.sets import explicit
from feasikit.sets.base import BaseSet
from feasikit.sets.node import Node
from feasikit.sets.operations import ConvexHull, Erosion, new_space
from feasikit.sets.questions import supports


class Lifting:
    """With a `choice`, each hull is only its operand at that position, counting round and round."""

    def __init__(
        self,
        model: WrittenModel,
        slacks: Mapping[int, Sequence[cp.Expression] | None],
        choice: int | None = None,
    ) -> None:
        """`slacks` has one for each side of a rule, or None if the rule is dropped."""
        self._model, self._slacks, self._choice = model, slacks, choice
        self._done: dict[int, Declaration] = {}
        self.widest_hull = 0
        """The most operands in any hull that can give."""

    def of(self, a_set: BaseSet) -> Declaration:
        if id(a_set) not in self._done:
            own = self._derived(a_set) if isinstance(a_set, Node) else self._declared(a_set)
            self._done[id(a_set)] = own
        return self._done[id(a_set)]

    def _declared(self, a_set: BaseSet) -> Declaration:
        own = declaration(a_set)
        if not any(self._model.place(rule) in self._slacks for rule in own.rules):
            return own
        return replace(own, rules=tuple(each for rule in own.rules for each in self._eased(rule)))

    def _eased(self, rule: Rule) -> list[Rule]:
        k = self._model.place(rule)
        if k is None or k not in self._slacks:
            return [rule]
        if (slack := self._slacks[k]) is None:
            return [in_name_only(rule)]
        return [replace(rule, constraint=each) for each in eased(rule.constraint, slack)]

    def _derived(self, node: Node) -> Declaration:
        operation = node._operation
        operands = [Operand(each, self.of(each)) for each in growing_operands(node)]
        if all(own is declaration(each) for each, own in operands):
            return declaration(node)
        space = new_space(node)
        if isinstance(operation, Erosion):
            return _eroded(space, operands[0], operation.operands[1])
        if not isinstance(operation, ConvexHull):
            return operation.declare(space, operands, ())
        self.widest_hull = max(self.widest_hull, len(operands))
        if self._choice is None:
            return _hull(space, operands)
        return assembled(space, [copied(operands[self._choice % len(operands)], space.point)])


def _with_variable_slacks(lifted: Declaration) -> tuple[Declaration, list[cp.Variable]]:
    variables = [cp.Variable(slack.size) for slack in lifted.parameters]
    return lifted.with_leaves(zip(lifted.parameters, variables, strict=True)), variables


def _hull(space: Declaration, operands: list[Operand]) -> Declaration:
    """Each operand has slacks of its own, and only their weighted mean is paid for."""
    shares, size = cp.Variable(len(operands)), space.point.size
    parts, slacks, scaled_slacks = [], {}, defaultdict[int, list[cp.Expression]](list)
    for k, (origin, lifted) in enumerate(operands):
        own, variables = _with_variable_slacks(lifted)
        rules = (*own.rules, *(Rule(variable >= 0, None) for variable in variables))
        joint = Declaration(cp.hstack([flat(own.point), *variables]), rules)
        part, start = times_share(Operand(origin, joint), shares[k]), size
        for slack in lifted.parameters:
            slacks[id(slack)] = slack
            scaled_slacks[id(slack)].append(part.point[start : start + slack.size])
            start += slack.size
        parts.append(replace(part, point=part.point[:size]))
    hull = mixture(space, parts, shares)
    means = (Rule(sum(scaled_slacks[key]) <= slack, None) for key, slack in slacks.items())
    return replace(hull, rules=(*hull.rules, *means))


def _eroded(space: Declaration, first: Operand, second: BaseSet) -> Declaration:
    point, oracle = flat(space.point), second._oracle()
    if rows := _rows(first.declaration):
        on_point, on_slacks, limits = rows
        reach = supports(oracle, on_point)
        tightened = np.where(reach > -np.inf, limits - reach, np.inf)
        return assembled(space, [], on_point @ point + on_slacks <= tightened)
    # Its facets may turn as it gives, but the points that touch them now must still fit in.
    normals = dense(explicit.halfspaces(first.origin, "erode").rows)
    contacts = np.unique(oracle.lmo_many(-normals), axis=0)
    return assembled(space, [copied(first, point + contact) for contact in contacts])


def _rows(lifted: Declaration) -> tuple[sp.csr_array, cp.Expression, np.ndarray] | None:
    """A, the slacks' terms t, and b, if the set is A·x + t ≤ b."""
    if not lifted.is_plain:
        return None
    own, slacks = _with_variable_slacks(lifted)
    parts = (*lifted.point_variables, *slacks)
    joint = Declaration(cp.hstack(list(map(flat, parts))), own.rules, parts=parts)
    variables, constraints = joint.instance()
    form = compile_form(variables, [each for c in constraints for each in _linear_pieces(c)])
    if not form.cones.polyhedral or form.width > joint.point.size:
        return None
    matrix, fixed, size = form.matrix.tocsr(), form.cones.equality, lifted.point.size
    matrix = sp.vstack([matrix, -matrix[fixed]], format="csr")
    terms = matrix[:, size:] @ cp.hstack(lifted.parameters) if slacks else cp.Constant(0.0)
    return matrix[:, :size], terms, np.append(form.b, -form.b[fixed])


def _linear_pieces(constraint: cp.Constraint) -> Iterator[cp.Constraint]:
    """A bound on a maximum as a bound on each term, since compiling it would add variables."""
    if not isinstance(constraint, cp.constraints.Inequality):
        yield constraint
        return
    left, right = constraint.args
    for term in _terms_of_maximum(left):
        yield term <= right


def _terms_of_maximum(expression: cp.Expression) -> list[cp.Expression]:
    if isinstance(expression, AddExpression):  # The slack has been subtracted from it.
        first, *rest = expression.args
        if all(each.is_affine() for each in rest):
            return [sum(rest, term) for term in _terms_of_maximum(first)]
    is_overall = isinstance(expression, cp.norm_inf | cp.max) and expression.axis is None
    if isinstance(expression, cp.abs) or (is_overall and isinstance(expression, cp.norm_inf)):
        return [expression.args[0], -expression.args[0]]
    if isinstance(expression, cp.maximum) or is_overall:
        return [term for each in expression.args for term in _terms_of_maximum(each)]
    return [expression]
