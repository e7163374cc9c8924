"""Products of cones over consecutive rows, in Clarabel's conventions."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Indices, Mask, Vector, largest_by, max_norm
from feasikit.conic.curved import (
    CurvedCones,
    Entries,
    ExponentialCones,
    MeanCones,
    RotatedCones,
    SemidefiniteCones,
)


class Kind(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2
    PSD = 3
    EXPONENTIAL = 4
    POWER = 5
    ROTATED = 6
    """No solver takes it: a `Frame` turns it into a second-order cone."""


_CLASSES: dict[Kind, type[CurvedCones]] = {
    Kind.SECOND_ORDER: MeanCones,
    Kind.PSD: SemidefiniteCones,
    Kind.EXPONENTIAL: ExponentialCones,
    Kind.POWER: MeanCones,
    Kind.ROTATED: RotatedCones,
}
_WEIGHTS = {Kind.SECOND_ORDER: (1.0,), Kind.ROTATED: (0.5, 0.5)}


class Cone(NamedTuple):
    kind: Kind
    size: int
    weights: tuple[float, ...] = ()
    """The exponents of a power cone."""

    @property
    def side(self) -> int:
        """The order of a PSD cone's matrices, and zero for any other cone."""
        return math.isqrt(2 * self.size) if self.kind is Kind.PSD else 0


class Cones:
    """A product of cones over consecutive rows.

    A *block* is a group of rows that can only be scaled together: one linear row, or one
    curved cone. The methods that `CurvedCones` also has mean what they do there.
    """

    def __init__(self, cones: Iterable[Cone]) -> None:
        self.list = tuple(cone for cone in cones if cone.size)
        self._sizes = np.array([cone.size for cone in self.list], dtype=np.intp)
        self.starts: Indices = np.cumsum(self._sizes) - self._sizes
        self.kinds = np.repeat(np.array([cone.kind for cone in self.list], dtype=int), self._sizes)
        self.equality: Mask = self.kinds == int(Kind.ZERO)
        self.inequality: Mask = self.kinds == int(Kind.NONNEGATIVE)
        self.linear = self.equality | self.inequality
        self.polyhedral = bool(self.linear.all())

    @cached_property
    def curved(self) -> list[CurvedCones]:
        """The curved cones, gathered by kind and size."""
        members = defaultdict(list)
        for k, cone in enumerate(self.list):
            if cone.kind > Kind.NONNEGATIVE:
                members[cone.kind, cone.size].append(k)
        return [
            _CLASSES[kind](
                self.starts[chosen, None] + np.arange(size),
                np.array([_WEIGHTS.get(kind, self.list[k].weights) for k in chosen]),
            )
            for (kind, size), chosen in members.items()
        ]

    @cached_property
    def psd_side(self) -> int:
        return max((cone.side for cone in self.list), default=0)

    def first_rows(self, kind: Kind) -> Indices:
        return self.starts[self.kinds[self.starts] == int(kind)]

    @cached_property
    def blocks(self) -> Indices:
        """The block of each row."""
        opens = self.linear.copy()
        opens[self.starts] = True
        return np.cumsum(opens) - 1

    def heads(self, kind: Kind) -> Indices:
        """For each row of a cone of this kind, the cone's first row. For any other, −1."""
        return np.where(self.kinds == int(kind), np.repeat(self.starts, self._sizes), -1)

    def block_max(self, values: Vector) -> Vector:
        """For each row, the largest magnitude in its block."""
        if self.polyhedral:
            return np.abs(values)
        return largest_by(self.blocks, np.abs(values), len(values))[self.blocks]

    def _filled(self, linear: Array, curved: Callable[[CurvedCones], Array]) -> Array:
        for cones in self.curved:
            linear[cones.rows] = curved(cones)
        return linear

    def _assembled(
        self, diagonal: Vector, curved: Callable[[CurvedCones], Entries]
    ) -> sp.csr_array:
        """A block-diagonal matrix with a row for each of the product's."""
        (own,) = np.nonzero(self.linear)
        parts, width = [(diagonal[own], own, own)], len(diagonal)
        for cones in self.curved:
            rows, columns, values = curved(cones)
            count = columns.max(initial=0) + 1
            if count <= cones.size:
                columns = cones.rows[:, columns]
            else:
                columns = width + count * np.arange(len(values))[:, None] + columns
                width += count * len(values)
            parts.append((values.ravel(), cones.rows[:, rows].ravel(), columns.ravel()))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=(len(diagonal), width))

    @cached_property
    def interior(self) -> Vector:
        return self._filled(self.inequality.astype(float), lambda cones: cones.interior)

    @cached_property
    def loosening(self) -> Vector:
        return self._filled(self.inequality.astype(float), lambda cones: cones.loosening)

    def limited_by(self, marked: Mask) -> Mask:
        return self._filled(np.zeros(len(marked)), lambda c: c.limited_by(marked[c.rows])) > 0

    def excess(self, s: Vector) -> Vector:
        """For each row, that of its block."""
        linear = np.where(self.equality, np.abs(s), -s)
        return self._filled(linear, lambda cones: cones.excess(s[cones.rows])[:, None])

    def violation(self, s: Vector) -> float:
        """About how far `s` lies outside the product."""
        return max_norm(np.maximum(self.excess(s), 0))

    def into_dual(self, z: Vector) -> Vector:
        linear = np.where(self.inequality, np.maximum(z, 0), z)
        return self._filled(linear, lambda cones: cones.into_dual(z[cones.rows]))

    def onto_face(self, z: Vector, noise: float) -> Vector:
        z = z * (self.block_max(z) > noise * max_norm(z))
        return self.into_dual(self._filled(z, lambda cones: cones.onto_face(z[cones.rows], noise)))

    def sizes(self, z: Vector) -> Vector:
        return self._filled(np.abs(z), lambda cones: cones.sizes(z[cones.rows]))

    def moves(self, z: Vector) -> sp.csr_array:
        return self._assembled(z, lambda cones: cones.moves(z[cones.rows]))

    def evened(self, s: Vector) -> sp.csr_array:
        return self._assembled(np.ones(len(s)), lambda cones: cones.evened(s[cones.rows]))

    def select(self, keep: Mask) -> "Cones":
        """The product over the rows in `keep`, which must leave of each curved cone a cone."""
        owner = np.repeat(np.arange(len(self.list)), self._sizes)
        sizes = np.bincount(owner[keep], minlength=len(self.list)).tolist()
        pairs = zip(self.list, sizes, strict=True)
        return Cones(c if size == c.size else c._replace(size=size) for c, size in pairs if size)

    def retyped(self, first_rows: Indices, kind: Kind) -> "Cones":
        """The product with the cones that begin at these rows taken to be of another kind."""
        chosen = np.isin(self.starts, first_rows).tolist()
        return Cones(Cone(kind, c.size) if k else c for c, k in zip(self.list, chosen, strict=True))
