"""The operations on sets: each checks its arguments, and gives the recipe for its result."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Shape, dense
from feasikit.declaration.printing import brief
from feasikit.errors import ModelError
from feasikit.sets import explicit
from feasikit.sets.base import BaseSet, check_same_shape
from feasikit.sets.node import Node, Recipe, source_names
from feasikit.sets.operators import checked_operator, is_operator

_NAME_WIDTH = 60
_QUARTER_TURN = np.array([[0.0, -1], [1, 0]])


def _recipe(
    operation: str, operands: Sequence[BaseSet], data: Any, shape: Shape, name: str
) -> Recipe:
    """With the name shortened, since it would grow at each step of a loop."""
    if len(name) > _NAME_WIDTH:
        name = f"made from {', '.join(source_names(operands))}"
    if len(name) > _NAME_WIDTH:
        name = f"{name[: _NAME_WIDTH - 4]} ..."
    return Recipe(operation, operands, data, shape, name)


def _grouped(a_set: BaseSet) -> str:
    return f"({a_set.name})" if isinstance(a_set, Node) and " " in a_set.name else a_set.name


def _numbers(value: Any, a_set: BaseSet, role: str) -> Any:
    """A copy, so that the result does not change with the user's array."""
    try:
        array = sp.csr_array(value) if sp.issparse(value) and value.ndim == 2 else dense(value)
        if array.dtype.kind not in ("biufc" if a_set._kind is complex else "biuf"):
            raise TypeError
        array = array.astype(complex if array.dtype.kind == "c" else float)
        if np.isfinite(array.data if sp.issparse(array) else array).all():
            return array
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"The {role} for set {a_set.name!r} is {brief(repr(value))}. Give finite numbers, real "
        "ones for a real set. For a Parameter, use `constraints` inside a ConvexSet."
    )


def _broadcast(value: Any, a_set: BaseSet, role: str) -> Any:
    array = dense(_numbers(value, a_set, role))
    if array.ndim and array.shape != a_set.shape:
        raise ModelError(
            f"The {role} for set {a_set.name!r} has shape {array.shape}. "
            f"Give a number, or an array of shape {a_set.shape}. A matrix goes before `@`."
        )
    return np.broadcast_to(array, a_set.shape)


def _on_parts(matrix: Any, a_set: BaseSet) -> Any:
    """The same map, on the real and imaginary parts of a complex point."""
    if a_set._kind is float:
        return matrix
    return sp.csr_array(sp.kron(matrix.real, np.eye(2)) + sp.kron(matrix.imag, _QUARTER_TURN))


def added(a_set: BaseSet, other: Any, subtract: bool = False) -> Recipe:
    if isinstance(other, BaseSet):
        check_same_shape(a_set, other)
        name = f"{a_set.name} + {other.name}"
        return _recipe("linear", [a_set, other], (1.0, None), a_set.shape, name)
    shift = a_set._vector(_broadcast(other, a_set, "translation"), "The translation")
    if subtract:  # Only now that it is a float, since an unsigned integer would wrap round.
        shift = -shift
    return _recipe("linear", [a_set], (1.0, shift), a_set.shape, f"{a_set.name} + v")


def scaled(factor: Any, a_set: BaseSet) -> Recipe:
    factors = _broadcast(factor, a_set, "factor")
    if np.ndim(factor) == 0 and factors.dtype == float:
        prefix = "-" if factor == -1 else f"{factor:g} * "
        name = prefix + _grouped(a_set)
        return _recipe("linear", [a_set], (float(factor), None), a_set.shape, name)
    matrix = _on_parts(sp.diags_array(factors.ravel(), format="csr"), a_set)
    return _recipe("linear", [a_set], (matrix, None), a_set.shape, f"s * {_grouped(a_set)}")


def divided(a_set: BaseSet, divisor: Any) -> Recipe:
    divisors = _broadcast(divisor, a_set, "divisor")
    with np.errstate(all="ignore"):
        factors = 1 / (divisors if np.ndim(divisor) else divisors.flat[0])
    if not np.isfinite(factors).all():
        raise ModelError(f"Set {a_set.name!r} is divided by zero. Give another divisor.")
    return scaled(factors, a_set)


def _fitted(matrix: Any, a_set: BaseSet, side: Literal["rows", "columns"]) -> Any:
    """`matrix` in two dimensions, if it has as many of `side` as the set's points have rows."""
    fitted = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
    shape = a_set.shape
    needed = shape[0] if shape else 1
    axis = 0 if side == "rows" else 1
    if fitted.ndim != 2 or len(shape) > 2 or fitted.shape[axis] != needed or 0 in fitted.shape:
        raise ModelError(
            f"A matrix of shape {matrix.shape} does not fit set {a_set.name!r} of shape {shape}. "
            f"Give one with {needed} {side if needed > 1 else side.removesuffix('s')}."
        )
    return fitted


def _on_flat_points(matrix: Any, a_set: BaseSet) -> Any:
    """The map z ↦ matrix @ z, for z flattened."""
    if len(a_set.shape) == 2:
        matrix = sp.kron(matrix, sp.eye_array(a_set.shape[1]), format="csr")
    return _on_parts(matrix, a_set)


