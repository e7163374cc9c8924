"""One condition, in the user's terms."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import cvxpy as cp

from feasikit.sets.base import BaseSet
from feasikit.sets.convex_set import is_declared
from feasikit.storage import stored


@stored("Culprit")
@dataclass(frozen=True, eq=False)
class Culprit:
    """One member of a conflict.

    Attributes
    ----------
    set
        The set that it belongs to.
    name
        The user's key, the file's name for a row or column, or else the constraint as text.
    constraint
        The user's own constraint, or one that says what a variable's attribute says. None for
        an `OracleSet`, which counts as a whole.
    index
        The entry of a vector (an int) or matrix (a tuple) constraint. None for the whole of it.
    position
        Its place in the list that was given: a tuple in a list of lists, and None outside a list.
    file, line, loop
        Where it was made, and the values there of the loops' variables. They need `track`.
    note
        What else takes part with it, such as the domain of one of its atoms.
    """

    set: BaseSet
    name: Any
    constraint: cp.Constraint | None
    index: int | tuple[int, ...] | None
    text: str = field(repr=False)
    """The condition as the table shows it."""
    _: KW_ONLY
    position: int | tuple[int, ...] | None = None
    file: str | None = None
    line: int | None = None
    loop: str = ""
    note: str = ""
    _is_named: bool = field(default=True, repr=False)

    @property
    def _is_from_a_file(self) -> bool:
        """Its index then counts within all the rows of one sense, which tells a reader nothing."""
        return is_declared(self.set) and bool(self.set._declaration.entry_names)  # type: ignore[attr-defined]
