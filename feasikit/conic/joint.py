"""One solve over several sets, from which each set gets a point and its own multipliers.

Each function yields ever more careful attempts, for the caller to check.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from feasikit.arrays import Indices, Vector, mean, norm
from feasikit.conic.cones import Cone, Kind
from feasikit.conic.coordinates import Frame, Goal, Solution
from feasikit.conic.duality import Multipliers, is_inside
from feasikit.conic.form import ConicForm, Stack
from feasikit.conic.nearest import Projector
from feasikit.conic.program import Program
from feasikit.conic.residuals import drawn_in, restored
from feasikit.conic.solvers.engine import Outcome
from feasikit.conic.solvers.table import DEAR_ENTRIES
from feasikit.tolerances import ACCURATE, USABLE

Attempts = Iterator[list[Multipliers]]


def common_point(programs: Sequence[Program], target: Vector | None = None) -> Attempts:
    """A point of all the sets, nearest to the target if there is one, or else a Farkas ray."""
    stack = Stack([program.form for program in programs], share_point=True)
    first, *others = (program.frame.origin for program in programs)
    origin = np.concatenate([first, *(own[stack.form.size :] for own in others)])
    program, best = _program(programs, stack.form, origin), None
    # With no target, the solve is itself the search for a point well inside.
    find_centre = cache(lambda: None if target is None else _any_point(program))
    for found in _solutions(program, target):
        if ray := found.as_ray():
            yield _shares(stack, ray)
        if not program.is_near_a_point(found):
            continue
        if (u := _made_to_hold(program, found.u, find_centre)) is not None:
            yield _shares(stack, replace(found, u=u))
        elif best is None or found.error < best.error:
            best = found
    if best is not None:  # To check a larger residual takes more solves, so it waits.
        yield _shares(stack, best)


def _made_to_hold(
    program: Program, u: Vector, find_centre: Callable[[], Vector | None]
) -> Vector | None:
    """`u` with its residual removed, or as it is if that is tiny. None if it is large."""
    form = program.form
    if (found := restored(form, u)) is not None:
        return found
    if (violation := form.violation(u)) <= ACCURATE:
        return u
    if violation > USABLE * program.frame.length or (centre := find_centre()) is None:
        return None
    return drawn_in(form, u, centre)


def mended(program: Program, u: Vector) -> Vector | None:
    """A point of the form near `u`, by Newton's method or on the way to one well inside."""
    if (found := restored(program.form, u)) is not None:
        return found
    centre = _any_point(program)
    return None if centre is None else drawn_in(program.form, u, centre)


def _any_point(program: Program) -> Vector | None:
    """With no cost, a solver ends well inside the set."""
    for found in program.points():
        u = restored(program.form, found.u) if program.is_near_a_point(found) else None
        if u is not None:
            return u
    return None


def _solutions(program: Program, target: Vector | None) -> Iterator[Solution]:
    if target is None:
        yield from program.points()
        return
    outcome = Outcome.FAILED
    for found in program.attempts(Goal(target=target, checked=True)):
        outcome = found.outcome
        yield found
    if outcome is not Outcome.INFEASIBLE and (close := Projector(program).from_close_by(target)):
        yield close


def nearest_points(programs: Sequence[Program]) -> Attempts:
    """A point in each set, with the least √(Σ‖xᵢ − mean‖²), or a Farkas ray if a set is empty."""
    stack = Stack([program.form for program in programs], share_point=False)
    origins = [program.frame.origin for program in programs]
    if len(programs) > 2:
        origins.append(mean([own[: stack.form.size] for own in origins]))
    form, origin, differences = stack.form, np.concatenate(origins), _differences(stack)

    def least_bound(bounded: ConicForm, checked: bool) -> Attempts:
        program = _program(programs, bounded, np.append(origin, 0.0))
        solutions = program.attempts(Goal(bounded.last_variable(), checked=checked))
        return _inside_first(programs, stack, solutions)

    if form.cones.polyhedral and len(form.values) > DEAR_ENTRIES:
        # As a quadratic programme it takes a hasty solve, which is enough unless the gap is tiny.
        found = _least_square(programs, form.image(*differences), origin)
        if found and (found.is_ray or _are_inside(programs, _shares(stack, found))):
            yield _shares(stack, found)
    yield from least_bound(form.with_norm_below(*differences), checked=True)
    if form.cones.polyhedral:
        # In the max norm it is a linear programme, whose vertex has no residual to blur a gap.
        yield from least_bound(_with_max_norm_below(form, *differences), checked=False)


def _least_square(programs: Sequence[Program], image: ConicForm, origin: Vector) -> Solution | None:
    """One try at the image's shortest point, with the variables and multipliers behind that."""
    zero = np.zeros(image.size)
    program = _program(programs, image, np.append(zero, origin))
    found = next(program.attempts(Goal(target=zero, checked=True)), None)
    if found is None or not found.z.size:
        return None
    shortest, u = np.split(found.u, [image.size])
    # Those are the multipliers of half its square. The length's own are smaller by that length.
    return replace(found, u=u, z=found.z / (norm(shortest) or 1.0))


def _are_inside(programs: Sequence[Program], shares: Sequence[Multipliers]) -> bool:
    return all(is_inside(each.form, own) for each, own in zip(programs, shares, strict=True))


def _inside_first(programs: Sequence[Program], stack: Stack, found: Iterable[Solution]) -> Attempts:
    """Points outside their sets wait until last, since moving them in takes more solves."""
    best = None
    for solution in found:
        if ray := solution.as_ray():
            yield _shares(stack, ray)
        if solution.outcome is not Outcome.POINT:
            continue
        if _are_inside(programs, shares := _shares(stack, solution)):
            yield shares
        elif best is None or solution.error < best.error:
            best = solution
    if best is not None:
        yield _shares(stack, best)


def _differences(stack: Stack) -> tuple[Indices, Indices, Vector]:
    """Triplets of (x − y)/√2, or for more sets of each xᵢ − c, where c is a new variable."""
    size = stack.form.size
    points = [columns[:size] for columns in stack.columns]
    if len(points) == 2:
        left, right, weight = points[0], points[1], math.sqrt(0.5)
    else:
        centre = stack.form.width + np.arange(size)
        left, right, weight = np.concatenate(points), np.tile(centre, len(points)), 1.0
    rows = np.tile(np.arange(len(left)), 2)
    return rows, np.append(left, right), np.repeat([weight, -weight], len(left))


def _with_max_norm_below(
    form: ConicForm, rows: Indices, columns: Indices, values: Vector
) -> ConicForm:
    count, t = int(rows.max()) + 1, max(form.width, columns.max() + 1)
    return form.extended(
        Cone(Kind.NONNEGATIVE, 2 * count),
        np.concatenate([rows, rows + count, np.arange(2 * count)]),
        np.concatenate([columns, columns, np.full(2 * count, t)]),
        np.concatenate([values, -values, np.full(2 * count, -1.0)]),
        np.zeros(2 * count),
    )


def _program(parts: Sequence[Program], form: ConicForm, origin: Vector) -> Program:
    solver = next((part.solver for part in parts if part.solver), None)
    return Program(form, solver, Frame.around(form, origin) if origin.any() else None)


def _shares(stack: Stack, found: Solution) -> list[Multipliers]:
    places = zip(stack.columns, stack.rows, strict=True)
    return [Multipliers(found.u[columns], found.z[rows], found.is_ray) for columns, rows in places]
