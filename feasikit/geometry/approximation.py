"""Polytopes inside and around a bounded set, from its LMO: the sandwich algorithm."""

import numpy as np
from scipy.optimize import nnls

from feasikit.arrays import Array, Vector, norm, unit
from feasikit.errors import InaccurateError, TooLargeError
from feasikit.geometry.halfspaces import Halfspaces
from feasikit.geometry.polar import corners_from
from feasikit.oracles.protocol import Oracle
from feasikit.tolerances import SAME

MOST_POINTS = 10_000
MOST_DIMENSIONS = 8
_PADDING = 0.01
"""The share of `tol` by which the outer polytope is widened, so that even a flat set is inside."""
_FIRST_NEIGHBOURS = 4
"""For each dimension."""
_SAME_CORNER = 1e-3
"""As a share of `tol`."""


def sandwich(oracle: Oracle, tol: float) -> tuple[Array, Halfspaces]:
    """Points of the set and half-spaces round it, whose two polytopes are within `tol`.

    The distance between them is largest at a corner of the outer one. Each corner that is too far
    from the inner one gives a direction, and so a new point and a new half-space.
    """
    size = oracle.size
    if size > MOST_DIMENSIONS:
        raise TooLargeError(f"It has over {MOST_DIMENSIONS} dimensions.")
    points = normals = np.empty((0, size))
    limits, settled = np.empty(0), set[bytes]()
    directions = np.vstack([np.eye(size), -np.eye(size)])
    enough = (1 - size * _SAME_CORNER) * tol
    while len(directions):
        if len(points) + len(directions) > MOST_POINTS:
            raise TooLargeError(f"That accuracy would take over {MOST_POINTS:,} points.")
        normals = np.vstack([normals, directions])
        points = np.vstack([points, oracle.lmo_many(-directions)])
        limits = np.append(limits, oracle.support_many(directions))
        outer = corners_from(points.mean(axis=0), normals, limits + _PADDING * tol, np.inf)
        if outer is None:
            raise InaccurateError("Its LMO is not accurate enough for so small a tolerance.")
        gaps = []
        for corner in outer.vertices:
            key = (np.rint(corner / (_SAME_CORNER * tol)) + 0.0).tobytes()
            if key not in settled:
                gap = _gap(points, corner, enough)
                if norm(gap) > enough:
                    gaps.append(unit(gap))
                else:
                    settled.add(key)
        directions = np.array(gaps)
    return points, Halfspaces.of(normals, limits)


def _gap(points: Array, z: Vector, enough: float) -> Vector:
    """To `z` from the nearest point of their hull, or from any that is near enough.

    It begins with the points close by, and takes in another only if that could bring it nearer.
    """
    offsets = z - points
    count = min(len(points), _FIRST_NEIGHBOURS * len(z))
    chosen = np.argpartition(np.einsum("ij,ij->i", offsets, offsets), count - 1)[:count].tolist()
    while norm(gap := _shortest_mixture(offsets[chosen].T)) > enough:
        best = int((offsets @ gap).argmin())
        if best in chosen or offsets[best] @ gap >= (1 - SAME) * (gap @ gap):
            break
        chosen.append(best)
    return gap


def _shortest_mixture(offsets: Array) -> Vector:
    """Of the columns."""
    # Least squares with one more row, for the weights' sum, finds a multiple of the best weights.
    scale = np.abs(offsets).max(axis=0).min() or 1.0
    matrix = np.vstack([offsets / scale, np.ones(offsets.shape[1])])
    weights, _ = nnls(matrix, np.append(np.zeros(len(offsets)), 1.0))
    return offsets @ weights / weights.sum()
