"""Real models are decided as a plain solve decides them, and with about as little work."""

import functools
import itertools
import math
import pickle
import time

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import feasikit as fk
from benchmarks.application_models import APPLICATIONS
from benchmarks.applications import agrees, ours, plain
from tests.helpers import disc, half_space


@pytest.mark.parametrize("feasible", [True, False])
@pytest.mark.parametrize("model", APPLICATIONS)
def test_application_takes_one_or_two_solves(model, feasible):
    build = functools.partial(model, feasible)
    verdict, distance = plain(build, APPLICATIONS[model][0 if feasible else 1])
    assert verdict == ("feasible" if feasible else "infeasible")
    for as_one, method in (False, "auto"), (True, "auto"), (False, "direct"):
        result = ours(build, as_one, method)
        assert agrees(result, verdict, distance)
        assert result.stop_reason == "converged"
        assert (method == "direct") <= result.stats.solves <= 2
        assert feasible or result.certificate.verify()


def softmax_and_wall(level):
    x = cp.Variable(3)
    return fk.ConvexSet(x, cp.log_sum_exp(x) <= 0), fk.ConvexSet(x, cp.sum(x) >= level)


def test_verdict_alone_takes_one_solve_and_its_points_are_found_on_demand():
    sets, distance = softmax_and_wall(0), 3**0.5 * np.log(3)
    result = fk.solve(*sets, refine=False)
    assert (result.status, result.stats.solves) == ("infeasible", 1)
    assert "distance  at least" in str(result)
    for each in pickle.loads(pickle.dumps(result)), result:
        assert each.certificate.verify()
        assert 0 < each.lower_bound <= distance <= each.distance < math.inf
        assert each.distance == pytest.approx(np.linalg.norm(np.subtract(*each.points)))
        assert all(point in a_set for point, a_set in zip(each.points, sets, strict=True))
    assert len(result.conflict()) == 2


@pytest.mark.parametrize("level", [-9, 0])
def test_small_pair_takes_one_solve_with_its_distance(level):
    result = fk.solve(*softmax_and_wall(level))
    assert result.stats.solves == 1
    assert result.distance == pytest.approx(max(0, level / 3**0.5 + 3**0.5 * np.log(3)), abs=1e-7)


def test_closed_forms_take_no_solve():
    assert fk.solve(disc(), half_space([1, 1], 3)).stats.solves == 0


@pytest.mark.parametrize("offset", [0, 1e6])
def test_ray_about_bounded_sets_covers_everything(offset):
    sets = [disc((offset + k, 0), oracle="cvxpy") for k in (0, 3)]
    result = fk.solve(*sets, refine=False)
    assert 0 < result.lower_bound <= 1
    assert result.certificate.radius == math.inf


def test_empty_set_among_others_without_refinement():
    x = cp.Variable(2)
    empty = fk.ConvexSet(x, [cp.exp(x[0]) <= 1, x[0] >= 1])
    result = fk.solve(half_space([0, 1], 0), empty, refine=False)
    assert result.certificate.empty_set is empty
    assert (result.points, result.distance) == ((), math.inf)


@pytest.mark.parametrize("split", [False, True])
def test_matrix_inequalities_with_no_interior(split):
    a, p = np.array([[0.1, 1], [0, -1]]), cp.Variable((2, 2), symmetric=True)
    both = [p >> 0, a.T @ p + p @ a << 0]
    result = fk.solve(*(fk.ConvexSet(p, c) for c in both)) if split else fk.solve(both)
    assert result.status == "feasible"


@pytest.mark.parametrize("over_inputs", [False, True])
def test_weak_actuator_needs_huge_inputs(over_inputs):
    s, u, a = cp.Variable((2, 11)), cp.Variable(10), np.array([[1, 0.1], [0, 1]])
    model = [s[:, t + 1] == a @ s[:, t] + np.array([0, 1e-6]) * u[t] for t in range(10)]
    model += [s[:, 0] == [100, -1], s[:, 10] == 0]
    assert fk.solve(fk.ConvexSet(u, model) if over_inputs else model).status == "feasible"


