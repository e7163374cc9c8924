"""`OracleSet`: a set known only by the user's own functions."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from feasikit.arrays import Array, Shape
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
    """

    _by_functions = True

    def __init__(
        self,
        shape: int | Iterable[int],
        lmo: PointFunction | None = None,
        project: PointFunction | None = None,
        violation: Callable[[Array], float] | None = None,
        *,
        name: str | None = None,
    ) -> None:
        name = "oracle set" if name is None else str(name)
        if lmo is None and project is None:
            raise ModelError(f"Set {name!r} has no oracle. Give `lmo`, `project` or both.")
        for role, function in (("lmo", lmo), ("project", project), ("violation", violation)):
            if function is not None and not callable(function):
                raise ModelError(f"`{role}` of set {name!r} is {function!r}. Give a function.")
        self._functions = FunctionOracle(_as_shape(shape, name), name, lmo, project, violation)

    def _state(self) -> dict[str, Any]:
        own = self._functions
        functions = {"lmo": own.given_lmo, "project": own.given_project}
        return {"shape": own.shape, "name": own.name, "violation": own.given_violation, **functions}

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
