"""CondG: an inexact projection that stays in the set and needs only its LMO."""

from collections.abc import Callable
from dataclasses import dataclass

from feasikit.arrays import Vector
from feasikit.errors import ModelError
from feasikit.oracles.min_norm_point import MinNormPoint
from feasikit.oracles.protocol import Cost, Oracle

Phi = Callable[[Vector, Vector, Vector], float]
"""The tolerance φ(u, v, w) at which a projection of v, begun at u, may stop at w."""


@dataclass(frozen=True)
class Forcing:
    """The paper's φ(u, v, w) = γ‖v − u‖² + θ‖w − v‖² + λ‖w − u‖²."""

    gamma: float
    theta: float
    lam: float

    def __call__(self, u: Vector, v: Vector, w: Vector) -> float:
        a, b, c = v - u, w - v, w - u
        return float(self.gamma * (a @ a) + self.theta * (b @ b) + self.lam * (c @ c))

    def times(self, factor: float) -> "Forcing":
        return Forcing(self.gamma * factor, self.theta * factor, self.lam * factor)


EXACTLY = Forcing(0.0, 0.0, 0.0)


def condg(a_set: Oracle, phi: Phi, u: Vector, v: Vector, floor: float, max_steps: int) -> Vector:
    """Project `v` onto a compact set, from `u` in it."""
    w = u
    for _ in range(max_steps):
        z = a_set.lmo(w - v)
        edge = z - w
        gap = (v - w).dot(edge)
        if gap <= max(phi(u, v, w), floor):
            break
        w = w + min(1.0, gap / edge.dot(edge)) * edge
    return w


class CorrectiveCondG:
    """The same stopping rule, at the best combination of the LMO's answers that are in use.

    They are kept from one projection onto a set to the next.
    """

    def __init__(self) -> None:
        self._kept: dict[int, tuple[MinNormPoint, Vector]] = {}
        """For each set, with the point that they were last combined for."""

    def __call__(
        self, a_set: Oracle, phi: Phi, u: Vector, v: Vector, floor: float, max_steps: int
    ) -> Vector:
        best, last = self._kept.get(id(a_set)) or (MinNormPoint(u, u - v), v)
        best.shift(last - v)
        self._kept[id(a_set)] = best, v
        for _ in range(max_steps):
            best.add_known(a_set.best_known, v)
            w = best.point
            z = a_set.lmo(w - v)
            if (v - w).dot(z - w) <= max(phi(u, v, w), floor) or not best.add(z, z - v):
                break
        return best.point


CondG = Callable[[Oracle, Phi, Vector, Vector, float, int], Vector]


def inner_loop(owner: str, inner: str) -> CondG:
    """For the length of one run."""
    if inner not in ("plain", "corrective"):
        raise ModelError(f"{owner}: inner is {inner!r}. Give 'plain' or 'corrective'.")
    return condg if inner == "plain" else CorrectiveCondG()


def project_within(
    loop: CondG, a_set: Oracle, u: Vector, v: Vector, tolerance: float, max_steps: int
) -> Vector:
    """CondG to a fixed tolerance where it applies, and the exact projection where it does not."""
    if a_set.costs.lmo is not Cost.MISSING and a_set.bounded:
        return loop(a_set, EXACTLY, u, v, tolerance, max_steps)
    return a_set.project(v)
