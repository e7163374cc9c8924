"""Find the closed form of a declared set."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
from cvxpy import constraints as kinds

from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.expressions import leaves
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.combinators.image import Image
from feasikit.oracles.composing import closed_form
from feasikit.oracles.protocol import Cost
from feasikit.recognition.affine import Unrecognised, itself, read_affine
from feasikit.recognition.layout import conditions_on, reading, symmetrised

_LINEAR = (kinds.Inequality, kinds.Equality, kinds.NonNeg, kinds.NonPos, kinds.Zero)


class Recognition(NamedTuple):
    formula: ClosedForm | None = None
    variable: cp.Variable | None = None
    """The one that the formula is built on."""
    conditions: Conditions | None = None
    """All that is said of the point, if it is the only variable, as closed forms need it."""
    lifted: Conditions | None = None
    """All that is said of all the variables, if that has been read on the way."""


def recognised(declaration: Declaration) -> Recognition:
    try:
        with reading():
            return _recognised(declaration)
    except Unrecognised:
        return Recognition()


def is_polyhedron(declaration: Declaration) -> bool:
    constraints = (rule.constraint for rule in declaration.rules)
    return all(isinstance(c, _LINEAR) and c.expr.is_affine() for c in constraints)


def _recognised(declaration: Declaration) -> Recognition:
    point, rules = _without_lifting(declaration)
    variables = declaration.variables
    if point is not declaration.point:
        variables = leaves(cp.Variable, point, [rule.constraint for rule in rules])
    if len(variables) != 1 or variables[0].is_complex():
        raise Unrecognised
    as_written = conditions_on(variables, rules)
    conditions = symmetrised(as_written)
    form = closed_form(conditions) if conditions else None
    if point is variables[0] or len(declaration.parts) == 1:
        if not declaration.is_plain:
            return Recognition(form, variables[0])
        return Recognition(form, variables[0], conditions, conditions or as_written)
    if form is None or not form.bounded or form.costs.lmo is Cost.SOLVE:
        raise Unrecognised
    if (image := read_affine(point, itself(variables[0]))).is_complex:
        raise Unrecognised
    return Recognition(Image(form, image), variables[0])


def _without_lifting(declaration: Declaration) -> tuple[cp.Expression, Sequence[Rule]]:
    """Read {x : x == f(w), w ∈ W} as the values of f(w) over W."""
    point, rules = declaration.point, declaration.rules
    if not isinstance(point, cp.Variable) or len(declaration.variables) != 2:
        return point, rules
    for link in (rule.constraint for rule in rules):
        if not isinstance(link, kinds.Equality) or all(side is not point for side in link.args):
            continue
        left, right = link.args
        image = right if left is point else left
        others = [rule for rule in rules if rule.constraint is not link]
        elsewhere = leaves(cp.Variable, image, [rule.constraint for rule in others])
        used_elsewhere = any(v is point for v in elsewhere)
        if image.shape == point.shape and not used_elsewhere:
            return image, others
    return point, rules
