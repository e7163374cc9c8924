"""CVXPY constraints to a conic form, at any values of their Parameters."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from feasikit.arrays import Array, max_norm, sum_by
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.scaling import equilibrate
from feasikit.conic.solvers.cvxpy import LARGEST_PARAMETER
from feasikit.cvxpy_internals import Compiled, Power, QuadForm
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.expressions import Node
from feasikit.errors import ModelError, within_limits
from feasikit.tolerances import INFINITE


def compile_form(
    variables: Sequence[cp.Variable], constraints: Sequence[cp.Constraint]
) -> ConicForm:
    """The unscaled form whose first columns are `variables`, in order, each flattened in C order.

    The variables must have no attributes, and the first is the point.
    """
    return _Layout(variables, constraints).form()


class _Layout:
    """Compiled constraints, and the column in the form of each of CVXPY's."""

    def __init__(
        self, variables: Sequence[cp.Variable], constraints: Sequence[cp.Constraint]
    ) -> None:
        self._compiled = compiled = Compiled(constraints)
        self._cones, self._size = _cones(compiled.data.dims), variables[0].size
        self._columns, self.declared = np.full(compiled.data.matrix.shape[1], -1), 0
        for variable in variables:
            places = self.declared + np.arange(variable.size).reshape(variable.shape)
            if (first := compiled.first_column(variable)) is not None:
                self._columns[first : first + variable.size] = places.ravel(order="F")
            self.declared += variable.size
        added = self._columns < 0
        added[compiled.first_column(compiled.placeholder)] = False
        self._width = self.declared + int(added.sum())
        self._columns[added] = np.arange(self.declared, self._width)

    def form(self, refreshed: bool = False) -> ConicForm:
        matrix, b, _ = self._compiled.refreshed() if refreshed else self._compiled.data
        form = ConicForm(
            rows=matrix.indices.astype(np.intp),
            columns=np.repeat(self._columns, np.diff(matrix.indptr)),
            values=matrix.data,
            b=np.array(b, dtype=float),
            cones=self._cones,
            width=self._width,
            size=self._size,
        )
        return _without_infinite_rows(form.with_entries(form.values != 0), self.declared)


def _cones(dims: Any) -> Cones:
    return Cones(
        [
            Cone(Kind.ZERO, dims.zero),
            Cone(Kind.NONNEGATIVE, dims.nonneg),
            *(Cone(Kind.SECOND_ORDER, size) for size in dims.soc),
            *(Cone(Kind.PSD, side * (side + 1) // 2) for side in dims.psd),
            *[Cone(Kind.EXPONENTIAL, 3)] * dims.exp,
            *(Cone(Kind.POWER, 3, (alpha, 1 - alpha)) for alpha in dims.p3d),
            *(Cone(Kind.POWER, len(alpha) + 1, tuple(alpha)) for alpha in dims.pnd),
        ]
    )


def _without_infinite_rows(form: ConicForm, declared: int) -> ConicForm:
    """Drop each row a·u ≤ ∞, and turn each linear row that no finite u meets into 0 ≤ −1."""
    if max_norm(form.b) < INFINITE * np.abs(form.values).min(initial=1.0):
        return form
    # Only the user's own variables have units in which a bound can be called infinite.
    sizes = np.where(form.columns < declared, np.abs(form.values), np.inf)
    vacuous = form.cones.inequality & (form.b >= INFINITE * sum_by(form.rows, sizes, len(form.b)))
    impossible = np.isinf(form.b) & form.cones.linear & ~vacuous
    form.b[impossible] = -1.0
    return form.with_entries(~impossible[form.rows]).with_rows(~vacuous)


class Compiler:
    """Compiles one declaration at any values of its Parameters.

    From the second value on, CVXPY only fills them into what it compiled once, if it can.
    """

    def __init__(self, declaration: Declaration) -> None:
        self._declaration, self._used, self._lock = declaration, False, threading.Lock()

    @cached_property
    def _reusable(self) -> tuple[_Layout, list[cp.Parameter]] | None:
        declaration = self._declaration
        if not 0 < sum(p.size for p in declaration.parameters) <= LARGEST_PARAMETER:
            return None
        if any(map(_is_restated_by_value, declaration.nodes)):
            return None
        own = [cp.Parameter(p.shape, **p.attributes) for p in declaration.parameters]
        for copy, parameter in zip(own, declaration.parameters, strict=True):
            copy.value = parameter.value
        restated = declaration.with_leaves(zip(declaration.parameters, own, strict=True))
        variables, constraints = restated.instance()
        if not all(constraint.is_dcp(dpp=True) for constraint in constraints):
            return None
        return _Layout(variables, constraints), own

    @within_limits()
    def form_at(self, values: Sequence[Array]) -> ConicForm:
        """Scaled."""
        try:
            with self._lock:
                layout, form = self._unscaled(values)
        except (cp.error.DCPError, cp.SolverError, NotImplementedError, ValueError) as error:
            raise ModelError(
                f"CVXPY cannot put set {self._declaration.name!r} in conic form: {error} "
                "Rewrite the constraint that it names with other atoms."
            ) from error
        _check_finite(form, self._declaration)
        return equilibrate(replace(form, size=self._declaration.point.size), layout.declared)

    def _unscaled(self, values: Sequence[Array]) -> tuple[_Layout, ConicForm]:
        again, self._used = self._used, True
        if not (again and self._reusable):
            layout = _Layout(*self._declaration.at(values).instance())
            return layout, layout.form()
        layout, parameters = self._reusable
        for parameter, value in zip(parameters, values, strict=True):
            parameter.save_value(value)
        return layout, layout.form(refreshed=True)


def _is_restated_by_value(node: Node) -> bool:
    """Whether its faithful copy depends on a Parameter's value."""
    if isinstance(node, QuadForm):
        return bool(node.args[1].parameters())
    return isinstance(node, Power) and node.p_used is None


def _check_finite(form: ConicForm, declaration: Declaration) -> None:
    if not (np.isfinite(form.values).all() and np.isfinite(form.b).all()):
        raise ModelError(
            f"The data of set {declaration.name!r} gives NaN or infinity. "
            "Look for a division by zero, or a constant outside a function's domain."
        )
