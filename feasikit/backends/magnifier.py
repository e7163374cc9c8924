"""Tell a residual that is harmless from one that hides a real distance.

Beyond the tip of a thin wedge, or beside a set with no interior, a point 1e-6 away can have a
residual of 1e-12, which a solver takes for zero. Linear rows can be magnified until it cannot.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector, max_norm, norm, rounding
from feasikit.backends.clarabel_engine import ClarabelEngine
from feasikit.backends.cones import Cone, Cones, Kind
from feasikit.backends.engine import Outcome
from feasikit.backends.form import ConicForm, sum_by
from feasikit.backends.frame import Frame

_IN_VIEW = 1e8
"""Rows with more slack than this many residuals cannot matter, and would only slow the solve."""


def hidden_distance(form: ConicForm, u: Vector) -> float:
    """About how far a `u` with a small residual is from the set, judged by the tangents there."""
    outer = _tangent_polyhedron(form, u)
    excess = _excess(outer, u)
    row_sizes = sum_by(outer.rows, np.abs(outer.values * u[outer.columns]), len(excess))
    noise = rounding(1.0, form.width) * np.maximum(row_sizes, min(1.0, max_norm(u)))
    if (excess <= noise).all():
        return 0.0

    residual = float(excess.max())
    # The other variables are held near too, or the solver would let them drift and lose digits.
    loosened = replace(outer, b=outer.b + noise * outer.cones.inequality, size=form.width)
    in_view = loosened.with_rows(excess > -_IN_VIEW * residual)
    nearest = Frame(in_view, u, 10 * residual).project(ClarabelEngine, u)
    if (
        nearest.outcome is Outcome.POINT
        and (_excess(loosened, nearest.u) <= 0.1 * residual + noise).all()
    ):
        # One Newton step towards a double root covers half the way.
        return 2 * norm((nearest.u - u)[: form.size])
    return math.inf if (excess > 100 * noise).any() else residual


def _excess(polyhedron: ConicForm, u: Vector) -> Vector:
    slack = polyhedron.slack(u)
    return np.where(polyhedron.cones.equality, np.abs(slack), -slack)


def _tangent_polyhedron(form: ConicForm, u: Vector) -> ConicForm:
    """The form with each curved cone replaced by its tangent half-spaces at `u`."""
    if form.cones.polyhedral:
        return form
    slack, blocks, cones, start = form.slack(u), [], [], 0
    for cone in form.cones.list:
        if cone.kind <= Kind.NONNEGATIVE:
            blocks.append(sp.eye_array(cone.size))
            cones.append(cone)
        else:
            blocks.append(cone.tangents(slack[start : start + cone.size]))
            cones.append(Cone(Kind.NONNEGATIVE, len(blocks[-1])))
        start += cone.size
    return replace(form.mapped(sp.block_diag(blocks, format="csr")), cones=Cones(cones))
