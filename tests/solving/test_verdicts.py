"""No method ever gives a wrong verdict, and `auto` decides."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import (
    ANY_SET_METHODS,
    METHODS,
    assert_disjoint,
    both_oracles,
    box,
    disc,
    half_space,
)
from tests.shapes import pair_at
from tests.unbounded_shapes import awkward_pair_at

seeds, oracles = st.integers(0, 2**32), st.sampled_from(["auto", "cvxpy"])
scales = st.sampled_from([1e-10, 1.0, 1e10])
pairs = {
    "gap": st.sampled_from([-1e-3, -1e-6, 0, 1e-5, 1e-3, 1, 1e3]),
    "seed": seeds,
    "shape": st.sampled_from([(1,), (2,), (3,), (7,), (20,), (50,), (2, 2), (3, 5)]),
    "offset": st.sampled_from([0, 1e3, 1e6]),
    "scales": st.tuples(scales, scales),
    "oracle": oracles,
}
awkward_pairs = {
    "gap": st.sampled_from([0, 1e-5, 1e-3, 1, 1e3]),
    "seed": seeds,
    "n": st.sampled_from([2, 3, 6, 20]),
    "offset": st.sampled_from([0, 10, 1e3, 1e5]),
    "oracle": oracles,
}


def assert_sound(result, gap, offset):
    built_to = 8 * np.spacing(offset + abs(gap) + 10)  # The rounding in placing the sets.
    assert result.status != ("feasible" if gap > 0 else "infeasible")
    assert result.lower_bound <= max(gap, 0) + built_to
    assert result.distance >= gap - 1e-7
    assert result.certificate is None or result.certificate.verify()


def assert_inside(result, placed):
    for point, one in zip(result.points, placed, strict=True):
        assert one.holds(point)
        assert one.set.contains(point)
        assert result.point is None or one.holds(result.point)


@settings(max_examples=400)
@given(**pairs)
def test_auto_decides_pairs_at_a_known_distance(gap, offset, **rest):
    placed = pair_at(gap, offset=offset, **rest)
    result = fk.solve(*(one.set for one in placed))
    assert_sound(result, gap, offset)
    assert_inside(result, placed)
    assert result.status != "undecided"
    assert result.distance - result.lower_bound <= 1e-7 + 1e-6 * max(gap, 0)


@pytest.mark.parametrize("method", [m for m in METHODS if m != "auto"])
@settings(max_examples=30)
@given(**pairs)
def test_no_method_is_wrong_on_pairs_at_a_known_distance(method, gap, offset, **rest):
    placed = pair_at(gap, offset=offset, **rest)
    capped = {
        "acondg1": fk.ACondG1,
        "acondg2": fk.ACondG2,
        "averaged": fk.Averaged,
        "douglas-rachford": fk.DouglasRachford,
    }
    method = capped[method](max_inner=10) if method in capped else method
    result = fk.solve(*(one.set for one in placed), method=method, max_iter=15)
    assert_sound(result, gap, offset)
    assert_inside(result, placed)


@pytest.mark.parametrize("method", ["auto", "exact", "accelerated", "douglas-rachford-exact"])
@settings(max_examples=100)
@given(**awkward_pairs)
def test_unbounded_sets_and_sets_with_no_interior(method, gap, offset, **rest):
    limits = {} if method == "auto" else {"max_iter": 20}
    result = fk.solve(*awkward_pair_at(gap, offset=offset, **rest), method=method, **limits)
    assert_sound(result, gap, offset)
    assert method != "auto" or result.status != "undecided"


@both_oracles
@pytest.mark.parametrize("n", [5, 40])
@pytest.mark.parametrize("gap", [0, 1e-5])
def test_long_thin_ellipsoid_and_a_polytope_with_distant_vertices(gap, n, oracle):
    rng, x, weights = np.random.default_rng(n), cp.Variable(n), cp.Variable(2 * n, nonneg=True)
    contact, u = np.full(n, 1e4), np.eye(n)[0]
    matrix = np.geomspace(0.01, 10, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    w = np.linalg.solve(matrix.T, u)
    centre = contact - np.linalg.solve(matrix, w / np.linalg.norm(w))
    vertices = rng.normal(size=(2 * n, n))
    vertices += contact + gap * u - vertices[vertices[:, 0].argmin()]
    result = fk.solve(
        fk.ConvexSet(x, cp.norm(matrix @ (x - centre)) <= 1, oracle=oracle),
        fk.ConvexSet(vertices.T @ weights, cp.sum(weights) == 1, oracle=oracle),
    )
    assert_sound(result, gap, 1e4)
    assert result.status != "undecided"


@both_oracles
def test_thin_boxes(oracle):
    result = fk.solve(
        box([0, -1e-3], [100, 0], oracle=oracle), box([0, 1e-6], [100, 1e-3], oracle=oracle)
    )
    assert_disjoint(result, 1e-6)
    assert result.distance == pytest.approx(1e-6, rel=0.01)


@both_oracles
def test_scalar_half_lines(oracle):
    x = cp.Variable()
    result = fk.solve(
        fk.ConvexSet(x, x <= 0, oracle=oracle), fk.ConvexSet(x, x >= 1e-6, oracle=oracle)
    )
    assert_disjoint(result, 1e-6)
    assert result.distance == pytest.approx(1e-6, rel=0.01)


@both_oracles
@pytest.mark.parametrize("s", [1e-10, 1, 1e10])
@pytest.mark.parametrize("method", ["auto", "acondg1", "exact"])
def test_scaled_constraint(method, s, oracle):
    result = fk.solve(
        disc(oracle=oracle), half_space([s, 0], s * 1.5, oracle=oracle), method=method
    )
    assert result.status == "infeasible"
    if method == "auto":
        assert_disjoint(result, 0.5)


@both_oracles
def test_far_from_the_origin(oracle):
    assert_disjoint(
        fk.solve(disc((1e6, 1e6), oracle=oracle), disc((1e6 + 3, 1e6), oracle=oracle)), 1
    )


@both_oracles
def test_overlap_is_found_where_rounding_exceeds_the_tolerance(oracle):
    assert fk.solve(disc((1e10, 0), oracle=oracle), disc((1e10 + 1, 0))).status == "feasible"
    assert fk.solve(disc(oracle=oracle), disc((1, 0)), tol=0).status == "feasible"


@both_oracles
def test_touching_discs(oracle):
    result = fk.solve(disc(oracle=oracle), disc((2, 0), oracle=oracle))
    assert (result.status, result.lower_bound, result.certificate) == ("feasible", 0, None)
    assert_allclose(result.point, [1, 0], atol=1e-3)


@both_oracles
@pytest.mark.parametrize("method", ANY_SET_METHODS)
def test_parallel_half_spaces(method, oracle):
    sets = half_space([-1, -2], 0, oracle=oracle), half_space([1, 2], 5, oracle=oracle)
    assert_disjoint(fk.solve(*sets, method=method), 5**0.5)


@both_oracles
@pytest.mark.parametrize("method", ANY_SET_METHODS)
@pytest.mark.parametrize("tilt", [1e-4, 1e-7, 1e-10])
def test_nearly_parallel_half_spaces_meet(tilt, method, oracle):
    sets = half_space([0, -1], 0, oracle=oracle), half_space([tilt, 1], 1, oracle=oracle)
    assert fk.solve(*sets, method=method, max_iter=200).status != "infeasible"


@pytest.mark.parametrize("method", ANY_SET_METHODS)
@pytest.mark.parametrize("curve", [cp.inv_pos, lambda t: cp.exp(-t), lambda t: cp.power(t, -0.2)])
def test_distance_zero_that_is_never_reached(curve, method):
    x = cp.Variable(2)
    limits = {} if method == "auto" else {"max_iter": 50}
    result = fk.solve(
        fk.ConvexSet(x, x[1] >= curve(x[0])), fk.ConvexSet(x, x[1] <= 0), method=method, **limits
    )
    assert result.lower_bound == 0
    assert result.status != "infeasible"
    assert result.iterations <= 50


@pytest.mark.parametrize(
    ("curve", "start"),
    [(cp.exp, 15), (cp.exp, 25), (cp.exp, 40), (cp.square, 1e5), (lambda t: t**8, 100)],
)
@pytest.mark.filterwarnings("ignore:The solvers gave no accurate answer")
def test_sets_that_meet_only_very_far_away(curve, start):
    x = cp.Variable(2)
    above, beyond = x[1] >= curve(x[0]), x[0] >= start
    assert fk.solve(fk.ConvexSet(x, above), fk.ConvexSet(x, beyond)).status != "infeasible"
    assert fk.solve(fk.ConvexSet(x, [above, beyond])).status != "infeasible"


@pytest.mark.parametrize("angle", [1e-3, 1e-6])
def test_point_with_a_tiny_residual_beyond_the_tip_of_a_wedge(angle):
    x = cp.Variable(2)
    wedge = fk.ConvexSet(x, [cp.abs(x[1]) <= angle * x[0], x[0] <= 1])
    assert fk.solve(wedge, box([-1, -1], [-1e-4, 1])).status == "infeasible"
    assert not wedge.contains([-1e-5, 0])


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-4, 1])
@pytest.mark.parametrize(
    "declare",
    [
        lambda x: [cp.norm(x) <= 1, cp.norm(x - np.array([2, 0])) <= 1],
        lambda x: [cp.norm(x) <= 1, x[0] >= 1],
        lambda x: [cp.power(x, 4) <= 0],
        lambda x: [cp.bmat([[0, x[1]], [x[1], x[0]]]) >> 0, x[0] <= 1],
        lambda x: [cp.exp(x[1]) <= x[0], x[0] <= 1 + x[1]],
    ],
)
def test_set_pinched_by_tangent_constraints(declare, gap):
    x = cp.Variable(2)
    result = fk.solve(fk.ConvexSet(x, declare(x)), fk.ConvexSet(x, x[1] >= gap))
    assert result.status != ("feasible" if gap else "infeasible")
    assert result.lower_bound <= gap
    assert gap < 1 or result.status == "infeasible"


@both_oracles
@pytest.mark.parametrize("method", ANY_SET_METHODS)
def test_three_sets_of_which_any_two_meet(method, oracle):
    rows = [([1, 0], 1), ([0, 1], 1), ([-1, -1], -1)]
    result = fk.solve(*(half_space(*row, oracle=oracle) for row in rows), method=method)
    assert result.status == "infeasible"
    assert result.certificate.verify()
    assert result.certificate.normal is None
    if method != "exact":  # A cycle of projections does not minimise the spread.
        assert_disjoint(result, 0.5**0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("radius", "status"), [(0.9, "infeasible"), (1.1, "feasible")])
def test_every_method_takes_three_sets(radius, status, method):
    sets = [disc((np.cos(a), np.sin(a)), radius) for a in np.arange(3) * 2 * np.pi / 3]
    result = fk.solve(*sets, method=method)
    assert result.status == status
    assert result.lower_bound <= 6**0.5 * max(0, 1 - radius) <= result.distance + 1e-12


@both_oracles
@pytest.mark.parametrize("method", METHODS)
def test_one_set_and_empty_sets(method, oracle):
    assert disc((5, 5)).contains(fk.solve(disc((5, 5), oracle=oracle), method=method).point)
    x = cp.Variable(2)
    empty = fk.ConvexSet(x, [x[0] >= 2, cp.norm(x) <= 1], name="nothing", oracle=oracle)
    for sets in [empty], [disc(), empty]:
        result = fk.solve(*sets, method=method)
        assert (result.status, result.distance, result.lower_bound) == (
            "infeasible",
            np.inf,
            np.inf,
        )
        assert result.certificate.empty_set is empty
        assert result.certificate.verify()
        assert "'nothing' is empty" in str(result)


@pytest.mark.parametrize("units", [[1, 1, 1], [1, 30, 1e3], [1e-2, 1, 1e2]])
@pytest.mark.parametrize("factor", [0.5, 0.999, 1.001, 2])
def test_badly_scaled_lyapunov_inequality_against_a_half_space(units, factor):
    stable = np.array([[-1.0, 2, 0], [-2, -1, 1], [0, 0, -50]])
    a = stable * np.divide.outer(units, units)
    # Every solution of the inequality lies above the solution of the equation.
    threshold = np.trace(scipy.linalg.solve_continuous_lyapunov(a.T, -np.eye(3)))
    p = cp.Variable((3, 3), symmetric=True)
    result = fk.solve(
        fk.ConvexSet(p, a.T @ p + p @ a << -np.eye(3)),
        fk.ConvexSet(p, cp.trace(p) <= factor * threshold),
    )
    assert result.status == ("feasible" if factor > 1 else "infeasible")
    if factor < 1:
        assert result.lower_bound <= (1 - factor) * threshold / 3**0.5 * (1 + 1e-9)
        assert result.distance == pytest.approx((1 - factor) * threshold / 3**0.5, rel=1e-4)
        assert result.certificate.verify()


def test_offset_separates_far_from_the_origin_where_the_normals_do_not_cancel_exactly():
    point, curved = awkward_pair_at(1e-5, offset=1000.0, seed=10207, n=6, oracle="cvxpy")
    result = fk.solve(point, curved, method="accelerated", max_iter=20)
    proof = result.certificate
    assert proof.verify()
    assert proof.normal @ result.points[0] < proof.offset < proof.normal @ result.points[1]
