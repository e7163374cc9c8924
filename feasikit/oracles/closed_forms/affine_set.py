"""M·x = b, for a dense or sparse M with independent rows."""

from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from feasikit.arrays import TINY, Vector, norm
from feasikit.oracles.affine_map import Matrix
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.tolerances import EPS

_WORST_CONDITION = 1e9
"""Of M·Mᵀ. Within it, each pass of refinement gains about seven digits."""
_WELL_CONDITIONED = 1e6
"""Of M·Mᵀ. Below it a pass gains ten digits, so two passes give them all."""


class AffineSet(ClosedForm):
    structure = "affine set"
    polyhedral = broadcasts = True

    def __init__(
        self, matrix: Matrix, b: Vector, solve: Callable[[Vector], Vector], condition: float
    ) -> None:
        self._matrix, self._b, self._solve = matrix, b, solve
        self.size = matrix.shape[1]
        self._passes = 2 if condition < _WELL_CONDITIONED else 3
        self._nearest_to_origin = self.project(np.zeros(matrix.shape[1]))
        self.diameter = 0.0 if matrix.shape[0] == matrix.shape[1] else np.inf
        self.error = EPS * condition**0.5 * norm(self._nearest_to_origin)

    @classmethod
    def match(cls, conditions: Conditions) -> Self | None:
        rows = conditions.rows
        fixed = np.flatnonzero(np.isfinite(conditions.lower) | np.isfinite(conditions.upper))
        if conditions.curved or rows is None or not np.array_equal(rows.lower, rows.upper):
            return None
        if not np.array_equal(conditions.lower[fixed], conditions.upper[fixed]):
            return None
        matrix = rows.matrix
        b = np.concatenate([rows.lower, conditions.lower[fixed]])
        if fixed.size:
            picks = sp.eye_array(conditions.size, format="csr")[fixed]
            matrix = sp.vstack([sp.csr_array(matrix), picks], format="csr")
        lengths = np.sqrt((matrix * matrix).sum(axis=1))
        if not lengths.all() or len(b) > conditions.size:
            return None
        matrix = sp.diags_array(1 / lengths) @ matrix
        try:
            solve, condition = _factorised(matrix @ matrix.T)
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        return cls(matrix, b / lengths, solve, condition) if condition < _WORST_CONDITION else None

    def extreme(self, c: Vector) -> Vector:
        return self._nearest_to_origin

    def project(self, v: Vector) -> Vector:
        for _ in range(self._passes):
            v = v - self._solve((v @ self._matrix.T - self._b).T).T @ self._matrix
        return v

    def nearest_normal(self, d: Vector) -> Vector:
        normal = np.zeros(len(d))
        for _ in range(self._passes):
            normal += self._solve(self._matrix @ (d - normal)) @ self._matrix
        return normal

    def terms(self, normal: Vector) -> Vector:
        return np.abs(self._solve(self._matrix @ normal)) @ abs(self._matrix)


def _factorised(gram: Matrix) -> tuple[Callable[[Vector], Vector], float]:
    """A solver for the Gram matrix, and an estimate of its condition number."""
    size = abs(gram).sum(axis=0).max()
    if sp.issparse(gram):
        solve = splu(sp.csc_array(gram), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        # With one column the estimate draws no random numbers.
        inverse = LinearOperator(gram.shape, matvec=solve, rmatvec=solve, dtype=float)
        return solve, float(size * onenormest(inverse, t=1))
    factor = scipy.linalg.cho_factor(gram)
    reciprocal, _ = scipy.linalg.lapack.dpocon(factor[0], size)
    return partial(scipy.linalg.cho_solve, factor, check_finite=False), 1 / max(reciprocal, TINY)
