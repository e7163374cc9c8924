"""Steps along the mean of the moves dᵢ onto the sets, as in Araújo et al. (arXiv:2105.00497)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feasikit.arrays import Array, Vector, require
from feasikit.methods.free import FreeMethod
from feasikit.methods.method import Step
from feasikit.oracles.protocol import Oracle
from feasikit.storage import stored
from feasikit.tolerances import EPS


@stored("Cimmino")
@dataclass(frozen=True, kw_only=True)
class Cimmino(FreeMethod):
    """x ← x + λ·w, where w is the mean of the dᵢ = Pᵢ(x) − x (Cimmino, 1938).

    Attributes
    ----------
    approximate
        Move onto the linearisation of each set's most violated constraint, and never project.
    relaxation
        λ, between 0 and 2.
    """

    approximate: bool = False
    relaxation: float = 1.0

    def __post_init__(self) -> None:
        require(self.name, "relaxation", self.relaxation, 0, 2, "()")

    @property
    def name(self) -> str:
        return "maap" if self.approximate else "cimmino"

    def _stride(self, moves: Array, w: Vector) -> float:
        return 1.0

    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]:
        moves, _ = self._look(sets, x)
        while True:
            w = moves.mean(axis=0)
            # Moves that cancel, or are all zero, leave nowhere to go.
            resting = w @ w <= EPS * np.vdot(moves, moves) / len(sets)
            if not resting:
                x = x + self.relaxation * self._stride(moves, w) * w
            moves, points = self._look(sets, x)
            normals = [list(-moves)] if points else []
            yield Step(points, x, normals, miss=math.sqrt(2 * np.vdot(moves, moves)))
            if resting:
                return

    def _look(self, sets: Sequence[Oracle], x: Vector) -> tuple[Array, list[Vector]]:
        if self.approximate:
            return np.array([a_set.subgradient_move(x) for a_set in sets]), []
        points = [a_set.project(x) for a_set in sets]
        return np.array(points) - x, points


@stored("CRM")
@dataclass(frozen=True, kw_only=True)
class CRM(Cimmino):
    """x ← x + λ·(mean ‖dᵢ‖² / ‖w‖²)·w: circumcentered reflections in the product space.

    From Behling, Bello-Cruz and Santos (arXiv:2001.01773). The settings are those of `Cimmino`.
    """

    @property
    def name(self) -> str:
        return "carm" if self.approximate else "crm"

    def _stride(self, moves: Array, w: Vector) -> float:
        return float(np.vdot(moves, moves) / len(moves) / (w @ w))
