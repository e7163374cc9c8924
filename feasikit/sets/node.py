"""A set made from others, as a node that names its operation and is worked out on use."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from feasikit.arrays import Shape
from feasikit.declaration.declaration import Declaration
from feasikit.errors import ModelError, within_limits
from feasikit.geometry.polyhedron import Polyhedron
from feasikit.oracles.protocol import Oracle
from feasikit.recognition.declared import DeclaredOracle
from feasikit.sets.base import BaseSet, least_sure
from feasikit.sets.explicit import rows_of_loop
from feasikit.sets.flattening import MEETS, meet_of_preimages, operands_first, sum_of_images
from feasikit.sets.operations import OPERATIONS, Operation, new_space
from feasikit.sets.owners import declared_by_rows
from feasikit.sets.polyhedra import derived_polyhedron, polyhedral_operands

_SOURCES_NAMED = 3


class Recipe(NamedTuple):
    """How to make a set from others."""

    operation: str
    """A key of `OPERATIONS`, one of `MEETS`, or "linear" for M·(the operands' sum) + shift."""
    operands: Sequence[BaseSet]
    data: Any
    """What the operation needs beside its operands: (M, shift or None), a map, points, or none."""
    shape: Shape
    name: str


def source_names(sets: Sequence[BaseSet]) -> list[str]:
    """Of the first few sets that each is made from, or its own if no operation made it."""
    names = (a_set._sources if isinstance(a_set, Node) else [a_set.name] for a_set in sets)
    return list(dict.fromkeys(itertools.chain.from_iterable(names)))


class Node(BaseSet):
    """Works out a recipe's oracle and constraints. Users meet it as a `DerivedSet`."""

    def __init__(self, recipe: Recipe) -> None:
        operands = recipe.operands
        self._recipe = recipe._replace(operands=tuple(operands))
        self._kind = operands[0]._kind if operands else type(recipe.data.item(0))
        self._copies = sum(getattr(operand, "_copies", 1) for operand in operands) or 1
        """How many of the sets that no operation made it would hold, if written out."""
        sources = source_names(operands)
        self._sources: list[str] = (sources or [recipe.name])[:_SOURCES_NAMED]
        self._rests_on = least_sure(operand._rests_on for operand in operands)
        for operand in operands:
            if operand._has_integers:
                raise ModelError(
                    f"Set {operand.name!r} has integer variables, so it is not convex. "
                    "Read it with relax=True, or use fk.integer_hull."
                )
        # An erosion is declared by rows, whatever its operands are known by.
        by_functions = any(operand._by_functions for operand in operands)
        self._by_functions = by_functions and recipe.operation != "erosion"
        if recipe.operation == "operator":
            self._by_functions, self._kind, self._rests_on = True, recipe.data.takes, "oracle"
        self._solver = next((operand._solver for operand in operands if operand._solver), None)
        self._recognise = all(operand._recognise for operand in operands)
        self._made: tuple[list[Oracle], Oracle] | None = None
        """`_leaf_oracles` at the last use, and the oracle that the set had then."""

    @property
    def shape(self) -> Shape:
        return self._recipe.shape

    @property
    def name(self) -> str:
        return self._recipe.name

    @cached_property
    def _operation(self) -> Operation:
        recipe = self._recipe
        if recipe.operation == "linear":
            return sum_of_images(self)
        if recipe.operation in MEETS:
            return meet_of_preimages(self)
        return OPERATIONS[recipe.operation](self, recipe.operands, recipe.data)

    @cached_property
    def _distinct_operands(self) -> list[BaseSet]:
        return list({id(operand): operand for operand in self._operation.operands}.values())

    @cached_property
    def _is_repetitive(self) -> bool:  # type: ignore[override]
        """A loop such as `O & O.preimage(M)` adds two nodes in each step, and doubles the copies.

        A set that was simply written down has no more copies than nodes, and keeps its constraints.
        """
        if self._recipe.operation not in MEETS:
            return False
        nodes = sum(1 for _ in self._operands_first())
        return self._copies > 2 * nodes + 1

    @cached_property
    def _leaves(self) -> list[BaseSet]:
        """The sets that it is made from, and that no operation made."""
        below = operands_first(self, lambda node: vars(node).get("_leaves", node._recipe.operands))
        return [a_set for a_set in below if a_set._recipe is None]

    def _leaf_oracles(self) -> list[Oracle]:
        return [leaf._oracle() for leaf in self._leaves]

    @property
    def _has_parameters(self) -> bool:
        return any(leaf._has_parameters for leaf in self._leaves)

    @within_limits()
    def _oracle(self) -> Any:
        current = self._leaf_oracles()
        if self._made is None or self._made[0] != current:
            self._made = current, self._new_oracle()
        return self._made[1]

    def _new_oracle(self) -> Oracle:
        if rows := rows_of_loop(self):
            declaration = declared_by_rows(new_space(self), rows.halfspaces, is_partial=True)
            return DeclaredOracle(declaration, self._solver, self._recognise)
        by_id = {id(operand): operand._oracle() for operand in self._distinct_operands}
        operation = self._operation
        return operation.oracle([by_id[id(operand)] for operand in operation.operands])

    def _new_polyhedron(self) -> Polyhedron | None:
        def not_yet_known(node: Node) -> Sequence[BaseSet]:
            return () if node._polyhedron_is_current() else polyhedral_operands(node)

        *operands, _ = operands_first(self, not_yet_known)
        for operand in operands:
            operand._polyhedron()
        return derived_polyhedron(self)

    def _live_declaration(self) -> Declaration:
        """With live Parameters, unless the operation had to compute with their values."""
        if self._by_functions:
            raise ModelError(
                f"Set {self.name!r} is made from a set known only by functions, so it has no "
                "constraints. Declare that one with ConvexSet."
            )
        if not self._has_parameters and rows_of_loop(self):
            return self._oracle().declaration
        return replace(self._operation.live_declaration(), given_name=self.name)

    def _operands_first(self) -> Iterator[BaseSet]:
        return operands_first(self, lambda node: node._recipe.operands)

    def _steps(self) -> list[Any]:
        """The graph as a flat list, since a long chain is too deep to pickle or copy by recursion.

        A step is a set that no operation made, or a recipe whose operands are earlier positions.
        """
        positions: dict[int, int] = {}
        steps: list[Any] = []
        for a_set in self._operands_first():
            positions[id(a_set)] = len(steps)
            if isinstance(a_set, Node):
                operation, operands, data, shape, name = a_set._recipe
                earlier = [positions[id(operand)] for operand in operands]
                steps.append((operation, earlier, data, shape, name))
            else:
                steps.append(a_set)
        return steps

    @classmethod
    def _from_steps(cls, steps: Sequence[Any]) -> Self:
        sets: list[Any] = []
        for step in steps:
            if isinstance(step, BaseSet):
                sets.append(step)
            else:
                operation, earlier, data, shape, name = step
                operands = [sets[k] for k in earlier]
                sets.append(cls(Recipe(operation, operands, data, shape, name)))
        return sets[-1]

    def _remade(self, changed: Callable[[BaseSet], BaseSet]) -> Self:
        """By the same operations, from other sets in place of those that no operation made."""
        steps = [changed(s) if isinstance(s, BaseSet) else s for s in self._steps()]
        return self._from_steps(steps)

    def _afresh(self, recognise: bool) -> Self:
        return self._remade(lambda a_set: a_set._afresh(recognise))
