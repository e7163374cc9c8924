"""`OracleSet`: a set known only by the user's own functions."""

import contextlib
import operator
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import Array, Shape, Vector
from feasikit.errors import ModelError
from feasikit.oracles.functions import FunctionOracle, PointFunction
from feasikit.oracles.protocol import Oracle
from feasikit.sets.base import BaseSet, no_intersection
from feasikit.sets.convex_set import SetWithOperators
from feasikit.storage import stored


@stored("OracleSet")
class OracleSet(SetWithOperators):
    """A closed convex set given by functions, at least one of `lmo` and `project`.

    A proof about it is as good as the functions, which are trusted to ten digits.

    Parameters
    ----------
    shape
        The shape of its points.
    lmo
        `lmo(c)` returns a minimiser of ⟨c, ·⟩, or raises `UnboundedSetError`.
    project
        `project(v)` returns the nearest point of the set.
    violation
        `violation(z)` is zero in the set and positive outside it. By default, the distance.
    name
        What messages, tables and pictures call the set.
    dtype
        `float` or `complex`. By default its points are complex if it is first used with a complex
        point or a complex set. Then ⟨c, z⟩ is the real part of the sum of conj(c) * z.
    """

    _by_functions = True
    _rests_on = "oracle"

    def __init__(
        self,
        shape: int | Iterable[int],
        lmo: PointFunction | None = None,
        project: PointFunction | None = None,
        violation: Callable[[Array], float] | None = None,
        *,
        name: str | None = None,
        dtype: type | None = None,
    ) -> None:
        name = "oracle set" if name is None else str(name)
        if lmo is None and project is None:
            raise ModelError(f"Set {name!r} has no oracle. Give `lmo`, `project` or both.")
        for role, function in (("lmo", lmo), ("project", project), ("violation", violation)):
            if function is not None and not callable(function):
                raise ModelError(f"`{role}` of set {name!r} is {function!r}. Give a function.")
        if dtype not in (None, float, complex):
            raise ModelError(f"The dtype of set {name!r} is {dtype!r}. Give float or complex.")
        shape = _as_shape(shape, name)
        self._functions = FunctionOracle(shape, name, lmo, project, violation, dtype)

    @property
    def _kind(self) -> type:  # type: ignore[override]
        return self._functions.kind or float

    def _meet_complex_points(self) -> None:
        self._functions.kind = self._functions.kind or complex

    def _vector(self, value: ArrayLike, role: str, batch: Shape = ()) -> Vector:
        with contextlib.suppress(ValueError):
            if np.iscomplexobj(value):
                self._meet_complex_points()
        return super()._vector(value, role, batch)

    def _state(self) -> dict[str, Any]:
        own = self._functions
        functions = {"lmo": own.given_lmo, "project": own.given_project}
        state = {
            "shape": own.shape,
            "name": own.name,
            "violation": own.given_violation,
            **functions,
        }
        return state | ({"dtype": complex} if own.kind is complex else {})

    def _oracle(self) -> Oracle:
        return self._functions

    @property
    def shape(self) -> Shape:
        return self._functions.shape

    @property
    def name(self) -> str:
        return self._functions.name

    def __and__(self, other: BaseSet) -> NoReturn:
        raise no_intersection(self)

    def __repr__(self) -> str:
        return f"<OracleSet {self.name!r}: shape {self.shape}>"


def _as_shape(shape: int | Iterable[int], name: str) -> Shape:
    try:
        sides = tuple(map(operator.index, shape if isinstance(shape, Iterable) else [shape]))
    except TypeError:
        sides = (0,)
    if any(side < 1 for side in sides):
        raise ModelError(f"The shape of set {name!r} is {shape!r}. Give positive integers.")
    return sides
