"""The values of the user's variables."""

import uuid
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cvxpy as cp

from feasikit.arrays import Array
from feasikit.storage import stored
from feasikit.tables import summarised

_SHOWN = 6
THIS_PROCESS = uuid.uuid4().hex
ANOTHER_PROCESS = ""
_ORIGINALS = weakref.WeakValueDictionary[int, cp.Variable]()
"""The user's variables by CVXPY's ids, which their copies in a pickle keep."""


def remember(variables: Iterable[cp.Variable]) -> None:
    for variable in variables:
        _ORIGINALS.setdefault(variable.id, variable)


@stored("Values")
class VariableValues(Mapping[cp.Variable, Array]):
    """An array for each variable, looked up by the variable or by its name."""

    def __init__(
        self, pairs: Iterable[tuple[cp.Variable, Array]], pickled_in: str | None = None
    ) -> None:
        """`pickled_in` is None for the user's own variables, and else says where they were."""
        self._pairs = {id(variable): (variable, value) for variable, value in pairs}
        self._pickled_in = pickled_in

    def _state(self) -> dict[str, Any]:
        process = THIS_PROCESS if self._pickled_in is None else self._pickled_in
        return {"pairs": list(self._pairs.values()), "pickled_in": process}

    @classmethod
    def _from(cls, pairs: Any, pickled_in: str = ANOTHER_PROCESS) -> "VariableValues":
        return cls(pairs, pickled_in)

    def __getitem__(self, key: cp.Variable | str) -> Array:
        if id(key) in self._pairs:
            return self._pairs[id(key)][1]
        pairs = self._pairs.values()
        if isinstance(key, str):
            named = [value for variable, value in pairs if variable.name() == key]
        else:
            named = [value for variable, value in pairs if self._original(variable) is key]
        if len(named) != 1:
            raise KeyError(f"{key} has no value here, or several variables have that name")
        return named[0]

    def __iter__(self) -> Iterator[cp.Variable]:
        return (variable for variable, _ in self._pairs.values())

    def __len__(self) -> int:
        return len(self._pairs)

    def __repr__(self) -> str:
        lines = [f"{k.name()} = {summarised(v)}" for k, v in list(self._pairs.values())[:_SHOWN]]
        if len(self) > _SHOWN:
            lines.append(f"and {len(self) - _SHOWN} more")
        return "\n".join(lines)

    def _original(self, copy: cp.Variable) -> cp.Variable | None:
        return _ORIGINALS.get(copy.id) if self._pickled_in == THIS_PROCESS else None

    def _write(self) -> None:
        """CVXPY's own setter refuses a nonneg variable at −1e-12, or one that a repair moved."""
        for variable, value in self._pairs.values():
            variable.save_value(value.copy())
            if (original := self._original(variable)) is not None:
                original.save_value(value.copy())
        if self._pickled_in not in (None, THIS_PROCESS):
            warnings.warn(
                "This was pickled in another process, so unpack() reaches only the variables that "
                "were pickled with it. For others, write `x.value = loaded.values[x.name()]`.",
                stacklevel=3,
            )
