"""Random unbounded or flat sets that lie in ⟨u, z⟩ ≤ 0 and hold the origin."""

import cvxpy as cp
import numpy as np

import feasikit as fk


def across(rng, u, count):
    """Rows orthogonal to u."""
    rows = rng.normal(size=(count, len(u)))
    return rows - np.outer(rows @ u, u)


def half_space(rng, z, u):
    return [u @ z <= 0]


def hyperplane(rng, z, u):
    return [u @ z == 0]


def affine_set(rng, z, u):
    rows = np.vstack([u, rng.normal(size=(len(u) // 2, len(u)))])
    return [rng.normal(size=(len(rows), len(rows))) @ rows @ z == 0]


def polyhedral_cone(rng, z, u):
    tilts = across(rng, u, rng.integers(1, len(u) + 1))
    return [(u + np.vstack([tilts, -tilts.sum(axis=0)])) @ z <= 0]


def second_order_cone(rng, z, u):
    return [cp.norm(across(rng, u, len(u)) @ z) <= -u @ z]


def paraboloid(rng, z, u):
    return [cp.sum_squares(across(rng, u, len(u) // 2) @ z) <= -u @ z]


def cylinder(rng, z, u):
    return [cp.norm(cp.hstack([u @ z + 1, *(across(rng, u, 1) @ z)])) <= 1]


def soft_maximum(rng, z, u):
    tilt = across(rng, u, 1)[0]
    return [cp.log_sum_exp(np.array([u + tilt, u - tilt]) @ z) <= np.log(2)]


def segment(rng, z, u):
    t = cp.Variable(bounds=[-1, 1])
    return [z == t * across(rng, u, 1)[0]]


def single_point(rng, z, u):
    return [[cp.norm(z) <= 0, cp.sum_squares(z) <= 0, z == 0][rng.integers(3)]]


def flat_disc(rng, z, u):
    return [cp.norm(z) <= 1, u @ z == 0]


def ball(rng, z, u):
    return [cp.norm(z + u) <= 1]


SHAPES = [
    half_space,
    hyperplane,
    affine_set,
    polyhedral_cone,
    second_order_cone,
    paraboloid,
    cylinder,
    soft_maximum,
    segment,
    single_point,
    flat_disc,
    ball,
]


def awkward_pair_at(gap, seed, n, offset=0.0, oracle="auto"):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=n)
    u /= np.linalg.norm(u)
    x, contact = cp.Variable(n), offset * rng.uniform(-1, 1, size=n)
    first, second = (SHAPES[k] for k in rng.integers(len(SHAPES), size=2))
    return (
        fk.ConvexSet(x, first(rng, x - contact, u), name=first.__name__, oracle=oracle),
        fk.ConvexSet(
            x, second(rng, x - (contact + gap * u), -u), name=second.__name__, oracle=oracle
        ),
    )
