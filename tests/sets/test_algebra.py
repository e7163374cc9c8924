import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import assert_disjoint, both_oracles, box, disc, disc_by_functions, half_space
from tests.shapes import VECTOR_SHAPES, place

x = cp.Variable(2, name="x")
empty = fk.ConvexSet(x, [x[0] >= 2, x[0] <= 1], name="nothing")


def by_plain_cvxpy(a_set, d):
    point = cp.Variable(a_set.shape)
    return cp.Problem(cp.Maximize(cp.vdot(d, point)), a_set.constraints(point)).solve(cp.CLARABEL)


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), oracle=st.sampled_from(["auto", "cvxpy"]))
def test_supports_combine_and_agree_with_the_sets_own_constraints(seed, oracle):
    rng = np.random.default_rng(seed)
    kinds = (VECTOR_SHAPES[k] for k in rng.integers(len(VECTOR_SHAPES), size=2))
    a, b = (place(kind(rng, (3,)), rng.normal(size=3), oracle=oracle) for kind in kinds)
    (d, v), m = rng.normal(size=(2, 3)), rng.normal(size=(3, 3)) + 3 * np.eye(3)

    def of(one, d):
        return d @ (one.centre + one.body.extreme(d))

    expected = [
        (a.set + b.set + a.set, d, 2 * of(a, d) + of(b, d)),
        (v + -2 * a.set, d, d @ v + of(a, -2 * d)),
        (sp.csr_array(m) @ (m @ a.set + b.set) - v, d, of(a, d @ m @ m) + of(b, d @ m) - d @ v),
        (fk.hull(a.set, v + b.set) + b.set, d, max(of(a, d), d @ v + of(b, d)) + of(b, d)),
        (fk.product(a.set, b.set), np.append(d, v), of(a, d) + of(b, v)),
        (a.set.preimage(m), d, of(a, np.linalg.solve(m.T, d))),
    ]
    for a_set, direction, value in expected:
        assert a_set.support(direction) == pytest.approx(value, rel=1e-6, abs=1e-6)
        assert by_plain_cvxpy(a_set, direction) == pytest.approx(value, rel=1e-5, abs=1e-5)


@both_oracles
def test_sum_has_proofs_conflicts_and_values(oracle):
    square = fk.ConvexSet(x, {"side": cp.abs(x) <= 1}, name="square", oracle=oracle)
    w = cp.Variable(2, name="w")
    rounded = square + fk.ConvexSet(w, {"round": cp.norm(w) <= 1}, name="disc", oracle=oracle)
    result = pickle.loads(pickle.dumps(fk.solve(rounded, disc((4, 5), name="far"))))
    assert_disjoint(result, 3)
    assert {entry.set.name for entry in result.conflict()} == {"square", "disc", "far"}
    assert_allclose(rounded.project([4, 5]), [1.6, 1.8], atol=1e-6)
    meeting = fk.solve(rounded, disc((2, 2)))
    assert_allclose(meeting.values[x] + meeting.values[w], meeting.point, atol=1e-6)
    assert fk.repair([rounded, disc((4, 5))]).amount == pytest.approx(3, rel=1e-5)


def test_conflict_names_the_operands_of_a_hull():
    sets = [fk.ConvexSet(x, {f"near {k}": cp.norm(x - k) <= 1}, name=f"disc {k}") for k in (0, 3)]
    conflict = fk.solve(fk.hull(*sets), half_space([1, -1], 5, name="wall")).conflict()
    assert [(e.set.name, e.name) for e in conflict][:2] == [
        ("disc 0", "near 0"),
        ("disc 3", "near 3"),
    ]


def test_parameters_stay_live():
    r = cp.Parameter(value=1.0)
    ball = fk.ConvexSet(x, cp.norm(x) <= r)
    made = [
        ball + ball,
        fk.hull(ball, disc()),
        box([-9, -9], [9, 9]).erode(ball),
        (2 * ball) & disc(radius=3),
    ]
    point = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(point[0]), made[0].constraints(point))
    for r.value, expected in (1.0, [2, 1, 8, 2]), (2.0, [4, 2, 7, 3]):
        assert [a_set.support([1, 0]) for a_set in made] == pytest.approx(expected)
        assert problem.solve(cp.CLARABEL) == pytest.approx(expected[0])


