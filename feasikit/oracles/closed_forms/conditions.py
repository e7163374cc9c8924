"""What a set's constraints say about its variables, in a normal form that needs no compiler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Shape, Vector
from feasikit.oracles.affine_map import Affine, Matrix, one_above_another
from feasikit.oracles.closed_forms.curves import Curve

_DENSE_IDENTITY_UP_TO = 100


class Norm(Enum):
    L1 = auto()
    L2 = auto()
    POWER = auto()
    """Any other p-norm."""
    NUCLEAR = auto()
    SPECTRAL = auto()


class NormBound(NamedTuple):
    """‖inner(x)‖ ≤ radius + slope·x, where an L2 norm may be weighted by the matrix `metric`."""

    norm: Norm
    inner: Affine
    radius: Any
    slope: Vector | None = None
    metric: Matrix | None = None
    groups: Indices | None = None
    """With a bound for each group of the entries, each one's group. The radius is then a vector."""
    power: float | None = None

    @property
    def p(self) -> float | None:
        return {Norm.L1: 1.0, Norm.L2: 2.0}.get(self.norm, self.power)

    def columns(self) -> Indices:
        """The coordinates that it depends on."""
        matrix = self.inner.matrix
        used = abs(matrix).sum(axis=0) > 0
        return np.flatnonzero(used if self.slope is None else used | (self.slope != 0))


class Semidefinite(NamedTuple):
    """sign·(X − apex) ⪰ 0."""

    sign: float
    apex: Vector


class MatrixInequality(NamedTuple):
    """inner(x) ⪰ 0, where the square matrix has this side and may be complex, in parts."""

    inner: Affine
    side: int


class MatrixNormBound(NamedTuple):
    """The nuclear or spectral norm of inner(x), as a matrix of this shape, is at most `radius`."""

    norm: Norm
    inner: Affine
    shape: Shape
    radius: float


class SumOfLengths(NamedTuple):
    """The lengths of the groups of inner(x)'s entries add up to at most `radius`."""

    inner: Affine
    groups: Indices
    radius: float


class Smooth(NamedTuple):
    """Entries whose loss is weight·curve(scale·z)."""

    curve: Curve
    entries: slice
    weights: Vector
    scales: Vector

    def slopes_for(self, y: Vector) -> Vector:
        """Of the curve, where the losses of all the entries have the slopes y."""
        return np.clip(y[self.entries] / (self.weights * self.scales), *self.curve.slopes)


class Losses(NamedTuple):
    """For each entry z, the largest y·z − softness·y²/2 among the slopes y from `low` to `high`.

    Slopes from 0 to 1 give pos(z), and from −1 to 1 give |z|. With softness, they give Huber's
    loss, and with no limits a square. The range has 0 in it, unless the loss is linear.
    """

    low: Vector
    high: Vector
    softness: Vector
    smooth: Sequence[Smooth] = ()
    """These take the place of that formula. Their slopes' ranges are in `low` and `high` too."""

    @property
    def last_is_linear(self) -> bool:
        return bool(self.low[-1] == self.high[-1])

    @property
    def infimum(self) -> float:
        """Of their sum."""
        if self.last_is_linear:
            return -math.inf
        return sum(each.curve.infimum * float(each.weights.sum()) for each in self.smooth)


class SumOfLosses(NamedTuple):
    """The losses of inner(x)'s entries add up to at most `level`. Only the last can be linear."""

    inner: Affine
    losses: Losses
    level: float


class LengthsBelow(NamedTuple):
    """The length of each group of inner(x)'s entries is at most its entry of limits(x)."""

    inner: Affine
    groups: Indices
    limits: Affine


class Mirror(NamedTuple):
    """x = signs·x[places], which is how symmetric and Hermitian variables are."""

    places: Indices
    signs: Vector

    def averaged(self, x: Vector) -> Vector:
        return (x + self.signs * x[self.places]) / 2

    def bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """With each entry's bounds applied to its mirror image too."""
        low, high, flipped = lower[self.places], upper[self.places], self.signs < 0
        low, high = np.where(flipped, -high, low), np.where(flipped, -low, high)
        return np.maximum(lower, low), np.minimum(upper, high)


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper."""

    matrix: Matrix
    lower: Vector
    upper: Vector

    def entries(self) -> tuple[Indices, Indices, Vector]:
        """The column, row and value of each coefficient that is not zero."""
        if not sp.issparse(self.matrix):
            rows, columns = np.nonzero(self.matrix)
            return columns, rows, self.matrix[rows, columns]
        rows = np.repeat(np.arange(len(self.lower)), np.diff(self.matrix.indptr))
        kept = self.matrix.data != 0
        return self.matrix.indices[kept], rows[kept], self.matrix.data[kept]

    def by_coordinate(self) -> tuple[Indices, Vector] | None:
        """Each coordinate's row and coefficient, or zeros. None if one is in two rows."""
        (columns, rows, values), size = self.entries(), self.matrix.shape[1]
        if len(columns) > size or np.bincount(columns).max(initial=0) != 1:
            return None
        owners, coefficients = np.zeros(size, np.intp), np.zeros(size)
        owners[columns], coefficients[columns] = rows, values
        return owners, coefficients


