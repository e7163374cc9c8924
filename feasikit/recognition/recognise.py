"""Find the closed form of a declared set."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from feasikit.declaration.declaration import Declaration
from feasikit.declaration.expressions import leaves
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.combinators.image import Image
from feasikit.oracles.composing import closed_form
from feasikit.oracles.protocol import Cost
from feasikit.recognition.affine import Unrecognised, read_affine
from feasikit.recognition.parsing import gather

_LINEAR = (kinds.Inequality, kinds.Equality, kinds.NonNeg, kinds.NonPos, kinds.Zero)


class Recognition(NamedTuple):
    formula: ClosedForm | None = None
    variable: cp.Variable | None = None
    """The one that the formula is built on."""
    conditions: Conditions | None = None
    """All that is said of the point, if it is the only variable."""


def recognised(declaration: Declaration) -> Recognition:
    try:
        # Overflow or 0·∞ in the data is one more thing that is not understood.
        with np.errstate(all="raise", under="ignore"):
            return _recognised(declaration)
    except (Unrecognised, FloatingPointError):
        return Recognition()


def is_polyhedron(declaration: Declaration) -> bool:
    constraints = (rule.constraint for rule in declaration.rules)
    return all(isinstance(c, _LINEAR) and c.expr.is_affine() for c in constraints)


def _recognised(declaration: Declaration) -> Recognition:
    point, constraints = _without_lifting(declaration)
    variables = declaration.variables
    if point is not declaration.point:
        variables = leaves(cp.Variable, point, constraints)
    if len(variables) != 1 or variables[0].is_complex():
        raise Unrecognised
    # A Hermitian matrix is a flat vector of parts here, and its symmetry a rule on that.
    symmetries = (rule.constraint for rule in declaration.rules if rule.is_symmetry)
    hermitian = {id(constraint) for constraint in symmetries if constraint.args[0].ndim < 2}
    others = [constraint for constraint in constraints if id(constraint) not in hermitian]
    conditions = gather(variables[0], others, bool(hermitian))
    form = closed_form(conditions)
    if point is variables[0] or len(declaration.parts) == 1:
        return Recognition(form, variables[0], conditions if declaration.is_plain else None)
    if form is None or not form.bounded or form.costs.lmo is Cost.SOLVE:
        raise Unrecognised
    if (image := read_affine(point)).is_complex:
        raise Unrecognised
    return Recognition(Image(form, image), variables[0])


def _without_lifting(declaration: Declaration) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Read {x : x == f(w), w ∈ W} as the values of f(w) over W."""
    point, constraints = declaration.point, [rule.constraint for rule in declaration.rules]
    if not isinstance(point, cp.Variable) or len(declaration.variables) != 2:
        return point, constraints
    for link in constraints:
        if not isinstance(link, kinds.Equality) or all(side is not point for side in link.args):
            continue
        left, right = link.args
        image = right if left is point else left
        others = [c for c in constraints if c is not link]
        used_elsewhere = any(v is point for v in leaves(cp.Variable, image, others))
        if image.shape == point.shape and not used_elsewhere:
            return image, others
    return point, constraints
