"""Rescale a conic form so that a residual reads as a distance, however the user scaled it.

Solvers limit their own equilibration, and judge convergence on the data as given. The point's
columns are never scaled, and the factors are powers of two, which keep the set exactly. The
exceptions, each rounded once, are a power cone's tail and the shift of a logarithm.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector, largest_by, power_of_two
from feasikit.conic.balancing import balanced
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.leverage import MILD, outward_scales


def equilibrate(form: ConicForm, declared: int) -> ConicForm:
    """Scale blocks, and all columns but the point's. The first `declared` are the user's."""
    form = _with_rotated_cones(replace(form, units=np.ones(declared)))
    even = balanced(form, declared)
    scaled = _scale_outwards(even or form, declared)
    has_powers = even is not None
    has_logarithms = form.cones.first_rows(Kind.EXPONENTIAL).size > 0
    if (has_powers or has_logarithms) and scaled.is_rescaled.any():
        # Balancing takes each of the user's variables to be of size one, so it needs their units.
        form = _in_units(form, np.append(scaled.units, np.ones(form.width - declared)))
        form = _with_logarithms_near_zero(balanced(form, declared) or form)
        scaled = _scale_outwards(form, declared)
    return _balance_matrix_inequalities(scaled)


def _in_units(form: ConicForm, scale: Vector) -> ConicForm:
    units = form.units * scale[: len(form.units)]
    return replace(form, values=form.values * scale[form.columns], units=units)


def _scale_outwards(form: ConicForm, declared: int) -> ConicForm:
    """Give each block unit size, in columns that are scaled from the point outwards."""
    scale, block_size = outward_scales(form, declared)
    row_size = block_size[form.cones.blocks]
    row_size = np.where(row_size > 0, row_size, form.cones.block_max(form.b))
    form = _in_units(form, power_of_two(scale))
    return form.scaled(power_of_two(1 / np.where(row_size > 0, row_size, 1)))


def _with_logarithms_near_zero(form: ConicForm) -> ConicForm:
    """Write t ≤ y·log(z/y) as t − y·log(k) ≤ y·log(z/(k·y)), where units make z/y about k."""
    t, height = form.cones.first_rows(Kind.EXPONENTIAL), len(form.b)
    is_rescaled = np.bincount(form.rows, form.is_rescaled[form.columns], height) > 0
    sizes = np.maximum(largest_by(form.rows, np.abs(form.values), height), np.abs(form.b))
    t = t[(is_rescaled[t + 1] | is_rescaled[t + 2]) & (sizes[t + 1] > 0) & (sizes[t + 2] > 0)]
    if not t.size:
        return form
    y, z, scale = t + 1, t + 2, np.ones(height)
    scale[z] = power_of_two(sizes[y] / sizes[z])
    shifts = sp.csr_array((np.log(scale[z]), (t, y)), shape=(height, height))
    return form.mapped(sp.diags_array(scale, format="csr") + shifts)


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
        if diagonal.min() > 0 and diagonal.max() > MILD * diagonal.min() and row_size[rows].any():
            factors = power_of_two(diagonal**-0.5)
            scale[rows] = factors[i] * factors[j]
            scale[rows] /= power_of_two((scale[rows] * row_size[rows]).max())
    return form.scaled(scale)


def _with_rotated_cones(form: ConicForm) -> ConicForm:
    """Undo ‖(p − q, 2w)‖ ≤ p + q, which is how CVXPY writes ‖w‖² ≤ p·q.

    In that shape q is lost in rounding beside a large p, and with it the curve far out.
    """
    block, own_head = form.cones.blocks, form.cones.heads(Kind.SECOND_ORDER)
    in_a_tail = (own_head >= 0) & (own_head != np.arange(len(block)))
    in_a_tail &= np.bincount(block)[block] > 2
    if not in_a_tail.any():
        return form
    # Rows whose entries have the same magnitudes have the same product with any vector.
    probe = form.row_terms(2 + np.cos(np.arange(form.width)))
    (twins,) = np.nonzero(in_a_tail & (probe > 0) & (probe == probe[own_head]))
    heads, first = np.unique(own_head[twins], return_index=True)
    if not heads.size:
        return form
    order = np.arange(len(block))
    order[twins[first]], order[heads + 1] = heads + 1, twins[first]
    form = replace(form, rows=order[form.rows], b=form.b[order])
    return form.mixed(heads, np.ones(len(heads)), 1.0, Kind.ROTATED).tidied()
