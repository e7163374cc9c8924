"""What `solve` and `project` return."""

import html
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from feasikit.arrays import Array, Vector, flattened, mean, shaped, spread
from feasikit.certificate import Certificate, IntegerCertificate
from feasikit.conic.budget import deadline_in
from feasikit.diagnose.report import Conflict
from feasikit.diagnose.search import find_conflicts
from feasikit.errors import EmptySetError, ModelError, SolverError
from feasikit.oracles.protocol import Oracle
from feasikit.recognition.declared import DeclaredOracle, entry_names, written
from feasikit.sets.base import MODEL_NAME, BaseSet
from feasikit.storage import stored
from feasikit.tables import html_block, summarised
from feasikit.values import ANOTHER_PROCESS, THIS_PROCESS, VariableValues

_PRINTING_SECONDS = 1.0
_SAME_IN_A_TITLE = 0.999
"""A title gives both ends of a bracket whose lower one is below this share of the upper."""
_GROUNDS = {"oracle": "the functions that you gave", "solver": "a mixed-integer solver's bounds"}


@stored("Status")
class Status(StrEnum):
    FEASIBLE = "feasible"
    """`point` is within Euclidean distance `tol` of every set."""
    INFEASIBLE = "infeasible"
    """Proved by `certificate`."""
    UNDECIDED = "undecided"


@stored("StopReason")
class StopReason(StrEnum):
    CONVERGED = "converged"
    LACK_OF_PROGRESS = "lack_of_progress"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"


@stored("Stats")
@dataclass(frozen=True)
class Stats:
    """The work done, the proof included. A support evaluation counts as an LMO call.

    `solves` counts the calls of a solver, whichever oracle or method made them.
    """

    lmo_calls: int
    projections: int
    seconds: float
    subgradients: int = 0
    solves: int = 0


@stored("Iterate")
@dataclass(frozen=True, eq=False)
class Iterate:
    """The state after one iteration, as a callback sees it and `history` records it.

    `distance` is this iteration's, and `lower_bound` is the best proved so far. In `history`,
    `points` is None unless `trace=True`. So is `point`, the method's own if it keeps one.
    """

    iteration: int
    method: str
    points: tuple[Array, ...] | None
    distance: float
    lower_bound: float
    lmo_calls: int
    projections: int
    seconds: float
    subgradients: int = 0
    point: Array | None = None


