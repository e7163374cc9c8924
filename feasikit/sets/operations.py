"""What each operation on sets gives: its constraints, and a combined formula where one pays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, Vector, flattened, shaped
from feasikit.declaration import combining
from feasikit.declaration.attributes import Rule
from feasikit.declaration.combining import Operand, assembled, copied, flat, new_point
from feasikit.declaration.declaration import Declaration
from feasikit.errors import ModelError
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.combinators.hull import Hull
from feasikit.oracles.combinators.image import Image
from feasikit.oracles.combinators.product import Product
from feasikit.oracles.functions import FunctionOracle
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.recognition.combined import Combination, CombinedOracle, formula_of, is_cheap, sum_of
from feasikit.recognition.declared import DeclaredOracle
from feasikit.sets import explicit
from feasikit.sets.operators import OperatorOracle
from feasikit.sets.owners import declared_by_rows


class _FromOutside(ClosedForm):
    """An operand whose LMO never falls short, so that supports made from it are bounds."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self.size, self.costs = oracle, oracle.size, oracle.costs

    def lmo(self, c: Vector) -> Vector:
        return self._oracle.outer_lmo(c)

    def project(self, v: Vector) -> Vector:
        return self._oracle.project(v)


@dataclass
class Operation:
    """A subclass gives the result's constraints in `declare`, and its formula in `combine`."""

    result: Any
    """The set that it makes."""
    operands: Sequence[Any]
    data: Any
    uses_values = False
    """Whether its constraints are computed from the operands as they now are."""

    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        raise NotImplementedError

    def combine(self, oracles: Sequence[Oracle], by_calls: bool) -> Combination | None:
        return None

    def _declared(self, declarations: Sequence[Any], oracles: Sequence[Oracle]) -> Declaration:
        operands = list(map(Operand, self.operands, declarations))
        return self.declare(new_space(self.result), operands, oracles)

    def live_declaration(self) -> Declaration:
        if self.uses_values:
            return self.result._oracle().declaration
        own = {id(operand): operand for operand in self.operands}
        declarations = {key: operand._declaration for key, operand in own.items()}
        return self._declared([declarations[id(operand)] for operand in self.operands], ())

    def oracle(self, oracles: Sequence[Oracle]) -> Oracle:
        result = self.result
        if result._by_functions:
            return self._by_functions(oracles)

        def declare() -> Declaration:
            return self._declared([getattr(o, "declaration", None) for o in oracles], oracles)

        if combination := self.combine(oracles, by_calls=False):
            return CombinedOracle(result.shape, result.name, combination, declare, result._solver)
        return DeclaredOracle(declare(), result._solver, result._recognise)

    def _by_functions(self, oracles: Sequence[Oracle]) -> Oracle:
        """With an `OracleSet` among the operands, the result is one too."""
        found = self.combine(oracles, by_calls=True)
        has_lmo = all(oracle.costs.lmo < Cost.MISSING for oracle in oracles)
        has_projection = (
            found is not None
            and _projects_through_operands(found.formula)
            and all(oracle.costs.projection < Cost.MISSING for oracle in oracles)
        )
        if found is None or not (has_lmo or has_projection):
            raise ModelError(
                f"Set {self.result.name!r} cannot be worked out from the functions of its "
                "operands. A sum, image or hull needs each one's `lmo`; declare them with "
                "ConvexSet for anything else."
            )
        formula = found.formula
        shape, name, kind = self.result.shape, self.result.name, self.result._kind
        outer = self.combine(list(map(_FromOutside, oracles)), by_calls=True) or found

        def outer_lmo(c: Vector) -> Vector:
            return shaped(outer.formula.extreme(flattened(c)), shape)

        def lmo(c: Vector) -> Vector:
            return shaped(formula.extreme(flattened(c)), shape)

        def project(v: Vector) -> Vector:
            return shaped(formula.project(flattened(v)), shape)

        bounded = has_lmo and all(oracle.bounded for oracle in oracles)
        if not has_projection:
            return FunctionOracle(shape, name, lmo, None, None, kind, outer_lmo)
        return FunctionOracle(shape, name, lmo if bounded else None, project, None, kind, outer_lmo)


