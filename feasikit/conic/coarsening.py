"""Find the variables whose unit is too small for them to move the point.

Variables that meet on equal terms in a block form a group, as those in watts do beside a point in
megawatts. A group that has only faint entries in the point's blocks needs a coarser unit.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feasikit.arrays import TINY, Indices, Mask, Vector, largest_by
from feasikit.conic.bounds import largest_magnitudes
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.tolerances import ROUNDING

_FAINT = 1 / 200
"""An entry below this share of its block's largest does not tie its variable to the others."""
_SMALLEST_SET = 1e-3
"""A set is not taken to be smaller than this, so no unit is over 1,000 times its variable."""


def coarsening(form: ConicForm, scale: Vector) -> Vector:
    """For each column, the factor on its scale at which a change of one moves the point by one.

    It is less where the variable is not that large. So with |x| ≤ 1, x + u/10⁶ ≤ 1 and |u| ≤ 1, the
    factor is one.
    """
    block, magnitude = form.cones.blocks[form.rows], np.abs(form.values) * scale[form.columns]
    sizes = np.maximum(largest_by(block, magnitude, len(form.b)), TINY)
    shares = magnitude / sizes[block]
    of_column, of_block = _groups(form, shares > _FAINT)
    count = form.width + len(form.b)
    has_the_point = np.bincount(of_column[: form.size], minlength=count) > 0
    moves = shares * (shares > ROUNDING) * has_the_point[of_block[block]]
    leverage = largest_by(of_column[form.columns], moves, count)
    wanted = (1 / np.where(has_the_point | (leverage == 0), 1.0, leverage))[of_column]
    if (wanted == 1).all():
        return wanted
    # Where rows show no bound on a variable, its group's constants hint at one.
    bounds = largest_magnitudes(form) / np.where(scale > 0, scale, 1.0)
    hints = largest_by(of_block, _constants(form) / np.where(sizes > TINY, sizes, np.inf), count)
    extents = np.where(bounds < np.inf, bounds, hints[of_column])
    # In a set that is small as a whole, the variables are to be as small, so that they still count.
    size_of_the_set = np.clip((extents / wanted).max(), _SMALLEST_SET, 1.0)
    is_limited = (bounds < np.inf) | (extents > 0)
    return np.where(is_limited, np.minimum(wanted, extents / size_of_the_set), wanted)


def _constants(form: ConicForm) -> Vector:
    """The largest in each block, of those that tell of a size.

    A floor such as u ≥ 10⁻⁶ does not, and nor does the 1 in ‖u‖² ≤ t·1.
    """
    cones, entries = form.cones, np.bincount(form.rows, minlength=len(form.b))
    is_a_floor = cones.inequality & (entries == 1) & (form.b < 0)
    is_a_base = np.isin(cones.kinds, [Kind.ROTATED, Kind.POWER]) & (entries == 0)
    return largest_by(cones.blocks, np.abs(form.b) * ~(is_a_floor | is_a_base), len(form.b))


def _groups(form: ConicForm, ties: Mask) -> tuple[Indices, Indices]:
    """A label for each column and each block, shared by those that these entries connect."""
    ends = form.columns[ties], form.width + form.cones.blocks[form.rows[ties]]
    graph = sp.csr_array((np.ones(ties.sum()), ends), shape=(form.width + len(form.b),) * 2)
    labels = connected_components(graph, directed=False)[1].astype(np.intp)
    return labels[: form.width], labels[form.width :]
