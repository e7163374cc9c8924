"""Sums of powers are resolved alike at any scale. The answers are those of p-norm balls."""

import contextlib
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk

x, s, t, direction = cp.Variable(2), cp.Variable(), cp.Variable(), np.array([1.0, 0.3])
terms = cp.Variable(2)
RADII = [1e-6, 1e-2, 1e4]


def solved(*constraints):
    return fk.ConvexSet(x, constraints, oracle="cvxpy")


@pytest.mark.parametrize("radius", RADII)
@pytest.mark.parametrize("p", [1.5, 2, 3, 4, 8])
@pytest.mark.parametrize("by_squares", [True, False])
def test_sum_of_powers(by_squares, p, radius):
    ball = solved(cp.sum(cp.power(cp.abs(x), p, approx=by_squares)) <= radius**p)
    reach = radius * np.linalg.norm(direction, p / (p - 1))
    assert ball.support(direction) == pytest.approx(reach, rel=1e-8, abs=0)
    assert ball.project([2 * radius, 0])[0] == pytest.approx(radius, rel=1e-8, abs=0)


@pytest.mark.parametrize("radius", RADII)
@pytest.mark.parametrize(
    "constraints",
    [
        lambda r: [x[0] ** 2 + x[0] ** 4 + x[1] ** 2 <= r**2 + r**4],
        lambda r: [x[0] ** 4 + x[0] ** 8 + x[1] ** 8 <= r**4 + r**8],
        lambda r: [cp.sum(x**8) <= (1e4 * r) ** 8, cp.norm(x) <= r],
    ],
    ids=["square and fourth", "fourth and eighth", "slack"],
)
def test_terms_of_different_sizes(constraints, radius):
    assert solved(*constraints(radius)).support([1, 0]) == pytest.approx(radius, rel=1e-7, abs=0)


@pytest.mark.parametrize("radius", [1e-4, 1e-2, 1e4])
def test_hull_of_a_sum_of_powers(radius):
    hull = fk.hull(solved(cp.sum(x**4) <= 2 * radius**4), [-radius, -radius])
    result = fk.solve(hull, fk.ConvexSet(x, cp.sum(x) >= 4 * radius))
    assert result.lower_bound == pytest.approx(2**0.5 * radius, rel=1e-4, abs=0)


@pytest.mark.parametrize("vertex", [[-2e4, 1e4], [0, 0]])
def test_projection_onto_a_large_hull(vertex):
    centre = np.array([1e4, 2e4])
    hull = fk.hull(solved(cp.pnorm(x - centre, 3) <= 1e4), vertex)
    assert hull.project([4e4, 2e4]) == pytest.approx([2e4, 2e4], rel=1e-5)


@pytest.mark.parametrize("radius", [1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda most: [cp.sum(x**4) <= t, t <= most],
        lambda most: [cp.sum(x**4) <= t, t == most],
        lambda most: [cp.sum(x**4) + t <= most, t >= 0],
        lambda most: [cp.sum(x**4) <= t, 2 * t <= s, s <= 2 * most],
        lambda most: [cp.max(x**4) <= most],
        lambda most: [x**4 <= terms, cp.norm(terms) <= most],
    ],
    ids=["below", "equal", "slack", "through two", "max", "norm"],
)
def test_power_that_is_bounded_through_other_variables(constraints, radius):
    ball = solved(*constraints(radius**4))
    assert ball.support([1, 0]) == pytest.approx(radius, rel=1e-8, abs=0)
    assert ball.project([2 * radius, 0])[0] == pytest.approx(radius, rel=1e-8, abs=0)
    result = fk.solve(ball, fk.ConvexSet(x, x[0] >= 3 * radius))
    assert result.lower_bound == pytest.approx(2 * radius, rel=1e-2)


def test_huge_bound_through_another_variable():
    assert solved(cp.sum(x**4) <= t, t <= 1e16).support([1, 0]) == pytest.approx(1e4)


def test_tightest_bound_is_followed_past_a_loose_one():
    ball = solved(cp.sum(x**4) <= t, t <= s, s <= 1e-16, t <= 1, s <= 1)
    assert ball.support([1, 0]) == pytest.approx(1e-4, rel=1e-7)


