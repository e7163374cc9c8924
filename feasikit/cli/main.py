"""Run a command, print what it gives, and turn every failure into one message and status 2."""

import argparse
import contextlib
import io
import math
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from feasikit.cli import arguments, report
from feasikit.cli.explain import explain
from feasikit.cli.findings import findings
from feasikit.cli.pictures import Picture
from feasikit.comparing.comparison import Comparison
from feasikit.comparing.strict_json import dumps
from feasikit.comparing.sweep import compare
from feasikit.conic.budget import deadline_in
from feasikit.errors import FeasikitError
from feasikit.plotting.view import coordinate_plane
from feasikit.reading.source import Source
from feasikit.result import Status
from feasikit.solving.driver import Options
from feasikit.tables import Table

_EXIT_STATUS = {Status.FEASIBLE: 0, Status.INFEASIBLE: 1, Status.UNDECIDED: 3}
_FAILURE = 2
_LARGEST_TRACED = 10_000


def main(argv: Sequence[str] | None = None) -> int:
    given = arguments.parser().parse_args(argv)
    if given.command == "explain":  # The script must find its streams and filters untouched.
        return _explain(given, list(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            return _solve(given) if given.command == "solve" else _compare(given)
        except (FeasikitError, OSError) as error:
            _tell(f"error: {error}")
        except KeyboardInterrupt:
            _tell("interrupted")
        except (Exception, SystemExit) as error:
            # Python's own status 1 would read as "infeasible".
            _tell(f"error: {type(error).__name__}: {error}")
    return _FAILURE


def _explain(given: argparse.Namespace, argv: list[str]) -> int:
    if not os.path.isfile(given.script):
        _tell(f"error: {given.script} is not a file. Give the path of a Python script.")
        return _FAILURE
    if given.script.lower().removesuffix(".gz").endswith((".lp", ".mps", ".dat-s")):
        _tell(f"error: this runs Python scripts. Write `feasikit solve {given.script} --explain`.")
        return _FAILURE
    # The parser drops a "--", which Python would pass on.
    return explain(
        given.script, argv[argv.index(given.script, 1) + 1 :], given.repair, given.time_limit
    )


def _tell(message: str) -> None:
    print(f"feasikit: {message}", file=sys.stderr)


def _print(output: str) -> None:
    """A reader that stops early, as `head` does, must cost neither the picture nor the status."""
    try:
        print(output, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _output_reserved() -> Iterator[None]:
    """Send whatever a model or a solver prints, from Python or from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _solve(given: argparse.Namespace) -> int:
    arguments.method(given.method)  # Bad settings are refused before the file is read.
    Options(**arguments.solve_options(given))
    parameters = arguments.assignments(given.set)
    picture = Picture(given.plot) if given.plot else None
    with _output_reserved(), deadline_in(given.time_limit):
        problem = Source.load(given.file, given.relax).problem(parameters)
        if given.oracle == "cvxpy":
            problem = problem._afresh(recognise=False)
        if given.coordinates:  # Refused before the work, not after it.
            coordinate_plane([a_set._oracle() for a_set in problem.sets], given.coordinates)
        trace = bool(picture) and math.prod(problem.sets[0].shape) <= _LARGEST_TRACED
        result, conflict, fix = found = findings(problem, given, trace)
        if given.json and conflict is not None:
            output = dumps(report.document(result, conflict, fix))
        else:
            output = "\n\n".join(str(part) for part in found if part is not None)
    _print(output)
    if picture:
        with _output_reserved():
            picture.save_result(result, given.coordinates)
    return _EXIT_STATUS[result.status]


def _compare(given: argparse.Namespace) -> int:
    picture = Picture(given.plot) if given.plot else None
    with _output_reserved():
        comparison = compare(
            given.files,
            arguments.methods(given.method or ["auto"]),
            parameters=arguments.combinations(given.set),
            repeats=given.repeats,
            oracle=given.oracle,
            relax=given.relax,
            out=given.out,
            jobs=given.jobs,
            scheduler=given.scheduler,
            **arguments.solve_options(given),
        )
    table: Comparison | Table = comparison
    if given.summary:
        table = comparison.summary()
    elif given.table:
        table = comparison.table(given.table)
    _print(getattr(table, f"to_{given.format}")().rstrip("\n"))
    if picture:
        picture.save_profile(comparison, given.by or ["time"])
    if not comparison.complete:
        _tell("interrupted" + ("; the same command resumes" if given.out else ""))
        return _FAILURE
    if all(row["error"] for row in comparison):
        _tell(f"error: every run failed. The first: {comparison.rows[0]['error']}")
        return _FAILURE
    return 0
