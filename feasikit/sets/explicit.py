"""Questions about a set's explicit geometry: its vertices, facets and volume, and what it holds."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Vector
from feasikit.errors import (
    EmptySetError,
    InaccurateError,
    ModelError,
    SolverError,
    TooLargeError,
    UnboundedSetError,
    empty_error,
)
from feasikit.geometry import ellipsoids
from feasikit.geometry.approximation import MOST_DIMENSIONS, sandwich
from feasikit.geometry.halfspaces import Halfspaces
from feasikit.geometry.hull import tidied
from feasikit.geometry.polyhedron import ByLmo, ByRows, Polyhedron
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.chebyshev import largest_ball
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.recognition.declared import DeclaredOracle
from feasikit.recognition.halfspaces import rows_by_rule
from feasikit.sets import questions
from feasikit.sets.owners import Owner
from feasikit.tolerances import CANCELLED

Set = Any
"""A `BaseSet`, whose methods call these functions."""

_FACETS_FIRST_UP_TO = 6
"""Beyond this dimension, a polytope that was not given by rows may well have too many to list."""
_LARGEST_ELLIPSOID = 5000


def polyhedron_of(oracle: Oracle, a_set: Set) -> Polyhedron | None:
    """For a set that no operation made. None if it is not known to be a polyhedron."""
    if isinstance(oracle, DeclaredOracle) and (found := rows_by_rule(oracle)) is not None:
        parts = [Halfspaces.of(rows, limits, Owner(rule, a_set)) for rule, rows, limits in found]
        whole_space = Halfspaces.of(np.empty((0, oracle.size)), np.empty(0))
        return ByRows(Halfspaces.stacked(parts or [whole_space]), oracle)
    return ByLmo.of(oracle) if oracle.polyhedral else None


@contextlib.contextmanager
def _naming(a_set: Set, question: str, remedy: str) -> Iterator[None]:
    """The geometry's errors give the cause. This adds the question, the set and the remedy."""
    try:
        yield
    except (TooLargeError, InaccurateError, UnboundedSetError) as error:
        if isinstance(error, UnboundedSetError):
            cause = "It is unbounded. Intersect it with a box."
        elif isinstance(error, InaccurateError):
            advice = " State it in units of similar size, or with fewer terms or steps."
            cause = str(error) if "units" in str(error) else f"{error}{advice}"
        else:
            cause = f"{error} {remedy}"
        asked = f"{question} cannot be worked out for set {a_set.name!r}."
        raise type(error)(f"{asked} {cause}") from None


@contextlib.contextmanager
def _polyhedron(a_set: Set, question: str) -> Iterator[Polyhedron]:
    polyhedron = a_set._polyhedron()
    if polyhedron is None:
        raise ModelError(
            f"{question} needs set {a_set.name!r} to be a declared polyhedron, and it is not. "
            "Put linear constraints in its place, or approximate it by `inner` or `outer`."
        )
    remedy = "Take an image in fewer dimensions, or ask for `support` in chosen directions."
    with _naming(a_set, question, remedy):
        yield polyhedron


def halfspaces(a_set: Set, question: str) -> Halfspaces:
    """Some may be redundant."""
    with _polyhedron(a_set, question) as polyhedron:
        return polyhedron.halfspaces


def facets(a_set: Set) -> Halfspaces:
    with _polyhedron(a_set, "halfspaces") as polyhedron:
        return polyhedron.facets


def vertices(a_set: Set, question: str = "vertices") -> Array:
    with _polyhedron(a_set, question) as polyhedron:
        try:
            return tidied(polyhedron.vertices)
        except EmptySetError:
            return np.empty((0, polyhedron.size))


def volume(a_set: Set) -> float:
    if a_set._polyhedron() is None and (ellipsoid := _ellipsoid(a_set)):
        return ellipsoids.volume(ellipsoid)
    with _polyhedron(a_set, "volume") as polyhedron:
        try:
            return abs(float(polyhedron.volume))
        except EmptySetError:
            return 0.0


