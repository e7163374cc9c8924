"""A set as declared: a point and its rules. Immutable, and the only state that a copy needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, Shape, Vector
from feasikit.declaration.attributes import Rule
from feasikit.declaration.expressions import Node, Rebuilder, walk
from feasikit.declaration.printing import brief
from feasikit.declaration.restating import FaithfulRebuilder, known_as
from feasikit.errors import ModelError
from feasikit.storage import stored


class Instance(NamedTuple):
    """A declaration restated on fresh variables without attributes, safe to compile and solve."""

    variables: list[cp.Variable]
    """Those of the point first, then the user's other real variables."""
    constraints: list[cp.Constraint]
    """One for each rule, in order, then any that the restatement needs."""


@stored("Declaration")
@dataclass(frozen=True, eq=False)
class Declaration:
    point: cp.Expression
    rules: tuple[Rule, ...]
    given_name: str | None = None
    entry_names: Sequence[str] | None = None
    """A name for each entry of the point, as a file's columns have."""
    parts: tuple[cp.Variable, ...] = ()
    """The variables of which the point is a stack, if it is one."""
    complex_shape: Shape | None = None
    """The shape of the user's point, if that is complex. `point` holds its two parts."""
    restated: tuple[tuple[cp.Variable, cp.Expression], ...] | None = None
    """Each of the user's variables in terms of those here, unless they are the same."""
    written_points: tuple[cp.Expression, ...] = ()
    """The point on the user's own variables, in each of the declarations that went into this."""

    @property
    def shape(self) -> Shape:
        return tuple(self.point.shape if self.complex_shape is None else self.complex_shape)

    @property
    def sources(self) -> Sequence[tuple[cp.Variable, cp.Expression]]:
        return [(v, v) for v in self.variables] if self.restated is None else self.restated

    @property
    def point_variables(self) -> Sequence[cp.Variable]:
        """Those that make up the point, if it is nothing but variables."""
        return [self.point] if isinstance(self.point, cp.Variable) else self.parts

    @cached_property
    def name(self) -> str:
        if self.given_name is not None:
            return self.given_name
        if not self.rules:
            return f"{{{brief(self.point)}}}"
        more = ", ..." if len(self.rules) > 1 else ""
        return f"{{{brief(self.rules[0].name, 50)}{more}}}"

    @property
    def roots(self) -> list[Node]:
        return [self.point, *(rule.constraint for rule in self.rules)]

    @cached_property
    def nodes(self) -> list[Node]:
        return list(walk(self.roots))

    @cached_property
    def variables(self) -> list[cp.Variable]:
        return [node for node in self.nodes if isinstance(node, cp.Variable)]

    @cached_property
    def parameters(self) -> list[cp.Parameter]:
        return [node for node in self.nodes if isinstance(node, cp.Parameter)]

    @cached_property
    def integralities(self) -> list[Rule]:
        return [rule for rule in self.rules if rule.is_integrality]

    @property
    def is_plain(self) -> bool:
        """Whether the point is all the variables there are."""
        return len(self.point_variables) == len(self.variables)

    @property
    def auxiliaries(self) -> list[cp.Variable]:
        in_point = {id(node) for node in walk(self.point)}
        return [variable for variable in self.variables if id(variable) not in in_point]

    def with_leaves(
        self, replacements: Iterable[tuple[Node, cp.Expression]], kind: type[Rebuilder] = Rebuilder
    ) -> "Declaration":
        rebuild = kind(replacements)
        rules = [replace(rule, constraint=rebuild(rule.constraint)) for rule in self.rules]
        point = rebuild(self.point)
        rules += [Rule(constraint, None) for constraint in rebuild.side_constraints]
        sources = tuple((variable, rebuild(own)) for variable, own in self.sources)
        parts = self.parts if all(rebuild(part) is part for part in self.parts) else ()
        return replace(self, point=point, rules=tuple(rules), parts=parts, restated=sources)

    def parameter_values(self) -> list[Array]:
        for parameter in self.parameters:
            if parameter.value is None:
                raise ModelError(
                    f"Set {self.name!r} uses the Parameter {parameter.name()}, which has no value. "
                    "Assign its `.value` first."
                )
        return [parameter.value for parameter in self.parameters]

    def at(self, values: Sequence[Array]) -> "Declaration":
        """The declaration with these values in its Parameters' places."""
        if not values:
            return self
        constants = zip(self.parameters, map(cp.Constant, values), strict=True)
        pairs = tuple((p, cp.psd_wrap(c) if p.attributes["PSD"] else c) for p, c in constants)
        fixed = self.with_leaves(pairs)
        return replace(fixed, rules=tuple(replace(rule, parameters=pairs) for rule in fixed.rules))

    @cached_property
    def laid_out(self) -> list[cp.Expression]:
        """The point or its variables, and then the other real variables, as `instance` has them."""
        head = self.point_variables or [self.point]
        ahead = set(map(id, head))
        return [*head, *(v for v in self.variables if id(v) not in ahead and v.is_real())]

    def values_in(self, u: Vector) -> dict[int, Array]:
        """The values of those, by `id`, in a vector that has them in turn."""
        values, start = {}, 0
        for node in self.laid_out:
            if (end := start + node.size) > len(u):
                break
            values[id(node)], start = u[start:end].reshape(node.shape), end
        return values

    def instance(self) -> Instance:
        fresh = {id(v): without_attributes(v) for v in self.variables}
        restated = self.with_leaves(
            ((v, known_as(fresh[id(v)], v)) for v in self.variables), FaithfulRebuilder
        )
        constraints = [_without_mirror_rows(rule) for rule in restated.rules]
        head = [fresh.pop(id(variable)) for variable in self.point_variables]
        if not head:
            head = [cp.Variable(self.point.shape)]
            constraints.append(head[0] == restated.point)
        return Instance([*head, *(v for v in fresh.values() if v.is_real())], constraints)


def without_attributes(variable: cp.Variable) -> cp.Variable:
    kept = variable.attributes if variable.is_complex() else {}
    return cp.Variable(variable.shape, name=variable.name(), **kept)


def _without_mirror_rows(rule: Rule) -> cp.Constraint:
    """X == Xᵀ states each condition twice, and dependent equalities cost solvers accuracy."""
    if not rule.is_symmetry or rule.constraint.args[0].ndim < 2:
        return rule.constraint
    matrix, mirrored = rule.constraint.args
    above = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    return matrix[above] == mirrored[above]


def merged(declarations: Sequence[Declaration]) -> tuple[Declaration, list[int]]:
    """The intersection, on one new point, and how many of its rules come from each declaration."""
    first = declarations[0]
    if len(declarations) == 1:
        return first, [len(first.rules)]
    point = cp.Variable(first.point.shape, name=brief(first.point))
    groups, sources = [], dict[int, tuple[cp.Variable, cp.Expression]]()
    for declaration in declarations:
        moved = declaration.with_leaves(
            (v, known_as(point if v is declaration.point else without_attributes(v), v))
            for v in declaration.variables
        )
        if isinstance(declaration.point, cp.Variable):
            groups.append(moved.rules)
        else:
            groups.append((*moved.rules, Rule(point == moved.point, None)))
        sources = {id(pair[0]): pair for pair in moved.sources} | sources
    names = next((d.entry_names for d in declarations if d.entry_names), None)
    rules = tuple(rule for group in groups for rule in group)
    both = Declaration(point, rules, None, names, (), first.complex_shape, tuple(sources.values()))
    written = tuple(point for d in declarations for point in d.written_points)
    return replace(both, written_points=written), list(map(len, groups))
