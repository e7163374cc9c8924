"""Integer hulls, against enumeration and against published figures."""

import itertools
import math
import pickle

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from models import bell
from models.bell import local_polytope
from tests.helpers import assert_disjoint, box, disc, half_space

needs_scip = pytest.mark.skipif("SCIP" not in cp.installed_solvers(), reason="needs pyscipopt")


def triangle(**options):
    """With corners (0, 0), (1, 0) and (0, 1), where the relaxation reaches further."""
    z = cp.Variable(2, boolean=True)
    return fk.integer_hull(z, 2 * cp.sum(z) <= 3, **options)


def point(z):
    x = cp.Variable(np.shape(z))
    return fk.ConvexSet(x, x == z)


@pytest.mark.parametrize("seed", range(6))
def test_against_enumeration(seed):
    rng, z = np.random.default_rng(seed), cp.Variable(4, integer=True, bounds=[-1, 2])
    rows, limits = rng.integers(-3, 4, (3, 4)), rng.integers(0, 5, 3) + 0.5
    grid = np.array(list(itertools.product(range(-1, 3), repeat=4)), float)
    points = grid[(grid @ rows.T <= limits).all(axis=1)]
    hull, w = fk.integer_hull(z, rows @ z <= limits), cp.Variable(len(points), nonneg=True)
    directions = np.vstack([rng.normal(size=(4, 4)), np.eye(4), np.zeros(4)])
    assert_allclose(hull.support(directions), (directions @ points.T).max(axis=1), atol=1e-8)
    v = 4 * rng.normal(size=4)
    distance = cp.Problem(cp.Minimize(cp.norm(w @ points - v)), [cp.sum(w) == 1]).solve(cp.CLARABEL)
    assert np.linalg.norm(hull.project(v) - v) == pytest.approx(distance, abs=1e-6)
    weights, vertices = hull.decompose(points.mean(axis=0))
    assert len(weights) <= 5 and weights.min() > 0 and weights.sum() == pytest.approx(1)
    assert_allclose(weights @ vertices, points.mean(axis=0), atol=1e-9)
    assert set(map(tuple, vertices)) <= set(map(tuple, points))


