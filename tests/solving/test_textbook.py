"""Small inputs with known answers, on which a residual, a spelling or a face could mislead."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from feasikit.oracles.closed_forms.ball import Ball
from tests.helpers import ANY_SET_METHODS, assert_disjoint, both_oracles, box, disc, half_space

pytestmark = pytest.mark.filterwarnings("ignore:The solvers gave no accurate answer")
x = cp.Variable(2, name="x")
TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


def region(*constraints, **options):
    return fk.ConvexSet(x, constraints, **options)


@pytest.mark.parametrize("method", ANY_SET_METHODS)
@pytest.mark.parametrize("height", [20, 3e4, 1e9])
def test_curve_that_reaches_the_other_set_far_out(height, method):
    sets = region(x[1] <= cp.sqrt(x[0])), region(x[1] >= height)
    result = fk.solve(*sets, method=method, max_iter=60)
    assert result.status != "infeasible"
    assert result.lower_bound == 0
    assert method != "auto" or height > 20 or result.status == "feasible"


def test_undecided_result_says_how_far_it_looked():
    result = fk.solve(region(x[1] <= cp.sqrt(x[0])), region(x[1] >= 20), method="exact", max_iter=3)
    assert result.status == "undecided"
    looked = float(str(result).split("no common point within ")[1].split()[0])
    assert 0 < looked < np.hypot(400, 20)


def walls_tilted_by_cancellation(seed):
    """x₀ ≥ 0 and x₀ ≤ -1, but for what rounding leaves of (a + b + c)·x₁ - c·x₁ - b·x₁ - a·x₁."""
    parts = np.random.default_rng(seed).uniform(0.1, 1, 3)
    y = np.array([[1, parts.sum()], *([0, part] for part in parts)]) @ x
    return x[0] >= 0, y[0] - y[3] - y[2] - y[1] <= -1


@pytest.mark.parametrize("height", [1e16, -1e16, 3e17, -3e17])
def test_point_that_only_rounding_puts_in_a_set_is_no_common_point(height):
    for seed in range(12):
        walls = walls_tilted_by_cancellation(seed)
        sets = [region(wall, oracle="cvxpy") for wall in walls]
        result = fk.solve(*sets, method="exact", start=[0, height], max_iter=6)
        # So far out, the walls as they are stored may well meet.
        if result.status == "feasible":
            x.value = result.point
            assert max(wall.violation() for wall in walls) <= 1e-8


@pytest.mark.parametrize("method", ["cimmino", "crm"])
def test_tilt_left_by_cancellation_does_not_send_the_start_away(method):
    for seed in range(12):
        sets = map(region, walls_tilted_by_cancellation(seed))
        result = fk.solve(*sets, method=method, max_iter=20)
        assert result.status == "infeasible"
        assert np.abs(result.points).max() < 10


@both_oracles
@pytest.mark.parametrize("tilt", [1e-11, 1e-13, 1e-14])
def test_any_tilt_above_rounding_counts(tilt, oracle):
    sets = half_space([0, -1], 0, oracle=oracle), half_space([tilt, 1], 1, oracle=oracle)
    assert fk.solve(*sets).status != "infeasible"


@both_oracles
def test_tilt_that_is_only_rounding_does_not(oracle):
    turned = half_space([np.cos(np.pi / 2), 1], 1, oracle=oracle)
    assert_disjoint(fk.solve(half_space([0, -1], 0, oracle=oracle), turned), 1)


SUPPORTS = {
    "root": (lambda z: z[1] <= cp.sqrt(z[0]), [0, 1], np.inf),
    "root as a square": (lambda z: cp.square(z[1]) <= z[0], [0, 1], np.inf),
    "root by a power cone": (lambda z: z[1] <= cp.power(z[0], 0.5, approx=False), [0, 1], np.inf),
    "root as a matrix": (lambda z: cp.bmat([[z[0], z[1]], [z[1], 1]]) >> 0, [0, 1], np.inf),
    "root as a cone": (lambda z: cp.SOC(z[0] + 1, cp.hstack([2 * z[1], z[0] - 1])), [0, 1], np.inf),
    "quartic": (lambda z: z[0] ** 4 <= z[1], [1, 0], np.inf),
    "logarithm": (lambda z: z[1] <= cp.log(z[0]), [0, 1], np.inf),
    "hyperbola's asymptote": (lambda z: z[1] >= cp.inv_pos(z[0]), [0, -1], 0),
    "slow asymptote": (lambda z: z[1] >= 2 + cp.power(z[0], -0.2), [0, -1], -2),
    "exponential's asymptote": (lambda z: z[1] >= cp.exp(z[0]), [0, -1], 0),
    "distant vertex": (lambda z: cp.square(z[0]) <= z[1], [1, -1e-6], 250_000),
    "distant logarithm": (lambda z: z[1] <= cp.log(z[0]), [-1e-9, 1], np.log(1e9) - 1),
    "distant quartic": (lambda z: z[0] ** 4 <= z[1], [1, -2.5e-10], 750),
    "cone": (lambda z: cp.norm(cp.hstack([z[0], 1])) <= z[1], [2, -1], np.inf),
}


@pytest.mark.parametrize(("declare", "direction", "value"), SUPPORTS.values(), ids=SUPPORTS)
def test_support_of_an_unbounded_curved_set(declare, direction, value):
    assert region(declare(x)).support(direction) == pytest.approx(value, rel=1e-6, abs=1e-6)
    if value == np.inf:
        with pytest.raises(fk.UnboundedSetError):
            region(declare(x)).lmo(np.negative(direction))


@pytest.mark.parametrize(("declare", "direction", "value"), SUPPORTS.values(), ids=SUPPORTS)
def test_support_of_the_same_set_turned_and_moved_is_right_or_refused(declare, direction, value):
    shift, turned = np.array([30.0, -7.0]), TURN.T @ direction
    try:
        found = region(declare(TURN @ (x - shift))).support(turned)
    except fk.SolverError as error:
        assert "no accurate answer" in str(error)
    else:
        assert found == pytest.approx(value + turned @ shift, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("curve", [cp.inv_pos, lambda t: cp.exp(-t), lambda t: cp.power(t, -2)])
def test_asymptotes(curve):
    result = fk.solve(region(x[1] >= curve(x[0])), region(x[1] <= -1))
    assert result.status == "infeasible"
    assert 1 - 1e-6 < result.lower_bound <= 1
    assert result.certificate.verify()
    assert fk.solve(region(x[1] >= curve(x[0])), region(x[1] <= 1e-5)).status == "feasible"


def lyapunov(a, discrete, split):
    p, identity = cp.Variable(a.shape, symmetric=True), np.eye(len(a))
    decay = (a.T @ p @ a - p if discrete else a.T @ p + p @ a) << -identity
    groups = [[decay], [p >> identity]] if split else [[decay, p >> identity]]
    return [fk.ConvexSet(p, group) for group in groups]


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("a", [[[0, 1], [9.8, -0.1]], [[-1, 1], [0, 1]]])
def test_inverted_pendulum_has_no_lyapunov_function(a, split):
    result = fk.solve(*lyapunov(np.array(a), False, split))
    assert result.status == "infeasible"
    assert result.certificate.verify()
    assert result.certificate.radius > 1e9


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("order", [2, 3, 4, 5, 6, 8, 12])
def test_lyapunov_verdict_agrees_with_the_eigenvalues(order, discrete, split):
    for size in 0.7, 1.3:
        a = np.random.default_rng(order).normal(size=(order, order))
        a *= size / np.abs(np.linalg.eigvals(a)).max()
        a = a if discrete else a - (np.linalg.eigvals(a).real.max() + 1 - size) * np.eye(order)
        verdict = fk.solve(*lyapunov(a, discrete, split)).status
        assert verdict == ("feasible" if size < 1 else "infeasible")


@both_oracles
@pytest.mark.parametrize(
    "constraints",
    [[x[1] >= 1 + 1e-10, x[1] <= 1], [cp.sum(x) == 1, cp.sum(x) == 1 + 1e-10]],
)
def test_set_that_is_empty_by_more_than_rounding_is_empty(constraints, oracle):
    assert fk.solve(region(*constraints, oracle=oracle)).certificate.verify()


@pytest.mark.parametrize("gap", [9e-8, 1e-10])
def test_oracles_agree_that_a_barely_empty_set_is_empty(gap):
    z = cp.Variable(3)
    empty = fk.ConvexSet(z, [z[0] + z[1] >= 1 + gap, z[0] + z[1] <= 1, cp.abs(z) <= 5])
    assert empty.support([1, 1, 1]) == -np.inf
    with pytest.raises(fk.EmptySetError):
        empty.project([1, 1, 1])


@pytest.mark.parametrize(("shift", "status"), [(0, "feasible"), (-1.5, "infeasible")])
def test_many_half_spaces(shift, status):
    rng, z = np.random.default_rng(0), cp.Variable(50)
    rows = rng.normal(size=(300, 50))
    limits = rows @ rng.normal(size=50) + rng.random(300) + shift
    sets = [fk.ConvexSet(z, row @ z <= limit) for row, limit in zip(rows, limits, strict=True)]
    assert fk.solve(*sets).status == status


@both_oracles
def test_radius_is_infinite_with_a_bounded_set_and_else_far_beyond_the_data(oracle):
    wall = half_space([3, 4], 10, oracle=oracle)
    assert fk.solve(disc(oracle=oracle), wall).certificate.radius == np.inf
    assert fk.solve(box([0, 0], [1, 1], oracle=oracle), wall).certificate.radius == np.inf
    assert fk.solve(disc(oracle=oracle) & wall).certificate.radius == np.inf
    parallel = fk.solve(half_space([-3, -4], 0, oracle=oracle), wall)
    assert 1e12 < parallel.certificate.radius < np.inf
    assert "every point within" in str(parallel)


def test_verify_solves_nothing(monkeypatch):
    result = fk.solve(region(cp.square(x[0]) <= x[1]), region(x[1] <= x[0] - 1, cp.exp(x[0]) <= 9))
    monkeypatch.setattr("feasikit.conic.coordinates.Frame.solve", None)
    assert result.certificate.verify()


def test_point_that_is_an_expression_is_not_taken_for_a_lifted_variable():
    y, w = np.ones((2, 1)) @ cp.Variable(1), cp.Variable(2)
    diagonal = fk.ConvexSet(y, [y == w, cp.norm(w) <= 1])
    assert_disjoint(fk.solve(diagonal, region(x[0] >= 0.5, x[1] <= -0.5)), 0.5**0.5 + 1e-15)


@both_oracles
@pytest.mark.parametrize("spelling", ["singular", "negated", "column", "turned"])
def test_small_curvature_beside_a_large_one(spelling, oracle):
    z, q = cp.Variable((3, 1) if spelling == "column" else 3), np.diag([1, 1e-3, 1e8])
    axes = np.eye(3)
    if spelling == "turned":
        axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    q = np.diag([0, 1e-3, 1e8]) if spelling == "singular" else axes @ q @ axes.T
    inside = cp.quad_form(z, -q) >= -1 if spelling == "negated" else cp.quad_form(z, q) <= 1
    result = fk.solve(fk.ConvexSet(z, inside, oracle=oracle), fk.ConvexSet(z, axes[:, 1] @ z >= 50))
    assert result.status == "infeasible"
    assert result.distance == pytest.approx(50 - 1e3**0.5, rel=1e-4)


@both_oracles
def test_quadratic_form_counts_both_triangles(oracle):
    form = cp.quad_form(x, np.array([[1, 1.8], [0, 1]]), assume_PSD=True)
    assert region(form <= 1, oracle=oracle).support([1, -1]) == pytest.approx(20**0.5)


@pytest.mark.parametrize("p", [2.0, 4.0, np.int64(2)])
def test_even_power_has_no_domain(p):
    assert region(cp.sum(x**p) <= 1).violation([-0.5, 0]) == 0


def test_exponent_is_not_rounded_to_a_fraction():
    assert region(x[0] ** 1.0004 <= 1e4).support([1, 0]) == pytest.approx(1e4 ** (1 / 1.0004))


def test_all_attributes_serve_the_dcp_rules():
    matrix = cp.Variable((2, 2), PSD=True)
    a_set = fk.ConvexSet(matrix, cp.square(cp.max(cp.diag(matrix))) <= 1)
    assert_allclose(a_set.lmo(-np.ones((2, 2))), 1, atol=1e-6)


@pytest.mark.parametrize("point", [x, 2 * x + 1])
def test_misreading_cannot_become_a_verdict(point, monkeypatch):
    monkeypatch.setattr(Ball, "shrunk", lambda _, v: v)
    misread = fk.ConvexSet(point, {"small": 1e-9 * cp.norm(x) <= 1e-9})
    assert misread.structure == "ball"
    with pytest.warns(UserWarning, match="breaks"):
        result = fk.solve(misread, half_space([1, 0], 5), method="accelerated")
    assert result.status != "feasible"
    with pytest.raises(fk.SolverError, match="as it is written"):
        misread.project([9, 0])
