"""The curved cones. Each class works on many cones of one size at once, a cone to a row.

For a slack s in a cone and a multiplier z in its dual, z·s ≥ 0: every proof rests on that.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from feasikit.arrays import Array, Indices, Mask, Vector
from feasikit.tolerances import EPS

_LEAST_BASE, _STEEPEST = 1e-100, 50.0
"""They keep a tangent at a cone's edge finite."""

Entries = tuple[Indices, Indices, Array]
"""The rows and columns of a sparse pattern, and its values for each cone."""


class CurvedCones(ABC):
    def __init__(self, rows: Indices, weights: Array) -> None:
        self.rows, self.weights = rows, weights
        self.size = rows.shape[1]

    @property
    @abstractmethod
    def interior(self) -> Vector:
        """An e inside both the cone and its dual, with ‖s‖ ≤ 3·e·s throughout the cone."""

    @property
    def loosening(self) -> Vector:
        """+1 for each row that may rise without leaving the cone, −1 for one that may fall."""
        return np.sign(self.interior)

    @abstractmethod
    def limited_by(self, marked: Mask) -> Mask:
        """The rows that the marked loosening rows hold in, and would set free by growing."""

    @abstractmethod
    def excess(self, s: Array) -> Vector:
        """About how far each `s` lies outside its cone; not positive inside it."""

    @abstractmethod
    def tangents(self, s: Array) -> tuple[Indices, Array]:
        """Multipliers whose half-spaces touch the cones close to `s`, and the cone of each."""

    @abstractmethod
    def into_dual(self, z: Array) -> Array:
        """Points of the dual cone near `z`. A loosening row that is zero stays zero."""

    def onto_face(self, z: Array, noise: float) -> Array:
        """`z` without the parts that are below this share of it."""
        return z

    @abstractmethod
    def sizes(self, z: Array) -> Array:
        """What rounding in each entry of a multiplier is relative to."""

    @abstractmethod
    def moves(self, z: Array) -> Entries:
        """Columns that span the moves along the face that holds `z`, each of z's own size."""

    @abstractmethod
    def evened(self, s: Array) -> Entries:
        """A linear map of the cone onto itself that gives the entries of `s` size one."""

    def _diagonal(self, values: Array) -> Entries:
        return np.arange(self.size), np.arange(self.size), values


def _lengths(rows: Array) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and zero where the bottom is."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _positive(s: Array) -> Array:
    return np.where(s > 0, s, 1.0)


class MeanCones(CurvedCones):
    """∏ baseᵢ^weightᵢ ≥ ‖tail‖: second-order cones have one base, and rotated ones two."""

    def _parts(self, s: Array) -> tuple[Array, Array]:
        return s[:, : self.weights.shape[1]], s[:, self.weights.shape[1] :]

    def _dual_mean(self, base: Array) -> Array:
        return np.prod((base / self.weights) ** self.weights, axis=1, keepdims=True)

    @property
    def interior(self) -> Vector:
        return (np.arange(self.size) < self.weights.shape[1]).astype(float)

    def limited_by(self, marked: Mask) -> Mask:
        return marked.any(axis=1, keepdims=True) & (self.interior == 0)

    def excess(self, s: Array) -> Vector:
        base, tail = self._parts(s)
        return power_excess(base.T, _lengths(tail), self.weights.T)

    def tangents(self, s: Array) -> tuple[Indices, Array]:
        base, tail = self._parts(s)
        base = np.maximum(base, _LEAST_BASE)
        slopes = self.weights / base * np.prod(base**self.weights, axis=1, keepdims=True)
        return np.arange(len(s)), np.hstack([slopes, -_ratio(tail, _lengths(tail)[:, None])])

    def into_dual(self, z: Array) -> Array:
        base, tail = self._parts(z)
        base = np.maximum(base, 0)
        room = _ratio(self._dual_mean(base), _lengths(tail)[:, None])
        return np.hstack([base, tail * np.minimum(room, 1)])

    def sizes(self, z: Array) -> Array:
        base, tail = self._parts(z)
        return np.hstack([base, np.broadcast_to(self._dual_mean(base), tail.shape)])

    def moves(self, z: Array) -> Entries:
        base, tail = self._parts(z)
        count, mean = base.shape[1], self._dual_mean(base)
        depth = np.sqrt(np.maximum(1 - _ratio(_lengths(tail)[:, None], mean), 0))
        # The bases follow the tail's length, and keep their mean unless there is room inside.
        pull = np.hstack([(depth - 1) * self.weights, _ratio(tail, mean)])
        of_bases = base[:, :, None] * (np.eye(count, self.size) + pull[:, None, :])
        rows, columns = np.indices((count, self.size)).reshape(2, -1)
        own = np.arange(count, self.size)
        values = np.hstack([of_bases.reshape(len(z), -1), np.broadcast_to(mean, tail.shape)])
        return np.append(rows, own), np.append(columns, own), values

    def evened(self, s: Array) -> Entries:
        base, tail = self._parts(s)
        mean = np.prod(_positive(base) ** self.weights, axis=1, keepdims=True)
        return self._diagonal(1 / np.hstack([_positive(base), np.broadcast_to(mean, tail.shape)]))


