"""A declaration from what the user wrote. Complex variables become pairs of real ones."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.declaration import validation
from feasikit.declaration.attributes import attribute_rules, constraint_rules
from feasikit.declaration.declaration import Declaration
from feasikit.values import remember


def declared(
    x: Any, constraints: Any, name: str | None, owner: str, integers: bool = False
) -> Declaration:
    """`x` is an affine expression, or a list of them. `owner` names the set in errors."""
    listed = list(x) if isinstance(x, list | tuple) and len(x) else None
    for part in listed or [x]:
        validation.check_point(part, owner)
    point = _stacked(listed) if listed else x
    rules = tuple(constraint_rules(constraints, owner))
    plain = {id(part) for part in listed or () if isinstance(part, cp.Variable) and part.is_real()}
    parts = tuple(listed) if listed and len(plain) == len(listed) else ()
    declaration = Declaration(point, rules, name, parts=parts, written_points=(point,))
    variables = declaration.variables
    remember(variables)
    for variable in variables:
        validation.check_size(variable, owner)
    if implied := [rule for variable in variables for rule in attribute_rules(variable)]:
        declaration = replace(declaration, rules=(*rules, *implied))
    validation.check_continuous(declaration, integers)
    if not point.is_complex() and all(variable.is_real() for variable in variables):
        return declaration
    return _made_real(declaration, listed[0] if listed and len(listed) == 1 else x)


def _stacked(parts: Sequence[cp.Expression]) -> cp.Expression:
    flat = [part if part.ndim == 1 else cp.vec(part, order="C") for part in parts]
    return cp.hstack(flat) if len(flat) > 1 else flat[0]


def _made_real(declaration: Declaration, given: Any) -> Declaration:
    """Each entry's real part is followed by its imaginary part, as NumPy stores them."""
    originals = [variable for variable in declaration.variables if variable.is_complex()]
    pairs = {id(v): cp.Variable(2 * v.size, name=v.name()) for v in originals}
    real = declaration.with_leaves((v, _as_complex(pairs[id(v)], v)) for v in originals)
    rules = [
        replace(new, constraint=_hermitian(pairs[id(old.constraint.args[0])]))
        if old.is_symmetry and id(old.constraint.args[0]) in pairs
        else new
        for old, new in zip(declaration.rules, real.rules, strict=False)
    ]
    real = replace(real, rules=(*rules, *real.rules[len(rules) :]))
    if not declaration.point.is_complex():
        return real
    point = pairs.get(id(given))
    if point is None:
        point = in_parts(real.point)
    return replace(real, point=point, complex_shape=declaration.point.shape)


def in_parts(point: cp.Expression) -> cp.Expression:
    flat = cp.vec(point, order="C")
    parts = [cp.real(flat), cp.imag(flat)] if flat.is_complex() else [flat, np.zeros(flat.size)]
    return cp.vec(cp.vstack(parts), order="F")


def _as_complex(pairs: cp.Variable, like: cp.Variable) -> cp.Expression:
    joining = sp.kron(sp.eye_array(like.size), np.array([[1, 1j]]), format="csr")
    joined = cp.reshape(joining @ pairs, like.shape, order="C")
    if like.ndim == 2 and like.is_psd():
        return cp.psd_wrap(joined)
    return cp.hermitian_wrap(joined) if like.ndim == 2 and like.is_hermitian() else joined


def _hermitian(pairs: cp.Variable) -> cp.Constraint:
    """Each condition once, since dependent equalities cost solvers accuracy."""
    places = np.arange(pairs.size).reshape(-1, math.isqrt(pairs.size // 2), 2)
    own, mirror = places.ravel(), places.swapaxes(0, 1).ravel()
    kept, signs = (own < mirror) | ((own == mirror) & (own % 2 == 1)), np.where(own % 2, -1, 1)
    return pairs[own[kept]] == cp.multiply(signs[kept], pairs[mirror[kept]])
