import copy
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import both_oracles, box, disc, half_space


@both_oracles
@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3), (2, 2, 2)])
def test_points_of_any_shape_come_out_as_float_arrays(shape, oracle):
    x = cp.Variable(shape)
    upper = np.arange(1.0, x.size + 1).reshape(shape)
    a_set = fk.ConvexSet(x, [x >= 0, x <= upper], oracle=oracle)
    for point in a_set.lmo(-np.ones(shape, dtype=int)), a_set.project((upper + 1).tolist()):
        assert isinstance(point, np.ndarray)
        assert (point.shape, point.dtype) == (shape, float)
        assert_allclose(point, upper, atol=1e-9)


@both_oracles
def test_point_may_be_an_affine_expression(oracle):
    w, matrix = cp.Variable(3), np.array([[1.0, 0, 1], [0, 2, 1]])
    zonotope = fk.ConvexSet(matrix @ w + 5, cp.norm(w, "inf") <= 1, oracle=oracle)
    assert_allclose(zonotope.lmo([-1, -1]), [7, 8], atol=1e-9)
    assert_allclose(zonotope.project([10, 7]), [7, 7], atol=1e-8)
    assert zonotope.violation([10, 7]) == pytest.approx(3)
    assert zonotope.violation([5, 5]) == 0


def test_other_variables_are_auxiliary():
    x, a, b = cp.Variable(2), cp.Variable(2), cp.Variable(2)
    rounded_square = fk.ConvexSet(x, [x == a + b, cp.norm(a) <= 1, cp.abs(b) <= 1])
    assert rounded_square.support([3, 4]) == pytest.approx(5 + 7)
    assert rounded_square.contains([1.6, 1.8])
    assert not rounded_square.contains([1.8, 1.8])


@both_oracles
@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"nonneg": True}, [[1, 3], [1, 0]]),
        ({"nonpos": True}, [[0, 0], [0, -2]]),
        ({"symmetric": True}, [[1, 2], [2, -2]]),
        ({"diag": True}, [[1, 0], [0, -2]]),
        ({"PSD": True}, [[1.6, 0.8], [0.8, 0.4]]),
        ({"NSD": True}, [[-0.6, 1.2], [1.2, -2.4]]),
        ({"bounds": [-1, 2]}, [[1, 2], [1, -1]]),
        ({"bounds": [np.array([[2, -np.inf], [0, 0]]), None]}, [[2, 3], [1, 0]]),
        ({"sparsity": [(0, 1), (1, 1)]}, [[0, 3], [0, -2]]),
        ({"symmetric": True, "nonneg": True}, [[1, 2], [2, 0]]),
    ],
)
def test_attributes_are_part_of_the_set(attributes, expected, oracle):
    a_set, v = fk.ConvexSet(cp.Variable((2, 2), **attributes), [], oracle=oracle), [[1, 3], [1, -2]]
    assert_allclose(a_set.project(v), expected, atol=1e-6)
    assert a_set.violation(v) > 0.9
    assert a_set.violation(expected) < 1e-12


def test_sign_attribute_still_serves_the_dcp_rules():
    x = cp.Variable(2, nonneg=True)
    assert_allclose(fk.ConvexSet(x, cp.square(cp.max(x)) <= 4).lmo([-1, -1]), [2, 2], atol=1e-7)


@both_oracles
def test_parameters_are_live(oracle):
    radius, centre, top = cp.Parameter(nonneg=True), cp.Parameter(2), cp.Parameter(value=9.0)
    x = cp.Variable(2, bounds=[None, top])
    a_set = fk.ConvexSet(x, cp.norm(x - centre) <= radius * radius, oracle=oracle)
    radius.value, centre.value = 1.0, np.zeros(2)
    assert a_set.support([1, 0]) == pytest.approx(1)
    radius.value = 2.0
    assert a_set.support([1, 0]) == pytest.approx(4)
    centre.value[0] = 1.0
    assert a_set.support([1, 0]) == pytest.approx(5)
    top.value = 3.0
    assert a_set.support([1, 0]) == pytest.approx(3)


