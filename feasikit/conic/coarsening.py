"""Find the variables whose unit is too small for them to move the point.

Variables that meet on equal terms in a block form a group, as those in watts do beside a point in
megawatts. A group that has only faint entries in the point's blocks needs a coarser unit.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feasikit.arrays import TINY, Indices, Mask, Vector, largest_by
from feasikit.conic.bounds import MOST_LINKS, Bounds
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.tolerances import ROUNDING

_FAINT = 1 / 200
"""An entry below this share of its block's largest does not tie its variable to the others."""
_SMALLEST_SET = 1e-3
"""A set is not taken to be smaller than this, so no unit is over 1,000 times its variable."""


class _Groups(NamedTuple):
    """A label for each column and each block, shared by those that are connected."""

    of_column: Indices
    of_block: Indices
    total: int


def coarsening(form: ConicForm, scale: Vector) -> Vector:
    """For each column, the factor on its scale at which a change of one moves the point by one.

    It is less where the variable is not that large. So with |x| ≤ 1, x + u/10⁶ ≤ 1 and |u| ≤ 1, the
    factor is one.
    """
    block, magnitude = form.cones.blocks[form.rows], np.abs(form.values) * scale[form.columns]
    sizes = np.maximum(largest_by(block, magnitude, len(form.b)), TINY)
    shares = magnitude / sizes[block]
    groups = _groups(form, shares > _FAINT)
    wanted = _wanted(form, groups, shares)
    if (wanted == 1).all():
        return wanted
    extents = _extents(form, groups, scale, sizes)
    is_known = ~np.isnan(extents)
    # In a set that is small as a whole, the variables are to be as small, so that they still count.
    size_of_the_set = np.clip((extents / wanted).max(initial=0.0, where=is_known), _SMALLEST_SET, 1)
    return np.where(is_known, np.minimum(wanted, extents / size_of_the_set), wanted)


def _wanted(form: ConicForm, groups: _Groups, shares: Vector) -> Vector:
    """For each column, one over its group's largest share of a block in the point's group."""
    has_the_point = np.bincount(groups.of_column[: form.size], minlength=groups.total) > 0
    is_beside_the_point = has_the_point[groups.of_block[form.cones.blocks[form.rows]]]
    moves = shares * (shares > ROUNDING) * is_beside_the_point
    leverage = largest_by(groups.of_column[form.columns], moves, groups.total)
    return (1 / np.where(has_the_point | (leverage == 0), 1.0, leverage))[groups.of_column]


def _extents(form: ConicForm, groups: _Groups, scale: Vector, sizes: Vector) -> Vector:
    """How large each scaled column can be: its bound, or else its group's constants, or NaN."""
    implied = Bounds(form.with_second_order_cones(), nonnegative=np.zeros(form.width, bool))
    bounds = implied.follow(MOST_LINKS).magnitudes / np.where(scale > 0, scale, 1.0)
    constants = _constants(form) / np.where(sizes > TINY, sizes, np.inf)
    hints = largest_by(groups.of_block, constants, groups.total)[groups.of_column]
    return np.where(bounds < np.inf, bounds, np.where(hints > 0, hints, np.nan))


def _constants(form: ConicForm) -> Vector:
    """The largest in each block, of those that tell of a size.

    A floor such as u ≥ 10⁻⁶ does not, and nor does the 1 in ‖u‖² ≤ t·1.
    """
    cones, entries = form.cones, np.bincount(form.rows, minlength=len(form.b))
    is_a_floor = cones.inequality & (entries == 1) & (form.b < 0)
    is_a_base = np.isin(cones.kinds, [Kind.ROTATED, Kind.POWER]) & (entries == 0)
    return largest_by(cones.blocks, np.abs(form.b) * ~(is_a_floor | is_a_base), len(form.b))


def _groups(form: ConicForm, ties: Mask) -> _Groups:
    """As these entries connect them."""
    ends = form.columns[ties], form.width + form.cones.blocks[form.rows[ties]]
    graph = sp.csr_array((np.ones(ties.sum()), ends), shape=(form.width + len(form.b),) * 2)
    total, labels = connected_components(graph, directed=False)
    of_column, of_block = np.split(labels.astype(np.intp), [form.width])
    return _Groups(of_column, of_block, total)
