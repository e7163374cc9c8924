"""A user's own CVXPY problem, points of several variables, and complex points."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import assert_disjoint, both_oracles, disc


def cart(steps, goal):
    x, u = cp.Variable((steps + 1, 2), name="x"), cp.Variable(steps, name="u")
    named = {"start": x[0] == 0, "goal": x[steps, 0] >= goal}
    for t in range(steps):
        named[f"motion {t}"] = x[t + 1] == np.array([[1, 1 / steps], [0, 1]]) @ x[t] + u[
            t
        ] * np.array([0, 1 / steps])
        named[f"force {t}"] = cp.abs(u[t]) <= 1
    return x, u, named


@pytest.mark.parametrize(
    "form",
    [dict, lambda d: list(d.values()), lambda d: cp.Problem(cp.Minimize(0), list(d.values()))],
)
def test_model_gives_values_and_writes_them_only_on_request(form):
    x, u, named = cart(5, 0.3)
    result = fk.solve(form(named))
    assert (result.status, x.value, result.values[x].shape) == ("feasible", None, (6, 2))
    assert result.values["u"] is result.values[u]
    result.unpack()
    assert max(np.max(c.violation()) for c in named.values()) < 1e-7
    assert fk.solve(form(cart(5, 0.5)[2])).certificate.verify()


def test_attributes_parameters_labels_and_objective_variables():
    a, b = cp.Variable(2, nonneg=True, name="a"), cp.Variable((2, 2), PSD=True, name="B")
    spare, cap = cp.Variable(bounds=[3, 4]), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(spare), [(cp.sum(a) + cp.trace(b) <= cap).set_label("budget")])
    assert 3 <= fk.solve(problem).values[spare] <= 4
    cap.value = -1
    result = fk.solve(problem)
    assert {e.name for e in result.conflict(whole=True)} == {"budget", "a is nonneg", "B is PSD"}
    with pytest.raises(fk.ModelError, match="no solution to unpack"):
        result.unpack()


@both_oracles
def test_values_of_auxiliary_variables_of_sets(oracle):
    x, w = cp.Variable(2), cp.Variable(3, nonneg=True)
    corners = np.array([[0, 4, 0], [0, 0, 3]])
    hull = fk.ConvexSet(x, [x == corners @ w, cp.sum(w) == 1], oracle=oracle)
    for sets in [hull, disc((2, 2))], [hull & disc((2, 2))]:
        result = pickle.loads(pickle.dumps((fk.solve(*sets), w)))
        assert_allclose(corners @ result[0].values[result[1]], result[0].point, atol=1e-6)


def test_point_of_several_variables_is_flat():
    a, b = cp.Variable(), cp.Variable((2, 2))
    a_set = fk.ConvexSet([a, b], [a <= 1, b >= np.array([[1, 2], [3, 4]]), cp.norm(b, "fro") <= 9])
    assert_allclose(a_set.project([5, 0, 0, 0, 0]), [1, 1, 2, 3, 4], atol=1e-6)
    assert a_set.violation([3, 1, 2, 3, 4]) == 2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ([cp.FiniteSet(cp.Variable(), [1, 2])], "finite-set constraint.*boolean variable"),
        ({"hole": cp.norm(cp.Variable(2)) >= 1}, "'hole' is not convex"),
        (cp.Problem(cp.Minimize(0)), "no variables"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(fk.ModelError, match=message):
        fk.solve(model)


def test_long_conflict_is_irreducible_and_summarised():
    conflict = fk.solve(cart(200, 0.6)[2]).conflict(whole=True)
    # The last force comes too late to move the cart.
    assert (conflict.irreducible, len(conflict)) == (True, 401)
    assert len(str(conflict).splitlines()) < 15


def test_hard_constraints_and_several_conflicts():
    x = cp.Variable(3, name="x")
    named = {"low": x >= 1, "a": x[0] <= 0, "b": cp.norm(x[1:]) <= 1, "c": x[2] <= 5}
    result = fk.solve(named)
    found = [{(e.name, e.index) for e in conflict} for conflict in result.conflicts()]
    assert sorted(found, key=len) == [
        {("low", 0), ("a", None)},
        {("low", 1), ("low", 2), ("b", None)},
    ]
    assert sorted(c[0].name for c in result.conflicts(hard=[named["low"]])) == ["a", "b"]
    assert len(list(result.conflicts(whole=True))) == 1
    with pytest.raises(fk.ModelError, match="among themselves") as caught:
        result.conflict(hard=["low", "a"])
    assert {e.name for e in caught.value.conflict} == {"low", "a"}
    with pytest.raises(fk.ModelError, match="'lo', which is not in the model"):
        result.conflict(hard="lo")


def test_domain_of_a_dropped_constraint_goes_with_it():
    x = cp.Variable(2)
    named = {
        "log": cp.log(x) >= -50,
        "cube": cp.power(x[1], 3, approx=False) <= 9,
        "negative": x[0] <= -1,
    }
    for model in named, {k: named[k] for k in ("log", "negative")}:
        assert {(e.name, e.index) for e in fk.solve(model).conflict()} == {
            ("log", 0),
            ("negative", None),
        }


@both_oracles
def test_complex_discs(oracle):
    z, centre = cp.Variable(2, complex=True), np.array([3j, 4])
    first = fk.ConvexSet(z, cp.norm(z) <= 1, oracle=oracle)
    second = fk.ConvexSet(z, {"far": cp.norm(z - centre) <= 1}, oracle=oracle)
    assert_allclose([first.project(centre), first.lmo(-centre)], [centre / 5] * 2, atol=1e-6)
    result = fk.solve(first, second)
    assert_disjoint(result, 3)
    assert_allclose(result.certificate.normal, centre / 5, atol=1e-4)
    assert (len(result.conflict()), second.structure) == (
        2,
        "ball" if oracle == "auto" else "generic",
    )
    entrywise = fk.ConvexSet(z, cp.abs(z) <= 1, oracle=oracle)
    assert_allclose(entrywise.project(centre), [1j, 1], atol=1e-6)
    with pytest.raises(fk.ModelError, match="one has real points"):
        fk.solve(first, disc())


@both_oracles
@pytest.mark.parametrize("real", [cp.real, lambda t: t])
def test_density_matrices(real, oracle):
    rng, rho = np.random.default_rng(0), cp.Variable((3, 3), hermitian=True)
    states = fk.ConvexSet(rho, [rho >> 0, real(cp.trace(rho)) == 1], oracle=oracle)
    v = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    assert states.structure == ("spectraplex" if oracle == "auto" else "generic")
    assert states.support(v) == pytest.approx(np.linalg.eigvalsh(v + v.conj().T)[-1] / 2)
    cp.Problem(cp.Minimize(cp.norm(rho - v, "fro")), [rho >> 0, cp.trace(rho) == 1]).solve(
        cp.CLARABEL
    )
    assert_allclose(states.project(v), rho.value, atol=1e-4)
    coherent = fk.ConvexSet(rho, {"coherent": cp.imag(rho[0, 1]) >= 0.6}, oracle=oracle)
    result = fk.solve(states, coherent)
    assert_disjoint(result, 0.1 * 2**0.5)
    assert "coherent" in [entry.name for entry in result.conflict()]


def test_model_with_real_and_complex_variables():
    z, t = cp.Variable(complex=True), cp.Variable()
    values = fk.solve([z == t * 1j + 2, t == 3]).values
    assert_allclose([values[z], values[t]], [2 + 3j, 3], atol=1e-7)
    assert fk.repair([z == 3 + 4j, cp.abs(z) <= 1]).amount == pytest.approx(4)
