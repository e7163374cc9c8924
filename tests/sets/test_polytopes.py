import itertools
import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

import feasikit as fk
from tests.helpers import box, disc, disc_by_functions

x = cp.Variable(2, name="x")


def by_rows(rows, limits):
    z = cp.Variable(rows.shape[1])
    return fk.ConvexSet(z, rows @ z <= limits)


def assert_same_points(found, expected, atol=1e-8):
    assert len(found) == len(expected)
    if len(found):
        assert cdist(expected, found).min(axis=1).max() <= atol


def extreme(points):
    """Those that no mixture of the others gives."""
    points = np.unique(points.round(10) + 0.0, axis=0)
    lifted = np.column_stack([points, np.ones(len(points))])

    def is_mixture(k):
        others = np.delete(lifted, k, axis=0)
        return len(others) and linprog(others[:, -1], A_eq=others.T, b_eq=lifted[k]).success

    return points[[not is_mixture(k) for k in range(len(points))]]


def volume_of(points):
    size = points.shape[1]
    if not len(points) or np.linalg.matrix_rank(points - points[0], 1e-8) < size:
        return 0.0
    return ConvexHull(points).volume if size > 1 else np.ptp(points)


def assert_is_hull_of(a_set, points):
    corners = extreme(points)
    assert_same_points(a_set.vertices(), corners)
    assert a_set.volume() == pytest.approx(volume_of(corners), abs=1e-9)
    rows, limits = a_set.halfspaces()
    assert_same_points(by_rows(rows, limits).vertices(), corners)
    for k in range(len(rows) if len(corners) else 0):
        loosened = limits + (np.arange(len(rows)) == k)
        assert -linprog(-rows[k], rows, loosened, bounds=(None, None)).fun > limits[k] + 1e-7


def small(*shape):
    return arrays(float, shape, elements=st.integers(-2, 2).map(float))


@settings(max_examples=60)
@given(st.data(), st.integers(1, 4), st.integers(1, 4))
def test_rows_against_every_basic_solution(data, size, count):
    rows = np.vstack([data.draw(small(count, size)), np.eye(size), -np.eye(size)])
    limits = np.append(data.draw(small(count)) + 1, np.abs(data.draw(small(2 * size))))
    bases = map(list, itertools.combinations(range(len(rows)), size))
    basic = [
        np.linalg.solve(rows[b], limits[b]) for b in bases if abs(np.linalg.det(rows[b])) > 0.5
    ]
    feasible = [z for z in basic if (rows @ z <= limits + 1e-9).all()]
    assert_is_hull_of(by_rows(rows, limits), np.reshape(feasible, (-1, size)))


@settings(max_examples=60)
@given(st.data(), st.integers(1, 3), st.integers(1, 4), st.integers(0, 5))
def test_derived_sets_against_their_points(data, size, count, kind):
    first, second = data.draw(small(count, size)), data.draw(small(2, size))
    matrix = data.draw(small(size, size))
    invertible = matrix + 7 * np.eye(size)
    signs = np.array(list(itertools.product([-1, 1], repeat=count)))
    axes = np.vstack([np.eye(size), -np.eye(size)])
    z, u = cp.Variable(size), cp.Variable(count)
    diamond = fk.ConvexSet(z, cp.norm1(z) <= 1)
    a_set, points = [
        (fk.hull(first) + fk.hull(second), (first[:, None] + second).reshape(-1, size)),
        (fk.ConvexSet(z, [z == u @ first, cp.abs(u) <= 1]), signs @ first),
        (matrix @ diamond + second[0], axes @ matrix.T + second[0]),
        (fk.hull(diamond, *first), np.vstack([axes, first])),
        (fk.hull(first).preimage(invertible), np.linalg.solve(invertible, first.T).T),
        (-fk.hull(first) / 4 & 9 * diamond, -first / 4),
    ][kind]
    assert_is_hull_of(a_set, points)


def test_vertices_go_anticlockwise_in_the_plane():
    corners = fk.hull(np.random.default_rng(0).normal(size=(50, 2)) * [1e3, 1e-3]).vertices()
    (a, b), (c, d) = (np.roll(corners, -k, 0).T - np.roll(corners, 1 - k, 0).T for k in (1, 2))
    assert (a * d - b * c > 0).all()


