"""Restate the atoms that CVXPY would compile to something other than what they say."""

from typing import Any

import cvxpy as cp
import scipy.sparse as sp

from feasikit.conic.linear_algebra import signed_roots
from feasikit.cvxpy_internals import (
    GeoMean,
    GeoMeanApprox,
    PnormApprox,
    PowerApprox,
    QuadForm,
    Wrap,
)
from feasikit.declaration.expressions import Node, Rebuilder
from feasikit.storage import stored
from feasikit.tolerances import ROUNDING

_PROPERTIES = ("nonneg", "nonpos", "symmetric", "hermitian", "psd", "nsd")


@stored("Known")
class Known(Wrap):
    """Tells the DCP rules what a variable's attributes told them. Rules enforce the attributes."""

    def __init__(self, expression: cp.Expression, properties: frozenset[str]) -> None:
        self._properties = properties
        super().__init__(expression)

    def _state(self) -> dict[str, Any]:
        return {"expression": self.args[0], "properties": self._properties}

    def get_data(self) -> list[Any]:
        return [self._properties]


for _name in _PROPERTIES:
    setattr(Known, f"is_{_name}", lambda self, name=_name: name in self._properties)


def known_as(expression: cp.Expression, variable: cp.Variable) -> cp.Expression:
    if variable.is_complex() or not any(variable.attributes.values()):
        return expression
    return Known(expression, frozenset(p for p in _PROPERTIES if getattr(variable, f"is_{p}")()))


class FaithfulRebuilder(Rebuilder):
    """Copies trees into a shape that CVXPY compiles faithfully."""

    def _copy(self, node: Node, args: list[Node]) -> Node:
        if isinstance(node, QuadForm) and args[0].is_real() and args[1].is_real():
            return _as_squares(args[0], args[1], node.is_convex(), node.shape)
        # Asked for more entries than there are, it compiles to no limit at all.
        if isinstance(node, cp.sum_largest) and node.k > args[0].size // node.size:
            return cp.reshape(cp.sum(args[0], getattr(node, "axis", None)), node.shape, order="C")
        # Rounding an exponent to a fraction changes the set. Power cones take any exponent.
        if getattr(node, "approx_error", 0) > ROUNDING:
            match node:
                case PowerApprox():
                    return cp.power(args[0], node.p.value, approx=False)
                case PnormApprox():
                    return cp.pnorm(args[0], node.original_p, approx=False)
                case GeoMeanApprox():
                    return GeoMean(args[0], node.p, *node.get_data()[1:])
        return super()._copy(node, args)


def _as_squares(x: Node, matrix: Node, convex: bool, shape: tuple[int, ...]) -> Node:
    """CVXPY reads one triangle and drops small pivots, which turns a needle into a cylinder."""
    sign = 1 if convex else -1
    root, _ = signed_roots(sign * sp.csr_array(matrix.value, dtype=float))
    squares = cp.sum_squares(root @ x) if root.shape[0] else 0 * cp.sum(x)
    return cp.reshape(sign * squares, shape, order="C")
