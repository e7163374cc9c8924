"""HiGHS's simplex method, for linear objectives over polyhedra."""

import math

import highspy
import numpy as np

from feasikit.arrays import Indices, Mask, Vector, norm
from feasikit.conic.budget import seconds_left
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.engine import Answer, Outcome, Settings

_Status = highspy.HighsModelStatus
_OUTCOMES = {
    _Status.kOptimal: Outcome.POINT,
    _Status.kInfeasible: Outcome.INFEASIBLE,
    _Status.kUnbounded: Outcome.UNBOUNDED,
}
TOLERANCE, _SMALLEST_ENTRY = 1e-10, 1e-12
"""The least that HiGHS accepts for each."""
_WELL_CONDITIONED = 1e3
"""Its tolerance holds unless the basis is ill-conditioned, which values above this would show."""
_SLICE = 1.0
"""The seconds for which it runs at a time. Python sees Ctrl-C only between runs."""
_DUAL, _PRIMAL = 1, 4
_COST_SCALES = (1024.0, 8.0)
"""HiGHS's dual tolerance is absolute and stops at 1e-10, so a larger cost buys digits. The second
scale is for a cost that only rounding makes unbounded."""


def quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
    return highs


def strict_highs() -> highspy.Highs:
    highs = quiet_highs()
    highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    # Presolve prints past `output_flag`, and cannot tell infeasible from unbounded.
    highs.setOptionValue("presolve", "off")
    return highs


def add_rows(highs: highspy.Highs, form: ConicForm) -> Vector:
    """It returns their lower limits."""
    matrix, lower = form.matrix.tocsr(), np.where(form.cones.equality, form.b, -np.inf)
    highs.addRows(len(lower), lower, form.b, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return lower


def run(highs: highspy.Highs, most_seconds: float = math.inf) -> highspy.HighsModelStatus:
    # HiGHS's clock runs on from one solve to the next.
    end, seconds = highs.getRunTime() + min(most_seconds, seconds_left()), _SLICE
    while True:
        highs.setOptionValue("time_limit", min(highs.getRunTime() + seconds, end))
        highs.run()
        status = highs.getModelStatus()
        if status != _Status.kTimeLimit or highs.getRunTime() >= end or not seconds_left():
            return status
        if not highs.getInfo().simplex_iteration_count:  # Factorising the basis took it all.
            seconds *= 2


class HighsEngine:
    """Keeps the basis between solves. Rows with one entry become bounds, which cost no pivots."""

    def __init__(self, form: ConicForm, quadratic: bool) -> None:
        self._form = form
        entries_in_row = np.bincount(form.rows, minlength=len(form.b))
        self._general: Mask = (entries_in_row != 1) | form.cones.equality
        single = ~self._general[form.rows]
        self._upper = self._tightest(single & (form.values > 0))
        self._lower = self._tightest(single & (form.values < 0))
        self._columns = np.arange(form.width, dtype=np.int32)

        general = form.with_rows(self._general)
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = form.width, len(general.b)
        lp.col_cost_ = np.zeros(form.width)
        lp.col_lower_ = self._bounds(self._lower, -np.inf)
        lp.col_upper_ = self._bounds(self._upper, np.inf)
        lp.row_lower_ = np.where(general.cones.equality, general.b, -np.inf)
        lp.row_upper_ = general.b
        lp.a_matrix_.start_ = general.matrix.indptr
        lp.a_matrix_.index_ = general.matrix.indices
        lp.a_matrix_.value_ = general.matrix.data
        self._highs = strict_highs()
        self._highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
        self._loaded = self._highs.passModel(lp) != highspy.HighsStatus.kError

    def _tightest(self, candidates: Mask) -> Indices:
        """Of these entries of A, the one in each column that gives the tightest bound."""
        form, entries = self._form, np.flatnonzero(candidates)
        entries = entries[np.argsort(form.b[form.rows[entries]] / np.abs(form.values[entries]))]
        return entries[np.unique(form.columns[entries], return_index=True)[1]]

    def _bounds(self, entries: Indices, missing: float) -> Vector:
        form, bounds = self._form, np.full(self._form.width, missing)
        bounds[form.columns[entries]] = form.b[form.rows[entries]] / form.values[entries]
        return bounds

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        if not self._loaded:
            return Answer(Outcome.FAILED)
        for scale in _COST_SCALES if q.any() else (1.0,):
            self._highs.changeColsCost(len(q), self._columns, q * scale)
            status = run(self._highs, settings.get("time_limit", math.inf))
            outcome = _OUTCOMES.get(status, Outcome.FAILED)
            if outcome is Outcome.POINT:
                return self._vertex(scale)
            if outcome is Outcome.INFEASIBLE:
                return Answer(outcome, z=self._farkas_ray())
            ray = self._highs.getPrimalRay()[2] if outcome is Outcome.UNBOUNDED else np.empty(0)
            # A warm start on an unbounded set can end in kUnknown.
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_strategy", _DUAL)
        return Answer(outcome, ray)

    def _vertex(self, cost_scale: float) -> Answer:
        # A new cost leaves this basis feasible, which the primal simplex method makes use of.
        self._highs.setOptionValue("simplex_strategy", _PRIMAL)
        solution = self._highs.getSolution()
        u = np.array(solution.col_value)
        z = self._multipliers(np.array(solution.row_dual), np.array(solution.col_dual)) / cost_scale
        error = TOLERANCE if norm(u) + norm(z) < _WELL_CONDITIONED else math.inf
        return Answer(Outcome.POINT, u, z, error)

    def _farkas_ray(self) -> Vector:
        """Empty if HiGHS has none, as when a column's own bounds cross."""
        if not self._highs.getDualRayExist()[1]:
            return np.empty(0)
        ray, z = self._highs.getDualRay()[2], np.zeros(len(self._form.b))
        z[self._general] = ray
        return self._multipliers(ray, -self._form.transposed_times(z))

    def _multipliers(self, row_duals: Vector, reduced_costs: Vector) -> Vector:
        form, z = self._form, np.zeros(len(self._form.b))
        z[self._general] = -row_duals
        for entries in (self._lower, self._upper):
            if entries.size:
                z[form.rows[entries]] = -reduced_costs[form.columns[entries]] / form.values[entries]
        return np.where(form.cones.equality, z, np.maximum(z, 0))
