"""Each test is a way in which a solver, used plainly, is silently wrong."""

import tracemalloc

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from feasikit.conic import program
from feasikit.conic.coordinates import Solution
from feasikit.conic.duality import Multipliers
from feasikit.conic.emptiness import refutation
from feasikit.conic.solvers import clarabel as clarabel_engine
from feasikit.conic.solvers import highs as highs_engine
from feasikit.conic.solvers.daqp import DaqpEngine
from feasikit.conic.solvers.engine import Answer, Outcome
from feasikit.conic.solvers.osqp import OsqpEngine
from feasikit.conic.solvers.scs import ScsEngine
from tests.helpers import assert_disjoint, both_oracles, box, disc, half_space


def generic(x, constraints, **options):
    return fk.ConvexSet(x, constraints, oracle="cvxpy", **options)


@both_oracles
@pytest.mark.parametrize("size", [1e-200, 1e-12, 1e-7, 1e12, 1e200])
def test_size_of_the_cost_does_not_matter(size, oracle):
    cost = size * np.array([3, 4])
    assert_allclose(disc(oracle=oracle).lmo(cost), [-0.6, -0.8], atol=1e-9)
    assert_allclose(box([-1, -2], [1, 1], oracle=oracle).lmo(cost), [-1, -2], atol=1e-12)


@both_oracles
def test_distant_point_projects_accurately(oracle):
    assert_allclose(box([0, 0], [1, 1], oracle=oracle).project([1e6, 1e6]), [1, 1], atol=1e-8)
    assert_allclose(box([0, 0], [1, 1], oracle=oracle).project([1e6, 0.25]), [1, 0.25], atol=1e-7)
    assert_allclose(disc(oracle=oracle).project([6e5, 8e5]), [0.6, 0.8], atol=1e-8)


@both_oracles
def test_points_on_and_near_the_boundary_keep_their_digits(oracle):
    x = cp.Variable(2)
    simplex = fk.ConvexSet(x, [x >= 0, cp.sum(x) == 1], oracle=oracle)
    assert_allclose(simplex.project([1, 0]), [1, 0], atol=1e-8)
    assert_allclose(simplex.project([2, 1]), [1, 0], atol=1e-8)
    assert_allclose(disc(oracle=oracle).project([0.6000006, 0.8000008]), [0.6, 0.8], atol=1e-10)


@both_oracles
def test_cone_in_one_dimension(oracle):
    x = cp.Variable(1)
    interval = fk.ConvexSet(x, cp.SOC(0.1, x - 0.6452), oracle=oracle)
    assert_allclose([interval.lmo([1]), interval.lmo([-1])], [[0.5452], [0.7452]], atol=1e-9)
    assert 0.5452 - 1e-7 <= fk.solve(interval).point[0] <= 0.7452 + 1e-7


@pytest.mark.parametrize("radius", [1e-6, 1e3])
def test_squared_radius_far_from_one(radius):
    x = cp.Variable(2)
    assert_allclose(
        generic(x, cp.sum_squares(x) <= radius**2).lmo([3, 4]),
        [-0.6 * radius, -0.8 * radius],
        rtol=1e-9,
    )


