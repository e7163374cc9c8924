"""`feasikit explain`: run a script as Python would, and explain each solve that ends infeasible."""

import atexit
import builtins
import contextlib
import os
import sys
import threading
import traceback
import types
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path

import cvxpy as cp

from feasikit.conic.budget import deadline_in, seconds_left
from feasikit.cvxpy_internals import ids_given_back
from feasikit.declaration.evaluation import domain_of
from feasikit.diagnose.listing import listing, where
from feasikit.errors import FeasikitError, ModelError
from feasikit.repairing.entry_point import repair
from feasikit.result import Result, Status
from feasikit.solving.entry_points import within_another_call
from feasikit.solving.problem import as_problem
from feasikit.tracking.marks import Place
from feasikit.tracking.recording import Recorder, followed_by, track

_MOST_LOOKS = 3
"""The infeasible solves of one line that are examined. Only another conflict is printed."""
_DOMAIN = "the objective's domain"
_STATUSES = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED)


def explain(script: str, arguments: Sequence[str], with_repair: bool, seconds: float) -> int:
    """The script's exit status, unless it raises `SystemExit` itself."""
    source, explainer = Path(script).read_bytes(), _Explainer(with_repair, seconds)
    watching = contextlib.ExitStack()
    watching.callback(explainer.sum_up)
    watching.enter_context(track())
    # Every solve ends in `unpack`, where we are in no traceback or warning of the solver's.
    watching.enter_context(followed_by(cp.Problem, "unpack", explainer.after_solve))
    try:
        return _run(source, script, arguments)
    finally:
        if threading.active_count() > 1:  # Python waits for the script's threads before it exits.
            atexit.register(watching.close)
        else:
            watching.close()


def _run(source: bytes, script: str, arguments: Sequence[str]) -> int:
    path, module = os.path.abspath(script), types.ModuleType("__main__")
    loader = SourceFileLoader("__main__", path)
    vars(module).update(__file__=path, __cached__=None, __loader__=loader, __builtins__=builtins)
    sys.modules["__main__"] = module
    sys.argv = [script, *arguments]
    sys.path[0] = os.path.dirname(os.path.realpath(script))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        own = error.__traceback__ and error.__traceback__.tb_next
        sys.excepthook(type(error), error.with_traceback(own), own)
        return 1
    return 0


class _Explainer:
    def __init__(self, with_repair: bool, seconds: float) -> None:
        self._with_repair, self._seconds, self._recorder = with_repair, seconds, Recorder()
        self._solves = Counter[Hashable]()
        """By the lines that led to them."""
        self._printed: set[Hashable] = set()
        self._left_out = Counter[str]()
        self._stream = sys.stderr

    def _say(self, text: str) -> None:
        """The script may have replaced or closed either stream, and must not fail for it."""
        with contextlib.suppress(Exception):
            sys.stdout.flush()
        with contextlib.suppress(OSError, ValueError):
            print(text, file=self._stream, flush=True)

    def after_solve(self, problem: cp.Problem, caller: types.FrameType) -> None:
        if problem.status not in _STATUSES or not (mark := self._recorder.where(caller)):
            return
        place = Place.of(mark)
        calls = tuple((f.f_code.co_filename, line) for f, line in traceback.walk_stack(caller))
        self._solves[calls] += 1
        is_printed = self._solves[calls] <= _MOST_LOOKS and self._explain(problem, place, calls)
        if not is_printed:
            self._left_out[where(place)] += 1

    def _explain(self, problem: cp.Problem, place: Place, calls: Hashable) -> bool:
        """False if the same has been said already. No error in here may reach the script."""
        with ids_given_back(), deadline_in(self._seconds):
            try:
                result = _decided(problem)
                gist, text = _explanation(problem, result, place)
            except Exception as error:
                result, gist = None, type(error).__name__
                text = f"this problem is infeasible, and cannot be explained. {_cause(error)}"
            if (calls, gist) in self._printed:
                return False
            self._printed.add((calls, gist))
            self._say(f"{where(place)}: {text}")
            if self._with_repair and result and result.status is Status.INFEASIBLE:
                self._say("\n".join(_repair_lines(problem, result)))
        return True

    def sum_up(self) -> None:
        for line, count in self._left_out.items():
            solves = "solve was" if count == 1 else "solves were"
            self._say(f"{line}: {count} more {solves} infeasible here.")


def _decided(problem: cp.Problem) -> Result:
    if not all(constraint.is_dcp() for constraint in problem.constraints):
        raise ModelError("Its constraints are not convex by the DCP rules, as under gp or qcp.")
    domain = [c.set_label(_DOMAIN) for c in domain_of(problem.objective.expr)]
    return within_another_call(*as_problem([*problem.constraints, *domain]).sets)


def _explanation(problem: cp.Problem, result: Result, place: Place) -> tuple[Hashable, str]:
    """What tells it from others, and its text."""
    when = f" at {place.loop}" if place.loop else ""
    if result.status is Status.INFEASIBLE:
        conflict = result.conflict(seconds_left() / 2)
        lines = [f"this problem is infeasible{when}. {conflict._claim()}:", *listing(conflict)]
        if not conflict.irreducible:
            lines.append("Some of them may not be needed for that.")
        if result.certificate and result.certificate.rests_on == "solver":
            lines.append("That rests on a mixed-integer solver's search.")
        return frozenset((entry.file, entry.line) for entry in conflict), "\n".join(lines)
    finding = "but neither a point nor a proof was found. It may be on the edge of feasible."
    if result.status is Status.FEASIBLE and problem.status == cp.settings.INFEASIBLE_OR_UNBOUNDED:
        finding = "and we found a point that meets every constraint. So it is unbounded."
    elif result.status is Status.FEASIBLE:
        finding = (
            "but we found a point that meets every constraint, so the problem is feasible. "
            "Try another solver, or units in which the numbers are of similar size."
        )
    elif not seconds_left():
        finding = "and time ran out before that was checked. Raise --time-limit."
    return result.status, f"the solver said {problem.status}{when}, {finding}"


def _repair_lines(problem: cp.Problem, result: Result) -> Iterator[str]:
    try:
        hard = [_DOMAIN] if domain_of(problem.objective.expr) else []
        fix = repair(result.sets, hard=hard, time_limit=seconds_left())
    except Exception as error:
        yield f"There is no repair to show. {_cause(error)}"
        return
    yield fix._headline()
    yield from listing(fix, fix._changes())
    if fix.ties:
        yield fix._tie_note()


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, FeasikitError) else f"{type(error).__name__}: {error}"
