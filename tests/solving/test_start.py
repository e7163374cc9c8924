import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from feasikit.methods import METHODS
from tests.helpers import disc

x = cp.Variable(2)
SHAPES = {
    "disc": lambda z: cp.norm(z - [1.2, 0.9]) <= 1,
    "box": lambda z: cp.abs(z - [1.2, 0.9]) <= [0.5, 2],
    "3-norm ball": lambda z: cp.norm(z - [1.2, 0.9], 3) <= 1,
    "polygon": lambda z: np.array([[-1, -2], [3, -1], [-1, 4], [1, 1]]) @ z <= [-1.35, 6, 7, 4],
    "half-plane": lambda z: z[0] + 2 * z[1] >= 1.35,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", [name for name in METHODS if name != "direct"])
def test_iterates_move_with_the_problem(method, shape):
    def first_iterate(shift):
        ellipse = fk.ConvexSet(x, cp.norm(np.diag([1, 2]) @ (x - shift)) <= 1)
        other = fk.ConvexSet(x, SHAPES[shape](x - shift))
        result = fk.solve(ellipse, other, method=method, max_iter=1, trace=True)
        (first,) = result.history
        return np.array(first.points or first.point) - shift

    try:
        at_origin = first_iterate(np.zeros(2))
    except fk.UnboundedSetError:
        assert shape == "half-plane"
    else:
        assert_allclose(first_iterate(np.array([-300.0, 70.0])), at_origin, atol=1e-6)


def by_projection(a_set):
    return fk.OracleSet(2, project=a_set.project)


WITHOUT_MIDDLES = {
    "lines": lambda z: [z[0] + 2 * z[1] == 1, z[0] + z[1] == 3],
    "half-planes": lambda z: [z[0] + 2 * z[1] <= 1, z[0] + 3 * z[1] >= 3],
    "parabola and half-plane": lambda z: [z[0] ** 2 <= z[1], z[1] <= z[0] - 2],
    "exponential and cone": lambda z: [cp.exp(z[0]) <= z[1], cp.abs(z[0] - 2) <= -z[1]],
    "projections": lambda z: [cp.norm(z) <= 1, cp.abs(z - [2.2, 0.4]) <= 0.5],
}


@pytest.mark.parametrize("pair", WITHOUT_MIDDLES)
@pytest.mark.parametrize(
    "method", ["exact", "crm", "douglas-rachford-exact", "cimmino", "accelerated"]
)
def test_start_moves_with_sets_that_have_no_middle(method, pair):
    def first_iterate(shift):
        sets = [fk.ConvexSet(x, each) for each in WITHOUT_MIDDLES[pair](x - shift)]
        sets = map(by_projection, sets) if pair == "projections" else sets
        (first,) = fk.solve(*sets, method=method, max_iter=1, trace=True).history
        return np.array(first.points or first.point) - shift

    assert_allclose(first_iterate(np.array([-300.0, 70.0])), first_iterate(np.zeros(2)), atol=1e-4)


def test_projection_that_fails_far_out_is_only_not_probed():
    def project(v):
        if np.linalg.norm(v) > 100:
            raise ValueError("f(a) and f(b) must have different signs")
        return v / max(1.0, np.linalg.norm(v))

    ball = fk.OracleSet(2, project=project)
    assert fk.solve(ball, fk.ConvexSet(x, x[0] >= 0.5), method="exact").status == "feasible"


def test_start_ignores_a_loose_bound_and_the_scale_of_a_row():
    def first_iterate(*constraints):
        sets = fk.ConvexSet(x, constraints), fk.ConvexSet(x, x[0] + x[1] <= 0)
        return fk.solve(*sets, method="raar", max_iter=1, trace=True).history[0].point

    plain = first_iterate(x[1] >= 0.3 * x[0])
    assert_allclose(first_iterate(1e-3 * x[1] >= 3e-4 * x[0]), plain, atol=1e-6)
    assert_allclose(first_iterate(x[1] >= 0.3 * x[0], x[0] <= 1e9), plain, atol=1e-6)


def test_cq_is_counted_and_waited_for_as_other_methods_are():
    discs = disc([0, 0], 1), disc([1.999, 0], 1)
    result = fk.solve(*discs, method="cq", start=np.array([1.0, 5]), max_iter=2500)
    assert (result.iterations, result.stop_reason) == (2500, "iteration_limit")
    assert result.stats.projections >= 2 * result.iterations


@pytest.mark.parametrize("method", ["cq", "split", "exact", "crm"])
def test_each_call_of_a_users_projection_is_counted_once(method):
    calls = []

    def counted(a_set):
        return fk.OracleSet(2, project=lambda v: calls.append(v) or a_set.project(v))

    discs = map(counted, [disc([0, 0], 1), disc([1.9, 0], 1)])
    result = fk.solve(*discs, method=method, start=np.array([0.0, 5]))
    assert result.stats.projections == pytest.approx(len(calls), abs=4)


def test_attempt_at_a_proof_does_not_depend_on_where_the_problem_is():
    def iterations(shift):
        sets = fk.ConvexSet(x, x >= shift), fk.ConvexSet(x, x[0] - 2 * x[1] == 5 - shift)
        return fk.solve(*sets, method="cq", refine=False).iterations

    assert iterations(100) == iterations(0)


def test_cq_takes_only_the_steps_that_it_reports():
    rng, z = np.random.default_rng(0), cp.Variable(60)
    rows, inside = rng.normal(size=(30, 60)), rng.random(60) * (rng.random(60) < 0.5)
    sets = fk.ConvexSet(z, z >= 0), fk.ConvexSet(z, rows @ z == rows @ inside)
    plain, exact = (fk.solve(*sets, method=method) for method in ("cq", "exact"))
    assert plain.status == "feasible" and plain.iterations > exact.iterations / 2


def test_start_of_a_symmetric_matrix_is_symmetric():
    matrix = cp.Variable((3, 3), symmetric=True)
    sets = fk.ConvexSet(matrix, matrix >> 0), fk.ConvexSet(matrix, cp.trace(matrix) == 1)
    point = fk.solve(*sets, method="raar", max_iter=1, trace=True).history[0].point
    assert_allclose(point, point.T, atol=1e-9)


def test_start_without_middles_is_not_the_answer():
    lines = [fk.ConvexSet(x, each) for each in WITHOUT_MIDDLES["lines"](x)]
    assert fk.solve(*lines, method="exact").iterations > 10


@pytest.mark.parametrize("method", ["exact", "crm"])
def test_start_moves_with_an_elliptope(method):
    matrix, corner = cp.Variable((3, 3), symmetric=True), np.eye(3, k=2) + np.eye(3, k=-2)
    correlations = fk.ConvexSet(matrix, [matrix >> 0, cp.diag(matrix) == 1])

    def first_iterate(shift):
        above = fk.ConvexSet(matrix, cp.sum(cp.multiply(corner, matrix - shift)) >= 3)
        result = fk.solve(correlations + shift, above, method=method, max_iter=1, trace=True)
        (first,) = result.history
        return np.array(first.points or first.point) - shift

    assert_allclose(first_iterate(np.full((3, 3), -20.0)), first_iterate(0 * corner), atol=1e-6)


@pytest.mark.parametrize("method", ["split", "cq"])
def test_large_split_starts_in_the_middle_of_a_box(method):
    rng = np.random.default_rng(0)
    rows, shift, z = rng.normal(size=(60, 80)), rng.normal(size=80) * 50, cp.Variable(80)
    box = fk.ConvexSet(z, cp.abs(z - shift) <= 1)
    polyhedron = fk.ConvexSet(z, rows @ (z - shift) <= -1)
    result = fk.solve(box, polyhedron, method=method, max_iter=1, trace=True, refine=False)
    assert_allclose(result.history[0].point, shift)


@pytest.mark.parametrize("method", ["split", "cq"])
def test_split_takes_as_many_steps_wherever_the_problem_is(method):
    rng = np.random.default_rng(1)
    rows, z = rng.normal(size=(40, 10)), cp.Variable(10)

    def iterations(shift):
        one = fk.ConvexSet(z, rows[:20] @ (z - shift) <= -1)
        other = fk.ConvexSet(z, rows[20:] @ (z - shift) <= -1)
        result = fk.solve(one, other, method=method, start=np.full(10, shift), refine=False)
        assert result.status == "infeasible"
        return result.iterations

    assert iterations(1e3) == iterations(0.0)


@pytest.mark.parametrize("method", ["split", "cq"])
@pytest.mark.parametrize("height", [0.0, 0.3, 0.7, 41.1])
def test_start_that_minimises_the_penalty_but_for_rounding(method, height):
    result = fk.solve(disc([0, height], 1), disc([3, height], 1), method=method)
    assert (result.stop_reason, result.distance) == ("converged", pytest.approx(1, rel=1e-5))


def test_points_that_are_found_after_a_proof_move_with_the_problem():
    rows, z = np.random.default_rng(1).normal(size=(8, 10)), cp.Variable(10)

    def distance(shift):
        one = fk.ConvexSet(z, rows[:4] @ (z - shift) <= -1)
        other = fk.ConvexSet(z, [rows[:4].sum(0) @ (z - shift) >= 1, rows[4:] @ (z - shift) <= 1])
        return fk.solve(one, other, method="split", refine=False).distance

    assert distance(100.0) == pytest.approx(distance(0.0), rel=1e-5)


def test_cq_stops_at_the_tolerance_wherever_the_problem_is():
    def iterations(shift, tol):
        ellipse = fk.ConvexSet(x, cp.norm((x - shift) / np.array([2, 0.6])) <= 1)
        beyond = fk.ConvexSet(x, cp.sum(x - shift) >= 1.9)
        return fk.solve(ellipse, beyond, method="cq", tol=tol).iterations

    assert iterations(0.0, 1e-3) < iterations(0.0, 1e-7) == iterations(1e3, 1e-7)


def test_a_users_method_can_call_condg():
    class Inexact(fk.Method):
        def iterate(self, sets, start):
            (a, b), (u, w) = sets, start
            while True:
                w = fk.condg(b, w, u, gamma=0, theta=0)
                u = fk.condg(a, u, w, phi=lambda *_: 1e-9)
                yield fk.Step([u, w])

    result = fk.solve(disc(), disc((3, 4)), method=Inexact())
    assert result.status == "infeasible"
    assert result.stats.projections <= 2  # The verdict checks the last points.
    assert result.distance == pytest.approx(3)
    assert result.stats.lmo_calls > 2 * result.iterations


@pytest.mark.parametrize("method", ["crm", "cimmino", "raar", "split"])
def test_free_point_starts_where_alternating_projections_do(method):
    """The mean of the middles of two sets of one shape would be a common point already."""
    twins = [fk.ConvexSet(x, cp.norm((x - c) / np.array([3, 1])) <= 1) for c in ([0, 0], [2, 1.85])]
    runs = [fk.solve(*twins, method=method, start=start) for start in (None, np.zeros(2))]
    assert runs[0].iterations == runs[1].iterations > 1


def test_margin_of_a_sum_of_losses_does_not_depend_on_where_it_is():
    def iterations(shift):
        z = x - shift
        sets = fk.ConvexSet(x, z[0] ** 2 <= z[1]), fk.ConvexSet(x, z[0] - z[1] >= 0.2)
        return fk.solve(*sets, method="split", start=np.array([1.0, -1]) + shift).iterations

    assert iterations(1e3) == iterations(0.0)
