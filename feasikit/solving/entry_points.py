"""`solve`, `project` and `condg`."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feasikit.arrays import Array, Vector, as_vector, require, require_count
from feasikit.conic.budget import seconds_left
from feasikit.errors import ModelError
from feasikit.methods import condg as inner
from feasikit.methods.labels import label_of
from feasikit.methods.method import Method, ProjectionMethod, require_compact
from feasikit.methods.paper_rules import InexactMethod
from feasikit.oracles.protocol import Oracle
from feasikit.result import Result, StopReason
from feasikit.sets.base import BaseSet
from feasikit.solving.driver import Callback, Options, Run
from feasikit.solving.integer import with_integers
from feasikit.solving.plan import plan_project, plan_solve
from feasikit.solving.problem import Problem, Start, as_problem
from feasikit.solving.start import Anchors
from feasikit.tolerances import USABLE


def solve(
    *sets: Any,
    method: str | Method = "auto",
    start: Start | None = None,
    tol: float = Options.tol,
    rtol: float = Options.rtol,
    refine: bool = True,
    max_iter: int = Options.max_iter,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    trace: bool = False,
    relax: bool = False,
) -> Result:
    """Find a point common to the sets, or their nearest points and a proof that there is none.

    Ctrl-C returns the best result so far.

    Parameters
    ----------
    sets
        Any number of sets of one shape, or one `Problem`. Or a model: a `cp.Problem`, whose
        objective is ignored, a list of constraints, or a dict from names to constraints.
    method
        A name, or a settings object such as `ACondG2(gamma=0.05)`.
    start
        A point in each set, or None for one to be found. A method on a free point, such as `crm`,
        starts at their mean. Or a single point, from which each set starts at its own nearest.
    tol
        A point counts as common if it is within this Euclidean distance of every set.
    rtol
        For disjoint sets, go on until `distance - lower_bound <= tol + rtol * distance`.
    refine
        If False, stop at the first proof.
    max_iter, time_limit
        Limits in iterations and in seconds.
    callback
        Called with an `Iterate` after each iteration. It returns True to stop.
    progress
        Whether to show a bar. By default one appears after two seconds, if anyone can see it.
    trace
        Keep each iteration's points in `history`.
    relax
        Treat a model's integer variables as continuous.

    Examples
    --------
    >>> import cvxpy as cp, feasikit as fk
    >>> x = cp.Variable(2)
    >>> result = fk.solve(fk.ConvexSet(x, cp.norm(x) <= 1), fk.ConvexSet(x, x[0] >= 1.5))
    >>> print(result.status, round(result.distance, 6))
    infeasible 0.5
    """
    problem = as_problem(*sets)._relaxed() if relax else as_problem(*sets)
    if start is not None:
        problem = Problem(problem.sets, start)
    options = Options(tol, rtol, refine, max_iter, time_limit, callback, progress, trace)
    return solve_problem(problem, method, options)


def solve_problem(
    problem: Problem, method: str | Method, options: Options, anchors: Anchors | None = None
) -> Result:
    # A landmark takes time, and serves only to compare methods.
    run = Run(problem.sets, options, seeks_landmark=method != "auto")
    stages = plan_solve(method, run.oracles, options.refine, options.rtol)
    result = _finished(run, run.execute(stages, problem._flat_start(), anchors), method)
    return with_integers(result, options.time_limit) if problem._has_integers else result


def project(
    v: ArrayLike,
    *sets: BaseSet | Problem | Sequence[BaseSet],
    method: str | ProjectionMethod = "auto",
    tol: float = Options.tol,
    rtol: float = Options.rtol,
    max_iter: int = Options.max_iter,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    trace: bool = False,
) -> Result:
    """Find the point of the sets' intersection that is nearest to `v`.

    The result's `distance` and `lower_bound` bracket ‖v − point‖. If the sets do not meet, it
    is infeasible, with a certificate, and both are infinite.

    `method` is "auto", "dykstra", "dykstra-inexact", "dual", "direct" or a settings object.
    The other arguments are those of `solve`.
    """
    if isinstance(v, BaseSet | Problem):
        raise ModelError("The point comes first, then the sets. Write fk.project(v, *sets).")
    problem = as_problem(*sets)
    if problem._has_integers:
        raise ModelError(
            "A model with integer variables is not convex. Project onto its fk.integer_hull."
        )
    options = Options(tol, rtol, True, max_iter, time_limit, callback, progress, trace)
    run = Run(problem.sets, options, problem.sets[0]._vector(v, "The point"))
    return _finished(run, run.execute(plan_project(method, run.oracles, rtol)), method)


def _finished(run: Run, result: Result, method: object) -> Result:
    if run.inaccuracy and result.stop_reason is StopReason.LACK_OF_PROGRESS:
        warnings.warn(str(run.inaccuracy), stacklevel=3)
    if isinstance(method, Method | ProjectionMethod):
        vars(result)["_label"] = label_of(method)  # `replace` would look for lazy points.
    return result


def within_another_call(
    *sets: BaseSet, target: Vector | None = None, rtol: float = Options.rtol
) -> Result:
    """The verdict, or `project` of a target, in the caller's time. Ctrl-C is the caller's too."""
    options = Options(
        rtol=rtol, refine=target is not None, time_limit=seconds_left(), progress=False
    )
    run = Run(sets, options, target)
    if target is None:
        result = run.execute(plan_solve("auto", run.oracles, False, rtol))
        if any(a_set._has_integers for a_set in sets):
            result = with_integers(result, options.time_limit)
    else:
        result = run.execute(plan_project("auto", run.oracles, rtol))
    if result.stop_reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def condg(
    a_set: BaseSet | Oracle,
    u: ArrayLike,
    v: ArrayLike,
    *,
    phi: Callable[[Array, Array, Array], float] | None = None,
    gamma: float = InexactMethod.gamma,
    theta: float = InexactMethod.theta,
    lam: float = InexactMethod.lam,
    floor: float = InexactMethod.floor,
    max_inner: int = InexactMethod.max_inner,
) -> Array:
    """Project `v` inexactly onto a compact set, from `u` in it, using only the set's LMO.

    Returns a w in the set with ⟨v − w, z − w⟩ ≤ max(φ(u, v, w), floor) for all z in the set,
    unless `max_inner` LMO calls run out first.

    Parameters
    ----------
    a_set
        Any compact set, or one of those that a `Method` is handed, whose calls are then counted.
    phi
        A non-negative function of (u, v, w). By default γ‖v − u‖² + θ‖w − v‖² + λ‖w − u‖².
    gamma, theta, lam
        The default φ's coefficients, with θ and λ below 1/2. All zero asks for the projection.
    """
    require("condg", "gamma", gamma, 0)
    require("condg", "theta", theta, 0, 1 / 2)
    require("condg", "lam", lam, 0, 1 / 2)
    require("condg", "floor", floor, 0)
    max_inner = require_count("condg", "max_inner", max_inner, 1)
    shaped: Callable[[Vector], Array]
    if isinstance(a_set, Oracle):
        # To check u would take a projection, which would count against the user's method.
        oracle, shaped = a_set, np.asarray
        start = as_vector(u, (oracle.size,), "The start u")
        target = as_vector(v, (oracle.size,), "The point v")
    else:
        (a_set,) = Problem([a_set]).sets
        oracle, shaped = a_set._oracle(), a_set._shaped
        start, target = a_set._vector(u, "The start u"), a_set._vector(v, "The point v")
    require_compact("condg", [oracle], "Use the set's `project`.")
    if isinstance(a_set, BaseSet) and not a_set.contains(u, tol=USABLE):
        raise ModelError(f"The start u is not in set {a_set.name!r}. Give a point of the set.")

    def users_phi(*points: Vector) -> float:
        assert phi is not None
        value = float(phi(*map(shaped, points)))
        require("condg", "the value of phi", value, 0)
        return value

    tolerance: inner.Phi = inner.Forcing(gamma, theta, lam) if phi is None else users_phi
    return shaped(inner.condg(oracle, tolerance, start, target, floor, max_inner))
