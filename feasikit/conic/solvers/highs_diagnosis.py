"""What HiGHS can tell of an infeasible polyhedron. Its callers check each answer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Mask, Vector, max_norm
from feasikit.conic.budget import seconds_left
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.highs import TOLERANCE, add_rows, run, strict_highs
from feasikit.tolerances import CANCELLED, TIED

_OPTIMAL = highspy.HighsModelStatus.kOptimal
_Strategy, _Bound = highspy.IisStrategy, highspy.IisBoundStatus
_THOROUGH = int(_Strategy.kIisStrategyFromLp) + int(_Strategy.kIisStrategyIrreducible)
TOKEN_SHARE = 1e-3
"""The share of a repair that is moved onto other rows, to see which can take it."""


def holds_without_each(form: ConicForm, groups: Sequence[Indices]) -> Iterator[bool]:
    """For each group of rows in turn, whether a point meets all the others. Ends with the time."""
    highs, free = strict_highs(), np.full(form.width, np.inf)
    highs.addVars(form.width, -free, free)
    lower = add_rows(highs, form)
    for rows in groups:
        if not seconds_left():
            return
        for row in rows.tolist():
            highs.changeRowBounds(row, -np.inf, np.inf)
        holds = run(highs) == _OPTIMAL
        if holds:
            u = np.array(highs.getSolution().col_value)
            holds = np.delete(form.excess(u), rows).max(initial=0) <= CANCELLED * (1 + max_norm(u))
        for row in rows.tolist():
            highs.changeRowBounds(row, lower[row], form.b[row])
        yield holds


def infeasible_subsystem(form: ConicForm, thorough: bool) -> Mask:
    """The rows of HiGHS's IIS, if it finds one.

    Unless `thorough`, it only compares each row with the bounds on its variables, at no cost.
    """
    counts = np.bincount(form.rows, minlength=len(form.b))
    # HiGHS crashes on a row with no entries that cannot hold. It is a subsystem by itself.
    never = (counts == 0) & (form.excess(np.zeros(form.width)) > 0)
    if never.any():
        return np.arange(len(form.b)) == never.argmax()
    is_general = counts > 1
    lower, lower_rows = _tightest_bounds(form, counts == 1, -1)
    upper, upper_rows = _tightest_bounds(form, counts == 1, 1)
    highs = strict_highs()
    highs.addVars(form.width, lower, upper)
    add_rows(highs, form.with_rows(is_general))
    highs.setOptionValue(
        "iis_strategy", _THOROUGH if thorough else int(_Strategy.kIisStrategyLight)
    )
    for limit in "iis_time_limit", "time_limit":
        highs.setOptionValue(limit, seconds_left() / 2)
    status, found = highs.getIis()
    chosen = np.zeros(len(form.b), bool)
    if status == highspy.HighsStatus.kError:
        return chosen
    chosen[np.flatnonzero(is_general)[found.row_index_]] = True
    columns, sides = np.array(found.col_index_, np.intp), np.array(found.col_bound_)
    for rows, side in (
        (lower_rows, _Bound.kIisBoundStatusLower),
        (upper_rows, _Bound.kIisBoundStatusUpper),
    ):
        own = rows[columns[np.isin(sides, [int(side), int(_Bound.kIisBoundStatusBoxed)])]]
        chosen[own[own >= 0]] = True
    return chosen


def _tightest_bounds(form: ConicForm, is_single: Mask, sign: int) -> tuple[Vector, Indices]:
    """On each variable, from above if `sign` is 1, and the row that gives it, or else −1."""
    applies = (sign * form.values > 0) | form.cones.equality[form.rows]
    (entries,) = np.nonzero(is_single[form.rows] & applies)
    limits = form.b[form.rows[entries]] / form.values[entries]
    order = np.argsort(sign * limits, kind="stable")
    columns, firsts = np.unique(form.columns[entries[order]], return_index=True)
    bounds, rows = np.full(form.width, sign * np.inf), np.full(form.width, -1)
    bounds[columns], rows[columns] = limits[order[firsts]], form.rows[entries[order[firsts]]]
    return bounds, rows


class LeastViolation(NamedTuple):
    u: Vector
    z: Vector
    """Multipliers with Aᵀz = 0. Each is at most its row's cost, and just that if the row fails."""


class ElasticProgramme:
    """The least Σ cost·violation over the rows, of which those with an infinite cost must hold.

    It is solved by its dual, min b·z for Aᵀz = 0 and |z| ≤ cost, which needs no slack variables.
    """

    def __init__(self, form: ConicForm, costs: Vector) -> None:
        self._form, self._costs, self._highs = form, costs, strict_highs()
        self._highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        zeros, none = np.zeros(form.width), np.empty(0, np.int32)
        self._highs.addRows(form.width, zeros, zeros, 0, none, none, np.empty(0))
        self._add_multipliers(form.matrix.tocsr(), form.b, costs)

    def _add_multipliers(self, rows: sp.csr_array, b: Vector, upper: Vector) -> None:
        lower = np.zeros(len(b))
        self._highs.addCols(len(b), b, lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)

    def solve(self) -> LeastViolation | None:
        """None if the rows that must hold cannot, or if HiGHS fails.

        Of rows that tie, it takes few, and those whose constants change by the least share.
        """
        ranks = np.argsort(np.argsort(np.abs(self._form.b), kind="stable"))
        preferred = self._solved_at(self._costs * (1 - TIED / 10 * ranks / len(ranks)))
        exact = preferred and self._solved_at(self._costs)
        return preferred and exact and LeastViolation(preferred.u, exact.z)

    def _solved_at(self, costs: Vector) -> LeastViolation | None:
        columns, lower = np.arange(len(costs)), -np.where(self._form.cones.equality, costs, 0)
        self._highs.changeColsBounds(len(costs), columns, lower, costs)
        return self._optimum()

    def _optimum(self) -> LeastViolation | None:
        if run(self._highs) != _OPTIMAL:
            return None
        solution = self._highs.getSolution()
        return LeastViolation(np.array(solution.row_dual), np.array(solution.col_value))

    def ties(self, z: Vector, violations: Vector) -> Indices:
        """The rows that hold here, and fail in another optimum.

        By strict complementarity, their multipliers are at the cost in every dual optimum. So each
        that is so in `z` is rewarded for coming down a little, and those that stay are the ties.
        """
        costs, fails = self._costs, violations > 0
        (rows,) = np.nonzero(~fails & (np.abs(z) >= (1 - TIED) * costs))
        if not rows.size or not fails.any():
            return rows[:0]
        down, room = -np.sign(z[rows]), TIED * costs[rows]
        reward = TOKEN_SHARE * (costs[fails] * violations[fails]).min() / costs[rows].sum()
        matrix = sp.diags_array(down) @ self._form.matrix.tocsr()[rows]
        self._add_multipliers(matrix, down * self._form.b[rows] - reward, room)
        found = self._optimum()
        return rows[:0] if found is None else rows[found.z[len(z) :] < room / 2]
