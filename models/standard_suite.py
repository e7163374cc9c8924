"""A seeded suite for comparing methods: pairs of sets that overlap, touch or are 0.1 apart.

The second set is moved until its lowest point, along a random direction, lies `gap` beyond the
first set's highest. So the answer is known: for a gap of zero or more, it is the distance.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import feasikit as fk

Declare = Callable[[cp.Expression], Any]
SIZES = {
    "ellipsoids": (10, 200),
    "polyhedra": (5, 30),
    "matrices": (8, 60),
    "sums": (5, 30),
    "integers": (5, 12),
}
GAPS = {"meeting": -0.2, "touching": 0.0, "disjoint": 0.1}
INSTANCES = [
    {"family": family, "n": n, "relation": relation}
    for family, sizes in SIZES.items()
    for n in sizes
    for relation in GAPS
]


def ellipsoid(rng: np.random.Generator, n: int) -> Declare:
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(0.3, 3, n)
    return lambda x: fk.ConvexSet(x.variables()[0], cp.norm(axes.T @ x) <= 1)


def polyhedron(rng: np.random.Generator, n: int) -> Declare:
    rows = rng.normal(size=(3 * n, n))
    return lambda x: fk.ConvexSet(x.variables()[0], [rows @ x <= 1, cp.abs(x) <= 1])


def nuclear_ball(rng: np.random.Generator, n: int) -> Declare:
    return lambda x: fk.ConvexSet(x.variables()[0], cp.normNuc(x) <= 2)


def box(rng: np.random.Generator, n: int) -> Declare:
    return lambda x: fk.ConvexSet(x.variables()[0], cp.abs(x) <= 1 / n)


def box_and_ball_sum(rng: np.random.Generator, n: int) -> Declare:
    u, maps = cp.Variable(n), rng.normal(size=(2, n, n)) / n
    total = maps[0] @ fk.ConvexSet(u, cp.abs(u) <= 1) + maps[1] @ fk.ConvexSet(u, cp.norm(u) <= 1)
    return lambda x: total


def knapsacks(rng: np.random.Generator, n: int) -> Declare:
    take, weights = cp.Variable(n, boolean=True), rng.integers(1, 20, (2, n))
    # Any one item fits, so the shift puts the origin inside.
    hull = fk.integer_hull(
        take - 0.5 / n, weights @ take <= np.maximum(weights.sum(axis=1) / 2, 20)
    )
    return lambda x: hull


FAMILIES = {
    "ellipsoids": (ellipsoid, ellipsoid),
    "polyhedra": (polyhedron, polyhedron),
    "matrices": (nuclear_ball, box),
    "sums": (box_and_ball_sum, ellipsoid),
    "integers": (knapsacks, ellipsoid),
}


def build(
    family: str = "ellipsoids", n: int = 10, relation: str = "disjoint", seed: int = 0
) -> fk.Problem:
    rng = np.random.default_rng([n, seed])
    x = cp.Variable((n, n) if family == "matrices" else n, name="x")
    fixed, moving = (kind(rng, n) for kind in FAMILIES[family])
    direction = rng.normal(size=x.shape)
    direction /= np.linalg.norm(direction)
    first, gap = fixed(x), GAPS[relation]
    contact = first.lmo(-direction) - moving(x).lmo(direction)
    # Both sets hold the origin, so any shift short of contact leaves them overlapping.
    shift = (1 + gap) * contact if gap < 0 else contact + gap * direction
    return fk.Problem([first, moving(x - shift)])
