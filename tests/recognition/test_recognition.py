"""Every closed form, and every near miss of one, against the generic oracles."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import feasikit as fk


class Data:
    """Random ingredients: a variable of each kind, with shifts, scales and matrices."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(3, 6))
        self.x, self.w = cp.Variable(n), cp.Variable(n + 2)
        self.X, self.Q = cp.Variable((n, n - 1)), cp.Variable((n, n))
        self.S, self.P = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), PSD=True)
        self.p = cp.Variable(n, nonneg=True)
        self.c, self.a = rng.normal(size=(2, n))
        self.C, self.V = rng.normal(size=(n, n - 1)), rng.normal(size=(n, n + 2))
        self.r, self.s = rng.uniform(0.5, 2, size=2)
        self.weights = rng.uniform(0.5, 2, size=n)
        self.M = np.linalg.qr(rng.normal(size=(n, n)))[0] * self.weights
        self.G = self.M @ self.M.T
        self.R = cp.Parameter(nonneg=True, value=self.r)


def doubly_stochastic(x):
    return [x >= 0, cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) == 1]


RECOGNISED = [
    ("box", lambda d: (d.x, [d.c - 1 <= d.x, -d.s * d.x >= -d.s * (d.c + d.r)])),
    ("box", lambda d: (d.x, cp.norm(d.s * (d.x - d.c), "inf") <= d.R)),
    ("box", lambda d: (d.X, cp.abs(d.X - d.C) <= np.abs(d.C))),
    ("box", lambda d: (d.x, cp.square(cp.multiply(d.weights, d.x)) / d.s <= 1)),
    ("box", lambda d: (d.p, d.p[1:] <= 2)),
    ("box", lambda d: (d.S, [d.S >= -d.M - 3, d.S[0, 1] <= 0])),
    ("box", lambda d: (cp.Variable(3, bounds=[-1, d.r]), [])),
    ("fixed entries", lambda d: (d.X, d.X[[0, 1], [1, 0]] == d.c[:2])),
    ("fixed entries", lambda d: (d.S, cp.diag(d.S) == 1)),
    ("half-space", lambda d: (d.x, d.r >= d.a @ (d.x - d.c))),
    ("half-space", lambda d: (d.x, d.x[1] >= d.R)),
    ("half-space", lambda d: (d.S, cp.trace(d.M @ d.S) <= 1)),
    ("slab", lambda d: (d.x, [d.a @ d.x <= 1, d.x @ (d.s * d.a) >= -1])),
    ("slab", lambda d: (d.x, cp.abs(d.a @ d.x - 2) <= d.r)),
    ("hyperplane", lambda d: (d.X, cp.sum(d.X) == d.r)),
    ("affine set", lambda d: (d.x, d.M[:2] @ d.x == d.c[:2])),
    ("affine set", lambda d: (d.w, [sp.csr_array(d.V) @ d.w == d.c, d.w[0] == 1])),
    ("affine set", lambda d: (d.X, d.M[:2] @ d.X == d.C[:2])),
    ("affine set", lambda d: (d.Q, d.Q @ d.C == d.C)),
    ("ball", lambda d: (d.x, d.s * cp.norm(d.c - d.x) <= d.R)),
    ("ball", lambda d: (d.x, cp.sum_squares(d.x / d.s - d.c) - d.r <= 0)),
    ("ball", lambda d: (d.x, cp.SOC(cp.Constant(d.r), d.x[::-1] - d.c))),
    ("ball", lambda d: (d.x, cp.sum(cp.square(d.x)) <= 2)),
    ("ball", lambda d: (d.s * d.x + d.c, cp.norm(d.x) ** 2 <= 2)),
    ("Frobenius ball", lambda d: (d.X, cp.norm(d.X - d.C, "fro") <= d.r)),
    ("Frobenius ball", lambda d: (d.S, cp.sum_squares(d.S - np.eye(d.n)) <= d.r)),
    ("ellipsoid", lambda d: (d.x, cp.norm(d.M @ (d.x - d.c)) <= d.r)),
    ("ellipsoid", lambda d: (d.x, cp.sum_squares(d.M @ d.x - d.c) <= d.r)),
    ("ellipsoid", lambda d: (d.x, cp.norm(d.V.T @ d.x - 0.1) <= 1)),
    ("ellipsoid", lambda d: (d.x, cp.quad_form(d.s * d.x - d.c, d.G) <= d.R)),
    ("ellipsoid", lambda d: (d.x, cp.quad_form(d.x, sp.diags_array(d.weights)) <= 1)),
    ("ellipsoid", lambda d: (d.x, cp.norm(cp.multiply(d.weights, d.x - d.c)) <= 1)),
    ("l1 ball", lambda d: (d.x, cp.norm1(d.s * d.x - d.c) <= d.r)),
    ("l1 ball", lambda d: (d.X, cp.sum(cp.abs(d.X)) <= 1)),
    ("simplex", lambda d: (d.p, cp.sum(d.p) == d.R)),
    ("simplex", lambda d: (d.x, [d.x >= d.c, d.x <= d.c + 2, -d.s * cp.sum(d.x - d.c) >= -d.s])),
    ("second-order cone", lambda d: (d.x, cp.norm(d.x[1:] - d.c[1:]) <= d.s * d.x[0] + 1)),
    ("second-order cone", lambda d: (d.x, cp.SOC(2 - d.x[-1], d.s * d.x[:-1]))),
    ("PSD cone", lambda d: (d.P, [])),
    ("PSD cone", lambda d: (d.S, d.s * d.S << d.G)),
    ("PSD cone", lambda d: (d.Q, [d.Q >> 0, d.Q == d.Q.T])),
    ("spectraplex", lambda d: (d.P, cp.trace(d.P) == d.r)),
    ("spectraplex", lambda d: (d.S, [d.S >> -d.G, cp.trace(d.S) <= 1])),
    ("elliptope", lambda d: (d.P, cp.diag(d.P) == d.weights)),
    ("nuclear ball", lambda d: (d.X, cp.norm(d.s * d.X - d.C, "nuc") <= d.R)),
    ("nuclear ball", lambda d: (d.S, cp.normNuc(d.S) <= 1)),
    ("spectral ball", lambda d: (d.X, cp.norm(d.X - d.C, 2) <= d.r)),
    ("Birkhoff polytope", lambda d: (d.Q, doubly_stochastic(d.Q))),
    ("convex hull", lambda d: (d.x, [d.x == d.V @ d.w, d.w >= 0, cp.sum(d.w) == 1])),
    ("convex hull", lambda d: (d.M @ d.p + d.c, cp.sum(d.p) == 1)),
    ("image of a box", lambda d: (d.V @ d.w, cp.abs(d.w) <= 1)),
    ("polyhedron", lambda d: (d.x, d.V.T @ d.x <= 1)),
    ("box and 2-norm ball", lambda d: (d.x, [cp.norm(d.x) <= 1, d.x[0] >= 0.2])),
    ("ball and a ball", lambda d: (d.x, [cp.norm(d.x) <= 1, cp.norm(d.x - 0.3) <= 1])),
    ("box and 1-norm ball", lambda d: (d.p, cp.norm1(d.p) <= 1)),
    ("PSD cone and a ball", lambda d: (d.P, cp.norm(d.P, "fro") <= 1)),
    ("box and a row", lambda d: (d.p, [cp.sum(d.p) == 1, d.p <= 0.6])),
    ("box and rows", lambda d: (d.Q, doubly_stochastic(d.Q)[:2])),
    ("product", lambda d: (d.x, cp.norm(d.x[1:]) <= 1)),
    ("product", lambda d: (d.p, cp.sum(d.p[1:]) == 1)),
    ("1-norm ball", lambda d: (d.x, cp.norm1(cp.multiply(d.weights, d.x)) <= 1)),
    ("box and a row", lambda d: (d.p, d.weights @ d.p == 1)),
    ("2-norm balls", lambda d: (d.X, cp.norm(d.X, 2, axis=0) <= 1)),
    ("1-norm balls", lambda d: (d.X, cp.sum(cp.abs(d.X), axis=1) <= 1)),
    ("2-norm balls", lambda d: (d.X, cp.SOC(np.ones(d.n - 1), d.X))),
    ("3-norm ball", lambda d: (d.x, cp.norm(d.x, 3) <= 1)),
    ("box and a row", lambda d: (d.x, [cp.abs(d.x - d.c) <= 1, cp.abs(d.a @ (d.x - d.c)) <= 0.2])),
    ("box and rows", lambda d: (d.X, [d.X >= 0, d.X <= 2, d.X @ d.weights[1:] <= d.weights])),
    ("1-norm ball", lambda d: (d.x, d.weights @ cp.abs(d.x - d.c) <= d.R)),
    ("box and 1.5-norm ball", lambda d: (d.p, cp.sum(cp.abs(d.p - 0.1) ** 1.5) <= 2)),
    ("4-norm ball", lambda d: (d.x, cp.sum(cp.multiply(d.weights, (d.x - d.c) ** 4)) <= 1)),
    ("2-norm balls", lambda d: (d.X, [cp.norm(d.X[k] - d.C[k]) <= 1 + k for k in range(d.n)])),
    ("box and 2-norm balls", lambda d: (d.X, [cp.sum(d.X**2, axis=1) <= d.weights, d.X >= -0.1])),
    ("box", lambda d: (d.X, cp.max(cp.abs(d.X), axis=1) <= d.weights)),
    ("ball and a row", lambda d: (d.x, [cp.norm(d.x - d.c) <= 1, d.a @ (d.x - d.c) == 0.01])),
    ("simplex and a ball", lambda d: (d.p, [cp.sum(d.p) == 1, cp.norm(d.p) <= 0.7])),
    ("simplex and a row", lambda d: (d.p, [cp.sum(d.p) == 1, (d.a - d.a.mean()) @ d.p >= 0])),
    ("affine set and a ball", lambda d: (d.x, [cp.norm(d.x) <= 1, d.M[:2] @ d.x == 0.01])),
    ("l1 ball and a ball", lambda d: (d.x, [cp.norm1(d.x) <= 1.2, cp.norm(d.x) <= 1])),
    ("monotone", lambda d: (d.x, cp.diff(d.x) >= 0)),
    ("monotone", lambda d: (d.p, d.p[1:] <= d.p[:-1])),
    ("monotone", lambda d: (d.x, [cp.diff(d.x) <= 0, d.x[0] <= 1, d.x >= -d.r])),
    ("product", lambda d: (d.w, [cp.norm(d.w[:2]) <= 1, cp.norm1(d.w[2:4]) <= 1, d.w[4:] >= 0])),
    ("product", lambda d: (d.w, [cp.norm(d.M[:2, :2] @ d.w[:2]) <= 1, cp.sum(d.w[2:]) == 1])),
    ("product", lambda d: (d.x, cp.norm(d.x[[0, *range(d.n - 1)]]) <= 1)),
]