def image(given: Any, a_set: BaseSet) -> Recipe:
    numbers = _numbers(given, a_set, "matrix")
    matrix = _on_flat_points(_fitted(numbers, a_set, "columns"), a_set)
    shape = (*numbers.shape[:-1], *a_set.shape[1:])
    return _recipe("linear", [a_set], (matrix, None), shape, f"M @ {_grouped(a_set)}")


def _under_operator(a_set: BaseSet, given: Any, shape: Any) -> Recipe:
    operator = checked_operator(given, a_set.name, a_set.shape, a_set._kind)
    size = given.shape[1]
    if shape is None:  # PyLops has the shape of its argument in `dims`.
        shape = getattr(given, "dims", a_set.shape if size == given.shape[0] else (size,))
    shape = tuple(np.atleast_1d(shape).tolist())
    if not all(isinstance(n, int) and n > 0 for n in shape) or math.prod(shape) != size:
        raise ModelError(
            f"The operator takes {size} entries, so its points cannot have the shape {shape}. "
            "Give one whose product is that."
        )
    return _recipe("operator", [a_set], operator, shape, f"preimage of {a_set.name}")


def preimage(a_set: BaseSet, given: Any, shape: Any = None) -> Recipe:
    if is_operator(given):
        return _under_operator(a_set, given, shape)
    if callable(given):
        raise ModelError(
            f"The preimage of set {a_set.name!r} needs the function's adjoint too. Give "
            "scipy.sparse.linalg.LinearOperator(shape, matvec, rmatvec)."
        )
    if shape is not None:
        raise ModelError("`shape` is for an operator. Wrap the matrix in scipy's aslinearoperator.")
    numbers = _numbers(given, a_set, "matrix")
    matrix = _on_flat_points(_fitted(numbers, a_set, "rows"), a_set)
    shape = (numbers.shape[-1], *a_set.shape[1:])
    name = f"preimage of {a_set.name}"
    if not a_set._by_functions:
        return _recipe("preimage", [a_set], matrix, shape, name)
    if shape != a_set.shape or np.linalg.matrix_rank(dense(matrix)) < matrix.shape[0]:
        raise ModelError(
            f"Set {a_set.name!r} is known only by functions, so it has a preimage only under an "
            "invertible matrix. Declare it with ConvexSet."
        )
    return _recipe("linear", [a_set], (np.linalg.inv(dense(matrix)), None), shape, name)


def intersection(first: BaseSet, second: BaseSet) -> Recipe:
    name = f"{_grouped(first)} & {_grouped(second)}"
    return _recipe("intersection", [first, second], None, first.shape, name)


def erosion(first: BaseSet, second: BaseSet) -> Recipe:
    check_same_shape(*_sets([first, second], "erode"))
    explicit.halfspaces(first, "erode")  # Refuse now what would be refused at the first use.
    name = f"{first.name} eroded by {second.name}"
    return _recipe("erosion", [first, second], None, first.shape, name)


def renamed(a_set: BaseSet, name: str) -> Recipe:
    return Recipe("linear", [a_set], (1.0, None), a_set.shape, str(name))


def _sets(given: Sequence[Any], caller: str) -> Sequence[BaseSet]:
    sets = given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given
    if not sets or not all(isinstance(a_set, BaseSet) for a_set in sets):
        raise ModelError(f"{caller} takes sets. For a point p, give fk.hull(p).")
    return sets


def points(given: Sequence[Any], like: BaseSet | None) -> Recipe:
    """The hull of points, and of arrays with a point in each row, shaped as those of `like`."""
    if like is None:
        batches = list(map(_batch, given))
    else:
        batches = [like._shaped(np.atleast_2d(like._vectors(each, "A point"))) for each in given]
    shapes = {batch.shape[1:] for batch in batches}
    if len(shapes) > 1:
        raise ModelError(f"hull is given points of the shapes {sorted(shapes)}. Give one shape.")
    stacked = np.concatenate(batches)
    if not stacked.size:
        raise ModelError("hull is given no points. Give at least one point or set.")
    name = "a point" if len(stacked) == 1 else f"hull of {len(stacked):,} points"
    return Recipe("points", [], stacked, stacked.shape[1:], name)


def _batch(value: Any) -> Array:
    try:
        array = dense(value)
        if array.dtype.kind in "biufc" and np.isfinite(array).all():
            array = array.astype(complex if array.dtype.kind == "c" else float)
            return array if array.ndim > 1 else array[None]
    except (TypeError, ValueError):
        pass
    raise ModelError(
        f"hull is given {brief(repr(value))}. Give sets, points of finite numbers, or an array "
        "with a point in each row."
    )


def hull(sets: Sequence[BaseSet]) -> Recipe:
    check_same_shape(*sets)
    # The hull of hulls is one hull, so that a loop can build it without nesting.
    parts: list[BaseSet] = []
    for a_set in sets:
        if isinstance(a_set, Node) and a_set._recipe.operation == "hull":
            parts.extend(a_set._recipe.operands)
        else:
            parts.append(a_set)
    names = ", ".join(a_set.name for a_set in sets)
    return _recipe("hull", parts, None, sets[0].shape, f"hull({names})")


def product(given: Sequence[Any]) -> Recipe:
    sets = _sets(given, "product")
    if len({a_set._kind for a_set in sets}) > 1:
        raise ModelError(
            "product takes sets that are all real, or all complex. Declare them alike."
        )
    size = sum(math.prod(a_set.shape) for a_set in sets)
    return _recipe("product", sets, None, (size,), " × ".join(map(_grouped, sets)))
