"""A point that moves with sets that have no middle to be found by an LMO."""

import contextlib
from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import lsqr

from feasikit.arrays import Mask, Shape, Vector, flattened, norm, seeded, shaped, sum_by, unit
from feasikit.conic.form import ConicForm, Stack
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import CANCELLED, USABLE

_AFAR, _WIDEST = 1e4, 1e3
"""The projection of a point this far away stands for an extreme, of a set no wider than this."""
_LOOSE = 1e7
"""A row stands for no bound if its limit is this many times the form's violation at the origin."""
_MOST_WORK, _FEWEST_STEPS, _MOST_STEPS = 3e7, 20, 2000
"""The entries that least squares may pass over, which takes about a tenth of a second."""


def landmark(sets: Sequence[Oracle], shape: Shape) -> Vector:
    """A set's middle found by projections, or a point near the sets' corner, or else the origin."""
    for a_set in sets:
        if (middle := _middle_by_projecting(a_set)) is not None:
            return middle
    # The corner itself is often the answer, which would leave the methods nothing to do.
    corner = _corner_of(sets)
    size = sets[0].size
    return np.zeros(size) if corner is None else corner + _offset(size, shape)


def slant(size: int) -> Vector:
    """No two entries tie, and as a matrix it has low rank, which keeps a spectral LMO quick."""
    return np.linspace(1, 2, size)


def _middle_by_projecting(a_set: Oracle) -> Vector | None:
    """Of a set that is known only by its projection, if it shows itself to be bounded."""
    if a_set.costs.lmo is not Cost.MISSING or a_set.costs.projection is not Cost.FORMULA:
        return None
    middle = a_set.project(np.zeros(a_set.size))
    # A user's function may fail so far out, in any way, and the run itself need never go there.
    with contextlib.suppress(Exception):
        # The second pair of probes all but forgets where the first set out from.
        for direction in seeded().normal(size=a_set.size), slant(a_set.size):
            step = _AFAR * unit(direction)
            one, other = a_set.project(middle + step), a_set.project(middle - step)
            if norm(one - other) > _WIDEST:
                return None
            middle = (one + other) / 2
        return middle
    return None


def _offset(size: int, shape: Shape) -> Vector:
    """Of length one. A square matrix is symmetric, as a user's projection may take it to be."""
    offset = shaped(seeded().normal(size=size), shape)
    if len(shape) == 2 and shape[0] == shape[1]:
        offset = offset + offset.conj().T
    return unit(flattened(offset))


def _corner_of(sets: Sequence[Oracle]) -> Vector | None:
    forms = []
    for a_set in sets:
        if a_set.program is not None:
            forms.append(_without_loose_rows(a_set.program.form))
            # An orthant or a cone has a corner by itself, which spares a large system's solve.
            if _has_a_row_of_its_own(forms[-1])[: a_set.size].all():
                return _corner(forms[-1])
    return _corner(Stack(forms, share_point=True).form) if forms else None


def _without_loose_rows(form: ConicForm) -> ConicForm:
    lacking = max(1.0, form.violation(np.zeros(form.width)))
    return form.with_rows(~(form.cones.inequality & (form.b > _LOOSE * lacking)))


def _alone_in_their_rows(form: ConicForm) -> Mask:
    return np.bincount(form.rows)[form.rows] == 1


def _has_a_row_of_its_own(form: ConicForm) -> Mask:
    return np.bincount(form.columns[_alone_in_their_rows(form)], minlength=form.width) > 0


def _corner(form: ConicForm) -> Vector:
    """The point that comes nearest, in least squares, to leaving no constraint any slack."""
    # A variable whose only entries are rounding would be sent out to 1e16.
    form = form.with_entries(~form.doubtful)
    lengths = form.row_lengths()
    form = form.scaled(1 / np.where(form.cones.linear & (lengths > 0), lengths, 1.0))
    # A variable that has rows of its own is fixed by those alone, which takes no iterations.
    bounds = form.with_entries(_alone_in_their_rows(form))
    weights = sum_by(bounds.columns, bounds.values**2, form.width)
    fixed = bounds.transposed_times(form.b) / np.where(weights > 0, weights, 1.0)
    free = form.with_entries(weights[form.columns] == 0)
    steps = int(np.clip(_MOST_WORK / max(len(free.values), 1), _FEWEST_STEPS, _MOST_STEPS))
    limits = {"atol": CANCELLED, "btol": CANCELLED, "conlim": 1 / USABLE, "iter_lim": steps}
    return (fixed + lsqr(free.matrix, form.slack(fixed), **limits)[0])[: form.size]
