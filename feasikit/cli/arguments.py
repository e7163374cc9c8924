"""The command's arguments."""

import argparse
import ast
import contextlib
import dataclasses
import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import feasikit
from feasikit.comparing.crosstab import VALUES
from feasikit.comparing.runs import COSTS
from feasikit.errors import ModelError
from feasikit.methods import METHODS
from feasikit.methods.method import Method
from feasikit.solving.driver import Options
from feasikit.solving.plan import named

_METHOD_HELP = f"auto, {', '.join(METHODS)}; settings may follow, as in acondg2:gamma=0.05,tau=0.8"
_FILE_HELP = "a model file (.py), or an MPS, CPLEX LP or SDPA file, which may be gzipped"


def parser() -> argparse.ArgumentParser:
    root = argparse.ArgumentParser(prog="feasikit", description="Do these convex sets meet?")
    root.add_argument("--version", action="version", version=f"feasikit {feasikit.__version__}")
    commands = root.add_subparsers(dest="command", required=True)

    solve = commands.add_parser(
        "solve",
        help="find a common point, or prove that there is none",
        epilog="Exit status: 0 feasible, 1 infeasible, 2 bad input or a failure, 3 undecided.",
        allow_abbrev=False,
    )
    add = solve.add_argument
    add("file", metavar="FILE", help=_FILE_HELP)
    add("--method", default="auto", metavar="M", help=_METHOD_HELP)
    add("--explain", action="store_true", help="list the constraints to blame")
    add("--repair", action="store_true", help="find the smallest loosening, in the 1-norm")
    add("--json", action="store_true", help="write the result as JSON, and nothing else")
    add("--plot", metavar="IMAGE", help="save a picture of the sets and the run")
    add(
        "--coordinates",
        nargs=2,
        metavar=("A", "B"),
        help="to draw: column names, or indices as 3 or 0,1",
    )
    add("--time-limit", type=float, metavar="SECONDS", help="for the whole command")
    _add_shared(solve)

    explain = commands.add_parser(
        "explain",
        help="run a CVXPY script, and explain each solve that ends infeasible",
        epilog="Explanations go to standard error. The output and exit status are the script's.",
        allow_abbrev=False,
    )
    add = explain.add_argument
    add("--repair", action="store_true", help="add the smallest loosening, in the 1-norm")
    add("--time-limit", type=float, default=60.0, metavar="SECONDS", help="for each solve (60)")
    add("script", metavar="SCRIPT", help="a Python file, which is run unchanged")
    add("arguments", metavar="ARGS", nargs=argparse.REMAINDER, help="for the script")

    compare = commands.add_parser(
        "compare",
        help="run methods on instances and print a table",
        epilog="Exit status: 0, or 2 for bad input, an interruption, or if every run fails.",
        allow_abbrev=False,
    )
    add = compare.add_argument
    add("files", metavar="FILE", nargs="+", help=_FILE_HELP)
    add("--method", action="append", metavar="M", help=f"may be repeated: all, {_METHOD_HELP}")
    add("--repeats", type=int, default=1, metavar="N", help="report the median time of N runs")
    add("--format", choices=["text", "markdown", "latex", "csv"], default="text")
    add("--out", metavar="RUNS.jsonl", help="append each finished run here, and resume from it")
    add("--jobs", type=int, default=1, metavar="N", help="run in N local processes")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--plot", metavar="IMAGE", help="save the performance profiles")
    add("--by", choices=list(COSTS), action="append", help="a profile's measure of work (time)")
    shape = compare.add_mutually_exclusive_group().add_argument
    shape("--summary", action="store_true", help="print a line for each method, not for each run")
    shape("--table", choices=list(VALUES), help="print this, for instances against methods")
    add("--time-limit", type=float, default=300.0, metavar="SECONDS", help="for each run (300)")
    _add_shared(compare)
    return root


def _add_shared(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the model",
    )
    add("--relax", action="store_true", help="treat an LP file's integer variables as continuous")
    add("--oracle", choices=["auto", "cvxpy"], default="auto", help="cvxpy: use no closed forms")
    add("--tol", type=float, default=Options.tol, help="how near counts as meeting (%(default)g)")
    add("--rtol", type=float, default=Options.rtol, help="of the distance (%(default)g)")
    add("--no-refine", dest="refine", action="store_false", help="stop at the first proof")
    add("--max-iter", type=float, default=Options.max_iter, metavar="N", help="(%(default)d)")


def solve_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("tol", "rtol", "refine", "max_iter", "time_limit")
    }


def combinations(texts: Iterable[str]) -> list[dict[str, Any]]:
    """From NAME=VALUE pairs, every choice of one value for each name.

    A value is a Python literal or a float, or else it is text.
    """
    values = defaultdict(list)
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{text!r} is not an assignment. Write it as NAME=VALUE.")
        values[name].append(_value(value))
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]


def assignments(texts: Sequence[str]) -> dict[str, Any]:
    *earlier, last = combinations(texts)
    if earlier:
        warnings.warn(
            f"A name is set twice in {' '.join(texts)}, and only its last value is used. "
            "`feasikit compare` runs each value of --set, and each --method.",
            stacklevel=1,
        )
    return last


def _value(text: str) -> Any:
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise ModelError(f"{text!r} is ambiguous. Write a decimal point, or a pair in brackets.")
    for parse in (ast.literal_eval, float):
        with contextlib.suppress(ValueError, SyntaxError):
            return parse(text)
    return {"true": True, "false": False}.get(text, text)


def methods(texts: Iterable[str]) -> list[Method | str]:
    expanded = []
    for text in texts:
        expanded += ["auto", *METHODS] if text == "all" else [text]
    return [method(text) for text in expanded]


def method(text: str) -> Method | str:
    name, _, settings = text.partition(":")
    chosen = named(name, METHODS, Method)
    if not settings:
        return name
    changes = assignments(settings.split(","))
    known = [field.name for field in dataclasses.fields(chosen)] if chosen else []
    if unknown := changes.keys() - set(known):
        raise ModelError(
            f"Method {name} has no setting {min(unknown)!r}. "
            f"Its settings are: {', '.join(known) or 'none'}."
        )
    return dataclasses.replace(chosen, **changes)
