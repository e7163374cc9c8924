"""Which methods run: the one that the user named, or what `auto` makes of the sets."""

import difflib
import inspect
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from feasikit.conic.solvers.table import DEAR_ENTRIES
from feasikit.errors import ModelError
from feasikit.methods import METHODS, PROJECTION_METHODS
from feasikit.methods.corrective import HalfCorrective
from feasikit.methods.direct import CommonPoint, Direct
from feasikit.methods.merged import Merged
from feasikit.methods.method import Method, ProjectionMethod
from feasikit.methods.split import Split
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.recognition.declared import intersection
from feasikit.solving.start import has_a_middle_by_formula
from feasikit.split.budget import is_out_of_reach, is_worth_trying
from feasikit.split.oracle import form_of
from feasikit.tolerances import ACCURATE

_ROUGHEST = 0.01
_LOW_DIMENSION = 8
_MOST_TO_REMEMBER = 20_000
"""The size of point beyond which keeping and recombining LMO answers costs more than it saves."""
_QUICK_PSD_SIDE, _LARGEST_PSD_SIDE = 40, 130
"""The order of a recognised matrix set from which a conic solve is slow, and then out of reach."""
_GLANCE, _TRY, _RUN, _LONG_RUN, _LAST_RESORT = 4, 8, 60, 200, 1000
"""Patiences: the dearer the stage that would follow, the longer a method may go without a gain."""


class Stage(NamedTuple):
    method: Method | ProjectionMethod
    patience: int | None = None
    """Hand over when this many iterations fail to halve the bracket.

    It is a few for an opening try, and otherwise about as many as the next stage would cost.
    """
    only_if_undecided: bool = False
    """Whether it is of no use for the distance, and so ends as soon as there is a verdict."""
    final: bool = True
    """Whether its last points are worth every check there is, before the next stage begins."""
    starts_at_no_cost: bool = False
    """Whether a point in each set would cost as much as the run, so that none is sought."""


