"""The oracle that works for any conic form: solvers loaded once, then given new data."""

import math
from typing import NoReturn

import numpy as np

from feasikit.arrays import Vector, max_norm, norm, rounding, unit
from feasikit.conic.budget import short_of_time
from feasikit.conic.coordinates import Goal
from feasikit.conic.duality import Halfspace, Multipliers, halfspace_of, is_extreme
from feasikit.conic.emptiness import Occupancy, completion, occupancy, refutation
from feasikit.conic.enclosure import Enclosure, enclosure
from feasikit.conic.nearest import Projector
from feasikit.conic.program import Program
from feasikit.conic.proof import weigh
from feasikit.conic.residuals import blur, hidden_distance, restored
from feasikit.conic.solvers.engine import Outcome
from feasikit.conic.supremum import Supremum, supremum
from feasikit.errors import InaccurateError, empty_error
from feasikit.oracles.protocol import Cost, Costs, Oracle
from feasikit.tolerances import CANCELLED, HALF_THE_DIGITS, ON_THE_BOUNDARY

BY_SOLVING = Costs(Cost.SOLVE, Cost.SOLVE, Cost.SOLVE, Cost.SOLVE)


class ConicOracle(Oracle):
    costs = BY_SOLVING

    def __init__(self, program: Program, name: str) -> None:
        self._program, self._form, self._projector = program, program.form, Projector(program)
        self.name, self.size = name, program.form.size
        self._occupied = self._measured = False
        self._last_u: Vector | None = None
        self._enclosure: Enclosure | None = None
        self._known_occupancy: Occupancy | None = None

    @property
    def program(self) -> Program:
        return self._program

    def diameter_with(self, solved: Multipliers | None, solving: bool) -> float:
        if solving and not self._measured:
            self._enclosure = enclosure(self._program)
            self._measured = not short_of_time()
        if self._enclosure is None:
            return math.inf
        centre = self._last_u if solved is None else solved.u
        return 2 * self._enclosure.radius_about(
            self._program.frame.origin if centre is None else centre
        )

    def lmo(self, c: Vector) -> Vector:
        attained = self._supremum(-unit(c)).attained
        if attained is None:
            raise self.unbounded_error()
        return attained.u[: self.size]

    def support(self, d: Vector) -> float:
        return self._supremum(unit(d)).value * float(unit(d) @ d)

    def any_point(self) -> Vector:
        """With no cost, an interior-point solver ends well inside the set."""
        u = self._occupancy.u
        if u is None:
            self._fail()
        self._occupied, self._last_u = True, u
        return u[: self.size]

    def refute(self, ray: Multipliers) -> None:
        proof = refutation(self._program, ray)
        if proof is not None and proof.conclusive:
            self._known_occupancy = Occupancy(None, proof)
            raise empty_error(self.name)

    def _solves_plainly(self, d: Vector) -> bool:
        """Whether a solver's answer can be taken as it is."""
        if self._form.cones.polyhedral or not d.any():
            return True
        return self.diameter_with(None, solving=True) < math.inf

    def _supremum(self, d: Vector) -> Supremum:
        d, found, polyhedral = self._form.padded(d), None, self._form.cones.polyhedral
        solution = self._program.solve(Goal(-d))
        if self._solves_plainly(d):
            solved = Multipliers(solution.u, solution.z)
            if solution.outcome is Outcome.POINT and is_extreme(self._form, solved, d):
                found = Supremum(float(d @ solution.u), solved)
            elif solution.outcome is Outcome.UNBOUNDED and polyhedral:
                found = Supremum(math.inf)
        if found is None and not polyhedral and d.any() and not short_of_time():
            found = supremum(self._program, d, solution, lambda: self._occupancy.u)
        if found is None:
            self._fail(far_out=not self._solves_plainly(d))
        self._accept(found.attained.u if found.attained else None)
        return found

    def project(self, v: Vector) -> Vector:
        return self._projection(v)[: self.size]

    def _projection(self, v: Vector) -> Vector:
        solution = self._projector.project(v)
        if solution.outcome is not Outcome.POINT:
            self._fail()
        away = self._form.padded(v - solution.u[: self.size])
        if not is_extreme(self._form, Multipliers(solution.u, solution.z), away, projects=True):
            self._fail()
        self._accept(solution.u)
        return solution.u

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        lifted = self._form.width > self.size
        u: Vector | None = z
        if lifted:
            u = self._solved_at(z, None) if hint is None else hint.u
        # Projecting a point that is on the boundary already is slow, and can lose half the digits.
        if known := self._on_the_boundary(z, u):
            return known
        nearest, distance = self._located(z, self._projection(z))
        close = norm(z - nearest) < HALF_THE_DIGITS * self._program.frame.length
        if lifted and close and distance > ON_THE_BOUNDARY:
            known = self._on_the_boundary(z, completion(self._form, z, self._program.solver))
        return known or (nearest, distance)

    def _on_the_boundary(self, z: Vector, u: Vector | None) -> tuple[Vector, float] | None:
        """What `locate` gives, if `u` shows that a projection could not improve on it."""
        if u is None or self._form.violation(u) > ON_THE_BOUNDARY + rounding(norm(u), len(u)):
            return None
        nearest, distance = self._located(z, u)
        return (nearest, distance) if distance < ON_THE_BOUNDARY + rounding(norm(z), 1) else None

    def _located(self, z: Vector, u: Vector) -> tuple[Vector, float]:
        """A point of the set at or beside `u`, and a bound on its distance from `z`."""
        form, mended = self._form, restored(self._form, u)
        distance = math.inf if mended is None else norm(z - mended[: self.size])
        if not distance < norm(z - u[: self.size]) + ON_THE_BOUNDARY / 2:
            # Newton's method may overshoot the nearest point, or fail in a corner.
            distance = min(distance, norm(z - u[: self.size]) + hidden_distance(form, u))
        self._last_u = u = u if mended is None else mended
        return u[: self.size], distance + min(rounding(norm(z), 1), blur(form, u))

    def _solved_at(self, z: Vector, hint: Multipliers | None) -> Vector | None:
        """All the variables at this point, if the last solve or the hint has them."""
        for u in self._last_u, hint.u if hint else None:
            if u is not None and np.array_equal(u[: self.size], z):
                return u
        return None

    def has_values_at(self, z: Vector, hint: Multipliers | None) -> bool:
        return self._solved_at(z, hint) is not None

    def variables_at(self, z: Vector, hint: Multipliers | None) -> Vector:
        """The user's variables, in the user's units, at a point of the set."""
        u = self._solved_at(z, hint)
        if u is None:
            u = completion(self._form, z, self._program.solver)
        if u is None:
            self._fail()
        return u[: len(self._form.units)] * self._form.units

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        form, length = self._form, norm(d)
        if hint is not None and hint.fits(form):
            return halfspace_of(form, hint)
        if self._solves_plainly(d):
            solution = self._program.solve(Goal(form.padded(-d / length)))
            if solution.outcome is Outcome.POINT:
                return halfspace_of(form, Multipliers(solution.u, solution.z * length))

        # The residual of a projection is a direction in which even an unbounded set ends.
        step = max(self._program.frame.length, 1.0) / length
        solution = self._program.solve(Goal(target=near + step * d))
        if solution.outcome is not Outcome.POINT:
            return None
        return halfspace_of(form, Multipliers(solution.u, solution.z / step))

    @property
    def _occupancy(self) -> Occupancy:
        if self._known_occupancy is None:
            found = occupancy(self._program)
            if found.u is None and not found.empty and short_of_time():
                raise InaccurateError(f"Time ran out while set {self.name!r} was being solved.")
            self._known_occupancy = found
        return self._known_occupancy

    def empty_within(self) -> float:
        proof = self._occupancy.proof
        if proof is None or not proof.conclusive:
            return 0.0
        diameter = self.diameter_with(proof.halfspaces[0].multipliers, proof.radius < math.inf)
        wider = weigh(proof.halfspaces, proof.near, [diameter])
        return max(proof.radius, wider.radius if wider else 0.0)

    def _accept(self, u: Vector | None) -> None:
        """Raise unless the set is shown to have a point.

        A solver also returns points of a set that is empty by less than its tolerance.
        """
        if not self._occupied:
            excess = math.inf if u is None else self._form.violation(u) * self._form.coarseness
            noise = CANCELLED * (1 if u is None else max(1, max_norm(u[: self.size])))
            if excess > noise and self._occupancy.u is None:
                self._fail()
        self._occupied, self._last_u = True, u

    def _fail(self, far_out: bool = False) -> NoReturn:
        found, named = self._occupancy, self._program.solver
        if found.empty:
            raise empty_error(self.name)
        if found.u is None:
            cause = "may be empty, or have points only very far out"
            if found.proof and found.proof.radius:
                cause = f"has no point within {found.proof.radius:.2g} of 0, and {cause}"
        elif far_out:
            cause = "may be unbounded that way, or reach its extreme only very far out"
        else:
            cause = "has a point, but may be extremely thin or badly scaled"
        solvers = f"{named} and its fallbacks" if named else "The solvers"
        raise InaccurateError(
            f"{solvers} gave no accurate answer for set {self.name!r}. It {cause}. Bound its "
            "variables, and state it in units in which they are of similar size."
        )
