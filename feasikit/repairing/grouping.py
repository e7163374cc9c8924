"""A model's conditions, each standing or falling with all its copies in the sets."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from feasikit.conic.emptiness import Occupancy
from feasikit.diagnose.model import Model
from feasikit.diagnose.search import require_room
from feasikit.diagnose.system import Member, System
from feasikit.repairing.written import WrittenModel, declaration


class GroupedSystem(System):
    """Its members are those of the written model that may give. All else always holds."""

    def __init__(self, written: WrittenModel, soft: Collection[Member], whole: bool) -> None:
        self._model = model = Model(written.sets, list(map(declaration, written.sets)), whole)
        self._copies = defaultdict[Member, list[Member]](list)
        self._hard: list[Member] = []
        of_rule = {member.rule: member for member in soft}
        for copy in model.members:
            rule = model.rules[copy.rule]
            k = written.place(rule)
            original = None if k is None else Member(k, copy.entries)
            if k is not None and rule.is_whole:
                original = of_rule.get(k)
            if original is not None and original in soft:
                self._copies[original].append(copy)
            else:
                self._hard.append(copy)
        super().__init__(model.declaration, [*model.links, *self._hard])

    def require_room(self) -> None:
        require_room(self._model, self._hard)

    def test(self, members: Sequence[Member]) -> tuple[Occupancy, list[Member]]:
        verdict, used = super().test(self._copies_of(members))
        return verdict, self._with_a_copy_in(set(used), members)

    def plainly_needed(self, members: Sequence[Member]) -> set[Member]:
        return set(self._with_a_copy_in(super().plainly_needed(self._copies_of(members)), members))

    def _copies_of(self, members: Sequence[Member]) -> list[Member]:
        return [copy for member in members for copy in self._copies[member]]

    def _with_a_copy_in(self, copies: set[Member], members: Sequence[Member]) -> list[Member]:
        return [member for member in members if not copies.isdisjoint(self._copies[member])]
