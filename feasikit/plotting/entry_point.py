"""`plot`."""

from collections.abc import Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from feasikit.comparing.comparison import Comparison
from feasikit.errors import ModelError
from feasikit.extras import optional
from feasikit.oracles.protocol import Oracle
from feasikit.plotting import profiles
from feasikit.plotting.bands import draw_bands
from feasikit.plotting.curves import draw_convergence, draw_distances, draw_rates
from feasikit.plotting.geometry import draw_sets
from feasikit.plotting.looks import Look, Wishes, numbered, shades, short
from feasikit.plotting.solid import draw_solids
from feasikit.plotting.view import Coordinate, Limits, coordinate_plane
from feasikit.result import Result
from feasikit.sets.base import BaseSet, check_same_shape
from feasikit.solving.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Thing: TypeAlias = BaseSet | Problem | Result | Comparison | Sequence[BaseSet | Result]
Kind: TypeAlias = Literal["sets", "time", "convergence", "rate", "distances", "profile", "panels"]
_MOST_COLOURS = 8


def plot(
    *things: Thing,
    kind: Kind | None = None,
    ax: "Axes | None" = None,
    by: Literal["iterations", "oracle_calls", "time"] | None = None,
    coordinates: Sequence[Coordinate] | None = None,
    limits: Limits | None = None,
    labels: Sequence[str | None] | Mapping[str, str] | None = None,
    colors: Sequence[Any] | Mapping[str, Any] | None = None,
    times: ArrayLike | None = None,
) -> "Axes":
    """Draw sets, a result or a comparison with Matplotlib, and return the axes.

    Parameters
    ----------
    things
        Sets or a `Problem`; a `Result`; several results; or a `Comparison`. A list of sets is a
        tube, shaded from pale to full, if there are many sets or it has one label or colour.
    kind
        "sets", the default for sets and for one result: the sets, with the result's nearest
        points, separating line and, after `trace=True`, its iterates. "time": each tube's range in
        one coordinate, step by step. "convergence", the default for several results: both bounds
        on the distance. "rate": how far each iteration's distance is from the best lower bound.
        "distances": how far each of many disjoint sets is from the compromise. "profile": a
        comparison's profiles. "panels", the default for many methods: each profile in its own.
    ax
        The axes to draw on. By default, those of a new figure.
    by
        The measure of work: by default iterations for convergence, and time for profiles.
    coordinates
        Two or three entries of the point, by index or a file's column name, onto which larger sets
        are projected. By default a plane across the gap if there is one, and else the first two.
        Sets alone in three dimensions are drawn as solids. For "time", one entry.
    limits
        ((left, right), (bottom, top)) for a picture of sets in a plane.
    labels, colors
        One for each set, tube, result or method, with None for the default. Or a dict whose keys
        are the default labels.
    times
        For "time", that of each step.
    """
    items = [item for thing in things for item in _unpacked(thing)]
    results = [item for item in items if isinstance(item, Result)]
    kind = _kind_of(items, kind or (None if times is None else "time"))
    if coordinates is None and kind == "sets":
        unplaced = ax is None and limits is None and not results and items[0]._size == 3
        if unplaced or getattr(ax, "name", "") == "3d":
            coordinates = (0, 1, 2)
    solid = kind == "sets" and isinstance(coordinates, Sized) and len(coordinates) == 3
    if ax is None:
        size = profiles.size_of_panels(len(items[0].profile())) if kind == "panels" else None
        figure = optional("matplotlib.pyplot", "plot").figure(layout="constrained", figsize=size)
        ax = figure.add_subplot(projection="3d" if solid else None)
    if solid != (ax.name == "3d"):
        raise ModelError("Three coordinates need axes with projection='3d', and nothing else does.")

    wishes = Wishes(labels, colors)
    if kind in ("profile", "panels"):
        draw = profiles.draw_profile if kind == "profile" else profiles.draw_panels
        draw(ax, items[0], by or "time", wishes)
    elif kind == "distances":
        draw_distances(ax, results[0])
    elif kind == "convergence":
        draw_convergence(ax, results, by or "iterations", wishes)
    elif kind == "rate":
        draw_rates(ax, results, by or "iterations", wishes)
    elif kind == "time":
        tubes, looks = _tubes(things, None, wishes, always=True)
        draw_bands(ax, tubes, looks, _only(coordinates), times)
    else:
        result = next(iter(results), None)
        tubes, looks = _tubes(things, result, wishes, always=False)
        oracles = [oracle for tube in tubes for oracle in tube]
        looks = [own for t, look in zip(tubes, looks, strict=True) for own in shades(look, len(t))]
        if solid:
            draw_solids(ax, oracles, looks, result, coordinate_plane(oracles, coordinates))
        else:
            draw_sets(ax, oracles, looks, result, coordinates, limits)
    return ax


