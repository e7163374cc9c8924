"""Wolfe's minimum-norm point: the best convex combination of the points an LMO has returned."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from feasikit.arrays import Array, Vector, norm
from feasikit.tolerances import EPS

_MOST_ATOMS = 120
_MOST_ENTRIES = 2e7
_WIDE = 1000


class MinNormPoint:
    """Keeps atoms, each with an image, and combines them so that the image is shortest."""

    def __init__(self, atom: Vector, image: Vector) -> None:
        self.point, self.image = atom, image
        self._atoms: Array = atom[None]
        self._images: Array = image[None]
        self._capacity = int(max(3, min(_MOST_ATOMS, _MOST_ENTRIES / len(atom))))

    def add(self, atom: Vector, image: Vector) -> bool:
        """Take in an atom, and say whether the image became shorter."""
        atoms, images = self._atoms, self._images
        if len(atoms) >= self._capacity:
            # The current point stands in for the older half, so no progress is lost.
            newer = self._capacity // 2
            atoms = np.vstack([self.point, atoms[-newer:]])
            images = np.vstack([self.image, images[-newer:]])
        atoms, images = np.concatenate([atoms, atom[None]]), np.concatenate([images, image[None]])

        weights = _shortest_combination(images)
        combined = weights.dot(images)
        if not norm(combined) <= norm(self.image) * (1 + 4 * EPS) or weights[-1] == 0:
            return False
        used = weights.nonzero()[0]
        self.point, self.image = weights.dot(atoms), combined
        self._atoms, self._images = atoms.take(used, axis=0), images.take(used, axis=0)
        return True


def _shortest_combination(rows: Array) -> Vector:
    """The non-negative least-squares solution of [rowsᵀ; 1ᵀ]·w = [0; 1] is a multiple of it."""
    if rows.shape[1] > _WIDE:
        # The same lengths, in fewer coordinates.
        rows = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    scale = math.sqrt(np.vdot(rows, rows) / len(rows)) or 1.0
    system = np.empty((rows.shape[1] + 1, len(rows)))
    system[:-1] = rows.T / scale
    system[-1] = 1.0
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        weights = nnls(system, target, maxiter=30 * len(rows))[0]
    except RuntimeError:
        return np.eye(1, len(rows))[0]
    return weights / weights.sum()


def project_by_lmo(lmo: Callable[[Vector], Vector], v: Vector, max_steps: int = 2000) -> Vector:
    """Project `v` onto a compact set known by its LMO, as accurately as rounding allows."""
    return nearest_combination(lmo, np.asarray, v, max_steps)


def nearest_combination(
    source: Callable[[Vector], Vector], image: Callable[[Vector], Vector], v: Vector, max_steps: int
) -> Vector:
    """The w whose affine `image` is nearest to `v`, where `source(c)` minimises ⟨c, image(w)⟩."""
    first = source(-v)
    best = MinNormPoint(first, image(first) - v)
    for _ in range(max_steps):
        length = norm(best.image)
        if length <= 4 * EPS * norm(v):
            break
        atom = source(best.image)
        away = image(atom) - v
        gap = best.image @ (best.image - away)
        if gap <= 4 * EPS * length * (length + norm(away + v)):
            break
        improved = best.add(atom, away)
        if not improved:
            break
    return best.point
