"""`ConvexSet`, a set declared by CVXPY constraints, and the operators that make sets from sets.

They share a file because each needs the other: a `ConvexSet` has the operators, and their results
are `ConvexSet`s.
"""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import Array, Shape, norm, require, unit
from feasikit.declaration import validation
from feasikit.declaration.attributes import Rule
from feasikit.declaration.building import declared, in_parts
from feasikit.declaration.combining import Operand, copied, flat
from feasikit.declaration.compiling import Compiler
from feasikit.declaration.declaration import Declaration, merged
from feasikit.declaration.printing import brief
from feasikit.declaration.restating import FaithfulRebuilder
from feasikit.errors import ModelError, within_limits
from feasikit.oracles.protocol import Cost
from feasikit.recognition.declared import DeclaredOracle
from feasikit.sets import algebra, explicit, rays
from feasikit.sets.base import BaseSet, check_same_shape, no_intersection
from feasikit.sets.node import Node
from feasikit.storage import stored
from feasikit.tables import html_block

Constraints: TypeAlias = cp.Constraint | Iterable[cp.Constraint] | Mapping[Any, Any]
_ROWS_SHOWN = 12


class SetWithOperators(BaseSet):
    """The operators that `ConvexSet` and `OracleSet` share. Each has its own `&`."""

    __array_ufunc__ = None  # So that NumPy leaves `M @ set` and `v + set` to the set.
    __array_priority__ = 1000

    def preimage(self, matrix: Any, *, shape: int | Shape | None = None) -> "ConvexSet":
        """The z for which `matrix @ z` lies in the set.

        `matrix` may be an operator: anything with `shape`, `matvec` and `rmatvec`, which is only
        ever called. It acts on points flattened in C order, and `shape` is then that of z.
        """
        return DerivedSet(algebra.preimage(self, matrix, shape))

    def erode(self, other: BaseSet) -> "ConvexSet":
        """The z for which `z + other` lies in this set, which must be a polyhedron."""
        return DerivedSet(algebra.erosion(self, other))

    def extent(self, d: ArrayLike, origin: ArrayLike = 0) -> float:
        """The largest t for which `origin + t * d` is in the set, or `inf`. `origin` must be."""
        direction = self._vector(d, "The direction")
        is_number = np.ndim(origin) == 0
        start = self._vector(np.full(self.shape, origin) if is_number else origin, "The origin")
        oracle = self._oracle()
        if oracle.costs.projection is Cost.MISSING and direction.any():
            return float(rays.extent_by_lmo(oracle, start, direction))
        if not self.contains(self._shaped(start)):
            raise rays.outside_error(oracle, "The origin")
        if not direction.any():
            return math.inf
        if self._by_functions or (oracle.costs.projection < Cost.SOLVE and oracle.bounded):
            return float(rays.extent_by_projections(oracle, start, direction))
        t = cp.Variable()
        on_the_ray = self.constraints(self._shaped(start) + t * self._shaped(unit(direction)))
        return float(
            max(ConvexSet(t, on_the_ray, name=self.name).support(1), 0.0) / norm(direction)
        )

    def decompose(self, z: ArrayLike) -> tuple[Array, Array]:
        """`weights, points`: `z` as a mixture of at most n + 1 of the LMO's answers.

        The weights are positive, add up to one, and come largest first.
        """
        point = self._vector(z, "The point")
        weights, points = rays.decomposition(self._oracle(), point)
        return weights, self._shaped(points)

    def inner(self, tol: float) -> "ConvexSet":
        """A polytope in this bounded set, with no point of the set further than `tol` from it."""
        require("inner", "tol", tol, 0, ends="()")
        points, _ = explicit.approximations(self, tol, "inner")
        recipe = algebra.points([self._shaped(points)], self)
        return DerivedSet(recipe._replace(name=f"inside {self.name}"))

    def outer(self, tol: float) -> "ConvexSet":
        """A polytope round this bounded set, with no point further than `tol` from the set."""
        require("outer", "tol", tol, 0, ends="()")
        rows, limits, _ = explicit.outer_facets(self, tol)
        x = cp.Variable(self.shape, name="x", complex=self._kind is complex)
        entries = flat(in_parts(x) if self._kind is complex else x)
        return ConvexSet(x, rows @ entries <= limits, name=f"around {self.name}")

    def named(self, name: str) -> "ConvexSet":
        """The same set under another name, for one that an operation made."""
        return DerivedSet(algebra.renamed(self, name))

    def __add__(self, other: Any) -> "ConvexSet":
        return DerivedSet(algebra.added(self, other))

    def __mul__(self, factor: Any) -> "ConvexSet":
        return DerivedSet(algebra.scaled(factor, self))

    def __truediv__(self, divisor: Any) -> "ConvexSet":
        return DerivedSet(algebra.divided(self, divisor))

    __radd__ = __add__
    __rmul__ = __mul__

    def __rmatmul__(self, matrix: Any) -> "ConvexSet":
        return DerivedSet(algebra.image(matrix, self))

    def __neg__(self) -> "ConvexSet":
        return self * -1

    def __sub__(self, other: Any) -> "ConvexSet":
        if isinstance(other, BaseSet):
            raise ModelError(
                "A - B is ambiguous for sets. Write A + -B for all the differences of their "
                "points, or A.erode(B) for the z with z + B inside A."
            )
        return DerivedSet(algebra.added(self, other, subtract=True))

    def __rsub__(self, other: Any) -> "ConvexSet":
        return -self + other


