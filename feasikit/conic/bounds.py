"""The bounds on auxiliary variables that a form's linear rows and norms imply."""

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Mask, Vector, sum_by
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.tolerances import CANCELLED

MOST_LINKS = 10
"""A size is followed through this many rows, as through the three of x⁴ ≤ s, s ≤ t and t ≤ 1."""


class Bounds:
    """Rows that have the point in them are left out, since its columns cannot be rescaled to match.

    A sum that cancels gives no bound. So a bound of zero is exact, and the rest are rounded.
    """

    def __init__(self, form: ConicForm, nonnegative: Mask) -> None:
        self._width, self._inequalities = form.width, _as_inequalities(form)
        self._most = np.append(np.full(form.width, np.inf), np.where(nonnegative, 0.0, np.inf))
        """The variables' upper bounds, and then those of their negatives."""

    @property
    def upper(self) -> Vector:
        return self._most[: self._width]

    @property
    def magnitudes(self) -> Vector:
        """Infinite for a variable that is not seen to be bounded on both sides."""
        return np.abs(self._most).reshape(2, -1).max(axis=0)

    def follow(self, links: int) -> "Bounds":
        """Tighten them through chains of up to this many more rows."""
        for _ in range(links):
            before, self._most = self._most, self._by_each_row()
            if np.array_equal(self._most, before):
                break
        return self

    def _by_each_row(self) -> Vector:
        (rows, columns, values, b), width = self._inequalities, self._width
        # A term a·u is bounded through the first of these, and makes room for others by the second.
        own_side, other_side = columns + width * (values < 0), columns + width * (values > 0)
        made = np.abs(values) * self._most[other_side]
        is_endless = np.isinf(made)
        made[is_endless] = 0
        room = b[rows] + (np.bincount(rows, made)[rows] - made)
        terms = np.abs(b[rows]) + np.bincount(rows, np.abs(made))[rows]
        others_are_finite = np.bincount(rows, is_endless)[rows] == is_endless
        gives_one = others_are_finite & (np.abs(room) >= CANCELLED * terms)
        most = self._most.copy()
        np.minimum.at(most, own_side[gives_one], (room / np.abs(values))[gives_one])
        return most


def _as_inequalities(form: ConicForm) -> tuple[Indices, Indices, Vector, Vector]:
    """The triplets of A, and b, for rows A·u ≤ b that hold in the form.

    An equality gives two, and so does each entry of a norm, which lies within ± the norm's bound.
    """
    cones, height = form.cones, len(form.b)
    on_the_point = sum_by(form.rows, (form.columns < form.size).astype(float), height)
    is_used = cones.block_max(on_the_point) == 0
    head = cones.heads(Kind.SECOND_ORDER)
    plus = np.flatnonzero(is_used & (cones.linear | (head >= 0)))
    minus = np.flatnonzero(is_used & (cones.equality | (head >= 0)))
    picked, signs = np.append(plus, minus), np.repeat([1.0, -1.0], [len(plus), len(minus)])
    in_a_norm = np.flatnonzero(head[picked] >= 0)
    places = (
        np.append(np.arange(len(picked)), in_a_norm),
        np.append(picked, head[picked[in_a_norm]]),
    )
    weights = np.append(signs, np.ones(len(in_a_norm)))
    implied = form.mapped(sp.csr_array((weights, places), shape=(len(picked), height)))
    return implied.rows, implied.columns, implied.values, implied.b
