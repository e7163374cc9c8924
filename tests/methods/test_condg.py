"""CondG's inequalities, and the quantities that the outer methods never increase."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import box, build, disc, half_space
from tests.shapes import Ball, Box, Ellipsoid, LiftedPolytope, place

seeds, dimensions = st.integers(0, 2**32), st.integers(1, 5)
bodies = st.sampled_from([Ball, Box, Ellipsoid, LiftedPolytope])
oracles = st.sampled_from(["auto", "cvxpy"])


def square(v):
    return v @ v


@settings(max_examples=60)
@given(
    seeds, dimensions, bodies, oracles, st.floats(0.01, 1), st.floats(0, 0.45), st.floats(0, 0.45)
)
def test_inequalities(seed, n, kind, oracle, gamma, theta, lam):
    rng = np.random.default_rng(seed)
    body = kind(rng, (n,))
    placed = place(body, np.zeros(n), oracle=oracle)
    u, z = (rng.uniform() * body.extreme(rng.normal(size=n)) for _ in range(2))
    v = 3 * rng.normal(size=n)
    w = fk.condg(placed.set, u, v, gamma=gamma, theta=theta, lam=lam, floor=0)

    phi = gamma * square(v - u) + theta * square(w - v) + lam * square(w - u)
    first = (2 * gamma + 2 * lam) / (1 - 2 * lam) * square(v - u) + 1e-8
    assert placed.holds(w)
    assert np.array_equal(v, w) or (v - w) @ (body.extreme(v - w) - w) <= phi + 1e-8
    assert square(w - z) <= square(v - z) + first - (1 - 2 * theta) / (1 - 2 * lam) * square(w - v)
    assert square(w - placed.set.project(v)) <= first + 2 * theta / (1 - 2 * lam) * square(w - v)


@given(seeds, st.integers(1, 40))
def test_rate(seed, steps):
    v, cube = 2 * np.random.default_rng(seed).normal(size=6), box(-np.ones(6), np.ones(6))
    w = fk.condg(cube, np.zeros(6), v, phi=lambda u, v, w: 0, floor=0, max_inner=steps)
    assert (
        square(w - v) / 2 - square(np.clip(v, -1, 1) - v) / 2 <= 8 * square(np.full(6, 2)) / steps
    )


def test_own_phi():
    assert_allclose(
        fk.condg(disc(), [1, 0], [0, 3], phi=lambda u, v, w: 0, floor=1e-14), [0, 1], atol=1e-6
    )
    assert fk.condg(disc(), [1, 0], [0, 3], phi=lambda u, v, w: square(v - u)).tolist() == [1, 0]
    with pytest.raises(fk.ModelError, match="phi"):
        fk.condg(disc(), [1, 0], [0, 3], phi=lambda u, v, w: -1)
    with pytest.raises(fk.ModelError, match="not in set"):
        fk.condg(disc(), [2, 0], [0, 3])


@settings(max_examples=60)
@given(
    seeds,
    st.integers(2, 5),
    bodies,
    bodies,
    oracles,
    st.sampled_from([(fk.ACondG1, 0), (fk.ACondG2, 0.5)]),
)
def test_distance_to_a_common_point_never_grows(seed, n, first, second, oracle, variant):
    rng, (method, weight) = np.random.default_rng(seed), variant
    u, pair = rng.normal(size=n), [first(rng, (n,)), second(rng, (n,))]
    # Both hold the origin, near their boundaries and from opposite sides.
    centres = [-0.99 * pair[0].extreme(u), -0.99 * pair[1].extreme(-u)]
    sets = [
        place(body, centre, oracle=oracle).set for body, centre in zip(pair, centres, strict=True)
    ]
    result = fk.solve(*sets, method=method(max_inner=300), start=centres, trace=True, max_iter=30)
    path = [centres, *(iterate.points for iterate in result.history)]
    if result.stop_reason == "converged":
        path = path[:-1]  # The last iteration may end after y's update.
    assert (np.diff([square(x) + weight * square(x - y) for x, y in path]) <= 1e-6).all()


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        (fk.ACondG1, {"theta": 0.5}),
        (fk.ACondG1, {"gamma": 0.2}),
        (fk.ACondG2, {"theta": 0.25, "lam": 0.1}),
        (fk.ACondG2, {"gamma": 0.3, "lam": 0.05}),
        (fk.Averaged, {"gamma": -0.1}),
        (fk.ACondG2, {"tau": 1}),
        (fk.ACondG2, {"delta": 0}),
        (fk.ACondG2, {"floor": np.nan}),
        (fk.ACondG2, {"max_inner": 0}),
        (fk.Exact, {"eps_feas": "small"}),
        (fk.DouglasRachford, {"epsilon": 0.5}),
        (fk.Dykstra, {"max_inner": 1.5}),
    ],
)
def test_settings_outside_the_admissible_range(method, setting):
    with pytest.raises(fk.ModelError, match=next(iter(setting))):
        method(**setting)


def test_settings_are_frozen_and_take_effect():
    with pytest.raises(dataclasses.FrozenInstanceError):
        fk.ACondG1(theta=0.4).theta = 0
    problem = build("two_ellipses", beta=2.4)
    capped = fk.solve(problem, method=fk.ACondG2(max_inner=1))
    assert capped.history[-1].lmo_calls == 2 * capped.iterations
    assert (
        fk.solve(problem, method=fk.ACondG2(eps_lack=1e-2)).iterations
        < fk.solve(problem, method="acondg2").iterations
    )


@pytest.mark.parametrize("method", ["acondg1", "acondg2", "exact", "averaged"])
def test_start_in_the_other_set_stops_at_once(method):
    result = fk.solve(disc(), disc((1, 0)), method=method, start=[[0.5, 0], [2, 0]])
    assert (result.status, result.stop_reason, result.iterations) == ("feasible", "converged", 0)
    assert result.point.tolist() == [0.5, 0]


@pytest.mark.parametrize("oracle", ["auto", "cvxpy"])
def test_acondg2_refuses_a_half_space_even_along_its_normal(oracle):
    wall = half_space([1, 0], 1.5, name="wall", oracle=oracle)
    with pytest.raises(fk.UnboundedSetError, match=r"wall.*acondg1"):
        fk.solve(disc(), wall, method="acondg2", start=[[0, 0], [1.5, 0]])
