"""Products of the cones that Clarabel takes, in its conventions."""

import math
from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Array, Indices, Mask, Vector, max_norm, norm, unit


class Kind(IntEnum):
    ZERO = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2
    PSD = 3
    EXPONENTIAL = 4
    POWER = 5


class Cone(NamedTuple):
    kind: Kind
    size: int
    weights: tuple[float, ...] = ()
    """The exponents of a power cone."""

    @property
    def side(self) -> int:
        """The order of a PSD cone's matrices."""
        return math.isqrt(2 * self.size)

    @property
    def triangle(self) -> tuple[Indices, Indices]:
        """The matrix entry that each row of a PSD cone holds, times √2 off the diagonal."""
        rows, columns = np.tril_indices(self.side)
        return rows, columns

    def interior(self) -> Vector:
        """A point inside a curved cone."""
        match self.kind:
            case Kind.SECOND_ORDER:
                return np.eye(1, self.size)[0]
            case Kind.PSD:
                return np.equal(*self.triangle).astype(float)
            case Kind.EXPONENTIAL:
                return np.array([-1.0, 1.0, 1.0])
        return np.append(np.ones(self.size - 1), 0.0)

    def excess(self, s: Vector) -> float:
        """About how far `s` lies outside a curved cone; not positive inside it."""
        match self.kind:
            case Kind.SECOND_ORDER:
                return norm(s[1:]) - s[0]
            case Kind.PSD:
                return -np.linalg.eigvalsh(self._lower_triangle(s))[0]
            case Kind.EXPONENTIAL:
                return float(exponential_excess(*s))
        return float(power_excess(s[:-1], s[-1], np.array(self.weights)))

    def tangents(self, s: Vector) -> Array:
        """Rows of the dual cone whose half-spaces touch a curved cone close to `s`."""
        match self.kind:
            case Kind.SECOND_ORDER:
                rows = np.append(1.0, -unit(s[1:]))[None]
            case Kind.PSD:
                eigenvalues, vectors = np.linalg.eigh(self._lower_triangle(s))
                null, (i, j) = vectors.T[eigenvalues <= max(0, eigenvalues[0])], self.triangle
                rows = null[:, i] * null[:, j] * np.where(i == j, 1, math.sqrt(2))
            case Kind.EXPONENTIAL:
                ratio = min(max(s[0] / max(s[1], 1e-200), -50), 50)
                rows = np.array([[-1, ratio - 1, math.exp(-ratio)]])
            case _:
                base, weights = np.maximum(s[:-1], 1e-100), np.array(self.weights)
                rows = np.append(weights / base * np.prod(base**weights), -np.sign(s[-1]))[None]
        return rows / np.abs(rows).max(axis=1, keepdims=True)

    def _lower_triangle(self, s: Vector) -> Array:
        rows, columns = self.triangle
        lower = np.zeros((self.side, self.side))
        lower[rows, columns] = np.where(rows == columns, s, s / math.sqrt(2))
        return lower


def exponential_excess(x: Array, y: Array, z: Array) -> Array:
    """The shortest of three moves into {y·exp(x/y) ≤ z}: raise z, lower x, or go to y = 0."""
    with np.errstate(all="ignore"):
        raise_z = np.where(y > 0, y * np.exp(x / y) - z, np.inf)
        lower_x = np.where((y > 0) & (z > 0), x - y * np.log(z / y), np.inf)
    to_face = np.maximum(np.maximum(x, -z), np.abs(y))
    return np.minimum(np.minimum(raise_z, lower_x), to_face)


def power_excess(base: Array, z: Array, weights: Array) -> Array:
    """The violation of base ≥ 0 and ∏ baseᵢ^weightsᵢ ≥ |z|, with i along the first axis."""
    product = np.prod(np.maximum(base, 0) ** weights, axis=0)
    return np.maximum(np.abs(z) - product, np.max(-base, axis=0))


class Cones:
    """A product of cones over consecutive rows.

    A *block* is a group of rows that can only be scaled together: one linear row, or one
    curved cone.
    """

    def __init__(self, cones: Iterable[Cone]) -> None:
        self.list = tuple(cone for cone in cones if cone.size)
        sizes = [cone.size for cone in self.list]
        self.kinds = np.repeat(np.array([cone.kind for cone in self.list], dtype=int), sizes)
        self.equality: Mask = self.kinds == int(Kind.ZERO)
        self.inequality: Mask = self.kinds == int(Kind.NONNEGATIVE)
        self.linear = self.equality | self.inequality
        self.curved = [
            (cone, slice(end - cone.size, end))
            for cone, end in zip(self.list, np.cumsum(sizes).tolist(), strict=True)
            if cone.kind > Kind.NONNEGATIVE
        ]

    @property
    def polyhedral(self) -> bool:
        return not self.curved

    @cached_property
    def blocks(self) -> Indices:
        """The block of each row."""
        opens = self.linear.copy()
        opens[[rows.start for _, rows in self.curved]] = True
        return np.cumsum(opens) - 1

    def block_max(self, values: Vector) -> Vector:
        """For each row, the largest magnitude in its block."""
        largest = np.zeros(len(values))
        np.maximum.at(largest, self.blocks, np.abs(values))
        return largest[self.blocks]

    def violation(self, s: Vector) -> float:
        """About how far `s` lies outside the product."""
        linear = max(max_norm(s[self.equality]), max_norm(np.minimum(s[self.inequality], 0)))
        return float(max([linear, *(cone.excess(s[rows]) for cone, rows in self.curved)]))

    def select(self, keep: Mask) -> "Cones":
        """The product over the rows in `keep`, which must hold every row of each curved cone."""
        owner = np.repeat(np.arange(len(self.list)), [cone.size for cone in self.list])
        sizes = np.bincount(owner[keep], minlength=len(self.list)).tolist()
        return Cones(c._replace(size=size) for c, size in zip(self.list, sizes, strict=True))