class RotatedCones(MeanCones):
    """p·q ≥ ‖tail‖², measured as the second-order cone ‖((p − q)/2, tail)‖ ≤ (p + q)/2."""

    def excess(self, s: Array) -> Vector:
        p, q, width = s[:, 0], s[:, 1], _lengths(s[:, 2:])
        height, radius = (p + q) / 2, np.hypot((p - q) / 2, width)
        return np.where(height > 0, _ratio(width**2 - p * q, radius + height), radius - height)

    def tangents(self, s: Array) -> tuple[Indices, Array]:
        tail = np.column_stack([(s[:, 0] - s[:, 1]) / 2, s[:, 2:]])
        way = _ratio(tail, _lengths(tail)[:, None])
        slopes = np.column_stack([(1 - way[:, 0]) / 2, (1 + way[:, 0]) / 2, -way[:, 1:]])
        return np.arange(len(s)), slopes


class ExponentialCones(CurvedCones):
    """y·exp(x/y) ≤ z. The dual holds the (a, b, c) with a ≤ 0 ≤ c and b ≥ a + a·log(−c/a)."""

    interior = np.array([-1.0, 1.0, 1.0])
    loosening = np.array([-1.0, 0.0, 1.0])

    def limited_by(self, marked: Mask) -> Mask:
        return marked[:, 2:] & (np.arange(3) == 0)

    def excess(self, s: Array) -> Vector:
        return exponential_excess(*s.T)

    def tangents(self, s: Array) -> tuple[Indices, Array]:
        ratio = np.clip(s[:, 0] / np.maximum(s[:, 1], _LEAST_BASE**2), -_STEEPEST, _STEEPEST)
        return np.arange(len(s)), np.column_stack([-np.ones(len(s)), ratio - 1, np.exp(-ratio)])

    def _slope(self, z: Array) -> Vector:
        """log(−c/a), and zero on the face a = 0."""
        return np.where(z[:, 0] < 0, np.log(_positive(z[:, 2])) - np.log(_positive(-z[:, 0])), 0)

    def into_dual(self, z: Array) -> Array:
        z = np.column_stack([np.minimum(z[:, 0], 0) * (z[:, 2] > 0), z[:, 1], z[:, 2].clip(0)])
        z[:, 1] = np.maximum(z[:, 1], z[:, 0] * (1 + self._slope(z)))
        return z

    def sizes(self, z: Array) -> Array:
        return np.column_stack([-z[:, 0], np.abs(z[:, 1]) - z[:, 0], z[:, 2]])

    def moves(self, z: Array) -> Entries:
        (a, b, c), slope = z.T, self._slope(z)
        inwards = np.sqrt(np.maximum(b - a * (1 + slope), 0) * (np.abs(b) - a))
        values = np.column_stack([a, a * slope, inwards, a, c])
        return np.array([0, 1, 1, 1, 2]), np.array([0, 0, 1, 2, 2]), values

    def evened(self, s: Array) -> Entries:
        y, z = _positive(s[:, 1]), _positive(s[:, 2])
        values = np.column_stack([1 / y, np.log(y / z) / y, 1 / y, 1 / z])
        return np.array([0, 0, 1, 2]), np.array([0, 1, 1, 2]), values


