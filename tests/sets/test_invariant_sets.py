import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

import feasikit as fk
from tests.helpers import box, disc


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


PLANE = 0.995 * rotation(0.12)
COUPLED = block_diag(PLANE, 0.99 * rotation(0.3)) + 0.01 * np.eye(4, k=2)


def maximal(safe, motion, noise=None):
    for _ in range(100):
        before = (safe if noise is None else safe.erode(noise)).preimage(motion)
        if safe <= before:
            return safe
        safe = safe & before
    raise AssertionError("The loop did not end.")


def assert_invariant(rows, limits, motion, noise):
    """For disturbances of up to `noise` in each entry."""
    for row, limit in zip(rows, limits, strict=True):
        reach = -linprog(-row @ motion, rows, limits, bounds=(None, None)).fun
        assert reach + noise * np.abs(row).sum() <= limit + 1e-6


@pytest.mark.parametrize(
    ("motion", "radii", "noise"),
    [
        (PLANE, [5, 2], 0),
        (PLANE, [5, 2], 0.002),
        (COUPLED, [5, 2, 3, 1], 0),
        (0.8 * np.eye(5) + 0.15 * np.eye(5, k=1) - 0.1 * np.eye(5, k=-1), [1, 2, 1, 3, 1], 0.01),
    ],
)
def test_maximal_set_is_invariant_and_loses_no_safe_state(motion, radii, noise):
    radii, ones = np.array(radii), np.ones(len(radii))
    found = maximal(box(-radii, radii), motion, box(-noise * ones, noise * ones) if noise else None)
    rows, limits = found.halfspaces()
    assert_invariant(rows, limits, motion, noise)

    states = np.random.default_rng(0).uniform(-radii, radii, (2000, len(radii)))
    stays, power, spread = np.ones(len(states), bool), np.eye(len(radii)), 0
    for _ in range(200):
        stays &= (np.abs(states @ power.T) + spread <= radii).all(axis=1)
        spread, power = spread + noise * np.abs(power).sum(axis=1), motion @ power
    assert 0 < stays.mean() < 1
    assert (found.contains(states) == stays).all()
    assert ((states @ rows.T <= limits).all(axis=1) == stays).all()


def test_minimal_robust_set_is_invariant_and_close_to_the_limit():
    motion, noise, share = 0.8 * rotation(0.5), box([-1, -1], [1, 1]), 0.01
    total, term = noise, motion @ noise
    while not term <= share * noise:
        total, term = total + term, motion @ term
    rows, limits = (total / (1 - share)).halfspaces()
    assert_invariant(rows, limits, motion, 1)
    powers = itertools.accumulate([motion] * 200, np.matmul, initial=np.eye(2))
    limit = sum(np.abs(rows @ power).sum(axis=1) for power in powers)
    assert ((limit <= limits + 1e-9) & (limits <= limit / (1 - share))).all()


def test_too_much_noise_leaves_nothing():
    assert maximal(box([-5, -2], [5, 2]), PLANE, box([-0.05] * 2, [0.05] * 2)).is_empty()


def test_result_is_small_in_a_users_problem_and_pickles():
    found, y = maximal(box([-5, -2], [5, 2]), PLANE), cp.Variable(2)
    constraints = found.constraints(y)
    assert sum(c.size for c in constraints) == len(found.halfspaces()[1])
    reach = cp.Problem(cp.Maximize(y[0]), constraints).solve()
    assert reach == pytest.approx(found.vertices()[:, 0].max(), abs=1e-6)
    assert pickle.loads(pickle.dumps(found)).volume() == pytest.approx(found.volume())


def test_conflict_names_the_users_constraint_and_parameters_stay_live():
    x, speed = cp.Variable(2, name="x"), cp.Parameter(name="speed", value=2.0)
    limits = {"position": cp.abs(x[0]) <= 5, "speed": cp.abs(x[1]) <= speed}
    found = maximal(fk.ConvexSet(x, limits, name="safe"), PLANE)
    far = disc((4.5, 0))
    names = {entry.name for entry in fk.solve(found, far).conflict()}
    assert names & set(limits) == {"speed"}
    before = found.volume()
    speed.value = 1.0
    assert found.volume() == pytest.approx(before / 4)
    speed.value = 4.0
    assert fk.solve(found, far).status == "feasible"


def test_conflict_among_shed_rows_does_not_claim_to_be_irreducible():
    x, motion = cp.Variable(2), 0.9 * rotation(0.5)
    safe = fk.ConvexSet(x, [x[0] <= 1, x[0] >= -1, x[1] <= 3, x[1] >= -3])
    for _ in range(4):
        safe = safe & safe.preimage(motion)
    conflict = fk.solve(safe, fk.ConvexSet(x, x[1] >= 2.5)).conflict()
    # The images of x[0] >= -1 alone keep the set from the goal.
    assert conflict.irreducible == (len(conflict) == 2)


def test_conflict_of_a_control_loop_that_has_emptied():
    motion, push = np.array([[1, 1], [0, 1]]), np.array([[0.5], [1]]) @ box([-1], [1])
    limits, noise = box([-5, -2], [5, 2], name="limits"), box([-1.5] * 2, [1.5] * 2, name="noise")
    controllable = limits
    for _ in range(4):
        controllable = (controllable.erode(noise) + push).preimage(motion) & limits
    assert len(fk.solve(controllable).conflict()) == 1
    assert "made from limits, noise" in controllable.name
