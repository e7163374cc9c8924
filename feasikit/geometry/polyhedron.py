"""A polyhedron, known in one way and asked about in the others. Each answer is worked out once."""

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from feasikit.arrays import Array, Vector, dense
from feasikit.errors import EmptySetError, InaccurateError, TooLargeError, UnboundedSetError
from feasikit.geometry import redundancy
from feasikit.geometry.enumeration import (
    MOST_DIMENSIONS,
    Lmo,
    extreme_points,
    halfspaces_round,
    unbounded_halfspaces,
)
from feasikit.geometry.halfspaces import Halfspaces
from feasikit.geometry.hull import Hull, Spread, convex_hull, lowest
from feasikit.geometry.polar import Corners, corners_from
from feasikit.oracles.affine_hull import affine_hull
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import CANCELLED, COPLANAR

FEW_DIMENSIONS = 4
"""Up to here Qhull is quicker than a linear programme for each row, or for each direction."""
_WELL_CENTRED = 1e3
"""A point is well inside if no facet is this many times nearer to it than the set is wide."""
_QUICK_TO_SHED = 10_000
"""The entries of rows for which a linear programme each takes about a second in all."""


class Polyhedron(ABC):
    size: int
    has_rows = False
    """Whether `halfspaces` needs no enumeration."""
    by_formula = True
    """Whether `lmo_many` needs no solver."""

    @property
    @abstractmethod
    def halfspaces(self) -> Halfspaces:
        """Some may be redundant."""

    @property
    @abstractmethod
    def vertices(self) -> Array:
        """Raises `EmptySetError` or `UnboundedSetError` unless it is a polytope."""

    @abstractmethod
    def lmo_many(self, costs: Array) -> Array: ...

    @property
    def facets(self) -> Halfspaces:
        """None of these is redundant."""
        return self.halfspaces

    @cached_property
    @abstractmethod
    def volume(self) -> float: ...

    def support_many(self, directions: Array) -> Vector:
        """Infinite as for `Oracle.reach`."""
        try:
            return np.einsum("ij,ij->i", directions, self.lmo_many(-directions))
        except EmptySetError:
            return np.full(len(directions), -np.inf)
        except UnboundedSetError:
            if len(directions) == 1:
                return np.full(1, np.inf)
            return np.concatenate([self.support_many(d[None]) for d in directions])


class ByPoints(Polyhedron):
    def __init__(self, points: Array) -> None:
        self._points, self.size = points, points.shape[1]

    @cached_property
    def _hull(self) -> Hull:
        return convex_hull(self._points)

    @cached_property
    def halfspaces(self) -> Halfspaces:
        return halfspaces_round(self._points, self._hull)

    @cached_property
    def vertices(self) -> Array:
        with contextlib.suppress(TooLargeError):
            return self._points[self._hull.corners]
        # However many facets there are, the vertices are the polar's needed rows.
        spread = Spread.of(self._points).points
        polar = Halfspaces.of(spread, np.ones(len(spread)), np.arange(len(spread)))
        return self._points[ByRows(polar).facets.owners.astype(np.intp)]

    @cached_property
    def volume(self) -> float:
        return self._hull.volume

    def lmo_many(self, costs: Array) -> Array:
        return lowest(self._points, costs)


class ByLmo(Polyhedron):
    """`lifted` gives an oracle with a conic form, which is needed only if it is unbounded."""

    def __init__(self, size: int, lmo: Lmo, by_formula: bool, lifted: Callable[[], Oracle]) -> None:
        self.size, self._lmo, self.by_formula, self._lifted = size, lmo, by_formula, lifted

    @classmethod
    def of(cls, oracle: Oracle) -> "ByLmo":
        return cls(oracle.size, oracle.lmo_many, _has_formula(oracle), lambda: oracle)

    @cached_property
    def _found(self) -> tuple[Array, Hull]:
        return extreme_points(self._lmo, self.size, self.by_formula)

    @cached_property
    def halfspaces(self) -> Halfspaces:
        try:
            return halfspaces_round(*self._found)
        except EmptySetError:
            return Halfspaces.impossible(self.size)
        except UnboundedSetError:
            oracle = self._lifted()
            if oracle.program is None:
                raise
            return ByRows(unbounded_halfspaces(oracle.program.form, oracle.any_point())).facets

    @property
    def vertices(self) -> Array:
        points, hull = self._found
        return points[hull.corners]

    @cached_property
    def volume(self) -> float:
        return self._found[1].volume

    def lmo_many(self, costs: Array) -> Array:
        return self._lmo(costs)


