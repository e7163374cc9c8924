"""Rescale a conic form so that a residual reads as a distance, however the user scaled it.

Solvers limit their own equilibration, and judge convergence on the data as given. The point's
columns are never scaled, and the factors are powers of two, which keep the set exactly. The one
exception is a power cone's tail, which is rounded once.
"""

from dataclasses import replace

import numpy as np

from feasikit.arrays import TINY, Mask, Vector, largest_by, power_of_two
from feasikit.conic.balancing import balanced
from feasikit.conic.bounds import MOST_LINKS
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.tolerances import ACCURATE, ROUNDING

_MILD = 30.0
"""Factors nearer to one than this are left to the solver, so they cannot compound in a chain."""
_LONG_WAY = _MILD**2
"""The leverage beyond which a solver's usual residual would move the point by 1e-6."""


def equilibrate(form: ConicForm, declared: int) -> ConicForm:
    """Scale blocks, and the columns that CVXPY added after the `declared` ones of the user."""
    form = balanced(_with_rotated_cones(form), declared)
    form = _scale_outwards(form, declared)
    return _balance_matrix_inequalities(form)


def _scale_outwards(form: ConicForm, declared: int) -> ConicForm:
    """Give each block unit size in the columns already scaled, then scale its other columns."""
    entries = _Entries(form, declared)
    scale, block_size = entries.spread(_units(entries))
    if (pending := scale[form.columns] == 0).any():
        scale[form.columns[pending]] = 1  # Nothing links these to the user's variables.
        block_size = np.where(block_size > 0, block_size, entries.sizes(scale))

    row_size = block_size[form.cones.blocks]
    row_size = np.where(row_size > 0, row_size, form.cones.block_max(form.b))
    scale = power_of_two(np.where(scale > 0, scale, 1))
    form = replace(form, values=form.values * scale[form.columns], units=scale[:declared])
    return form.scaled(power_of_two(1 / np.where(row_size > 0, row_size, 1)))


class _Entries:
    """A form's coefficients by block. A column whose scale is zero has not been given one yet."""

    def __init__(self, form: ConicForm, declared: int) -> None:
        self._form, self._block = form, form.cones.blocks[form.rows]
        self._magnitude = np.abs(form.values)
        order = np.arange(form.width)
        self.is_the_points, self.is_the_users = order < form.size, order < declared
        self._counts = ~self._is_noise()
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
        scaled = self._magnitude * scale[self._form.columns]
        return largest_by(self._block, scaled, len(self._form.b))

    def _sizes_without_noise(self, scale: Vector | Mask) -> Vector:
        scaled = self._magnitude * self._counts * scale[self._form.columns]
        return largest_by(self._block, scaled, len(self._form.b))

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
        coarsest = largest_by(self._block, scale[form.columns], len(form.b))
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
            mildest_last = np.argsort(-np.abs(exponents))
            exponents[np.abs(exponents) < np.log(_MILD)] = 0
            scale[columns[reached][mildest_last]] = np.exp(exponents[mildest_last])
            sizes = np.where(sizes > 0, sizes, self.sizes(scale))
        return scale, sizes


def _units(entries: _Entries) -> Vector:
    """A user's variable that moves the point a long way is measured by that move.

    The weight of a distant vertex does so, and so does t in x⁴ ≤ t ≤ 10⁻¹⁶.
    """
    is_the_points, is_the_users = entries.is_the_points, entries.is_the_users
    if np.array_equal(is_the_points, is_the_users):
        return is_the_users.astype(float)
    direct = entries.leverage_on(is_the_points.astype(float))
    # A hull's weights move the point through the terms that add up to it.
    terms = is_the_users & (direct > 0) & (direct <= _LONG_WAY)
    through_terms = entries.leverage_on(np.where(terms, 1 / np.maximum(direct, TINY), 0.0))
    leverage = np.where(direct > 0, direct, through_terms)
    is_settled = is_the_points | (is_the_users & (leverage > 0))
    units = np.where(is_settled, 1 / np.where(leverage > _LONG_WAY, leverage, 1.0), 0.0)
    for _ in range(MOST_LINKS):
        if not (pending := is_the_users & (units == 0)).any():
            break
        leverage = entries.inherited_leverage(entries.spread(units)[0])
        if not (heirs := pending & (leverage > _LONG_WAY)).any():
            break
        units[heirs] = 1 / leverage[heirs]
    return np.where(is_the_users & (units == 0), 1.0, units)


def _balance_matrix_inequalities(form: ConicForm) -> ConicForm:
    """Replace S ⪰ 0 by D·S·D ⪰ 0, with D diagonal and chosen to even out the diagonal of S."""
    if not form.cones.psd_side:
        return form
    row_size = largest_by(form.rows, np.abs(form.values), len(form.b))
    scale = np.ones(len(form.b))
    for cone, start in zip(form.cones.list, form.cones.starts, strict=True):
        if not cone.side:
            continue
        rows, (i, j) = slice(start, start + cone.size), np.tril_indices(cone.side)
        diagonal = np.where(row_size[rows] > 0, row_size[rows], np.abs(form.b[rows]))[i == j]
        if diagonal.min() > 0 and diagonal.max() > _MILD * diagonal.min() and row_size[rows].any():
            factors = power_of_two(diagonal**-0.5)
            scale[rows] = factors[i] * factors[j]
            scale[rows] /= power_of_two((scale[rows] * row_size[rows]).max())
    return form.scaled(scale)


def _with_rotated_cones(form: ConicForm) -> ConicForm:
    """Undo ‖(p − q, 2w)‖ ≤ p + q, which is how CVXPY writes ‖w‖² ≤ p·q.

    In that shape q is lost in rounding beside a large p, and with it the curve far out.
    """
    heads = form.cones.first_rows(Kind.SECOND_ORDER)
    block = form.cones.blocks
    heads = heads[np.bincount(block)[block[heads]] > 2]
    if not heads.size:
        return form
    # Rows whose entries have the same magnitudes have the same product with any vector.
    magnitudes = replace(form, values=np.abs(form.values))
    probe = magnitudes.times(2 + np.cos(np.arange(form.width)))
    head_of_block = np.full(len(block), -1)
    head_of_block[block[heads]] = heads
    own_head = head_of_block[block]
    (twins,) = np.nonzero(
        (own_head >= 0)
        & (own_head != np.arange(len(block)))
        & (probe > 0)
        & (probe == probe[own_head])
    )
    heads, first = np.unique(own_head[twins], return_index=True)
    if not heads.size:
        return form
    order = np.arange(len(block))
    order[twins[first]], order[heads + 1] = heads + 1, twins[first]
    form = replace(form, rows=order[form.rows], b=form.b[order])
    return form.mixed(heads, np.ones(len(heads)), 1.0, Kind.ROTATED).tidied()
