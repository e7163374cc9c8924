"""What tracking leaves on CVXPY's objects: plain tuples, so that their pickles need nothing new."""

from typing import Any, NamedTuple

import cvxpy as cp

PLACE, NAME = "_feasikit_place", "_feasikit_name"
OWNER = "self"
"""The key for the object that has a variable as its attribute."""


Mark = tuple[Any, ...]
"""The file and the line, and then the name and the value of each loop variable, outermost first."""
Name = tuple[Any, ...]
"""A Python name, and if that is a container's, the name and the value of each key."""


class Place(NamedTuple):
    file: str | None = None
    line: int | None = None
    loop: str = ""
    """The values there of the loops' variables, as in "week=0, plant='A'"."""

    @classmethod
    def of(cls, mark: Mark | None) -> "Place":
        if mark is None:
            return cls()
        file, line, *pairs = mark
        values = dict(zip(pairs[::2], pairs[1::2], strict=True))
        return cls(file, line, ", ".join(f"{name}={value}" for name, value in values.items()))


def place_of(thing: Any) -> Place:
    return Place.of(getattr(thing, PLACE, None))


def made_with(constraint: cp.Constraint, variable: cp.Variable) -> cp.Constraint:
    """A constraint that states the variable's attribute, marked as made where that was."""
    if hasattr(variable, PLACE):
        setattr(constraint, PLACE, getattr(variable, PLACE))
    return constraint


def name_of(leaf: cp.Variable | cp.Parameter) -> str:
    """Its own if it was given one, or else the Python name that it was seen to get."""
    name, keys = _name_and_keys(leaf)
    subscripts = [str(value) for key, value in keys.items() if key != OWNER]
    return f"{name}[{', '.join(subscripts)}]" if subscripts else name


def owner_of(leaf: cp.Variable) -> str:
    """The name of the object whose attribute it was made as, if that has one."""
    return str(_name_and_keys(leaf)[1].get(OWNER, ""))


def _name_and_keys(leaf: cp.Variable | cp.Parameter) -> tuple[str, dict[str, Any]]:
    name, *pairs = getattr(leaf, NAME, None) or (leaf.name(),)
    return name, dict(zip(pairs[::2], pairs[1::2], strict=True))