def test_bounds_that_are_or_stand_for_infinity():
    x = cp.Variable(2)
    ball = generic(x, [cp.norm(x) <= 1, x <= np.array([np.inf, 1e9]), x >= -1e25])
    for cost in [3, 4], [-4, 3]:
        assert_allclose(ball.lmo(cost), np.divide(cost, -5), atol=1e-6)
        assert ball.support(cost) == pytest.approx(5, abs=1e-9)
    assert_disjoint(fk.solve(ball, half_space([1, 0], 1.001)), 1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_boundary_point_of_a_lifted_set_is_contained(seed):
    rng, x = np.random.default_rng(seed), cp.Variable((3, 4))
    vertex = np.outer(rng.normal(size=3), rng.normal(size=4))
    ball = generic(x, cp.normNuc(x) <= np.linalg.norm(vertex))
    assert ball.contains(vertex * (1 + 1e-12))
    assert not ball.contains(vertex * (1 + 1e-6 / np.linalg.norm(vertex)))


def test_tiny_row_is_not_ignored():
    x = cp.Variable(2)
    assert_allclose(
        generic(x, [1e-10 * cp.sum(x) <= 1e-10, x >= 0, x <= 5]).lmo([-2, -1]), [1, 0], atol=1e-12
    )


def test_unbounded_without_a_ray():
    x = cp.Variable(2)
    parabola = generic(x, cp.square(x[0]) <= x[1])
    assert parabola.support([-1, 0]) == np.inf
    assert parabola.support([2, -1]) == pytest.approx(1)
    assert_allclose(parabola.lmo([-2000, 1]), [1e3, 1e6], rtol=1e-5)


def test_warm_solves_alternate_between_bounded_and_unbounded():
    rng, x = np.random.default_rng(0), cp.Variable(4)
    rows = rng.normal(size=(3, 4))
    wedge = generic(x, rows @ x <= 1)
    for weights in rng.uniform(0.1, 1, size=(20, 3)):
        assert wedge.support(weights @ rows) == pytest.approx(weights.sum())
        assert wedge.support(rng.normal(size=4)) == np.inf


@pytest.mark.parametrize("solver", [None, "OSQP"])
def test_polyhedron_gives_a_vertex_on_a_tie_and_prints_nothing(solver, capfd):
    square = box([0, 0], [1, 1], oracle="cvxpy")
    assert square.lmo([1, 0]).tolist() in ([0, 0], [0, 1])
    w = cp.Variable(2)
    assert_allclose(generic(2 * w, [w >= 0, w <= 1], solver=solver).project([1, 1]), [1, 1])
    assert square.contains(generic(w, [w >= 0, w <= 1], solver=solver).lmo([0, 0]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", [None, "OSQP", "HIGHS", "SCS", "SCIPY", "clarabel"])
def test_named_solver_on_a_polyhedron(solver):
    x, y = z = cp.Variable(2, nonneg=True)
    rows = [0.8 * x >= 50, 0.4 * x + 0.3 * y >= 105, 0.5 * x + 2 * y >= 85, x + 0.25 * y <= 130]
    a_set = fk.ConvexSet(z, rows, solver=solver)
    assert a_set.violation(fk.solve(a_set).point) < 1e-7
    assert_allclose(a_set.lmo([1, 1]), [63.75, 265], atol=1e-6)
    t = cp.Variable()
    assert fk.solve(generic(t, [t <= 0, t >= 1e-6], solver=solver)).status == "infeasible"


def test_named_solver_does_the_work(monkeypatch):
    monkeypatch.delattr(clarabel, "DefaultSolver")
    x, y = cp.Variable((3, 3), PSD=True), cp.Variable(2)
    cost = np.array([[2, 1, 0], [1, 2, 0], [0, 0, 5]])
    assert generic(x, cp.trace(x) == 1, solver="SCS").support(-cost) == pytest.approx(-1)
    assert generic(y, cp.log_sum_exp(y) <= 0, solver="SCS").support([1, 1]) == pytest.approx(
        -2 * np.log(2)
    )
    assert_allclose(disc(oracle="cvxpy", solver="SCS").project([3, 4]), [0.6, 0.8], atol=1e-8)


def test_large_matrix_inequality_with_no_closed_form():
    v, x = np.random.default_rng(0).uniform(-1, 1, size=(45, 45)), cp.Variable((45, 45), PSD=True)
    result = fk.project(v, generic(x, cp.diag(x) == 1))
    assert result.stop_reason == "converged"
    assert_allclose(result.point, fk.ConvexSet(x, cp.diag(x) == 1).project(v), atol=1e-6)


def test_solver_that_cannot_take_the_cones_is_named():
    with pytest.raises(fk.SolverError, match="OSQP"):
        disc(oracle="cvxpy", solver="OSQP").lmo([1, 1])


def test_set_is_compiled_once(monkeypatch):
    compilations, original = [], cp.reductions.Dcp2Cone.apply
    monkeypatch.setattr(
        cp.reductions.Dcp2Cone, "apply", lambda *a: compilations.append(a) or original(*a)
    )
    ball = disc(oracle="cvxpy")
    for v in [3, 4], [1.001, 0], [-5, 1]:
        ball.lmo(v), ball.project(v)
    assert len(compilations) == 1


@pytest.mark.parametrize(("engine", "n"), [(DaqpEngine, 2), (OsqpEngine, 300)])
def test_wrong_answer_from_an_active_set_method_is_caught(engine, n, monkeypatch):
    calls, wrong = [], Answer(Outcome.POINT, np.full(n, 0.5), np.zeros(2 * n))
    monkeypatch.setattr(engine, "solve", lambda *_: calls.append(1) or wrong)
    cube, v = box(np.zeros(n), np.ones(n), oracle="cvxpy"), np.resize([3, 0.25], n)
    for _ in range(5):
        assert_allclose(cube.project(v), v.clip(0, 1), atol=1e-9)
    assert len(calls) == 3  # It is then given up.


def test_failure_of_every_solver_is_an_error(monkeypatch):
    monkeypatch.setattr(clarabel_engine.ClarabelEngine, "solve", lambda *_: Answer(Outcome.FAILED))
    with pytest.raises(fk.SolverError, match="ball"):
        disc(oracle="cvxpy", name="ball").lmo([1, 1])


def peak_memory_of_a_projection(n, solver=None):
    ball, v = disc(np.zeros(n), oracle="cvxpy", solver=solver), np.ones(n)
    tracemalloc.start()
    assert_allclose(ball.project(v), v / n**0.5, atol=1e-8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_compiled_form_is_sparse_in_the_dimension():
    n = 20_000
    assert peak_memory_of_a_projection(n) < 8 * n * n / 50


def test_memory_of_a_named_solver_is_linear_in_the_dimension():
    assert peak_memory_of_a_projection(6000, "SCS") < 4 * peak_memory_of_a_projection(2000, "SCS")


def test_solver_that_would_not_fit_in_memory_is_not_started(monkeypatch):
    monkeypatch.setattr(program, "memory_left", lambda: 8e9)
    matrix = cp.Variable((131, 131), symmetric=True)
    monkeypatch.setattr(ScsEngine, "solve", lambda *_: Answer(Outcome.FAILED))
    monkeypatch.setattr(clarabel_engine.ClarabelEngine, "solve", lambda *_: pytest.fail("dense"))
    with pytest.raises(fk.SolverError, match="no accurate answer"):
        generic(matrix, [matrix >> 0, cp.trace(matrix) <= 1]).lmo(np.eye(131))


@pytest.mark.parametrize("upper", [1, np.inf])
@pytest.mark.parametrize("seed", range(8))
def test_joint_solve_proves_a_gap_between_polyhedra_without_the_simplex_method(
    seed, upper, monkeypatch
):
    rng, x = np.random.default_rng(seed), cp.Variable(120)
    rows = rng.normal(size=(80, 120)) * (rng.random((80, 120)) < 0.05)
    rows[0] = np.abs(rows[0])
    limits = np.append(-10, (rows @ rng.random(120))[1:] + 0.01)
    sets = fk.ConvexSet(x, rows @ x <= limits), fk.ConvexSet(x, [x >= 0, x <= upper])
    with monkeypatch.context() as patch:
        patch.setattr(highs_engine.HighsEngine, "solve", lambda *_: pytest.fail("simplex solve"))
        result = fk.solve(*sets, method="direct")
    excess = cp.neg(x) + (cp.pos(x - 1) if upper == 1 else 0)
    distance = cp.Problem(cp.Minimize(cp.norm(excess)), [rows @ x <= limits]).solve(cp.CLARABEL)
    assert_allclose([result.lower_bound, result.distance], distance, rtol=1e-6)
    assert result.certificate.verify()


def test_multipliers_of_a_solve_that_breaks_down_are_tried_as_a_ray():
    interval = fk.ConvexSet(t := cp.Variable(1), [t <= 0, t >= 1], oracle="cvxpy")
    program = interval._oracle().program
    huge, far = np.full(2, 1e9), np.full(1, 1e6)
    ray = Solution(Outcome.POINT, far, huge, 1e5, program.frame).as_ray()
    assert refutation(program, Multipliers(ray.u, ray.z, is_ray=True)).conclusive
    assert Solution(Outcome.POINT, far, huge, 1e-9, program.frame).as_ray() is None
