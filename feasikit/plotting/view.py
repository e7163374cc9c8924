"""Which plane a picture shows, what its axes are called, and which part of it is in view."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, Vector, flattened, norm, unit
from feasikit.declaration.printing import brief
from feasikit.errors import ModelError
from feasikit.oracles.protocol import Oracle
from feasikit.recognition.declared import entry_names, written
from feasikit.result import Result
from feasikit.tables import linear_text

Coordinate = int | str | tuple[int, ...]
Limits = tuple[tuple[float, float], tuple[float, float]]
_TERMS_NAMED = 2
_LEAST_TERM = 1e-3
"""A smaller entry of a unit direction does not show in the picture, so its label leaves it out."""
_COLLINEAR = 1e-6
"""The relative singular value below which normals span only a line, to a solver's accuracy."""
_PARALLEL = 0.99
"""The cosine beyond which a coordinate axis is too close to the normal to span a plane with it."""
_POINT_SIZE = 1e-9
"""Points this close beside their coordinates are one point, to a solver's accuracy."""
_LEAST_HALF_SIDE = 0.2
"""As a share of the longer side. It keeps a window about as flat as a page."""
_STRETCH_SLACK = 1.5
"""Points must be this much flatter than the limit, so that their window is clearly beyond it."""
_NO_EXTENT = 1e-3
"""Points that vary along an axis by less than this share of their extent do not narrow it."""
_ROOM_ROUND_A_PAIR, _ROOM_ROUND_MANY = 4.0, 1.5
"""In multiples of the points' extent. Two points alone need more room to show the sets' shapes."""


class Plane(NamedTuple):
    """Two or three orthonormal rows. A scalar is drawn along the first, and the second is zero."""

    axes: Array
    labels: Sequence[str]

    def shadow(self, point: Array) -> Vector:
        return self.axes @ flattened(point)

    def lifted(self, direction: Vector) -> Vector:
        return direction @ self.axes


def coordinate_plane(oracles: Sequence[Oracle], coordinates: Sequence[Coordinate] | None) -> Plane:
    size = oracles[0].size
    chosen = [0, 1][:size] if coordinates is None else _positions(oracles, coordinates, (2, 3))
    axes = np.zeros((max(2, len(chosen)), size))
    axes[range(len(chosen)), chosen] = 1
    return Plane(axes, [_label(oracles, axis) if axis.any() else "" for axis in axes])


def coordinate_axis(oracles: Sequence[Oracle], coordinate: Coordinate) -> tuple[Vector, str]:
    (position,) = _positions(oracles, [coordinate], (1,))
    axis = np.eye(1, oracles[0].size, position)[0]
    return axis, _label(oracles, axis)


def gap_plane(result: Result) -> Plane | None:
    """The plane that holds most of a certificate's normals. None if coordinates do as well."""
    certificate, oracles = result.certificate, result._oracles
    if certificate is None or certificate.empty_set is not None or oracles[0].size <= 2:
        return None
    normals = np.array([flattened(normal) for normal in certificate.normals])
    _, sizes, (first, second, *_) = np.linalg.svd(normals, full_matrices=False)
    first *= np.sign(first @ normals[0]) or 1
    if sizes[1] < _COLLINEAR * sizes[0]:
        # Then show the coordinate that has most to do with the gap.
        cosines = np.abs(first)
        coordinate = int(np.argmax(np.where(cosines < _PARALLEL, cosines, 0)))
        if cosines[coordinate] >= _PARALLEL:
            coordinate = (coordinate + 1) % len(first)
        second = np.eye(1, len(first), coordinate)[0]
        second = unit(second - (second @ first) * first)
    labels = f"across the gap: {_label(oracles, first)}", _label(oracles, second)
    return Plane(np.array([first, second]), labels)


