"""Oracles as the methods get them: counted, and stopped when time is up."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from feasikit.arrays import Vector
from feasikit.conic.budget import Tally, seconds_left
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.program import Program
from feasikit.errors import EmptySetError
from feasikit.oracles.min_norm_point import project_by_lmo
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.result import Stats
from feasikit.split.form import SplitForm

T = TypeVar("T")


class OutOfTime(Exception):
    """Raised from an oracle call, so that it also ends a method's inner loop."""


class Meter(Tally):
    def __init__(self) -> None:
        super().__init__()
        self.lmo_calls = self.subgradients = 0
        self.started = time.perf_counter()
        self.empty_set: int | None = None
        """The position of a set whose oracle found it empty."""

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def stats(self) -> Stats:
        return Stats(self.lmo_calls, self.projections, self.seconds, self.subgradients, self.solves)


class MeteredOracle(Oracle):
    def __init__(self, inner: Oracle, position: int, meter: Meter) -> None:
        self._inner, self._position, self._meter = inner, position, meter
        self.size, self.costs, self.structure = inner.size, inner.costs, inner.structure
        self.fast_lmo, self.fast_projection = (cost < Cost.SOLVE for cost in inner.costs[:2])

    def _call(self, function: Callable[..., T], *args: Any) -> T:
        if not seconds_left():
            raise OutOfTime
        try:
            return function(*args)
        except EmptySetError:
            self._meter.empty_set = self._position
            raise

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._inner.name

    @property
    def bounded(self) -> bool:
        return self._call(lambda: self._inner.bounded)

    @property
    def diameter(self) -> float:  # type: ignore[override]
        return self._inner.diameter

    def diameter_with(self, solved: Multipliers | None, solving: bool) -> float:
        if not solving:
            return self._inner.diameter_with(solved, solving)
        return self._call(self._inner.diameter_with, solved, solving)

    def refute(self, ray: Multipliers) -> None:
        self._call(self._inner.refute, ray)

    def check(self, z: Vector, hint: Multipliers | None = None) -> None:
        self._call(self._inner.check, z, hint)

    def has_values_at(self, z: Vector, hint: Multipliers | None) -> bool:
        return self._inner.has_values_at(z, hint)

    @property
    def program(self) -> Program | None:
        return self._inner.program

    @property
    def split_form(self) -> SplitForm | None:
        return getattr(self._inner, "split_form", None)

    def _count(self, as_lmo: bool) -> None:
        if as_lmo:
            self._meter.lmo_calls += 1
        else:
            self._meter.projections += 1

    def lmo(self, c: Vector) -> Vector:
        self._meter.lmo_calls += 1
        return self._call(self._inner.lmo, c)

    def best_known(self, c: Vector) -> Vector | None:
        return self._inner.best_known(c)

    def project(self, v: Vector) -> Vector:
        if self.costs.projection is Cost.MISSING:
            return project_by_lmo(self, v)
        self._meter.projections += 1
        return self._call(self._inner.project, v)

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        if self.costs.projection is Cost.MISSING:
            return super().locate(z)
        self._meter.projections += 1
        return self._call(self._inner.locate, z, hint)

    def any_point(self) -> Vector:
        self._count(self.costs.starts_by_lmo)
        return self._call(self._inner.any_point)

    def violation(self, z: Vector) -> float:
        self._meter.projections += self.costs.violation is Cost.SOLVE  # It is then the distance.
        return self._call(self._inner.violation, z)

    def plainly_holds(self, z: Vector) -> bool:
        return self._call(self._inner.plainly_holds, z)

    def subgradient_move(self, z: Vector) -> Vector:
        self._meter.subgradients += 1
        return self._call(self._inner.subgradient_move, z)

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        self._count(self.costs.lmo is not Cost.MISSING)
        return self._call(self._inner.supporting, d, near, hint)
