"""Array types, and the small numerical helpers that every layer shares."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from feasikit.errors import ModelError
from feasikit.tolerances import CANCELLED, EPS

Array = NDArray[Any]
"""A point in the user's shape."""

Vector = NDArray[Any]
"""A point flattened in C order, as everything below the public interface takes it."""

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]

TINY = 1e-300
"""Stands in for zero in a divisor or a logarithm. It is close to the smallest normal float."""
SHORTEST_SAFE, LONGEST_SAFE = 1e-100, 1e100
"""A length between these came from squares that were far from underflow and overflow."""


def dense(value: Any) -> Array:
    if type(value) is np.ndarray:
        return value
    return np.asarray(value.toarray() if sp.issparse(value) else value)


def norm(v: Vector) -> float:
    return math.sqrt(v.dot(v))


def lengths(v: Array) -> Array:
    """Along the last axis, which is kept."""
    return np.sqrt(np.einsum("...i,...i", v, v))[..., None]


def row_lengths(rows: Any) -> Vector:
    """Of a dense or sparse matrix."""
    return np.sqrt((rows * rows).sum(axis=1))


def max_norm(v: Array) -> float:
    # On short vectors `argmax` is several times quicker than `max`, and it too finds a NaN.
    return abs(v.item(np.abs(v).argmax())) if v.size else 0.0


def unit(v: Vector) -> Vector:
    """`v` scaled to length one, without overflow or underflow. Zero stays zero."""
    if v.ndim > 1:  # Row by row.
        v = v / np.maximum(np.abs(v).max(axis=-1, keepdims=True), TINY)
        return v / np.maximum(lengths(v), TINY)
    length = math.sqrt(np.vdot(v, v))
    if SHORTEST_SAFE < length < LONGEST_SAFE:
        return v / length
    largest = max_norm(v)
    return unit(v / largest) if largest else v


def rounding(magnitude: Any, terms: int) -> float:
    """An allowance for rounding in a sum of `terms` numbers whose sizes add up to `magnitude`."""
    return EPS * (4 + math.log2(terms + 1)) * magnitude


def jittered(z: Vector) -> Array:
    """A few copies of `z`, with each entry moved by as much as is ever put down to rounding."""
    shares = CANCELLED * seeded().uniform(-1, 1, (3, len(z)))
    return z * (1 + np.vstack([shares, -shares]))


def total(vectors: Sequence[Vector]) -> Vector:
    return sum(vectors[1:], start=vectors[0])


def mean(points: Sequence[Vector]) -> Vector:
    return total(points) / len(points)


def power_of_two(factors: Vector) -> Vector:
    """The nearest factors that multiply without rounding."""
    return np.exp2(np.round(np.log2(factors)))


def spread(points: Sequence[Vector]) -> float:
    """√(2 Σ‖xᵢ − mean‖²), which for two points is the distance between them."""
    if len(points) == 2:
        return norm(points[0] - points[1])
    stacked = np.array(points)
    return math.sqrt(2) * norm((stacked - stacked.mean(axis=0)).ravel())


def flattened(point: Array) -> Vector:
    """A complex entry becomes its real part followed by its imaginary part."""
    flat = np.ravel(point)
    return flat.astype(complex, copy=False).view(float) if flat.dtype.kind == "c" else flat


def shaped(vector: Vector, shape: Shape) -> Array:
    """A copy that undoes `flattened`."""
    point = np.array(vector, dtype=float)
    if point.size > 0 and point.size == 2 * math.prod(shape):
        return point.view(complex).reshape(shape)
    return point.reshape(shape)


def as_vector(
    value: ArrayLike, shape: Shape, what: str, kind: type = float, copy: bool = True
) -> Vector:
    """A flat, finite copy of a user's point, which `what` names in the error."""
    try:
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            raise TypeError("some entries are masked. Fill them in first, with `.filled(value)`")
        given = dense(value)
        if given.dtype.kind == "c" and kind is float:
            raise TypeError("it is complex")
        array: Array = given.astype(kind, order="C", copy=copy)
    except (TypeError, ValueError) as error:
        wanted = "real numbers" if kind is float else "numbers"
        raise ModelError(f"{what} must be an array of {wanted}: {error}.") from None
    # A single number may come in any shape.
    if array.shape != shape and (array.size != 1 or math.prod(shape) != 1):
        raise ModelError(f"{what} has shape {array.shape}. Give an array of shape {shape}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{what} contains NaN or infinity. Give finite numbers.")
    return flattened(array)


def sum_by(groups: Indices, values: Vector, length: int) -> Vector:
    return np.bincount(groups, values, length).astype(float, copy=False)


def largest_by(groups: Indices, magnitudes: Vector, length: int) -> Vector:
    largest = np.zeros(length)
    np.maximum.at(largest, groups, magnitudes)
    return largest


def hermitian_part(v: Vector, side: int) -> Vector:
    """Of a flattened square matrix, real or complex."""
    matrix = as_matrix(v, side)
    return from_matrix((matrix + matrix.conj().mT) / 2)


def as_matrix(v: Array, side: int) -> Array:
    entries = v if v.shape[-1] == side**2 else np.ascontiguousarray(v).view(complex)
    return entries.reshape(*v.shape[:-1], side, side)


def from_matrix(matrix: Array) -> Array:
    return flattened(matrix).reshape(*matrix.shape[:-2], -1)


def require(
    owner: str, setting: str, value: object, low: float, high: float = math.inf, ends: str = "[)"
) -> None:
    """Refuse a setting that is not a number from `low` to `high`, with `ends` as in an interval."""
    has_low, has_high = ends[0] == "[", ends[1] == "]"
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real else math.nan  # type: ignore[arg-type]
    if not (low < number < high or (has_low and number == low) or (has_high and number == high)):
        if high == math.inf:
            limit = f"of at least {low:g}" if has_low else f"above {low:g}"
        else:
            start = f"{low:g}" if has_low else f"above {low:g}"
            end = f"{high:g}" if has_high else f"below {high:g}"
            limit = f"from {start} to {end}"
        raise ModelError(f"{owner}: {setting} is {value!r}. Give a finite number {limit}.")


def require_count(owner: str, setting: str, value: object, low: int) -> int:
    """A whole number, which may be written as 1e4."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and low <= value < math.inf and value == int(value)):  # type: ignore[operator, call-overload]
        raise ModelError(f"{owner}: {setting} is {value!r}. Give an integer of at least {low}.")
    return int(value)  # type: ignore[call-overload]


def seeded() -> np.random.Generator:
    """The same numbers on each call, but not those of a seed that made the user's data.

    A probe is general only if it is not, say, the first row of their matrix.
    """
    return np.random.default_rng(0xFEA51817)


def as_list(given: Any) -> list[Any]:
    """One thing, or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]
