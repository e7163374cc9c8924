"""The errors that feasikit raises. Each message names the set, the cause and the remedy."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class FeasikitError(Exception):
    """Base class of every feasikit error."""


class ModelError(FeasikitError, ValueError):
    """A set, an argument or a file cannot be used as given."""

    conflict: Any = None
    """If the cause is that hard constraints cannot hold together, their `Conflict`."""


class TooLargeError(ModelError):
    """There are too many vertices or facets to list."""


class EmptySetError(FeasikitError):
    """An oracle was asked for a point of a set that is proved to have none."""


def empty_error(name: str) -> EmptySetError:
    return EmptySetError(
        f"Set {name!r} is empty: its own constraints cannot hold together. "
        "`solve(the_set).conflict()` lists those to blame."
    )


class UnboundedSetError(FeasikitError):
    """A linear function has no minimum over a set."""


class SolverError(FeasikitError):
    """A solver, or a user's oracle, gave no answer that passes its checks."""


class InaccurateError(SolverError):
    """A set is beyond the solvers' accuracy. A run that meets this ends with what it has."""


@contextmanager
def within_limits() -> Iterator[None]:
    """Say what to do about a model that is too deep for Python, or too large for the machine."""
    try:
        yield
    except RecursionError:
        raise ModelError(
            "An expression is nested too deeply for CVXPY: the limit is about a fifth of Python's "
            f"recursion limit of {sys.getrecursionlimit()}. Give each step of a loop its own "
            "variable and an equality, or build a long sum with cp.sum."
        ) from None
    except MemoryError as error:
        raise ModelError(
            f"The model does not fit in memory ({error}). Use sparse matrices, or fewer variables."
        ) from None
