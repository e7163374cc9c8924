"""A chain of operations, however long, as one operation on the sets that it starts from."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import LONGEST_SAFE, max_norm
from feasikit.errors import ModelError
from feasikit.sets.base import BaseSet
from feasikit.sets.operations import Linear, Meet

MEETS = ("intersection", "preimage")
_MOST_TERMS = 10**6
_MOST_PREIMAGES = 10**4


def operands_first(
    root: BaseSet, operands_of: Callable[[Any], Sequence[BaseSet]]
) -> Iterator[BaseSet]:
    """Each set once, and after its own operands. A long loop is too deep for recursion."""
    done: set[int] = set()
    stack = [(root, False)]
    while stack:
        a_set, operands_done = stack.pop()
        if id(a_set) in done:
            continue
        if operands_done or a_set._recipe is None:
            done.add(id(a_set))
            yield a_set
        else:
            stack.append((a_set, True))
            stack.extend((operand, False) for operand in operands_of(a_set))


@np.errstate(over="ignore", invalid="ignore")
def sum_of_images(root: BaseSet) -> Linear:
    maps, terms = [], []
    offset = np.zeros(root._size)
    stack: list[tuple[Any, BaseSet]] = [(1.0, root)]
    while stack:
        outer, a_set = stack.pop()
        if a_set._recipe and a_set._recipe.operation == "linear":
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
                f"Set {root.name!r} sums over {_MOST_TERMS:,} sets. Using a result twice "
                "in each step of a loop doubles the count: write 2 * R for R + R."
            )
    _check_range(root, [*maps, offset])
    return Linear(root, terms, (maps, offset))


@np.errstate(over="ignore", invalid="ignore")
def meet_of_preimages(root: BaseSet) -> Meet:
    """With no preimage twice, so that `O & O.preimage(M)` adds one in each step of a loop."""
    found: dict[int, dict[Hashable, tuple[Any, BaseSet]]] = {}
    for a_set in operands_first(root, _met):
        terms = [term for operand in _met(a_set) for term in found[id(operand)].values()]
        if not terms:
            terms = [(1.0, a_set)]
        elif a_set._recipe.operation == "preimage":
            terms = [(_composed(matrix, a_set._recipe.data), own) for matrix, own in terms]
        found[id(a_set)] = {(_key(matrix), id(own)): (matrix, own) for matrix, own in terms}
        if len(terms) > _MOST_PREIMAGES:
            raise ModelError(
                f"Set {root.name!r} is an intersection of over {_MOST_PREIMAGES:,} sets. If it is "
                "a polyhedron, declare it afresh from its `halfspaces()`."
            )
    maps, operands = zip(*found[id(root)].values(), strict=True)
    _check_range(root, maps)
    return Meet(root, operands, maps)


def _met(a_set: BaseSet) -> Sequence[BaseSet]:
    """The operands of an intersection or a preimage, or of a set that was only renamed."""
    if a_set._recipe is None:
        return ()
    operation, operands, data, *_ = a_set._recipe
    if operation == "linear":
        matrix, shift = data
        is_renamed = len(operands) == 1 and shift is None and _key(matrix) == 1
        return operands if is_renamed else ()
    return operands if operation in MEETS else ()


def _key(matrix: Any) -> Hashable:
    if sp.issparse(matrix):
        return matrix.data.tobytes(), matrix.indices.tobytes(), matrix.indptr.tobytes()
    return matrix if isinstance(matrix, float) else matrix.tobytes()


def _check_range(a_set: BaseSet, maps: Sequence[Any]) -> None:
    entries = (each.data if sp.issparse(each) else np.asarray(each) for each in maps)
    if not all(max_norm(each) < LONGEST_SAFE for each in entries):
        raise ModelError(
            f"Set {a_set.name!r} is stretched or moved by more than {LONGEST_SAFE:g}, which "
            "is too near overflow. Take fewer steps, or scale it down on the way."
        )


def _composed(outer: Any, inner: Any) -> Any:
    """`outer @ inner`, where a float stands for that multiple of the identity."""
    if isinstance(outer, float) and outer == 1:
        return inner
    if isinstance(outer, float) or isinstance(inner, float):
        return outer * inner
    return outer @ inner
