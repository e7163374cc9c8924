"""The constraints of sums, products and hulls, each on fresh copies of its operands' variables."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from feasikit.arrays import Shape, Vector
from feasikit.conic.scaling import equilibrate
from feasikit.conic.solvers.cvxpy import in_cones
from feasikit.cvxpy_internals import AddExpression
from feasikit.declaration.attributes import Rule
from feasikit.declaration.compiling import compile_form
from feasikit.declaration.declaration import Declaration, without_attributes
from feasikit.declaration.restating import known_as


class Operand(NamedTuple):
    origin: Any
    """The set, by which conflicts name its rules."""
    declaration: Declaration


def new_point(shape: Shape, kind: type) -> Declaration:
    """The whole space."""
    if kind is float:
        return Declaration(cp.Variable(shape, name="x"), ())
    return Declaration(cp.Variable(2 * int(np.prod(shape)), name="x"), (), complex_shape=shape)


def flat(expression: cp.Expression) -> cp.Expression:
    return expression if expression.ndim == 1 else cp.vec(expression, order="C")


def copied(operand: Operand, at: cp.Expression | None = None) -> Declaration:
    """On new variables. With `at`, it says that this expression lies in the set."""
    origin, declaration = operand
    if at is not None and at.shape != declaration.point.shape:
        at = cp.reshape(at, declaration.point.shape, order="C")
    moved = declaration.with_leaves(
        (v, known_as(at if v is declaration.point and at is not None else without_attributes(v), v))
        for v in declaration.variables
    )
    rules = [replace(rule, origin=rule.origin or origin) for rule in moved.rules]
    if at is not None and not isinstance(declaration.point, cp.Variable):
        rules.append(Rule(at == moved.point, None))
    return replace(moved, rules=tuple(rules))


def assembled(
    space: Declaration, parts: Sequence[Declaration], *links: cp.Constraint
) -> Declaration:
    """A user's variable keeps its value only if it stands in one part."""
    rules = [*(rule for part in parts for rule in part.rules), *(Rule(c, None) for c in links)]
    sources = [pair for part in parts for pair in part.sources]
    counts = Counter(id(variable) for variable, _ in sources)
    return replace(
        space, rules=tuple(rules), restated=tuple(p for p in sources if counts[id(p[0])] == 1)
    )


def summed(space: Declaration, terms: Sequence[tuple[Any, Operand]], offset: Vector) -> Declaration:
    """Σ Mₖ·Sₖ + offset, where a float stands for that multiple of the identity."""
    point = flat(space.point)
    if len(terms) == 1 and isinstance(terms[0][0], float) and terms[0][0]:
        return assembled(space, [copied(terms[0][1], (point - offset) / terms[0][0])])
    parts = [copied(operand) for _, operand in terms]
    images = [
        m * flat(part.point) if isinstance(m, float) else m @ flat(part.point)
        for (m, _), part in zip(terms, parts, strict=True)
    ]
    return assembled(space, parts, point == AddExpression([cp.Constant(offset), *images]))


def stacked(space: Declaration, operands: Sequence[Operand]) -> Declaration:
    ends = np.cumsum([operand.declaration.point.size for operand in operands]).tolist()
    pairs = zip(operands, [0, *ends], ends, strict=False)
    return assembled(space, [copied(o, space.point[start:end]) for o, start, end in pairs])


def hull_of(space: Declaration, operands: Sequence[Operand]) -> Declaration:
    """The sum of points yᵢ ∈ λᵢ·Sᵢ, with λ in a simplex. No operand may be empty."""
    shares = cp.Variable(len(operands))
    return mixture(space, [times_share(o, shares[k]) for k, o in enumerate(operands)], shares)


def mixture(space: Declaration, parts: Sequence[Declaration], shares: cp.Variable) -> Declaration:
    zero = cp.Constant(np.zeros(space.point.size))
    total = AddExpression([zero, *(part.point for part in parts)])
    return assembled(space, parts, flat(space.point) == total, shares >= 0, cp.sum(shares) == 1)


def times_share(operand: Operand, share: cp.Expression) -> Declaration:
    """The set scaled by a variable that is not negative, on a flat point."""
    origin, declaration = operand
    variables, constraints = declaration.instance()
    u = cp.Variable(sum(variable.size for variable in variables))
    links = [Rule(constraint, None) for constraint in constraints[len(declaration.rules) :]]
    rules = [
        replace(rule, constraint=c, origin=rule.origin or origin, is_whole=True, is_symmetry=False)
        for rule, own in zip([*declaration.rules, *links], constraints, strict=True)
        for c in _scaled(variables, own, u, share)
    ]
    return Declaration(u[: declaration.point.size], tuple(rules), restated=())


def _scaled(
    variables: Sequence[cp.Variable],
    constraint: cp.Constraint,
    u: cp.Variable,
    share: cp.Expression,
) -> Iterable[cp.Constraint]:
    """b − A·u ∈ K becomes λ·b − A·u ∈ K, which at λ = 0 leaves the set's directions."""
    form = compile_form(variables, [constraint])
    if not form.cones.polyhedral:  # The size of a power shows only beside its constant bound.
        # All the operand's variables count as its point, so that none of them is rescaled.
        form = equilibrate(replace(form, size=u.size), u.size).with_second_order_cones()
    whole = cp.hstack([u, cp.Variable(form.width - u.size)]) if form.width > u.size else u
    return (constraint for constraint, _ in in_cones(form, whole, form.b, share))
