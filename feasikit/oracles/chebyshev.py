"""The largest ball in a polyhedron."""

import math

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector, max_norm, row_lengths
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.coordinates import Frame, Goal
from feasikit.conic.form import ConicForm
from feasikit.conic.program import Program
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import ROUNDING

_ROUNDS = 3


def largest_ball(rows: sp.csr_array, limits: Vector, inside: Vector) -> tuple[Vector, float] | None:
    """Its centre and radius in rows·x ≤ limits, which `inside` meets. None if the solvers fail."""
    lengths = row_lengths(rows)
    used = (lengths > 0) & (limits < math.inf)
    if not used.any():
        return inside, math.inf
    rows, limits = sp.diags_array(1 / lengths[used]) @ rows[used], limits[used] / lengths[used]
    # The last variable is the radius.
    matrix = sp.hstack([rows, np.ones((len(limits), 1))], format="coo")
    cones, width = Cones([Cone(Kind.NONNEGATIVE, len(limits))]), matrix.shape[1]
    form = ConicForm(matrix.row, matrix.col, matrix.data, limits, cones, width, width)

    def ball_at(centre: Vector) -> tuple[Vector, float]:
        return centre, float(np.min(limits - rows @ centre))

    best = ball_at(inside)
    length, solved = max_norm(limits - rows @ inside) or 1.0, False
    for _ in range(_ROUNDS):
        frame = Frame(form, np.append(*best), length)
        found = Program(form, frame=frame).solve(Goal(-form.last_variable()))
        if found.outcome is Outcome.UNBOUNDED and not solved:
            return inside, math.inf
        if found.outcome is not Outcome.POINT:
            break
        # The radius is measured here, so that the ball is inside whatever the solver did.
        best, solved = max(best, ball_at(found.u[:-1]), key=lambda ball: ball[1]), True
        # A ball that is small beside the polyhedron is resolved only at its own scale.
        before, length = length, max(abs(found.u[-1]), ROUNDING * length)
        if length > math.sqrt(ROUNDING) * before:
            break
    centre, radius = best
    noise = ROUNDING * float(np.min(abs(rows) @ np.abs(centre) + np.abs(limits)))
    return (centre, radius if radius > noise else 0.0) if solved else None