@stored("ConvexSet")
class ConvexSet(SetWithOperators):
    """The values of `x` for which the constraints can hold.

    Parameters
    ----------
    x
        A CVXPY variable or an affine expression, real or complex, or a list of them, which makes
        one flat point. Attributes such as `nonneg` are part of the set. Other variables
        in the constraints are auxiliary.
    constraints
        One constraint, a list, or a dict from names to constraints. Their `cp.Parameter`s are
        live: a new value takes effect at the next call.
    name
        What messages, tables and pictures call the set.
    solver
        An installed CVXPY solver to try first wherever there is no closed form.
    oracle
        "auto" uses closed forms for the structure that it recognises; "cvxpy" never does.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> ConvexSet(x, [cp.norm(x) <= 5]).project([6, 8])
    array([3., 4.])
    """

    @within_limits()
    def __init__(
        self,
        x: cp.Expression | Sequence[cp.Expression],
        constraints: Constraints = (),
        *,
        name: str | None = None,
        solver: str | None = None,
        oracle: Literal["auto", "cvxpy"] = "auto",
    ) -> None:
        owner = "an unnamed set" if name is None else f"set {name!r}"
        if oracle not in ("auto", "cvxpy"):
            raise ModelError(f"The oracle of {owner} is {oracle!r}. Give 'auto' or 'cvxpy'.")
        declaration = declared(x, constraints, None if name is None else str(name), owner)
        self._adopt(declaration, installed(solver, owner), oracle == "auto")
        self._validate()

    def _adopt(self, declaration: Declaration, solver: str | None, recognise: bool) -> None:
        self._declaration = declaration
        self._solver = solver
        self._recognise = recognise
        self._kind = float if declaration.complex_shape is None else complex
        self._compiler = Compiler(declaration)
        self._cached: DeclaredOracle | None = None

    @classmethod
    def _from(cls, declaration: Declaration, solver: str | None, recognise: bool) -> "ConvexSet":
        new = cls.__new__(cls)
        new._adopt(declaration, solver, recognise)
        return new

    @classmethod
    def _checked(cls, declaration: Declaration) -> "ConvexSet":
        """Where it has integer variables, the set's own oracles are those of its relaxation."""
        new = cls._from(declaration, None, True)
        new._validate()
        return new

    def _state(self) -> dict[str, Any]:
        # Solver objects do not pickle, and a copy must not share them.
        return {
            "declaration": self._declaration,
            "solver": self._solver,
            "recognise": self._recognise,
        }

    def _validate(self) -> None:
        declaration = self._declaration
        if any(parameter.value is None for parameter in declaration.parameters):
            validation.check_convex(declaration)
        else:
            self._oracle()
        validation.warn_of_unsymmetric_matrices(declaration)

    def _oracle(self) -> DeclaredOracle:
        if self._cached is None or not self._cached.is_current():
            self._declaration.parameter_values()
            validation.check_finite(self._declaration)
            oracle = DeclaredOracle(
                self._declaration, self._solver, self._recognise, self._compiler
            )
            # Recognition proves convexity, often far faster than CVXPY's test of a quadratic form.
            if oracle.structure == "generic" and not validation.is_convex(self._declaration):
                validation.check_convex(oracle.declaration)
            self._cached = oracle
        return self._cached

    @property
    def shape(self) -> Shape:
        return self._declaration.shape

    @property
    def name(self) -> str:
        return self._declaration.name

    def __and__(self, other: "ConvexSet") -> "ConvexSet":
        """The intersection, as one set."""
        if not isinstance(other, BaseSet):
            return NotImplemented
        for a_set in self, other:
            if a_set._by_functions:
                raise no_intersection(a_set)
        check_same_shape(self, other)
        if not (is_declared(self) and is_declared(other)):
            return DerivedSet(algebra.intersection(self, other))
        declarations = [self._declaration, other._declaration]
        validation.check_unshared(declarations)
        both = replace(merged(declarations)[0], given_name=f"{self.name} & {other.name}")
        recognise = self._recognise and other._recognise
        return ConvexSet._from(both, self._solver or other._solver, recognise)

    def constraints(self, expression: cp.Expression) -> list[cp.Constraint]:
        declaration = self._declaration
        at = expression if isinstance(expression, cp.Expression) else cp.Constant(expression)
        if (
            at.shape != self.shape
            or not at.is_affine()
            or (at.is_complex() and self._kind is float)
        ):
            raise ModelError(
                f"{brief(at)} cannot be a point of set {self.name!r}. "
                f"Give an affine expression of shape {self.shape}, real if the set is."
            )
        if self._kind is complex:
            at = in_parts(at)
        placed = copied(Operand(self, declaration), at)
        if not placed.parameters:
            placed = placed.with_leaves((), FaithfulRebuilder)
        for rule in placed.rules:
            if isinstance(rule.key, str):
                rule.constraint.set_label(rule.key)
        return [rule.constraint for rule in placed.rules]

    def _afresh(self, recognise: bool) -> "ConvexSet":
        return ConvexSet._from(self._declaration, self._solver, self._recognise and recognise)

    @property
    def _has_integers(self) -> bool:
        return is_declared(self) and bool(self._declaration.integralities)

    @property
    def _has_parameters(self) -> bool:
        return bool(self._declaration.parameters)

    def _relaxed(self) -> "ConvexSet":
        if not self._has_integers:
            return self
        rules = tuple(rule for rule in self._declaration.rules if not rule.is_integrality)
        return ConvexSet._from(
            replace(self._declaration, rules=rules), self._solver, self._recognise
        )

    def __repr__(self) -> str:
        return f"<ConvexSet {self.name!r}: {self._summary()}>"

    def _repr_html_(self) -> str:
        rules = [rule for rule in self._declaration.rules if rule.source is not None]
        items = [html.escape(_described(rule)) for rule in rules[:_ROWS_SHOWN]]
        if len(rules) > _ROWS_SHOWN:
            items.append(f"and {len(rules) - _ROWS_SHOWN} more")
        listed = "".join(f"<li><code>{item}</code></li>" for item in items)
        title = f"<b>{html.escape(self.name)}</b>: {html.escape(self._summary())}"
        return html_block(f"{title}<ul>{listed}</ul>")

    def _summary(self) -> str:
        try:
            return f"{self.structure}, shape {self.shape}"
        except ModelError:
            return f"shape {self.shape}, waiting for valid Parameter values"