def new_space(a_set: Any) -> Declaration:
    """A new point for the set, with no constraints yet."""
    return replace(new_point(a_set.shape, a_set._kind), given_name=a_set.name)


def _projects_through_operands(formula: ClosedForm) -> bool:
    return isinstance(formula, Product) or (isinstance(formula, Image) and formula.similar)


class Linear(Operation):
    """Σ Mₖ·Sₖ + offset."""

    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        maps, offset = self.data
        return combining.summed(space, list(zip(maps, operands, strict=True)), offset)

    def combine(self, oracles: Sequence[Oracle], by_calls: bool) -> Combination | None:
        maps, offset = self.data
        return sum_of(list(zip(maps, oracles, strict=True)), offset, by_calls)


class Cartesian(Operation):
    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        return combining.stacked(space, operands)

    def combine(self, oracles: Sequence[Oracle], by_calls: bool) -> Combination | None:
        factors: list[Any] = [formula_of(oracle, by_calls) for oracle in oracles]
        sizes = [oracle.size for oracle in oracles]
        places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        if not all(factors):
            return None
        return Combination(Product(factors, places), list(zip(oracles, places, strict=True)))


class ConvexHull(Operation):
    uses_values = True

    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        occupied = [
            o for o, oracle in zip(operands, oracles, strict=True) if not oracle.empty_within()
        ]
        if len(occupied) < 2:
            only = occupied[0] if occupied else operands[0]
            return assembled(space, [copied(only, space.point)])
        return combining.hull_of(space, occupied)

    def combine(self, oracles: Sequence[Oracle], by_calls: bool) -> Combination | None:
        if by_calls:
            oracles = [oracle for oracle in oracles if not oracle.empty_within()] or oracles
        parts: list[Any] = [formula_of(oracle, by_calls) for oracle in oracles]
        if by_calls:
            usable = all(oracle.costs.lmo < Cost.MISSING for oracle in oracles)
        else:
            usable = all(map(is_cheap, parts))
        return Combination(Hull(parts)) if usable else None


class HullOfPoints(Operation):
    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        points = flat_points(self.data)
        weights = cp.Variable(len(points), name="weights")
        mixture = flat(space.point) == points.T @ weights
        rule = Rule.of(mixture, self.result.name, is_whole=True, is_structural=True)
        links = Rule(weights >= 0, None), Rule(cp.sum(weights) == 1, None)
        return replace(space, rules=(rule, *links), restated=())


class UnderOperator(Operation):
    """A preimage that has no constraints, since its map is known only by calls."""

    def oracle(self, oracles: Sequence[Oracle]) -> Oracle:
        (operand,) = oracles
        return OperatorOracle(operand, self.data, self.result.shape, self.result.name)


class Meet(Operation):
    """The z for which each Mₖ·z lies in Sₖ. A float stands for the identity."""

    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        point = space.point
        images = (point if isinstance(m, float) else m @ flat(point) for m in self.data)
        parts = list(map(copied, operands, images))
        uses = Counter(map(id, self.operands))
        for k, operand in enumerate(self.operands):
            if uses[id(operand)] > 1:
                rules = tuple(replace(rule, is_partial=True) for rule in parts[k].rules)
                parts[k] = replace(parts[k], rules=rules)
        return assembled(space, parts)


class Erosion(Operation):
    uses_values = True

    def declare(
        self, space: Declaration, operands: Sequence[Operand], oracles: Sequence[Any]
    ) -> Declaration:
        first = self.operands[0]
        before, after = explicit.halfspaces(first, "erode"), self.result._polyhedron().halfspaces
        is_partial = first._recipe is not None or len(after.limits) < len(before.limits)
        return declared_by_rows(space, after, is_partial)


def flat_points(points: Array) -> Array:
    return flattened(points).reshape(len(points), -1)


OPERATIONS: dict[str, type[Operation]] = {
    "product": Cartesian,
    "hull": ConvexHull,
    "points": HullOfPoints,
    "operator": UnderOperator,
    "erosion": Erosion,
}
