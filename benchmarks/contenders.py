"""Each way to solve a case, from its arrays to a distance. Declaration is part of the work."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

import feasikit as fk
from benchmarks.problems import Case

Accurate = Callable[[float], bool]
Projection = Callable[[np.ndarray], np.ndarray]
_CLARABEL_PSD_SIDE = 60


class NotApplicable(Exception):
    pass


def feasikit_result(case: Case, **options: Any) -> fk.Result:
    x = case.variable()
    sets = [fk.ConvexSet(x, declare(x)) for declare in case.sets]
    options = {"rtol": case.rtol, "progress": False, **options}
    return (
        fk.solve(*sets, **options)
        if case.target is None
        else fk.project(case.target, *sets, **options)
    )


def auto(case: Case, accurate: Accurate, seconds: float) -> float:
    """Unlike the others, it is not told the answer, and must prove its bracket."""
    result = feasikit_result(case, time_limit=seconds)
    return result.distance if result.stop_reason == "converged" else np.nan


def paper(method: str, case: Case, accurate: Accurate, seconds: float) -> float:
    if case.target is not None:
        raise NotApplicable
    stop = {"callback": lambda iterate: accurate(iterate.distance), "time_limit": seconds}
    try:
        return feasikit_result(case, method=method, max_iter=10**6, **stop).distance
    except fk.UnboundedSetError:
        raise NotApplicable from None


def plain_cvxpy(options: dict[str, Any], case: Case, accurate: Accurate, seconds: float) -> float:
    if options["solver"] == cp.CLARABEL and case.psd_side > _CLARABEL_PSD_SIDE:
        raise NotApplicable  # Its dense blocks would take gigabytes and many minutes.
    x, y = case.variable(), case.variable()
    constraints = case.sets[0](x) + ([] if case.target is not None else case.sets[1](y))
    difference = cp.vec(x - (y if case.target is None else case.target), order="F")
    settings = dict(options)
    squared = settings.pop("squared")
    objective = cp.sum_squares(difference) if squared else cp.norm(difference)
    limit = "time_limit" if options["solver"] == cp.CLARABEL else "time_limit_secs"
    try:
        cp.Problem(cp.Minimize(objective), constraints).solve(**settings, **{limit: seconds})
    except cp.SolverError:
        return np.nan
    return np.nan if difference.value is None else float(np.linalg.norm(difference.value))


def cvxpy_ladders() -> Iterator[list[dict[str, Any]]]:
    """For each solver and objective, ever tighter settings. The first accurate one counts."""
    for squared in (False, True):
        yield [
            {"solver": cp.SCS, "squared": squared, "eps_abs": eps, "eps_rel": eps}
            for eps in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-9)
        ]
        yield [
            {
                "solver": cp.CLARABEL,
                "squared": squared,
                "tol_gap_abs": t,
                "tol_gap_rel": t,
                "tol_feas": t,
            }
            for t in (1e-6, 1e-8, 1e-11)
        ]


def _onto_psd(v: np.ndarray) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eigh(v)
    return vectors * np.maximum(eigenvalues, 0) @ vectors.T


def _onto_unit_diagonal(v: np.ndarray) -> np.ndarray:
    return v + np.diag(1 - v.diagonal())


def _alternate(
    first: Projection, second: Projection, case: Case, accurate: Accurate, seconds: float
) -> float:
    x, distance, end = np.zeros(case.shape), np.nan, time.perf_counter() + seconds
    while not accurate(distance) and time.perf_counter() < end:
        y = second(x)
        x = first(y)
        distance = float(np.linalg.norm(x - y))
    return distance


def _pyproximal_projection(kind: str, data: list[Any], case: Case) -> Projection:
    from pyproximal import projection

    match kind:
        case "nuclear":
            return projection.NuclearBallProj(case.shape[0], *data, xtol=1e-10)
        case "simplex":
            return projection.SimplexProj(case.shape[0], 1.0, xtol=1e-14)
        case "ball":
            return projection.EuclideanBallProj(*data)
        case "box":
            return projection.BoxProj(*data)
    return _onto_psd if kind == "psd" else _onto_unit_diagonal  # It has neither.


def pyproximal(case: Case, accurate: Accurate, seconds: float) -> float:
    """Alternating projections by its operators, or its Dykstra for a projection."""
    from pyproximal.projection import GenericIntersectionProj

    if not case.pieces:
        raise NotApplicable
    first, second = (_pyproximal_projection(kind, data, case) for kind, *data in case.pieces)
    if case.target is None:
        return _alternate(first, second, case, accurate, seconds)
    nearest = GenericIntersectionProj([first, second], tol=case.rtol)(case.target)
    return float(np.linalg.norm(nearest - case.target))


def suppy(case: Case, accurate: Accurate, seconds: float) -> float:
    """Alternating projections by its box and ball, with PyProximal's for the sets it lacks."""
    from suppy import projections

    if not case.pieces or case.target is not None:
        raise NotApplicable
    (kind, *data), (own_kind, *own_data) = case.pieces
    if own_kind == "box":
        own = projections.BoxProjection(*(bound.ravel() for bound in own_data))
    else:
        own = projections.BallProjection(*own_data)

    def second(v: np.ndarray) -> np.ndarray:
        return own.project(v.flatten()).reshape(case.shape)

    return _alternate(_pyproximal_projection(kind, data, case), second, case, accurate, seconds)