@dataclass(eq=False)
class Conditions:
    """A closed form matches only if it accounts for every one of these.

    Of the curved ones, closed forms take only a `NormBound` or a `Semidefinite`.
    """

    shape: Shape
    lower: Vector
    upper: Vector
    row_blocks: list[Rows] = field(default_factory=list)
    curved: list[Any] = field(default_factory=list)
    mirror: Mirror | None = None

    @classmethod
    def free(cls, shape: Shape, size: int, mirror: Mirror | None = None) -> "Conditions":
        return cls(shape, np.full(size, -np.inf), np.full(size, np.inf), mirror=mirror)

    @property
    def symmetric(self) -> bool:
        return self.mirror is not None

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def is_hermitian(self) -> bool:
        return self.symmetric and self.size == 2 * self.shape[0] ** 2

    @property
    def has_bounds(self) -> bool:
        return bool(self.lower.max() > -np.inf or self.upper.min() < np.inf)

    @property
    def bounds_can_hold(self) -> bool:
        finite = self.lower.max() < np.inf and self.upper.min() > -np.inf
        return bool(finite and (self.lower <= self.upper).all())

    @cached_property
    def rows(self) -> Rows | None:
        """All the linear conditions that are not bounds."""
        if len(self.row_blocks) < 2:
            return next(iter(self.row_blocks), None)
        matrices, lowers, uppers = zip(*self.row_blocks, strict=True)
        return Rows(one_above_another(matrices), np.concatenate(lowers), np.concatenate(uppers))

    def halfspaces(self) -> tuple[Matrix, Vector]:
        """The bounds and rows, as rows·x ≤ limits."""
        blocks = list(self.row_blocks)
        if not blocks or np.isfinite([self.lower, self.upper]).any():
            # SciPy takes longer to slice a small sparse matrix than its caller takes in all.
            is_small = self.size <= _DENSE_IDENTITY_UP_TO
            identity = np.eye(self.size) if is_small else sp.eye_array(self.size, format="csr")
            blocks.insert(0, Rows(identity, self.lower, self.upper))
        rows, limits = [], []
        for matrix, lower, upper in blocks:
            has_upper, has_lower = upper < np.inf, lower > -np.inf
            rows += [matrix[has_upper], -matrix[has_lower]]
            limits += [upper[has_upper], -lower[has_lower]]
        return one_above_another(rows), np.concatenate(limits)

    def restricted(self, place: Indices) -> "Conditions":
        """Those about these coordinates, which no condition may link to the others."""
        part = Conditions((len(place),), self.lower[place], self.upper[place])
        inside = np.zeros(self.size, bool)
        inside[place] = True
        for rows in self.row_blocks:
            columns, owners, _ = rows.entries()
            own = np.unique(owners[inside[columns]])
            if own.size:
                part.row_blocks.append(
                    Rows(rows.matrix[own][:, place], rows.lower[own], rows.upper[own])
                )
        for bound in self.curved:
            if isinstance(bound, NormBound) and inside[bound.columns()].any():
                inner = Affine(bound.inner.matrix[:, place], bound.inner.offset)
                slope = None if bound.slope is None else bound.slope[place]
                part.curved.append(bound._replace(inner=inner, slope=slope))
        return part

    @classmethod
    def joined(cls, parts: Sequence["Conditions"]) -> "Conditions":
        """Those of the intersection. Either all the parts are symmetric, or none."""
        return cls(
            parts[0].shape,
            np.max([part.lower for part in parts], axis=0),
            np.min([part.upper for part in parts], axis=0),
            [rows for part in parts for rows in part.row_blocks],
            [bound for part in parts for bound in part.curved],
            parts[0].mirror,
        )

    def only_norm(self, norm: Norm) -> NormBound | None:
        """The bound on this norm, if that is all there is to say."""
        if len(self.curved) != 1 or self.row_blocks or self.has_bounds:
            return None
        (bound,) = self.curved
        fits = isinstance(bound, NormBound) and bound.norm is norm and bound.groups is None
        return bound if fits else None

    def only_ball(self, norm: Norm) -> tuple[Vector, float] | None:
        """The centre and radius, if the set is an unweighted ball of this norm."""
        bound = self.only_norm(norm)
        if bound is None or bound.slope is not None or bound.metric is not None:
            return None
        shift = bound.inner.as_weighted_shift(self.size)
        if shift is None:
            return None
        weight, centre = shift
        return (centre, bound.radius / weight) if isinstance(weight, float) else None
