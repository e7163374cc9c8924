"""Linear models: their repairs and ties against plain solves, and large conflicts."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import feasikit as fk


def random_rows(seed):
    """Small whole numbers, so that ties and zeros are common."""
    rng = np.random.default_rng(seed)
    return rng.integers(-1, 2, (9, 3)), rng.integers(-3, 2, 9), rng.choice([1.0, 1.0, 2.0], 9)


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("seed", range(25))
def test_amount_and_ties_agree_with_a_solve_for_each_row(seed, linear):
    rows, limits, costs = random_rows(seed)
    elastic, bounds = np.hstack([rows, -np.eye(9)]), [(None, None)] * 3 + [(0, None)] * 9
    total = np.r_[np.zeros(3), costs]
    least = linprog(total, elastic, limits, bounds=bounds).fun
    face = np.vstack([elastic, total]), np.r_[limits, least + 1e-9]
    can_give = {
        k for k in range(9) if linprog(-np.eye(12)[3 + k], *face, bounds=bounds).fun < -1e-4
    }

    x = cp.Variable(3)
    model = [row @ x <= limit for row, limit in zip(rows, limits, strict=True)]
    loose = [] if linear else [cp.abs(x) <= 1e3]
    fix = fk.repair(model + loose, weights=dict(zip(model, costs, strict=True)))
    assert fix.amount == pytest.approx(least, rel=1e-7)
    assert fix.lower_bound == pytest.approx(least, abs=1e-6)
    assert sorted(entry.position for entry in [*fix, *fix.ties]) == sorted(can_give)
    assert fk.solve(fix.constraints).status == "feasible"


def test_a_chain_gives_at_its_odd_link_and_says_that_all_tie():
    s, drops = cp.Variable(31, name="s"), np.where(np.arange(30) == 9, 300, 1)
    ends = [s[0] == 100, s[30] >= 0]
    fix = fk.repair([*ends, *(s[t + 1] == s[t] - drops[t] for t in range(30))], hard=ends)
    assert [entry.becomes for entry in fix] == ["s[10] == s[9] - 71"]
    for text in " ".join(str(fix).split()), fix._repr_html_():
        assert "30 constraints tie" in text and "measure=2" in text
    frame = fix.to_pandas()
    assert (frame["position"].tolist(), frame["by"].tolist()) == ([11], [pytest.approx(229)])


def test_sets_within_tol_need_no_repair():
    x = cp.Variable(2)
    sets = [fk.ConvexSet(x, x <= 1), fk.ConvexSet(x, x >= 1 + 1e-8)]
    assert fk.solve(*sets).status == "feasible"
    assert [len(fk.repair(sets, measure=measure)) for measure in (1, 2, "count")] == [0, 0, 0]
    assert len(fk.repair([x <= 1, x >= 1 + 1e-8])) == 2


def test_a_small_conflict_beside_huge_values_is_listed():
    x = cp.Variable(2)
    fix = fk.repair([x[0] <= 0, x[0] >= 1e12, x[1] <= 0, x[1] >= 0.005])
    assert sorted(entry.by for entry in fix) == pytest.approx([0.005, 1e12])


def test_a_row_against_its_bounds_is_preferred_to_a_long_chain():
    s, y = cp.Variable(200), cp.Variable(3, nonneg=True)
    model = [s[0] == 0, cp.diff(s) <= 1, s[-1] >= 1e4, cp.sum(y) <= -1e-3]
    found = fk.solve(model).conflict()
    assert (len(found), found.irreducible) == (4, True)


@pytest.mark.parametrize(("radius", "is_slack"), [(10, True), (0.4, False)])
def test_curved_constraint_that_holds_anyway_leaves_the_repair_sparse(radius, is_slack):
    w, floors = cp.Variable(30), np.where(np.arange(30) == 17, 1, 0.01)
    ball = cp.norm(w) <= radius
    fix = fk.repair([cp.sum(w) == 1, ball, w >= floors], hard=[ball])
    elastic = cp.Minimize(cp.abs(cp.sum(w) - 1) + cp.sum(cp.pos(floors - w)))
    assert fix.amount == pytest.approx(cp.Problem(elastic, [ball]).solve(cp.CLARABEL), rel=1e-5)
    assert np.linalg.norm(fix.values[w]) <= radius + 1e-7
    assert not is_slack or ([entry.index for entry in fix], len(fix.ties)) == ([17], 30)


def test_nothing_is_compiled_once_time_is_over(monkeypatch):
    monkeypatch.setattr("feasikit.repairing.measures.Elastic", None)
    x = cp.Variable(2)
    with pytest.raises(fk.SolverError, match="Time ran out"):
        fk.repair([cp.norm(x) <= 1, x >= 2], time_limit=0)


def test_no_tie_is_claimed_that_a_curved_constraint_forbids():
    x = cp.Variable()
    fix = fk.repair({"a": x >= 2, "b": x <= 1, "c": cp.square(x) <= 1}, hard=["c"])
    assert ([entry.name for entry in fix], fix.ties) == (["a"], ())
