"""The oracle of a declared set: formulas where there are any, and a conic solve for the rest."""

import contextlib
import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import TINY, Array, Shape, Vector, dense, norm, rounding, row_lengths
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.program import Program
from feasikit.conic.scaling import equilibrate
from feasikit.declaration.compiling import Compiler
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import Values, WrittenConstraints, users_values
from feasikit.declaration.subgradients import Linearisation
from feasikit.errors import EmptySetError, InaccurateError, SolverError, UnboundedSetError
from feasikit.oracles.closed_forms.conditions import Conditions
from feasikit.oracles.composing import closed_form
from feasikit.oracles.conic import BY_SOLVING, ConicOracle
from feasikit.oracles.direct_form import direct_form
from feasikit.oracles.partly_solved import PartlySolved
from feasikit.oracles.protocol import Cost, Costs, Oracle
from feasikit.recognition.affine import Unrecognised
from feasikit.recognition.blocks import split_form
from feasikit.recognition.layout import conditions_of, reading
from feasikit.recognition.recognise import Recognition, is_polyhedron, recognised
from feasikit.split.budget import is_out_of_reach
from feasikit.split.form import SplitForm
from feasikit.split.oracle import SplitFirst, SplitOracle
from feasikit.split.proof import BlockMultipliers
from feasikit.storage import stored

_DENSE_FROM = 0.1
"""The share of non-zeros from which a dense product is the quicker."""
_UNSEEN = 1e-10
"""A solver's projection of a point of the set may move it this far."""