@pytest.mark.parametrize("split", [False, True])
def test_tiny_conflict_in_a_large_badly_scaled_polyhedron(split):
    rng, x = np.random.default_rng(0), cp.Variable(300)
    rows = rng.normal(size=(200, 300)) * (rng.random((200, 300)) < 0.02)
    rows *= 10.0 ** rng.integers(-3, 4, size=300)
    inside, lower = rng.uniform(0, 500, 300), np.append(97.700005, np.zeros(299))
    groups = [rows @ x == rows @ inside, x[0] == 97.699997], [x >= lower]
    sets = [fk.ConvexSet(x, g) for g in (groups if split else [groups[0] + groups[1]])]
    assert fk.solve(*sets, refine=False).certificate.verify()


def test_distance_at_a_large_scale_takes_few_solves():
    image, X = np.full((24, 24), 20.0), cp.Variable((24, 24))
    image[5:15, 8:20] = 220
    seen = 1.0 * (np.random.default_rng(0).random(image.shape) < 0.5)
    Y = cp.Variable(X.shape)
    data, smooth = [cp.multiply(seen, X) == seen * image, X >= 0, X <= 255], [cp.tv(Y) <= 4000]
    distance = cp.Problem(cp.Minimize(cp.norm(X - Y, "fro")), data + smooth).solve(cp.CLARABEL)
    result = fk.solve(fk.ConvexSet(X, data), fk.ConvexSet(Y, smooth), method="direct")
    assert [result.lower_bound, result.distance] == pytest.approx([distance] * 2, rel=1e-6)
    assert result.stats.solves <= 4


def test_distance_that_is_not_attained_has_a_useful_bracket():
    A, P = np.random.default_rng(0).normal(size=(14, 14)), cp.Variable((14, 14), symmetric=True)
    A = (A - (np.linalg.eigvals(A).real.max() - 0.4) * np.eye(14)) / 4
    decays = fk.ConvexSet(P, A.T @ P + P @ A << -np.eye(14))
    result = fk.solve(fk.ConvexSet(P, P >> np.eye(14)), decays)
    assert 0 < result.lower_bound <= result.distance < 3 * result.lower_bound


def banded_rows(n):
    rng = np.random.default_rng(0)
    bands = sp.diags_array(rng.normal(size=(3, n)), offsets=[0, 1, 4], shape=(n, n + 4))
    return bands.tocsr(), cp.Variable(n + 4)


def test_distance_between_large_polyhedra_takes_few_solves():
    rows, x = banded_rows(800)
    y = cp.Variable(x.shape)
    first, second = [rows @ x <= -0.3], [cp.abs(cp.diff(y)) <= 0.2, y >= 0, y <= 1]
    distance = cp.Problem(cp.Minimize(cp.norm(x - y)), first + second).solve(cp.CLARABEL)
    result = fk.solve(fk.ConvexSet(x, first), fk.ConvexSet(y, second), method="direct")
    assert [result.lower_bound, result.distance] == pytest.approx([distance] * 2, rel=1e-6)
    assert result.certificate.verify() and result.stats.solves <= 3


def test_solve_for_a_distance_proves_a_set_empty():
    x = cp.Variable(3)
    empty = fk.ConvexSet(x, [cp.exp(x[0]) <= 1, x[0] >= 1])
    result = fk.solve(fk.ConvexSet(x, cp.log_sum_exp(x) <= 0), empty)
    assert result.certificate.empty_set is empty and result.certificate.verify()
    assert result.stats.solves <= 2


def test_points_that_are_found_on_demand_keep_to_the_time_limit(monkeypatch):
    result = fk.solve(*softmax_and_wall(0), refine=False, time_limit=60)
    hours = itertools.count(step=3600)
    monkeypatch.setattr(time, "perf_counter", lambda: next(hours))
    assert (result.status, result.points, result.distance) == ("infeasible", (), math.inf)


def test_distance_that_breaks_down_on_an_empty_set_is_not_solved_again():
    a, p = np.random.default_rng(1).normal(size=(12, 12)), cp.Variable((12, 12), symmetric=True)
    a = a / 12**0.5
    a -= (np.linalg.eigvals(a).real.max() - 0.1) * np.eye(12)
    stable = fk.ConvexSet(p, [p >> np.eye(12), a.T @ p + p @ a << 0])
    result = fk.solve(stable, fk.ConvexSet(p, cp.trace(p) <= 500))
    assert result.certificate.empty_set is stable and result.stats.solves <= 6
