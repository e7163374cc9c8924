"""The solvers and their settings, in the order in which they are tried.

Only the rows that apply run, and the first good answer ends the run. Typically:

- the verdict on a small model: Clarabel;
- on a large one: HiGHS briefly if it is an easy LP, SCS if that looks cheaper, Clarabel hasty;
- an LMO over a polyhedron: HiGHS, for a vertex;
- a projection onto one: DAQP if it is small and dense, and else OSQP.
"""

from collections.abc import Callable
from typing import NamedTuple

from feasikit.conic.form import ConicForm
from feasikit.conic.solvers import costs, scs
from feasikit.conic.solvers.clarabel import ClarabelEngine
from feasikit.conic.solvers.costs import Expense, Size
from feasikit.conic.solvers.cvxpy import CvxpyEngine
from feasikit.conic.solvers.daqp import DaqpEngine
from feasikit.conic.solvers.engine import Engine, Outcome, Settings
from feasikit.conic.solvers.highs import HighsEngine
from feasikit.conic.solvers.osqp import OsqpEngine

_DENSE_WIDTH, _DENSE_ENTRIES = 200, 100_000
"""Up to these a dense active-set method beats a sparse factorisation."""
_OSQP_ENTRIES = 30_000
"""Beyond this its set-up, which holds the interpreter's lock, may take seconds."""
DEAR_ENTRIES = 2000
"""From this many, a solve costs more than its overheads, so a cheaper kind is worth choosing."""
_SIMPLEX_WIDTH, _SIMPLEX_SECONDS = 200, 0.06
"""From this width a factorisation may be dear, and a try that is this short need not ask if so."""
_FEWEST_SCS_STEPS, _MOST_SCS_STEPS = 400, 20_000
_NO_OPTIMUM = Outcome.INFEASIBLE, Outcome.UNBOUNDED


class Task(NamedTuple):
    """All that the choice of a solver depends on."""

    form: ConicForm
    size: Size
    named: str | None
    """The user's solver."""
    minimises: bool
    projects: bool
    checked: bool
    """Whether the caller checks each answer for itself, so that a rough one may do."""

    @property
    def optimises(self) -> bool:
        return self.minimises or self.projects


class Solver(NamedTuple):
    name: str
    engine: type[Engine]
    applies: Callable[[Task], bool]
    settings: Callable[[Task], Settings]
    expense: Callable[[Task], Expense] = lambda task: Expense()
    """It is not started without this much time and memory. Zero if it keeps to any limit."""
    tentative: bool = False
    """Whether it is only a quick try, whose failure says nothing about the problem."""
    exact: bool = False
    """Whether it is exact if it finds the active set, and else further off than its residuals."""
    believed: tuple[Outcome, ...] = (Outcome.UNBOUNDED,)
    """Its claims of no optimum that end the search, although they prove nothing. By default not
    that of no point, which the simplex method makes of very thin sets too."""


def _small_dense_projection(task: Task) -> bool:
    form = task.form
    small = form.width == form.size <= _DENSE_WIDTH and form.size * len(form.b) <= _DENSE_ENTRIES
    return small and _polyhedral_projection(task)


def _sparse_projection(task: Task) -> bool:
    other_is_quicker = _small_dense_projection(task) or _is_dear_and_checked(task)
    return _polyhedral_projection(task) and not other_is_quicker


def _is_dear_and_checked(task: Task) -> bool:
    return task.checked and task.size.entries > DEAR_ENTRIES


def _polyhedral_projection(task: Task) -> bool:
    form = task.form
    fits = len(form.b) > 0 and task.size.entries < _OSQP_ENTRIES
    return task.projects and form.cones.polyhedral and fits and not task.named


def _linear_programme(task: Task) -> bool:
    return task.form.cones.polyhedral and not task.projects


def _simplex_is_cheapest(task: Task) -> bool:
    if not _linear_programme(task) or task.minimises or task.form.width < _SIMPLEX_WIDTH:
        return False
    seconds = _allowed_the_simplex(task)
    return seconds < _SIMPLEX_SECONDS or seconds < min(_scs(task), _interior_point(task)).seconds


def _allowed_the_simplex(task: Task) -> float:
    return 2 * costs.simplex(task.form).seconds