def test_loose_cap_on_other_variables_tells_of_no_size():
    ball = solved(cp.square(x) <= terms, cp.norm(terms) <= 1, cp.sum(terms) <= 1e6)
    assert ball.project([3, 3]) == pytest.approx(np.full(2, 0.5**0.25))


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
def test_big_m_is_no_rounding_beside_the_point(big):
    half_disc = solved(cp.norm(x) <= 1, x[0] <= big * t, t >= 0, t <= 0.3 / big)
    assert half_disc.support([1, 0]) == pytest.approx(0.3)
    assert fk.solve(half_disc, fk.ConvexSet(x, x[0] >= 0.5)).lower_bound == pytest.approx(0.2)


@pytest.mark.parametrize("small", [1e-6, 1e-8, 1e-12, 1e-16])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda row: [x == terms, cp.abs(terms) <= 1, row <= 1],
        lambda row: [x == terms, cp.abs(terms) <= 1, row == 1],
        lambda row: [x <= terms, x >= -terms, row <= 1],
    ],
    ids=["inequality", "equality", "tied by inequalities"],
)
def test_small_coefficient_of_the_point_is_no_big_m(constraints, small):
    a_set = solved(*constraints(cp.sum(terms) + small * x[0]))
    assert a_set.project([3, 3]) == pytest.approx([0.5, 0.5], abs=2e-6)
    assert a_set.support([2, 1]) == pytest.approx(2, abs=1e-5)


def test_leverage_passes_through_a_variable_in_small_units():
    simplex = solved(x == 1e-6 * terms, terms >= 0, 1e6 * t == 1e-6 * cp.sum(terms), 1e6 * t <= 1)
    assert simplex.lmo([-1, -0.5]) == pytest.approx([1, 0])


def test_leverage_passes_through_a_norm():
    t, s = cp.Variable(), cp.Variable()
    a_set = fk.ConvexSet(x, [cp.norm(x) <= 1e9 * t, cp.norm1(x) <= s, 1e9 * t + s <= 2])
    assert a_set.support([1, 0]) == pytest.approx(1)
    assert [0.999, 0] in a_set and [1.001, 0] not in a_set


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e6, 1e9])
def test_other_variables_in_small_or_large_units(unit):
    u = cp.Variable(3) / unit
    rhombus = solved(x == np.array([[1, 1, 0], [0, 1, 1]]) @ u, cp.norm1(u) <= 1)
    assert_allclose(rhombus.project([3, 3]), [1, 1], atol=1e-6)
    # With three equal terms it is the parabola x₁ ≥ x₀²/3, whose normal at (3, 3) is (2, −1).
    costs = solved(u >= 0, u <= 5, x[0] == cp.sum(u), x[1] >= cp.sum_squares(u))
    assert_allclose(costs.project([5, 2]), [3, 3], atol=1e-5)
    assert [3, 3.0001] in costs and [3, 2.9999] not in costs


@pytest.mark.parametrize("unit", [1e3, 1e4, 1e6])
def test_store_in_other_units_than_its_output(unit):
    def battery(unit):
        output, filled, drawn = (cp.Variable(48) for _ in range(3))
        level = cp.Variable(49)
        flows = [output == (filled - drawn) / unit, cp.hstack([filled, drawn]) >= 0]
        limits = [cp.hstack([filled, drawn]) <= 2 * unit, level >= 0, level <= 4 * unit]
        steps = [level[0] == unit, level[1:] == level[:-1] + 0.9 * filled - drawn / 0.9]
        return output, flows + limits + steps

    wanted, (output, constraints) = 3 * np.random.default_rng(0).normal(size=48), battery(1.0)
    cp.Problem(cp.Minimize(cp.sum_squares(output - wanted)), constraints).solve(cp.CLARABEL)
    assert_allclose(fk.ConvexSet(*battery(unit)).project(wanted), output.value, atol=1e-4)


@pytest.mark.parametrize("gap", [1e-2, 1e-6])
def test_variable_that_hardly_moves_the_point_keeps_its_constraints(gap):
    model = solved(cp.norm(x) <= 1 + 1e-8 * t, t >= 1 + gap, cp.square(t) <= 1, s <= 1e9, t <= s)
    assert fk.solve(model).status == "infeasible"


@pytest.mark.parametrize(("cap", "gap"), [(1e7, 1e-6), (1e9, 1e-4), (1e10, 1e-3)])
def test_coarse_unit_hides_no_conflict(cap, gap):
    u = cp.Variable(2)
    conflict = [u >= 0, u <= cap, u[0] >= u[1] + gap, u[1] >= u[0]]
    empty = fk.ConvexSet(x, [cp.abs(x) <= 2, cp.sum(x) <= 1 + 1e-6 * cp.sum(u), *conflict])
    assert fk.solve(empty, fk.ConvexSet(x, x >= 0.2)).status != "feasible"


