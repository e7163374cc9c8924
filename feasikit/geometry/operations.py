"""Polyhedra from polyhedra. Rows are carried where they can be, and else the LMO is."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Vector, dense
from feasikit.errors import EmptySetError
from feasikit.geometry.halfspaces import Halfspaces
from feasikit.geometry.polyhedron import ByLmo, ByRows, Moved, Polyhedron
from feasikit.oracles.affine_map import Affine, Matrix
from feasikit.oracles.protocol import Oracle

Lifted = Callable[[], Oracle]
"""Gives the result's own oracle, which is dear to make."""

_LARGEST_INVERTED = 1000
_WORST_CONDITION = 1e6


def intersection(parts: Sequence[Polyhedron]) -> Polyhedron:
    return ByRows(Halfspaces.stacked([part.halfspaces for part in parts])).shed()


def preimage(polyhedron: Polyhedron, matrix: Matrix) -> Polyhedron:
    found = ByRows(polyhedron.halfspaces.preimage(matrix))
    # An invertible map makes no row redundant.
    return found if _is_invertible(matrix) else found.shed()


def erosion(halfspaces: Halfspaces, reach: Vector) -> Polyhedron:
    """Each half-space moves in by the eroding set's reach along its normal."""
    rows, limits, owners = halfspaces
    return ByRows(Halfspaces.of(rows, limits - reach, owners)).shed()


def sum_of_images(
    maps: Sequence[Any], parts: Sequence[Polyhedron], offset: Vector, lifted: Lifted
) -> Polyhedron:
    """Σ mapₖ·partₖ + offset, where a float stands for that multiple of the identity."""
    if len(parts) == 1 and _is_invertible(maps[0]):
        return Moved(parts[0], maps[0] if isinstance(maps[0], float) else dense(maps[0]), offset)
    images = [Affine(matrix, np.zeros(len(offset))) for matrix in maps]

    def lmo(costs: Array) -> Array:
        terms = zip(images, parts, strict=True)
        return offset + sum(image(part.lmo_many(image.adjoint(costs))) for image, part in terms)

    return ByLmo(len(offset), lmo, all(part.by_formula for part in parts), lifted)


def hull(parts: Sequence[Polyhedron], lifted: Lifted) -> Polyhedron:
    def lmo(costs: Array) -> Array:
        answers = []
        for part in parts:
            with contextlib.suppress(EmptySetError):
                answers.append(part.lmo_many(costs))
        if not answers:
            raise EmptySetError
        best = np.einsum("kij,ij->ki", answers, costs).argmin(axis=0)
        return np.array(answers)[best, np.arange(len(costs))]

    return ByLmo(parts[0].size, lmo, all(part.by_formula for part in parts), lifted)


def product(parts: Sequence[Polyhedron]) -> Polyhedron:
    rows, limits, owners = zip(*(part.halfspaces for part in parts), strict=True)
    diagonal = sp.block_diag(list(map(sp.csr_array, rows)), format="csr")
    return ByRows(Halfspaces.of(diagonal, np.concatenate(limits), np.concatenate(owners)))


def _is_invertible(matrix: Any) -> bool:
    if isinstance(matrix, float):
        return matrix != 0
    rows, columns = matrix.shape
    if rows != columns or rows > _LARGEST_INVERTED:
        return False
    sizes = np.linalg.svd(dense(matrix), compute_uv=False)
    return bool(sizes[0] < _WORST_CONDITION * sizes[-1])