@stored("DerivedSet")
class DerivedSet(Node, ConvexSet):
    """The result of an operation: a `ConvexSet` whose oracle and constraints `Node` works out."""

    @property
    def _declaration(self) -> Declaration:  # type: ignore[override]
        return self._live_declaration()

    def _state(self) -> dict[str, Any]:
        return {"steps": self._steps()}

    @classmethod
    def _from(cls, steps: Sequence[Any]) -> "DerivedSet":  # type: ignore[override]
        return cls._from_steps(steps)

    def _repr_html_(self) -> str:
        return html_block(f"<b>{html.escape(self.name)}</b>: {html.escape(self._summary())}")


def hull(*sets: BaseSet | Sequence[BaseSet] | ArrayLike) -> ConvexSet:
    """The smallest closed convex set that holds all these sets and points.

    An array of two or more dimensions has a point in each row, unless it is shaped as the sets are.

    Examples
    --------
    >>> len(hull([[0, 0], [2, 0], [0, 2], [0.5, 0.5]]).vertices())
    3
    """
    given: Sequence[Any] = sets or [np.empty((0, 0))]
    if len(given) == 1 and isinstance(given[0], list | tuple) and any(map(_is_set, given[0])):
        given = given[0]
    parts = [each for each in given if _is_set(each)]
    if points := [each for each in given if not _is_set(each)]:
        of_points = DerivedSet(algebra.points(points, parts[0] if parts else None))
        if not parts:
            return of_points
        parts.append(of_points)
    return DerivedSet(algebra.hull(parts))


def _is_set(value: object) -> bool:
    return isinstance(value, BaseSet)


def product(*sets: BaseSet | Sequence[BaseSet]) -> ConvexSet:
    """The Cartesian product. Its point is theirs in turn, each flattened in C order."""
    return DerivedSet(algebra.product(sets))


def is_declared(a_set: BaseSet) -> bool:
    """Whether the user wrote its constraints, which no operation has yet to work out."""
    return "_declaration" in vars(a_set)


def _described(rule: Rule) -> str:
    text = brief(rule.source, 100)
    return text if rule.key is None else f"{rule.key}: {text}"


def installed(solver: str | None, owner: str) -> str | None:
    if solver is None:
        return None
    if not isinstance(solver, str) or solver.upper() not in cp.installed_solvers():
        raise ModelError(
            f"The solver {solver!r} of {owner} is not installed. "
            f"Install it, or choose from {', '.join(cp.installed_solvers())}."
        )
    return solver.upper()