def _ellipsoid(a_set: Set) -> Affine | None:
    formula = getattr(a_set._oracle(), "formula", None)
    return formula.as_ellipsoid() if formula else None


def approximations(a_set: Set, tol: float, question: str) -> tuple[Array, Halfspaces]:
    """Points whose hull is inside the set, and half-spaces round it."""
    oracle = a_set._oracle()
    if oracle.costs.lmo is Cost.MISSING:
        raise ModelError(f"{question} needs an LMO, and set {a_set.name!r} has none. Give it one.")
    remedy = "Give a larger `tol`, or take" if oracle.size <= MOST_DIMENSIONS else "Take"
    with _naming(a_set, question, f"{remedy} an image in fewer dimensions."):
        try:
            return sandwich(oracle, tol)
        except EmptySetError:
            raise empty_error(a_set.name) from None


def outer_facets(a_set: Set, tol: float) -> Halfspaces:
    _, around = approximations(a_set, tol, "outer")
    with _naming(a_set, "outer", "Give a larger `tol`."):
        return ByRows(around).shed().halfspaces


def chebyshev_ball(a_set: Set) -> tuple[Vector, float]:
    rows, limits, _ = halfspaces(a_set, "chebyshev_ball")
    found = largest_ball(sp.csr_array(rows), limits, a_set._oracle().any_point())
    if found is None:
        raise SolverError(
            f"No largest ball was found in set {a_set.name!r}. State it in units of similar size."
        )
    return found


def supports(a_set: Set, directions: Any) -> Vector:
    return questions.supports(rows_of_loop(a_set) or a_set._oracle(), directions)


def rows_of_loop(a_set: Set) -> Polyhedron | None:
    """The rows that stand in for the constraints of a set that a loop has made."""
    polyhedron = a_set._polyhedron() if a_set._is_repetitive else None
    return polyhedron if polyhedron and polyhedron.has_rows else None


def is_subset(part: Set, whole: Set, tol: float) -> bool:
    """By the facets of the whole, the vertices of the part, or the formula for two ellipsoids."""
    polyhedron = whole._polyhedron()
    has_few_facets = polyhedron and (polyhedron.has_rows or polyhedron.size <= _FACETS_FIRST_UP_TO)
    if not has_few_facets and part._polyhedron():
        try:
            corners = vertices(part, "issubset")
            return bool(questions.contains_many(whole._oracle(), corners, tol).all())
        except (TooLargeError, UnboundedSetError):
            if whole._oracle().bounded and not part._oracle().bounded:
                return False
            if not polyhedron:  # Otherwise its facets may yet be few enough.
                raise
    if polyhedron:
        return _is_within(part, halfspaces(whole, "issubset"), tol)
    first, second = _ellipsoid(part), _ellipsoid(whole)
    if first and second and len(first.offset) <= _LARGEST_ELLIPSOID:
        return ellipsoids.is_inside(first, second, tol)
    raise ModelError(
        f"issubset cannot compare set {part.name!r} with set {whole.name!r}: one must be a "
        "declared polyhedron, or both ellipsoids. If A.outer(tol) <= B, then A <= B, and if "
        "A.inner(tol) <= B fails, so does A <= B."
    )


def _is_within(part: Set, around: Halfspaces, tol: float) -> bool:
    if polyhedron := rows_of_loop(part):
        # In a loop most of the outer rows are the inner set's own, and need no solve.
        count = len(polyhedron.halfspaces.limits)
        loosened = around._replace(limits=around.limits + tol)
        tightest = Halfspaces.stacked([polyhedron.halfspaces, loosened]).tightest()
        not_implied = tightest[tightest >= count] - count
        around = around.only(not_implied)
    rows, limits, _ = around
    return bool((supports(part, rows) <= limits + tol + CANCELLED * np.abs(limits)).all())
