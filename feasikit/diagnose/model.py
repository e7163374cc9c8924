"""Sets as one list of rules about one point, with each rule's owner and the user's names for it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp

from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration, merged
from feasikit.declaration.evaluation import Values
from feasikit.declaration.printing import brief
from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.describing import Describer, told_apart
from feasikit.diagnose.system import Member, members_of
from feasikit.errors import ModelError
from feasikit.sets.base import BaseSet


class NamedRules:
    """`holders` has for each rule the sets that stand for it, the one to blame first."""

    def __init__(
        self, rules: Sequence[Rule], holders: Sequence[Sequence[BaseSet]], whole: bool
    ) -> None:
        self.rules, self._holders, self.whole = rules, holders, whole
        members = members_of(rules, whole)
        self.links = [m for m in members if rules[m.rule].source is None]
        """They only tie points together, and always hold."""
        self.members = [m for m in members if rules[m.rule].source is not None]

    def owner(self, k: int) -> BaseSet:
        return self._holders[k][0]

    @cached_property
    def _namesakes(self) -> dict[int, str]:
        return told_apart(self.rules)

    def describer(self, places: Iterable[int]) -> Describer:
        return Describer([self.rules[k] for k in places], self._namesakes)

    def culprits(self, members: Sequence[Member], near: Values | None = None) -> list[Culprit]:
        describer, found = self.describer(member.rule for member in members), []
        for member in members:
            rule = self.rules[member.rule]
            entry = None if self.whole and rule.describe_entry is None else member.entries[0]
            found.append(describer.culprit(self.owner(member.rule), rule, entry, near))
        return found

    def named(self, references: Any, role: str) -> list[list[Member]]:
        """The members that each name, constraint or set stands for."""
        is_one = isinstance(references, str | cp.Constraint | BaseSet)
        if is_one or not isinstance(references, Iterable):
            references = [references]
        references = list(references)
        if not references:
            return []
        by_object: dict[int, list[Member]] = defaultdict(list)
        by_name: dict[Any, list[Member]] = defaultdict(list)
        names = [rule.name for rule in self.rules]
        for member in self.members:
            rule = self.rules[member.rule]
            own = names[member.rule]
            if rule.describe_entry:
                own, _ = rule.describe_entry(member.entries[0])
            label = getattr(rule.source, "label", None) or own
            for name in {own, names[member.rule], label}:
                by_name[name].append(member)
            for thing in rule.source, *self._holders[member.rule]:
                by_object[id(thing)].append(member)
        return [_looked_up(reference, by_object, by_name, role) for reference in references]


class Model(NamedRules):
    def __init__(
        self, sets: Sequence[BaseSet], declarations: Sequence[Declaration], whole: bool
    ) -> None:
        self.declaration, counts = merged(declarations)
        self.owners = [
            a_set for a_set, count in zip(sets, counts, strict=True) for _ in range(count)
        ]
        rules = self.declaration.rules
        holders = [(r.origin or owner, owner) for r, owner in zip(rules, self.owners, strict=True)]
        super().__init__(rules, holders, whole)


def _looked_up(
    reference: Any,
    by_object: Mapping[int, list[Member]],
    by_name: Mapping[Any, list[Member]],
    role: str,
) -> list[Member]:
    if isinstance(reference, list):
        return [m for item in reference for m in _looked_up(item, by_object, by_name, role)]
    is_object = isinstance(reference, cp.Constraint | cp.Expression | BaseSet)
    found = by_object.get(id(reference)) if is_object else by_name.get(reference)
    if found:
        return found
    shown = ", ".join(repr(name) for name in list(by_name)[:6])
    raise ModelError(
        f"`{role}` has {brief(reference)!r}, which is not in the model. Give the very constraint "
        f"objects that it was made of, or their names, such as {shown}."
    )
