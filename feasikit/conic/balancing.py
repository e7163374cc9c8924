"""Give the bases of each cone ∏ baseᵢ^weightᵢ ≥ ‖tail‖ one size, as they should have at an answer.

CVXPY writes x⁴ ≤ c as x² ≤ s·1, s² ≤ t·1 and t ≤ c. If c is far from one, so are s and t, and a
solver's error in them hides a large move of x. In logarithms such a chain is a linear system for
the sizes of x, s and t.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feasikit.arrays import Array, Indices, Mask, Vector, largest_by, sum_by
from feasikit.conic.cones import Kind
from feasikit.conic.curved import MeanCones
from feasikit.conic.form import ConicForm
from feasikit.conic.linear_algebra import shortest_solution
from feasikit.tolerances import EPS

_FREER = 1e3
"""How much sooner a variable that CVXPY added is taken to be far from one than the user's is."""


class _Sides(NamedTuple):
    """The bases and the tails of all the cones. Σ weight·log(size) is zero over each cone."""

    of_row: Indices
    """The side that each row of the form belongs to, or −1."""
    cone: Indices
    weight: Vector
    """A base's exponent, and −1 for a tail."""


def balanced(form: ConicForm, declared: int) -> ConicForm:
    """The same set. Columns after the `declared` ones are those that CVXPY added."""
    groups = [c for c in form.cones.curved if isinstance(c, MeanCones) and c.weights.shape[1] > 1]
    if not groups:
        return form
    sides, bounds = _sides(groups, len(form.b)), _bounds_on_epigraphs(form, declared, groups)
    log_sizes, scale = _log_sizes(form, declared, sides, bounds), np.ones(len(form.b))
    for cones in groups:
        count = cones.weights.shape[1]
        own = log_sizes[sides.of_row[cones.rows[:, :count]]]
        # From differences, so that a rotated cone's two factors are exactly reciprocal.
        above = own[:, None, :] - own[:, :, None]
        to_the_mean = np.round(np.sum(cones.weights[:, None, :] * above, axis=2))
        scale[cones.rows] = np.exp2(np.sum(cones.weights * to_the_mean, axis=1, keepdims=True))
        scale[cones.rows[:, :count]] = np.exp2(to_the_mean)
    form = form.scaled(scale)
    return form if bounds.all() else _without_flat_squares(form, bounds == 0)


def _sides(groups: list[MeanCones], height: int) -> _Sides:
    of_row, cones, weights = np.full(height, -1), [], []
    first_side = first_cone = 0
    for group in groups:
        members, count = group.weights.shape
        within_cone = np.minimum(np.arange(group.size), count)
        of_row[group.rows] = first_side + (count + 1) * np.arange(members)[:, None] + within_cone
        cones.append(first_cone + np.repeat(np.arange(members), count + 1))
        weights.append(np.column_stack([group.weights, -np.ones(members)]).ravel())
        first_side, first_cone = first_side + members * (count + 1), first_cone + members
    return _Sides(of_row, np.concatenate(cones), np.concatenate(weights))


def _bounds_on_epigraphs(form: ConicForm, declared: int, groups: list[MeanCones]) -> Vector:
    """For each row, its largest value if it is a base that is one added variable, or infinity."""
    is_base = np.zeros(len(form.b), bool)
    for cones in groups:
        is_base[cones.rows[:, : cones.weights.shape[1]]] = True
    is_alone = is_base & (np.bincount(form.rows, minlength=len(form.b)) == 1) & (form.b == 0)
    epigraphs = is_alone[form.rows] & (form.columns >= declared) & (form.values < 0)

    # Only a row of nothing but positive multiples of such variables bounds each of them.
    bounding = np.isin(form.columns, form.columns[epigraphs]) & (form.values > 0)
    others = sum_by(form.rows, (~bounding).astype(float), len(form.b))
    bounding &= (form.cones.inequality & (others == 0))[form.rows]
    largest, bounds = np.full(form.width, np.inf), np.full(len(form.b), np.inf)
    limits = form.b[form.rows[bounding]] / form.values[bounding]
    np.minimum.at(largest, form.columns[bounding], limits)
    bounds[form.rows[epigraphs]] = largest[form.columns[epigraphs]] * -form.values[epigraphs]
    return bounds


def _log_sizes(form: ConicForm, declared: int, sides: _Sides, bounds: Vector) -> Vector:
    """To base 2, for each side: as near to those at variables of size one as the bounds allow."""
    count, inside = len(sides.cone), sides.of_row >= 0
    form, of_row = form.with_entries(inside[form.rows]), sides.of_row[inside]
    of_entry = sides.of_row[form.rows]
    slope = largest_by(of_entry, np.abs(form.values), count)
    bound = largest_by(of_row, np.abs(bounds[inside]), count)
    stated = np.where(slope > 0, bound, largest_by(of_row, np.abs(form.b[inside]), count))
    is_known = (slope == 0) | (bound < np.inf)
    sizes = np.where(is_known, stated, slope)
    log_sizes = np.log2(np.where(sizes > 0, sizes, 1.0))

    is_added = sum_by(of_entry, (form.columns < declared).astype(float), count) == 0
    freedom = np.where(is_known, 0.0, np.where(is_added, _FREER, 1.0))
    # Sides that are multiples of one another have the same product with a probe.
    probe = sum_by(of_row, form.slack(2 + np.cos(np.arange(form.width)))[inside], count)
    quantity = _labels(np.abs(probe) / np.where(slope > 0, slope, 1.0))
    links = (freedom == _FREER) & (np.bincount(quantity)[quantity] > 1)
    return log_sizes - freedom * _least_moves(sides, log_sizes, freedom, quantity, links)


def _least_moves(
    sides: _Sides, log_sizes: Vector, freedom: Vector, quantity: Indices, links: Mask
) -> Vector:
    """What to take from each side, in units of its freedom, for every cone to balance."""
    mismatch, pull = np.bincount(sides.cone, sides.weight * log_sizes), sides.weight * freedom
    if not links.any():  # Each cone stands alone, as a square does.
        return pull * (mismatch / np.maximum(np.bincount(sides.cone, pull**2), EPS))[sides.cone]
    count = len(sides.cone)
    edges = np.ones(links.sum()), (sides.cone[links], count + quantity[links])
    _, chain = connected_components(sp.csr_array(edges, shape=(2 * count,) * 2), directed=False)
    # Each chain has its own size for x: in x**4 + x**8 <= c, only one term need be near c.
    unknown = _labels(chain[sides.cone].astype(np.intp) * count + quantity)
    return shortest_solution(sp.csr_array((pull, (sides.cone, unknown))), mismatch)[unknown]


def _labels(keys: Array) -> Indices:
    return np.unique(keys, return_inverse=True)[1]


def _without_flat_squares(form: ConicForm, is_zero: Mask) -> ConicForm:
    """If t ≤ 0, then ‖w‖² ≤ t·t says the same as ‖w‖² ≤ c·t, without halving the digits."""
    heads = form.cones.first_rows(Kind.ROTATED)
    partner = np.full(len(form.b), -1)
    partner[heads], partner[heads + 1] = heads + 1, heads
    is_constant = (np.bincount(form.rows, minlength=len(form.b)) == 0) & (form.b > 0)
    flat = (is_zero & np.append(is_constant, False)[partner])[form.rows]
    form.b[partner[form.rows[flat]]] = 0
    return replace(
        form,
        rows=np.append(form.rows, partner[form.rows[flat]]),
        columns=np.append(form.columns, form.columns[flat]),
        values=np.append(form.values, form.values[flat]),
    )
