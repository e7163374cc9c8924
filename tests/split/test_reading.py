"""Constraints that are read as blocks mean what CVXPY takes them to mean."""

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk
from benchmarks.application_models import ct_tv, mpc
from benchmarks.hunt_split import CONVEX
from feasikit.split.joint import Joint


def form_of(x, constraints):
    return fk.ConvexSet(x, constraints)._oracle().split_form


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("kind", CONVEX)
def test_blocks_hold_where_the_constraint_does(kind, symmetric):
    rng, X = np.random.default_rng(0), cp.Variable((4, 4), symmetric=symmetric)
    for _ in range(5):
        point = rng.normal(size=X.shape)
        X.value = point + point.T if symmetric else point
        f = CONVEX[kind](X, rng)
        value, nudge = f.value, np.zeros(f.shape)
        nudge.flat[rng.integers(f.size)] = 2e-6
        room = 1e-6 * (1 + np.abs(value))
        assert form_of(X, f <= value + room).holds(X.value.ravel())
        broken = form_of(X, f <= value + room - nudge * (1 + np.abs(value)))
        assert not broken.holds(X.value.ravel())


@pytest.mark.parametrize(
    "declare",
    [
        lambda x: cp.sum(cp.kl_div(x[:2], x[2:])) <= 9,
        lambda x: cp.norm(x) + cp.sum_squares(x) <= 1,
        lambda x: cp.norm1(x[1:]) + cp.norm(x[:2]) <= x[0],
        lambda x: cp.sum(cp.pos(x)) <= 0,
        lambda x: cp.sum(cp.pos(cp.exp(x) - 2)) <= 1,
    ],
)
def test_what_has_no_simple_body_is_not_read(declare):
    x = cp.Variable(4)
    a_set = fk.ConvexSet(x, declare(x), name="odd")
    assert a_set._oracle().split_form is None
    with pytest.raises(fk.ModelError, match="split cannot take set 'odd'"):
        fk.solve(a_set, method="split")


def test_constraints_from_a_loop_are_stacked():
    x, (rules,), _ = mpc(n=30)
    assert len(form_of(x, rules).blocks) == 2


def test_how_constraints_are_dealt_makes_no_difference():
    X, groups, _ = ct_tv(n=16)
    apart = Joint([form_of(X, group) for group in groups]).form
    together = form_of(X, [c for group in groups for c in group])
    assert (len(apart.blocks), apart.entries) == (len(together.blocks), together.entries)
    assert np.array_equal(apart.bounds.upper, together.bounds.upper)


def test_reading_compiles_nothing(monkeypatch):
    monkeypatch.setattr("feasikit.declaration.compiling.Compiler.form_at", None)
    for feasible in True, False:
        _, groups, _ = ct_tv(feasible)
        result = fk.solve([c for group in groups for c in group])
        assert (result.status == "feasible") == feasible