def _positions(
    oracles: Sequence[Oracle], coordinates: Sequence[Coordinate], counts: tuple[int, ...]
) -> list[int]:
    shape = oracles[0].shape
    names = entry_names(oracles) or ()
    positions = np.arange(0, oracles[0].size, oracles[0].size // math.prod(shape)).reshape(shape)

    def position(c: Coordinate) -> int:
        if isinstance(c, str):
            if c in names:
                return names.index(c)
            c = tuple(map(int, c.split(","))) if "," in c else int(c)
        return int(positions[c] if isinstance(c, tuple) else positions.flat[c])

    try:
        chosen = list(map(position, coordinates))
    except (IndexError, TypeError, ValueError):
        chosen = []
    if len(set(chosen)) != len(chosen) or len(chosen) not in counts:
        by_name = f", by index or by names such as {names[0]!r}" if names else ""
        wanted = "one entry" if counts == (1,) else "two or three different entries"
        raise ModelError(
            f"coordinates is {coordinates!r}. Give {wanted} of a point of shape {shape}{by_name}."
        )
    return chosen


def _label(oracles: Sequence[Oracle], axis: Vector) -> str:
    """The direction's largest terms, in the user's names."""
    shape = oracles[0].shape
    names = entry_names(oracles)
    points = (d.point for d in written(oracles))
    named = (p for p in points if isinstance(p, cp.Variable) and p.name() != f"var{p.id}")
    stem = next((brief(point, 20) for point in named), "x")

    def name(k: int) -> str:
        if names:
            return names[k]
        part = ""
        if len(axis) != math.prod(shape):  # A complex entry takes two places.
            part = "Re " if k % 2 == 0 else "Im "
            k //= 2
        index = list(map(int, np.unravel_index(k, shape)))
        return f"{part}{stem}{index or ''}"

    by_size = np.argsort(-np.abs(axis))
    largest = [k for k in by_size[: _TERMS_NAMED + 1] if abs(axis[k]) > _LEAST_TERM]
    text = linear_text(axis[largest], [name(k) for k in largest[:_TERMS_NAMED]], digits=2)
    return f"{text} + ..." if len(largest) > _TERMS_NAMED else text


class Window(NamedTuple):
    low: Vector
    high: Vector

    @classmethod
    def given(cls, limits: Limits) -> "Window":
        try:
            ends = np.array(limits, dtype=float)
            (left, right), (bottom, top) = ends
        except (TypeError, ValueError):
            left = right = bottom = top = 0
        if not (0 < abs(right - left) < np.inf and 0 < abs(top - bottom) < np.inf):
            raise ModelError(f"limits is {limits!r}. Write limits=((left, right), (bottom, top)).")
        return cls(*ends.T)

    @classmethod
    def round(cls, points: Array, margin: float, stretch: float | None) -> "Window":
        """Not much flatter than a page, unless the points are flatter than `stretch`, if any."""
        low, high = points.min(axis=0), points.max(axis=0)
        sides = high - low
        size = sides.max()
        magnitude = np.abs(points).max()
        if size <= _POINT_SIZE * magnitude:
            size = 2.0 + magnitude
        half = np.maximum(sides / 2, _LEAST_HALF_SIDE * size) + margin * size
        if stretch is not None and 0 < _STRETCH_SLACK * stretch * sides.min() < size:
            half = sides * (0.5 + margin)
        return cls((low + high) / 2 - half, (low + high) / 2 + half)

    def narrowed(self, points: Array) -> "Window":
        """So that the points take up a good part of its width, and of its height if they vary."""
        extent = np.ptp(points, axis=0)
        factor = _ROOM_ROUND_MANY if len(points) > 2 else _ROOM_ROUND_A_PAIR
        room = np.where(extent > _NO_EXTENT * norm(extent), factor * norm(extent), np.inf)
        low = np.maximum(self.low, points.min(axis=0) - room)
        return Window(low, np.minimum(self.high, points.max(axis=0) + room))

    def meets(self, points: Array) -> bool:
        low, high = np.minimum(self.low, self.high), np.maximum(self.low, self.high)
        return bool((points <= high).any(axis=0).all() and (points >= low).any(axis=0).all())
