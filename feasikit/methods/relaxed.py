"""Alternating projections that step past the sets, or short of a full reflection."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feasikit.arrays import Vector, mean, require, spread
from feasikit.methods.free import FreeMethod, Pair
from feasikit.methods.method import Step
from feasikit.oracles.protocol import Oracle
from feasikit.storage import stored


@stored("GAP")
@dataclass(frozen=True, kw_only=True)
class GAP(FreeMethod):
    """x ← (1 − α)x + α·P_B^α₂ P_A^α₁ x, where P^t = (1 − t)I + tP.

    Generalized alternating projections, from Fält and Giselsson (arXiv:1703.10547). For two
    subspaces at an angle θ the best settings are α = 1 and α₁ = α₂ = 2/(1 + sin θ).
    """

    alpha: float = 1.0
    alpha1: float = 1.5
    alpha2: float = 1.5

    def __post_init__(self) -> None:
        for setting, limit in ("alpha", 1), ("alpha1", 2), ("alpha2", 2):
            require(self.name, setting, getattr(self, setting), 0, limit, "(]")

    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]:
        pair = Pair(sets, x)
        x = pair.start
        while True:
            y = x + self.alpha1 * (pair.onto_a(x) - x)
            z = y + self.alpha2 * (pair.onto_b(y) - y)
            x = x + self.alpha * (z - x)
            yield Step(pair.points, free=pair.lowered(x))


@stored("RAAR")
@dataclass(frozen=True, kw_only=True)
class RAAR(FreeMethod):
    """x ← (β/2)(R_A R_B + I)x + (1 − β)P_B x, where R = 2P − I.

    Relaxed averaged alternating reflections, from Luke (Inverse Problems 21, 2005). β = 1 is
    Douglas-Rachford, and a smaller β keeps the iterates bounded on disjoint sets.
    """

    beta: float = 0.9

    def __post_init__(self) -> None:
        require(self.name, "beta", self.beta, 0, 1, "(]")

    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]:
        pair = Pair(sets, x)
        x = pair.start
        while True:
            b = pair.onto_b(x)
            a = pair.onto_a(2 * b - x)
            x = self.beta * (x + a - b) + (1 - self.beta) * b
            yield Step(pair.points, free=pair.lowered(x))


@stored("AAMR")
@dataclass(frozen=True, kw_only=True)
class AAMR(FreeMethod):
    """x ← (1 − α)x + α(2βP_B − I)(2βP_A − I)x, with the start moved to the origin.

    Averaged alternating modified reflections, from Aragón Artacho and Campoy.
    Its points tend to the common point that is nearest to the start.
    """

    alpha: float = 0.9
    beta: float = 0.8

    def __post_init__(self) -> None:
        require(self.name, "alpha", self.alpha, 0, 1, "(]")
        require(self.name, "beta", self.beta, 0, 1, "()")

    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]:
        pair = Pair(sets, x)
        q = pair.start
        x = np.zeros_like(q)
        while True:
            y = 2 * self.beta * (pair.onto_a(q + x) - q) - x
            z = 2 * self.beta * (pair.onto_b(q + y) - q) - y
            x = x + self.alpha * (z - x)
            yield Step(pair.points, mean(pair.points), miss=spread(pair.points))