def _scs_is_cheaper(task: Task) -> bool:
    return scs.takes_the_cones(task.form) and _scs(task).seconds < _interior_point(task).seconds


def _scs(task: Task) -> Expense:
    return costs.scs(task.size, task.optimises)


def _interior_point(task: Task) -> Expense:
    return costs.interior_point(task.size)


def _scs_settings(task: Task) -> Settings:
    """It may go on for as long as Clarabel would take."""
    steps = _interior_point(task).seconds / costs.scs_step(task.size)
    tolerance = 1e-9 if task.checked else 1e-10
    return {
        "eps_abs": tolerance,
        "eps_rel": tolerance,
        # A ray that is short of exact is soon polished, unless it has a matrix in it.
        "eps_infeas": 1e-11 if task.size.sides else 1e-7,
        "max_iters": int(min(max(steps, _FEWEST_SCS_STEPS), _MOST_SCS_STEPS)),
        "linear_solver": "auto" if task.size.fill > costs.MKL_PAYS_FROM else "qdldl",
    }


def _clarabel(tolerance: float = 1e-12, **others: float) -> Callable[[Task], Settings]:
    """By default more digits than it can always give. It then stops where it stalls."""
    names = "tol_feas", "tol_gap_abs", "tol_gap_rel", "tol_infeas_abs", "tol_infeas_rel"
    settings = dict.fromkeys(names, tolerance) | others
    return lambda task: settings


SOLVERS = [
    Solver(
        "the user's",
        CvxpyEngine,
        applies=lambda task: task.named is not None,
        settings=lambda task: {"solver": task.named},
        tentative=True,
    ),
    Solver(
        "DAQP",
        DaqpEngine,
        applies=_small_dense_projection,
        settings=lambda task: {"primal_tol": 1e-13},
        tentative=True,
        exact=True,
    ),
    Solver(
        "OSQP",
        OsqpEngine,
        applies=_sparse_projection,
        settings=lambda task: {
            "eps_abs": 1e-6,
            "eps_rel": 1e-6,
            "max_iter": 2000,
            "polishing": True,
            "polish_refine_iter": 8,
        },
        tentative=True,
        exact=True,
    ),
    Solver(
        "HiGHS, for a vertex",
        HighsEngine,
        applies=lambda task: _linear_programme(task) and not task.checked,
        settings=lambda task: {},
    ),
    Solver(
        "HiGHS, briefly",
        HighsEngine,
        applies=_simplex_is_cheapest,
        settings=lambda task: {"time_limit": _allowed_the_simplex(task)},
        tentative=True,
    ),
    Solver(
        "SCS",
        scs.ScsEngine,
        applies=_scs_is_cheaper,
        settings=_scs_settings,
        expense=_scs,
        tentative=True,
    ),
    Solver(
        # Refining its linear solves takes a third of the time, but a least norm needs that.
        "Clarabel, hasty",
        ClarabelEngine,
        applies=lambda task: _is_dear_and_checked(task) and not task.minimises,
        settings=_clarabel(1e-10, iterative_refinement_enable=False),
        expense=_interior_point,
        tentative=True,
    ),
    Solver(
        "Clarabel",
        ClarabelEngine,
        applies=lambda task: True,
        settings=_clarabel(),
        expense=_interior_point,
        believed=_NO_OPTIMUM,
    ),
    Solver(
        "Clarabel, cautious",  # Twice the steps, nearer the central path: often several digits.
        ClarabelEngine,
        applies=lambda task: task.optimises,
        settings=_clarabel(max_step_fraction=0.8),
        expense=_interior_point,
        believed=_NO_OPTIMUM,
    ),
    Solver(
        "Clarabel, damped",  # Gets past about half the stalls on nearly singular systems.
        ClarabelEngine,
        applies=lambda task: task.optimises,
        settings=_clarabel(max_step_fraction=0.9, static_regularization_constant=1e-7),
        expense=_interior_point,
        believed=_NO_OPTIMUM,
    ),
    Solver(
        "HiGHS",
        HighsEngine,
        applies=lambda task: _linear_programme(task) and task.checked,
        settings=lambda task: {},
    ),
]
