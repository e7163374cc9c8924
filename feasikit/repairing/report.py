"""A repair, in the user's terms."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from feasikit.declaration.loosening import has_two_sides
from feasikit.diagnose.report import Culprit, condensed
from feasikit.sets.convex_set import is_declared
from feasikit.storage import stored
from feasikit.tables import Table, html_block
from feasikit.values import VariableValues

_MEASURES = {1: "in the 1-norm", 2: "in the 2-norm", "count": "by count"}
SMALLEST_WITHIN = 1e-5
"""A repair this close to its lower bound, relatively, differs only in the last digit shown."""


@stored("Loosening")
@dataclass(frozen=True, eq=False)
class Loosening(Culprit):
    """A condition to loosen, named as in a conflict.

    Attributes
    ----------
    by
        How much, in the units that it is written in. Infinite if it must be dropped.
    rhs
        Its new right-hand side, where one side is constant. Otherwise None.
    sign
        For an equality, 1 if its left side may now exceed its right, and −1 if it may fall short.
    """

    by: float
    rhs: float | None
    sign: int = 1


@stored("Repair")
@dataclass(frozen=True, eq=False, repr=False)
class Repair(Sequence[Loosening]):
    """What to loosen for a model to be feasible.

    Attributes
    ----------
    amount, lower_bound
        The size of this repair, and a proved bound below which there is none.
    values
        A point of the loosened model.
    constraints
        The loosened model. A variable whose attribute is loosened has a twin without any there.
    objective
        With `optimize=True`, the value of the problem's objective at `values`.
    attained
        False if smaller repairs were seen to need ever larger values, so that none is the smallest.
    """

    entries: tuple[Loosening, ...]
    measure: int | str
    amount: float
    lower_bound: float
    values: VariableValues
    constraints: list[cp.Constraint]
    objective: float | None = None
    attained: bool = True

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    def unpack(self) -> None:
        """Write `values` into the variables' `.value`."""
        self.values._write()

    def _headline(self) -> str:
        if not self.entries:
            return "No repair is needed: the model is feasible."
        size = f"{self.amount:.6g} {_MEASURES[self.measure]}"
        if not self.attained:
            return (
                f"This repair is {size}. Smaller ones need ever larger values, so none is the "
                f"smallest, and none is below {self.lower_bound:.6g}."
            )
        if self.amount - self.lower_bound <= SMALLEST_WITHIN * self.amount:
            return f"The smallest repair is {size}."
        return f"This repair is {size}, and none is below {self.lower_bound:.6g}."

    def _table(self) -> Table:
        rows = [_row(entry) for entry in self.entries]
        return condensed(["name", "index", "constraint", "by", "new right-hand side"], rows)

    def __repr__(self) -> str:
        return self._headline() + (f"\n{self._table().text()}" if self.entries else "")

    def _repr_html_(self) -> str:
        table = self._table().html() if self.entries else ""
        return html_block(f"<p>{html.escape(self._headline())}</p>") + table


def _row(entry: Loosening) -> list[str]:
    is_named = entry.name != entry.text
    shows_index = entry.index is not None and not (is_named and _is_from_a_file(entry))
    return [
        str(entry.name) if is_named else "",
        str(entry.index) if shows_index else "",
        entry.text,
        f"{entry.by:.6g}",
        _new_side(entry),
    ]


def _new_side(entry: Loosening) -> str:
    if entry.rhs is None:
        moves = entry.constraint is not None and has_two_sides(entry.constraint)
        return f"{entry.sign * entry.by:+.6g} on the old" if moves and entry.by < math.inf else ""
    # With as many digits as it takes to show six of the change.
    digits = 6 + math.ceil(math.log10(max(1.0, abs(entry.rhs) / entry.by)))
    return f"{entry.rhs + 0.0:.{min(digits, 16)}g}"


def _is_from_a_file(entry: Loosening) -> bool:
    """Its index counts within all the file's rows of one sense, which tells a reader nothing."""
    return is_declared(entry.set) and bool(entry.set._declaration.entry_names)  # type: ignore[attr-defined]
