"""A model as its user wrote it: each constraint once, however many sets have copies of it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, Shape
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration, merged, without_attributes
from feasikit.declaration.expressions import Rebuilder, leaves
from feasikit.declaration.loosening import entry_shape, has_two_sides, loosened, restricted, widened
from feasikit.diagnose.model import NamedRules
from feasikit.diagnose.system import Member
from feasikit.errors import ModelError
from feasikit.recognition.declared import declaration_of
from feasikit.sets.base import BaseSet
from feasikit.sets.convex_set import ConvexSet
from feasikit.sets.node import Node
from feasikit.sets.operations import Erosion, Meet

Amounts: TypeAlias = Mapping[int, Array]
"""How far each entry of a rule gives, by the rule's place. Infinite where it is dropped.

The first axis is for the sides: an equality can give upwards, and downwards.
"""


class WrittenModel(NamedRules):
    """The rules of the declared sets that the given ones are, or are made from."""

    def __init__(self, sets: Sequence[BaseSet], whole: bool) -> None:
        self.sets, self._places = tuple(sets), dict[Hashable, int]()
        for a_set in sets:
            declaration(a_set)
        rules: list[Rule] = []
        holders: list[list[BaseSet]] = []
        for leaf, made_from_it in _declared_sets(sets):
            for rule in declaration(leaf).rules:
                if rule.source is None:
                    continue
                k = self._places.setdefault(_identity(rule), len(rules))
                if k == len(rules):
                    rules.append(rule)
                    holders.append([])
                holders[k] += [leaf, *made_from_it]
        super().__init__(rules, holders, whole)

    @cached_property
    def is_derived(self) -> bool:
        return any(isinstance(a_set, Node) for a_set in self.sets)

    def place(self, rule: Rule) -> int | None:
        """Of the rule that this is a copy of."""
        return None if rule.source is None else self._places.get(_identity(rule))

    def can_give(self, k: int) -> bool:
        rule = self.rules[k]
        if rule.is_structural or loosened(rule.constraint, cp.Constant(0.0)) is None:
            return False
        if not rule.is_attribute:
            return True
        # A function may be convex only for the signs that an attribute allows.
        variables = leaves(cp.Variable, rule.source)
        freed = Rebuilder((v, without_attributes(v)) for v in variables if v.is_real())
        return all(freed(each).is_dcp() for each in self._curved)

    @cached_property
    def _curved(self) -> list[cp.Constraint]:
        sources = (rule.source for rule in self.rules if rule.source is not None)
        return [c for c in sources if not all(arg.is_affine() for arg in c.args) and c.is_dcp()]

    def places_in(self, a_set: BaseSet) -> set[int]:
        """Of the rules that this set is made from."""
        rules = (rule for leaf, _ in _declared_sets([a_set]) for rule in declaration(leaf).rules)
        return {k for k in map(self.place, rules) if k is not None}

    def sides_and_entries(self, k: int) -> Shape:
        rule = self.rules[k]
        return 2 if has_two_sides(rule.constraint) else 1, *entry_shape(rule)

    def spread_out(self, numbers: Mapping[Member, float], default: float) -> dict[int, Array]:
        """Each member's number, at its entries in an array for its rule."""
        arrays: dict[int, Array] = {}
        for (k, entries), number in numbers.items():
            if k not in arrays:
                arrays[k] = np.full(self.sides_and_entries(k), default)
            arrays[k].reshape(len(arrays[k]), -1)[:, entries.start : entries.stop] = number
        return arrays

    def loosened_by(self, by: Amounts) -> Declaration:
        """The sets' intersection, as it would be after the user had made these changes."""

        def changed(leaf: BaseSet) -> BaseSet:
            if leaf._by_functions:
                return leaf
            own = declaration(leaf)
            if not any(self.place(rule) in by for rule in own.rules):
                return leaf
            rules = tuple(self._loosened(rule, by) for rule in own.rules)
            return ConvexSet._from(replace(own, rules=rules), None, False)

        sets = (s._remade(changed) if isinstance(s, Node) else changed(s) for s in self.sets)
        return merged([declaration(a_set) for a_set in sets])[0]

    def _loosened(self, rule: Rule, by: Amounts) -> Rule:
        k = self.place(rule)
        if k is None or k not in by:
            return rule
        dropped = np.isinf(by[k]).any(axis=0)
        if dropped.all():
            return in_name_only(rule)
        rule = replace(rule, constraint=widened(rule.constraint, np.where(dropped, 0.0, by[k])))
        return replace(rule, constraint=restricted(rule, np.flatnonzero(~dropped).tolist()))


def in_name_only(rule: Rule) -> Rule:
    """A rule that always holds, but keeps this one's variables in the model."""
    mentions = (0 * cp.sum(variable) for variable in leaves(cp.Variable, rule.constraint))
    return Rule(sum(mentions, cp.Constant(0.0)) <= 1, None)


def declaration(a_set: BaseSet) -> Declaration:
    """At the Parameters' present values."""
    if (found := declaration_of(a_set._oracle())) is None:
        raise ModelError(
            f"Set {a_set.name!r} is known only by functions, so it has no constraints to "
            "loosen. Declare it with ConvexSet, or for an integer hull, repair its model."
        )
    return found


def growing_operands(node: Node) -> Sequence[BaseSet]:
    """Those whose loosening can make the set larger."""
    operation = node._operation
    return operation.operands[:1] if isinstance(operation, Erosion) else operation.operands


def _written_operands(node: Node) -> Sequence[BaseSet]:
    """As those, but with the sets on the way to an intersection, which the user may name."""
    return node._recipe.operands if isinstance(node._operation, Meet) else growing_operands(node)


def _declared_sets(sets: Sequence[BaseSet]) -> Iterator[tuple[BaseSet, list[BaseSet]]]:
    """Each with some of the sets that were made from it, by which it can be named."""
    for a_set in sets:
        seen, stack = set[int](), [(a_set, list[BaseSet]())]
        while stack:
            own, above = stack.pop()
            if id(own) in seen:
                continue
            seen.add(id(own))
            if isinstance(own, Node):
                stack += [(each, [own, *above]) for each in reversed(_written_operands(own))]
            else:
                yield own, above


def _identity(rule: Rule) -> Hashable:
    """Each set states a variable's attributes afresh, but the user wrote them once."""
    if rule.is_attribute:
        return rule.key, *map(id, leaves(cp.Variable, rule.source))
    return rule.key, id(rule.source)
