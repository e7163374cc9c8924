"""Which half-spaces the others imply, by linear programmes in any dimension."""

from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Mask, Vector, dense
from feasikit.conic.solvers.highs import TOLERANCE, run, strict_highs
from feasikit.errors import InaccurateError
from feasikit.geometry.halfspaces import Halfspaces
from feasikit.oracles.affine_map import Matrix
from feasikit.tolerances import CANCELLED, COPLANAR, USABLE

_OPTIMAL = highspy.HighsModelStatus.kOptimal


class Deepest(NamedTuple):
    """The point whose least slack is largest, up to the size of the limits."""

    point: Vector
    depth: float
    """That slack. It is zero within the solver's tolerance, and negative if the set is empty."""
    binding: Indices
    """The rows that alone allow no more depth."""


def deepest(halfspaces: Halfspaces) -> Deepest:
    rows, limits, _ = halfspaces
    size, unit = halfspaces.size, _typical(limits)
    ones = np.ones((len(limits), 1))
    widened = sp.hstack([rows, ones]) if sp.issparse(rows) else np.hstack([rows, ones])
    highs = _loaded(widened, limits / unit)
    highs.changeColBounds(size, -np.inf, 1.0)
    highs.changeColCost(size, -1.0)
    if run(highs) != _OPTIMAL:
        raise InaccurateError("HiGHS found no point inside it.")
    solution = highs.getSolution()
    *point, depth = solution.col_value
    depth = depth if abs(depth) > 10 * TOLERANCE else 0.0
    return Deepest(unit * np.array(point), unit * depth, np.flatnonzero(solution.row_dual))


def needed_rows(halfspaces: Halfspaces, inside: Vector) -> Mask:
    """Drop each row in turn, for good unless that lets in a point beyond it."""
    rows, limits, _ = halfspaces
    needed = _alone_in_a_column(rows)
    slack = limits - rows @ inside
    slack[np.abs(slack) <= CANCELLED * (abs(rows) @ np.abs(inside))] = 0.0
    unit = _typical(slack)
    highs = _loaded(rows, slack / unit)
    columns = np.arange(halfspaces.size, dtype=np.int32)
    for k in np.flatnonzero(~needed).tolist():
        row, limit = dense(rows[k : k + 1])[0], slack[k] / unit
        highs.changeRowBounds(k, -np.inf, limit + max(1.0, limit))
        highs.changeColsCost(len(columns), columns, -row)
        if run(highs) == _OPTIMAL:
            step = unit * np.array(highs.getSolution().col_value)
            terms = np.abs(row) @ (np.abs(step) + np.abs(inside))
            needed[k] = row @ step - slack[k] > min(COPLANAR * terms, unit / 2)
        else:  # Keeping a row is never wrong.
            needed[k] = True
            highs.clearSolver()
        highs.changeRowBounds(k, -np.inf, limit if needed[k] else np.inf)
    return needed


def _alone_in_a_column(rows: Matrix) -> Mask:
    """Such a row is all that stops a move along that axis, so it takes no solve to keep it."""
    alone = np.zeros(rows.shape[0], bool)
    for signed in rows > 0, rows < 0:
        alone |= signed @ (signed.sum(axis=0) == 1)
    return alone


def _typical(limits: Vector) -> float:
    """A unit in which HiGHS's absolute tolerances are relative ones."""
    sizes = np.abs(limits)
    # The limits of a flat set may be mostly rounding. Beside a big-M, data only looks like it.
    sizes = sizes[sizes > min(CANCELLED * sizes.max(initial=0), USABLE)]
    return float(np.median(sizes)) if len(sizes) else 1.0


def _loaded(rows: Matrix, limits: Vector) -> highspy.Highs:
    highs, matrix = strict_highs(), sp.csr_array(rows)
    highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    count, size = matrix.shape
    highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
    lower = np.full(count, -np.inf)
    highs.addRows(count, lower, limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs
