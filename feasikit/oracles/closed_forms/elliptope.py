"""The PSD matrices with a given positive diagonal: correlation matrices, when it is all ones."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from feasikit.arrays import Array, Vector, norm, rounding
from feasikit.errors import SolverError
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.closed_forms.semidefinite import only_semidefinite, recomposed
from feasikit.oracles.protocol import Cost, Costs
from feasikit.tolerances import EPS

_MAX_NEWTON_STEPS = 200
_ARMIJO = 1e-4
"""The share of the predicted decrease that a step must achieve: the customary value."""
_MOST_DAMPING = 1e-8
"""Enough to keep the Hessian definite, and too little to slow Newton's method."""
_MOST_FORMED = 60_000
"""With fewer terms than this, forming the Hessian is quicker than CG's calls."""
_TIGHTEST_CG, _LOOSEST_CG = 1e-6, 1e-2
"""Between these, CG's tolerance follows the residual, which keeps convergence superlinear."""


class _Answer(NamedTuple):
    v: Vector
    distance: float
    diagonal: Vector


class Elliptope(ClosedForm):
    structure = "elliptope"

    def __init__(self, diagonal: Vector) -> None:
        self._diagonal, self._side = diagonal, len(diagonal)
        self.size = self._side**2
        self.diameter = 2 * float(diagonal.sum())
        self.costs = Costs(Cost.SOLVE, Cost.DECOMPOSITION, conic_order=self._side)
        self._last: _Answer | None = None

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        cone = only_semidefinite(conditions)
        if (
            cone is None
            or cone.sign < 0
            or cone.apex.any()
            or conditions.row_blocks
            or conditions.is_hermitian
        ):
            return None
        on_diagonal = slice(None, None, conditions.shape[0] + 1)
        diagonal = conditions.lower[on_diagonal]
        if diagonal.min() <= 0 or not np.array_equal(diagonal, conditions.upper[on_diagonal]):
            return None
        # Other bounds may stand only if |Xᵢⱼ| ≤ √(Xᵢᵢ·Xⱼⱼ) implies them.
        largest = np.sqrt(np.outer(diagonal, diagonal)).ravel()
        binding = (conditions.lower > -largest) | (conditions.upper < largest)
        binding[on_diagonal] = False
        return None if binding.any() else cls(diagonal)

    def any_point(self) -> Vector:
        return np.diag(self._diagonal).ravel()

    def project(self, v: Vector) -> Vector:
        """Newton's method on the dual (Qi and Sun, 2006): find y with diag (V + Diag y)₊ right."""
        matrix = v.reshape(self._side, self._side)
        dual = _Dual(matrix, self._guess(v) - matrix.diagonal(), self._diagonal)
        accuracy = 50 * EPS * self._side**0.5 * max(norm(v), norm(self._diagonal))
        for _ in range(_MAX_NEWTON_STEPS):
            if norm(dual.gradient) <= accuracy:
                # Scaling rows and columns mends the last digits of the diagonal, and stays PSD.
                nearest = recomposed(dual.eigenvalues, dual.vectors)
                scale = np.sqrt(self._diagonal / nearest.diagonal())
                nearest *= np.outer(scale, scale)
                np.fill_diagonal(nearest, self._diagonal)
                self._last = _Answer(v, norm(v - nearest.ravel()), dual.y + matrix.diagonal())
                return nearest.ravel()
            dual = dual.after_newton_step()
        raise SolverError(
            "Newton's method did not converge on the nearest matrix with a fixed diagonal. "
            "Scale the matrix to the size of that diagonal, or pass oracle='cvxpy'."
        )

    def _guess(self, v: Vector) -> Vector:
        """At the diagonal of V + Diag y. A method's next point is usually close to its last."""
        last = self._last
        return last.diagonal if last and norm(v - last.v) < last.distance else self._diagonal

    def bound(self, d: Vector, near: Vector) -> float:
        """Weak duality holds for any y, and complementarity with `near` gives a good one."""
        direction = d.reshape(self._side, self._side)
        y = (direction * near.reshape(direction.shape)).sum(axis=1) / self._diagonal
        slack = direction - np.diag(y)
        trace = self._diagonal.sum()
        error = rounding(trace * norm(slack.ravel()) + np.abs(y) @ self._diagonal, self._side)
        return float(y @ self._diagonal + trace * np.linalg.eigvalsh(slack)[-1] + error)


class _Dual:
    """θ(y) = ½‖(V + Diag y)₊‖² − ⟨diagonal, y⟩ at one y."""

    def __init__(self, matrix: Array, y: Vector, diagonal: Vector) -> None:
        self._matrix, self.y, self._diagonal = matrix, y, diagonal
        self.eigenvalues, self.vectors = np.linalg.eigh(matrix + np.diag(y))
        positive = np.maximum(self.eigenvalues, 0)
        self.value = positive @ positive / 2 - diagonal @ y
        self.gradient = self.vectors**2 @ positive - diagonal
        self._noise = rounding(
            positive.max() * np.abs(self.eigenvalues).sum() + np.abs(y) @ diagonal, len(y)
        )

    def after_newton_step(self) -> "_Dual":
        step = self._newton_direction()
        for _ in range(50):
            trial = _Dual(self._matrix, self.y + step, self._diagonal)
            if trial.value <= self.value + _ARMIJO * (self.gradient @ step) + self._noise:
                break
            step = step / 2
        return trial

    def _newton_direction(self) -> Vector:
        side = len(self.y)
        positive = self.eigenvalues > 0
        up, down = self.vectors[:, positive], self.vectors[:, ~positive]
        above, below = self.eigenvalues[positive, None], self.eigenvalues[~positive]
        mixing = above / (above - below)
        projector_squared = (up @ up.T) ** 2
        residual = norm(self.gradient) / norm(self._diagonal)
        damping = _MOST_DAMPING * min(1.0, residual)
        if side * mixing.size <= _MOST_FORMED:
            pairs = (up[:, :, None] * down[:, None, :]).reshape(side, -1)
            whole = projector_squared + 2 * (pairs * mixing.ravel()) @ pairs.T
            return np.linalg.solve(whole + damping * np.eye(side), -self.gradient)

        def hessian_times(h: Vector) -> Vector:
            across = (up @ (mixing * ((up.T * h) @ down)) * down).sum(axis=1)
            return projector_squared @ h + 2 * across + damping * h

        diagonal = projector_squared.diagonal() + 2 * (up**2 @ mixing * down**2).sum(axis=1)
        hessian = LinearOperator((side, side), hessian_times, dtype=float)
        jacobi = LinearOperator((side, side), lambda h: h / (diagonal + damping), dtype=float)
        rtol = min(_LOOSEST_CG, max(residual, _TIGHTEST_CG))
        direction, _ = cg(hessian, -self.gradient, rtol=rtol, maxiter=200, M=jacobi)
        return direction
