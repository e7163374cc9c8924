"""Pickling as a tag, a version and plain state, so that no stored file names a module but this."""

import dataclasses
from collections.abc import Callable
from enum import Enum
from typing import Any, TypeVar

from feasikit.errors import ModelError

VERSION = 3
"""Version 1 is Python's default pickling, which `legacy.py` reads. Version 2 lacks some fields,
which therefore have defaults."""
T = TypeVar("T", bound=type)
_CLASSES: dict[str, type] = {}


def stored(tag: str) -> Callable[[T], T]:
    """The state is what `_state()` gives, or else the dataclass's fields."""

    def register(cls: T) -> T:
        def reduce(self: Any, protocol: int) -> Any:
            if type(self) is not cls:  # A user's subclass has state and a module of its own.
                return object.__reduce_ex__(self, protocol)
            return load, (tag, VERSION, _state_of(self))

        cls.__reduce_ex__, _CLASSES[tag] = reduce, cls  # type: ignore[method-assign, assignment]
        return cls

    return register


def _state_of(thing: Any) -> dict[str, Any]:
    if hasattr(thing, "_state"):
        return thing._state()
    if isinstance(thing, Enum):
        return {"value": thing.value}
    if isinstance(thing, tuple):
        return thing._asdict()  # type: ignore[attr-defined]
    return {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}


def load(tag: str, version: int, state: dict[str, Any]) -> Any:
    if version > VERSION or tag not in _CLASSES:
        raise ModelError(f"This pickle has a {tag} from a later feasikit. Upgrade feasikit.")
    cls = _CLASSES[tag]
    return getattr(cls, "_from", cls)(**state)