class SemidefiniteCones(CurvedCones):
    """The lower triangle of a PSD matrix, row by row, times √2 off the diagonal."""

    def __init__(self, rows: Indices, weights: Array) -> None:
        super().__init__(rows, weights)
        self._side = math.isqrt(2 * self.size)
        self._i, self._j = np.tril_indices(self._side)
        self._on_diagonal = self._i == self._j
        self._packing = np.where(self._on_diagonal, 1, math.sqrt(2))

    @property
    def interior(self) -> Vector:
        return self._on_diagonal.astype(float)

    def limited_by(self, marked: Mask) -> Mask:
        lines = marked[:, self._on_diagonal]
        return (lines[:, self._i] | lines[:, self._j]) & ~self._on_diagonal

    def _matrices(self, s: Array) -> Array:
        lower = np.zeros((len(s), self._side, self._side))
        lower[:, self._i, self._j] = s / self._packing
        return lower

    def excess(self, s: Array) -> Vector:
        return -np.linalg.eigvalsh(self._matrices(s))[:, 0]

    def tangents(self, s: Array) -> tuple[Indices, Array]:
        eigenvalues, vectors = np.linalg.eigh(self._matrices(s))
        owners, which = np.nonzero(eigenvalues <= np.maximum(0, eigenvalues[:, :1]))
        null = vectors[owners, :, which]
        return owners, null[:, self._i] * null[:, self._j] * self._packing

    def _root(self, z: Array, noise: float) -> Array:
        """A V with V·Vᵀ near Z, found at unit diagonal so that small rows keep their digits."""
        eigenvalues, vectors = np.linalg.eigh(self._matrices(_ratio(z, self.sizes(z))))
        kept = eigenvalues > noise * eigenvalues[:, -1:]
        lines = np.sqrt(np.maximum(z[:, self._on_diagonal], 0))
        return lines[:, :, None] * vectors * np.sqrt(eigenvalues * kept)[:, None, :]

    def into_dual(self, z: Array) -> Array:
        return self.onto_face(z, 0.0)

    def onto_face(self, z: Array, noise: float) -> Array:
        diagonal = z[:, self._on_diagonal]
        faint = diagonal <= noise * diagonal.max(axis=1, keepdims=True)
        root = self._root(z * ~(faint[:, self._i] | faint[:, self._j]), noise)
        return (root @ root.swapaxes(1, 2))[:, self._i, self._j] * self._packing

    def sizes(self, z: Array) -> Array:
        lines = np.sqrt(np.maximum(z[:, self._on_diagonal], 0))
        return lines[:, self._i] * lines[:, self._j]

    def moves(self, z: Array) -> Entries:
        """δZ = δV·Vᵀ + V·δVᵀ, which can turn Z's range but not raise its rank."""
        root, lines = self._root(z, 16 * EPS), np.sqrt(z[:, self._on_diagonal])
        root = root[:, :, root.any(axis=(0, 1))]
        rank = root.shape[2]
        moved, other = np.append(self._i, self._j), np.append(self._j, self._i)
        values = (np.tile(self._packing, 2) * lines[:, moved])[:, :, None] * root[:, other] / 2
        rows = np.repeat(np.tile(np.arange(self.size), 2), rank)
        return rows, (moved[:, None] * rank + np.arange(rank)).ravel(), values.reshape(len(z), -1)

    def evened(self, s: Array) -> Entries:
        return self._diagonal(1 / self.sizes(_positive(s)))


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