def named(method: Any, known: Mapping[str, Any], kind: type) -> Any:
    """The settings object for a name. None for "auto"."""
    if isinstance(method, type) and issubclass(method, kind) and not inspect.isabstract(method):
        method = method()
    if isinstance(method, kind):
        return method
    if isinstance(method, str) and (method == "auto" or method in known):
        return known.get(method)
    name = getattr(method, "name", method)
    if isinstance(name, str) and name in METHODS | PROJECTION_METHODS:
        call = "fk.solve(*sets" if name in METHODS else "fk.project(v, *sets"
        does = "looks for any common point" if name in METHODS else "projects a given point"
        raise ModelError(
            f"Method {name!r} {does}, so write {call}, method={name!r}). "
            f"Here, choose from auto, {', '.join(known)}."
        )
    names = ["auto", *known]
    close = difflib.get_close_matches(str(method).lower(), names, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    raise ModelError(
        f"Unknown method {method!r}.{guess} Choose from {', '.join(names)}, "
        "or give a settings object."
    )


def plan_solve(method: Any, sets: Sequence[Oracle], refine: bool, rtol: float) -> Iterable[Stage]:
    chosen = named(method, METHODS, Method)
    if isinstance(chosen, Split):
        is_dear = not any(map(has_a_middle_by_formula, sets)) and bool(_split(sets, rtol))
        return [Stage(chosen, starts_at_no_cost=len(sets) == 1 or is_dear)]
    if len(sets) == 1:
        return [] if chosen else _one_set(sets, rtol)
    if chosen:
        return _direct(sets, refine) if isinstance(chosen, Direct) else [Stage(chosen)]
    merged = _merged(sets) if len(sets) > 2 else []
    # Once `merged` has found no common point, only the distance is left to find.
    openings = _lmo_first(sets, refine) if merged else _openings(sets, refine)
    return itertools.chain(merged, openings, _after_the_openings(sets, refine, rtol))


def _after_the_openings(sets: Sequence[Oracle], refine: bool, rtol: float) -> Iterator[Stage]:
    """Planned only if they are reached: to read a long sum as blocks costs more than its LMOs."""
    yield from _split(sets, rtol)
    yield from _projections_and_direct(METHODS["accelerated"], _direct(sets, refine), sets)


def _one_set(sets: Sequence[Oracle], rtol: float) -> list[Stage]:
    """There may be no stage: when they are over, the driver asks the set's oracle for a point."""
    if not (stages := _split(sets, rtol)):
        return []
    (search,), form = stages, form_of(sets[0])
    # In a set with no interior, a solver's point is too rough to pass, and iterations refine it.
    refining = Stage(Split(margin=0.0), only_if_undecided=True, starts_at_no_cost=True)
    if form and is_out_of_reach(form) and sets[0].costs.conic_order < math.inf:
        return [search, Stage(CommonPoint()), refining]  # Its oracle would only search again.
    return [search._replace(final=True), refining]


def _split(sets: Sequence[Oracle], rtol: float) -> list[Stage]:
    """Where a conic solve would be needed, and would take long enough for a try to pay."""
    if all(s.costs.projection < Cost.SOLVE for s in sets) or any(map(_names_a_solver, sets)):
        return []
    forms = [form for form in map(form_of, sets) if form is not None]
    has_conic_form = all(s.costs.conic_order < math.inf for s in sets)
    if len(forms) < len(sets) or (has_conic_form and not is_worth_trying(forms)):
        return []
    accuracy = min(max(rtol, ACCURATE), _ROUGHEST)
    method = Split(accuracy=accuracy, hands_over=has_conic_form)
    return [Stage(method, final=False, starts_at_no_cost=True)]


def _names_a_solver(a_set: Oracle) -> bool:
    return getattr(a_set, "solver", None) is not None


def _direct(sets: Sequence[Oracle], refine: bool) -> list[Stage]:
    """The verdict by the cheapest solve, and only then the distance."""
    verdict = partial(Stage, only_if_undecided=True, final=False)
    if not refine or len(sets) != 2:
        return [verdict(CommonPoint()), Stage(Direct())]
    # For a small pair either solve is nearly all overhead, and that for the distance gives both.
    return [
        verdict(CommonPoint(at_least=DEAR_ENTRIES)),
        Stage(Direct()),
        verdict(CommonPoint(below=DEAR_ENTRIES)),
    ]


def _openings(sets: Sequence[Oracle], refine: bool) -> list[Stage]:
    """Brief tries of the methods that are the fastest where they work at all."""
    if any(s.costs.projection >= Cost.SOLVE for s in sets):
        return _lmo_first(sets, refine) or _lmo_and_projection(sets)
    if len(sets) > 2:
        return [Stage(METHODS["crm"], _GLANCE, final=False)]
    return [
        *_lmo_first(sets, refine),
        Stage(METHODS["accelerated"], _TRY, final=False),
        # Where sets only touch, projections crawl and circumcentres do not.
        Stage(METHODS["ccrm"], _TRY, only_if_undecided=True, final=False),
    ]


def _lmo_and_projection(sets: Sequence[Oracle]) -> list[Stage]:
    only_lmo = [s.costs.projection is Cost.MISSING for s in sets]
    if sorted(only_lmo) != [False, True] or not sets[only_lmo.index(True)].bounded:
        return []
    return [Stage(HalfCorrective(only_lmo.index(True)), 50, final=False)]


def _merged(sets: Sequence[Oracle]) -> list[Stage]:
    whole = intersection(sets)
    return [Stage(Merged(whole), final=False)] if whole else []


def _lmo_first(sets: Sequence[Oracle], refine: bool) -> list[Stage]:
    size, dearest = sets[0].size, max(s.costs.projection for s in sets)
    # Beside a set that has only an LMO, even one that takes a solve is the cheaper way.
    if not all(s.costs.lmo < max(dearest, Cost.SOLVE) and s.bounded for s in sets):
        return []
    prefers_lmo = any(s.costs.lmo < s.costs.projection for s in sets)
    if dearest >= Cost.SOLVE:  # An iteration is far cheaper than any projection.
        patience = 500 if dearest is Cost.MISSING else min(20 + 2 * size, _LONG_RUN)
        return [Stage(METHODS["corrective"], patience)]
    if len(sets) * size <= 2 * _LOW_DIMENSION or (prefers_lmo and size <= _MOST_TO_REMEMBER):
        return [Stage(METHODS["corrective"], _TRY)]
    # Plain Frank-Wolfe steps prove a clear gap at once, but are slow to measure it.
    return [Stage(METHODS["alm"], _GLANCE)] if prefers_lmo and not refine else []


def plan_project(method: Any, sets: Sequence[Oracle], rtol: float) -> list[Stage]:
    if chosen := named(method, PROJECTION_METHODS, ProjectionMethod):
        return [Stage(chosen)]
    direct = [Stage(Direct())]
    rest = _projections_and_direct(PROJECTION_METHODS["dual"], direct, sets)
    return _merged(sets) + _split(sets, rtol) + rest


def _projections_and_direct(
    iterative: Method | ProjectionMethod, direct: list[Stage], sets: Sequence[Oracle]
) -> list[Stage]:
    psd_side = max(s.costs.conic_order for s in sets)
    if psd_side > _LARGEST_PSD_SIDE:
        return [Stage(iterative)]
    if any(s.costs.projection >= Cost.SOLVE for s in sets):
        # Here a projection is a solve too, and no more accurate than the joint one.
        return [*direct, Stage(iterative, 10, only_if_undecided=True)]
    if psd_side > _QUICK_PSD_SIDE:
        return [Stage(iterative, _LAST_RESORT), *direct]
    # Exact projections can often finish what the solver leaves a few digits short.
    return [Stage(iterative, _RUN), *direct, Stage(iterative, _LONG_RUN)]
