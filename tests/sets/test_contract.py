"""What every set promises, however it was made. A closed form is tested once it is registered."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import feasikit as fk
from benchmarks import composed
from feasikit.oracles.closed_forms import CLOSED_FORMS
from feasikit.tolerances import ON_THE_BOUNDARY

SHAPES = list(dict.fromkeys([*CLOSED_FORMS, *composed.FORMS, *composed.MATRIX_FORMS]))
every_shape = pytest.mark.parametrize("form", SHAPES, ids=lambda f: getattr(f, "__name__", f))
seeds, scales = st.integers(0, 2**32), st.sampled_from([1.0, 1.0, 1e-8, 1e-3, 1e8])


@pytest.mark.parametrize("form", CLOSED_FORMS)
def test_every_closed_form_has_examples(form):
    assert form in composed.FORMS | composed.MATRIX_FORMS, "Add it to benchmarks/composed.py"
    rngs = map(np.random.default_rng, range(12))
    formulas = (composed.drawn(r, form, "alone", "none", 1.0).set._oracle().formula for r in rngs)
    assert any(isinstance(getattr(f, "_inner", f), form) for f in formulas)


def answers(call, questions):
    """Those that exist."""
    found = []
    for question in questions:
        with contextlib.suppress(fk.UnboundedSetError):
            found.append((question, call(question)))
    return found


def assert_contract(a_set, rng, scale):
    draw = composed.Draw(rng, a_set.shape)
    costs = [draw.array() * size for size in (1, 1, 1, -1.0, 1e-30, 1e30, 0)]
    targets = [draw.array() * (scale * size) for size in (1, -1, 0.1, 30, 0)]
    if a_set.is_empty():
        assert a_set.support(costs[0]) == -np.inf
        assert not a_set.contains(targets[0], tol=0)
        return
    extremes, projections = answers(a_set.lmo, costs), answers(a_set.project, targets)
    points = np.array([point for _, point in extremes + projections])
    assert np.isfinite(points).all()
    # A solver has fewer digits than a formula, fewer again along a boundary, and a finest scale.
    by_formula = max(a_set._oracle().costs[:2]) < 2
    size = scale + np.abs(points).max()
    error = size * 1e-7 if by_formula else size * 1e-5 + ON_THE_BOUNDARY

    assert a_set.contains(points, tol=error).all()
    for c, point in extremes:
        c = c / (np.abs(c).max() or 1)
        assert np.vdot(c, point) <= min(np.vdot(c, other) for other in points) + error
        assert -a_set.support(-c) == pytest.approx(np.vdot(c, point), abs=error)
    for v, nearest in projections:
        rises = [np.vdot(v - nearest, other - nearest) for other in points]
        assert max(rises) <= error * (size + np.linalg.norm(v - nearest))

    assert_allclose(a_set.project(targets), [p for _, p in projections], rtol=0, atol=10 * error)
    bounded = np.array([c / (np.abs(c).max() or 1) for c, _ in extremes])
    least = [np.vdot(c, point) for c, (_, point) in zip(bounded, extremes, strict=True)]
    assert_allclose(-a_set.support(-bounded), least, rtol=0, atol=error)
    assert_allclose(list(map(np.vdot, bounded, a_set.lmo(bounded))), least, rtol=0, atol=error)
    nothing = np.empty((0, *a_set.shape))
    assert a_set.lmo(nothing).shape == a_set.project(nothing).shape == nothing.shape
    assert a_set.support(nothing).shape == a_set.contains(nothing).shape == (0,)


def assert_drawn_set_keeps_the_contract(seed, form, combinator, operation, scale):
    rng = np.random.default_rng(seed)
    if (drawn := composed.drawn(rng, form, combinator, operation, scale)) is None:
        return
    try:
        assert_contract(drawn.set, rng, scale)
    except fk.SolverError:  # An honest refusal, which a formula has no excuse for.
        assert max(drawn.set._oracle().costs[:2]) >= 2, drawn.label


@every_shape
@pytest.mark.parametrize("combinator", composed.COMBINATORS)
@settings(max_examples=6)
@given(seed=seeds, scale=scales)
def test_closed_forms_and_their_combinations(form, combinator, seed, scale):
    assert_drawn_set_keeps_the_contract(seed, form, combinator, "none", scale)


@every_shape
@pytest.mark.parametrize("operation", list(composed.OPERATIONS)[1:])
@settings(max_examples=2)
@given(seed=seeds, scale=scales)
def test_operations(form, operation, seed, scale):
    assert_drawn_set_keeps_the_contract(seed, form, "alone", operation, scale)
