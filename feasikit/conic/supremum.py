"""The supremum of a linear function over a form whose set may be unbounded and curved.

There a solver may call any far point optimal, and any gentle slope endless. So a finite value
needs multipliers that prove it, and an infinite one needs a way out.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feasikit.arrays import TINY, Vector, largest_by, max_norm, power_of_two
from feasikit.conic.coordinates import Goal, Solution
from feasikit.conic.duality import Multipliers, is_extreme
from feasikit.conic.form import ConicForm
from feasikit.conic.polish import polished, uncancelled
from feasikit.conic.program import Program
from feasikit.conic.recession import reduced
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import CANCELLED, EPS, SAME

_STRIDE, _SHORTEST_STEP, _MOST_STRIDES = 100.0, 0.1, 16
_STEP_FRACTION = 0.9
"""A step stops short of the boundary, so that `evened` has room."""


class Supremum(NamedTuple):
    value: float
    attained: Multipliers | None = None
    """A point that reaches the value, with the proof that nothing exceeds it."""


def supremum(
    program: Program, d: Vector, plain: Solution, find_point: Callable[[], Vector | None]
) -> Supremum | None:
    """Of d·u, for a d of unit length, given a plain solve for it and a way to a point of the set.

    None if it cannot be told. An empty set may give infinity.
    """
    form = program.form
    if found := _solved(form, d, plain):
        return found
    inside = find_point()
    rest = reduced(form, d, inside)
    if rest is None:
        return Supremum(math.inf)
    if inside is None:
        return None
    if rest is form:
        return _walked_out(form, d, inside, program.solver)
    simpler = Program(rest, program.solver).solve(Goal(-d))
    found = _solved(rest, d, simpler) or _walked_out(rest, d, inside, program.solver)
    if found is None or found.attained is None:
        return None
    # The value is right, but the point may break what was dropped.
    further = _walked_out(form, d, inside, program.solver)
    return further or Supremum(found.value)


def _solved(form: ConicForm, d: Vector, plain: Solution) -> Supremum | None:
    return _proved(form, d, plain.u, plain.z) if plain.outcome is Outcome.POINT else None


def proving(form: ConicForm, z: Vector, d: Vector) -> Vector | None:
    """Multipliers near `z` that prove d·u ≤ b·z, since Aᵀz is d but for rounding."""
    z = polished(form, z, d, np.ones(form.width, bool))
    return z if uncancelled(*_left_over(form, z, d)) <= CANCELLED else None


def _left_over(form: ConicForm, z: Vector, d: Vector) -> tuple[Vector, Vector]:
    """|Aᵀz − d|, and the size of what was summed in each entry."""
    return np.abs(form.transposed_times(z) - d), form.terms(z) + np.abs(d)


def _proved(form: ConicForm, d: Vector, u: Vector, rough: Vector) -> Supremum | None:
    if (z := proving(form, rough, d)) is None:
        return None
    residual, terms = _left_over(form, z, d)
    # Far along a curve, even a residual of rounding's size changes the value entirely.
    gap, value = z @ form.slack(u), d @ u
    if abs(gap) + (residual + EPS * terms) @ np.abs(u) > SAME * (1 + abs(value)):
        return None
    solved = Multipliers(u, z)
    return Supremum(float(value + gap), solved) if is_extreme(form, solved, d) else None


def _walked_out(form: ConicForm, d: Vector, u: Vector, solver: str | None) -> Supremum | None:
    """Reach a distant optimum in strides, each in units in which the last point has size one."""
    for _ in range(_MOST_STRIDES):
        units, slack = power_of_two(np.maximum(np.abs(u), 1)), form.slack(u)
        row_map = form.cones.evened(slack)
        local = replace(form, values=form.values * units[form.columns], b=slack).mapped(row_map)
        sizes = np.maximum(
            np.abs(local.b), largest_by(local.rows, np.abs(local.values), len(slack))
        )
        scale = 1 / np.maximum(form.cones.block_max(sizes), TINY)
        fenced = local.scaled(scale).boxed(_STRIDE)
        length = np.linalg.norm(d * units)
        step = Program(fenced, solver).solve(Goal(-d * units / length))
        if step.outcome is not Outcome.POINT:
            return None
        z = length * (scale * step.z[: len(scale)]) @ row_map
        if found := _proved(form, d, u + units * step.u, z):
            return found
        if max_norm(step.u) < _SHORTEST_STEP:
            return None
        u = u + _STEP_FRACTION * units * step.u
    return None
