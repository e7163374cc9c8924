"""A model's conditions, each standing or falling with all its copies in the sets."""

from collections.abc import Collection, Sequence

from feasikit.conic.emptiness import Occupancy
from feasikit.diagnose.integer_system import IntegerSystem
from feasikit.diagnose.model import Model
from feasikit.diagnose.search import require_room
from feasikit.diagnose.system import Member
from feasikit.repairing.written import WrittenModel, declaration


class GroupedSystem(IntegerSystem):
    """Its members are those of the written model that may give. All else always holds."""

    def __init__(self, written: WrittenModel, soft: Collection[Member]) -> None:
        declarations = list(map(declaration, written.sets))
        self._model = model = Model(written.sets, declarations, written.whole)
        self._needs = {copy: _originals(model, copy, written, soft) for copy in model.members}
        self._hard = [copy for copy, originals in self._needs.items() if not originals]
        super().__init__(model.declaration, [*model.links, *self._hard])

    def require_room(self) -> None:
        require_room(self._model, self._hard)

    def test(self, members: Sequence[Member]) -> tuple[Occupancy, list[Member]]:
        verdict, used = super().test(self._copies_of(members))
        originals = {member for copy in used for member in self._needs[copy]}
        return verdict, [member for member in members if member in originals]

    def plainly_needed(self, members: Sequence[Member]) -> set[Member]:
        copies = super().plainly_needed(self._copies_of(members))
        return {member for copy in copies for member in self._needs[copy]}

    def _copies_of(self, members: Sequence[Member]) -> list[Member]:
        kept = set(members)
        return [copy for copy, originals in self._needs.items() if originals and originals <= kept]


def _originals(
    model: Model, copy: Member, written: WrittenModel, soft: Collection[Member]
) -> set[Member]:
    """The members that may give, and without any one of which this copy need not hold."""
    rule = model.rules[copy.rule]
    k = written.place(rule)
    if k is not None and not rule.is_whole:
        return {Member(k, copy.entries)} if Member(k, copy.entries) in soft else set()
    places = written.places_in(rule.origin) if k is None else {k}  # A facet has no one rule.
    return {member for member in soft if member.rule in places}
