"""Verdicts, conflicts and repairs of models with integer variables, against enumeration."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import feasikit as fk
from feasikit.cli.main import main

GRID = np.array(list(itertools.product(range(-2, 3), repeat=3)), float)


def random_model(seed):
    rng, z = np.random.default_rng(seed), cp.Variable(3, integer=True, name="z")
    rows = rng.integers(-3, 4, (5, 3))
    limits = rows @ rng.uniform(-1, 1, 3) + rng.choice([-0.5, 0.3, 0.6, 2], 5)
    return z, rows, limits, [rows @ z <= limits, z >= -2, z <= 2]


def can_hold(entries, rows, limits):
    all_rows = [rows, -np.eye(3), np.eye(3)], [limits, np.full(3, 2), np.full(3, 2)]
    kept = [(e.position, e.index) for e in entries if e.position is not None]
    A, b = (np.array([own[k][i] for k, i in kept]) for own in all_rows)
    whole = [any(e.text == f"z[{j}] is integer" for e in entries) for j in range(3)]
    return (
        not kept or linprog(np.zeros(3), A, b, bounds=(None, None), integrality=whole).status == 0
    )


@pytest.mark.parametrize("seed", range(40))
def test_against_enumeration(seed):
    z, rows, limits, model = random_model(seed)
    excess = np.maximum(GRID @ rows.T - limits, 0)
    result = fk.solve(model)
    assert (result.status == "feasible") == (excess.sum(axis=1).min() == 0)
    if result.status == "feasible":
        assert not excess[(result.values[z] == GRID).all(axis=1)].any()
        assert len(fk.repair(model)) == 0
        return
    assert result.certificate.verify()
    is_relaxation_empty = fk.solve(model, relax=True).status == "infeasible"
    assert result.certificate.rests_on == ("arithmetic" if is_relaxation_empty else "solver")
    conflict = list(found := result.conflict())
    assert found.irreducible and not can_hold(conflict, rows, limits)
    assert all(can_hold([e for e in conflict if e is not out], rows, limits) for out in conflict)
    fix = fk.repair(model, hard=model[1:])
    assert fix.amount == pytest.approx(excess.sum(axis=1).min(), abs=1e-7)
    assert fix.lower_bound == pytest.approx(fix.amount, abs=1e-6)
    assert (fix.values[z] == np.round(fix.values[z])).all()
    assert fk.solve(fix.constraints).status == "feasible"


def test_integrality_is_blamed_and_relax_sets_it_aside():
    crews = cp.Variable(2, integer=True, name="crews")
    model = {"even": 2 * crews[1] == 7, "spare": crews >= 0}
    result = pickle.loads(pickle.dumps(fk.solve(model)))
    assert "solver" in str(result) and result.certificate.verify()
    assert [(e.name, e.index) for e in result.conflict()] == [
        ("even", None),
        ("crews is integer", 1),
    ]
    assert fk.solve(model, relax=True).values[crews][1] == pytest.approx(3.5)
    assert (fk.repair(model).amount, len(fk.repair(model, relax=True))) == (pytest.approx(1), 0)
    assert [entry.name for entry in fk.repair(model, measure="count")] == ["even"]
    with pytest.raises(fk.ModelError, match="integer_hull"):
        fk.project([0, 0], model)


def test_booleans_keep_their_bounds_and_only_some_entries_may_be_whole():
    on, mixed = cp.Variable(boolean=True), cp.Variable((2, 2), integer=([0], [1]))
    assert fk.solve([on >= 1.5], relax=True).status == "infeasible"
    assert [entry.by for entry in fk.repair([on >= 1.5])] == [pytest.approx(0.5)]
    assert fk.solve([mixed[1, 0] == 0.5]).status == "feasible"
    assert fk.solve([mixed[0, 1] == 0.5]).status == "infeasible"


def test_a_point_that_leans_on_a_big_m_is_not_taken():
    flow, on = cp.Variable(), cp.Variable(boolean=True)
    assert fk.solve([flow <= 1e7 * on, flow >= 1, on <= 0.5]).status == "infeasible"


def test_a_repair_can_optimise_and_loosen_an_integers_bounds():
    n = cp.Variable(2, integer=True, bounds=[0, 3])
    need = cp.sum(n) >= 6.5
    fix = fk.repair(cp.Problem(cp.Maximize(n[0]), [need]), hard=[need], optimize=True)
    assert (fix.amount, fix.objective) == (pytest.approx(1), pytest.approx(4))
    assert cp.Problem(cp.Minimize(0), fix.constraints).is_mixed_integer()


def test_a_file(tmp_path, capfd):
    (path := tmp_path / "a.lp").write_text("Min\n n\nst\n odd: 2 n + 4 m = 7\nGeneral\n n m\nEnd")
    assert main(["solve", str(path), "--explain", "--repair"]) == 1
    printed = capfd.readouterr().out
    assert all(text in printed for text in ("n is integer", "solver", "smallest repair is 1 "))
    assert main(["solve", str(path), "--json"]) == 1
    assert main(["solve", str(path), "--relax"]) == 0
    assert fk.solve(*fk.read(path), relax=True).status == "feasible"
    with pytest.raises(fk.ModelError, match="relax=True"):
        2 * fk.read(path)[1]
