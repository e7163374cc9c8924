"""The split method's verdicts, proofs and distances, and when `auto` gives it up."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import feasikit as fk
from benchmarks import application_models as models
from benchmarks.hunt_split import KINDS, outcomes
from feasikit.conic import linear_algebra
from feasikit.split import budget, linear
from feasikit.split.search import Progress
from tests.helpers import assert_disjoint, box, disc, half_space


def sets_of(application):
    return [fk.ConvexSet(application.x, group) for group in application.groups]


def assert_proved_without_a_solver(result):
    assert (result.status, result.method, result.stats.solves) == ("infeasible", "split", 0)
    assert result.certificate.verify()
    assert result.certificate.rests_on == "arithmetic"


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_agrees_with_plain_cvxpy(seed):
    label, found = outcomes(seed)
    assert set(found.values()) <= {"right", "no reference"}, label


@pytest.mark.parametrize("method", ["split", "cq"])
def test_discs(method):
    assert_disjoint(fk.solve(disc(), disc((3, 4), 2), method=method), 2)
    assert fk.solve(disc(), disc((1, 1)), half_space([1, 0], 0.5), method=method).point is not None


def test_cq_takes_the_textbook_step():
    x, weights = cp.Variable(2), np.array([[3.0, 4.0]])
    a_set = fk.ConvexSet(x, [weights @ x >= 25, x <= 3.75])
    result = fk.solve(a_set, method="cq", start=[0, 0], trace=True)
    assert_allclose(result.history[1].point, [3, 3.75])


def test_a_common_point_has_no_violation_at_all():
    X, groups, _ = application = models.ct_tv()
    X.value = fk.solve(*sets_of(application)).point
    assert max(np.max(c.violation()) for group in groups for c in group) == 0


def test_bounds_of_two_sets_that_cross():
    assert_disjoint(fk.solve(box([0, 0], [1, 1]), box([4, 5], [9, 9]), method="split"), 5)


def test_free_variables_cancel_exactly():
    rng, x = np.random.default_rng(0), cp.Variable(40)
    rows, target = rng.normal(size=(100, 40)), rng.normal(size=100)
    misfit = rows @ x - target
    least = np.linalg.norm(rows @ np.linalg.lstsq(rows, target)[0] - target)
    for share, status in (0.9, "infeasible"), (1.1, "feasible"):
        result = fk.solve([cp.norm1(misfit) <= 1e3, cp.norm(misfit) <= share * least])
        assert (result.status, result.stats.solves) == (status, 0)


def test_multipliers_of_a_cone_take_up_the_residual():
    X = cp.Variable((30, 30), PSD=True)
    result = fk.solve([cp.diag(X) == 1, X[0, 1] >= 0.9, X[0, 2] >= 0.9, X[1, 2] <= -0.5])
    assert_proved_without_a_solver(result)


def test_sets_that_meet_only_far_out_are_not_proved_apart():
    x = cp.Variable(2)
    sets = fk.ConvexSet(x, x[1] >= 1), fk.ConvexSet(x, [x[1] <= 1e-5 * x[0], x[0] >= 0])
    assert fk.solve(*sets, method="split").status != "infeasible"


def test_certificate_is_checked_against_the_present_data():
    X, (data, _, bounds), _ = models.ct_tv()
    allowed = cp.Parameter(nonneg=True, value=10.0)
    sets = [fk.ConvexSet(X, group) for group in (data, cp.tv(X) <= allowed, bounds)]
    result = fk.solve(*sets, refine=False)
    assert_proved_without_a_solver(result)
    assert pickle.loads(pickle.dumps(result)).certificate.verify()
    allowed.value = 1000.0
    assert not result.certificate.verify()
    assert fk.solve(*sets).status == "feasible"


def test_distance_projection_and_membership_need_no_solver(monkeypatch):
    monkeypatch.setattr(budget, "_OUT_OF_REACH", 0)
    monkeypatch.setattr("feasikit.conic.coordinates.Frame.solve", None)
    n, x = 2000, cp.Variable(2000)
    pairs = sp.kron(sp.eye_array(n // 2), np.ones((1, 2)))
    slab = fk.ConvexSet(x, cp.norm1(pairs @ x) <= n / 2)
    assert_allclose(slab.project(np.full(n, 2.0)), 0.5, atol=1e-5)
    assert (np.full(n, 0.4) in slab, np.full(n, 0.6) in slab) == (True, False)
    assert_disjoint(fk.solve(slab, fk.ConvexSet(x, x >= 2)), 1.5 * math.sqrt(n))


def test_basis_pursuit_with_a_single_solution():
    rng, x, truth = np.random.default_rng(0), cp.Variable(400), np.zeros(400)
    rows, truth[:10] = rng.normal(size=(100, 400)), rng.normal(size=10)
    result = fk.solve([rows @ x == rows @ truth, cp.norm1(x) <= np.abs(truth).sum()])
    assert result.stats.solves == 0
    assert_allclose(result.point, truth, atol=1e-9)


def test_a_long_projection_has_a_bracket_on_the_way():
    application = models.seismic()
    exact = fk.project(application.target, *sets_of(application), method="direct").distance
    cut = fk.project(application.target, *sets_of(application), method="split", max_iter=400)
    assert cut.stop_reason == "iteration_limit"
    assert 0.9 * exact < cut.lower_bound <= exact <= cut.distance < 1.1 * exact


def test_auto_hands_over_where_it_crawls():
    result = fk.solve(*sets_of(models.power_flow()))
    assert (result.status, result.method) == ("feasible", "split+direct")
    assert result.iterations < 300


def test_only_a_quick_linear_rate_is_waited_for():
    form = sets_of(models.ct_tv())[0]._oracle().split_form

    def steps_taken(errors, projects=False):
        given = (Progress(np.zeros(1), 0.0, error) for error in errors)
        return len(list(budget.watched(given, form, True, projects)))

    by_a_power, slowly, quickly = (
        1 / np.arange(1, 2001),
        *(r ** np.arange(2000) for r in (0.97, 0.9)),
    )
    assert steps_taken(by_a_power) < steps_taken(slowly)
    assert steps_taken(slowly) < 200
    assert steps_taken(quickly) == 2000
    assert steps_taken(slowly, projects=True) > 2 * steps_taken(slowly)


def test_a_proofs_corrections_factorise_no_large_random_graph(monkeypatch):
    monkeypatch.setattr(linear_algebra, "_gram_solver", None)
    rng = np.random.default_rng(0)
    ends = np.arange(6000).repeat(2), rng.integers(3000, size=12000)
    rows = sp.csr_array((np.ones(12000), ends))
    target = rng.normal(size=6000)
    step = linear.least_change(rows, sp.eye_array(3000, format="csr"), target)
    assert np.linalg.norm(rows @ step - target) < 0.8 * np.linalg.norm(target)


def test_a_named_solver_and_the_generic_oracle_are_respected():
    X, groups, _ = models.ct_tv(n=16)
    for options in {"solver": "CLARABEL"}, {"oracle": "cvxpy"}:
        assert "split" not in fk.solve(*(fk.ConvexSet(X, g, **options) for g in groups)).method


@pytest.mark.parametrize("setting", [{"memory": -1}, {"margin": 1}, {"accuracy": 0}])
def test_settings_are_checked(setting):
    with pytest.raises(fk.ModelError, match=next(iter(setting))):
        fk.Split(**setting)


def test_settings_are_stored():
    assert pickle.loads(pickle.dumps(fk.Split(memory=3))) == fk.Split(memory=3)


@pytest.mark.parametrize("seed", range(4))
def test_plants_with_no_common_lyapunov_function_need_no_solver(seed):
    rng, P = np.random.default_rng(seed), cp.Variable((10, 10), symmetric=True)
    plants = rng.normal(size=(5, 10, 10)) / 2.5 - np.eye(10)
    model = [P >> np.eye(10), *(A.T @ P + P @ A << -np.eye(10) for A in plants)]
    assert cp.Problem(cp.Minimize(0), model).solve(cp.CLARABEL) == np.inf
    result = fk.solve(model)
    assert (result.status, result.stats.solves) == ("infeasible", 0)


@pytest.mark.parametrize("feasible", [True, False])
def test_large_set_does_not_repeat_a_search_that_has_failed(feasible, monkeypatch):
    monkeypatch.setattr(budget, "_OUT_OF_REACH", 0)
    monkeypatch.setattr(budget, "_while_falling", lambda steps, *_: [next(steps)])
    monkeypatch.setattr("feasikit.split.oracle.search", None)
    groups = models.power_flow(feasible, 16).groups
    result = fk.solve([constraint for group in groups for constraint in group])
    assert (result.method, result.stop_reason) == ("split+direct", "converged")
    assert result.status == "feasible" if feasible else result.certificate.verify()
