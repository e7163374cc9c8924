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


WEIGHTS = np.array([0.5, 1, 2, 1.5])
SMOOTH = {
    "logistic": lambda z: WEIGHTS @ cp.logistic(z) <= 1,
    "exponential": lambda z: WEIGHTS @ cp.exp(2 * z) <= 2,
    "logarithm": lambda z: WEIGHTS @ cp.log(z) >= 0,
    "shifted logarithm": lambda z: cp.sum(cp.log1p(z)) >= 1,
    "entropy": lambda z: WEIGHTS @ cp.entr(z) >= 1,
    "entropy that only its domain limits": lambda z: cp.sum(cp.entr(z)) >= -30,
    "soft maximum": lambda z: 2 * cp.log_sum_exp(z[:3]) <= z[3] + 1,
    "with a linear term": lambda z: cp.sum(cp.exp(z)) <= WEIGHTS @ z + 5,
    "mixed": lambda z: cp.sum(cp.logistic(z)) - cp.sum(cp.log(z + 3)) + cp.sum_squares(z) <= 1,
    "Poisson likelihood": lambda z: cp.sum(z - cp.multiply(WEIGHTS, cp.log(z))) <= 4,
    "logistic likelihood": lambda z: cp.mean(cp.multiply(WEIGHTS / 3, z) - cp.logistic(z)) >= -0.7,
    "with a scalar in the sum": lambda z: cp.sum(cp.exp(z) - z[0] + 2 * cp.neg(z) - 1) <= 2,
    "divergence from counts": lambda z: cp.sum(cp.kl_div(np.arange(4), z)) <= 1,
    "divergence to a prior": lambda z: cp.sum(cp.kl_div(z, WEIGHTS)) <= 1,
    "relative entropy": lambda z: WEIGHTS @ cp.rel_entr(z, 2) + cp.sum(cp.rel_entr(1, z)) <= 0.5,
}


def smooth_set(name):
    z = cp.Variable(4)
    return z, SMOOTH[name](z)


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_losses_need_no_solver(name):
    (z, constraint), v = smooth_set(name), np.array([3.0, 0, -2, 1])
    distance = cp.Problem(cp.Minimize(cp.norm(z - v)), [constraint]).solve(cp.CLARABEL)
    a_set = fk.ConvexSet(z, constraint)
    result = fk.project(v, a_set, method="split")
    assert [result.lower_bound, result.distance] == pytest.approx([distance] * 2, rel=1e-5)
    for share, status in (0.98, "infeasible"), (1.02, "feasible"):
        ball = fk.ConvexSet(z, cp.norm(z - v) <= share * distance)
        result = fk.solve(a_set, ball, method="split", refine=False)
        assert (result.status, result.stats.solves) == (status, 0)


@pytest.mark.parametrize("size", [0, 1e-8, 1, 300, 1e5])
@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_losses_are_supported_at_their_projections(name, size):
    (block,) = fk.ConvexSet(*smooth_set(name))._oracle().split_form.blocks
    z, other = size * np.random.default_rng(0).normal(size=(2, len(block.offset)))
    nearest, another = block.body.project(z), block.body.project(other)
    normal, offset, _ = block.body.support(z - nearest, z)
    slack = 1e-7 * np.abs(normal).sum() * (1 + size)
    assert max(normal @ nearest, normal @ another) <= offset + 1e-7 * slack
    assert offset <= normal @ nearest + slack


def test_linear_term_does_not_shorten_the_steps_of_a_long_sum():
    counts = np.random.default_rng(0).poisson(20, 3000) + 1.0
    rate = cp.Variable(3000)
    fits = cp.sum(cp.kl_div(counts, rate)) <= 1500
    for most, status in (0.85, "feasible"), (0.75, "infeasible"):
        # With a bound on the total, the best rates are that share of the counts.
        assert (counts.sum() * (most - 1 - np.log(most)) < 1500) == (status == "feasible")
        smaller = cp.norm1(rate) <= most * counts.sum()
        result = fk.solve([fits, smaller], method="split")
        assert (result.status, result.stats.solves) == (status, 0) and result.iterations < 100


def test_logarithm_of_no_weight_keeps_its_domain():
    z = cp.Variable(2)
    a_set = fk.ConvexSet(z, np.array([1, 0]) @ cp.log(z) >= -1)
    assert_allclose(fk.project([1, -1], a_set, method="split").point, [1, 0], atol=1e-5)


def test_logarithm_of_little_weight_whose_multiplier_underflows():
    z = cp.Variable(2)
    a_set = fk.ConvexSet(z, np.array([1, 1e-3]) @ cp.log(z) >= 0)
    assert [3, -1] not in a_set and [3, 1e-9] in a_set


def test_point_keeps_off_the_edge_of_a_domain():
    z = cp.Variable(3000)
    utility = cp.sum(cp.log(z)) >= -3000
    result = fk.solve([utility, cp.sum(z) <= 3000, z[0] + z[1] <= 0.1])
    result.unpack()
    assert (result.stats.solves, utility.violation()) == (0, 0)


@pytest.mark.parametrize("level", [1e25, 1e30])
def test_value_that_overflows_is_no_answer(level):
    y = cp.Variable()
    assert fk.solve([cp.exp(y) <= level, y >= 70]).status != "feasible"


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


def test_proof_that_rests_on_a_logarithms_domain_alone():
    z = cp.Variable(2)
    fits = fk.ConvexSet(z, cp.sum(z - cp.log(z) / 1e3) <= 1e3)
    result = fk.solve(fits, fk.ConvexSet(z, cp.norm(z - [-5, 1]) <= 1), method="split")
    assert (result.lower_bound, result.stats.solves) == (pytest.approx(4, rel=1e-5), 0)
