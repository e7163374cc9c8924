"""The body of a sum of losses, beside plain CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from feasikit.oracles.closed_forms.conditions import Losses
from feasikit.split.losses import LossesBelow

INF = np.inf
LOSSES = {
    "hinge": ((0, 1, 0), cp.pos),
    "abs": ((-1, 1, 0), cp.abs),
    "square": ((-INF, INF, 0.5), cp.square),
    "squared hinge": ((0, INF, 0.5), lambda z: cp.square(cp.pos(z))),
    "huber": ((-2, 2, 0.5), cp.huber),
}


@pytest.mark.parametrize("is_tilted", [False, True])
@pytest.mark.parametrize("second", LOSSES)
@pytest.mark.parametrize("first", ["hinge", "squared hinge", "huber"])
def test_projection_and_support(first, second, is_tilted):
    (one, f), (other, g), z = LOSSES[first], LOSSES[second], cp.Variable(8 + is_tilted)
    shapes = [one] * 4 + [other] * 4 + [(2, 2, 0)] * is_tilted
    body = LossesBelow(Losses(*np.array(shapes, float).T), 1.5)
    inside = [cp.sum(f(z[:4])) + cp.sum(g(z[4:8])) + 2 * is_tilted * z[-1] <= 1.5]
    v = np.array([3, 0, -2, 3, 0.5, 0, -4, 1, 2])[: z.size]

    cp.Problem(cp.Minimize(cp.sum_squares(z - v)), inside).solve(cp.CLARABEL)
    nearest = body.project(v)
    assert_allclose(nearest, z.value, atol=1e-3)
    assert body.support(v - nearest, v).offset == pytest.approx((v - nearest) @ nearest)

    normal, offset, _ = body.support(v, v)
    reach = cp.Problem(cp.Maximize(normal @ z), inside).solve(cp.CLARABEL)
    assert offset == pytest.approx(reach, rel=1e-6)


@pytest.mark.parametrize(("k", "least"), [(1, 6), (2.5, 13), (6, 21), (9, 21)])
def test_sum_of_the_largest(k, least):
    x = cp.Variable(6)
    floors = x >= np.arange(1, 7)
    for change, status in (0.1, "feasible"), (-0.1, "infeasible"):
        result = fk.solve([floors, cp.sum_largest(x, k) <= least + change], method="split")
        assert (result.status, result.stats.solves) == (status, 0)


def test_more_of_the_largest_than_there_are():
    x = cp.Variable(3)
    a_set = fk.ConvexSet(x, cp.sum_largest(x, 5) <= 1)
    assert np.ones(3) not in a_set
    assert a_set.support(np.ones(3)) == pytest.approx(1)


@pytest.mark.parametrize("inner", [lambda x: x, cp.pos])
@pytest.mark.parametrize(("weight", "limit"), [(0, 1), (1e-160, 1), (1, 1e200)])
def test_length_that_hardly_counts(inner, weight, limit):
    x = cp.Variable(3)
    assert np.ones(3) in fk.ConvexSet(x, weight * cp.norm(inner(x)) <= limit)
