"""Give the bases of each cone ∏ baseᵢ^weightᵢ ≥ ‖tail‖ one size, as they should have at an answer.

CVXPY writes x⁴ ≤ c as the chain x² ≤ s·1, s² ≤ t·1 and t ≤ c. If c is far from one, so are s and t,
and a solver's error in them hides a large move of x. For c = 10⁻¹⁶, say, t has that size, and in
logarithms the cones are linear equations for the rest: s is 10⁻⁸, and x is 10⁻⁴. The first cone
is then written as x² ≤ (10⁴·s)·10⁻⁴. Where nothing bounds t, x is taken to have size one.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feasikit.arrays import Array, Indices, Mask, Vector, largest_by, sum_by
from feasikit.conic.bounds import MOST_LINKS, Bounds
from feasikit.conic.cones import Kind
from feasikit.conic.curved import MeanCones
from feasikit.conic.form import ConicForm
from feasikit.conic.linear_algebra import shortest_solution
from feasikit.tolerances import EPS

_FREER = 1e3
"""A mismatch goes to CVXPY's added variables before the user's, by this ratio of weights."""
_SAME_SIZE = 10
"""Sizes that differ by up to 2 to this power count as alike."""
_WIDEST = 250
"""No size is taken to be beyond 2 to this power, or its reciprocal, so that no factor overflows."""


def balanced(form: ConicForm, declared: int) -> ConicForm | None:
    """The same set, or None if it has no powers. The user has `declared` columns."""
    groups = [c for c in form.cones.curved if isinstance(c, MeanCones) and c.weights.shape[1] > 1]
    if not groups:
        return None
    sides = _Sides(form, declared, groups)
    if not sides.is_constant.any():
        return None
    log_sizes, scale = _log_sizes(sides), np.ones(len(form.b))
    for cones in groups:
        bases = cones.rows[:, : cones.weights.shape[1]]
        own = log_sizes[sides.of_row[bases]]
        # From differences, so that a rotated cone's two factors are exactly reciprocal.
        above = own[:, None, :] - own[:, :, None]
        to_the_mean = np.round(np.sum(cones.weights[:, None, :] * above, axis=2))
        scale[cones.rows] = np.exp2(np.sum(cones.weights * to_the_mean, axis=1, keepdims=True))
        scale[bases] = np.exp2(to_the_mean)
    is_held_at_zero = sides.rows_of(sides.bound == 0)
    form = form.scaled(scale)
    return _without_flat_squares(form, is_held_at_zero) if is_held_at_zero.any() else form


class _Sides:
    """The bases and the tails of all the cones. Σ weight·log(size) is zero over each cone."""

    def __init__(self, form: ConicForm, declared: int, groups: list[MeanCones]) -> None:
        self._form, self.of_row = form, np.full(len(form.b), -1)
        """The side that each row belongs to, or −1."""
        cones, weights, self.count, first_cone = [], [], 0, 0
        for group in groups:
            members, bases = group.weights.shape
            firsts = self.count + (bases + 1) * np.arange(members)
            self.of_row[group.rows] = firsts[:, None] + np.minimum(np.arange(group.size), bases)
            cones.append(first_cone + np.repeat(np.arange(members), bases + 1))
            weights.append(np.column_stack([group.weights, -np.ones(members)]).ravel())
            self.count, first_cone = self.count + members * (bases + 1), first_cone + members
        self.cone, self.weight = np.concatenate(cones), np.concatenate(weights)
        """A base's weight is its exponent, and a tail's is −1."""

        of_entry = self.of_row[form.rows]
        self.slope = self._largest(of_entry, np.abs(form.values))
        self.constant = self._largest(self.of_row, np.abs(form.b))
        self.is_constant = self.slope == 0
        self.is_added = (self.slope > 0) & (self._sum(of_entry, form.columns < declared) == 0)
        self.is_rescaled = self._sum(of_entry, form.is_rescaled[form.columns]) > 0
        terms, falling = self._sum(of_entry, form.values != 0), self._sum(of_entry, form.values < 0)
        is_a_multiple = (terms == 1) & (falling == 1) & (self.constant == 0)
        self.is_epigraph = self.is_added & is_a_multiple & (self.weight > 0)

    def rows_of(self, marked: Mask) -> Mask:
        return marked[self.of_row] & (self.of_row >= 0)

    def _largest(self, sides: Indices, values: Vector) -> Vector:
        return largest_by(sides + 1, values, self.count + 1)[1:]

    def _sum(self, sides: Indices, values: Array) -> Vector:
        return sum_by(sides + 1, values, self.count + 1)[1:]

    @cached_property
    def bound(self) -> Vector:
        """The most that an epigraph can be, by rows such as t₁ + 2·t₂ ≤ c. Otherwise infinity.

        A bound that comes through other variables is often a loose cap, as a big M is. With no
        bound the size is taken to be one, so such a bound is used only if it is below that.
        """
        form, bound = self._form, np.full(self.count, np.inf)
        own = self.rows_of(self.is_epigraph)[form.rows]
        columns, factors = form.columns[own], -form.values[own]
        bounds = Bounds(form, nonnegative=np.bincount(columns, minlength=form.width) > 0)
        direct = bounds.follow(1).upper
        chained = bounds.follow(MOST_LINKS - 1).upper
        largest = np.where(np.abs(chained) < 1, chained, direct)
        bound[self.of_row[form.rows[own]]] = largest[columns] * factors
        return bound

    @cached_property
    def quantity(self) -> Indices:
        """A label that the sides with one expression share, as x does in x² ≤ s and s² ≤ t·x.

        CVXPY's copies differ only by a sign or a factor of two, so their probes agree exactly.
        """
        probe = self._sum(self.of_row, self._form.slack(2 + np.cos(np.arange(self._form.width))))
        return _labels(np.abs(probe) / np.where(self.slope > 0, self.slope, 1.0))

    @cached_property
    def links(self) -> Mask:
        return self.is_added & (np.bincount(self.quantity)[self.quantity] > 1)

    @cached_property
    def chain(self) -> Indices:
        """A label that the sides of cones share if added variables link them."""
        links = self.links
        if not links.any():
            return self.cone
        edges = np.ones(links.sum()), (self.cone[links], self.count + self.quantity[links])
        graph = sp.csr_array(edges, shape=(2 * self.count,) * 2)
        return connected_components(graph, directed=False)[1].astype(np.intp)[self.cone]

    def in_a_chain_with(self, marked: Mask) -> Mask:
        return np.bincount(self.chain, marked)[self.chain] > 0


def _log_sizes(sides: _Sides) -> Vector:
    """To base 2. They are as near to those at variables of size one as the bounds allow."""
    is_constant = sides.is_constant
    is_known = is_constant | (sides.bound < np.inf)
    # A negative bound leaves the set empty, and is then the size of the gap.
    stated = np.where(is_constant, sides.constant, np.abs(sides.bound))
    sizes = np.where(is_known, stated, sides.slope)
    log_sizes = np.log2(np.where(sizes > 0, sizes, 1.0))
    freedom = np.where(is_known, 0.0, np.where(sides.is_added, _FREER, 1.0))
    moves = freedom * _least_moves(sides, log_sizes, freedom)

    has = sides.in_a_chain_with
    is_power = has(sides.is_epigraph) & has(is_constant & (sides.weight > 0))
    # A bound such as 1/x ≤ 10⁹ does not say that x is small, so a reciprocal or a root is balanced
    # only where x has been given a unit, and keeps the size that it has in that.
    keeps_its_size = ~has(~sides.is_added & (np.abs(moves) > _SAME_SIZE))
    is_balanced = is_power | (has(sides.is_rescaled) & has(is_constant) & keeps_its_size)
    return np.clip(log_sizes - moves, -_WIDEST, _WIDEST) * is_balanced


def _least_moves(sides: _Sides, log_sizes: Vector, freedom: Vector) -> Vector:
    """What to take from each side, in units of its freedom, for every cone to balance."""
    mismatch, pull = np.bincount(sides.cone, sides.weight * log_sizes), sides.weight * freedom
    if not sides.links.any():  # Each cone stands alone, as a square does.
        return pull * (mismatch / np.maximum(np.bincount(sides.cone, pull**2), EPS))[sides.cone]
    # Each chain has its own size for x: in x**4 + x**8 <= c, only one term need be near c.
    unknown = _labels(sides.chain * sides.count + sides.quantity)
    return shortest_solution(sp.csr_array((pull, (sides.cone, unknown))), mismatch)[unknown]


def _labels(keys: Array) -> Indices:
    return np.unique(keys, return_inverse=True)[1]


def _without_flat_squares(form: ConicForm, is_held_at_zero: Mask) -> ConicForm:
    """If t ≤ 0, then ‖w‖² ≤ t·t says the same as ‖w‖² ≤ c·t, without halving the digits."""
    heads = form.cones.first_rows(Kind.ROTATED)
    partner = np.full(len(form.b), -1)
    partner[heads], partner[heads + 1] = heads + 1, heads
    is_constant = (np.bincount(form.rows, minlength=len(form.b)) == 0) & (form.b > 0)
    flat = (is_held_at_zero & (partner >= 0) & is_constant[partner])[form.rows]
    b = form.b.copy()
    b[partner[form.rows[flat]]] = 0
    return replace(
        form,
        rows=np.append(form.rows, partner[form.rows[flat]]),
        columns=np.append(form.columns, form.columns[flat]),
        values=np.append(form.values, form.values[flat]),
        b=b,
    )
