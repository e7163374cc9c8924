"""Look for a point of a split form, or for multipliers that prove that it has none."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Vector, max_norm, norm
from feasikit.conic.budget import seconds_left
from feasikit.conic.proof import weigh
from feasikit.split.descent import Descent
from feasikit.split.form import SplitForm
from feasikit.split.penalty import Penalty, Slope
from feasikit.split.proof import Duals, completed, halfspace_of
from feasikit.split.tilt import Tilted
from feasikit.tolerances import CANCELLED

MEMORY, MARGIN = 6, 0.01
_CHECK_EVERY = 5
_NARROWING = 4.0
"""The factor by which a margin narrows, and an error must fall before a failed try is repeated."""
_STALLED = 0.9
"""The penalty has stalled if it keeps this share of itself from one check to the next."""
_REACH = 3.0
"""A proof is tried once it would hold within this many times the point's way from the start."""
_MOST_FAILED_PROOFS = 4
_PATIENCE = 3
"""The checks within which the error in the equations must halve."""


class Progress(NamedTuple):
    """The state after one step."""

    u: Vector
    miss: float
    """Roughly how far `u` is from the set, or in `nearest` from what it is to be near."""
    error: float
    """What must fall to zero for the search to end, one way or the other."""
    holds: bool = False
    duals: Duals | None = None
    """If `u` holds, they bound the distance. If not, they are a proof that no point does."""
    has_no_room: bool = False
    """Whether it has stalled with no margin, so that a point close by will have to do."""


def search(
    penalty: Penalty, start: Vector, memory: int = MEMORY, margin: float = MARGIN
) -> Iterator[Progress]:
    """It aims inside the bodies by the margin, so that it can end with no violation at all."""
    form, tries = penalty.form, _Tries(penalty, finishes=memory > 0)
    descent, first = Descent(form, memory, penalty.safe_step), form.clipped(start)
    if (form.bounds.lower > form.bounds.upper).any():  # That takes no multipliers of the blocks.
        yield Progress(first, 0.0, 0.0, duals=Duals.zero(form))
        return
    penalty.aim_inside(margin, first)
    here, at_last_check, has_tilted = penalty(first), math.inf, False
    for count in itertools.count():
        error = norm(descent.projected_gradient(here))
        progress = Progress(here.u, math.sqrt(abs(here.value)), error)
        if count % _CHECK_EVERY == 0 or error == 0 or descent.stops:
            outlook = _outlook(form, here, start)
            if descent.stops:  # No step will make the residual smaller, so a proof need not wait.
                outlook = outlook._replace(doubt=0.0)
            has_stalled = here.value > _STALLED * at_last_check or error == 0
            progress = tries.tried(progress, here, outlook)
            progress = progress._replace(has_no_room=has_stalled and not margin)
            # The bodies as they are drawn in seem not to meet, although the true ones may.
            if has_stalled and margin and outlook.beyond < here.value / 2:
                margin = _narrower(margin)
                penalty.aim_inside(margin, here.u)
                here, descent.stops = penalty(here.u), 0
            at_last_check = here.value
        yield progress
        # A caller that accepts a proof asks for no more steps, so any so far have failed.
        if tries.attempted_proofs and not has_tilted:
            has_tilted = True
            yield from _tilted_search(penalty, here.u, start, outlook.slack, memory)
        if descent.is_stuck or tries.attempted_proofs > _MOST_FAILED_PROOFS:
            return
        here = descent.step(here, penalty)


def _narrower(margin: float) -> float:
    """Ever faster, since a set with no room at a small margin most likely has no interior."""
    return margin * min(1 / _NARROWING, margin**0.25) if margin > CANCELLED else 0.0


def _tilted_search(
    penalty: Penalty, u: Vector, start: Vector, slack: float, memory: int
) -> Iterator[Progress]:
    """Steps on the penalty as `Tilted` changes it, whose multipliers have room to be corrected.

    It ends early if the point runs off, as it does where the sets recede together.
    """
    tilted = Tilted(penalty, u, start, slack / _NARROWING)
    descent, here = Descent(penalty.form, memory, penalty.safe_step), tilted(u)
    awaited = tilted.size
    while awaited > tilted.size / _NARROWING**3 and tilted.cost(here.u) < slack:
        here = descent.step(here, tilted)
        if descent.is_stuck:
            return
        gradient = descent.projected_gradient(here)
        progress = Progress(here.u, math.sqrt(slack), norm(gradient))
        if max_norm(gradient) < awaited:
            awaited = max_norm(gradient) / _NARROWING
            duals = _refutation(penalty, here.u, tilted.multipliers(here))
            progress = progress._replace(duals=duals)
        yield progress


