"""The simple sets in which the blocks of a split form must lie."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from feasikit.arrays import Array, Indices, Vector, hermitian_part, lengths, norm, rounding, sum_by
from feasikit.oracles.closed_forms.ball import NormBall
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Norm
from feasikit.oracles.closed_forms.semidefinite import PsdCone
from feasikit.oracles.closed_forms.simplex import onto_simplex
from feasikit.oracles.protocol import Oracle
from feasikit.split.linear import Product
from feasikit.tolerances import INFINITE


class Support(NamedTuple):
    """⟨normal, z⟩ ≤ offset throughout a body, rounding included."""

    normal: Vector
    offset: float
    terms: Vector
    """What rounding in each entry of the normal is relative to."""


class Body(ABC):
    kind: Hashable = None
    """Bodies of one kind can be joined into one. None for one that stands alone."""
    length: int
    """Of each copy, if the body is the product of many. Their entries must be scaled alike."""

    @abstractmethod
    def project(self, z: Vector) -> Vector: ...

    @abstractmethod
    def support(self, y: Vector, near: Vector) -> Support | None:
        """In the direction nearest to `y` in which the body is bounded."""

    @abstractmethod
    def absorbs(self, count: int) -> Vector:
        """Whether each entry of a normal may change freely."""

    def inner_projection(self, margin: float, z: Vector) -> Product:
        """Onto the body drawn in by this share of its size, or if it has none, of `z`'s."""
        return self.project

    def work(self, count: int) -> float:
        """What projecting so many entries costs, in entries of a matrix product."""
        return count

    def joined(self, others: Sequence[Self]) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Limits(Body):
    """lower ≤ z ≤ upper."""

    lower: Vector
    upper: Vector
    length = 1

    @property
    def kind(self) -> Hashable:  # type: ignore[override]
        return "equations" if self.is_fixed else "rows"

    @property
    def is_fixed(self) -> bool:
        return self.lower is self.upper

    def project(self, z: Vector) -> Vector:
        if self.is_fixed:
            return self.lower
        raised = np.maximum(z, self.lower)
        return np.minimum(raised, self.upper, out=raised)

    def support(self, y: Vector, near: Vector) -> Support:
        ends = np.where(y > 0, self.upper, self.lower)
        is_bounded = np.abs(ends) < INFINITE
        normal, ends = y * is_bounded, np.where(is_bounded, ends, 0.0)
        sizes = np.abs(normal)
        return Support(normal, normal @ ends + rounding(sizes @ np.abs(ends), len(y)), sizes)

    def absorbs(self, count: int) -> Vector:
        return self.upper - self.lower < INFINITE

    def inner_projection(self, margin: float, z: Vector) -> Product:
        if self.is_fixed:
            return self.project
        half = (self.upper - self.lower) / 2
        room = np.abs(z - np.where(np.isfinite(self.upper), self.upper, self.lower))
        depth = margin * np.minimum(half, np.mean(room, where=np.isfinite(room)))
        return Limits(self.lower + depth, self.upper - depth).project

    def joined(self, others: Sequence["Limits"]) -> "Limits":
        lower = np.concatenate([each.lower for each in others])
        return Limits(lower, lower if self.is_fixed else np.concatenate([o.upper for o in others]))


@dataclass(frozen=True, eq=False)
class Copies(Body):
    """Any number of copies of a unit ball round the origin, or of a cone with its apex there."""

    form: ClosedForm
    kind: Hashable = None
    axis: Vector | None = None
    """A unit vector deep inside the cone."""

    @property
    def length(self) -> int:  # type: ignore[override]
        return self.form.size

    def _each(self, z: Vector) -> Array:
        return z if len(z) == self.length else z.reshape(-1, self.length)

    def project(self, z: Vector) -> Vector:
        return self.form.project(self._each(z)).ravel()

    def support(self, y: Vector, near: Vector) -> Support:
        if self.axis is not None:
            normals = self.form.nearest_normal(self._each(y))
            sizes = np.broadcast_to(lengths(normals), normals.shape)
            return Support(normals.ravel(), 0.0, sizes.ravel())
        if len(y) == self.length:
            return Support(y, self.form.bound(y, near), np.abs(y))
        reach = self.form.support_many(self._each(y)).sum()
        return Support(y, reach + rounding(8 * reach, len(y)), np.abs(y))

    def absorbs(self, count: int) -> Vector:
        return np.full(count, self.axis is None)

    def work(self, count: int) -> float:
        return count * (1 + self.form.costs.conic_order / 2)

    def inner_projection(self, margin: float, z: Vector) -> Product:
        if self.axis is None:
            return lambda z: (1 - margin) * self.project(z / (1 - margin))
        count = len(z) // self.length
        apex = np.tile(self.axis, count) * (margin * norm(z) / count**0.5)
        return lambda z: apex + self.project(z - apex)


@dataclass(frozen=True, eq=False)
class WholeSet(Body):
    """A set that is known only through its oracle."""

    oracle: Oracle

    @property
    def length(self) -> int:  # type: ignore[override]
        return self.oracle.size

    def project(self, z: Vector) -> Vector:
        return self.oracle.project(z)

    def support(self, y: Vector, near: Vector) -> Support | None:
        if not y.any():
            return Support(y, 0.0, y)
        found = self.oracle.supporting(y, near, None)
        if found is None or found.leak:
            return None
        terms = np.abs(found.normal) if found.terms is None else found.terms
        return Support(found.normal, found.offset, terms)

    def absorbs(self, count: int) -> Vector:
        return np.full(count, self.oracle.diameter < np.inf)


class LengthsBall(NormBall):
    """The lengths of the groups of entries add up to at most one, as in total variation."""

    norm, broadcasts = Norm.L1, False

    def __init__(self, groups: Indices) -> None:
        self._groups, self._count = groups, int(groups.max()) + 1
        super().__init__(np.zeros(len(groups)), 1.0, groups.shape)

    def _lengths(self, v: Vector) -> Vector:
        return np.sqrt(sum_by(self._groups, v * v, self._count))

    def dual_norm(self, d: Vector) -> float:
        return float(self._lengths(d).max())

    def project(self, v: Vector) -> Vector:
        sizes = self._lengths(v)
        if sizes.sum() <= 1:
            return v
        shrunk = onto_simplex(sizes, 1.0)
        return v * np.divide(shrunk, sizes, out=shrunk, where=shrunk > 0)[self._groups]


class PsdPart(PsdCone):
    """The matrices whose symmetric or Hermitian part is positive semidefinite."""

    def project(self, v: Vector) -> Vector:
        return v - self.nearest_normal(v)

    def nearest_normal(self, d: Vector) -> Vector:
        return self._onto_cone(hermitian_part(d, self._side), -1.0)
