"""The oracle of a split form. It needs only products with the maps, and so has no LMO."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from feasikit.arrays import Array, Vector, norm, rounding
from feasikit.conic.budget import seconds_left, short_of_time
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.proof import weigh
from feasikit.errors import EmptySetError, InaccurateError, ModelError, empty_error
from feasikit.oracles.protocol import Cost, Costs, Oracle
from feasikit.split import problems
from feasikit.split.bodies import WholeSet
from feasikit.split.budget import watched
from feasikit.split.form import Block, SplitForm
from feasikit.split.joint import Joint
from feasikit.split.penalty import Penalty
from feasikit.split.proof import BlockMultipliers, halfspace_of, unpacked
from feasikit.split.search import Progress, search
from feasikit.tolerances import SAME

T = TypeVar("T")


def form_of(oracle: Oracle) -> SplitForm | None:
    """Its `split_form` if it has one, or else the whole set, if that has a quick projection."""
    own = getattr(oracle, "split_form", None)
    if own is None and oracle.costs.projection < Cost.SOLVE:
        return whole_set(oracle)
    return own


def whole_set(oracle: Oracle) -> SplitForm:
    block = Block(1.0, np.zeros(oracle.size), WholeSet(oracle))
    return SplitForm.of_blocks(oracle.size, oracle.size, [block])


class SplitOracle(Oracle):
    costs = Costs(Cost.MISSING, Cost.SOLVE, Cost.SOLVE, Cost.SOLVE, math.inf)

    def __init__(self, form: SplitForm, name: str, hands_over: bool) -> None:
        self._form, self.name, self.size, self._hands_over = form, name, form.size, hands_over
        self.bounded = form.diameter < math.inf
        self._last_u: Vector | None = None
        self.refuted_within = 0.0
        """The radius of a proof that it is empty, if one has come by."""

    @property
    def split_form(self) -> SplitForm:
        return self._form

    def lmo(self, c: Vector) -> Vector:
        raise ModelError(
            f"Set {self.name!r} is known through an operator, so it has no LMO and no support. "
            "Use `project`, `in` or fk.solve, or give the operator as a matrix."
        )

    def any_point(self) -> Vector:
        form = self._form
        steps = watched(search(Penalty(form), np.zeros(form.width)), form, self._hands_over)
        self._last_u = next(self._answers(steps)).u
        return self._last_u[: self.size]

    def project(self, v: Vector) -> Vector:
        return self.locate(v)[0]

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        u = self.variables_at(z, hint)
        self._last_u = u if u is not None and self._form.holds(u) else self._projection(z).u
        nearest = self._last_u[: self.size]
        return nearest, norm(z - nearest) + rounding(norm(z), 1)

    def distance_bounds(self, points: Array) -> tuple[Any, Any]:
        return self._form.distance_at_least(points) if points.ndim == 1 else -math.inf, math.inf

    def holds(self, z: Vector, hint: Multipliers | None) -> bool:
        """Whether the hint, or the last answer, shows this without a search."""
        u = self.variables_at(z, hint)
        if u is None or not self._form.holds(u):
            return False
        self._last_u = u
        return True

    def variables_at(self, z: Vector, hint: Multipliers | None) -> Vector | None:
        if self._form.width == self.size:
            return z
        for u in hint.u if isinstance(hint, BlockMultipliers) else None, self._last_u:
            if u is not None and np.array_equal(u[: self.size], z):
                return u
        return None

    def _projection(self, v: Vector) -> Progress:
        answers = self._answers(problems.projection(self._form, v, SAME, self._hands_over))
        return next(found for found in answers if found.duals)

    def _answers(self, steps: Iterator[Progress]) -> Iterator[Progress]:
        """The steps that hold. Where they end, or prove that none can, it raises."""
        for found in steps:
            if found.holds:
                yield found
            elif found.duals:
                self.refute(*Joint([self._form]).dealt(found.u, found.duals, is_ray=True))
            if not seconds_left():
                break
        raise InaccurateError(
            f"The split method gave no accurate answer for set {self.name!r}, which may be thin or "
            "badly conditioned. Use units in which an operator's columns are of similar size, or "
            "give it as a matrix."
        )

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        form = self._form
        if not isinstance(hint, BlockMultipliers):
            # The residual of a projection is a direction in which even an unbounded set ends.
            step = (1 + norm(near)) / norm(d)
            found = self._projection(near + step * d)
            (whole,) = Joint([form]).dealt(found.u, found.duals)
            hint = BlockMultipliers(whole.u, whole.z / step)
        duals = unpacked(form, hint)
        halfspace = duals and halfspace_of(form, hint.u, duals)
        return halfspace and halfspace._replace(multipliers=hint)

    def diameter_with(self, solved: Multipliers | None, solving: bool) -> float:
        return self._form.diameter if solved is None else self._form.diameter_with(solved.u)

    def refute(self, ray: Multipliers) -> None:
        near = ray.u[: self.size]
        halfspace = self.supporting(near, near, ray)
        proof = halfspace and weigh([halfspace], [near], [self.diameter_with(ray, solving=False)])
        if proof and proof.conclusive:
            self.refuted_within = proof.radius
            raise empty_error(self.name)

    def empty_within(self) -> float:
        if not self.refuted_within and not super().empty_within():
            return 0.0
        return self.refuted_within


class SplitFirst(Oracle):
    """For a set so large that `conic`, which gives its conic oracle, is the last resort."""

    def __init__(self, split: SplitOracle, conic: Callable[[], Oracle]) -> None:
        self._split, self._conic, self.size = split, conic, split.size
        self._searches = True
        """False once the split method has failed to find a point, as it then would again."""

    def _search(self, call: Callable[[Oracle], T]) -> T:
        if self._searches:
            with contextlib.suppress(InaccurateError):
                return call(self._split)
            self._searches = short_of_time()
        return call(self._conic())

    def _either(self, call: Callable[[Oracle], T]) -> T:
        try:
            return call(self._split)
        except InaccurateError:
            return call(self._conic())

    def lmo(self, c: Vector) -> Vector:
        return self._conic().lmo(c)

    def support(self, d: Vector) -> float:
        return self._conic().support(d)

    def any_point(self) -> Vector:
        return self._search(lambda oracle: oracle.any_point())

    def empty_within(self) -> float:
        return self._search(lambda oracle: oracle.empty_within())

    def project(self, v: Vector) -> Vector:
        return self._either(lambda oracle: oracle.project(v))

    def locate(self, z: Vector, hint: Multipliers | None = None) -> tuple[Vector, float]:
        if hint is not None:
            return self._conic().locate(z, hint)
        return self._either(lambda oracle: oracle.locate(z))

    def supporting(self, d: Vector, near: Vector, hint: Multipliers | None) -> Halfspace | None:
        return self._either(lambda oracle: oracle.supporting(d, near, None))

    def diameter_with(self, solved: Multipliers | None, solving: bool) -> float:
        return (self._split if solved is None else self._conic()).diameter_with(solved, solving)

    def refute(self, ray: Multipliers) -> None:
        try:
            self._conic().refute(ray)
        except EmptySetError:
            self._searches = False
            raise
