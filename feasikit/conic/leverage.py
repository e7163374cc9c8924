"""The unit of each variable but the point's, from how far it can move the point.

*Leverage* is that move for a change of one. A variable with much of it gets a fine unit, so that a
solver's residual hides no distance. One with little gets a coarse unit, so that a solver does not
stop before it has moved. *Units* are for the user's variables, and a *scale* has them followed by
those of the columns that CVXPY added.
"""

import numpy as np

from feasikit.arrays import TINY, Mask, Vector, largest_by
from feasikit.conic.bounds import MOST_LINKS
from feasikit.conic.coarsening import coarsening
from feasikit.conic.form import ConicForm
from feasikit.tolerances import ACCURATE, ROUNDING

MILD = 30.0
"""Factors nearer to one than this are left to the solver, so they cannot compound in a chain."""
_LONG_WAY = MILD**2
"""The leverage beyond which a solver's usual residual would move the point by 1e-6."""


def outward_scales(form: ConicForm, declared: int) -> tuple[Vector, Vector]:
    """For each column its scale, and for each block its size, which is zero if it is constant.

    A block takes its size from the columns already scaled, and then gives it to its others.
    """
    entries = _Entries(form, declared)
    scale, sizes = entries.spread(_coarsened(form, entries, _fine_units(entries)))
    scale[scale == 0] = 1  # Nothing links these to the user's variables.
    return scale, np.where(sizes > 0, sizes, entries.sizes(scale))


class _Entries:
    """A form's coefficients by block. A column whose scale is zero has not been given one yet."""

    def __init__(self, form: ConicForm, declared: int) -> None:
        self._form, self._block = form, form.cones.blocks[form.rows]
        self._magnitude = np.abs(form.values)
        order = np.arange(form.width)
        self.is_the_points, self.is_the_users = order < form.size, order < declared
        self._without_noise = self._magnitude * ~self._is_noise()
        self._on_the_point = self._sizes_without_noise(self.is_the_points)

    def _is_noise(self) -> Mask:
        """Entries that are tiny beside the user's others in their block, and must not set a scale.

        They must be tiny in their column too. So x's entry in x ≤ 10¹⁰·z is not noise.
        """
        form, magnitude = self._form, self._magnitude
        in_block = self.sizes(self.is_the_users)[self._block]
        in_column = largest_by(form.columns, magnitude, form.width)[form.columns]
        is_tiny = magnitude <= ACCURATE * np.minimum(in_block, in_column)
        return is_tiny | (magnitude <= ROUNDING * in_block)

    def sizes(self, scale: Vector | Mask) -> Vector:
        """The largest scaled coefficient of each block."""
        return self._largest(self._magnitude * scale[self._form.columns])

    def _sizes_without_noise(self, scale: Vector | Mask) -> Vector:
        return self._largest(self._without_noise * scale[self._form.columns])

    def _largest(self, values: Vector) -> Vector:
        return largest_by(self._block, values, len(self._form.b))

    def leverage_on(self, scale: Vector) -> Vector:
        """How far each column can move the scaled ones, in the blocks that it shares with them.

        Each side counts by its largest coefficient there. So with x = u, u gets no leverage from a
        row such as u + x/10⁶ ≤ 1, while z does from x ≤ 10⁶·z.
        """
        form, theirs = self._form, self._sizes_without_noise(scale)[self._block]
        own = largest_by(form.columns, self._magnitude * (theirs > 0), form.width)
        return own / np.where(own > 0, largest_by(form.columns, theirs, form.width), 1.0)

    def inherited_leverage(self, scale: Vector) -> Vector:
        """The most that each column moves a block, but no more than the block's scaled columns do.

        Otherwise a chain such as xₖ₊₁ = xₖ/1000 would give each link a finer unit than the last.
        """
        form = self._form
        coarsest = self._largest(scale[form.columns])
        sizes = np.maximum(self.sizes(scale), coarsest * self.sizes(scale == 0))
        moves = self._magnitude / np.where(sizes > 0, sizes, np.inf)[self._block]
        return largest_by(form.columns, moves, form.width)

    def spread(self, units: Vector) -> tuple[Vector, Vector]:
        """Scales for all of CVXPY's columns that are linked to these, and the blocks' sizes."""
        scale, columns, block = units.copy(), self._form.columns, self._block
        is_added = ~self.is_the_users[columns]
        sizes = np.where(self._on_the_point > 0, self._on_the_point, self.sizes(scale))
        while (reached := is_added & (scale[columns] == 0) & (sizes[block] > 0)).any():
            exponents = np.log(sizes[block[reached]] / self._magnitude[reached])
            mildest_last = np.argsort(-np.abs(exponents))  # Of a column's several, the last stays.
            exponents[np.abs(exponents) < np.log(MILD)] = 0
            scale[columns[reached][mildest_last]] = np.exp(exponents[mildest_last])
            sizes = np.where(sizes > 0, sizes, self.sizes(scale))
        return scale, sizes


def _fine_units(entries: _Entries) -> Vector:
    """A user's variable that moves the point a long way is measured by that move.

    The weight of a distant vertex does so, and so does t in x⁴ ≤ t ≤ 10⁻¹⁶.
    """
    is_the_users = entries.is_the_users
    if np.array_equal(entries.is_the_points, is_the_users):
        return is_the_users.astype(float)
    units = _with_heirs(entries, _beside_the_point(entries))
    return np.where(is_the_users & (units == 0), 1.0, units)


def _coarsened(form: ConicForm, entries: _Entries, units: Vector) -> Vector:
    """The units, made coarser for each group that hardly moves the point.

    That takes rounds, since such a group may in turn be moved only faintly by another.
    """
    others = entries.is_the_users & ~entries.is_the_points
    for _ in range(MOST_LINKS if others.any() else 0):
        factors = coarsening(form, entries.spread(units)[0])
        if not (is_coarser := others & (factors > MILD)).any():
            break
        units = np.where(is_coarser, units * factors, units)
    return units


def _beside_the_point(entries: _Entries) -> Vector:
    """The units of those that share a block with the point, or with a term of it. Else zero.

    CVXPY's own columns stand in for the point, as the one between the sides of ‖x‖ ≤ 10⁹·t does.
    """
    is_the_points, is_the_users = entries.is_the_points, entries.is_the_users
    direct = entries.leverage_on(entries.spread(is_the_points.astype(float))[0])
    # A hull's weights move the point through the terms that add up to it.
    terms = is_the_users & (direct > 0) & (direct <= _LONG_WAY)
    through_terms = entries.leverage_on(np.where(terms, 1 / np.maximum(direct, TINY), 0.0))
    leverage = np.where(direct > 0, direct, through_terms)
    is_settled = is_the_points | (is_the_users & (leverage > 0))
    return np.where(is_settled, 1 / np.where(leverage > _LONG_WAY, leverage, 1.0), 0.0)


def _with_heirs(entries: _Entries, units: Vector) -> Vector:
    """Fine units pass down a chain, as from s to t in x⁴ ≤ s and s ≤ t."""
    units = units.copy()
    for _ in range(MOST_LINKS):
        if not (pending := entries.is_the_users & (units == 0)).any():
            break
        leverage = entries.inherited_leverage(entries.spread(units)[0])
        if not (heirs := pending & (leverage > _LONG_WAY)).any():
            break
        units[heirs] = 1 / leverage[heirs]
    return units
