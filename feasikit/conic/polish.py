"""Make a solver's multipliers exact, without leaving the face of the dual cone that holds them.

A solver leaves a residual in Aᵀz that is small beside the whole. A proof about an unbounded set
needs each entry to cancel down to its own rounding, and an entry that cannot must have no terms.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from feasikit.arrays import Mask, Vector, max_norm, row_lengths
from feasikit.conic.budget import seconds_left
from feasikit.conic.form import ConicForm
from feasikit.conic.linear_algebra import shortest_by_products, shortest_solution
from feasikit.tolerances import CANCELLED, NEGLIGIBLE, ROUNDING

WORTH_POLISHING = 1e-2
"""Multipliers that leave a residual above this share of themselves are simply wrong."""
_NOISE_LEVELS = (1e-9, 1e-6, 1e-3, 0.0, 1e-4, 1e-2)
"""Guesses, the likeliest first, at the share of the largest multiplier below which one is zero."""
_MOST_STEPS, _PATIENCE = 30, 4
_ALIKE = 0.01
_AIMED_AT_ZERO = 1e-6
"""A step that leaves this share of a multiplier meant to leave none."""
_LARGEST_FACTORISED, _LARGEST_SIDE = 40, 200
"""The orders of matrix inequality beyond which a factorisation, and then any step, costs far more
than the solve."""


def uncancelled(residual: Vector, terms: Vector) -> float:
    """The largest share of its terms that any entry of a sum has kept."""
    return max_norm(residual / np.where(terms > 0, terms, 1))


def polished(form: ConicForm, z: Vector, target: Vector, held: Mask) -> Vector:
    """Multipliers near `z` with Aᵀz = target in the `held` columns, or the nearest miss."""
    form = form.with_entries(held[form.columns] & ~form.negligible)
    target = target * (held & (np.abs(target) > NEGLIGIBLE * max_norm(target)))
    best = _Attempt(form, form.cones.into_dual(z), target)
    tried: list[_Attempt] = []
    for noise in _NOISE_LEVELS if form.cones.psd_side <= _LARGEST_SIDE else ():
        if best.error <= CANCELLED and (noise != _NOISE_LEVELS[0] or best.error <= ROUNDING):
            break
        start = _Attempt(form, form.cones.onto_face(z, noise), target)
        if any(start.is_like(other) for other in tried):
            continue
        tried.append(start)
        found = start.converged()
        # Every multiplier zero cancels too.
        if found.error < best.error and max_norm(found.z) > max_norm(z) / 2:
            best = found
    return best.z


class _Attempt:
    def __init__(self, form: ConicForm, z: Vector, target: Vector) -> None:
        self._form, self.z, self._target = form, z, target
        self._residual = form.transposed_times(z) - target
        self.error = uncancelled(self._residual, form.terms(z) + np.abs(target))

    def is_like(self, other: "_Attempt") -> bool:
        """Guesses at the noise that all lie far below a solver's error give much the same start."""
        same_zeros = np.array_equal(self.z == 0, other.z == 0)
        return same_zeros and math.isclose(self.error, other.error, rel_tol=_ALIKE)

    def converged(self) -> "_Attempt":
        best, latest, stalled = self, self, 0
        for _ in range(_MOST_STEPS):
            if best.error <= ROUNDING / 8 or stalled == _PATIENCE or not seconds_left():
                break
            before, latest = latest, latest._after_newton_step()
            shrunk = np.count_nonzero(latest.z) < np.count_nonzero(before.z)
            stalled = 0 if shrunk or latest.error < best.error / 2 else stalled + 1
            if latest.error < best.error:
                best = latest
            if not latest.error < math.inf or (stalled and best.error <= ROUNDING):
                break
        return best

    def _after_newton_step(self) -> "_Attempt":
        """The least change that cancels the residual, each multiplier measured by its own size."""
        form, moves = self._form, self._form.cones.moves(self.z)
        if form.cones.psd_side <= _LARGEST_FACTORISED:
            step = shortest_solution(form.matrix.T @ moves, -self._residual)
        else:
            # The product's rows have about these lengths.
            sizes = np.sqrt(form.matrix.T.power(2) @ row_lengths(moves) ** 2)
            scales = sp.diags_array(1 / np.where(sizes > 0, sizes, 1.0))
            product = aslinearoperator(scales @ form.matrix.T) @ aslinearoperator(moves)
            step = shortest_by_products(product, scales @ -self._residual)
        z = self.z + moves @ step
        z[np.abs(z) < _AIMED_AT_ZERO * np.abs(self.z)] = 0
        return _Attempt(form, form.cones.into_dual(z), self._target)
