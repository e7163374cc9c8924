"""Whether what cannot give leaves room inside the domains of the functions that can.

Cones are closed, so a solver lets log(t) ≥ −s hold at t = 1e-40, and calls that 0. So a repair is
sought only once room has been shown, and said not to exist only with a proof that there is none.
"""

import contextlib
import math
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from feasikit.arrays import Vector, max_norm
from feasikit.conic.coordinates import Goal
from feasikit.conic.duality import Multipliers, flattery
from feasikit.conic.form import ConicForm
from feasikit.conic.supremum import proving
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import domain_of, open_domains
from feasikit.errors import EmptySetError, SolverError
from feasikit.sets.convex_set import ConvexSet
from feasikit.tolerances import CANCELLED, NEGLIGIBLE, SAME

_CLEARLY = 100.0
"""A pinch of order p gives a depth of about p times what its residual accounts for."""


def require_open_domains(rules: Sequence[Rule], slacks: cp.Variable) -> None:
    """Raises `EmptySetError` if there is no room, and `SolverError` if that cannot be told."""
    depth, inside, firm = cp.Variable(1), [], []
    for rule in rules:
        if any(variable is slacks for variable in rule.constraint.variables()):
            inside += open_domains(rule.constraint, depth[0])
            firm += domain_of(rule.constraint)
        else:
            firm.append(rule.constraint)
    if not inside:
        return
    own = tuple(Rule(each, None) for each in [*firm, *inside, depth <= 1] if each.is_dcp())
    depths = ConvexSet._from(Declaration(depth, own), None, False)._oracle()
    assert depths.program is not None
    form, up = depths.program.form, depths.program.form.padded(np.ones(1))
    deepest = depths.program.solve(Goal(-up))
    if deepest.error == math.inf:
        with contextlib.suppress(SolverError):
            depths.any_point()  # It raises if the hard constraints conflict.
    elif _shows_room(form, Multipliers(deepest.u, deepest.z)):
        return
    elif _proves_none(form, deepest.z, up):
        raise EmptySetError("No loosening helps.")
    raise SolverError(
        "The hard constraints leave a function's argument no room in its domain that a solver "
        "can see. There may be no repair. If there is, use units of similar size."
    )


def _shows_room(form: ConicForm, deepest: Multipliers) -> bool:
    """Where the constraints pinch, as y ≤ √t does at t ≤ 0, the depth is all a residual's doing."""
    return bool(deepest.u[0] > max(CANCELLED, _CLEARLY * flattery(form, deepest)))


def _proves_none(form: ConicForm, z: Vector, up: Vector) -> bool:
    """By multipliers whose bound b·z is within the rounding of its terms, as t ≤ 1e-15's is not."""
    # Small ones may be noise, which is so if the rest can be made to cancel without them.
    exact = proving(form, z * (np.abs(z) > SAME * max_norm(z)), up)
    noise = NEGLIGIBLE if form.cones.polyhedral else CANCELLED
    return exact is not None and bool(form.b @ exact <= noise * (np.abs(form.b) @ np.abs(exact)))
