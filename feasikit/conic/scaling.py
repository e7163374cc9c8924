"""Rescale a conic form so that a residual reads as a distance, however the user scaled it.

Solvers limit their own equilibration, and judge convergence on the data as given. The point's
columns are never scaled, and the factors are powers of two, which keep the set exactly. The one
exception is a power cone's tail, which is rounded once.
"""

from dataclasses import replace

import numpy as np

from feasikit.arrays import Mask, Vector, largest_by, power_of_two
from feasikit.conic.balancing import balanced
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.tolerances import ACCURATE

_MILD = 30.0
"""Factors nearer to one than this are left to the solver, so they cannot compound in a chain."""


def equilibrate(form: ConicForm, declared: int) -> ConicForm:
    """Scale blocks, and the columns that CVXPY added after the `declared` ones of the user."""
    form = balanced(_with_rotated_cones(form), declared)
    form = _scale_outwards(form, declared)
    return _balance_matrix_inequalities(form)


def _scale_outwards(form: ConicForm, declared: int) -> ConicForm:
    """Give each block unit size in the columns already scaled, then scale its other columns."""
    height, magnitude = len(form.b), np.abs(form.values)
    block = form.cones.blocks[form.rows]
    on_declared = largest_by(block, magnitude * (form.columns < declared), height)

    def size_in(columns: Mask) -> Vector:
        """A coefficient that is only rounding beside its neighbours must not set the scale."""
        sizes = largest_by(block, magnitude * columns[form.columns], height)
        return np.where(sizes > ACCURATE * on_declared, sizes, 0.0)

    def leverage_on(sizes: Vector) -> Vector:
        moves = magnitude / np.where(sizes > 0, sizes, np.inf)[block]
        return largest_by(form.columns, moves, form.width)

    # A user's variable that moves the point a long way, as the weight of a distant vertex does,
    # is measured by that move. A hull's weights do so through the terms that add up to the point.
    order = np.arange(form.width)
    block_size = size_in(order < form.size)
    leverage = leverage_on(block_size)
    if declared > form.size:
        terms = (order < declared) & (leverage == 1)  # They move the point one for one.
        leverage = np.where(leverage > 0, leverage, leverage_on(size_in(terms)))
    column_scale = (order < declared) / np.where(leverage > _MILD**2, leverage, 1)
    on_declared = largest_by(block, magnitude * column_scale[form.columns], height)
    block_size = np.where(block_size > 0, block_size, on_declared)

    while (pending := column_scale[form.columns] == 0).any():
        reached = pending & (block_size[block] > 0)
        if reached.any():
            exponents = np.log(block_size[block[reached]] / magnitude[reached])
            mildest_last = np.argsort(-np.abs(exponents))
            exponents[np.abs(exponents) < np.log(_MILD)] = 0
            column_scale[form.columns[reached][mildest_last]] = np.exp(exponents[mildest_last])
        else:
            column_scale[form.columns[pending]] = 1
        found = largest_by(block, magnitude * column_scale[form.columns], height)
        block_size = np.where(block_size > 0, block_size, found)

    row_size = block_size[form.cones.blocks]
    row_size = np.where(row_size > 0, row_size, form.cones.block_max(form.b))
    column_scale = power_of_two(np.where(column_scale > 0, column_scale, 1))
    values = form.values * column_scale[form.columns]
    form = replace(form, values=values, units=column_scale[:declared])
    return form.scaled(power_of_two(1 / np.where(row_size > 0, row_size, 1)))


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