@stored("declared oracle")
class DeclaredOracle(Oracle):
    """The set at its Parameters' values of the moment when this is made."""

    def __init__(
        self,
        declaration: Declaration,
        solver: str | None = None,
        recognise: bool = False,
        compiler: Compiler | None = None,
    ) -> None:
        self._compiler = compiler or Compiler(declaration)
        self._live, self.solver, self._recognise = declaration, solver, recognise
        self.size = declaration.point.size
        self._values = [copy.copy(value) for value in declaration.parameter_values()]
        found = recognised(declaration) if recognise else Recognition()
        self.formula, self._variable, self.conditions, self._read_already = found
        self._formulas = self.formula.costs if self.formula else BY_SOLVING
        if self.formula:
            self.structure, self.bounded = self.formula.structure, self.formula.bounded
            self.diameter = self.formula.diameter
        elif recognise and is_polyhedron(declaration):
            self.structure = "polyhedron"

    def _state(self) -> dict[str, Any]:
        return {
            "declaration": self.declaration,
            "solver": self.solver,
            "recognise": self._recognise,
        }

    @property
    def shape(self) -> Shape:
        return self._live.shape

    def is_current(self) -> bool:
        if not self._values:
            return True
        pairs = zip(self._live.parameter_values(), self._values, strict=True)
        return all(np.array_equal(dense(now), dense(then)) for now, then in pairs)

    @cached_property
    def declaration(self) -> Declaration:
        """Copying the trees is the dearest part of a new value, so it waits until it is needed."""
        return self._live.at(self._values)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._live.name

    @cached_property
    def costs(self) -> Costs:  # type: ignore[override]
        direct = self._live.is_plain and bool(self.conditions or self._written.complete)
        return self._formulas._replace(violation=Cost.FORMULA if direct else Cost.SOLVE)

    @property
    def polyhedral(self) -> bool:  # type: ignore[override]
        return self.formula.polyhedral if self.formula else self.program.form.cones.polyhedral

    @cached_property
    def _written(self) -> WrittenConstraints:
        return WrittenConstraints(self._live if self.is_current() else self.declaration)

    @cached_property
    def _lifted(self) -> Conditions | None:
        """What is said of all the variables, if it can be read without compiling."""
        if self._read_already or not self._recognise:
            return self._read_already
        with contextlib.suppress(Unrecognised), reading():
            return conditions_of(self._live if self.is_current() else self.declaration)
        return None

    @cached_property
    def _conic(self) -> ConicOracle:
        """Compiling waits until a call needs it."""
        if self._lifted and (direct := direct_form(self._lifted)):
            form = equilibrate(replace(direct, size=self.size), self._lifted.size)
        else:
            form = self._compiler.form_at(self._values)
        program = Program(form, self.solver)
        if not program.solver_takes_the_cones():
            raise SolverError(
                f"The solver {self.solver} cannot handle the constraints of set {self.name!r}. "
                "Leave out `solver=`, or name a conic solver such as CLARABEL or SCS."
            )
        return ConicOracle(program, self.name)

    @cached_property
    def split_form(self) -> SplitForm | None:
        if self._formulas.projection < Cost.SOLVE and self._read_already is None:
            return None  # Its formula serves better than blocks on auxiliary variables.
        with contextlib.suppress(Unrecognised), reading():
            return split_form(self._lifted, self.size) if self._lifted else None
        return None

    @cached_property
    def _split(self) -> SplitOracle:
        assert self.split_form is not None
        return SplitOracle(self.split_form, self.name, hands_over=True)

    def _by_blocks(self, hint: Multipliers | None) -> bool:
        return isinstance(hint, BlockMultipliers) and self.split_form is not None

    @cached_property
    def _back_end(self) -> Oracle:
        if self.formula is None:
            is_large = self.solver is None and self.split_form and is_out_of_reach(self.split_form)
            return SplitFirst(self._split, lambda: self._conic) if is_large else self._conic
        if max(self._formulas.lmo, self._formulas.projection) < Cost.SOLVE:
            return self.formula
        return PartlySolved(self.formula, lambda: self._conic)

    @property
    def program(self) -> Program:
        return self._conic.program

    def diameter_with(self, solved: Multipliers | None, solving: bool) -> float:
        if self._by_blocks(solved):
            return self._split.diameter_with(solved, solving)
        if solved is not None and solved.is_ray:
            return self._conic.diameter_with(solved, solving)
        return self._back_end.diameter_with(solved, solving)

    def refute(self, ray: Multipliers) -> None:
        (self._split if self._by_blocks(ray) else self._back_end).refute(ray)

    def empty_within(self) -> float:
        known = self._split.refuted_within if "_split" in vars(self) else 0.0
        return known or self._back_end.empty_within()

    def any_point(self) -> Vector:
        return self._back_end.any_point()

    def lmo(self, c: Vector) -> Vector:
        try:
            return self._back_end.lmo(c)
        except UnboundedSetError:
            raise self.unbounded_error() from None

    def support(self, d: Vector) -> float:
        return self._back_end.support(d)

    def project(self, v: Vector) -> Vector:
        return v if self._spares_a_solve(v) else self._back_end.project(v)

    def _spares_a_solve(self, v: Vector) -> bool:
        return self._formulas.projection >= Cost.SOLVE and self.is_met(v)

    def lmo_many(self, costs: Array) -> Array:
        by_formula = self._formulas.lmo < Cost.SOLVE and self.bounded
        return self._back_end.lmo_many(costs) if by_formula else super().lmo_many(costs)

    def project_many(self, points: Array) -> Array:
        by_formula = self._formulas.projection < Cost.SOLVE
        return self._back_end.project_many(points) if by_formula else super().project_many(points)

    def support_many(self, directions: Array) -> Vector:
        return self._back_end.support_many(directions)

    @cached_property
    def _unit_rows(self) -> tuple[Any, Vector] | None:
        """Of a polyhedron with no formula: beyond any one of these, a point is that far outside."""
        conditions = self.conditions
        if self.formula or not conditions or conditions.curved or conditions.symmetric:
            return None
        rows, limits = conditions.halfspaces()
        sizes = row_lengths(rows) + TINY
        columns = (sp.diags_array(1 / sizes) @ sp.csr_array(rows)).T
        if columns.nnz > _DENSE_FROM * math.prod(columns.shape):
            columns = dense(columns)
        with np.errstate(over="ignore"):
            return columns, limits / sizes

    def distance_bounds(self, points: Array) -> tuple[Any, Any]:
        if self.formula:
            return self.formula.distance_bounds(points)
        if self._unit_rows is None:
            form = self.split_form if points.ndim == 1 else None
            return form.distance_at_least(points) if form else -math.inf, math.inf
        columns, limits = self._unit_rows
        beyond = (points @ columns - limits).max(axis=-1, initial=-np.inf)
        return beyond, np.where(beyond > 0, np.inf, 0.0)

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        if (self._by_blocks(hint) and self._split.holds(z, hint)) or self._spares_a_solve(z):
            return z, rounding(norm(z), 1)
        return self._back_end.locate(z, _conic_only(hint))

    def plainly_holds(self, z: Vector) -> bool:
        return self.is_met(z) and self._written.has_room(z)

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        if self._by_blocks(hint):
            return self._split.supporting(d, near, hint)
        hint = _conic_only(hint)
        return (self._conic if hint else self._back_end).supporting(d, near, hint)

    def violation(self, z: Vector) -> float:
        if self.costs.violation is Cost.FORMULA:
            return self._written.violation(z)
        try:
            distance = super().violation(z)
        except EmptySetError:
            return math.inf
        return distance if distance > _UNSEEN + rounding(norm(z), self.size) else 0.0

    @cached_property
    def _linearisation(self) -> Linearisation | None:
        with contextlib.suppress(NotImplementedError):
            if self._live.is_plain and self._written.complete:
                return Linearisation(self.declaration)
        return None

    def subgradient_move(self, z: Vector) -> Vector:
        return self._linearisation.move(z) if self._linearisation else super().subgradient_move(z)

    def check(self, z: Vector, hint: Multipliers | None = None) -> None:
        if rule := self._written.broken(self.values(z, hint)):
            raise InaccurateError(
                f"A point found for set {self.name!r} breaks {rule.name!r} as it is written, so "
                "it is not used. State that constraint with other atoms, or in other units."
            )

    def has_values_at(self, z: Vector, hint: Multipliers | None) -> bool:
        return super().has_values_at(z, hint) or self._was_solved_for(z, hint)

    def _was_solved_for(self, z: Vector, hint: Multipliers | None) -> bool:
        return "_conic" in vars(self) and self._conic.has_values_at(z, _conic_only(hint))

    def values(self, z: Vector, hint: Multipliers | None = None) -> Values:
        """Values of all the variables that give this point of the set."""
        declaration = self._written.declaration
        values = declaration.values_in(z)
        solved = _conic_only(hint) or self._was_solved_for(z, hint)
        source = self.formula.preimage(z) if self.formula and not solved else None
        if source is not None and self._variable is not None:
            values[id(self._variable)] = source.reshape(self._variable.shape)
        if all(id(variable) in values for variable in declaration.variables):
            return values
        u = self._split.variables_at(z, hint) if "_split" in vars(self) else None
        if u is None:
            u = self._conic.variables_at(z, _conic_only(hint))
        return declaration.values_in(u)

    def users_values(self, z: Vector) -> Iterator[tuple[cp.Variable, Array]]:
        return users_values(self._written.declaration, self.values(z))