@stored("Result")
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The verdict on some sets, with its evidence.

    Attributes
    ----------
    point
        The common point, or None.
    points
        One point in each set: the nearest found. Empty if a set is empty or none was found.
        If the proof needed none, they and their `distance` are found when first asked for.
    distance, lower_bound
        They bracket the true distance: ‖x − y‖ for two sets, √(2 Σ‖xᵢ − mean‖²) for more, and
        infinity if a set is empty. For `project`, they bracket ‖v − point‖.
    certificate
        The proof, if the status is infeasible.
    method
        What ran. If `auto` handed over, the names are joined by "+". One set needs no
        method, and gives "oracle".
    history
        One `Iterate` for each iteration.
    """

    status: Status
    stop_reason: StopReason
    point: Array | None
    points: tuple[Array, ...]
    distance: float
    lower_bound: float
    certificate: Certificate | None
    method: str
    iterations: int
    history: tuple[Iterate, ...]
    stats: Stats
    sets: tuple[BaseSet, ...]
    _oracles: tuple[Oracle, ...]
    """The sets at the parameter values of this run."""
    _start: tuple[Array | None, ...] = field(default=())
    _target: Array | None = None
    """The point that `project` was given."""
    _searched: float = 0.0
    """How far from the origin an undecided run has ruled out a common point."""
    _free_start: Array | None = None
    """Where a method that moves a free point began."""
    _time_limit: float | None = None
    """That of the call, which also limits the search for points that were left until later."""
    _label: str | None = None
    """The label of the settings object that the user gave, if any."""
    _pickled_in: str | None = None
    """The process that stored it, if it was loaded."""

    def __post_init__(self) -> None:
        if self.points is None:
            del vars(self)["points"]
            if self._target is None:
                del vars(self)["distance"]

    def _state(self) -> dict[str, Any]:
        state = {each.name: vars(self).get(each.name) for each in fields(self)}
        return state | ({"_pickled_in": THIS_PROCESS} if self._pickled_in is None else {})

    @classmethod
    def _from(cls, **state: Any) -> "Result":
        state.setdefault("_pickled_in", ANOTHER_PROCESS)
        return cls(**state)

    if not TYPE_CHECKING:  # A type checker would take any name for an attribute.

        def __getattr__(self, name: str) -> Any:
            if name not in ("points", "distance") or "_oracles" not in vars(self):
                raise AttributeError(f"'Result' object has no attribute {name!r}")
            self._find_points()
            return vars(self)[name]

    def _find_points(self) -> None:
        points: list[Vector] = []
        with suppress(EmptySetError, SolverError), deadline_in(self._time_limit):
            # A start other than the origin moves with the sets, and so will the points.
            if self._free_start is None or not self._free_start.any() or len(self._oracles) == 1:
                moving = [oracle.any_point() for oracle in self._oracles]
                points = list(moving)
            else:  # These are no points of the sets until each has been projected.
                moving = [flattened(self._free_start)] * len(self._oracles)
            for i, oracle in enumerate(self._oracles):  # Any points can be very far apart.
                moving[i] = oracle.project(mean(moving[:i] + moving[i + 1 :]))
                if oracle.has_values_at(moving[i], None):
                    oracle.check(moving[i])
            points = moving
        vars(self)["points"] = tuple(shaped(point, self.sets[0].shape) for point in points)
        vars(self).setdefault("distance", spread(points) if points else math.inf)

    @cached_property
    def violation(self) -> float:
        """min(c_B(x), c_A(y)): the least, over `points`, of the worst violation of another set."""
        worst = [
            max(
                oracle.violation(flattened(point))
                for j, oracle in enumerate(self._oracles)
                if j != i or len(self.points) == 1
            )
            for i, point in enumerate(self.points)
        ]
        return min(worst, default=math.inf)

    @cached_property
    def values(self) -> VariableValues:
        """An array for every variable, auxiliary ones too.

        Without a common point they are those of the nearest points, and a variable that two sets
        share has none.
        """
        found: dict[int, list[tuple[cp.Variable, Array]]] = defaultdict(list)
        # A set's own point comes before that variable's share in a sum.
        pairs = zip(self._oracles, self.points, strict=False)
        for oracle, point in sorted(pairs, key=lambda pair: pair[0].costs.violation):
            if isinstance(oracle, DeclaredOracle):
                if self.point is not None and oracle.declaration.is_plain:
                    point = self.point
                for pair in oracle.users_values(flattened(point)):
                    found[id(pair[0])].append(pair)
        kept = (own[0] for own in found.values() if len(own) == 1 or self.point is not None)
        return VariableValues(kept, self._pickled_in)

    def unpack(self) -> None:
        """Write `values` into the variables' `.value`. No other call changes the user's objects."""
        if self.point is None:
            raise ModelError(
                f"The result is {self.status}, so there is no solution to unpack. "
                "See `result.conflict()`, or `fk.repair(model).unpack()`."
            )
        self.values._write()

    def conflict(
        self, time_limit: float | None = 60.0, *, whole: bool = False, hard: Any = ()
    ) -> Conflict:
        """Constraints that cannot hold together, although without any one of them the rest can.

        Empty unless the status is infeasible. If time or accuracy runs out, the conflict is
        still one, and says that it may be reducible.

        Parameters
        ----------
        whole
            Blame whole constraints, not their entries.
        hard
            Constraints, or their names, that are taken as given and never blamed.
        """
        nothing = Conflict((), irreducible=self.status is Status.FEASIBLE)
        return next(self.conflicts(time_limit, whole=whole, hard=hard), nothing)

    def conflicts(
        self, time_limit: float | None = 60.0, *, whole: bool = False, hard: Any = ()
    ) -> Iterator[Conflict]:
        """Conflicts that share no member, until what is left is no longer proved infeasible."""
        if self.certificate is not None:
            yield from find_conflicts(
                self.sets, self._oracles, self.certificate, time_limit, whole, hard
            )

    def _facts(self) -> dict[str, str]:
        facts, names = {}, entry_names(self._oracles)
        if self.point is not None:
            declaration = next(written(self._oracles), None)
            by_variable = declaration is not None and bool(declaration.parts)
            facts["point"] = repr(self.values) if by_variable else summarised(self.point, names)
        points = vars(self).get("points")  # Printing does not go looking for them.
        if not points and 0 < self.lower_bound < math.inf and self._target is None:
            facts["distance"] = f"at least {self.lower_bound:.8g}"
        if points and (self.point is None or self._target is not None):
            facts["distance"] = f"{self.distance:.8g} (at least {self.lower_bound:.8g})"
        if self.point is None and points:
            named = zip(self._oracles, points, strict=True)
            facts["nearest"] = "\n".join(f"{summarised(p, names)} in {o.name}" for o, p in named)
        if self.status is Status.UNDECIDED and self._searched:
            facts["searched"] = f"no common point within {self._searched:.2g} of the origin"
        if self.certificate is not None:
            if 0 < (radius := self.certificate._radius_within(_PRINTING_SECONDS)) < math.inf:
                facts["covers"] = f"every point within {radius:.2g} of the origin"
            if grounds := _GROUNDS.get(self.certificate.rests_on):
                facts["rests on"] = grounds
        stats = self.stats
        facts["method"] = f"{self.method}, stopped: {self.stop_reason.replace('_', ' ')}"
        facts["work"] = (
            f"iterations {self.iterations}, LMO calls {stats.lmo_calls}, "
            f"projections {stats.projections}, solves {stats.solves}, {stats.seconds:.3g} s"
        )
        return facts

    def _verdict(self) -> str:
        """In few enough words for a title."""
        if self.certificate is not None and self.certificate.empty_set is not None:
            return self._headline()
        if self.distance == math.inf or (self.point is not None and self._target is None):
            return self.status
        span = f"{self.distance:.4g}"
        if not self._looks_closed:
            span = f"{self.lower_bound:.4g} to {span}"
        if self.point is None:
            return f"{self.status}: {span} apart"
        return f"feasible: moved by {span}"

    @property
    def _looks_closed(self) -> bool:
        """Whether the distance is known to as many digits as a picture shows."""
        return self.lower_bound >= _SAME_IN_A_TITLE * self.distance

    @property
    def _name_of_points(self) -> str:
        return "nearest points" if self._looks_closed else "nearest points found"

    def _headline(self) -> str:
        is_model = len(self.sets) == 1 and self.sets[0].name == MODEL_NAME
        if isinstance(self.certificate, IntegerCertificate):
            return "infeasible: the solver finds no point whose integer variables are whole numbers"
        if is_model and self.status is not Status.UNDECIDED:
            holds = "hold at this point" if self.point is not None else "are proved to conflict"
            return f"{self.status}: the constraints {holds}"
        if self.certificate is not None and self.certificate.empty_set is not None:
            return f"infeasible: set {self.certificate.empty_set.name!r} is empty"
        return {
            Status.FEASIBLE: "feasible: the sets have a common point",
            Status.INFEASIBLE: "infeasible: the sets are proved to have no common point",
            Status.UNDECIDED: "undecided: neither a common point nor a proof was found",
        }[self.status]

    def __repr__(self) -> str:
        lines = [
            f"  {label:9} " + text.replace("\n", "\n" + " " * 12)
            for label, text in self._facts().items()
        ]
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{label}</th><td style="text-align:left;white-space:pre-line">'
            f"{html.escape(text)}</td></tr>"
            for label, text in self._facts().items()
        )
        return html_block(f"<b>{html.escape(self._headline())}</b><table>{rows}</table>")