@pytest.mark.parametrize("unit", [1e6, 1e9])
@pytest.mark.parametrize("is_capped", [False, True])
def test_floor_tells_of_no_size(unit, is_capped):
    f = cp.Variable(2)
    budget = [f[0] + 2 * f[1] <= 5 * unit] if is_capped else [f[0] + 2 * f[1] <= 5 * f[1]]
    nearest = solved(x == f / unit, f >= 1e-6, *budget).project([4, 3] if is_capped else [4, -2])
    assert_allclose(nearest, [3, 1], atol=1e-6)


def test_loose_cap_beside_a_tight_bound_tells_of_no_size():
    w = cp.Variable(2)
    tight = [cp.norm(w - 3) <= 0.1, cp.sum(w) == 6.1, cp.abs(w) <= 1e9]
    assert_allclose(solved(cp.norm(x - w / 1e6) <= 1, *tight).project([20, 0]), [1, 0], atol=1e-5)


@pytest.mark.filterwarnings("ignore:The solvers gave no accurate answer")
@pytest.mark.parametrize("coupling", [1e-6, 1e-9])
def test_faint_variables_that_conflict_give_no_number(coupling):
    matrix, u = cp.Variable((2, 2), PSD=True), cp.Variable(3)
    for faint, conflict in [
        (matrix[0, 0], [cp.diag(matrix) <= 1, matrix[0, 1] >= 1 + 1e-6]),
        (u[0], [u >= 0, u <= 1 / coupling, u[0] >= u[1] + 1e-4, u[1] >= u[0]]),
        (u[0], [cp.exp(u[0]) <= u[1], u[1] <= 1 + u[0] - 1e-5, u <= 1e7]),
    ]:
        empty = fk.ConvexSet(x, [cp.norm(x) <= 1, x[0] + coupling * faint <= 2, *conflict])
        assert fk.solve(empty, fk.ConvexSet(x, x[0] >= 0.5)).status != "feasible"
        right_or_refused(partial(empty.support, [0, 1]), -np.inf)


@pytest.mark.parametrize("unit", [1e6, 1e9])
def test_squares_of_variables_in_small_units(unit):
    p = cp.Variable(3)
    loss = cp.sum_squares(p) / unit**2
    parabola = solved(p >= 0, x[0] == cp.sum(p) / unit, x[1] >= loss, x[1] <= 4)
    assert_allclose(parabola.project([5, 2]), [3, 3], atol=1e-5)


def test_entry_of_the_point_that_hardly_counts_keeps_its_unit():
    assert solved(x[0] + x[1] / 1000 <= t, t <= 500).support([1, 1e-3]) == pytest.approx(500)


def right_or_refused(ask, expected):
    with contextlib.suppress(fk.SolverError):
        assert ask() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("unit", [1e5, 1e6, 1e7])
def test_states_and_inputs_in_units_far_apart(unit):
    rng = np.random.default_rng(162)
    a, b = np.eye(2) + 0.2 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2))
    states, inputs = cp.Variable((6, 2)) / unit, cp.Variable((5, 2)) * unit
    steps = states[1:] == states[:-1] @ a.T + inputs @ b.T
    reached = fk.ConvexSet(x, [states[0] == 0, steps, x == states[5], cp.abs(inputs) <= 1])
    gains = np.hstack([np.linalg.matrix_power(a, k) @ b for k in range(5)])
    right_or_refused(lambda: reached.support([1, 0]), np.abs(gains[0]).sum())
    right_or_refused(lambda: gains @ np.full(10, 0.5) in reached, True)


def test_extreme_that_breaks_a_constraint_is_refused():
    with pytest.raises(fk.SolverError):
        solved(cp.norm(x) <= 1, x[0] <= 0.3 + 1e10 * (1 - t), t == 1).support([1, 0])


@pytest.mark.parametrize("radius", [1e-2, 3e-3, 1e-3])
@pytest.mark.parametrize("beyond", [1.001, 1.01])
def test_residual_that_is_only_partly_mended_is_no_common_point(radius, beyond):
    """The bound on the terms is one that no scaling sees."""
    ball = solved(x**4 <= terms, cp.lambda_max(cp.diag(terms)) <= radius**4)
    with warnings.catch_warnings(action="ignore"):
        assert fk.solve(ball, fk.ConvexSet(x, x[0] >= beyond * radius)).status != "feasible"