NEAR_MISSES = [
    # One more constraint, or an attribute.
    ("generic", lambda d: (d.P, [cp.trace(d.P) == 1, d.P[0, 1] >= 0.1])),
    ("generic", lambda d: (d.P, [cp.diag(d.P) == 1, d.P[0, 1] <= 0.1])),
    ("generic", lambda d: (d.P, cp.diag(d.P) <= 1)),
    ("generic", lambda d: (d.S, cp.normNuc(d.S - 0.01 * d.M) <= 1)),
    ("polyhedron", lambda d: (d.p, cp.sum(d.p) >= 1)),
    ("polyhedron", lambda d: (d.Q, [*doubly_stochastic(d.Q), d.Q[0, 0] <= 0.5])),
    ("polyhedron", lambda d: (d.S, doubly_stochastic(d.S))),
    ("polyhedron", lambda d: (d.p, [d.p == d.V @ d.w + 3, d.w >= 0, cp.sum(d.w) == 1])),
    ("polyhedron", lambda d: (d.x, [d.a @ d.x <= 1, (d.a + 1e-3 * d.c) @ d.x >= -1])),
    ("generic", lambda d: (d.x, [cp.norm1(d.x) <= 1, cp.norm(d.x, 3) <= 0.9])),
    ("generic", lambda d: (d.X, [cp.norm(d.X, axis=0) <= 1, cp.norm(d.X, axis=1) <= 1])),
    ("generic", lambda d: (d.x, [cp.norm(d.x[:2]) <= 1, cp.norm(d.x[1:]) <= 1])),
    ("generic", lambda d: (d.x, cp.sum(d.x**3) <= 1)),
    ("polyhedron", lambda d: (d.x, cp.diff(d.x) >= 0.1)),
    ("polyhedron", lambda d: (d.x, [cp.diff(d.x) >= 0, d.x[1] >= 1])),
    ("polyhedron", lambda d: (d.x, [d.x[0] <= d.x[1], d.x[2:] <= d.x[1:-1]])),
    # A slice.
    ("generic", lambda d: (d.X, cp.normNuc(d.X[1:]) <= 1)),
    ("generic", lambda d: (d.S, d.S[1:, 1:] >> 0)),
    ("generic", lambda d: (d.x, cp.norm(d.x) <= 0.5 * d.x[0] + 1)),
    # A weight.
    ("generic", lambda d: (d.X, cp.normNuc(cp.multiply(1 + d.C**2, d.X)) <= 1)),
    ("generic", lambda d: (d.P, cp.trace(d.G @ d.P) == 1)),
    ("generic", lambda d: (d.x, cp.norm(cp.multiply(d.weights[1:], d.x[1:])) <= d.x[0])),
    # Another norm.
    ("generic", lambda d: (d.X, cp.norm(d.X, 1) <= 1)),
    ("generic", lambda d: (d.X, cp.norm(d.X, "inf") <= 1)),
    ("generic", lambda d: (d.x, cp.norm(d.x) + cp.norm1(d.x) <= 1)),
    ("generic", lambda d: (d.x, cp.quad_over_lin(d.x, 2) <= 1)),
    # A singular quadratic, or a linear term.
    ("generic", lambda d: (d.x, cp.quad_form(d.x, np.diag([0, *d.weights[1:]])) <= 1)),
    ("generic", lambda d: (d.x, cp.quad_form(d.x, d.C @ d.C.T, assume_PSD=True) <= 1)),
    ("generic", lambda d: (d.x, cp.sum_squares(d.C.T @ d.x) <= 1)),
    ("generic", lambda d: (d.x, cp.sum_squares(d.x) <= d.a @ d.x + 1)),
]


