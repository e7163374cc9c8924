"""Whether a form has a point.

A solver's own "infeasible" cannot tell an empty set from a very distant one, so it only supplies
multipliers to check. Where a plain solve leaves it open, the least t is sought that lets the form
hold with every cone widened by t.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Vector, max_norm, norm, rounding
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.coordinates import Frame, Goal
from feasikit.conic.duality import Multipliers, halfspace_of
from feasikit.conic.enclosure import enclosure
from feasikit.conic.form import ConicForm
from feasikit.conic.polish import WORTH_POLISHING, polished
from feasikit.conic.program import Program
from feasikit.conic.proof import Proof, weigh
from feasikit.conic.residuals import restored
from feasikit.conic.solvers.engine import Outcome
from feasikit.tolerances import ACCURATE


class Occupancy(NamedTuple):
    """A point of the form, or else the best attempt at a proof that it has none, or neither."""

    u: Vector | None = None
    proof: Proof | None = None

    @property
    def empty(self) -> bool:
        return self.proof is not None and self.proof.conclusive


def occupancy(program: Program) -> Occupancy:
    """Empty if that is proved, by however little. Otherwise occupied if a point all but holds."""
    return _decided(program, itertools.chain(_plain(program), _least_widened(program)))


def sparse_occupancy(form: ConicForm) -> Occupancy:
    """The same, where a proof is to use few rows. Over a polyhedron it is then a vertex."""
    program = Program(form)
    if not form.cones.polyhedral:
        return occupancy(program)
    return _decided(program, _least_widened(program))


def _decided(program: Program, attempts: Iterable[Multipliers]) -> Occupancy:
    form, found = program.form, Occupancy()
    for attempt in attempts:
        proof = refutation(program, attempt) if attempt.z.any() else None
        if proof is not None and proof.conclusive:
            return Occupancy(None, proof)
        found = found._replace(proof=proof or found.proof)
        if attempt.is_ray:
            continue
        if (u := restored(form, attempt.u)) is not None:
            return found._replace(u=u)
        noise = rounding(max_norm(attempt.u), form.width)
        allowed = ACCURATE * min(1.0, max_norm(form.b) or 1.0) + noise
        if form.violation(attempt.u) * form.coarseness <= allowed:
            found = found._replace(u=attempt.u)
    return found


def _plain(program: Program) -> Iterator[Multipliers]:
    for found in program.points():
        if ray := found.as_ray():
            yield Multipliers(ray.u, ray.z, is_ray=True)
        elif program.is_near_a_point(found):
            yield Multipliers(found.u, np.zeros(len(found.z)))


def _least_widened(program: Program) -> Iterator[Multipliers]:
    """The widened problem; then for a polyhedron the same, magnified until no tolerance hides."""
    form, widened, frame = program.form, _widened(program.form), None
    for _ in range(2 if form.cones.polyhedral else 1):
        solution = Program(widened, program.solver, frame).solve(Goal(widened.last_variable()))
        if not solution.z.size or solution.is_ray:
            return
        z = solution.z[: len(form.b)].copy()
        z[form.cones.equality] -= solution.z[len(form.b) : -1]
        yield Multipliers(solution.u[:-1], z)
        shortfall = max(solution.u[-1], widened.violation(solution.u))
        if not shortfall > 0:
            return
        frame = Frame(widened, solution.u, shortfall)


def least_violating(program: Program) -> Vector | None:
    """The u that holds when every cone is widened by as little as will do, in the user's units."""
    if (found := next(_least_widened(program), None)) is None:
        return None
    units = program.form.units
    return found.u[: len(units)] * units


def refutation(program: Program, attempt: Multipliers) -> Proof | None:
    """The multipliers as a proof that 0·u ≤ something negative, or as an attempt at one."""
    form, u = program.form, attempt.u

    def weighed(z: Vector, radius: float = math.inf) -> Proof | None:
        return weigh([halfspace_of(form, replace(attempt, z=z))], [u[: form.size]], [radius])

    rough = weighed(attempt.z)
    if rough is None or rough.conclusive:
        return rough
    if norm(form.transposed_times(attempt.z)) > WORTH_POLISHING * norm(attempt.z):
        return rough
    exact = weighed(polished(form, attempt.z, np.zeros(form.width), np.ones(form.width, bool)))
    if exact is not None and exact.conclusive:
        return exact
    bounded = enclosure(program)
    return (bounded and weighed(attempt.z, bounded.radius_about(u))) or rough


def completion(form: ConicForm, point: Vector, solver: str | None) -> Vector | None:
    """`point`, followed by the values of the other variables that violate the cones least."""
    fixed = replace(form, b=form.slack(form.padded(point))).with_entries(form.columns >= form.size)
    widened = _widened(
        replace(fixed, columns=fixed.columns - form.size, width=form.width - form.size)
    )
    solution = Program(widened, solver).solve(Goal(widened.last_variable()))
    return np.append(point, solution.u[:-1]) if solution.outcome is Outcome.POINT else None


def _widened(form: ConicForm) -> ConicForm:
    """b − A·u + t·(an interior point) ∈ cones and t ≥ 0, each equality as two inequalities."""
    mirror = form.with_rows(form.cones.equality)
    as_inequalities = Cones(
        cone._replace(kind=Kind.NONNEGATIVE) if cone.kind is Kind.ZERO else cone
        for cone in form.cones.list
    )
    both = replace(form, cones=as_inequalities).extended(
        Cone(Kind.NONNEGATIVE, len(mirror.b) + 1),
        mirror.rows,
        mirror.columns,
        -mirror.values,
        np.append(-mirror.b, 0.0),
    )
    touched = np.flatnonzero(both.cones.interior)
    return replace(
        both,
        rows=np.concatenate([both.rows, touched]),
        columns=np.concatenate([both.columns, np.full(len(touched), form.width)]),
        values=np.concatenate([both.values, -both.cones.interior[touched]]),
        width=form.width + 1,
    )
