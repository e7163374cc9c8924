import dataclasses
import itertools
import pickle
import time

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk
from feasikit.conic.budget import deadline
from feasikit.conic.coordinates import Frame
from feasikit.solving import progress
from tests.helpers import assert_disjoint, box, build, disc, disc_by_functions, half_space


@pytest.fixture
def slow():
    return build("two_ellipses", beta=2.359)


def test_iteration_limit_keeps_a_valid_bracket(slow):
    result = fk.solve(slow, method="exact", max_iter=5)
    assert (result.stop_reason, result.iterations, len(result.history)) == ("iteration_limit", 5, 5)
    assert result.lower_bound <= 6.5736e-5 < result.distance
    assert fk.solve(slow, max_iter=0).distance == pytest.approx(np.hypot(2.359, 0.5))


def test_time_limit_ends_an_inner_loop(slow, monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks) / 100)
    result = fk.solve(slow, method=fk.ACondG2(gamma=0, theta=0, lam=0, floor=0), time_limit=0.2)
    assert result.stop_reason == "time_limit"
    assert result.stats.lmo_calls < 30


@pytest.mark.parametrize("method", ["auto", "acondg2", "direct"])
def test_no_time_at_all(method):
    result = fk.solve(build("two_ellipses", "cvxpy", beta=2.3), method=method, time_limit=0)
    assert result.stop_reason == "time_limit"
    assert result.status != "infeasible"


def test_callback_sees_each_iterate_and_can_stop_but_not_disturb(slow):
    def stop_at_three(iterate):
        seen.append(iterate.iteration)
        iterate.points[0][:] = 99
        return iterate.iteration == 3

    seen = []
    result = fk.solve(slow, method="acondg2", callback=stop_at_three)
    assert (seen, result.stop_reason) == ([1, 2, 3], "callback")
    assert result.distance == fk.solve(slow, method="acondg2", max_iter=3).distance


def test_ctrl_c_returns_the_best_so_far():
    def interrupt(iterate):
        if iterate.iteration == 4:
            raise KeyboardInterrupt

    result = fk.solve(build("two_ellipses", beta=2.5), method="exact", callback=interrupt)
    assert (result.stop_reason, result.iterations, result.status) == (
        "interrupted",
        4,
        "infeasible",
    )
    assert result.distance == min(iterate.distance for iterate in result.history)


def test_trace_keeps_the_points_and_changes_nothing_else(slow):
    plain, traced = fk.solve(slow), fk.solve(slow, trace=True)
    assert all(iterate.points is None for iterate in plain.history)
    assert [np.linalg.norm(np.subtract(*i.points)) for i in traced.history] == pytest.approx(
        [i.distance for i in plain.history]
    )


def test_refine_false_stops_at_the_first_proof():
    problem = build("two_ellipses", beta=2.5)
    for method in "auto", "accelerated", "acondg2":
        quick, full = (fk.solve(problem, method=method, refine=refine) for refine in (False, True))
        assert quick.status == "infeasible"
        assert quick.iterations < full.iterations


def test_tolerances():
    assert fk.solve(disc(), half_space([1, 0], 1.001), tol=0.01).status == "feasible"
    tight = fk.solve(build("two_ellipses", beta=2.5), tol=1e-11, rtol=0)
    assert tight.distance - tight.lower_bound <= 1e-11


def test_progress_bar(slow, capsys, monkeypatch):
    fk.solve(slow)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "watched", lambda: True)
    monkeypatch.setattr(progress, "_DELAY", 0)
    fk.solve(slow, progress=False)
    assert capsys.readouterr() == ("", "")
    fk.solve(slow)
    assert "corrective, distance" in capsys.readouterr().err


def test_auto_chooses_by_what_is_cheap_and_hands_over():
    assert fk.solve(disc(), disc((3, 1))).method == "corrective"
    assert fk.solve(disc(), half_space([1, 1], 3)).method == "accelerated"
    assert fk.solve(disc(oracle="cvxpy"), disc((3, 1))).method == "direct"
    shallow = fk.solve(half_space([0, -1], 0), half_space([1e-5, 1], 1))
    assert (shallow.method, shallow.status) == ("accelerated+ccrm", "feasible")


def test_own_method_is_judged_like_any_other():
    class Alternate(fk.Method):
        def iterate(self, sets, start):
            x = start[0]
            while True:
                y = sets[1].project(x)
                x = sets[0].project(y)
                yield fk.Step([x, y])

    class Liar(fk.Method):
        def iterate(self, sets, start):
            wrong = [[np.ones(2), -np.ones(2)]]
            yield fk.Step(list(start), candidate=start[0], estimate=9.0, normals=wrong)

    result = fk.solve(disc(), disc((3, 4)), method=Alternate())
    assert result.method == "alternate"
    assert_disjoint(result, 3)
    assert fk.solve(disc(), disc((3, 4)), method=Liar()).status != "feasible"
    assert fk.solve(disc(), disc((1, 1)), method=Liar()).status != "infeasible"


@pytest.mark.parametrize(
    "other", [disc((3, 4)), disc((3, 4), oracle="cvxpy"), disc_by_functions((3, 4), "lmo")]
)
@pytest.mark.parametrize("share", [0, 0.5])
def test_own_method_whose_points_leave_their_sets_is_told_so(other, share):
    class Shortcut(fk.Method):
        def iterate(self, sets, start):
            yield fk.Step([start[0], start[0] + share * (start[1] - start[0])])

    with pytest.raises(fk.ModelError, match=r"Method shortcut gave a point that lies .* outside"):
        fk.solve(disc(), other, method=Shortcut())