def _unpacked(thing: Any) -> Sequence[Any]:
    if isinstance(thing, Problem):
        return thing.sets
    return thing if isinstance(thing, list | tuple) else [thing]


def _kind_of(items: Sequence[Any], asked: Kind | None) -> Kind:
    results = sum(isinstance(item, Result) for item in items)
    sets = sum(isinstance(item, BaseSet) for item in items)
    is_comparison = len(items) == 1 and isinstance(items[0], Comparison)
    fits: dict[Kind, bool] = {
        "sets": results <= 1 and 0 < len(items) == sets + results,
        "time": 0 < len(items) == sets,
        "convergence": 0 < len(items) == results,
        "rate": 0 < len(items) == results,
        "distances": len(items) == results == 1,
        "profile": is_comparison,
        "panels": is_comparison,
    }
    if not asked and is_comparison and len(items[0].profile()) > profiles.MOST_TOGETHER:
        return "panels"
    for kind, fit in fits.items():
        if fit and asked in (None, kind):
            return kind
    raise ModelError(
        f"plot cannot draw this with kind={asked!r}. Give sets or one result for 'sets', lists of "
        "sets for 'time', results for 'convergence', or one comparison for 'profile' or 'panels'."
    )


def _only(coordinates: Any) -> Coordinate:
    if not isinstance(coordinates, list | tuple):
        return 0 if coordinates is None else coordinates
    if len(coordinates) != 1:
        raise ModelError(f"coordinates is {coordinates!r}. Against time, give one, as in [0].")
    return coordinates[0]


def _tubes(
    things: Sequence[Thing], result: Result | None, wishes: Wishes, always: bool
) -> tuple[list[list[Oracle]], list[Look]]:
    """Each set or tube as a list of oracles, the result's sets first, and how each is to look."""
    own = result.sets if result else ()
    lists = [[s for s in _unpacked(t) if isinstance(s, BaseSet) and s not in own] for t in things]
    lists = [sets for sets in lists if sets]
    check_same_shape(*own, *(a_set for sets in lists for a_set in sets))
    always = always or wishes.has_one_for_each_of(len(own) + len(lists))
    always = always or (all(wish is None for wish in wishes) and _are_rival_tubes(lists))
    groups: list[list[BaseSet]] = []
    for sets in lists:
        groups += [sets] if always or len(sets) > _MOST_COLOURS else [[a_set] for a_set in sets]

    names = _names([*([a_set] for a_set in own), *groups])
    tubes = [[oracle] for oracle in result._oracles] if result else []
    return tubes + [[a_set._oracle() for a_set in group] for group in groups], wishes.looks(names)


def _are_rival_tubes(lists: Sequence[Sequence[BaseSet]]) -> bool:
    """Lists of one length, which together have more sets than there are colours."""
    lengths = list(map(len, lists))
    return len(set(lengths)) == 1 and sum(lengths) > _MOST_COLOURS


def _names(groups: Sequence[Sequence[BaseSet]]) -> list[str]:
    """Those that we made up are numbered where they clash."""
    names = [short(g[0].name) if len(g) == 1 else f"tube of {len(g)} sets" for g in groups]
    is_ours = [len(g) > 1 or g[0]._recipe is not None for g in groups]
    distinct = zip(names, numbered(names), is_ours, strict=True)
    return [with_number if ours else name for name, with_number, ours in distinct]
