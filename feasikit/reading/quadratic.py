"""A file's quadratic row as a convex constraint: a sum of squares, or a second-order cone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector
from feasikit.conic.linear_algebra import signed_roots
from feasikit.declaration.attributes import Rule
from feasikit.reading.system import ParseError, System
from feasikit.storage import stored
from feasikit.tables import linear_text


@stored("Description")
@dataclass(frozen=True)
class Description:
    name: str
    text: str

    def __call__(self, entry: int) -> tuple[str, str]:
        return self.name, self.text


def quadratic_rule(
    system: System, row: int, linear: sp.csr_array, x: cp.Variable, names: Sequence[str]
) -> Rule | None:
    """None if the row has no finite limit."""
    name = system.row_names[row]
    lower, upper = system.row_lower[row], system.row_upper[row]
    if lower == -math.inf and upper == math.inf:
        return None
    sign, limit = (1.0, upper) if lower == -math.inf else (-1.0, lower)
    i, j, values = map(np.array, zip(*system.products[row], strict=True))
    used, places = np.unique(np.append(i, j), return_inverse=True)
    form = sp.csr_array((sign * values, np.split(places, 2)), shape=(len(used),) * 2)
    up, down = signed_roots(form)
    # The form is ‖up·y‖² − ‖down·y‖².
    ups, downs = up.shape[0], down.shape[0]
    y = x[used]
    two_sided = lower > -math.inf and upper < math.inf
    affine = cp.sum(sign * linear @ x) - sign * limit

    constraint = None
    if ups == 0 and downs == 0:
        value = cp.sum(linear @ x)
        constraint = cp.maximum(lower - value, value - upper) <= 0 if two_sided else affine <= 0
    elif downs == 0 and not two_sided:
        constraint = cp.sum_squares(up @ y) + affine <= 0
    elif downs == 1 and not two_sided and linear.nnz == 0 and sign * limit <= 0:
        # ‖up·y‖² + c ≤ (axis·y)² is one cone if the bounds fix the sign of axis·y.
        low = np.array([system.lower[k] for k in used])
        high = np.array([system.upper[k] for k in used])
        axis = _non_negative_way(down.toarray()[0], low, high)
        if axis is not None:
            constant = np.array([math.sqrt(abs(limit))])
            parts = [up @ y, constant] if ups else [constant]
            constraint = cp.norm(cp.hstack(parts)) <= axis @ y
    if constraint is None:
        raise ParseError(
            system.row_lines[row],
            f"the quadratic constraint {name!r} is not convex. It must bound a convex function "
            "from above, or be a cone such as x^2 <= y^2 or x^2 <= y*z with y and z bounded by 0",
        )
    terms = [
        f"{names[a]}^2" if a == b else f"{names[a]}*{names[b]}" for a, b in zip(i, j, strict=True)
    ]
    text = linear_text([*values, *linear.data], terms + [names[k] for k in linear.indices])
    described = Description(name, f"{text} {'<=' if sign > 0 else '>='} {limit + 0.0:.10g}")
    return Rule.of(constraint, name, describe_entry=described)


def _non_negative_way(axis: Vector, low: Vector, high: Vector) -> Vector | None:
    """`axis` or its negative, if its product with every point between the bounds is ≥ 0."""
    for way in axis, -axis:
        least = way[way > 0] @ low[way > 0] + way[way < 0] @ high[way < 0]
        if least >= 0:
            return way
    return None