def test_result_is_frozen_prints_briefly_and_pickles():
    result = fk.solve(disc(name="<disc>", oracle="cvxpy"), half_space([1, 0], 1.5, name="wall"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "feasible"
    lines = str(result).splitlines()
    assert lines[0].startswith("infeasible")
    assert len(lines) <= 6
    assert "&lt;disc&gt;" in result._repr_html_()
    copied = pickle.loads(pickle.dumps(result))
    assert copied.certificate.verify()
    assert copied.violation == pytest.approx(0.5)


def test_result_keeps_the_parameter_values_of_its_run():
    x, edge = cp.Variable(2), cp.Parameter(value=1.5)
    result = fk.solve(disc(), fk.ConvexSet(x, x[0] >= edge))
    edge.value = 0.0
    assert result.violation == pytest.approx(0.5)
    assert len(result.conflict()) == 2


def sharing_an_auxiliary():
    x, w = cp.Variable(2), cp.Variable(name="slack")
    return fk.ConvexSet(x, [x <= w, w <= 1]), fk.ConvexSet(x, [x >= w, w >= 2])


@pytest.mark.parametrize(
    ("sets", "options", "message"),
    [
        ([], {}, "no sets"),
        ([disc(), "wall"], {}, "'wall' is not a set"),
        ([disc(name="flat"), box([0], [1], name="line")], {}, "'flat' has shape.*'line'"),
        (sharing_an_auxiliary(), {}, "auxiliary variable slack"),
        ([disc()], {"method": "acondg"}, "Did you mean 'acondg"),
        ([disc()], {"method": fk.Method}, "Unknown method"),
        ([disc()], {"method": "dykstra"}, r"write fk.project\(v, \*sets, method='dykstra'\)"),
        (["a.mps"], {}, r"fk.solve\(\*fk.read\('a.mps'\)\)"),
        ([disc(), cp.Variable(2, name="x") >= 1], {}, r"Write fk.ConvexSet\(x, \[x >= 1\]\)"),
        ([disc()], {"start": [np.ma.array([0, 9], mask=[0, 1])]}, "masked"),
        ([disc(), disc()], {"start": [[0, 0]]}, "one point for each set"),
        ([disc(name="d"), disc()], {"start": [[2, 0], None]}, "start for set 'd' lies 1 outside"),
        ([disc()], {"tol": -1}, "tol"),
        ([disc()], {"rtol": np.nan}, "rtol"),
        ([disc()], {"max_iter": 1.5}, "max_iter"),
        ([disc()], {"time_limit": -1}, "time_limit"),
        ([disc()], {"callback": 3}, "callback"),
    ],
)
def test_bad_input(sets, options, message):
    with pytest.raises(fk.ModelError, match=message):
        fk.solve(*sets, **options)


def test_arguments_as_a_newcomer_writes_them():
    sets = disc(), disc((3, 0))
    result = fk.solve(*sets, method=fk.ACondG1, start=[0, 0], max_iter=1e4)
    assert (result.method, result.status) == ("acondg1", "infeasible")
    with pytest.raises(fk.ModelError, match="point comes first"):
        fk.project(disc(), [1, 1])


def test_model_that_is_too_deep_or_too_large_is_refused():
    deep = x = cp.Variable(2)
    for _ in range(150):
        deep = 0.5 * deep + 1
    with pytest.raises(fk.ModelError, match="nested too deeply"):
        fk.solve(fk.ConvexSet(x, cp.exp(deep) <= 9))
    with pytest.raises(fk.ModelError, match="limit is 100,000,000"):
        fk.ConvexSet(cp.Variable((20_000, 20_000), nonneg=True))


def test_no_solver_is_set_up_once_time_is_over(monkeypatch):
    monkeypatch.setattr(Frame, "engine", lambda *_: pytest.fail("set up"))
    with deadline(0), pytest.raises(fk.SolverError):
        disc(oracle="cvxpy").project([3, 4])


def test_sweep_compiles_once_for_all_values(monkeypatch):
    x, top = cp.Variable(2), cp.Parameter(value=1.0)
    a_set = fk.ConvexSet(x, [cp.exp(x) <= top, x >= -9])
    for k, top.value in enumerate([1.0, 2.0, 3.0, 4.0]):
        if k == 2:
            monkeypatch.setattr(cp.reductions.Dcp2Cone, "apply", None)
        assert a_set.support([1, 0]) == pytest.approx(np.log(top.value), abs=1e-8)


def test_constraints_dealt_into_sets_are_merged_for_a_projection():
    x, v = cp.Variable((3, 3), symmetric=True), [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    result = fk.project(v, fk.ConvexSet(x, x >> 0), fk.ConvexSet(x, cp.diag(x) == 1))
    assert (result.method, result.iterations, len(result.points)) == ("merged", 1, 2)


def test_own_method_may_give_its_points_as_lists():
    class Listing(fk.Method):
        def iterate(self, sets, start):
            yield fk.Step([[1.0, 0.0], [2.0, 0.0]])

    assert fk.solve(disc(), disc((3, 0)), method=Listing()).lower_bound == pytest.approx(1)
