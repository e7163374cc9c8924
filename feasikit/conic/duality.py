"""Turn a solver's multipliers into claims that hold however inexact the solve was.

For z in the dual cone, every feasible u has z·(b − A·u) ≥ 0, that is (Aᵀz)·u ≤ b·z. The claims
rest on that inequality, evaluated here, and never on a solver's status or objective value. A
form is the user's data but for factors that keep its set, so nothing here depends on its scaling.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Vector, largest_by, max_norm, norm, rounding, sum_by
from feasikit.conic.form import ConicForm
from feasikit.conic.polish import uncancelled
from feasikit.storage import stored
from feasikit.tolerances import ACCURATE, EPS, HALF_THE_DIGITS, NEGLIGIBLE, ROUNDING, SAME


@stored("Multipliers")
@dataclass(frozen=True, eq=False)
class Multipliers:
    """A primal-dual pair of one form."""

    u: Vector
    z: Vector
    is_ray: bool = False
    """Whether `z` is part of a Farkas ray. Then `u` is only an origin, and not in the set."""

    def fits(self, form: ConicForm) -> bool:
        return len(self.z) == len(form.b) and len(self.u) == form.width


@stored("Halfspace")
class Halfspace(NamedTuple):
    """The claim that ⟨normal, x⟩ ≤ offset throughout a set, with the residuals behind it."""

    normal: Vector
    offset: float
    """With an allowance for rounding."""
    terms: Vector | None = None
    """The size of what was summed in each entry of the normal. None if the normal is exact."""
    leak: float = 0.0
    """How much the offset may grow for each unit that auxiliary variables move from the solve's."""
    leak_share: float = 0.0
    """How much of the auxiliary variables' terms failed to cancel."""
    magnification: float = 1.0
    """How many of those units make one of the user's, at most."""
    contact: Vector | None = None
    """Where it touches the set, if the oracle must be asked there to find it again."""
    size: float = 0.0
    """The size of the curved data behind it, from the origin or from its contact if less."""
    multipliers: Multipliers | None = None
    """What proved it, if a solver did."""


def is_inside(form: ConicForm, solved: Multipliers) -> bool:
    """Whether the point's residual is too small to matter, both itself and to the optimal value."""
    return form.violation(solved.u) <= 5 * ACCURATE and flattery(form, solved) <= SAME / 2


def flattery(form: ConicForm, solved: Multipliers) -> float:
    """How much the optimal value owes to the point's residual. It is large at a thin tip."""
    weights = np.abs(solved.z) * (form.cones.equality | (form.cones.interior != 0))
    return float(weights @ np.maximum(form.excess(solved.u), 0))


def is_extreme(form: ConicForm, solved: Multipliers, d: Vector, projects: bool = False) -> bool:
    """Whether d·u is its supremum, to some digits of the point's size.

    It catches gross errors that a solver's own gap misses: that is a sum, in which a cone that is
    broken makes up for one that is slack. For a projection, `d` leads from it to the target, and
    the value is a squared length.
    """
    if form.cones.polyhedral and form.width == form.size:
        return True  # A vertex or an active set has been checked row by row.
    u, z = solved.u, solved.z
    gaps = sum_by(form.cones.blocks, z * form.slack(u), len(z))
    slopes = np.abs(form.transposed_times(z) - d)
    error = np.abs(gaps).sum() + slopes @ _reach(form, u) + flattery(form, solved)
    size = max(1.0, max_norm(u[: form.size]))
    slope = max(max_norm(d), size) if projects else 1.0
    allowed = HALF_THE_DIGITS * size
    return bool(error <= allowed * slope) and _misses_by_at_most(form, u, allowed)


def _reach(form: ConicForm, u: Vector) -> Vector:
    """How far each variable may have to move, which is more than it has if the solver fell short.

    One with only small entries can go until they count, and one in fine units as far as the data.
    """
    largest = largest_by(form.columns, np.abs(form.values) * ~form.negligible, form.width)
    reach = np.abs(u)
    others = form.size + np.flatnonzero(largest[form.size :])
    reach[others] = np.maximum(reach[others], 1 / largest[others])
    (fine,) = np.nonzero(form.units < 1)
    reach[fine] = np.maximum(reach[fine], np.minimum(1 / form.units[fine], max_norm(form.b)))
    return reach


def _misses_by_at_most(form: ConicForm, u: Vector, allowed: float) -> bool:
    noise = ROUNDING * form.cones.block_max(form.row_terms(u))
    return bool((form.excess(u) <= allowed + noise).all())


def halfspace_of(form: ConicForm, multipliers: Multipliers) -> Halfspace:
    """The half-space that these multipliers put round the form's set."""
    u, z = multipliers.u, form.cones.into_dual(multipliers.z)
    slopes, terms, slack = form.transposed_times(z), form.terms(z), form.slack(u)
    normal, left_over = slopes[: form.size], slopes[form.size :]
    offset = normal @ u[: form.size] + z @ slack + rounding(terms @ np.abs(u), len(z))
    if form.negligible.any():
        terms = terms + form.with_entries(form.negligible).terms(z) / NEGLIGIBLE
    curved = ~form.cones.linear & (z != 0)
    return Halfspace(
        normal,
        float(offset + rounding(np.abs(z) @ np.abs(slack), len(z))),
        terms[: form.size],
        leak=norm(np.abs(left_over) + EPS * terms[form.size :]),
        magnification=form.magnification,
        leak_share=uncancelled(left_over, terms[form.size :]),
        size=min(max_norm(slack[curved]), max_norm(form.b[z != 0])),
        multipliers=multipliers,
    )
