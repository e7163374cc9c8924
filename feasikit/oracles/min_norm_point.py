"""Wolfe's minimum-norm point: the best convex combination of the points an LMO has returned."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import qr_delete
from scipy.linalg.blas import dtrsv

from feasikit.arrays import Array, Vector, norm, rounding
from feasikit.errors import InaccurateError
from feasikit.oracles.protocol import Oracle
from feasikit.tolerances import ACCURATE, EPS, SAME

Known = Callable[[Vector], Vector | None]
"""The lowest of the earlier answers in a direction, if any are kept."""
_MOST_ENTRIES = 2e7
"""Of the atoms kept. In n dimensions no more than n + 1 are ever needed."""
_RESCALED_AT = 4.0
"""The factor by which the images may drift from the size that the factorisation assumes."""
_FEWEST_STEPS, _STEPS_A_DIMENSION = 5000, 50


class MinNormPoint:
    """Keeps atoms, each with an image, and combines them so that the image is shortest.

    The least-squares solution of [imagesᵀ; 1ᵀ]·w = [0; 1] is a multiple of the shortest affine
    combination. That matrix's QR factors are updated as atoms come and go.
    """

    _q: Array
    _r: Array

    def __init__(self, atom: Vector, image: Vector) -> None:
        self.point, self.image = atom, image
        self.weights: Vector = np.ones(1)
        self.atoms: Array = atom[None]
        self._images: Array = image[None]
        self._capacity = int(max(3, _MOST_ENTRIES / max(len(atom), len(image))))
        self._factorise()

    def add(self, atom: Vector, image: Vector) -> bool:
        """Take in an atom, and say whether the image became shorter."""
        if len(self.atoms) >= self._capacity:
            self._merge_older_half()
        size = math.sqrt(np.vdot(self._images, self._images) / len(self._images))
        if not size / _RESCALED_AT <= self._scale <= size * _RESCALED_AT:
            self._factorise()
        factors = _with_column(self._q, self._r, np.append(image / self._scale, 1.0))
        if factors is None:
            return False
        q, r, kept, weights = _without_negative_weights(*factors, np.append(self.weights, 0.0))
        if kept[-1] != len(self.atoms):
            return False
        images = np.concatenate([self._images.take(kept[:-1], axis=0), image[None]])
        combined = weights.dot(images)
        if not norm(combined) <= norm(self.image) * (1 + 4 * EPS):
            return False
        self.atoms = np.concatenate([self.atoms.take(kept[:-1], axis=0), atom[None]])
        self._q, self._r, self._images, self.weights = q, r, images, weights
        self.point, self.image = weights.dot(self.atoms), combined
        return True

    def add_known(self, known: Known, v: Vector) -> None:
        """Take in earlier answers of the LMO while they help, where an atom's image is atom − v."""
        while (atom := known(self.image)) is not None:
            gain = self.image @ (self.image - (atom - v))
            if not (gain > SAME * (self.image @ self.image) and self.add(atom, atom - v)):
                return

    def shift(self, change: Vector) -> None:
        """Add this to every image, and find the best combination again."""
        self._images = self._images + change
        self._factorise()
        self._q, self._r, kept, self.weights = _without_negative_weights(
            self._q, self._r, self.weights
        )
        self.atoms, self._images = self.atoms[kept], self._images[kept]
        self.point, self.image = self.weights.dot(self.atoms), self.weights.dot(self._images)

    def _factorise(self) -> None:
        images = self._images
        self._scale = math.sqrt(np.vdot(images, images) / len(images)) or 1.0
        q, r = np.linalg.qr(np.vstack([images.T / self._scale, np.ones(len(images))]))
        self._q, self._r = q, r

    def _merge_older_half(self) -> None:
        """Their combination stands in for them, so no progress is lost."""
        count = len(self.weights) // 2 + 1
        older = self.weights[:count] / self.weights[:count].sum()
        self.atoms = np.vstack([older @ self.atoms[:count], self.atoms[count:]])
        self._images = np.vstack([older @ self._images[:count], self._images[count:]])
        self.weights = np.append(self.weights[:count].sum(), self.weights[count:])
        self._factorise()


def _with_column(q: Array, r: Array, column: Vector) -> tuple[Array, Array] | None:
    """None if it lies in the span of the others."""
    count, along = len(r), column @ q
    across = column - q @ along
    again = across @ q  # One pass of Gram-Schmidt is not enough, and two are.
    across -= q @ again
    length = norm(across)
    if count == len(column) or not length > EPS * norm(column):
        return None
    wider_q = np.empty((len(q), count + 1), order="F")
    wider_r = np.zeros((count + 1, count + 1), order="F")
    wider_q[:, :count], wider_q[:, count] = q, across / length
    wider_r[:count, :count], wider_r[:, count] = r, np.append(along + again, length)
    return wider_q, wider_r


def _without_negative_weights(
    q: Array, r: Array, weights: Vector
) -> tuple[Array, Array, Array, Vector]:
    """Move towards the affine minimiser, dropping each atom whose weight reaches zero."""
    kept = np.arange(len(weights))
    while True:
        best = dtrsv(r, q[-1])
        # In exact arithmetic these two are equal. With nearly dependent atoms the first can cancel.
        best /= total if (total := best.sum()) > 0 else q[-1] @ q[-1]
        (falling,) = np.nonzero(best <= 0)
        if not falling.size:
            return q, r, kept, best
        steps = weights[falling] / (weights[falling] - best[falling] + EPS**2)
        others = np.arange(len(kept)) != falling[steps.argmin()]
        q, r = qr_delete(q, r, falling[steps.argmin()], which="col", check_finite=False)
        kept, weights = kept[others], (weights + steps.min() * (best - weights))[others]
        q, r = q[:, : len(kept)], r[: len(kept)]


def most_steps(size: int) -> int:
    return _FEWEST_STEPS + _STEPS_A_DIMENSION * size


def nearest_in(a_set: Oracle, v: Vector) -> tuple[MinNormPoint, float]:
    return nearest_combination(a_set.lmo, np.asarray, v, most_steps(len(v)), a_set.best_known)


def project_by_lmo(a_set: Oracle, v: Vector) -> Vector:
    """Project `v` onto a compact set known by its LMO, as accurately as rounding allows."""
    best, error = nearest_in(a_set, v)
    if error > ACCURATE * max(1.0, norm(v), np.abs(best.atoms).max()):
        raise InaccurateError(
            f"Projecting onto set {a_set.name!r} by its LMO did not converge: the distance of "
            f"{norm(best.image):.3g} may be {error:.2g} too large. Give it a `project`."
        )
    return best.point


def nearest_combination(
    source: Callable[[Vector], Vector],
    image: Callable[[Vector], Vector],
    v: Vector,
    max_steps: int,
    known: Known = lambda c: None,
) -> tuple[MinNormPoint, float]:
    """The w whose affine `image` is nearest to `v`, where `source(c)` minimises ⟨c, image(w)⟩.

    With it comes a bound on how much nearer another could be. `known` is for an identity map.
    """
    first = known(-v)
    first = source(-v) if first is None else first
    best, lower_bound = MinNormPoint(first, image(first) - v), 0.0
    for _ in range(max_steps):
        best.add_known(known, v)
        length = norm(best.image)
        if length <= 4 * EPS * norm(v):
            break
        atom = source(best.image)
        away = image(atom) - v
        lower_bound = max(lower_bound, best.image @ away / length)
        if length - lower_bound <= rounding(length + norm(away + v), len(v)):
            break
        if not best.add(atom, away):
            break
    return best, norm(best.image) - lower_bound