@pytest.mark.parametrize("seed", range(3))
def test_no_gap_gives_a_false_proof(seed):
    rng, take = np.random.default_rng(seed), cp.Variable(25, boolean=True)
    weights = rng.integers(1000, 2000, 25)
    worth, capacity = weights + rng.random(25), int(weights.sum() // 2)
    best = np.zeros(capacity + 1)
    for weight, value in zip(weights, worth, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    hull = fk.integer_hull(take, weights @ take <= capacity)
    assert hull.support(worth) == pytest.approx(best[-1], abs=1e-6)
    assert (2 * hull).support(worth) >= 2 * best[-1]


@pytest.mark.parametrize("big", [1e7, 1e9])
def test_fixed_charges_with_a_big_m(big):
    rng, on, made = np.random.default_rng(0), cp.Variable(4, boolean=True), cp.Variable(4)
    choices = np.array(list(itertools.product([0, 1], repeat=4)))
    for _ in range(20):
        most, charges, prices = rng.uniform(1, 10, 4), rng.uniform(1, 5, 4), rng.random(4)
        hull = fk.integer_hull(
            [on, made], [made >= 0, made <= most, made <= big * on, cp.sum(on) <= 2]
        )
        best = (choices[choices.sum(axis=1) <= 2] @ (prices * most - charges)).max()
        assert hull.support(np.r_[-charges, prices]) >= best - 1e-7


def test_verdicts_and_what_they_rest_on():
    result = fk.solve(triangle(), point([0.75, 0.75]))
    for each in result, pickle.loads(pickle.dumps(result)):
        assert_disjoint(each, 0.5 / math.sqrt(2))
        assert each.certificate.rests_on == "solver"
    assert "mixed-integer solver" in str(result)
    assert len(result.conflict()) == 3
    assert fk.solve(triangle(), disc((1, 1), 0.8)).status == "feasible"
    assert_disjoint(fk.solve(triangle(), half_space([1, 1], 2)), 1 / math.sqrt(2))
    assert_allclose(
        fk.project([1, 1], triangle(), half_space([1, 0], 0.8)).point, [0.8, 0.2], atol=1e-5
    )


@pytest.mark.parametrize("beyond", [-0.01, 0.01])
def test_a_half_space_at_a_shallow_angle_takes_few_solves(beyond):
    normal = np.array([1, 1.001])
    for order in 1, -1:
        result = fk.solve(*[triangle(), half_space(normal, 1.001 + beyond)][::order])
        assert result.distance == pytest.approx(max(beyond, 0) / np.linalg.norm(normal), abs=1e-7)
        assert (result.stop_reason, result.stats.solves < 10) == ("converged", True)


def test_sums_images_pictures_and_comparisons():
    grown = np.diag([2.0, 1.0]) @ triangle() + box([0, 0], [1, 1])
    assert grown.support([1, 1]) == pytest.approx(4)
    assert fk.solve(grown, disc((9, 0))).certificate.rests_on == "solver"
    assert ([0.5, 0.5] in triangle(), triangle() <= box([0, 0], [1, 1])) == (True, True)
    assert fk.plot(triangle(), grown).patches
    plt.close("all")
    runs = fk.compare({"pair": [triangle(), disc((3, 3))]}, ["auto", "acondg2-corrective"])
    assert [row["status"] for row in runs] == ["infeasible"] * 2


def test_auxiliary_and_continuous_variables_and_parameters():
    made, on, most = cp.Variable(), cp.Variable(boolean=True), cp.Parameter(value=5.0)
    hull = fk.integer_hull(made, [made >= 2 * on, made <= 9 * on, made <= most])
    assert_allclose(hull.bounding_box(), [0, 5], atol=1e-9)
    most.value = 1.0
    assert hull.support(1) == pytest.approx(0, abs=1e-9)


def test_known_vertices_spare_solves():
    hull, inside = local_polytope(3), point(np.eye(3) / 3)
    first, second = (fk.solve(hull, inside) for _ in range(2))
    assert first.status == second.status == "feasible"
    assert second.stats.solves < first.stats.solves / 3


def test_published_extents():
    assert local_polytope(2).extent(np.array([[1, 1], [1, -1]]) / 2**0.5) == pytest.approx(2**-0.5)
    for nodes in 3, 5, 7:
        edges = list(itertools.combinations(range(nodes), 2))
        ends = np.array([[node in edge for edge in edges] for node in range(nodes)])
        used = cp.Variable(len(edges), boolean=True)
        assert fk.integer_hull(used, ends @ used <= 1).extent(np.ones(len(edges))) == pytest.approx(
            1 / nodes
        )


def test_the_example_shows_both_verdicts():
    statuses = [fk.solve(*bell.build(**instance)).status for instance in bell.INSTANCES]
    assert statuses == ["feasible", "infeasible"]


def test_clear_answers():
    n = cp.Variable(2, integer=True)
    empty = fk.integer_hull(n, [2 * cp.sum(n) == 1, cp.abs(n) <= 3])
    assert (empty.is_empty(), empty.support([1, 0])) == (True, -math.inf)
    assert fk.solve(empty, disc()).certificate.empty_set is empty
    unbounded = fk.integer_hull(n, n >= 0.5)
    assert (unbounded.support([1, 0]), unbounded.support([-1, 0])) == (math.inf, -1)
    with pytest.raises(fk.UnboundedSetError, match="Bound its variables"):
        unbounded.project([9, 9])
    with pytest.raises(fk.ModelError, match="facets are not known"):
        triangle().constraints(cp.Variable(2))
    with pytest.raises(fk.ModelError, match="SCIP"):
        fk.integer_hull(n, cp.norm(n) <= 2.5, solver="CLARABEL").lmo([1, 0])
    with pytest.raises(fk.ModelError, match=r"integer_hull.*relax=True"):
        fk.ConvexSet(n, n >= 0)


def test_a_time_limit_ends_a_hard_solve():
    rng, z = np.random.default_rng(0), cp.Variable(60, boolean=True)
    rows = rng.integers(100, size=(6, 60))  # A market split problem.
    model = [rows @ z == rows.sum(axis=1) // 2]
    for given in [fk.integer_hull(z, model), disc(np.zeros(60))], [model]:
        result = fk.solve(*given, time_limit=0.3)
        assert (result.status, result.stop_reason) == ("undecided", "time_limit")


@needs_scip
def test_a_named_solver_serves_for_cones():
    n = cp.Variable(2, integer=True)
    hull = fk.integer_hull(n, cp.norm(n) <= 2.5, solver="SCIP")
    assert 3 <= hull.support([1, 1]) <= 3.001
    assert fk.solve([cp.sum_squares(n) <= n[0] - 0.1]).status == "infeasible"
    result = fk.solve(hull, point([1.7, 1.7]), refine=False)
    assert (result.status, result.certificate.verify()) == ("infeasible", True)
