"""The settings, stopping rules and forcing rule of Díaz Millán, Ferreira and Prudente."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from feasikit.arrays import Vector, max_norm, norm, require, require_count
from feasikit.errors import ModelError
from feasikit.methods.condg import Forcing, inner_loop
from feasikit.methods.method import Method
from feasikit.oracles.protocol import Cost, Oracle


@dataclass(frozen=True, kw_only=True)
class PaperMethod(Method):
    """A method that stops by the paper's rules.

    Attributes
    ----------
    eps_feas
        It has converged when an iterate violates the other sets by at most this.
    eps_lack
        It lacks progress when no iterate moves by more than this, two iterations running.
    """

    stops_itself = True

    eps_feas: float = 1e-8
    eps_lack: float = 1e-8

    def __post_init__(self) -> None:
        require(self.name, "eps_feas", self.eps_feas, 0)
        require(self.name, "eps_lack", self.eps_lack, 0)


@dataclass(frozen=True, kw_only=True)
class InexactMethod(PaperMethod):
    """A method that projects by CondG, more exactly whenever progress slows.

    Attributes
    ----------
    gamma, theta, lam
        The first γ, θ and λ of φ(u, v, w) = γ‖v − u‖² + θ‖w − v‖² + λ‖w − u‖².
    tau, delta
        All three are multiplied by δ after an iteration in which no violation fell to τ times
        its previous value.
    floor
        CondG never aims at a gap below this.
    max_inner
        The most LMO calls in one projection.
    inner
        "plain" for CondG as in the paper, or "corrective" for one that keeps its vertices.
    """

    gamma: float = 0.1 - 1e-8
    theta: float = 0.2 - 1e-8
    lam: float = 0.2 - 1e-8
    tau: float = 0.9
    delta: float = 0.1
    floor: float = 1e-8
    max_inner: int = 10_000
    inner: Literal["plain", "corrective"] = "plain"

    def __post_init__(self) -> None:
        super().__post_init__()
        for setting in ("gamma", "theta", "lam", "floor"):
            require(self.name, setting, getattr(self, setting), 0)
        for setting in ("tau", "delta"):
            require(self.name, setting, getattr(self, setting), math.ulp(0), 1)
        vars(self)["max_inner"] = require_count(self.name, "max_inner", self.max_inner, 1)
        inner_loop(self.name, self.inner)
        for condition, holds in self._admissible().items():
            if not holds:
                raise ModelError(
                    f"{self.name} needs {condition}, but gamma={self.gamma:g}, "
                    f"theta={self.theta:g} and lam={self.lam:g}. Make them smaller."
                )

    @property
    def name(self) -> str:
        return f"{super().name}-corrective" if self.inner == "corrective" else super().name

    def _admissible(self) -> dict[str, bool]:
        """The range in which the paper proves convergence with two inexact projections."""
        return {
            "theta < 1/4": self.theta < 1 / 4,
            "2·gamma + 4·lam < 1": 2 * self.gamma + 4 * self.lam < 1,
            "2·gamma + 2·theta + 2·lam < 1": 2 * (self.gamma + self.theta + self.lam) < 1,
        }


class InexactProjection:
    """CondG under the forcing rule, for the length of one run."""

    def __init__(self, settings: InexactMethod, violations: Sequence[float]) -> None:
        self._settings, self._condg = settings, inner_loop(settings.name, settings.inner)
        self._violations = list(violations)
        self._phi = Forcing(settings.gamma, settings.theta, settings.lam)

    def __call__(self, a_set: Oracle, u: Vector, v: Vector) -> Vector:
        return self._condg(a_set, self._phi, u, v, self._settings.floor, self._settings.max_inner)

    def force(self, violations: Sequence[float]) -> None:
        pairs = zip(violations, self._violations, strict=True)
        if not any(new <= self._settings.tau * old and new < math.inf for new, old in pairs):
            self._phi = self._phi.times(self._settings.delta)
        self._violations = list(violations)


class LackOfProgress:
    def __init__(self, eps_lack: float, points: Sequence[Vector]) -> None:
        self._eps_lack = eps_lack
        self._points = list(points)
        self._still_for = 0

    def after(self, points: Sequence[Vector]) -> bool:
        moves = (max_norm(new - old) for new, old in zip(points, self._points, strict=True))
        self._still_for = self._still_for + 1 if max(moves) <= self._eps_lack else 0
        self._points = list(points)
        return self._still_for >= 2


def violation(
    z: Vector, sets: Sequence[Oracle], points: Sequence[Vector], skip: int | None = None
) -> float:
    """The largest c_C(z) over the sets but one. For a bare LMO, the distance to its iterate."""
    return max(
        a_set.violation(z) if a_set.costs.violation is not Cost.MISSING else norm(z - point)
        for i, (a_set, point) in enumerate(zip(sets, points, strict=True))
        if i != skip
    )