@pytest.mark.parametrize("bound", [1e9, 1e12])
def test_loose_bound_does_not_put_the_point_out_where_equations_fail(bound):
    rng, z = np.random.default_rng(1), cp.Variable(8)
    rows, equations = [rng.normal(size=(5, 8)) @ z <= -1, z[0] <= bound], rng.normal(size=(4, 8))
    assert fk.solve([*rows, equations @ z == 1]).status == "feasible"
    assert fk.solve(fk.ConvexSet(z, rows), fk.ConvexSet(z, equations @ z == 1)).status == "feasible"


def test_bound_that_is_lost_in_rounding_is_not_taken_for_zero():
    ball = solved(cp.sum_squares(x) <= t, t + s <= 1, s >= 0, t >= -1e17)
    assert ball.support([1, 0]) == pytest.approx(1)


def test_residual_that_hides_a_distance_gives_no_number():
    """The set reaches 1e-4 along x[0], and a residual of 1e-12 takes it ten times as far."""
    sliver = solved(x[0] ** 4 + x[1] <= 1e-16, x[1] >= 0)
    with warnings.catch_warnings(action="ignore"):
        result = fk.solve(sliver, fk.ConvexSet(x, x[0] >= 2e-4))
    assert result.status != "feasible" and result.distance >= 1e-4
    with pytest.raises(fk.SolverError):
        sliver.project([2e-4, 0])
    with pytest.raises(fk.SolverError):
        sliver.support([1, 0])


@pytest.mark.parametrize(
    "slack",
    [
        cp.quad_over_lin(1e-8, x[0]) <= x[1],
        cp.PowCone3D(x[0], 1, 1e-4, 0.01),
        1e-9 * cp.sum(cp.inv_pos(x)) <= 1,
    ],
)
def test_bound_on_a_reciprocal_tells_of_no_size(slack):
    assert solved(cp.norm(x) <= 1, slack).project([1.2, 1.6]) == pytest.approx([0.6, 0.8])


def test_hyperbola_far_from_the_origin():
    assert solved(cp.quad_over_lin(1e5, x[0]) <= x[1]).support([-1, -1]) == pytest.approx(-2e5)


@pytest.mark.parametrize("unit", [1e-6, 1e5, 1e8])
@pytest.mark.parametrize(
    "above_the_curve",
    [
        lambda u, unit: cp.sum(cp.inv_pos(u)) <= 2 / unit,
        lambda u, unit: cp.sum(cp.sqrt(u)) >= 2 * unit**0.5,
        lambda u, unit: cp.sum(cp.log(u)) >= 2 * np.log(unit),
        lambda u, unit: cp.sum(cp.kl_div(2 * unit, u)) <= (4 * np.log(2) - 2) * unit,
    ],
    ids=["reciprocal", "root", "logarithm", "divergence"],
)
def test_curves_of_variables_in_other_units(above_the_curve, unit):
    """Each set is symmetric, and has (1, 1) on its boundary."""
    u = cp.Variable(2)
    a_set = solved(x == u / unit, above_the_curve(u, unit), u <= 2 * unit)
    assert_allclose(a_set.project([0.5, 0.5]), [1, 1], atol=1e-5)
    result = fk.solve(a_set, fk.ConvexSet(x, x <= 0.9))
    assert [result.lower_bound, result.distance] == pytest.approx([0.02**0.5] * 2, abs=1e-6)


def test_solved_point_is_checked_with_its_other_variables(monkeypatch):
    """Unbalanced, the cones hold within 1e-9 at (2, 0.95), although x₁ ends at 0.75 there."""
    monkeypatch.setattr("feasikit.conic.scaling.balanced", lambda form, declared: None)
    u, mixing = cp.Variable(3), np.array([[1, 1, 0], [0, 1, -1]])
    a_set = solved(x == mixing @ u / 1e5, cp.sum(cp.inv_pos(u)) <= 6e-5, u <= 1e5)
    with warnings.catch_warnings(action="ignore"):
        assert fk.solve(a_set, fk.ConvexSet(x, x == [2, 0.95])).distance >= 0.2 - 1e-6
