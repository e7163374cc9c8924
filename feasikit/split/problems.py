"""The distances that are asked of split forms, each as a stream of steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from feasikit.arrays import Vector
from feasikit.split.budget import is_out_of_reach, watched
from feasikit.split.form import SplitForm
from feasikit.split.joint import Joint
from feasikit.split.nearest import Distance, nearest
from feasikit.split.penalty import Penalty
from feasikit.split.search import Progress, search


def projection(form: SplitForm, v: Vector, accuracy: float, hands_over: bool) -> Iterator[Progress]:
    def away(u: Vector) -> Vector:
        return form.padded(u[: form.size] - v)

    distance = Distance(away, np.arange(form.width) >= form.size)
    return _least(form, distance, form.padded(v), accuracy, hands_over, projects=True)


def nearest_points(
    apart: Joint, start: Sequence[Vector], accuracy: float, hands_over: bool
) -> Iterator[Progress]:
    """Of sets side by side, from values of each one's variables."""
    form = apart.form
    points = np.array([columns[: form.size] for columns in apart.columns])
    auxiliary = np.ones(form.width, bool)
    auxiliary[points] = False

    def away(u: Vector) -> Vector:
        pull, own = np.zeros(form.width), u[points]
        pull[points] = own - own.mean(axis=0)
        return pull

    return _least(form, Distance(away, auxiliary), np.concatenate(start), accuracy, hands_over)


def _least(
    form: SplitForm,
    distance: Distance,
    start: Vector,
    accuracy: float,
    hands_over: bool,
    projects: bool = False,
) -> Iterator[Progress]:
    """First any point, or a proof that there is none. Then the nearest."""
    penalty = Penalty(form)
    for progress in watched(search(penalty, start), form, hands_over):
        yield progress
        if progress.holds:
            steps = nearest(penalty, distance, start, accuracy)
            yield from watched(steps, form, hands_over and not is_out_of_reach(form), projects)
        if progress.holds or progress.duals:
            return
