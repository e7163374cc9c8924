"""Remove the residual that a solver leaves in a point, or else tell how much distance it hides.

Beyond the tip of a thin wedge, or beside a set with no interior, a point 1e-6 away can have a
residual of 1e-12, which a solver takes for zero. Linear rows can be magnified until it cannot.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector, max_norm, norm, rounding
from feasikit.conic.budget import seconds_left
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.coordinates import Frame, Goal
from feasikit.conic.form import ConicForm
from feasikit.conic.linear_algebra import shortest_solution
from feasikit.conic.program import Program
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import CANCELLED, EPS

_NEWTON_STEPS, _ROUNDS = 6, 12
_IN_VIEW = 1e8
"""Rows with more slack than this many residuals cannot matter, and would only slow the solve."""
_MENDED = 0.1
"""The share of a residual that a move may leave, and still count as mending it."""
_ALL_BUT_GONE = 1e-4
"""The share that is aimed at, since what is left may hide a distance of its own."""
_MARGIN = 1.1
"""A step goes this much further than it must, so that rounding does not undo it."""


def restored(form: ConicForm, u: Vector) -> Vector | None:
    """A point that holds but for rounding, by Newton's method on the rows that `u` violates."""
    working, worst = form.cones.equality.copy(), math.inf
    for _ in range(_NEWTON_STEPS):
        excess = form.excess(u)
        violated, before, worst = ~(excess <= 0), worst, excess.max(initial=0.0)
        if not violated.any():
            return u
        working |= violated
        outer = _tangent_polyhedron(form.with_rows(working), [u])
        if (outer.excess(u) <= 2 * _noise(outer, u)).all():
            return u
        if not (np.isfinite(outer.values).all() and seconds_left()):
            break
        if before / 2 < worst < CANCELLED:  # With no interior, steps only move such noise about.
            break
        u = u + shortest_solution(outer.matrix.tocsr(), outer.slack(u))
    return None


def drawn_in(form: ConicForm, u: Vector, inside: Vector) -> Vector | None:
    """A point that holds, as near to `u` as convexity allows on the way to one that is `inside`."""
    excess, room = form.excess(u), -form.excess(inside)
    curable = (excess > 0) & (room > 0)
    share = max_norm(excess[curable] / (excess + room)[curable])
    return restored(form, u + min(_MARGIN * share, 1.0) * (inside - u))


def _noise(form: ConicForm, u: Vector) -> Vector:
    """The rounding in each row's slack."""
    # Long rows are summed in order, so their errors grow as a random walk does.
    walk = EPS * np.sqrt(np.bincount(form.rows, minlength=len(form.b)))
    share = np.maximum(rounding(1.0, form.width), walk)
    return share * np.maximum(form.row_terms(u), min(1.0, max_norm(u)) / form.coarseness)


def blur(form: ConicForm, u: Vector) -> float:
    """How far rounding has moved the constraints that `u` meets without room to spare."""
    cones, excess = form.cones, form.excess(u)
    terms = cones.block_max(form.row_terms(u))
    if form.doubtful.any():
        # Far enough out, such entries alone can make a row hold. They are given no credit.
        excess = excess + cones.block_max(form.with_entries(form.doubtful).row_terms(u))
    lengths = cones.block_max(form.row_lengths())
    active = (excess > -CANCELLED * terms) & (lengths > 0)
    return max_norm((np.maximum(excess, 0) + EPS * terms)[active] / lengths[active])


def hidden_distance(form: ConicForm, u: Vector) -> float:
    """About how far a `u` with a small residual is from the set, judged by the set's tangents.

    A move that mends one cone can break another, so tangents are added where each move ends.
    """
    if (worst := form.violation(u)) == 0:
        return 0.0
    touched, distance = [u], 0.0
    for _ in range(1 if form.cones.polyhedral else _ROUNDS):
        outer = _tangent_polyhedron(form, touched)
        noise, excess = _noise(outer, u), outer.excess(u)
        residual = float(excess.max(initial=0.0))
        # A move is itself found only to within the noise.
        allowed = 2 * noise if len(touched) == 1 else 10 * noise + _ALL_BUT_GONE * residual
        if (outer.excess(touched[-1]) <= allowed).all():
            return distance
        nearest = _nearest(outer, u, noise, residual)
        if nearest is None:
            if len(touched) > 1:
                break
            return math.inf if (excess > 100 * noise).any() else residual * form.coarseness
        # One Newton step towards a double root covers half the way. The other variables count,
        # since the point may have to move only after they have.
        move = nearest - u
        distance = max(distance, 2 * norm(move[: form.size]), _largest_move(form, u, move))
        touched.append(nearest)
    allowed = _MENDED * worst + 100 * form.cones.block_max(_noise(form, u))
    return distance if (form.excess(touched[-1]) <= allowed).all() else math.inf


def _largest_move(form: ConicForm, u: Vector, move: Vector) -> float:
    """Variables that are far smaller than their coarse unit are measured by their own size."""
    (coarse,) = np.nonzero(form.units > 1)
    size = np.clip(max_norm(u[coarse]), 1 / form.coarseness, 1.0)
    return max(max_norm(move), max_norm(move[coarse]) / size)


def _nearest(outer: ConicForm, u: Vector, noise: Vector, residual: float) -> Vector | None:
    """The projection of `u` onto the polyhedron, found at the scale of its residual."""
    # The other variables are held near too, or the solver would let them drift and lose digits.
    loosened = replace(outer, b=outer.b + noise * outer.cones.inequality, size=outer.width)
    in_view = loosened.with_rows(outer.excess(u) > -_IN_VIEW * residual)
    program = Program(in_view, frame=Frame(in_view, u, residual / _MENDED))
    for found in program.attempts(Goal(target=u, checked=True)):
        is_point = found.outcome is Outcome.POINT
        if is_point and (loosened.excess(found.u) <= _MENDED * residual + noise).all():
            return found.u
    return None


def _tangent_polyhedron(form: ConicForm, points: Sequence[Vector]) -> ConicForm:
    """The form with each curved cone replaced by its tangent half-spaces at these points."""
    if form.cones.polyhedral:
        return form
    (linear,) = np.nonzero(form.cones.linear)
    parts, height = [(np.ones(len(linear)), np.arange(len(linear)), linear)], len(linear)
    for slack, cones in itertools.product(map(form.slack, points), form.cones.curved):
        owners, slopes = cones.tangents(slack[cones.rows])
        slopes /= np.abs(slopes).max(axis=1, keepdims=True)
        rows = height + np.repeat(np.arange(len(slopes)), cones.size)
        parts.append((slopes.ravel(), rows, cones.rows[owners].ravel()))
        height += len(slopes)
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    outer = form.mapped(sp.csr_array((values, (rows, columns)), shape=(height, len(form.b))))
    kept = form.cones.select(form.cones.linear).list
    return replace(outer, cones=Cones([*kept, Cone(Kind.NONNEGATIVE, height - len(linear))]))
