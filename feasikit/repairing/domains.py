"""Whether what cannot give leaves room inside the domains of the functions that can.

Cones are closed, so a solver lets log(t) ≥ −s hold at t = 1e-40, and calls that 0. So a repair is
sought only once room has been shown, and said not to exist only with a proof that there is none.
"""

import contextlib
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from feasikit.arrays import max_norm
from feasikit.conic.polish import polished, uncancelled
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import domain_of, open_domains
from feasikit.errors import EmptySetError, SolverError
from feasikit.oracles.protocol import Oracle
from feasikit.sets.convex_set import ConvexSet
from feasikit.tolerances import CANCELLED, NEGLIGIBLE, SAME, STEEP

_UP = np.ones(1)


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
    with contextlib.suppress(SolverError):
        if _has_room(depths):
            return
    with contextlib.suppress(SolverError):
        if _is_proved_to_have_none(depths):
            raise EmptySetError("No loosening helps.")
    raise SolverError(
        "The hard constraints leave a function's argument no room in its domain that a solver "
        "can see. There may be no repair. If there is, use units of similar size."
    )


def _has_room(depths: Oracle) -> bool:
    """The greatest depth may be a solver's residual, so half of it must be shown to be one."""
    deepest = STEEP
    with contextlib.suppress(SolverError):
        deepest = depths.support(_UP)
    return deepest > CANCELLED and depths.locate(deepest / 2 * _UP)[1] <= deepest / 10


def _is_proved_to_have_none(depths: Oracle) -> bool:
    """By multipliers whose bound b·z is within the rounding of its terms, as t ≤ 1e-15's is not."""
    bound, program = depths.supporting(_UP, 0 * _UP, None), depths.program
    if not (bound and bound.multipliers and program):
        return False
    form, z = program.form, bound.multipliers.z
    up = form.padded(_UP)
    # Small ones may be noise, which is so if the rest can be made to cancel without them.
    z = polished(form, z * (np.abs(z) > SAME * max_norm(z)), up, np.ones(form.width, bool))
    if uncancelled(form.transposed_times(z) - up, form.terms(z) + up) > CANCELLED:
        return False
    noise = NEGLIGIBLE if form.cones.polyhedral else CANCELLED
    return bool(form.b @ z <= noise * (np.abs(form.b) @ np.abs(z)))
