"""From half-spaces to vertices: seen from a point inside, each half-space is a point of the polar
set. The polar's vertices are the rows that are needed, and its facets are the vertices."""

from typing import NamedTuple

import numpy as np

from feasikit.arrays import Array, Indices, Vector, power_of_two
from feasikit.geometry.hull import convex_hull
from feasikit.tolerances import NEGLIGIBLE


class Corners(NamedTuple):
    vertices: Array
    needed: Indices
    """The rows that are facets."""


def corners_from(centre: Vector, rows: Array, limits: Vector, lopsided: float) -> Corners | None:
    """None unless the set is bounded, and no facet is nearer to `centre` than about 1 / `lopsided`
    of the set's width that way. The vertices lose that factor in accuracy."""
    slack = limits - rows @ centre
    if len(slack) <= len(centre) or slack.min() <= 0:
        return None
    # Each axis gets its own unit, or one that is far longer would make the polar look flat.
    units = 1 / _largest_in_columns(rows, slack)
    polar = rows * units / slack[:, None]
    cancellation = (np.abs(limits) + np.abs(rows) @ np.abs(centre)) / slack
    hull = convex_hull(polar, NEGLIGIBLE * cancellation.max())
    if hull.is_flat or hull.limits.min() <= 0:
        return None
    steps = hull.normals / hull.limits[:, None]
    # The Euclidean length of a step, in a metric in which the polar's points are at most one long.
    reaches = np.einsum("ij,jk,ik->i", steps, polar.T @ polar, steps) / len(polar)
    if reaches.max() > lopsided**2:
        return None
    return Corners(centre + units * steps, hull.corners)


def _largest_in_columns(rows: Array, slack: Vector) -> Vector:
    """Of the polar's points, without the entries that are only rounding in their unit rows."""
    sizes = np.abs(rows)
    largest = (sizes * (sizes > NEGLIGIBLE) / slack[:, None]).max(axis=0)
    return power_of_two(np.where(largest > 0, largest, largest.max() or 1.0))
