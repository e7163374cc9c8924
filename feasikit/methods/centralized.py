"""Centralized circumcentered reflections."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feasikit.arrays import Vector, norm
from feasikit.methods.free import FreeMethod, Pair
from feasikit.methods.method import Step
from feasikit.oracles.protocol import Oracle
from feasikit.storage import stored

_PARALLEL = 1e-14
"""The relative singular value below which two moves' Gram matrix is singular but for rounding."""


@stored("CCRM")
@dataclass(frozen=True)
class CCRM(FreeMethod):
    """u = P_B P_A x; c = (u + P_A u)/2; x ← the circumcentre of c, R_A c and R_B c.

    From Behling, Bello-Cruz, Iusem and Santos (arXiv:2111.07022).
    """

    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]:
        pair = Pair(sets, x)
        a = pair.onto_a(pair.start)
        while True:
            u = pair.onto_b(a)
            a = pair.onto_a(u)
            c = (u + a) / 2  # P_A c = P_A u, as c lies between the two.
            x = c + _circumcentre(a - c, pair.onto_b(c) - c)
            points = list(pair.points)  # Before the next projection replaces one.
            a = pair.onto_a(x)
            yield Step(points, pair.lowered(x), miss=2 * norm(a - x))


def _circumcentre(p: Vector, q: Vector) -> Vector:
    """Of 0, 2p and 2q. If they are on a line, the point of it that comes closest to being one."""
    moves = np.array([p, q])
    sizes = np.linalg.norm(moves, axis=1)
    directions = moves / np.where(sizes > 0, sizes, 1)[:, None]
    return np.linalg.lstsq(directions @ directions.T, sizes, rcond=_PARALLEL)[0] @ directions
