"""A repair, in the user's terms."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import cvxpy as cp

from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.listing import Columns, data_frame, table, where
from feasikit.storage import stored
from feasikit.tables import html_block
from feasikit.values import VariableValues

if TYPE_CHECKING:
    from pandas import DataFrame


_MEASURES = {1: "in the 1-norm", 2: "in the 2-norm", "count": "by count"}
_WIDTH = 100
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
    becomes
        The condition once it is loosened, as text.
    """

    by: float
    rhs: float | None
    sign: int = 1
    becomes: str = ""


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
        False if smaller repairs were seen to need ever larger values, so there may be no smallest.
    ties
        In the 1-norm, other conditions that could take on some of the change at the same cost.
    """

    entries: tuple[Loosening, ...]
    measure: int | str
    amount: float
    lower_bound: float
    values: VariableValues
    constraints: list[cp.Constraint]
    objective: float | None = None
    attained: bool = True
    ties: tuple[Culprit, ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    @overload
    def __getitem__(self, index: int) -> Loosening: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Loosening, ...]: ...
    def __getitem__(self, index: int | slice) -> Loosening | tuple[Loosening, ...]:
        return self.entries[index]

    def unpack(self) -> None:
        """Write `values` into the variables' `.value`."""
        self.values._write()

    def to_pandas(self) -> "DataFrame":
        """A DataFrame with a row for each entry."""
        return data_frame(self.entries, ["by", "rhs", "sign", "becomes"])

    def _headline(self) -> str:
        if not self.entries:
            return "No repair is needed: the model is feasible."
        size = f"{self.amount:.6g} {_MEASURES[self.measure]}"
        if not self.attained:
            return (
                f"This repair is {size}. Smaller ones need ever larger values, as far as they were "
                f"sought, so there may be no smallest. None is below {self.lower_bound:.6g}."
            )
        if self.amount - self.lower_bound <= SMALLEST_WITHIN * self.amount:
            return f"The smallest repair is {size}."
        return f"This repair is {size}, and none is below {self.lower_bound:.6g}."

    def _changes(self) -> Columns:
        return {
            "by": [f"{entry.by:.6g}" for entry in self.entries],
            "becomes": [entry.becomes for entry in self.entries],
        }

    def _tie_note(self) -> str:
        first, count = self.ties[0], len(self.ties)
        example = ", ".join(filter(None, [where(first), first.loop, first.text]))
        others = "1 other constraint" if count == 1 else f"{count} other constraints"
        claim = f"Others tie: some of the change could go to {others}"
        if len(self.entries) == 1:
            claim = f"{count + 1} constraints tie: the change could go to {others}"
        return (
            f"{claim} at the same cost, such as {example}. "
            "fk.repair(model, measure=2) shares the change out."
        )

    def __repr__(self) -> str:
        parts = [self._headline()]
        if self.entries:
            parts.append(table(self.entries, self._changes()).to_text())
        if self.ties:
            parts.append(textwrap.fill(self._tie_note(), _WIDTH))
        return "\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [html_block(f"<p>{html.escape(self._headline())}</p>")]
        if self.entries:
            parts.append(table(self.entries, self._changes()).to_html())
        if self.ties:
            parts.append(html_block(f"<p>{html.escape(self._tie_note())}</p>"))
        return "".join(parts)