class ByRows(Polyhedron):
    """`formula` is the same set's oracle, if that has a formula for its LMO."""

    has_rows = True

    def __init__(self, halfspaces: Halfspaces, formula: Oracle | None = None) -> None:
        self._halfspaces, self.size = halfspaces, halfspaces.size
        self._formula = formula if formula and _has_formula(formula) else None

    @property
    def halfspaces(self) -> Halfspaces:
        return self._halfspaces

    def shed(self) -> "ByRows":
        """Without repeated rows, and without redundant ones if they are quick to find."""
        if not (self.size <= FEW_DIMENSIONS or self._distinct.rows.size <= _QUICK_TO_SHED):
            return ByRows(self._distinct)
        shed = copy.copy(self)  # It is the same set, so what is cached still holds.
        shed._halfspaces = shed._needed
        return shed

    @cached_property
    def facets(self) -> Halfspaces:
        is_empty = self._corners is None and self._deepest.depth < 0
        return Halfspaces.impossible(self.size) if is_empty else self._needed

    @cached_property
    def _distinct(self) -> Halfspaces:
        return self._halfspaces.only(self._halfspaces.tightest())

    @cached_property
    def _deepest(self) -> redundancy.Deepest:
        """HiGHS passes over tiny coefficients, so its word that the set is empty is checked."""
        deepest = redundancy.deepest(self._distinct)
        if deepest.depth < 0 and not self._oracle.empty_within():
            raise InaccurateError("HiGHS finds no point in it, although it has one.")
        return deepest

    @cached_property
    def _needed(self) -> Halfspaces:
        """Those that the others do not imply.

        If the set is empty, they are rows that miss each other by as much as all of them do.
        """
        distinct = self._distinct
        if self._corners:
            return distinct.only(self._corners.needed)
        point, depth, binding = self._deepest
        if depth < 0:
            return distinct.only(binding)
        return distinct.only(np.flatnonzero(redundancy.needed_rows(distinct, point)))

    @cached_property
    def _corners(self) -> Corners | None:
        """In few dimensions, if a point that is well inside is at hand."""
        if self.size > FEW_DIMENSIONS:
            return None
        rows, limits = dense(self._distinct.rows), self._distinct.limits
        with contextlib.suppress(InaccurateError, TooLargeError):
            from_origin = corners_from(np.zeros(self.size), rows, limits, _WELL_CENTRED)
            return from_origin or corners_from(self._deepest.point, rows, limits, _WELL_CENTRED)
        return None

    @cached_property
    def _oracle(self) -> Oracle:
        return self._formula or self._distinct.oracle()

    @cached_property
    def vertices(self) -> Array:
        return self._corners.vertices if self._corners else self._vertices_within_its_span()

    def _vertices_within_its_span(self) -> Array:
        """From the mean of points that span the set, or if that lies on a facet, by its LMO."""
        points, along = affine_hull(self._oracle.lmo, self.size, CANCELLED, MOST_DIMENSIONS + 1)
        if len(along) > MOST_DIMENSIONS:
            raise TooLargeError(f"It spans over {MOST_DIMENSIONS} dimensions.")
        rows, limits, _ = self._distinct
        if len(along) < self.size and self._deepest.depth > 0:
            # It only looks flat, beside an axis that is far longer.
            found = corners_from(self._deepest.point, dense(rows), limits, math.inf)
            if found is not None:
                return found.vertices
        if not len(along):
            return points[:1]
        slacks = limits[:, None] - rows @ points.T
        is_facet = slacks.max(axis=1) > COPLANAR * np.abs(points).max()
        normals, room = (rows @ along.T)[is_facet], slacks.mean(axis=1)[is_facet]
        if found := corners_from(np.zeros(len(along)), normals, room, math.inf):
            return points.mean(axis=0) + found.vertices @ along
        return ByLmo.of(self._oracle).vertices

    @cached_property
    def volume(self) -> float:
        rows = self._distinct.rows
        if not self._corners and ((rows != 0).sum(axis=1) == 1).all():  # A box, in any dimension.
            corner = np.ones(self.size)
            return math.prod((self._oracle.lmo(-corner) - self._oracle.lmo(corner)).tolist())
        vertices = self.vertices
        has_interior = self._corners or self._deepest.depth > 0
        widths = np.ptp(vertices, axis=0) if has_interior else np.ones(self.size)
        return convex_hull(vertices / widths).volume * math.prod(widths.tolist())

    @property
    def by_formula(self) -> bool:  # type: ignore[override]
        return bool(self._formula or self._corners)

    def lmo_many(self, costs: Array) -> Array:
        if self._formula is None and self._corners:
            return lowest(self._corners.vertices, costs)
        return self._oracle.lmo_many(costs)


class Moved(Polyhedron):
    """The image under z ↦ matrix·z + shift, for an invertible matrix, keeps every face."""

    def __init__(self, inner: Polyhedron, matrix: float | Array, shift: Vector) -> None:
        self._inner, self._matrix, self._shift = inner, matrix, shift
        self.size, self.has_rows = inner.size, inner.has_rows

    def _moved(self, halfspaces: Halfspaces) -> Halfspaces:
        rows, limits, owners = halfspaces
        if isinstance(self._matrix, float):
            rows, limits = rows * np.sign(self._matrix), limits * abs(self._matrix)
        else:
            rows, limits, owners = halfspaces.preimage(np.linalg.inv(self._matrix))
        return Halfspaces.of(rows, limits + rows @ self._shift, owners)

    @cached_property
    def halfspaces(self) -> Halfspaces:
        return self._moved(self._inner.halfspaces)

    @property
    def facets(self) -> Halfspaces:
        return self._moved(self._inner.facets)

    @property
    def vertices(self) -> Array:
        return np.dot(self._inner.vertices, np.transpose(self._matrix)) + self._shift

    @cached_property
    def volume(self) -> float:
        is_scaling = isinstance(self._matrix, float)
        factor = np.power(self._matrix, self.size) if is_scaling else np.linalg.det(self._matrix)
        return self._inner.volume * abs(float(factor))

    @property
    def by_formula(self) -> bool:  # type: ignore[override]
        return self._inner.by_formula

    def lmo_many(self, costs: Array) -> Array:
        lowest_points = self._inner.lmo_many(np.dot(costs, self._matrix))
        return np.dot(lowest_points, np.transpose(self._matrix)) + self._shift


def _has_formula(oracle: Oracle) -> bool:
    return oracle.costs.lmo < Cost.SOLVE and oracle.costs.conic_order < math.inf
