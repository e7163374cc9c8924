"""The polyhedron that an operation makes from its operands' polyhedra."""

from collections.abc import Sequence
from typing import Any

from feasikit.errors import InaccurateError, TooLargeError
from feasikit.geometry import operations
from feasikit.geometry.polyhedron import ByLmo, ByPoints, Polyhedron
from feasikit.sets import explicit, owners
from feasikit.sets.base import BaseSet
from feasikit.sets.operations import flat_points


def polyhedral_operands(node: Any) -> Sequence[BaseSet]:
    """Those that must be polyhedra for the result to be one."""
    recipe = node._recipe
    if recipe.operation == "linear":
        return node._distinct_operands
    return recipe.operands[:1] if recipe.operation == "erosion" else recipe.operands


def derived_polyhedron(node: Any) -> Polyhedron | None:
    operation, operands, data, *_ = node._recipe
    by_id = {id(operand): operand._polyhedron() for operand in polyhedral_operands(node)}
    if operation == "operator" or not all(by_id.values()):
        return None
    if operation == "points":
        return ByPoints(flat_points(data))
    if operation == "erosion":
        return _erosion(*operands)
    if operation == "linear":
        maps, offset = node._operation.data
        terms: list[Any] = [by_id[id(term)] for term in node._operation.operands]
        return operations.sum_of_images(maps, terms, offset, node._oracle)
    parts: list[Any] = [by_id[id(operand)] for operand in operands]
    if operation == "hull":
        return operations.hull(parts, node._oracle)
    try:
        if operation == "preimage":
            return operations.preimage(parts[0], data)
        return (operations.product if operation == "product" else operations.intersection)(parts)
    except (TooLargeError, InaccurateError):
        # A slice or a small part of an operand may have few facets although that has many.
        return ByLmo(node._size, lambda costs: node._oracle().lmo_many(costs), False, node._oracle)


def _erosion(first: BaseSet, second: BaseSet) -> Polyhedron:
    halfspaces = owners.eroded(explicit.halfspaces(first, "erode"), first, second.name)
    return operations.erosion(halfspaces, explicit.supports(second, halfspaces.rows))
