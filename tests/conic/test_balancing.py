"""Sums of powers are resolved alike at any scale. The answers are those of p-norm balls."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk

x, t, direction = cp.Variable(2), cp.Variable(), np.array([1.0, 0.3])
RADII = [1e-6, 1e-2, 1e4]


def solved(*constraints):
    return fk.ConvexSet(x, constraints, oracle="cvxpy")


@pytest.mark.parametrize("radius", RADII)
@pytest.mark.parametrize("p", [1.5, 2, 3, 4, 8])
@pytest.mark.parametrize("by_squares", [True, False])
def test_sum_of_powers(by_squares, p, radius):
    ball = solved(cp.sum(cp.power(cp.abs(x), p, approx=by_squares)) <= radius**p)
    reach = radius * np.linalg.norm(direction, p / (p - 1))
    assert ball.support(direction) == pytest.approx(reach, rel=1e-8, abs=0)
    assert ball.project([2 * radius, 0])[0] == pytest.approx(radius, rel=1e-8, abs=0)


@pytest.mark.parametrize("radius", RADII)
@pytest.mark.parametrize(
    "constraints",
    [
        lambda r: [x[0] ** 2 + x[0] ** 4 + x[1] ** 2 <= r**2 + r**4],
        lambda r: [x[0] ** 4 + x[0] ** 8 + x[1] ** 8 <= r**4 + r**8],
        lambda r: [cp.sum(x**8) <= (1e4 * r) ** 8, cp.norm(x) <= r],
        lambda r: [(2 * r - x[0]) ** -3 <= r**-3, cp.abs(x) <= 3 * r],
    ],
    ids=["square and fourth", "fourth and eighth", "slack", "negative"],
)
def test_terms_of_different_sizes(constraints, radius):
    assert solved(*constraints(radius)).support([1, 0]) == pytest.approx(radius, rel=1e-7, abs=0)


@pytest.mark.parametrize("radius", [1e-4, 1e4])
def test_extreme_that_the_multipliers_do_not_bear_out_is_not_returned(radius):
    ball = solved(cp.sum(x**4) <= t, t <= radius**4)
    reach = radius  # A refusal is honest too.
    with contextlib.suppress(fk.SolverError):
        reach = ball.support([1, 0])
    assert reach == pytest.approx(radius, rel=1e-4)
