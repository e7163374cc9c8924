"""`track` finds the user's line, and leaves CVXPY and the user's data as they were."""

import inspect
import pickle
import runpy
import weakref
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk


def here():
    return inspect.currentframe().f_back.f_lineno


def conflict(model):
    return fk.solve(model).conflict()


def test_file_line_loop_and_name():
    with fk.track():
        stock, first = cp.Variable(3, nonneg=True), here()
        rules = [stock[0] == 5]
        for week, sold in enumerate([9, 1]):
            rules.append(stock[week + 1] == stock[week] - sold)
    found = conflict(rules)
    assert [(e.file, e.line - first, e.position, e.loop, e.text) for e in found] == [
        (__file__, 1, 0, "", "stock[0] == 5"),
        (__file__, 3, 1, "week=0, sold=9", "stock[1] == stock[0] - 9"),
        (__file__, 0, None, "", "stock[1] >= 0"),
    ]
    assert f"test_track.py:{first + 3}" in str(found)
    assert "week=0" in found._repr_html_()
    assert stock.name() == f"var{stock.id}"


def test_without_tracking_there_is_only_the_position():
    x = cp.Variable()
    found = conflict([True, x >= 1, [x <= 5, x <= 0]])
    assert [(e.file, e.line, e.position) for e in found] == [(None, None, 1), (None, None, (2, 1))]


@dataclass
class Plant:
    name: str


def floor(x, level):
    return x >= level


def test_loops_of_every_kind_and_of_callers():
    with fk.track():
        x, i = cp.Variable(), "stale"
        made = [floor(x, i) for i in range(2, 3)]
        for plant in [Plant("Dover")]:
            for key in [(1, "a")]:
                made += [sum(x for i in range(3)) >= len(plant.name) + len(key) for _ in [None]]
        t = 0
        while t < 1:
            made.append(x >= 9)
            t += 1
        made.append(x >= len(i))
    loops = [conflict([rule, x <= 0])[0].loop for rule in made]
    assert loops == ["i=2", "plant='Dover', key=(1, 'a')", "t=0", ""]


class Model:
    def __init__(self):
        self.flow = cp.Variable()


def fresh():
    return cp.Variable()


def test_names_of_every_kind():
    with fk.track():
        a, b = cp.Variable(), cp.Variable(name="given")
        grid = [[cp.Variable() for j in range(2)] for i in range(2)]
        by_town, grown = {}, []
        for town in ["Ely"]:
            by_town[town] = cp.Variable()
            grown.append(cp.Variable())
        returned = fresh()
        variables = [a, b, grid[1][0], by_town["Ely"], grown[0], returned, Model().flow]
    texts = [conflict([v >= 1, v <= 0])[0].text.removesuffix(" >= 1") for v in variables]
    assert texts == [
        "a",
        "given",
        "grid[1, 0]",
        "by_town['Ely']",
        "grown['Ely']",
        "returned",
        "flow",
    ]


def test_variables_of_one_name_are_told_apart():
    with fk.track():
        before, rules = 0, []
        for t in range(2):
            state = cp.Variable()
            rules.append(state == before + t + 1)
            before = state
    assert conflict([*rules, before <= 0])[1].text == "state{t=1} == state{t=0} + 2"


def test_a_librarys_constraint_has_the_line_that_called_it(tmp_path):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "library.py").write_text("def budget(w):\n    return [w <= 1]\n")
    budget = runpy.run_path(str(folder / "library.py"))["budget"]
    with fk.track():
        w = cp.Variable()
        rules, line = [*budget(w), w >= 2], here()
    assert [(e.file, e.line) for e in conflict(rules)] == [(__file__, line)] * 2


def test_no_data_is_kept_alive():
    with fk.track():
        x, rules, data = cp.Variable(), [], np.ones(5)
        watched = weakref.ref(data)
        for k in range(2):
            rules.append(x >= k)
        del data
        assert watched() is None


def test_cvxpy_is_restored_after_nesting_and_errors():
    def methods():
        return [cls.__init__ for cls in (cp.Constraint, cp.Variable, cp.Parameter)]

    before = methods()
    with pytest.raises(ZeroDivisionError), fk.track():
        with fk.track():
            pass
        assert methods() != before
        raise ZeroDivisionError
    assert methods() == before


def test_a_tracked_model_pickles_without_feasikit_and_its_repair_with_its_lines():
    with fk.track():
        x = cp.Variable()
        rules, line = [x >= 1, x <= 0], here()
    assert b"feasikit." not in pickle.dumps(rules)
    assert pickle.loads(pickle.dumps(fk.repair(rules)))[0].line == line


class Unit:
    def __init__(self, cap, name=None):
        self.name = name
        self.p = cp.Variable()
        self.limit = self.p <= cap


@pytest.mark.parametrize(
    ("names", "labels"), [(["coal", "gas"], ["p{'coal'}", "p{'gas'}"]), ([1, 2], ["p{1}", "p{2}"])]
)
def test_a_variable_has_one_label_in_a_conflict_and_in_a_repair(names, labels):
    with fk.track():
        coal, gas = Unit(100, names[0]), Unit(5, names[1])
    model = [coal.limit, gas.limit, coal.p + 10 * gas.p >= 160]
    assert [entry.text.split()[0] for entry in conflict(model)[:2]] == labels
    assert [entry.text for entry in fk.repair(model)] == [f"{labels[1]} <= 5"]


def test_an_objects_name_is_shown_only_to_tell_variables_apart():
    with fk.track():
        unit = Unit(5, "base case")
    assert conflict([unit.limit, unit.p >= 6])[0].text == "p <= 5"