@pytest.mark.parametrize(("thickness", "shift"), [(1e-9, 0), (1e-5, 1e3), (1e9, 0)])
def test_thin_and_long_boxes_at_an_angle(thickness, shift):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    radii = np.array([1, 2, thickness])
    rows = np.vstack([turn, -turn])
    slab = by_rows(rows, np.tile(radii, 2) + rows @ np.full(3, shift))
    assert (len(slab.vertices()), len(slab.halfspaces()[1])) == (8, 6)
    assert slab.volume() == pytest.approx(16 * thickness, rel=1e-5)


def test_empty_set():
    nothing = fk.ConvexSet(x, [x[0] + x[1] >= 2, x <= 0])
    for empty in nothing, nothing + box([0, 0], [1, 1]), np.ones((2, 2)) @ nothing:
        rows, limits = empty.halfspaces()
        assert (rows.tolist(), limits.tolist()) == ([[0, 0]], [-1])
        assert (empty.vertices().shape, empty.volume()) == ((0, 2), 0)
        assert empty <= disc()


def test_rows_in_many_dimensions_need_not_be_bounded():
    rows = np.random.default_rng(0).normal(size=(20, 60))
    implied = rows[:10] + rows[10:]
    cone = by_rows(np.vstack([implied, rows, 2 * rows]), np.repeat([2.0, 1, 2], [10, 20, 20]))
    assert_same_points(cone.halfspaces()[0], rows / np.linalg.norm(rows, axis=1)[:, None])
    with pytest.raises(fk.UnboundedSetError, match="Intersect it with a box"):
        cone.vertices()
    assert fk.ConvexSet(x, x <= np.inf).halfspaces()[0].shape == (0, 2)


def test_facets_of_an_unbounded_set_with_auxiliary_variables():
    rows, limits = fk.ConvexSet(x, cp.abs(x[0] - 1) + 2 <= x[1]).halfspaces()
    assert_same_points(np.column_stack([rows, limits]) * 2**0.5, [[1, -1, -1], [-1, -1, -3]])


def test_volumes_with_formulas():
    z = cp.Variable(30)
    assert fk.ConvexSet(z, cp.abs(z) <= 1).volume() == pytest.approx(2.0**30)
    assert fk.ConvexSet(z, [z >= 0, cp.sum(z) <= 1]).volume() * math.factorial(30) == (
        pytest.approx(1)
    )
    assert (np.array([[2, 1], [0, 3]]) @ disc() + [5, 5]).volume() == pytest.approx(6 * math.pi)
    assert fk.ConvexSet(x, cp.quad_form(x, np.diag([4, 9])) <= 1).volume() == (
        pytest.approx(math.pi / 6)
    )
    assert (np.ones((2, 2)) @ disc()).volume() == 0


def test_matrices_and_integer_hulls():
    m, n = cp.Variable((3, 3)), cp.Variable(2, boolean=True)
    birkhoff = fk.ConvexSet(m, [m >= 0, cp.sum(m, 0) == 1, cp.sum(m, 1) == 1])
    permutations = [np.eye(3)[list(p)].ravel() for p in itertools.permutations(range(3))]
    assert birkhoff.vertices().shape == (6, 3, 3)
    assert_same_points(birkhoff.vertices().reshape(6, 9), permutations)
    triangle = fk.integer_hull(n, 2 * cp.sum(n) <= 3)
    assert_same_points(triangle.vertices(), [[0, 0], [1, 0], [0, 1]])
    assert fk.solve(triangle.erode(0.1 * disc()), disc((-2, 0.5))).distance == pytest.approx(1.1)
    assert triangle.chebyshev_ball()[1] == pytest.approx(1 - 0.5**0.5)


def test_parameters_stay_live():
    r = cp.Parameter(value=1.0)
    grown = fk.ConvexSet(x, cp.abs(x) <= r) + fk.hull([[0, 0], [1, 0]])
    assert grown.volume() == pytest.approx(6)
    r.value = 2
    assert grown.volume() == pytest.approx(20)
    assert pickle.loads(pickle.dumps(grown)).volume() == pytest.approx(20)