def test_empty_and_unbounded_operands():
    wall = half_space([1, 0], 2)
    assert all(
        s.is_empty()
        for s in (empty + disc(), 0 * empty, fk.product(disc(), empty), fk.hull(empty, empty))
    )
    assert fk.hull(empty, disc(), empty + wall).bounding_box()[1] == pytest.approx([1, 1])
    assert_allclose((wall + disc()).bounding_box(), [[1, -np.inf], [np.inf, np.inf]], atol=1e-7)
    assert [-1, 50] in fk.hull(wall, disc())
    assert (0 * wall).support([1, 1]) == pytest.approx(0)
    assert (wall + 3).structure == "half-space"
    assert wall.erode(empty).support([-1, 0]) == np.inf
    assert wall.erode(-wall).is_empty()


def test_matrix_valued_and_complex_sets():
    matrix, z = cp.Variable((2, 3)), cp.Variable(2, complex=True)
    ball = fk.ConvexSet(matrix, cp.normNuc(matrix) <= 1)
    image = np.ones((4, 2)) @ ball + np.ones((4, 3))
    assert image.support(np.ones((4, 3))) == pytest.approx(12 + 4 * 6**0.5)
    assert ball.preimage(np.ones((2, 5))).shape == (5, 3)
    turned = 1j * fk.ConvexSet(z, cp.norm(z - 2) <= 1) + np.array([1, 1j])
    assert_allclose(turned.lmo([0, -1j]), [1 + 2j, 4j], atol=1e-9)


def test_oracle_sets_combine_as_far_as_their_functions_allow():
    by_lmo, by_projection = disc_by_functions((0, 0), "lmo"), disc_by_functions((0, 0), "project")
    assert_disjoint(fk.solve(2 * by_lmo + box([0, 0], [1, 1], oracle="cvxpy"), disc((4, 5))), 2)
    assert fk.hull(by_lmo, disc((3, 0))).support([1, 0]) == pytest.approx(4)
    assert_allclose(fk.product(2 * by_projection + 1, disc()).project([9, 1, 0, 5]), [3, 1, 0, 1])
    assert box([-3, -3], [3, 3]).erode(by_lmo).support([1, 0]) == pytest.approx(2)
    for call in (by_projection + disc()).is_empty, lambda: (by_lmo + disc()).constraints(x):
        with pytest.raises(fk.ModelError, match="functions"):
            call()


def test_long_chain_is_one_formula_and_pickles(monkeypatch):
    monkeypatch.delattr(cp.Problem, "get_problem_data")
    monkeypatch.delattr("feasikit.declaration.combining.summed")
    reachable, noise = disc(), box([-1, -1], [1, 1])
    for _ in range(5000):
        reachable = 0.5 * np.eye(2) @ reachable + noise
    reachable = pickle.loads(pickle.dumps(reachable))
    assert_disjoint(fk.solve(reachable, disc((5, 6))), 4)
    assert fk.solve(reachable, disc((2, 2))).status == "feasible"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: disc() - disc(), r"A \+ -B.*A.erode\(B\)"),
        (lambda: disc() + disc((0, 0, 0)), "has shape"),
        (lambda: disc() + np.ones(3), r"shape \(3,\)"),
        (lambda: np.ones((2, 3)) @ disc(), "2 columns"),
        (lambda: np.nan * disc(), "finite"),
        (lambda: disc().erode(disc()), "polyhedron"),
        (lambda: disc() + box([0, 0], [1, 1]) <= disc(), "polyhedron"),
        (lambda: fk.product(disc(), [0, 0]), "takes sets"),
        (lambda: disc().constraints(cp.Variable(3)), r"shape \(2,\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fk.ModelError, match=message):
        call()
