"""A ball that holds every feasible u of a bounded form, auxiliary variables included.

Take w in the dual cone's interior with Aᵀw = 0. Then w·s is the same for every slack s, which
bounds s, and the slack fixes u. Such a w exists exactly if the feasible u are bounded.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Vector, max_norm, norm
from feasikit.conic.coordinates import Frame, Goal
from feasikit.conic.linear_algebra import least_stretch
from feasikit.conic.program import Program
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import EPS


class Enclosure(NamedTuple):
    frame: Frame
    w: Vector
    stretch: float
    """The least singular value of A, less what Aᵀw falls short of zero."""

    def radius_about(self, u: Vector) -> float:
        """From any `u`, in the set or not, to the furthest point of the set."""
        frame = self.frame
        slack = frame.seen.slack((u - frame.origin) / frame.length)
        # A move to a point with slack s has ‖A·move‖ ≤ ‖slack‖ + ‖s‖, and ‖s‖ ≤ 3·w·s.
        return frame.length * (norm(slack) + 3 * max(float(self.w @ slack), 0)) / self.stretch


def enclosure(program: Program) -> Enclosure | None:
    """None if the form is unbounded, or is not shown to be bounded."""
    frame, form = program.frame, program.frame.seen
    used = np.bincount(form.columns, minlength=form.width) > 0
    if not used[: form.size].all():
        return None
    interior = form.cones.interior
    w, slopes = interior, form.transposed_times(interior)
    if max_norm(slopes) > EPS * max_norm(form.terms(w)):
        # Which w exist does not depend on b, and this b is the easiest to solve with.
        easy = Program(replace(form, b=interior), program.solver)
        attempts = easy.attempts(Goal(slopes / norm(slopes), checked=True))
        found = next((each for each in attempts if each.outcome is not Outcome.FAILED), None)
        if found is None or found.outcome is not Outcome.POINT:
            return None
        w = interior + form.cones.into_dual(found.z) * norm(slopes)
    stretch = least_stretch(sp.csr_array(form.matrix.T)[used])
    stretch -= 3 * norm(np.abs(form.transposed_times(w)) + EPS * form.terms(w))
    return Enclosure(frame, w, stretch) if stretch > 0 else None
