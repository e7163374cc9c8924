"""What a method is: frozen settings, and a generator that yields a `Step` for each iteration."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from feasikit.arrays import Vector, max_norm, spread
from feasikit.conic.duality import Multipliers
from feasikit.errors import ModelError, UnboundedSetError
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.result import StopReason
from feasikit.tolerances import EPS


@dataclass(frozen=True, eq=False)
class Step:
    """One iteration's state. Only `points` is needed; the rest helps to find a verdict sooner.

    No verdict rests on a step: it is checked against the sets.

    Attributes
    ----------
    points
        One flat point in each set. A method that knows none gives a `candidate` instead.
    candidate
        A point that may lie in every set.
    normals
        Proposals for a certificate, each with one outward direction for each set.
    estimate
        The lower bound that the first proposal should give, if the method knows it.
    multipliers
        A conic solver's answer for each set, from which the first proposal came.
    whole
        In a projection, the intersection as one set, if the proposal is a normal of that.
    miss
        An estimate from above of the distance between the candidate's projections. The run then
        waits for the candidate, and takes no other common point that it comes across.
    is_offered
        False if the candidate is only to be shown, and checked if the run ends with no verdict.
    free
        The method's own iterate, if that is neither of the above. It is only recorded and drawn.
    """

    points: Sequence[Vector]
    candidate: Vector | None = None
    normals: Sequence[Sequence[Vector]] = ()
    estimate: float | None = None
    multipliers: Sequence[Multipliers] | None = None
    whole: Oracle | None = None
    miss: float | None = None
    is_offered: bool = True
    free: Vector | None = None

    @property
    def offers_a_point(self) -> bool:
        return self.candidate is not None and self.miss is None

    @property
    def is_ray(self) -> bool:
        """Whether its multipliers are a Farkas ray, which comes with no point at all."""
        return self.multipliers is not None and self.multipliers[0].is_ray

    @cached_property
    def apart(self) -> float:
        if self.points:
            return spread(self.points)
        return math.inf if self.is_ray else self.miss or 0.0


Steps = Generator[Step, None, StopReason | None]


class Method(ABC):
    """A method for `solve`. Limits, counts, history and the verdict are not its concern."""

    stops_itself: ClassVar[bool] = False
    """Whether it runs until its own rules stop it, even after the verdict is known."""
    starts_free: ClassVar[bool] = False
    """Whether `start` is to hold one point, in no set perhaps, once for each set."""

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @abstractmethod
    def iterate(self, sets: Sequence[Oracle], start: Sequence[Vector]) -> Steps:
        """Yield a `Step` for each iteration, and return when there is no more to gain.

        Each set has `lmo(c)`, `project(v)` and `violation(z)` on flat vectors, which must not
        be changed in place. `start` has a point in each set.
        """


class ProjectionMethod(ABC):
    """A method for `project`. Its steps have a candidate, and normals that sum to v − candidate."""

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @abstractmethod
    def approach(self, sets: Sequence[Oracle], v: Vector) -> Steps: ...


def require_compact(method: str, sets: Sequence[Oracle], remedy: str) -> None:
    for a_set in sets:
        if a_set.costs.lmo is Cost.MISSING:
            raise ModelError(
                f"{method} needs an `lmo` function for set {a_set.name!r}. "
                "Give one, or use method='auto', which works with projections alone."
            )
        if not a_set.bounded:
            raise UnboundedSetError(
                f"{method} needs set {a_set.name!r} to be bounded, and it is not. {remedy}"
            )


def at_rest(before: Sequence[Vector], after: Sequence[Vector]) -> bool:
    """Whether nothing moved by more than rounding."""
    return all(max_norm(a - b) <= 2 * EPS * max_norm(a) for a, b in zip(before, after, strict=True))
