"""CVXPY constraints to a conic form, through `get_problem_data` alone."""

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
from feasikit.conic.solvers.cvxpy import LARGEST_PARAMETER, quiet_cvxpy
from feasikit.cvxpy_internals import AddExpression, Power, QuadForm
from feasikit.declaration.declaration import Declaration
from feasikit.errors import ModelError, within_limits
from feasikit.tolerances import INFINITE


class LayoutError(Exception):
    """CVXPY's problem data is not laid out as this module assumes."""


def compile_form(
    variables: Sequence[cp.Variable], constraints: Sequence[cp.Constraint]
) -> ConicForm:
    """The unscaled form whose first columns are `variables`, in order, each flattened in C order.

    The variables must have no attributes, and the first is the point. Their columns are found
    by compiling the objective 1·u₁ + 2·u₂ + … and reading where each number lands.
    """
    return _form_of(_marked_problem(variables, constraints), variables)


def _marked_problem(
    variables: Sequence[cp.Variable], constraints: Sequence[cp.Constraint]
) -> cp.Problem:
    terms, count = [], 0
    for variable in variables:
        markers = np.arange(count + 1.0, count + variable.size + 1).reshape(variable.shape)
        terms.append(markers @ variable if variable.ndim == 1 else cp.vdot(markers, variable))
        count += variable.size
    with quiet_cvxpy():
        objective = terms[0] if len(terms) == 1 else AddExpression(terms)
        return cp.Problem(cp.Minimize(objective), list(constraints))


def _form_of(problem: cp.Problem, variables: Sequence[cp.Variable]) -> ConicForm:
    count = sum(variable.size for variable in variables)
    with quiet_cvxpy():
        data = problem.get_problem_data(cp.CLARABEL)[0]
    try:
        cost, matrix, b, cones = data["c"], data["A"].tocoo(), data["b"], _cones(data["dims"])
    except (KeyError, AttributeError) as error:
        raise LayoutError(f"the problem data lacks {error}") from error

    order = np.argsort(np.where(cost == 0, np.inf, cost), kind="stable")
    if not np.array_equal(cost[order], np.pad(np.arange(1, count + 1), (0, len(cost) - count))):
        raise LayoutError("the variables' columns cannot be identified")
    if len(cones.kinds) != len(b):
        raise LayoutError("some rows belong to an unknown cone")
    form = ConicForm(
        rows=matrix.row.astype(np.intp),
        columns=np.argsort(order)[matrix.col],
        values=matrix.data,
        b=np.array(b, dtype=float),
        cones=cones,
        width=len(cost),
        size=variables[0].size,
    )
    return _without_infinite_rows(form.with_entries(form.values != 0), count)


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
    def _reusable(self) -> tuple[cp.Problem, list[cp.Variable], list[cp.Parameter]] | None:
        declaration = self._declaration
        # Compiling for all values can take memory quadratic in a Parameter's size.
        if not 0 < sum(p.size for p in declaration.parameters) <= LARGEST_PARAMETER or any(
            node.args[1].parameters()
            if isinstance(node, QuadForm)
            else isinstance(node, Power) and node.p_used is None
            for node in declaration.nodes
        ):
            return None
        own = [cp.Parameter(p.shape, **p.attributes) for p in declaration.parameters]
        restated = declaration.with_leaves(zip(declaration.parameters, own, strict=True))
        variables, constraints = restated.instance()
        problem = _marked_problem(variables, constraints)
        return (problem, variables, own) if problem.is_dpp() else None

    @within_limits()
    def form_at(self, values: Sequence[Array]) -> ConicForm:
        """Scaled."""
        with self._lock:
            again, self._used = self._used, True
            if again and self._reusable:
                problem, variables, parameters = self._reusable
                for parameter, value in zip(parameters, values, strict=True):
                    parameter.value = value
            else:
                variables, constraints = self._declaration.at(values).instance()
                problem = _marked_problem(variables, constraints)
            return _scaled_form(problem, variables, self._declaration)


def _scaled_form(
    problem: cp.Problem, variables: Sequence[cp.Variable], declaration: Declaration
) -> ConicForm:
    try:
        form = replace(_form_of(problem, variables), size=declaration.point.size)
    except (cp.error.DCPError, cp.SolverError, NotImplementedError, ValueError) as error:
        raise ModelError(
            f"CVXPY cannot put set {declaration.name!r} in conic form: {error} "
            "Rewrite the constraint that it names with other atoms."
        ) from error
    if not (np.isfinite(form.values).all() and np.isfinite(form.b).all()):
        raise ModelError(
            f"The data of set {declaration.name!r} gives NaN or infinity. "
            "Look for a division by zero, or a constant outside a function's domain."
        )
    return equilibrate(form, sum(variable.size for variable in variables))