def test_parameter_outside_an_atoms_arguments_is_live():
    x, threshold = cp.Variable(), cp.Parameter(nonneg=True, value=1.0)
    a_set = fk.ConvexSet(x, cp.huber(x, threshold) <= 9)
    assert a_set.support(1) == pytest.approx(5)
    threshold.value = 3.0
    assert a_set.support(1) == pytest.approx(3)


def declarations_with_greatest_first_entry():
    x, s, t = cp.Variable(2), cp.Variable(nonneg=True), cp.Variable()
    z, inner = cp.Variable(2, complex=True), cp.Variable(2)
    least = cp.transforms.partial_optimize.partial_optimize(
        cp.Problem(cp.Minimize(t), [cp.norm(x) <= t]), opt_vars=[t]
    )
    cases = {
        "SOC": ([cp.SOC(cp.Constant(2.0), x)], 2),
        "ExpCone": ([cp.ExpCone(x[0], cp.Constant(1.0), x[1]), x[1] <= np.e], 1),
        "PowCone3D": ([cp.PowCone3D(x[1], 1, x[0], 0.25), x[1] <= 16], 2),
        "PowConeND": (
            [cp.PowConeND(cp.hstack([x[1], 1, 1]), x[0], np.array([0.5, 0.25, 0.25])), x[1] <= 9],
            3,
        ),
        "PSD": ([cp.bmat([[x[1], x[0]], [x[0], 1]]) >> 0, x[1] <= 4], 2),
        "NonNeg": ([cp.NonNeg(3 - x), cp.Zero(x[1])], 3),
        "log_det": ([cp.log_det(cp.diag(5 - x)) >= 0, x[1] >= 4], 4),
        "geo_mean": ([cp.geo_mean(5 - x) >= 2, x[1] >= 1], 4),
        "keepdims": (
            [cp.norm1(cp.vstack([x, x]), axis=1, keepdims=True) <= np.array([[1], [2]])],
            1,
        ),
        "complex data": ([cp.abs(x[0] + 1j * x[1]) <= 2], 2),
        "complex variable": ([cp.real(z) == x, cp.abs(z - 3j) <= 5, cp.imag(z) == 0], 4),
        "perspective": ([cp.perspective(cp.sum_squares(x), s) <= 1, s <= 4], 2),
        "indicator": ([cp.transforms.indicator([x <= 3]) <= 0], 3),
        "suppfunc": ([cp.suppfunc(inner, [cp.norm(inner) <= 2])(x) <= 1], 0.5),
        "partial_optimize": ([least <= 2], 2),
        "needle": ([cp.quad_form(x, np.diag([1e-12, 1])) <= 1e-6], 1e3),
    }
    return [pytest.param(x, *case, id=name) for name, case in cases.items()]


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize(("x", "constraints", "greatest"), declarations_with_greatest_first_entry())
def test_whatever_cvxpy_can_declare(x, constraints, greatest, solver):
    a_set = fk.ConvexSet(x, constraints, oracle="cvxpy", solver=solver)
    extreme = a_set.lmo([-1, 0])
    assert extreme[0] == pytest.approx(greatest, rel=1e-7)
    assert a_set.violation(extreme) < 1e-6 < a_set.violation(extreme * [1.5, 1]) * 10
    assert fk.solve(a_set, half_space([1, 0], greatest + 0.5)).lower_bound == pytest.approx(
        0.5, abs=1e-5
    )


@both_oracles
@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_used_set_can_be_copied(duplicate, oracle):
    ball = disc(radius=3, oracle=oracle, name="ball")
    ball.lmo([1, 1]), ball.project([5, 5])
    twin = duplicate(ball)
    assert_allclose(twin.project([6, 8]), [1.8, 2.4], atol=1e-8)
    assert (twin.name, twin.structure) == ("ball", ball.structure)


