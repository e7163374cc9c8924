"""Subgradients of constraints as they are written, by the chain rule on CVXPY's atoms."""

import contextlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as kinds
from scipy.optimize import approx_fprime

from feasikit.arrays import Array, Vector, dense
from feasikit.cvxpy_internals import atom_jacobians
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import Function, Values, arguments_of, domain_of, function_of
from feasikit.errors import within_limits

Pullback = Callable[[Values, Vector], Any]
"""From weights on a node's entries, in CVXPY's column order, to a gradient in the flat point."""
_DENSE_UP_TO = 10_000


class Linearisation:
    """Of a plain declaration. Raises `NotImplementedError` for a cone that is not g(x) ≤ 0."""

    @within_limits()
    def __init__(self, declaration: Declaration) -> None:
        self._declaration = declaration
        self._places = declaration.values_in(np.arange(declaration.point.size))
        constraints = [rule.constraint for rule in declaration.rules]
        domains = [limit for constraint in constraints for limit in domain_of(constraint)]
        self._domains, self._rules = (
            [(function_of(g), self._pullback(g)) for g in map(_below_zero, group)]
            for group in (domains, constraints)
        )

    def move(self, z: Vector) -> Vector:
        """−g(z)·s/‖s‖², for the most violated g and a subgradient s of it.

        Outside a domain it is twice the move onto that, as there may be no slope at its edge.
        """
        values = self._declaration.values_in(z)
        with np.errstate(all="ignore"):
            for group, factor in (self._domains, 2), (self._rules, 1):
                excesses = [np.ravel(g(values), order="F") for g, _ in group]
                worst = max(range(len(group)), key=lambda k: excesses[k].max(), default=None)
                if worst is not None and (excess := excesses[worst].max()) > 0:
                    weights = np.eye(1, excesses[worst].size, int(excesses[worst].argmax()))[0]
                    slope = group[worst][1](values, weights) + np.zeros(len(z))
                    move = -factor * excess * slope / (slope @ slope)
                    return move if np.isfinite(move).all() else np.zeros(len(z))
        return np.zeros(len(z))

    def _pullback(self, node: Any) -> Pullback:
        if isinstance(node, cp.Variable):
            place, size = self._places[id(node)].ravel(order="F"), self._declaration.point.size
            return lambda _, weights: np.bincount(place, weights, size)
        if any(arg.is_complex() for arg in node.args):
            return partial(self._by_differences, function_of(node))
        inner = {k: self._pullback(a) for k, a in enumerate(node.args) if not a.is_constant()}
        slopes = _Slopes(node)
        return lambda values, weights: sum(
            pull(values, slopes.at(values, k) @ weights) for k, pull in inner.items()
        )

    def _by_differences(self, g: Function, values: Values, weights: Vector) -> Vector:
        """CVXPY's gradients are for real arguments only."""
        z, values_in = np.zeros(self._declaration.point.size), self._declaration.values_in
        for key, place in self._places.items():
            z[place] = values[key]
        return approx_fprime(z, lambda u: weights @ np.ravel(g(values_in(u)), order="F"))


class _Slopes:
    """An atom's transposed Jacobian in each argument. An affine atom's is found only once."""

    def __init__(self, atom: Any) -> None:
        self._atom, self._kept = atom, dict[int, Any]()

    @cached_property
    def _args(self) -> list[Function]:
        return arguments_of(self._atom)

    def at(self, values: Values, k: int) -> Any:
        if k in self._kept:
            return self._kept[k]
        atom, args, slope = self._atom, [arg(values) for arg in self._args], None
        with contextlib.suppress(NotImplementedError, ValueError, IndexError, TypeError):
            slope = atom_jacobians(atom, args)[k]
        if slope is None:  # CVXPY has none, or fails, for this atom, this shape or this point.
            slope = approx_fprime(np.ravel(args[k], order="F"), self._varying(args, k)).T
        if not sp.issparse(slope):
            slope = np.reshape(slope, (atom.args[k].size, atom.size))
        if atom.is_atom_affine():
            small = atom.size * atom.args[k].size <= _DENSE_UP_TO
            slope = self._kept[k] = dense(slope) if small else slope
        return slope

    def _varying(self, args: list[Array], k: int) -> Callable[[Vector], Vector]:
        def value(entries: Vector) -> Vector:
            varied = entries.reshape(np.shape(args[k]), order="F")
            return np.ravel(self._atom.numeric([*args[:k], varied, *args[k + 1 :]]), order="F")

        return value


def _below_zero(constraint: cp.Constraint) -> cp.Expression:
    match constraint:
        case kinds.Inequality() | kinds.NonPos():
            return constraint.expr
        case kinds.NonNeg():
            return -constraint.expr
        case kinds.Equality() | kinds.Zero():
            return cp.abs(constraint.expr)
        case kinds.SOC(args=[t, x], axis=axis):
            return cp.norm(x, 2, axis=axis if x.ndim > 1 else None) - t
        case kinds.PSD(args=[x]) if x.ndim == 2:
            return cp.lambda_max(-(x + x.T) / 2)
    raise NotImplementedError
