"""The non-negative square matrices whose rows and columns all have the same sum."""

from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq, linear_sum_assignment

from feasikit.arrays import Array, Vector, max_norm
from feasikit.errors import InaccurateError
from feasikit.oracles.affine_map import scalar_if_uniform
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.closed_forms.simplex import thresholds
from feasikit.oracles.protocol import Cost, Costs
from feasikit.tolerances import EPS

_MOST_STEPS = 500
_MOST_DAMPING = 1e-2
"""Small beside the Hessian's entries, which are counts, so that a step stays close to Newton's."""
_LEAST_DAMPING = 1e-12
"""The Hessian is always singular, since r + t and c − t give the same matrix."""
_OVERSHOOT = 0.1
"""A full step stands unless the slope at its end has turned by this share of the first slope."""
_STEP_RTOL, _STEP_XTOL = 1e-3, 1e-14
"""A step length needs only three digits, but may be very short."""


class BirkhoffPolytope(ClosedForm):
    structure = "Birkhoff polytope"
    polyhedral = True
    costs = Costs(projection=Cost.DECOMPOSITION, lmo=Cost.DECOMPOSITION)

    def __init__(self, side: int, total: float) -> None:
        self._side, self._total = side, total
        self.size = side**2
        self.diameter = total * (2 * side) ** 0.5

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        rows = conditions.rows
        side = max(conditions.shape, default=0)
        if (
            conditions.is_hermitian
            or conditions.curved
            or rows is None
            or conditions.shape != (side, side)
            or conditions.lower.any()
        ):
            return None
        matrix = sp.csr_array(rows.matrix)
        if len(rows.lower) != 2 * side or (np.diff(matrix.indptr) != side).any():
            return None
        weights = matrix.data.reshape(2 * side, side)
        if not np.array_equal(rows.lower, rows.upper) or not (weights == weights[:, :1]).all():
            return None
        grid = np.arange(conditions.size).reshape(side, side)
        lines = {tuple(line) for line in np.vstack([grid, grid.T])}
        if {tuple(np.sort(line)) for line in matrix.indices.reshape(2 * side, side)} != lines:
            return None
        total = scalar_if_uniform(rows.lower / weights[:, 0])
        if not isinstance(total, float) or total <= 0 or conditions.upper.min() < total:
            return None
        return cls(side, total)

    def project(self, v: Vector) -> Vector:
        """Newton's method on the dual: find r and c for which (V − r − cᵀ)₊ has the right sums."""
        side, total = self._side, self._total
        shifted = v.reshape(side, side)
        # Start with the rows right and the columns nearly so.
        for _ in range(3):
            shifted = (shifted - thresholds(shifted, total)[:, None]).T
            shifted = (shifted - thresholds(shifted, total)[:, None]).T
        for _ in range(_MOST_STEPS):
            x = np.maximum(shifted, 0)
            excess = np.append(x.sum(axis=1), x.sum(axis=0)) - total
            if max_norm(excess) <= 8 * side * EPS * total:
                return x.ravel()
            active = (shifted > 0).astype(float)
            hessian = np.block([[np.zeros_like(x), active], [active.T, np.zeros_like(x)]])
            residual = max_norm(excess) / (total + max_norm(shifted))
            damping = min(_MOST_DAMPING, residual) + _LEAST_DAMPING
            step = np.linalg.solve(hessian + np.diag(hessian.sum(axis=1) + damping), excess)
            move = step[:side, None] + step[side:]
            shifted = shifted - move * _best_step(shifted, move, total * step.sum())
        raise InaccurateError(
            "Newton's method did not converge on the nearest matrix with equal sums. "
            "Scale the matrix to the size of those sums, or pass oracle='cvxpy'."
        )

    def extreme(self, c: Vector) -> Vector:
        vertex = np.zeros((self._side, self._side))
        vertex[linear_sum_assignment(c.reshape(vertex.shape))] = self._total
        return vertex.ravel()


def _best_step(shifted: Array, move: Array, target: float) -> float:
    """Where the dual stops falling along the move, if that is short of the full step."""

    def slope(t: float) -> float:
        return float(np.vdot(np.maximum(shifted - t * move, 0), move) - target)

    if slope(1) < -_OVERSHOOT * slope(0) < 0:
        return brentq(slope, 0, 1, rtol=_STEP_RTOL, xtol=_STEP_XTOL)
    return 1.0