def test_set_survives_a_process_whose_ids_collide():
    make = """
import cvxpy as cp, feasikit as fk, pickle, sys
x, w = cp.Variable(2), cp.Variable(2)
sys.stdout.buffer.write(pickle.dumps(fk.ConvexSet(x, [x == w + 3, cp.norm(w, 3) <= 1])))
"""
    use = """
import cvxpy as cp, feasikit as fk, pickle, sys
w, x = cp.Variable(2), cp.Variable(2)
here, there = fk.ConvexSet(x, [x == w, w <= 1]), pickle.load(sys.stdin.buffer)
print(fk.solve(here, there).status, fk.solve(here & there).status, round(there.support([1, 0]), 6))
"""
    made = subprocess.run([sys.executable, "-c", make], capture_output=True, check=True)
    used = subprocess.run(
        [sys.executable, "-c", use], input=made.stdout, capture_output=True, check=True
    )
    assert used.stdout.split() == [b"infeasible", b"infeasible", b"4.0"]


def test_parameter_pickled_with_its_set_stays_live():
    x, radius = cp.Variable(2), cp.Parameter(value=1.0)
    a_set, its_radius = pickle.loads(pickle.dumps((fk.ConvexSet(x, cp.norm(x) <= radius), radius)))
    its_radius.value = 2.0
    assert a_set.support([0, 1]) == pytest.approx(2)


@pytest.mark.parametrize("options", [{}, {"oracle": "cvxpy"}, {"oracle": "cvxpy", "solver": "SCS"}])
def test_nothing_of_the_users_is_changed(options):
    x, v = cp.Variable(2, value=np.array([7.0, 7.0])), np.array([0.1, 0.2])
    constraint = cp.norm(x) <= 1
    a_set = fk.ConvexSet(x, constraint, **options)
    a_set.project(v)[:] = a_set.lmo(v)[:] = 99
    fk.solve(a_set, half_space([1, 1], 5), start=[v, None]).conflict()
    assert (x.value.tolist(), constraint.dual_value, v.tolist()) == ([7, 7], None, [0.1, 0.2])
    assert_allclose(a_set.lmo([1, 0]), [-1, 0], atol=1e-8)


def test_threads_may_share_a_set():
    ball, costs = disc(oracle="cvxpy"), np.random.default_rng(0).normal(size=(200, 2))
    with ThreadPoolExecutor(4) as pool:
        points = list(pool.map(ball.lmo, costs))
    assert_allclose(points, -costs / np.linalg.norm(costs, axis=1, keepdims=True), atol=1e-8)


@both_oracles
def test_intersection(oracle):
    y, edge = cp.Variable(2), cp.Parameter(value=0.5)
    both = disc(oracle=oracle) & fk.ConvexSet(2 * y, 2 * y[0] >= edge)
    assert_allclose(both.project([-1, 3]), [0.5, 3**0.5 / 2], atol=1e-7)
    edge.value = 0.6
    assert_allclose(both.project([-1, 3]), [0.6, 0.8], atol=1e-7)
    assert (box([0, 0], [2, 2]) & box([1, 1], [3, 3])).structure == "box"


@both_oracles
def test_unbounded_and_empty_sets(oracle):
    wall = half_space([1, 2], 5, name="wall", oracle=oracle)
    assert wall.support([-1, -2]) == pytest.approx(-5)
    assert wall.support([1, 2]) == wall.support([-1, -2.000001]) == np.inf
    with pytest.raises(fk.UnboundedSetError, match="wall"):
        wall.lmo([1, 0])

    x = cp.Variable(2)
    empty = fk.ConvexSet(x, [x[0] >= 2, cp.norm(x) <= 1], name="nothing", oracle=oracle)
    for call in empty.lmo, empty.project:
        with pytest.raises(fk.EmptySetError, match="nothing"):
            call([1, 1])
    assert empty.support([1, 1]) == -np.inf
    assert not empty.contains([1, 0])


