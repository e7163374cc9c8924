"""Rescale a conic form so that a residual reads as a distance, however the user scaled it.

Solvers limit their own equilibration, and judge convergence on the data as given. The point's
columns are never scaled here, so the set stays exactly the same set.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Mask, Vector
from feasikit.backends.cones import Kind
from feasikit.backends.form import ConicForm, sum_by

_MILD = 30.0
"""Factors nearer to one than this are left to the solver, so they cannot compound in a chain."""


def equilibrate(form: ConicForm, declared: int) -> ConicForm:
    """Scale blocks, and the columns that CVXPY added after the `declared` ones of the user."""
    form = _balance_squares(form, declared)
    form = _scale_outwards(form, declared)
    return _balance_matrix_inequalities(form)


def _largest(groups: Indices, magnitudes: Vector, length: int) -> Vector:
    largest = np.zeros(length)
    np.maximum.at(largest, groups, magnitudes)
    return largest


def _scale_outwards(form: ConicForm, declared: int) -> ConicForm:
    """Give each block unit size in the columns already scaled, then scale its other columns."""
    height, magnitude = len(form.b), np.abs(form.values)
    block = form.cones.blocks[form.rows]
    on_point = _largest(block, magnitude * (form.columns < form.size), height)
    on_declared = _largest(block, magnitude * (form.columns < declared), height)
    # A coefficient that is only rounding noise beside its neighbours must not set the scale.
    block_size = np.where(on_point > 1e-9 * on_declared, on_point, 0.0)

    # A user's variable that moves the point a long way, as the weight of a distant vertex does,
    # is measured by that move.
    leverage = _largest(
        form.columns, magnitude / np.where(block_size > 0, block_size, np.inf)[block], form.width
    )
    column_scale = (np.arange(form.width) < declared) / np.where(leverage > _MILD**2, leverage, 1)
    on_declared = _largest(block, magnitude * column_scale[form.columns], height)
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
        found = _largest(block, magnitude * column_scale[form.columns], height)
        block_size = np.where(block_size > 0, block_size, found)

    row_size = block_size[form.cones.blocks]
    row_size = np.where(row_size > 0, row_size, form.cones.block_max(form.b))
    form = replace(form, values=form.values * column_scale[form.columns])
    return form.scaled(_power_of_two(1 / np.where(row_size > 0, row_size, 1)))


def _power_of_two(factors: Vector) -> Vector:
    """The nearest factors that multiply without rounding."""
    return np.exp2(np.round(np.log2(factors)))


def _balance_matrix_inequalities(form: ConicForm) -> ConicForm:
    """Replace S ⪰ 0 by D·S·D ⪰ 0, with D diagonal and chosen to even out the diagonal of S."""
    blocks = [(cone, rows) for cone, rows in form.cones.curved if cone.kind is Kind.PSD]
    if not blocks:
        return form
    row_size = _largest(form.rows, np.abs(form.values), len(form.b))
    scale = np.ones(len(form.b))
    for cone, rows in blocks:
        i, j = cone.triangle
        diagonal = np.where(row_size[rows] > 0, row_size[rows], np.abs(form.b[rows]))[i == j]
        if diagonal.min() > 0 and diagonal.max() > _MILD * diagonal.min() and row_size[rows].any():
            factors = _power_of_two(diagonal**-0.5)
            scale[rows] = factors[i] * factors[j]
            scale[rows] /= _power_of_two((scale[rows] * row_size[rows]).max())
    return form.scaled(scale)


def square_cones(form: ConicForm) -> Indices:
    """The first row of each cone ‖(c − t, w)‖ ≤ c + t, which is how CVXPY writes ‖w‖² ≤ 4ct.

    Such a cone loses every digit when t is far from the constant c.
    """
    heads = _heads_with_second_row(form, -1)
    return heads[form.b[heads] + form.b[heads + 1] > 0]


def _heads_with_second_row(form: ConicForm, multiple: int) -> Indices:
    """The first row of each second-order cone whose second row of A is this multiple of it."""
    cones = form.cones.curved
    heads = np.array(
        [r.start for c, r in cones if c.kind is Kind.SECOND_ORDER and c.size > 2], dtype=np.intp
    )
    if not heads.size:
        return heads
    # Rows that are multiples of each other have products that are, with any vector.
    probe = form.times(np.cos(np.arange(1.0, form.width + 1)))
    return heads[(probe[heads] != 0) & (multiple * probe[heads] == probe[heads + 1])]


def boost(form: ConicForm, heads: Indices, typical: Vector) -> sp.csr_array:
    """The symmetric row map that makes c equal t in each square cone where t is `typical`.

    It multiplies c by k and divides t by k, which maps the cone onto itself.
    """
    c = (form.b[heads] + form.b[heads + 1]) / 2
    k = _power_of_two(np.sqrt(typical / c))
    everything = np.arange(len(form.b))
    diagonal = np.ones(len(form.b))
    diagonal[heads] = diagonal[heads + 1] = (k + 1 / k) / 2
    rows = np.concatenate([everything, heads, heads + 1])
    columns = np.concatenate([everything, heads + 1, heads])
    return sp.csr_array((np.concatenate([diagonal, *[(k - 1 / k) / 2] * 2]), (rows, columns)))


def _balance_squares(form: ConicForm, declared: int) -> ConicForm:
    """Balance each square cone for the largest value that its epigraph variable t can take."""
    if (mirrored := _heads_with_second_row(form, 1)).size:  # Powers come with t − c for c − t.
        form = form.scaled(np.where(np.isin(np.arange(len(form.b)), mirrored + 1), -1.0, 1.0))
    heads = square_cones(form)
    if not heads.size:
        return form
    entries_in_row = np.bincount(form.rows, minlength=len(form.b))
    heads = heads[(entries_in_row[heads] == 1) & (form.b[heads] == form.b[heads + 1])]
    in_head = np.isin(form.rows, heads) & (form.columns >= declared) & (form.values == -1)
    heads, epigraphs = form.rows[in_head], form.columns[in_head]
    c = form.b[heads]

    # Where nothing bounds t, take its value for variables of size one.
    block = form.cones.blocks
    tail = ~np.isin(form.rows, np.concatenate([heads, heads + 1]))
    slope = _largest(block[form.rows[tail]], np.abs(form.values[tail]), len(form.b))[block[heads]]
    at_unit_size = np.where(slope > 0, slope**2 / (4 * c), c)
    bound = _upper_bounds(form, epigraphs)
    typical = np.where(np.isfinite(bound), np.abs(bound), at_unit_size)
    k = _power_of_two(np.sqrt(np.where(typical > 0, typical / c, 1)))

    # The same map as `boost`, applied exactly: its matrix would cancel at these extremes.
    row_scale, b = np.ones(len(form.b)), form.b.copy()
    row_scale[heads] = row_scale[heads + 1] = 1 / k
    b[heads] = b[heads + 1] = c * k

    # If t ≤ 0, then ‖w‖ ≤ t says the same as ‖w‖² ≤ 4ct, without halving the digits.
    flat = heads[bound == 0]
    b[flat] = b[flat + 1] = row_scale[flat + 1] = 0
    form = replace(form, values=form.values * row_scale[form.rows], b=b)
    return form.with_entries(form.values != 0)


def _upper_bounds(form: ConicForm, columns: Indices) -> Vector:
    """What rows with only positive multiples of these non-negative columns allow each of them."""
    chosen: Mask = np.isin(form.columns, columns) & (form.values > 0)
    others = sum_by(form.rows, (~chosen).astype(float), len(form.b))
    chosen &= (form.cones.inequality & (others == 0))[form.rows]
    bounds = np.full(form.width, np.inf)
    np.minimum.at(bounds, form.columns[chosen], form.b[form.rows[chosen]] / form.values[chosen])
    return bounds[columns]
