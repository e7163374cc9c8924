"""The bounds on single variables that a form's linear rows imply."""

import numpy as np

from feasikit.arrays import Mask, Vector, sum_by
from feasikit.conic.form import ConicForm
from feasikit.tolerances import CANCELLED

_MOST_LINKS = 6
"""A bound is followed through this many rows, as through the three of x⁴ ≤ s, s ≤ t and t ≤ 1."""


def upper_bounds(form: ConicForm, nonnegative: Mask) -> Vector:
    """Of each variable but the point's, given those that are known not to be negative.

    A sum that cancels gives no bound. So a bound of zero is exact, and the rest are rounded.
    """
    height, cones = len(form.b), form.cones
    is_on_the_point = sum_by(form.rows, (form.columns < form.size).astype(float), height) > 0
    once, twice = (
        np.flatnonzero((kind & ~is_on_the_point)[form.rows])
        for kind in (cones.linear, cones.equality)
    )
    # An equality is a·u ≤ b and also −a·u ≤ −b.
    rows, b = np.append(form.rows[once], height + form.rows[twice]), np.append(form.b, -form.b)
    values = np.append(form.values[once], -form.values[twice])
    columns = form.columns[np.append(once, twice)]

    # The most that each variable can be, and then the most that its negative can be.
    most = np.append(np.full(form.width, np.inf), np.where(nonnegative, 0.0, np.inf))
    rising, falling = columns + form.width * (values < 0), columns + form.width * (values > 0)
    for _ in range(_MOST_LINKS):
        relief = np.abs(values) * most[falling]
        is_endless = np.isinf(relief)
        relief[is_endless] = 0
        room = b[rows] + (np.bincount(rows, relief)[rows] - relief)
        terms = np.abs(b[rows]) + np.bincount(rows, np.abs(relief))[rows]
        is_limited = np.bincount(rows, is_endless)[rows] == is_endless
        is_limited &= np.abs(room) >= CANCELLED * terms
        before = most.copy()
        np.minimum.at(most, rising[is_limited], (room / np.abs(values))[is_limited])
        if np.array_equal(np.isinf(most), np.isinf(before)):
            break
    return most[: form.width]
