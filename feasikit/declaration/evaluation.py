"""The largest violation of a set's constraints at a point, in the units that the user wrote.

`Constraint.violation` is not used: it needs `.value` assigned, ignores domains and attributes,
solves a sub-problem for some cones, and differs in sign and shape between classes.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as kinds

from feasikit.arrays import Array, Vector, dense, jittered, max_norm
from feasikit.conic.curved import exponential_excess, power_excess
from feasikit.cvxpy_internals import (
    SELECTIONS,
    Atom,
    GeoMean,
    Leaf,
    Pnorm,
    Power,
    SuppFuncAtom,
    atom_domain,
)
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.expressions import Node, walk
from feasikit.errors import within_limits
from feasikit.tolerances import CANCELLED

Values = Mapping[int, Array]
"""Values by the `id` of a variable, or of the set's point."""
Function = Callable[[Values], Array]
_NUDGE, _RELATIVE_NUDGE, _NUDGES_ALLOWED = 1e-7, 1e-10, 100
"""A constraint is broken if a hundred moves of a solver's usual error would not mend it."""
_EVALUATED, _PROBLEMS = (cp.Constant, Atom, cp.Parameter), (cp.perspective, SuppFuncAtom)


class _NeedsSolve(Exception):
    """The tree has a node whose value cannot be computed from the point alone."""


class _Condition(NamedTuple):
    rule: Rule
    constraint: cp.Constraint
    """The rule's own, or the domain of one of its atoms."""
    excess: Function


def _link_to(point: cp.Expression) -> _Condition:
    """That the point's expression has the value given for it."""
    image, link = function_of(point), Rule(point == 0, None, "the point's own expression")
    return _Condition(link, link.constraint, lambda x: np.abs(image(x) - x[id(point)]))


class WrittenConstraints:
    """A declaration's constraints, evaluated as they stand: nothing is recognised or compiled."""

    @within_limits()
    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self._conditions: list[_Condition] = []
        self.complete = True
        """False if an atom is itself an optimisation problem, and its rule is left out."""
        for rule in declaration.rules:
            try:
                parts = (rule.constraint, *domain_of(rule.constraint))
                self._conditions += [_Condition(rule, part, _excess(part)) for part in parts]
            except _NeedsSolve:
                self.complete = False
        if not declaration.point_variables:
            with contextlib.suppress(_NeedsSolve):
                self._conditions.append(_link_to(declaration.point))

    def violation(self, z: Vector) -> float:
        values, worst = self.declaration.values_in(z), 0.0
        with np.errstate(all="ignore"):
            for _, _, excess in self._conditions:
                try:
                    value = float(np.asarray(excess(values)).max(initial=0.0))
                except np.linalg.LinAlgError:
                    return math.inf
                worst = math.inf if math.isnan(value) else max(worst, value)
        return worst

    def has_room(self, z: Vector) -> bool:
        """Whether each constraint is met by more than cancellation among its terms could hide."""
        moved = [self.declaration.values_in(each) for each in jittered(z)]
        with np.errstate(all="ignore"):
            for _, constraint, excess in self._conditions:
                if all(isinstance(node, (Leaf, *SELECTIONS)) for node in walk(constraint.args)):
                    continue  # It only compares numbers, which is exact.
                # A constant side is itself known only to its rounding.
                allowed = 2 * CANCELLED * _constant_side(constraint)
                if not all(np.all(excess(each) <= allowed) for each in moved):
                    return False
        return True

    def broken(self, values: Values) -> Rule | None:
        """A rule that fails by far more than a nudge of the values could mend, in any units."""
        with np.errstate(all="ignore"):
            for rule, _, excess in self._conditions:
                with contextlib.suppress(np.linalg.LinAlgError):
                    if _fails(excess, values):
                        return rule
        return None


def _constant_side(constraint: cp.Constraint) -> Array | float:
    """Its size, entry by entry."""
    if isinstance(constraint, kinds.Inequality | kinds.Equality):
        for side in constraint.args:
            if side.is_constant():
                return np.abs(dense(side.value))
    return 0.0


def _fails(excess: Function, values: Values) -> bool:
    overflows: list[object] = []
    with np.errstate(over="call", call=lambda *event: overflows.append(event)):
        here = np.asarray(excess(values))
    if not (here > 0).any():
        return False
    if overflows and (here == np.inf).any():
        return True
    # Any other infinite value is at the edge of a domain, or beyond it, and domains are tested too.
    failing = (here > 0) & np.isfinite(here)
    nudges = _nudged(values)
    while failing.any():
        if (moved := next(nudges, None)) is None:
            return True
        failing &= here > _NUDGES_ALLOWED * np.abs(excess(moved) - here)
    return False


@functools.lru_cache(16)
def _noise(shape: tuple[int, ...], seed: int) -> Array:
    return np.random.default_rng(seed).normal(size=shape)


