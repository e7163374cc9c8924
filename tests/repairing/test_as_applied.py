"""A repair works when its user applies it, and says no more of itself than is known."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk

x, t = cp.Variable(2, name="x"), cp.Variable(name="t")
box, far = fk.ConvexSet(x, cp.abs(x) <= 1), fk.ConvexSet(x, x[0] >= 5)


def point(p):
    return fk.ConvexSet(x, x == p)


def listed(fix):
    return [(entry.index, pytest.approx(entry.by), pytest.approx(entry.rhs)) for entry in fix]


@pytest.mark.parametrize("measure", [1, 2, "count"])
def test_infinite_bounds(measure):
    fix = fk.repair([x >= [1, 0], x <= [0, np.inf]], measure=measure)
    assert sum(entry.by for entry in fix) == pytest.approx(1)
    assert fk.solve(fix.constraints).status == "feasible"


@pytest.mark.parametrize("measure", [1, 2])
@pytest.mark.parametrize(("large", "small"), [(1e7, 0.5), (1, 5e-8), (1e3, 1e-3)])
def test_small_amount_is_listed_beside_a_large_one(large, small, measure):
    hard = [x[0] <= 0, x[1] <= 0]
    fix = fk.repair([*hard, x[0] >= large, x[1] >= small], hard=hard, measure=measure)
    assert [entry.by for entry in fix] == pytest.approx([large, small], rel=1e-5)


def test_a_solvers_noise_is_not_listed():
    matrix = cp.Variable((3, 3))
    hard = matrix == np.diag([1.0, -2, 0])
    fix = fk.repair([matrix == matrix.T, matrix >> 0, hard], hard=hard, measure=2)
    assert [entry.by for entry in fix] == pytest.approx([2], rel=1e-5)


def test_infimum_that_is_not_attained():
    matrix = cp.Variable((2, 2), PSD=True)
    fix = fk.repair([matrix[0, 1] == 2, matrix[0, 0] + 2 * matrix[0, 1] == 3], measure=2)
    assert fix.amount == pytest.approx(6**-0.5, rel=2e-3)
    assert not fix.attained
    assert "there may be no smallest" in str(fix)


def test_small_infimum_that_is_nearly_met_is_not_attained():
    fix = fk.repair({"a": cp.inv_pos(t) <= x[0], "b": x[0] <= -1e-3}, hard=["a"])
    assert fix.amount == pytest.approx(1e-3, rel=2e-2) and not fix.attained


def test_unstable_system():
    a, p = np.array([[0.1, 1], [0, -1]]), cp.Variable((2, 2), symmetric=True)
    fix = fk.repair([p >> np.eye(2), a.T @ p + p @ a << -np.eye(2)])
    assert [fix.amount, fix.lower_bound] == pytest.approx([1.2, 1.2], rel=2e-3)


def test_smallest_repair_far_out_is_attained():
    fix = fk.repair({"a": cp.norm(x) <= 1, "b": 1e-4 * x[0] >= 1}, hard=["b"])
    assert fix.attained
    assert str(fix).startswith("The smallest repair is 9999 ")


@pytest.mark.parametrize(
    "open_at_zero",
    [
        cp.log(t) >= 1,
        cp.inv_pos(t) <= 1,
        cp.log_det(t * np.eye(2)) >= 0,
        cp.kl_div(1, t) <= 1,
        cp.sum(cp.rel_entr(np.array([0, 1]), t)) <= 1,
        cp.quad_over_lin(np.array([0, 1]), t) <= 1,
    ],
)
def test_no_repair_exists(open_at_zero):
    with pytest.raises(fk.ModelError, match="No repair exists"):
        fk.repair({"a": open_at_zero, "b": t <= 0}, hard=["b"])
    (entry,) = fk.repair({"a": open_at_zero, "b": t <= 0}, hard=["b"], measure="count")
    assert (entry.name, entry.by) == ("a", np.inf)


@pytest.mark.parametrize("unit", [1e-5, 1e-6])
def test_variable_in_small_units_is_not_taken_to_run_off(unit):
    cost = cp.Variable()
    hard = [cp.norm(x) <= unit * t, cp.norm1(x) <= cost, unit * t + cost <= 6]
    fix = fk.repair([*hard, x[0] >= 3.5], hard=hard)
    assert fix.attained and fix.amount == pytest.approx(0.5)


def test_little_room_is_not_called_none():
    fix = fk.repair({"a": cp.log(t) >= 1, "b": t <= 1e-10}, hard=["b"])
    assert fix.amount == pytest.approx(1 - np.log(1e-10), rel=1e-5)
    for hard in t <= 1e-15, [t + x[0] <= 1 + 5e-13, x[0] >= 1]:
        with pytest.raises(fk.SolverError, match="There may be no repair"):
            fk.repair({"a": cp.log(t) >= 1, "b": hard}, hard=["b"])
    with pytest.raises(fk.ModelError, match="No repair exists"):
        fk.repair({"a": cp.log(t) >= 1, "b": t + x[0] ** 2 <= 0}, hard=["b"])


@pytest.mark.parametrize(
    ("edge", "hard", "error"),
    [
        (3, [t**2 <= 9], fk.ModelError),
        (0, [t**4 <= 0], fk.SolverError),
        (0, [t <= cp.sqrt(x[0]), x[0] <= 0], fk.SolverError),
        (0, [t <= cp.geo_mean(x), x[0] <= 0, x[1] <= 5], fk.SolverError),
        (0, [cp.norm(cp.hstack([t, x[0] - 1])) <= 1, x[0] <= 0], fk.SolverError),
        (0, [t <= 1e-7 * x[0], x[0] <= 1e-6], fk.SolverError),
    ],
)
def test_a_solvers_residual_is_no_room_and_its_noise_no_proof(edge, hard, error):
    with pytest.raises(error, match="o repair"):
        fk.repair([cp.log(t - edge) >= 1, *hard], hard=hard)


def test_denominator_may_be_zero_where_its_numerator_is():
    ratios = cp.rel_entr(np.array([0, 1]), x) <= -1
    fix = fk.repair({"a": ratios, "b": x <= np.array([0, 1])}, hard=["b"])
    assert fix.amount == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    ("hard", "soft", "limit"),
    [(cp.inv_pos(x[0]) <= x[1], x[1] <= 0, 0), (cp.geo_mean(x) >= 1, x[0] <= -1, 1)],
)
def test_amount_that_is_still_falling_is_not_attained(hard, soft, limit):
    fix = fk.repair({"a": soft, "b": hard}, hard=["b"])
    assert fix.amount == pytest.approx(limit, abs=2e-3)
    assert not fix.attained


@pytest.mark.parametrize("level", [14, 15, 25])
def test_huge_amount(level):
    fix = fk.repair({"a": cp.exp(t) <= 1, "b": t >= level}, hard=["b"])
    assert fix.amount == pytest.approx(np.expm1(level))


@pytest.mark.parametrize("measure", [1, 2, "count"])
def test_variable_that_only_the_objective_has(measure):
    u = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(u - 3) + t), [t >= 1, t <= 0])
    fix = fk.repair(problem, hard=[problem.constraints[1]], measure=measure, optimize=True)
    assert [fix.amount, fix.values[u]] == pytest.approx([1, 3], abs=1e-3)


def test_complex_constant_is_bracketed():
    z = cp.Variable(complex=True, name="z")
    (entry,) = fk.repair({"a": z == 3 + 4j, "b": cp.abs(z) <= 1}, hard=["b"])
    assert entry.becomes == "abs(z - (3+4j)) <= 4"


def test_narrow_domain_is_enough():
    fix = fk.repair({"a": cp.log(t) >= 1, "b": t <= 1e-3}, hard=["b"])
    assert fix.amount == pytest.approx(1 + np.log(1e3))


@pytest.mark.parametrize("measure", [1, 2, "count"])
@pytest.mark.parametrize(
    ("made", "expected"),
    [
        (lambda: fk.hull(box, box + np.array([1, 0])), (0, 3, 4)),
        (lambda: box + box, (0, 1.5, 2.5)),
        (lambda: fk.ConvexSet(x, 10 * x[0] <= 10).erode(0.5 * box), (None, 45, 55)),
        (lambda: fk.ConvexSet(x, cp.abs(2 * x) <= 4).erode(box).erode(box), (0, 10, 14)),
        (lambda: fk.ConvexSet(x, cp.norm1(x) <= 3).erode(box), (None, 4, 7)),
    ],
    ids=["hull", "sum", "erosion", "two erosions", "erosion with facets"],
)
def test_sets_made_from_sets_give_in_the_units_that_were_written(made, expected, measure):
    fix = fk.repair([made(), far], hard=[far], measure=measure)
    assert [expected] == listed(fix)
    assert str(fix).startswith("The smallest")
    assert fk.solve(fix.constraints).status == "feasible"


def test_set_eroded_by_itself_grows_on_both_sides():
    fix = fk.repair([box.erode(0.5 * box), far], hard=[far])
    assert fix[0].rhs == pytest.approx(10, rel=1e-3)
    assert "smallest" not in str(fix)


def test_hull_is_repaired_at_the_operand_that_can_reach():
    first, second, target = point([0, 0]), point([1, 0]), point([1, 1])
    fix = fk.repair([fk.hull(first, second), target], hard=[target])
    assert (fix[0].set, [(1, 1, 1)]) == (second, listed(fix))


def test_repair_above_its_bound_is_not_called_the_smallest():
    target = point([0.25, 1])
    fix = fk.repair([fk.hull(point([0, 0]), point([1, 0])), target], hard=[target])
    assert fix.lower_bound == pytest.approx(1)
    assert 1.25 <= fix.amount + 1e-9 <= 4 / 3 + 1e-3
    assert "smallest" not in str(fix)


def test_values_and_objective_belong_to_the_listed_repair():
    u = cp.Variable()
    fix = fk.repair(cp.Problem(cp.Maximize(u), [t <= 0, t >= 1e8, u <= 1]), optimize=True)
    assert (len(fix), fix.objective) == (1, pytest.approx(1))
    model = [cp.norm(x) <= 1, x[0] >= 1e5, cp.square(u) <= 1, u >= 1]
    assert fk.repair(model, measure=2).values[u] == pytest.approx(1, abs=1e-4)


def test_count_gives_the_amount_that_reaches_an_optimum_of_zero():
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 1)), [x >= 0, cp.sum(x) <= -1])
    assert fk.repair(problem, optimize=True, measure="count")[0].by == pytest.approx(3, rel=1e-3)


def test_minimum_at_large_values_is_attained():
    u = cp.Variable()
    fix = fk.repair({"a": cp.inv_pos(t) + 1e-8 * t <= u, "b": u <= 0}, hard=["a"])
    assert (fix.attained, fix.amount) == (True, pytest.approx(2e-4, rel=1e-3))


def test_sign_that_convexity_depends_on_never_gives():
    n = cp.Variable(2, nonneg=True)
    with pytest.raises(fk.ModelError, match="conflict among themselves"):
        fk.repair({"a": n <= -2, "b": cp.square(cp.max(n)) <= 1}, hard=["a"])


@pytest.mark.parametrize(("level", "sign"), [(5, -1), (-1, 1)])
def test_equality_says_which_way_it_gives(level, sign):
    hard = [x == 1, t == level]
    fix = fk.repair([cp.sum(x) == t, *hard], hard=hard)
    assert (fix[0].by, fix[0].sign) == (pytest.approx(3), sign)
    assert fix[0].becomes.endswith(" + 3" if sign > 0 else " - 3")


def test_new_side_is_printed_with_the_digits_that_change():
    assert "1234574" in str(fk.repair({"a": t <= 1234567, "b": t >= 1234574}, hard=["b"]))


def test_loosened_model_of_a_sum_is_about_the_users_point():
    fix = fk.repair([box + box, far], hard=[far])
    assert cp.Problem(cp.Maximize(x[1]), fix.constraints).solve() == pytest.approx(2)


def test_attribute_gives_once_for_all_the_sets_on_its_variable():
    y = cp.Variable(nonneg=True)
    below = y <= -2
    fix = fk.repair([fk.ConvexSet(y, below), fk.ConvexSet(y, y <= 7)], hard=[below])
    assert (len(fix), fix.amount) == (1, pytest.approx(2))


@pytest.mark.parametrize("made", [fk.repair, fk.solve])
def test_loaded_pickle_unpacks_into_the_original_variables(made):
    y = cp.Variable(name="y")
    pickle.loads(pickle.dumps(made([y == 3]))).unpack()
    assert y.value == pytest.approx(3)


def test_pickle_from_another_process_says_what_it_cannot_unpack():
    code = """
import sys, pickle, cvxpy as cp, feasikit as fk
y = cp.Variable(name="y")
sys.stdout.buffer.write(pickle.dumps((y, fk.repair([y == 3]))))
"""
    stored = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    y, fix = pickle.loads(stored)
    with pytest.warns(UserWarning, match="another process"):
        fix.unpack()
    assert y.value == pytest.approx(3)