def _conic_only(hint: Multipliers | None) -> Multipliers | None:
    return None if isinstance(hint, BlockMultipliers) else hint


def intersection(oracles: Sequence[Oracle]) -> Oracle | None:
    """The sets as one, where that is no dearer than they are apart."""
    parts = [o.conditions for o in oracles if isinstance(o, DeclaredOracle) and o.conditions]
    if len(parts) < max(2, len(oracles)) or len({part.symmetric for part in parts}) > 1:
        return None
    whole = Conditions.joined(parts)
    with contextlib.suppress(FloatingPointError), np.errstate(all="raise", under="ignore"):
        if (formula := closed_form(whole)) and formula.costs.projection < Cost.SOLVE:
            return formula
    # Many small sets are dearer to put in conic form one by one than to solve together.
    simple = all(o.costs.projection < Cost.SOLVE and not o.costs.conic_order for o in oracles)
    if len(parts) > 2 and simple and (form := direct_form(whole)):
        return ConicOracle(Program(equilibrate(form, whole.size)), "the intersection")
    return None


def declaration_of(oracle: Oracle) -> Declaration | None:
    return oracle.declaration if isinstance(oracle, DeclaredOracle) else None


def entry_names(oracles: Sequence[Oracle]) -> Sequence[str] | None:
    return next((d.entry_names for d in written(oracles) if d.entry_names), None)


def written(oracles: Sequence[Oracle]) -> Iterator[Declaration]:
    """The declarations that exist already: a combined set's is dear to make."""
    return (oracle._live for oracle in oracles if type(oracle) is DeclaredOracle)
