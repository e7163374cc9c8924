"""Directions in which a form's set goes on for ever, and what travelling along them sets free.

A linear function can rise without end along a curve but along no ray, as x₁ does under x₁ ≤ √x₀.
Going far along a ray that costs nothing makes some constraints slack for good. Dropping them
leaves the supremum as it was, and in the end a ray shows. This is facial reduction of the dual.
"""

from dataclasses import replace

import numpy as np

from feasikit.arrays import Mask, Vector, unit
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.coordinates import Goal
from feasikit.conic.form import ConicForm
from feasikit.conic.program import Program
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import ACCURATE, CANCELLED, ROUNDING, STEEP


def reduced(form: ConicForm, d: Vector, inside: Vector | None) -> ConicForm | None:
    """A form with the same supremum of d·u and fewer ways out, or None if that is infinite.

    `inside` is a point of the set. A cone is dropped only if that shows it to have an interior.
    """
    roomy = np.zeros(len(form.b), bool) if inside is None else _roomy(form, inside)
    while (ray := _free_ray(form, d)) is not None:
        if d @ ray > ROUNDING * (np.abs(d) @ np.abs(ray)):
            return None
        grown = form.cones.loosening * -form.times(ray) > ACCURATE * form.row_terms(ray)
        grown &= roomy | form.cones.linear
        if not grown.any():
            break
        form, kept = _without(form, grown)
        roomy = roomy[kept]
    return None if _has_steep_ray(form, d) else form


def _roomy(form: ConicForm, u: Vector) -> Mask:
    slack = form.slack(u)
    return form.cones.excess(slack) < -ACCURATE * np.minimum(1, form.cones.block_max(slack))


def _free_ray(form: ConicForm, d: Vector) -> Vector | None:
    """A ray with d·ray ≥ 0 that only loosens rows. As a vertex of an LP it is exact, or refused."""
    signs, (used,) = form.cones.loosening, np.nonzero(d)
    # Rows that cannot loosen must stay as they are, and come first as equalities.
    fixed = int(np.sum(signs == 0))
    order = np.argsort(np.argsort(signs != 0, kind="stable"))
    cones = Cones([Cone(Kind.ZERO, fixed), Cone(Kind.NONNEGATIVE, len(signs) - fixed)])
    rays = form.scaled(np.where(signs == 0, 1, signs))
    rays = replace(rays, rows=order[rays.rows], b=np.zeros(len(signs)), cones=cones).boxed(1.0)
    rays = rays.extended(
        Cone(Kind.NONNEGATIVE, 1), np.zeros_like(used), used, -d[used], np.zeros(1)
    )
    program = Program(rays)
    for gain in d, -form.transposed_times(signs):
        found = program.solve(Goal(-unit(gain)))
        if found.outcome is Outcome.POINT and gain @ found.u > 0:
            ray = np.where(np.abs(found.u) > ROUNDING, found.u, 0)
            if (rays.excess(ray) <= CANCELLED * rays.row_terms(ray)).all():
                return ray
    return None


def _without(form: ConicForm, grown: Mask) -> tuple[ConicForm, Mask]:
    """Of a matrix inequality a smaller one is left, and of any other cone only signs."""
    cones = form.cones
    kept = ~(grown | cones.limited_by(grown))
    (hit,) = np.nonzero((cones.block_max(grown * 1.0) > 0) & (cones.kinds != int(Kind.PSD)))
    signs = np.ones(len(kept))
    signs[hit] = np.sign(cones.interior[hit])
    form = replace(form.scaled(signs), cones=cones.retyped(hit, Kind.NONNEGATIVE))
    return form.with_rows(kept), kept


def _has_steep_ray(form: ConicForm, d: Vector) -> bool:
    """Whether d rises along a ray through the curved cones, once what constants pin is pinned."""
    if form.cones.polyhedral:
        return False
    rays = replace(form, b=np.zeros(len(form.b)))
    while True:
        counts = np.bincount(rays.rows, minlength=len(rays.b))
        pinned = rays.cones.limited_by((counts == 0) & (rays.cones.loosening != 0))
        still = rays.columns[(pinned & (counts == 1))[rays.rows]]
        if not still.size:
            break
        rays, d = rays.with_entries(~np.isin(rays.columns, still)), d.copy()
        d[still] = 0
    held = rays.with_entries(pinned[rays.rows])
    rows, places = np.unique(held.rows, return_inverse=True)
    cone = Cone(Kind.ZERO, len(rows))
    rays = rays.extended(cone, places, held.columns, held.values, np.zeros(len(rows)))
    steepest = Program(rays.boxed(1.0)).solve(Goal(-d))
    return steepest.outcome is Outcome.POINT and d.dot(steepest.u) > STEEP
