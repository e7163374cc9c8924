"""The largest violation of a set's constraints at a point, in the units that the user wrote.

`Constraint.violation` is not used: it needs `.value` assigned, ignores domains and attributes,
solves a sub-problem for some cones, and differs in sign and shape between classes.
"""

import math
from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.suppfunc import SuppFuncAtom

from feasikit.arrays import Array, Vector
from feasikit.backends.cones import exponential_excess, power_excess
from feasikit.sets.declaration import Declaration
from feasikit.sets.trees import Node, dense

Function = Callable[[Array], Array]


class _NeedsSolve(Exception):
    """The tree has a node whose value cannot be computed from the point alone."""


def violation_function(declaration: Declaration) -> Callable[[Vector], float] | None:
    """None if there are other variables, or atoms that are themselves optimisation problems."""
    if not isinstance(declaration.point, cp.Variable) or len(declaration.variables) > 1:
        return None
    try:
        excesses = [
            _excess(constraint)
            for rule in declaration.rules
            for constraint in (rule.constraint, *_domain(rule.constraint))
        ]
    except _NeedsSolve:
        return None
    return partial(_largest, excesses, declaration.point.shape)


def _largest(excesses: list[Function], shape: tuple[int, ...], z: Vector) -> float:
    point, worst = z.reshape(shape), 0.0
    with np.errstate(all="ignore"):
        for excess in excesses:
            try:
                value = float(np.asarray(excess(point)).max(initial=0.0))
            except np.linalg.LinAlgError:
                return math.inf
            worst = math.inf if math.isnan(value) else max(worst, value)
    return worst


def _domain(node: Node) -> list[cp.Constraint]:
    """The domains of the atoms under `node`, without the attributes that are rules already."""
    if not isinstance(node, Atom | cp.Constraint) or (
        isinstance(node, Atom) and node.is_constant()
    ):
        return []
    own = node._domain() if isinstance(node, Atom) else []
    return own + [constraint for arg in node.args for constraint in _domain(arg)]


def _excess(constraint: cp.Constraint) -> Function:
    """The function that is positive exactly where an entry of the constraint fails."""
    measure = _measure(constraint)
    args = [_function(arg) for arg in constraint.args]
    return lambda x: measure(*[dense(arg(x)) for arg in args])


def _measure(constraint: cp.Constraint) -> Callable[..., Array]:
    match constraint:
        case kinds.Inequality():
            return np.subtract
        case kinds.Equality():
            return lambda left, right: np.abs(left - right)
        case kinds.NonPos():
            return np.positive
        case kinds.NonNeg():
            return np.negative
        case kinds.Zero():
            return np.abs
        case kinds.SOC(axis=axis):
            return lambda t, x: np.linalg.norm(np.atleast_1d(x), axis=axis) - t
        case kinds.PSD():
            return lambda x: -np.linalg.eigvalsh(x + np.swapaxes(x, -2, -1).conj()) / 2
        case kinds.ExpCone():
            return exponential_excess
        case kinds.PowCone3D(alpha=alpha):
            weights = np.stack([alpha.value.ravel(), 1 - alpha.value.ravel()])
            return lambda x, y, z: power_excess(
                np.stack([x.ravel(), y.ravel()]), z.ravel(), weights
            )
        case kinds.PowConeND(alpha=alpha, axis=axis):
            exponents = np.moveaxis(alpha.value, axis, 0)
            return lambda w, z: power_excess(np.moveaxis(w, axis, 0), z, exponents)
    raise _NeedsSolve


def _function(node: Node) -> Function:
    if isinstance(node, cp.Variable):
        return lambda x: x
    if isinstance(node, cp.perspective | SuppFuncAtom) or not isinstance(node, Atom | cp.Constant):
        raise _NeedsSolve
    if node.is_constant():
        value = np.asarray(node.value) if np.isscalar(node.value) else node.value
        return lambda _: value
    args = [_within_domain(node, arg) for arg in node.args]
    numeric = node.numeric
    return lambda x: dense(numeric([arg(x) for arg in args]))


def _within_domain(atom: Atom, arg: Node) -> Function:
    """The argument raised to its lower limit, so that entr(−1e-12) is 0 and not −∞.

    The shortfall still counts, as a violation of the domain.
    """
    function = _function(arg)
    for limit in atom._domain() if not arg.is_constant() else ():
        if isinstance(limit, kinds.Inequality) and limit.args[1] is arg:
            return partial(_at_least, limit.args[0].value, function)
    if isinstance(atom, GeoMean):
        return partial(_at_least, 0.0, function)
    return function


def _at_least(floor: float | Array, function: Function, x: Array) -> Array:
    return np.maximum(function(x), floor)
