"""The simple sets in which the blocks of a split form must lie."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import (
    Array,
    Indices,
    Vector,
    as_matrix,
    flattened,
    from_matrix,
    hermitian_part,
    lengths,
    norm,
    rounding,
    sum_by,
)
from feasikit.oracles.closed_forms.ball import NormBall
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Norm, Semidefinite
from feasikit.oracles.closed_forms.second_order_cone import SecondOrderCone
from feasikit.oracles.closed_forms.semidefinite import PsdCone
from feasikit.oracles.closed_forms.simplex import onto_simplex
from feasikit.oracles.protocol import Oracle
from feasikit.split import linear
from feasikit.split.linear import Linear, Product
from feasikit.tolerances import INFINITE

PROJECTION_STEPS = 32
"""The rounding in a projection is taken to be that of so many sums."""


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
    overhead = 4e-5
    """The seconds that it adds to a step, however small it is."""
    has_exponentials = False
    """Whether a conic solver would need exponential cones for it."""

    @abstractmethod
    def project(self, z: Vector) -> Vector: ...

    @abstractmethod
    def support(self, y: Vector, near: Vector) -> Support | None:
        """In the direction nearest to `y` in which the body is bounded."""

    @abstractmethod
    def room(self, y: Vector) -> Vector:
        """How far each entry of `y` may change, with the body still bounded in that direction."""

    def holds(self, z: Vector) -> bool:
        """But for the rounding in a projection."""
        return norm(z - self.project(z)) <= rounding(PROJECTION_STEPS * norm(z), len(z))

    def moves(self, y: Vector, most: Vector) -> Linear:
        """A symmetric map onto the changes that `y` has room for, none larger than `most`."""
        return sp.diags_array(np.clip(self.room(y), 0.0, most), format="csr")

    def inner_normal(self, count: int) -> Vector:
        """A direction that adds room to a cone's multipliers, with entries of size about one."""
        return np.zeros(count)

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

    def room(self, y: Vector) -> Vector:
        return np.where(self.upper - self.lower < INFINITE, np.inf, -self.open_side * y)

    @property
    def open_side(self) -> Vector:
        """1 where there is only a lower limit, −1 where only an upper, and else 0."""
        return 1.0 * np.isfinite(self.lower) - np.isfinite(self.upper)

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


class _Copies(Body):
    """The product of any number of copies of one closed form."""

    def __init__(self, form: ClosedForm, kind: Hashable = None) -> None:
        self.form, self.kind, self.length = form, kind, form.size

    def _each(self, z: Vector) -> Array:
        return z if len(z) == self.length else z.reshape(-1, self.length)

    def project(self, z: Vector) -> Vector:
        return self.form.project(self._each(z)).ravel()

    def work(self, count: int) -> float:
        return count * (1 + self.form.costs.conic_order / 2)


class Balls(_Copies):
    """Of radius one, round the origin."""

    def support(self, y: Vector, near: Vector) -> Support:
        if len(y) == self.length:
            return Support(y, self.form.bound(y, near), np.abs(y))
        reach = self.form.support_many(self._each(y)).sum()
        return Support(y, reach + rounding(8 * reach, len(y)), np.abs(y))

    def room(self, y: Vector) -> Vector:
        return np.full(len(y), np.inf)

    def inner_projection(self, margin: float, z: Vector) -> Product:
        return lambda z: (1 - margin) * self.project(z / (1 - margin))


class _Cones(_Copies):
    """Self-dual, with the apex at the origin."""

    axis: Vector
    """A unit vector deep inside one of them."""

    @abstractmethod
    def _depths(self, points: Array) -> Array:
        """Of each point inside its cone. Negative outside."""

    def support(self, y: Vector, near: Vector) -> Support:
        normals = self.form.nearest_normal(self._each(y))
        sizes = np.broadcast_to(lengths(normals), normals.shape)
        return Support(normals.ravel(), 0.0, sizes.ravel())

    def room(self, y: Vector) -> Vector:
        return np.repeat(self._depths(self._each(-y)), self.length)

    def inner_normal(self, count: int) -> Vector:
        return np.tile(self.axis * -math.sqrt(self.length), count // self.length)

    def inner_projection(self, margin: float, z: Vector) -> Product:
        apex = self.inner_normal(len(z)) * (-margin * norm(z) / math.sqrt(len(z)))
        return lambda z: apex + self.project(z - apex)


class SecondOrderCones(_Cones):
    """The first entry of each is at least the length of the rest."""

    def __init__(self, length: int) -> None:
        super().__init__(SecondOrderCone(np.zeros(length), 0, 1.0), ("cone", length))
        self.axis = np.eye(1, length)[0]

    def _depths(self, points: Array) -> Array:
        return points[..., :1] - lengths(points[..., 1:])


class PsdCones(_Cones):
    """`length` is twice the square of `side` if the matrices are complex."""

    def __init__(self, length: int, side: int) -> None:
        super().__init__(_PsdPart(Semidefinite(1.0, np.zeros(length)), side), ("PSD", length, side))
        identity = np.eye(side, dtype=float if length == side**2 else complex)
        self._side, self.axis = side, flattened(identity) / math.sqrt(side)

    def _depths(self, points: Array) -> Array:
        return np.linalg.eigvalsh(as_matrix(points, self._side))[..., 0]

    def moves(self, y: Vector, most: Vector) -> Linear:
        """(R·W + W·R)/2 for −y = R². A singular multiplier has no room, but its range can turn."""
        values, vectors = np.linalg.eigh(
            as_matrix(-(y * most).reshape(-1, self.length), self._side)
        )
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None] / 4) @ vectors.conj().mT

        def times(columns: Array) -> Array:
            changes = as_matrix(columns.T.reshape(-1, len(roots), self.length), self._side)
            halves = roots @ (changes + changes.conj().mT)
            return from_matrix(halves + halves.conj().mT).reshape(-1, len(y)).T

        return linear.symmetric_operator(times, len(y))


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

    def room(self, y: Vector) -> Vector:
        return np.full(len(y), np.inf if self.oracle.diameter < np.inf else -np.inf)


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


class _PsdPart(PsdCone):
    """The matrices whose symmetric or Hermitian part is positive semidefinite."""

    def project(self, v: Vector) -> Vector:
        return v - self.nearest_normal(v)

    def nearest_normal(self, d: Vector) -> Vector:
        return self._onto_cone(hermitian_part(d, self._side), -1.0)
