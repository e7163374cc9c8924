"""A set made from others, as a node that names its operation and is worked out on use."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import LONGEST_SAFE, Shape, max_norm
from feasikit.declaration.declaration import Declaration
from feasikit.errors import ModelError, within_limits
from feasikit.oracles.protocol import Oracle
from feasikit.sets.base import BaseSet, least_sure
from feasikit.sets.operations import OPERATIONS, Linear, Operation

_MOST_TERMS = 10**6


class Recipe(NamedTuple):
    """How to make a set from others."""

    operation: str
    """A key of `OPERATIONS`, or "linear" for M·(the sum of the operands) + shift."""
    operands: Sequence[BaseSet]
    data: Any
    """What the operation needs beside its operands: (M, shift or None), a linear map, or none."""
    shape: Shape
    name: str


class Node(BaseSet):
    """Works out a recipe's oracle and constraints. Users meet it as a `DerivedSet`."""

    def __init__(self, recipe: Recipe) -> None:
        operands = recipe.operands
        self._recipe = recipe._replace(operands=tuple(operands))
        self._kind = operands[0]._kind
        self._rests_on = least_sure(operand._rests_on for operand in operands)
        for operand in operands:
            if operand._has_integers:
                raise ModelError(
                    f"Set {operand.name!r} has integer variables, so it is not convex. "
                    "Read it with relax=True, or use fk.integer_hull."
                )
        # An erosion is a polyhedron, whatever the eroding set is known by.
        sources = operands[:1] if recipe.operation == "erosion" else operands
        self._by_functions = any(operand._by_functions for operand in sources)
        if recipe.operation == "operator":
            self._by_functions, self._kind, self._rests_on = True, recipe.data.takes, "oracle"
        self._solver = next((operand._solver for operand in operands if operand._solver), None)
        self._recognise = all(operand._recognise for operand in operands)
        self._made: tuple[list[Oracle], Oracle] | None = None
        """The operands' oracles at the last use, and the oracle that was made from them."""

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
            return self._sum_of_images()
        return OPERATIONS[recipe.operation](self, recipe.operands, recipe.data)

    @np.errstate(over="ignore", invalid="ignore")
    def _sum_of_images(self) -> Linear:
        """A chain of sums and images, however long, becomes one sum of images."""
        maps, terms = [], []
        offset = np.zeros(self._size)
        stack: list[tuple[Any, BaseSet]] = [(1.0, self)]
        while stack:
            outer, a_set = stack.pop()
            if isinstance(a_set, Node) and a_set._recipe.operation == "linear":
                inner, shift = a_set._recipe.data
                if shift is not None:
                    offset = offset + _composed(outer, shift)
                for operand in reversed(a_set._recipe.operands):
                    stack.append((_composed(outer, inner), operand))
            else:
                maps.append(outer)
                terms.append(a_set)
            if len(terms) > _MOST_TERMS:
                raise ModelError(
                    f"Set {self.name!r} sums over {_MOST_TERMS:,} sets. Using a result twice "
                    "in each step of a loop doubles the count: write 2 * R for R + R."
                )
        if not all(_largest(each) < LONGEST_SAFE for each in [*maps, offset]):
            raise ModelError(
                f"Set {self.name!r} is stretched or moved by more than {LONGEST_SAFE:g}, which "
                "is too near overflow. Take fewer steps, or scale it down on the way."
            )
        return Linear(self, terms, (maps, offset))

    @cached_property
    def _distinct_operands(self) -> list[BaseSet]:
        return list({id(operand): operand for operand in self._operation.operands}.values())

    @within_limits()
    def _oracle(self) -> Any:
        # An operand makes a new oracle when one of its Parameters changes.
        current = [operand._oracle() for operand in self._distinct_operands]
        if self._made is not None:
            made_from, oracle = self._made
            if all(new is old for new, old in zip(current, made_from, strict=True)):
                return oracle
        by_id = dict(zip(map(id, self._distinct_operands), current, strict=True))
        operation = self._operation
        oracle = operation.oracle([by_id[id(operand)] for operand in operation.operands])
        self._made = current, oracle
        return oracle

    def _live_declaration(self) -> Declaration:
        """With live Parameters, unless the operation had to compute with their values."""
        if self._by_functions:
            raise ModelError(
                f"Set {self.name!r} is made from a set known only by functions, so it has no "
                "constraints. Declare that one with ConvexSet."
            )
        return replace(self._operation.live_declaration(), given_name=self.name)

    def _operands_first(self) -> Iterator[BaseSet]:
        """This set and all that it is made from, each once and after its own operands."""
        done: set[int] = set()
        stack: list[tuple[BaseSet, bool]] = [(self, False)]
        while stack:
            a_set, operands_done = stack.pop()
            if id(a_set) in done:
                continue
            if isinstance(a_set, Node) and not operands_done:
                stack.append((a_set, True))
                stack.extend((operand, False) for operand in a_set._recipe.operands)
            else:
                done.add(id(a_set))
                yield a_set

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


def _largest(numbers: Any) -> float:
    return max_norm(numbers.data if sp.issparse(numbers) else np.asarray(numbers))


def _composed(outer: Any, inner: Any) -> Any:
    """`outer @ inner`, where a float stands for that multiple of the identity."""
    if isinstance(outer, float) and outer == 1:
        return inner
    if isinstance(outer, float) or isinstance(inner, float):
        return outer * inner
    return outer @ inner