@both_oracles
@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_contains_measures_distance_whatever_the_scale(scale, oracle):
    wall = half_space([scale, scale], scale, oracle=oracle)
    assert wall.contains([0.5, 0.5 - 1e-8])
    assert not wall.contains([0.5, 0.5 - 1e-6])


def bad_declarations():
    x = cp.Variable(2, name="x")
    return [
        (x, {"outside": cp.norm(x) >= 1}, "'outside' is not convex"),
        (x, cp.quad_form(x, np.diag([1.0, -1])) <= 1, "not convex"),
        (cp.Variable(2, integer=True, name="count"), [], "variable count"),
        (x, x <= cp.Variable(boolean=True, name="switch"), "variable switch"),
        (x, cp.FiniteSet(x, [1, 2]), "finite-set"),
        (x, {"budget": x <= np.array([1, np.nan])}, "'budget' has NaN"),
        (x, {"budget": np.array([1, np.inf]) @ x <= 1}, "'budget' has NaN or infinite"),
        (x, [x >= 0, None], "None at position 1 is not a CVXPY constraint"),
        (x, cp.norm(x), "is not a CVXPY constraint"),
        (cp.square(x), [], "not affine"),
        (np.zeros(2), [], "no CVXPY variable"),
    ]


@both_oracles
@pytest.mark.parametrize(("x", "constraints", "message"), bad_declarations())
def test_bad_declaration_names_the_set_and_the_cause(x, constraints, message, oracle):
    with pytest.raises(fk.ModelError, match=message) as caught:
        fk.ConvexSet(x, constraints, name="mine", oracle=oracle)
    assert "mine" in str(caught.value)
    assert isinstance(caught.value, ValueError)


def test_unset_parameter_is_named_when_the_set_is_used():
    x = cp.Variable(2)
    a_set = fk.ConvexSet(x, x <= cp.Parameter(name="cap"))
    assert "Parameter" in repr(a_set)
    with pytest.raises(fk.ModelError, match="cap, which has no value"):
        a_set.project([1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: disc(solver="NOPE"), "not installed"),
        (lambda: disc(oracle="fast"), "'auto' or 'cvxpy'"),
        (lambda: disc().lmo([1, 2, 3]), r"shape \(3,\)"),
        (lambda: disc().project([1, np.nan]), "NaN"),
        (lambda: disc().project([1j, 0]), "real"),
        (lambda: disc().violation("ab"), "real numbers"),
        (lambda: disc(name="a") & disc((0, 0, 0), name="b"), "'a' has shape.*'b' has shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fk.ModelError, match=message):
        call()


def test_psd_constraint_on_an_unsymmetric_variable_keeps_its_meaning_and_warns():
    x = cp.Variable((2, 2))
    with pytest.warns(UserWarning, match="symmetric=True"):
        a_set = fk.ConvexSet(x, x >> 0)
    assert_allclose(a_set.project([[-1, 5], [-5, 1]]), [[0, 5], [-5, 1]], atol=1e-6)


def test_symmetric_matrix_inequalities_do_not_warn():
    x, p, a = cp.Variable((2, 2)), cp.Variable((2, 2), symmetric=True), np.array([[0, 1], [2, 3]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fk.ConvexSet(p, a.T @ p + p @ a << 0)
        fk.ConvexSet(x, a @ x + x.T @ a.T << 0)
        fk.ConvexSet(x, [x >> 0, x == x.T])
    assert not caught


def test_html_shows_the_users_text_as_text():
    x = cp.Variable(2)
    shown = fk.ConvexSet(x, {"<i>": x >= 0}, name="<script>")._repr_html_()
    assert "&lt;script&gt;" in shown
    assert "<script>" not in shown
    assert "<i>" not in shown
