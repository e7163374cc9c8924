"""Refuse declarations that do not describe a closed convex set, naming what is at fault."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import PSD, Equality, FiniteSet, Inequality

from feasikit.arrays import dense, seeded
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.expressions import Node, Rebuilder, leaves, walk
from feasikit.declaration.printing import brief
from feasikit.errors import ModelError
from feasikit.tracking.marks import name_of

_MOST_ENTRIES = 10**8


def check_point(x: Any, owner: str) -> None:
    if not isinstance(x, cp.Expression) or not x.variables():
        raise ModelError(
            f"The point of {owner} is {brief(repr(x))}, which has no CVXPY variable. "
            "Pass the variable first and the constraints second, as in ConvexSet(x, [...])."
        )
    if not x.is_affine():
        raise ModelError(
            f"The point of {owner}, {brief(x)}, is not affine. Give a variable or an affine "
            "expression, and move the rest into the constraints."
        )
    if x.size == 0:
        raise ModelError(f"The point of {owner}, {brief(x)}, must have at least one entry.")


def check_size(variable: cp.Variable, owner: str) -> None:
    if variable.size > _MOST_ENTRIES:
        raise ModelError(
            f"In {owner}, the variable {variable.name()} has {variable.size:,} entries, and the "
            f"limit is {_MOST_ENTRIES:,}: a run keeps about thirty dense copies of a point. "
            "Declare only the entries that can vary."
        )


def check_continuous(declaration: Declaration, except_integers: bool) -> None:
    for node in declaration.nodes:
        if isinstance(node, FiniteSet):
            raise ModelError(
                f"Set {declaration.name!r} has the finite-set constraint {brief(node)}, so it is "
                "not convex. Choose among the values with a boolean variable."
            )
        is_discrete = isinstance(node, cp.Variable) and (node.integer_idx or node.boolean_idx)
        if is_discrete and not except_integers:
            raise ModelError(
                f"Set {declaration.name!r} has the integer or boolean variable {name_of(node)}, so "
                "it is not convex. For its convex hull, use fk.integer_hull. To ask whether the "
                "model has a point, give its constraints to fk.solve, with relax=True to ask that "
                "of its relaxation."
            )


def check_finite(declaration: Declaration) -> None:
    """Data must be finite, except that a whole side of an inequality may be ±∞."""
    if all(_is_finite(node) for node in declaration.nodes):
        return
    places = [(f"the point {brief(declaration.point)}", declaration.point)]
    places += [(f"the constraint {rule.name!r}", rule.constraint) for rule in declaration.rules]
    for place, root in places:
        parts = [root]
        if isinstance(root, Inequality):
            parts = [s for s in root.args if s.variables() or np.isnan(dense(s.value)).any()]
        if not all(_is_finite(node) for node in walk(parts)):
            raise ModelError(
                f"In set {declaration.name!r}, {place} has NaN or infinite data. "
                "Replace it with finite numbers, or leave those entries unconstrained."
            )


def _is_finite(node: Node) -> bool:
    if node.args or not isinstance(node, (cp.Constant, cp.Parameter)):
        return True
    value = node.value
    return bool(np.isfinite(value.data if sp.issparse(value) else value).all())


def is_convex(declaration: Declaration) -> bool:
    return all(rule.constraint.is_dcp() for rule in declaration.rules)


def check_convex(declaration: Declaration) -> None:
    for rule in declaration.rules:
        if not rule.constraint.is_dcp():
            raise ModelError(
                f"In set {declaration.name!r}, the constraint {rule.name!r} is not convex by "
                "CVXPY's DCP rules. Write it as convex <= concave, or affine == affine."
            )


def warn_of_unsymmetric_matrices(declaration: Declaration) -> None:
    """`X >> 0` constrains only (X + Xᵀ)/2, which is seldom what its author meant."""
    suspects = [
        rule
        for rule in declaration.rules
        if isinstance(rule.constraint, PSD)
        and rule.constraint.expr.is_real()
        and not rule.constraint.expr.is_hermitian()
    ]
    if not suspects or any(is_symmetry(rule.constraint) for rule in declaration.rules):
        return
    for rule in suspects:
        variables = leaves(cp.Variable, rule.constraint)
        loose = [v for v in variables if _is_square(v) and not v.is_symmetric() and v.is_real()]
        if loose and not _takes_symmetric_values(rule.constraint.expr, variables):
            warnings.warn(
                f"In set {declaration.name!r}, the constraint {rule.name!r} restricts only the "
                f"symmetric part of its matrix, because {loose[0].name()} is not symmetric. If it "
                f"should be, declare it as cp.Variable({loose[0].shape}, symmetric=True).",
                stacklevel=5,
            )


def is_symmetry(constraint: cp.Constraint) -> bool:
    """Whether the constraint is X == X.T."""
    if not isinstance(constraint, Equality) or not _is_square(constraint.args[0]):
        return False
    return any(
        isinstance(b, cp.transpose) and b.args[0] is a and b.axes in (None, (1, 0), [1, 0])
        for a, b in (constraint.args, constraint.args[::-1])
    )


def _is_square(x: cp.Expression) -> bool:
    return x.ndim == 2 and x.shape[0] == x.shape[1] > 1


def _takes_symmetric_values(matrix: cp.Expression, variables: Sequence[cp.Variable]) -> bool:
    random = seeded()
    samples = [random.normal(size=v.shape) for v in variables]
    value = Rebuilder(
        (v, cp.Constant(sample + sample.T if v.is_symmetric() else sample))
        for v, sample in zip(variables, samples, strict=True)
    )(matrix).value
    return value is None or np.allclose(dense(value), np.swapaxes(dense(value), -2, -1))


def check_unshared(declarations: Sequence[Declaration]) -> None:
    """An auxiliary variable in two sets could mean one value for both, or one value for each."""
    owners: dict[int, Declaration] = {}
    for declaration in declarations:
        for variable in declaration.auxiliaries:
            owner = owners.setdefault(id(variable), declaration)
            if owner is not declaration:
                raise ModelError(
                    f"The auxiliary variable {variable.name()} appears in both set "
                    f"{owner.name!r} and set {declaration.name!r}, which is ambiguous. Give each "
                    "set its own variable, or make it part of the point with cp.hstack."
                )