class _Outlook(NamedTuple):
    """What the present multipliers promise."""

    beyond: float
    """How far the blocks lie beyond their true bodies, along the multipliers."""
    slack: float
    """By how much they would prove the set empty, if their residual were zero."""
    doubt: float
    """What that residual may cost."""


def _outlook(form: SplitForm, here: Slope, start: Vector) -> _Outlook:
    supports = 0.0
    for block, y in zip(form.blocks, here.ys, strict=True):
        found = block.body.support(y, block.offset)
        supports += math.inf if found is None else found.offset - y @ block.offset
    of_bounds = form.bounds.support(-here.gradient, here.u)
    left = here.gradient + of_bounds.normal
    way = norm(here.u - start)
    reach = min(form.diameter / 2, _REACH * way if way else math.inf)
    doubt = norm(left) * reach if left.any() else 0.0
    slack = left @ here.u - supports - of_bounds.offset
    return _Outlook(here.gradient @ here.u - supports, slack, doubt)


class _Tries:
    """Finishing a point or a proof costs many steps, so after a failure the next try waits."""

    def __init__(self, penalty: Penalty, finishes: bool) -> None:
        self._penalty, self.attempted_proofs = penalty, 0
        self._finishes = finishes
        """Whether a point may be finished by L-BFGS, which plain gradient steps must do without."""
        self._awaited_miss = self._awaited_error = math.inf

    def tried(self, progress: Progress, here: Slope, outlook: _Outlook) -> Progress:
        penalty, form = self._penalty, self._penalty.form
        if progress.miss <= self._awaited_miss and _inequalities_hold(form, here.u):
            self._awaited_miss = progress.miss / _NARROWING
            may_finish = self._finishes or form.holds(here.u)
            if may_finish and (u := made_to_hold(penalty, here.u)) is not None:
                return progress._replace(u=u, holds=True)
        if outlook.slack > outlook.doubt and progress.error <= self._awaited_error:
            self._awaited_error = progress.error / _NARROWING**2
            self.attempted_proofs += 1
            return progress._replace(duals=_refutation(penalty, here.u, here.ys))
        return progress


def _inequalities_hold(form: SplitForm, u: Vector) -> bool:
    return all(block.holds(u) for block in form.blocks if not block.is_equation)


def made_to_hold(penalty: Penalty, u: Vector) -> Vector | None:
    """If only the equations fail, a point close by that meets them too."""
    if not _inequalities_hold(penalty.form, u):
        return None
    equations = penalty.of_equations
    if not equations.form.blocks:
        return u
    descent = Descent(equations.form, MEMORY, equations.safe_step, is_quadratic=True)
    here, errors = equations(u), []
    while not equations.form.holds(here.u):
        errors.append(norm(descent.projected_gradient(here)))
        has_stalled = len(errors) > _PATIENCE and errors[-1] >= errors[-1 - _PATIENCE] / 2
        if has_stalled or not seconds_left():
            return None
        for _ in range(_CHECK_EVERY):
            here = descent.step(here, equations)
        if not _inequalities_hold(penalty.form, here.u):
            return None
    return here.u


def _refutation(penalty: Penalty, u: Vector, ys: list[Vector]) -> Duals | None:
    form = penalty.form

    def has_slack(duals: Duals) -> bool:
        """Where the sets meet, corrections use it up long before they cancel the residual."""
        claim = halfspace_of(form, u, duals)
        return claim is not None and bool(claim.normal @ u[: form.size] > claim.offset)

    everywhere = np.ones(form.width, bool)
    duals = completed(form, ys, penalty.weights, np.zeros(form.width), everywhere, has_slack)
    if duals is None or (claim := halfspace_of(form, u, duals)) is None:
        return None
    proof = weigh([claim], [u[: form.size]], [form.diameter_with(u)])
    return duals if proof and proof.conclusive else None
