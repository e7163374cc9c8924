"""Make an interior-point solver's multipliers of linear rows exact."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from feasikit.arrays import Vector, max_norm
from feasikit.backends.form import ConicForm

_PASSES, _REFINEMENTS = 4, 6
_LARGEST_TURN = 1e-3


def polished(form: ConicForm, u: Vector, z: Vector, length: float) -> Vector:
    """z, changed least and on active rows alone, so that Aᵀz = 0 in all but the last column.

    For the nearest points of polyhedra: the one curved cone is the objective's, whose multipliers
    are the normals. If those would turn far, the active rows were misjudged, and z is left alone.
    """
    given, inequality = z, form.cones.inequality
    active = ~inequality | (z * length > 1e-3 * max_norm(z) * np.abs(form.slack(u)))
    matrix = form.matrix.tocsr()[:, :-1]
    for _ in range(_PASSES):
        z = np.where(active, z, 0.0)
        rows = matrix[active]
        count, width = rows.shape
        system = sp.block_array(
            [[1e-6 * sp.eye_array(count), rows], [rows.T, -1e-10 * sp.eye_array(width)]]
        )
        solve = splu(sp.csc_array(system)).solve
        for _ in range(_REFINEMENTS):
            z[active] += solve(np.concatenate([np.zeros(count), -(z @ matrix)]))[:count]
        negative = inequality & (z < 0)
        if not negative.any():
            break
        active &= ~negative
    if max_norm((z - given)[~form.cones.linear]) > _LARGEST_TURN:
        return given
    return np.where(inequality, np.maximum(z, 0), z)
