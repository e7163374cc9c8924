"""Methods that keep their vertices."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk
from feasikit.methods.condg import CorrectiveCondG, Forcing
from tests.helpers import box, build, disc


def test_a_bell_polytope_in_144_dimensions():
    signs = np.array(list(itertools.product([1.0, -1.0], repeat=11)))
    signs = np.column_stack([np.ones(len(signs)), signs])

    def lowest(c):
        a = signs[np.abs(signs @ c).sum(axis=1).argmax()]
        return np.outer(a, np.where(a @ c > 0, -1.0, 1.0))

    first, second = np.random.default_rng(0).normal(size=(2, 12, 3))
    first, second = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (first, second))
    x = cp.Variable((12, 12))
    result = fk.solve(fk.OracleSet((12, 12), lowest), fk.ConvexSet(x, x == 0.7 * first @ second.T))
    assert result.status == "feasible"
    assert result.stats.lmo_calls < 1500


def test_each_projection_meets_the_papers_stopping_rule():
    rng, cube = np.random.default_rng(0), box(-np.ones(6), np.ones(6))
    project, phi, u = CorrectiveCondG(), Forcing(0.01, 0.01, 0.01), np.zeros(6)
    for v in 3 * rng.normal(size=(20, 6)):
        w = project(cube._oracle(), phi, u, v, 1e-12, 100)
        assert np.abs(w).max() <= 1 + 1e-12
        assert np.abs(v - w).sum() - (v - w) @ w <= phi(u, v, w) + 1e-12
        u = w


@pytest.mark.parametrize("method", [fk.ACondG1, fk.ACondG2])
def test_five_times_fewer_calls_on_polytopes(method):
    problem = build("standard_suite", family="polyhedra", n=30, relation="meeting")
    kept = fk.solve(problem, method=method(inner="corrective"))
    assert kept.status == "feasible"
    enough = 5 * kept.stats.lmo_calls
    plain = fk.solve(
        problem, method=method(max_inner=300), callback=lambda it: it.lmo_calls > enough
    )
    assert plain.stats.lmo_calls > enough


def test_the_other_condg_methods_take_it_too():
    sets = box([0, 0], [1, 1]), disc((2, 0), 1.5)
    assert fk.solve(*sets, method=fk.DouglasRachford(inner="corrective")).status == "feasible"
    assert fk.solve(*sets, method=fk.Averaged(inner="corrective")).status == "feasible"
    nearest = fk.project([0, 0], *sets, method=fk.Dykstra(exact=False, inner="corrective"))
    assert nearest.distance == pytest.approx(0.5, abs=1e-5)
    with pytest.raises(fk.ModelError, match="'plain' or 'corrective'"):
        fk.ACondG1(inner="lazy")