@pytest.mark.parametrize(("structure", "declare"), RECOGNISED + NEAR_MISSES)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_oracles_agree_with_the_generic_ones(structure, declare, seed):
    data = Data(seed)
    x, constraints = declare(data)
    fast, generic = fk.ConvexSet(x, constraints), fk.ConvexSet(x, constraints, oracle="cvxpy")
    assert (fast.structure, generic.structure) == (structure, "generic")

    v, d = 3 * data.rng.normal(size=(2, *x.shape))
    nearest = fast.project(v)
    assert_allclose(nearest, generic.project(v), atol=2e-5)
    assert fast.violation(nearest) < 1e-7
    assert fast.violation(v) == pytest.approx(generic.violation(v), abs=1e-7)
    assert_allclose(fast.project(nearest), nearest, atol=1e-7)
    assert fast.support(d) == pytest.approx(generic.support(d), rel=1e-6, abs=1e-6)

    # Even an unbounded set is bounded along a projection's residual, exactly at the projection.
    if (distance := np.linalg.norm(v - nearest)) > 1e-3:
        y = cp.Variable(x.shape)
        result = fk.solve(fast, fk.ConvexSet(y, y == v))
        assert distance - 1e-5 <= result.lower_bound <= distance + 1e-9
        assert result.certificate.verify()


