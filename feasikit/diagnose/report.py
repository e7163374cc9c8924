"""A conflict, in the user's terms."""

import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.listing import data_frame, table
from feasikit.storage import stored
from feasikit.tables import html_block

if TYPE_CHECKING:
    from pandas import DataFrame


@stored("Conflict")
@dataclass(frozen=True, eq=False, repr=False)
class Conflict(Sequence[Culprit]):
    """Constraints that cannot hold together. If `irreducible`, every one of them is needed."""

    entries: tuple[Culprit, ...]
    irreducible: bool

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Culprit]:
        return iter(self.entries)

    @overload
    def __getitem__(self, index: int) -> Culprit: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Culprit, ...]: ...
    def __getitem__(self, index: int | slice) -> Culprit | tuple[Culprit, ...]:
        return self.entries[index]

    def to_pandas(self) -> "DataFrame":
        """A DataFrame with a row for each entry."""
        return data_frame(self.entries)

    def _claim(self) -> str:
        if len(self.entries) == 1:
            return "This constraint cannot hold"
        return f"These {len(self.entries)} constraints cannot hold together"

    def _headline(self) -> str:
        if not self.entries:
            reason = "the sets meet" if self.irreducible else "the sets are not proved disjoint"
            return f"No conflict: {reason}."
        claim = self._claim()
        if not self.irreducible:
            return f"{claim}. The conflict may be reducible."
        return f"{claim}." if len(self.entries) == 1 else f"{claim}; without any one, the rest can."

    def __repr__(self) -> str:
        return self._headline() + (f"\n{table(self.entries).to_text()}" if self.entries else "")

    def _repr_html_(self) -> str:
        rows = table(self.entries).to_html() if self.entries else ""
        return html_block(f"<p>{html.escape(self._headline())}</p>") + rows
