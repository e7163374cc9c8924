import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feasikit as fk
from feasikit.conic.emptiness import Occupancy
from feasikit.diagnose.system import System
from tests.helpers import both_oracles, disc, disc_by_functions, half_space


def blamed(*sets, **options):
    conflict = fk.solve(*sets, **options).conflict()
    assert conflict.irreducible
    return {(entry.set.name, entry.name, entry.index) for entry in conflict}


def can_hold(entries):
    """An independent solve of the entries, in the user's own variables."""
    constraints = [
        e.constraint if e.index is None else e.constraint.expr[e.index] <= 0 for e in entries
    ]
    problem = cp.Problem(cp.Minimize(0), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return problem.status == cp.OPTIMAL


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32), n=st.integers(1, 6), count=st.integers(1, 3), curved=st.booleans()
)
def test_random_conflict_is_irreducible(seed, n, count, curved):
    rng, x = np.random.default_rng(seed), cp.Variable(n)
    groups = [[rng.normal(size=(2 * n, n)) @ x <= rng.normal(size=2 * n)] for _ in range(count)]
    cut = rng.normal(size=(n, n))
    groups[0].append(cut @ x <= 3)
    if curved:
        groups[-1].append(
            cp.norm(x - np.linalg.solve(cut, np.full(n, 4))) <= 0.9 / np.linalg.norm(cut, 2)
        )
    else:
        groups[-1].append(cut.sum(axis=0) @ x >= 3 * n + 1)
    conflict = fk.solve(*(fk.ConvexSet(x, group) for group in groups)).conflict()
    assert conflict.irreducible
    assert not can_hold(conflict)
    for entry in conflict:
        assert can_hold([other for other in conflict if other is not entry])


@both_oracles
def test_entries_are_in_the_users_terms(oracle):
    x = cp.Variable(3, nonneg=True, name="x")
    caps = x <= np.array([1, 2, 3])
    supply = fk.ConvexSet(x, {"caps": caps, "ball": cp.norm(x) <= 99}, name="supply", oracle=oracle)
    y = cp.Variable(3, name="y")
    demand = fk.ConvexSet(y, [total := y[1] - y[2] >= 2.5], name="demand", oracle=oracle)
    assert blamed(supply, demand) == {
        ("supply", "caps", 1),
        ("supply", "x is nonneg", 2),
        ("demand", "y[1] - y[2] >= 2.5", None),
    }
    first, _, last = conflict = fk.solve(supply, demand).conflict()
    assert (first.set, last.set) == (supply, demand)
    assert first.constraint is caps
    assert last.constraint is total
    assert "x[1] <= 2" in str(conflict)


def test_matrix_entries_and_attributes():
    x, y = cp.Variable((2, 2), PSD=True, name="X"), cp.Variable((2, 2))
    psd = fk.ConvexSet(x, [], name="psd")
    assert blamed(
        psd, fk.ConvexSet(y, {"fixed": y == np.array([[1, 0], [0, -1]])}, name="data")
    ) == {
        ("psd", "X is PSD", None),
        ("data", "fixed", (1, 1)),
    }
    assert blamed(
        psd, fk.ConvexSet(y, {"fixed": y == np.array([[9, 1], [2, 9]])}, name="data")
    ) == {
        ("psd", "X is symmetric", None),
        ("data", "fixed", (0, 1)),
        ("data", "fixed", (1, 0)),
    }


@pytest.mark.parametrize(
    "declare",
    [
        lambda x, caps: cp.norm(x, axis=1) <= caps,
        lambda x, caps: cp.SOC(caps, x, axis=1),
        lambda x, caps: cp.SOC(caps, x.T),
        lambda x, caps: cp.ExpCone(x[:, 0], np.ones(3), np.exp(caps)),
        lambda x, caps: cp.PowCone3D(caps, caps, x[:, 0], 0.5),
        lambda x, caps: cp.NonNeg(caps - x[:, 0]),
    ],
)
def test_row_of_a_nonlinear_constraint(declare):
    x = cp.Variable((3, 2))
    small = fk.ConvexSet(x, {"cap": declare(x, np.array([5.0, 1, 5]))}, name="small")
    large = fk.ConvexSet(x, {"floor": x[:, 0] >= 2}, name="large")
    assert blamed(small, large) == {("small", "cap", 1), ("large", "floor", 1)}


def test_empty_set_with_auxiliary_variables_and_wild_scales():
    x, w = cp.Variable(2), cp.Variable(bounds=[0, 1], name="w")
    rules = {"link": 1e10 * x <= 1e10 * w, "far": 1e-10 * x[1] >= 2e-10, "idle": x[0] >= -5}
    assert blamed(disc(), fk.ConvexSet(x, rules, name="s")) == {
        ("s", "link", 1),
        ("s", "far", None),
        ("s", "upper bound of w", None),
    }


def test_projection_onto_disjoint_sets_has_a_conflict():
    assert len(fk.project([1, 1], disc(), half_space([1, 0], 2), disc(radius=9)).conflict()) == 2


def test_feasible_and_undecided_results_have_none():
    assert list(fk.solve(disc(), disc()).conflict()) == []
    assert "not proved" in str(
        fk.solve(disc(), disc((1.9, 0.5)), start=[[-1, 0], [2, 1]], max_iter=0).conflict()
    )


def test_out_of_time_or_accuracy_it_is_still_a_conflict(monkeypatch):
    x = cp.Variable(4)
    result = fk.solve(fk.ConvexSet(x, x >= 1), fk.ConvexSet(x, x <= np.array([0, 5, 5, 5])))
    hurried = result.conflict(time_limit=0)
    monkeypatch.setattr(System, "plainly_needed", lambda *_: set())
    monkeypatch.setattr(System, "test", lambda _, members: (Occupancy(), members))
    for conflict in hurried, result.conflict():
        assert not conflict.irreducible
        assert "may be reducible" in str(conflict)
        assert not can_hold(conflict)


def test_oracle_set_counts_as_a_whole():
    x = cp.Variable(2)
    far = fk.ConvexSet(x, {"beyond": x >= np.array([2, -9])}, name="far")
    assert blamed(disc_by_functions((0, 0), "lmo"), far) == {
        ("oracle set", "oracle set", None),
        ("far", "beyond", 0),
    }


def test_html_shows_names_as_text():
    x = cp.Variable()
    shown = (
        fk.solve(fk.ConvexSet(x, {"<b>": [x >= 1, x <= 0]}, name="<i>")).conflict()._repr_html_()
    )
    assert "&lt;b&gt;" in shown
    assert "<i>" not in shown
