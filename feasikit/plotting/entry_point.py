"""`plot`."""

from collections.abc import Sequence, Sized
from typing import Any, Literal

from feasikit.comparing.comparison import Comparison
from feasikit.errors import ModelError
from feasikit.extras import optional
from feasikit.plotting.curves import draw_convergence, draw_distances, draw_profile
from feasikit.plotting.geometry import draw_sets
from feasikit.plotting.solid import draw_solids
from feasikit.plotting.style import Axes, Looks
from feasikit.plotting.view import Coordinate, Limits, coordinate_plane
from feasikit.result import Result
from feasikit.sets.base import BaseSet, check_same_shape
from feasikit.solving.problem import Problem


def plot(
    *things: Any,
    kind: Literal["sets", "convergence", "distances", "profile"] | None = None,
    ax: Axes = None,
    by: Literal["iterations", "oracle_calls", "time"] | None = None,
    coordinates: Sequence[Coordinate] | None = None,
    limits: Limits | None = None,
) -> Axes:
    """Draw sets, a result or a comparison with Matplotlib, and return the axes.

    Parameters
    ----------
    things
        Sets or a `Problem`, where a long list of sets is drawn as a tube; a `Result`; several
        results; or a `Comparison`.
    kind
        "sets", the default for sets and for one result: the sets, with the result's nearest
        points, separating line and, after `trace=True`, its iterates. "convergence", the default
        for several results: both bounds on the distance. "distances": how far each of many
        disjoint sets is from the compromise. "profile": a comparison's profiles.
    ax
        The axes to draw on. By default, those of a new figure.
    by
        The measure of work: by default iterations for convergence, and time for profiles.
    coordinates
        Two or three entries of the point, by index or a file's column name, onto which larger sets
        are projected. By default a plane across the gap if there is one, and else the first two.
        Sets alone in three dimensions are drawn as solids.
    limits
        ((left, right), (bottom, top)) for a picture of sets.
    """
    items = [item for thing in things for item in _unpacked(thing)]
    results = [item for item in items if isinstance(item, Result)]
    sets = [item for item in items if isinstance(item, BaseSet)]
    fits = {
        "sets": len(results) <= 1 and 0 < len(items) == len(sets) + len(results),
        "convergence": 0 < len(items) == len(results),
        "distances": len(items) == len(results) == 1,
        "profile": len(items) == 1 and isinstance(items[0], Comparison),
    }
    chosen: str = kind or next((name for name, fit in fits.items() if fit), "")
    if not fits.get(chosen):
        raise ModelError(
            f"plot cannot draw this with kind={kind!r}. Give sets or one result for 'sets', "
            "results for 'convergence', or one comparison for 'profile'."
        )
    if coordinates is None and chosen == "sets":
        unplaced = ax is None and limits is None and not results and sets[0]._size == 3
        if unplaced or getattr(ax, "name", "") == "3d":
            coordinates = (0, 1, 2)
    solid = chosen == "sets" and isinstance(coordinates, Sized) and len(coordinates) == 3
    if ax is None:
        figure = optional("matplotlib.pyplot", "plot").figure(layout="constrained")
        ax = figure.add_subplot(projection="3d" if solid else None)
    if solid != (ax.name == "3d"):
        raise ModelError("Three coordinates need axes with projection='3d', and nothing else does.")

    if chosen == "profile":
        draw_profile(ax, items[0], by or "time")
    elif chosen == "distances":
        draw_distances(ax, results[0])
    elif chosen == "convergence":
        draw_convergence(ax, results, by or "iterations")
    else:
        result = next(iter(results), None)
        own = result.sets if result else ()
        check_same_shape(*own, *sets)
        oracles = list(result._oracles) if result else []
        oracles += [a_set._oracle() for a_set in sets if a_set not in own]
        groups = [
            [s.name for s in _unpacked(t) if isinstance(s, BaseSet) and s not in own]
            for t in things
        ]
        looks = Looks.of([[s.name for s in own], *groups])
        if solid:
            draw_solids(ax, oracles, looks, result, coordinate_plane(oracles, coordinates))
        else:
            draw_sets(ax, oracles, looks, result, coordinates, limits)
    return ax


def _unpacked(thing: Any) -> Sequence[Any]:
    if isinstance(thing, Problem):
        return thing.sets
    return thing if isinstance(thing, list | tuple) else [thing]
