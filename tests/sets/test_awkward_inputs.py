"""Zeros, ties and extremes on which an oracle once went wrong, with their answers."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from benchmarks import hunt_numbers

x, y, matrix = cp.Variable(2), cp.Variable(3), cp.Variable((2, 2))
box, half_disc = fk.ConvexSet(x, cp.abs(x) <= 1), fk.ConvexSet(x, [cp.norm(x) <= 1, x[0] >= 0])


@pytest.mark.parametrize("seed", range(150))
def test_slice_of_the_hunt(seed):
    assert hunt_numbers.outcome(seed)[1] in ("right", "no reference")


@pytest.mark.parametrize("question", ["support", "lmo", "project"])
def test_the_hunt_sees_a_wrong_number(question, monkeypatch):
    right = getattr(fk.ConvexSet, question)
    monkeypatch.setattr(fk.ConvexSet, question, lambda *args: right(*args) + 0.01)
    assert any(hunt_numbers.outcome(seed)[1] == "wrong" for seed in range(40))


def test_cost_that_is_normal_to_the_extra_row():
    point = half_disc.lmo([1, 0])
    assert point[0] == pytest.approx(0)
    assert abs(point[1]) <= 1
    segment = fk.hull(fk.ConvexSet(x, x == [-1, 0]), fk.ConvexSet(x, x == [-0.5, 3]))
    assert fk.solve(half_disc, segment).distance == pytest.approx(5 / 37**0.5)


def test_supports_with_zeros_and_ties():
    rows = [cp.norm(matrix, 2, axis=1) <= 1, matrix[0, 0] - matrix[1, 0] <= -0.5]
    assert fk.ConvexSet(matrix, rows).support([[1, 0], [0, 0]]) == pytest.approx(0.5)
    both = fk.ConvexSet(y, [cp.norm1(y) <= 1, cp.norm(y) <= 0.9])
    assert both.support([1, 1, 0]) == pytest.approx(1)


def test_small_ball_in_a_high_norm():
    ball = fk.ConvexSet(x, cp.norm(x, 200) <= 0.01)
    assert_allclose(ball.bounding_box(), [[-0.01] * 2, [0.01] * 2], rtol=1e-6)
    assert_allclose(ball.project([1, 0]), [0.01, 0], atol=1e-6)


def test_point_that_takes_every_vertex():
    simplex = fk.OracleSet(200, lmo=lambda c: np.eye(200)[np.argmin(c)])
    weights = np.arange(1, 201) ** 2
    assert weights / weights.sum() in simplex


def test_largest_ball_in_thin_and_flat_sets():
    centre, radius = (np.diag([1e6, 1e-3]) @ box).chebyshev_ball()
    assert (centre[1], radius) == pytest.approx((0, 1e-3), abs=1e-9)
    t = cp.Variable(1)
    line = np.ones((3, 1)) @ fk.ConvexSet(t, [t >= -1, t <= 3])
    assert line.chebyshev_ball()[1] == pytest.approx(0, abs=1e-9)


def test_unsigned_shift():
    assert (box - np.array([1, 0], np.uint8)).support([1, 0]) == 0


def test_rows_with_no_limit():
    assert [0, 0] in fk.ConvexSet(x, np.array([[1.0, 2], [3, 4]]) @ x <= np.inf)


def test_doubling_until_overflow_is_refused():
    doubled = box
    for _ in range(1100):
        doubled = 2 * doubled
    with pytest.raises(fk.ModelError, match="overflow"):
        doubled.support([1, 0])


def test_moved_set_that_has_no_lmo_of_its_own():
    correlations = fk.ConvexSet(matrix, [matrix == matrix.T, matrix >> 0, cp.diag(matrix) == 1])
    moved = correlations + 3 * np.eye(2)
    result = fk.solve(moved, fk.ConvexSet(matrix, cp.norm(matrix, "fro") <= 1))
    assert result.distance == pytest.approx(32**0.5 - 1)


def sign(c):
    return -np.sign(c)


def test_erosion_by_a_set_known_by_functions_survives_pickling():
    eroded = (3 * box).erode(fk.OracleSet(2, lmo=sign))
    assert pickle.loads(pickle.dumps(eroded)).support([1, 0]) == pytest.approx(2)


def test_proof_about_a_product_of_a_cone_and_a_set_with_no_lmo():
    X, y, z = cp.Variable((2, 2), PSD=True), cp.Variable(3), cp.Variable(7)
    both = fk.product(fk.ConvexSet(X, cp.diag(X) == 1), fk.ConvexSet(y, cp.norm(y[1:]) <= y[0]))
    result = fk.solve(both, fk.ConvexSet(z, cp.norm(z - [1, 3, 3, 1, 1, 0, 0]) <= 1))
    assert result.distance == pytest.approx(8**0.5 - 1)


@pytest.mark.parametrize("seed", [0, 1, 42])
def test_data_from_a_common_seed_does_not_match_our_probes(seed):
    z, rows = cp.Variable(4), np.random.default_rng(seed).normal(size=(2, 4))
    cylinder = fk.ConvexSet(z, cp.norm(rows @ z) <= 1)
    with pytest.raises(fk.UnboundedSetError, match="needs set"):
        fk.solve(cylinder, cylinder + np.ones(4), method="acondg2")
    assert len(fk.ConvexSet(z, [rows @ z == 0, cp.abs(z) <= 1]).vertices()) >= 4