def test_enumeration_that_would_explode_is_refused():
    z = cp.Variable(40)
    with pytest.raises(fk.ModelError, match=r"6,250 simplices.*fewer dimensions"):
        fk.ConvexSet(z, cp.abs(z) <= 1).vertices()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: disc().vertices(), "`inner` or `outer`"),
        (lambda: (disc() + box([0, 0], [1, 1])).volume(), "polyhedron"),
        (lambda: disc() / 0, "divided by zero"),
        (lambda: disc().inner(0), "tol"),
        (lambda: disc((0,) * 9).outer(0.1), "8 dimensions"),
        (lambda: fk.hull([[0, np.nan]]), "finite"),
        (lambda: fk.hull([0, 1], [0, 1, 2]), "one shape"),
        (lambda: fk.hull(), "no points"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fk.ModelError, match=message):
        call()


@pytest.mark.parametrize("outer", [disc(), disc_by_functions((0, 0), "project")])
def test_polytope_in_a_curved_set(outer):
    assert box([-0.6, -0.8], [0.6, 0.8]) <= outer
    assert not box([-0.6, -0.8], [0.6, 0.801]) <= outer
    assert not fk.ConvexSet(x, x >= 0) <= disc()


@settings(max_examples=40)
@given(small(2, 2), small(2, 2), small(2))
def test_ellipsoid_in_an_ellipsoid_against_its_boundary(first, second, centre):
    second = second + 5 * np.eye(2)
    angles = np.linspace(0, 2 * np.pi, 20_000)
    boundary = first @ [np.cos(angles), np.sin(angles)] + centre[:, None]
    needed = np.linalg.norm(second @ boundary, axis=0).max()
    inner = first @ disc() + centre
    assert inner <= fk.ConvexSet(x, cp.norm(second @ x) <= needed + 1e-4)
    assert needed == 0 or not inner <= fk.ConvexSet(x, cp.norm(second @ x) <= needed - 1e-4)


@pytest.mark.parametrize(
    ("a_set", "tol"),
    [
        (np.diag([3, 0.5]) @ disc() + [9, 9], 1e-3),
        (disc_by_functions((0, 0), "lmo"), 1e-2),
        (disc() & disc((1, 0)), 1e-2),
        (disc((0, 0, 0)) + box([0, 0, 0], [1, 2, 0]), 0.05),
        (np.ones((3, 2)) @ disc(), 0.01),
    ],
)
def test_inner_and_outer_are_within_the_tolerance(a_set, tol):
    directions = np.random.default_rng(0).normal(size=(300, *a_set.shape))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    exact = a_set.support(directions)
    inner, outer = (p.vertices() @ directions.T for p in (a_set.inner(tol), a_set.outer(tol)))
    for margins in exact - inner.max(axis=0), outer.max(axis=0) - exact:
        assert -1e-7 <= margins.min() <= margins.max() <= tol


def test_hull_of_points_meets_other_sets():
    segment = fk.hull([3, -1], [3, 1])
    assert fk.solve(segment, disc()).lower_bound == pytest.approx(2)
    assert_allclose(segment.project([0, 5]), [3, 1], atol=1e-7)
    assert fk.hull(disc(), [4, 0]).support([1, 0]) == pytest.approx(4)


@pytest.mark.parametrize("radii", [[1e13, 2], [1e6, 1e-6], [1e13, 2, 1, 1, 3]])
def test_rows_whose_axes_differ_greatly_are_not_flat(radii):
    z, radii = cp.Variable(len(radii)), np.array(radii, float)
    a_box = fk.ConvexSet(z, cp.abs(z) <= radii)
    assert_allclose(np.abs(a_box.vertices()), [radii] * 2 ** len(radii), rtol=1e-9)
    assert not a_box <= fk.ConvexSet(z, cp.exp(-z[1] / radii[1]) <= 1)


def test_area_of_a_rhombus_whose_axes_differ_greatly():
    rows = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / [1e7, 1e-6]
    z = cp.Variable(2)
    assert fk.ConvexSet(z, rows @ z <= 1).volume() == pytest.approx(20)


def test_set_in_mixed_units_is_not_said_to_be_empty():
    signs, z = np.array(list(itertools.product([1.0, -1], repeat=3))), cp.Variable(3)
    octahedron = fk.ConvexSet(z, signs / [1e-6, 1, 1e6] @ z <= 1 + 5 * signs.sum(axis=1))
    with pytest.raises(fk.SolverError, match="units"):
        octahedron.halfspaces()
