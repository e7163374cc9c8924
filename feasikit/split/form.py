"""The split form of a set: bounds on its variables u, and blocks Aᵢ·u + bᵢ that lie in bodies."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from feasikit.arrays import Mask, Vector, max_norm, norm, rounding
from feasikit.oracles.closed_forms.conditions import Mirror
from feasikit.split import linear
from feasikit.split.bodies import PROJECTION_STEPS, Balls, Body, Limits
from feasikit.split.linear import Linear, Product
from feasikit.tolerances import CANCELLED, EPS, USABLE


@dataclass(frozen=True, eq=False)
class Block:
    """matrix·u + offset lies in the body."""

    matrix: Linear
    offset: Vector
    body: Body

    @cached_property
    def products(self) -> tuple[Product, Product]:
        return linear.products(self.matrix)

    @cached_property
    def row_lengths(self) -> Vector:
        return linear.lengths_of_rows(self.matrix, len(self.offset))

    def image(self, u: Vector) -> Vector:
        return self.products[0](u) + self.offset

    def adjoint(self, y: Vector) -> Vector:
        return self.products[1](y)

    @property
    def is_equation(self) -> bool:
        return isinstance(self.body, Limits) and self.body.is_fixed

    def holds(self, u: Vector) -> bool:
        """But for rounding: in the whole image for a curved body, and else in each row's sum."""
        z = self.image(u)
        if not isinstance(self.body, Limits):
            return self.body.holds(z)
        excess = np.abs(z - self.body.project(z))
        if not excess.any():
            return True
        if max_norm(excess) > math.sqrt(EPS) * (max_norm(z) + max_norm(u)):
            return False  # Far beyond rounding, which spares working out each row's.
        # Long rows are summed in order, so their errors grow as a random walk does.
        walk = math.sqrt(linear.entries(self.matrix, len(z)) / len(z))
        terms = linear.terms_of_rows(self.matrix, u) + np.abs(self.offset)
        terms = np.maximum(terms, self.row_lengths * min(1.0, max_norm(u)))
        noise = 2 * max(rounding(1.0, len(u)), EPS * walk) * terms
        # Iterations come to rest a little above that, which near the origin is no distance at all.
        at_rest = np.minimum(PROJECTION_STEPS * noise, CANCELLED * self.row_lengths)
        return bool((excess <= np.maximum(noise, at_rest)).all())

    def after(self, inner: Linear) -> "Block":
        return replace(self, matrix=linear.composed(self.matrix, inner))