def test_recognised_set_is_never_compiled(monkeypatch):
    monkeypatch.delattr(cp.Problem, "get_problem_data")
    x = cp.Variable(2)
    result = fk.solve(fk.ConvexSet(x, cp.norm(x) <= 1), fk.ConvexSet(x, x[0] >= 1.5))
    assert result.lower_bound == pytest.approx(0.5)


def test_structure_follows_a_parameter():
    x, weights = cp.Variable(2), cp.Parameter(2, value=[1, 1])
    a_set = fk.ConvexSet(x, cp.norm(cp.multiply(weights, x)) <= 1)
    assert a_set.structure == "ball"
    weights.value = [1, 2]
    assert (a_set.structure, a_set.support([0, 1])) == ("ellipsoid", 0.5)
    weights.value = [1, 0]
    assert (a_set.structure, a_set.support([0, 1])) == ("product", np.inf)


@pytest.mark.parametrize(
    "declare",
    [
        lambda x: cp.norm(x) <= -1,
        lambda x: cp.sum_squares(x) <= -1e-3,
        lambda x: [x >= 1, x <= 0],
        lambda x: [x >= 1, cp.sum(x) == 1],
        lambda x: [cp.sum(x) == 1, cp.sum(x) == 2],
        lambda x: cp.norm(np.array([[1, 0], [0, 1], [1, 1]]) @ x - [0, 0, 9]) <= 1,
        lambda x: 0 * x[0] >= 1,
        lambda x: x >= np.inf,
    ],
)
def test_empty_member_of_a_family_is_found_empty(declare):
    x = cp.Variable(2)
    result = fk.solve(fk.ConvexSet(x, declare(x)))
    assert (result.status, result.distance) == ("infeasible", np.inf)


def test_large_nuclear_ball_agrees_with_a_full_svd():
    matrix, x = np.random.default_rng(0).normal(size=(210, 260)), cp.Variable((210, 260))
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    for threshold in sizes[20], 1e-9:
        kept = np.maximum(sizes - threshold, 0)
        ball = fk.ConvexSet(x, cp.normNuc(x) <= kept.sum())
        assert_allclose(ball.project(matrix), left * kept @ right, atol=1e-10)
        assert ball.support(matrix) == pytest.approx(kept.sum() * sizes[0], rel=1e-10)


@pytest.mark.parametrize(("n", "has_a_formula"), [(100, False), (1000, True)])
def test_box_with_two_rows_has_a_formula_only_when_large(n, has_a_formula):
    (gains, v), w = np.random.default_rng(0).normal(size=(2, n)), cp.Variable(n)
    rules = [w >= 0, w <= 1, cp.sum(w) == n / 4, gains @ w >= n / 10]
    cp.Problem(cp.Minimize(cp.sum_squares(w - v)), rules).solve(cp.CLARABEL)
    a_set = fk.ConvexSet(w, rules)
    assert (a_set.structure != "polyhedron") == has_a_formula
    assert np.abs(a_set.project(v) - w.value).max() < 1e-3