def _nudged(values: Values) -> Iterator[Values]:
    for attempt in range(4):
        moved = {}
        for k, (key, value) in enumerate(values.items()):
            size = _NUDGE + _RELATIVE_NUDGE * max_norm(value)
            moved[key] = value + size * _noise(value.shape, attempt + 4 * k)
        yield moved


def evaluated(expression: cp.Expression, values: Values) -> Array:
    return np.array(function_of(expression)(values)).reshape(expression.shape)


def users_values(declaration: Declaration, values: Values) -> Iterator[tuple[cp.Variable, Array]]:
    for variable, own in declaration.sources:
        with contextlib.suppress(_NeedsSolve, KeyError):  # A part of the model may not use it.
            yield variable, evaluated(own, values)


def domain_of(node: Node) -> list[cp.Constraint]:
    """The domains of the atoms under `node`, without the attributes that are rules already."""
    if isinstance(node, Atom) and not node.is_constant():
        own = _own_domain(node)
    elif isinstance(node, cp.Constraint):
        own = []
    else:
        return []
    return own + [constraint for arg in node.args for constraint in domain_of(arg)]


def open_domains(node: Node, depth: cp.Expression) -> list[cp.Constraint]:
    """That arguments lie this deep in the domains of the atoms that are infinite at the edge."""
    inside = []
    for atom in walk(node):
        if not isinstance(atom, Atom) or atom.is_constant():
            continue
        is_reciprocal = isinstance(atom, Power) and float(atom.p_used or 1) < 0
        if isinstance(atom, cp.log1p):
            inside.append(atom.args[0] + 1 >= depth)
        elif isinstance(atom, cp.log) or is_reciprocal:
            inside.append(atom.args[0] >= depth)
        elif isinstance(atom, cp.log_det | cp.tr_inv):
            inside.append(atom.args[0] >> depth * np.eye(atom.args[0].shape[0]))
        elif isinstance(atom, cp.kl_div | cp.rel_entr | cp.quad_over_lin):
            inside += _above_zero_if_it_divides(atom, depth)
    return inside


def _above_zero_if_it_divides(ratio: Atom, depth: cp.Expression) -> list[cp.Constraint]:
    """The denominator may be zero where the numerator is, or can be."""
    numerator, denominator = ratio.args
    if not numerator.is_constant():
        return []
    divides = dense(numerator.value) != 0
    if isinstance(ratio, cp.quad_over_lin):
        divides = divides.any()
    return [denominator >= cp.multiply(divides.astype(float), depth)] if divides.any() else []


def _own_domain(atom: Atom) -> list[cp.Constraint]:
    """CVXPY says x ≥ 0 of some even powers, such as x**2.0, that it compiles for every x."""
    p = float(atom.p_used or 1) if isinstance(atom, Power) else 1
    if p > 0 and p % 2 == 0 and (type(atom) is Power or math.log2(p).is_integer()):
        return []
    return atom_domain(atom)


def excess_of(constraint: cp.Constraint, values: Values) -> Array | None:
    """Positive in the entries that fail at these values. None if that would take a solve."""
    with contextlib.suppress(_NeedsSolve, KeyError), np.errstate(all="ignore"):
        return np.asarray(_excess(constraint)(values))
    return None


def _excess(constraint: cp.Constraint) -> Function:
    """The function that is positive exactly where an entry of the constraint fails."""
    measure = _measure(constraint)
    args = [function_of(arg) for arg in constraint.args]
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


def function_of(node: Node) -> Function:
    if isinstance(node, cp.Variable) and node.is_real():
        return operator.itemgetter(id(node))
    if isinstance(node, _PROBLEMS) or not isinstance(node, _EVALUATED):
        raise _NeedsSolve
    if node.is_constant():
        value = node.value
        # A Parameter's array may be changed in place.
        if np.isscalar(value) or (node.parameters() and not sp.issparse(value)):
            value = np.array(value)
        return lambda _: value
    args = arguments_of(node)
    # Huber's threshold is a Parameter that is no argument.
    numeric = (cp.huber(node.args[0], node.M.value) if isinstance(node, cp.huber) else node).numeric
    if isinstance(node, Pnorm):  # Its powers can overflow although it is of no great size itself.
        numeric = np.errstate(over="ignore")(numeric)
    return lambda x: dense(numeric([arg(x) for arg in args]))


def arguments_of(atom: Atom) -> list[Function]:
    """Each raised to its lower limit, so that entr(−1e-12) is 0 and not −∞.

    The shortfall still counts, as a violation of the domain.
    """
    floors = {id(atom.args[0]): 0.0} if isinstance(atom, GeoMean) else {}
    for limit in _own_domain(atom):
        if isinstance(limit, kinds.Inequality) and not limit.args[1].is_constant():
            floors[id(limit.args[1])] = limit.args[0].value
    return [
        partial(_at_least, floors[id(arg)], function) if id(arg) in floors else function
        for arg, function in zip(atom.args, map(function_of, atom.args), strict=True)
    ]


def _at_least(floor: float | Array, function: Function, x: Values) -> Array:
    return np.maximum(function(x), floor)