@dataclass(frozen=True, eq=False)
class SplitForm:
    """The set of u[:size] for which u meets the bounds, the mirror and every block."""

    size: int
    bounds: Limits
    blocks: Sequence[Block]
    mirror: Mirror | None = None
    """If there is one, the bounds are their own mirror image."""
    projections: int = 0
    """How many oracle calls a projection onto every block stands for in a run's statistics."""

    @classmethod
    def of_blocks(cls, size: int, width: int, blocks: Sequence[Block]) -> "SplitForm":
        return cls(size, Limits(np.full(width, -np.inf), np.full(width, np.inf)), blocks)

    @property
    def width(self) -> int:
        return len(self.bounds.lower)

    @cached_property
    def entries(self) -> int:
        return sum(linear.entries(block.matrix, len(block.offset)) for block in self.blocks)

    @cached_property
    def non_zeros(self) -> int:
        """Without the zeros in dense blocks, which cost a product time but not a conic solver."""
        arrays = (block.matrix for block in self.blocks if isinstance(block.matrix, np.ndarray))
        return self.entries - sum(int(np.count_nonzero(array == 0)) for array in arrays)

    @cached_property
    def matrix(self) -> Linear:
        """Of all the blocks together."""
        heights = [len(block.offset) for block in self.blocks]
        if not any(linear.is_operator(block.matrix) for block in self.blocks):
            return linear.stacked([block.matrix for block in self.blocks], heights)
        return LinearOperator(
            (sum(heights), self.width),
            lambda u: np.concatenate([block.products[0](u) for block in self.blocks]),
            lambda y: self.adjoint(np.split(y, np.cumsum(heights)[:-1])),
            dtype=float,
        )

    def picking_averaged(self, columns: Mask) -> sp.csr_array:
        """The map from values for these variables to all of them, made to meet the mirror."""
        (own,) = np.nonzero(columns)
        if self.mirror is None:
            return linear.picking(own, self.width).T.tocsr()
        places = np.append(own, self.mirror.places[own]), np.tile(np.arange(len(own)), 2)
        halves = np.append(np.ones(len(own)), self.mirror.signs[own]) / 2
        return sp.csr_array((halves, places), shape=(self.width, len(own)))

    def padded(self, point: Vector) -> Vector:
        return np.append(point, np.zeros(self.width - self.size))

    def averaged(self, u: Vector) -> Vector:
        return u if self.mirror is None else self.mirror.averaged(u)

    def clipped(self, u: Vector) -> Vector:
        """The nearest point that meets the bounds and the mirror."""
        return self.bounds.project(self.averaged(u))

    def holds(self, u: Vector) -> bool:
        return np.array_equal(u, self.clipped(u)) and all(block.holds(u) for block in self.blocks)

    def distance_at_least(self, point: Vector) -> float:
        """From the set, by the bounds alone or by the half-space that any one block gives."""
        u = self.padded(point)
        least = norm((u - self.bounds.project(u))[: self.size])
        for block in self.blocks if self.width == self.size else ():
            z = block.image(u)
            residual = z - block.body.project(z)
            if norm(residual) > USABLE * norm(z) and (slope := norm(block.adjoint(residual))):
                least = max(least, norm(residual) ** 2 / slope / 2)  # Halved for its rounding.
        return least

    def adjoint(self, ys: Sequence[Vector]) -> Vector:
        total = np.zeros(self.width)
        for block, y in zip(self.blocks, ys, strict=True):
            total += block.adjoint(y)
        return total

    @cached_property
    def diameter(self) -> float:
        """Infinite unless the bounds show otherwise, or a ball round all the variables does."""
        return min([norm(self.bounds.upper - self.bounds.lower), *(d for _, d in self._balls())])

    def diameter_with(self, u: Vector) -> float:
        """Of the set together with this point."""
        by_bounds = norm(self.bounds.upper - self.bounds.lower) + norm(u - self.bounds.project(u))
        by_balls = (d + norm(block.image(u) / block.matrix) for block, d in self._balls())
        return min([by_bounds, *by_balls])

    def _balls(self) -> Iterator[tuple[Block, float]]:
        for block in self.blocks:
            body, count = block.body, len(block.offset) // block.body.length
            if isinstance(block.matrix, float) and block.matrix and isinstance(body, Balls):
                yield block, body.form.diameter * count**0.5 / abs(block.matrix)

    def in_blocks(self) -> "SplitForm":
        """The same set, with its bounds and its mirror as blocks too."""
        lower, upper, blocks = self.bounds.lower, self.bounds.upper, list(self.blocks)
        limited = np.isfinite(lower) | np.isfinite(upper)
        blocks += rows(
            1.0 if limited.all() else linear.picking(np.flatnonzero(limited), self.width),
            lower[limited],
            upper[limited],
        )
        if (mirror := self.mirror) is not None:
            image = sp.diags_array(mirror.signs) @ linear.picking(mirror.places, self.width)
            blocks += rows(
                sp.eye_array(self.width, format="csr") - image, *np.zeros((2, self.width))
            )
        return SplitForm.of_blocks(self.size, self.width, blocks)

    def preimage(self, operator: LinearOperator) -> "SplitForm":
        """Of the points that the operator takes into the set."""
        size, others = operator.shape[1], self.width - self.size
        inner = operator
        if others:
            inner = LinearOperator(
                (self.width, size + others),
                lambda u: np.append(operator.matvec(u[:size]), u[size:]),
                lambda y: np.append(operator.rmatvec(y[: self.size]), y[self.size :]),
                dtype=float,
            )
        blocks = [block.after(inner) for block in self.in_blocks().blocks]
        return SplitForm.of_blocks(size, size + others, blocks)


def rows(matrix: Linear, lower: Vector, upper: Vector) -> list[Block]:
    """lower ≤ matrix·u ≤ upper, as a block of equations and one of other rows."""
    fixed, blocks = lower == upper, []
    for chosen in fixed, ~fixed & (np.isfinite(lower) | np.isfinite(upper)):
        if chosen.any():
            own = matrix if chosen.all() else linear.as_matrix(matrix, len(lower))[chosen]
            low = lower[chosen]
            limits = Limits(low, low if chosen is fixed else upper[chosen])
            blocks.append(Block(own, np.zeros(len(low)), limits))
    return blocks


def merged(blocks: Sequence[Block]) -> tuple[list[Block], list[tuple[int, slice]]]:
    """With those of one kind stacked, and the block and the rows that each has become."""
    kinds = defaultdict[Hashable, list[int]](list)
    for k, block in enumerate(blocks):
        stands_alone = block.body.kind is None or linear.is_operator(block.matrix)
        kinds[k if stands_alone else block.body.kind].append(k)
    stacks: list[Block] = []
    places = {}
    for members in kinds.values():
        parts = [blocks[k] for k in members]
        heights = [len(part.offset) for part in parts]
        for k, end, height in zip(members, itertools.accumulate(heights), heights, strict=True):
            places[k] = len(stacks), slice(end - height, end)
        stacks.append(parts[0] if len(parts) == 1 else _stacked(parts, heights))
    return stacks, [places[k] for k in range(len(blocks))]


def _stacked(parts: Sequence[Block], heights: Sequence[int]) -> Block:
    return Block(
        linear.stacked([part.matrix for part in parts], heights),
        np.concatenate([part.offset for part in parts]),
        parts[0].body.joined([part.body for part in parts]),
    )
