"""A printed conflict shows the numbers that matter."""

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk
from feasikit.diagnose.entries import EntryPrinter

w, X = cp.Variable(30, name="w"), cp.Variable((2, 3), name="X")
RANGE = np.arange(30.0)


def conflict(model):
    return fk.solve(model).conflict()


@pytest.mark.parametrize(
    ("constraint", "entry", "text"),
    [
        (w >= RANGE, 17, "w[17] >= 17"),
        (w[1:] == w[:-1] - RANGE[1:], 4, "w[5] == w[4] - 5"),
        (cp.sum(w) == 1, 0, "sum(w) == 1"),
        (cp.sum(w[RANGE % 10 == 3]) >= 0.03, 0, "w[3] + w[13] + w[23] >= 0.03"),
        (
            (RANGE + 9) @ w <= 1,
            0,
            "35 * w[26] + 36 * w[27] + 37 * w[28] + 38 * w[29] + (26 more) <= 1",
        ),
        (
            np.where(RANGE == 23, 0.1, 1) @ w >= 1,
            0,
            "w[0] + w[1] + w[2] + w[3] + 0.1 * w[23] + (25 more) >= 1",
        ),
        (np.ones(5) @ w[:5] >= 1, 0, "w[0] + w[1] + w[2] + w[3] + w[4] >= 1"),
        (np.array([7, 8]) >= X.T, 5, "X[1, 2] <= 8"),
        (cp.abs(X - 2) / 4 <= w[0], 3, "0.25 * abs(X[1, 0] - 2) <= w[0]"),
        (cp.square(-X) <= 1, 1, "(-X[0, 1])**2 <= 1"),
        (cp.norm(X, axis=1) <= [1, 2], 1, "norm(X, axis=1)[1] <= 2"),
        (cp.huber(X, 0.5) <= 1, 0, "huber(X[0, 0], 0.5) <= 1"),
        (cp.sum_largest(w, 2) <= 1.000004 * X, 0, "sum_largest(w, 2) <= 1.000004 * X[0, 0]"),
        (cp.NonNeg(X - 97.699997), 0, "X[0, 0] - 97.699997 >= 0"),
    ],
)
def test_entry(constraint, entry, text):
    assert EntryPrinter().text(constraint, entry) == text


@pytest.mark.parametrize("seed", range(5))
def test_the_text_of_an_entry_evaluates_as_the_entry_does(seed):
    rng, y = np.random.default_rng(seed), cp.Variable(3, name="y")
    X.value, y.value = rng.normal(size=(2, 3)), rng.normal(size=3)
    left = cp.maximum(X, y) - cp.multiply(rng.normal(size=(2, 3)), X[::-1] + 1) + X @ np.tri(3)
    rule = left <= cp.vstack([y, 2 - y]) / 3
    names = {"X": X.value, "y": y.value, "maximum": max}
    for entry, excess in enumerate(rule.expr.value.ravel()):
        sides = EntryPrinter().text(rule, entry).split(" <= ")
        assert eval(sides[0], names) - eval(sides[1], names) == pytest.approx(excess, abs=1e-4)


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_folded_rows_keep_their_range_and_every_one_that_stands_out(in_a_loop):
    floors = np.linspace(0.01, 0.039, 30)
    floors[[5, 17, 20]] = 0.00001, 1, 3
    rules = [w[i] >= floors[i] for i in range(30)] if in_a_loop else [w >= floors]
    found = conflict([cp.sum(w) == 1, *rules])
    for text in str(found), found._repr_html_().replace("&gt;", ">"):
        assert all(row in text for row in ("w[5] >= 1e-05", "w[17] >= 1", "w[20] >= 3"))
        assert "25 more like these, with constants 0.011 to 0.038" in text
    assert len(str(found).splitlines()) == 10
    assert found.to_pandas()["position"].tolist() == [0, *(range(1, 31) if in_a_loop else [1] * 30)]


def test_a_wrong_constant_that_repeats_is_not_folded_away():
    caps = np.repeat([100, 5, 20], 10)
    text = str(conflict([cp.sum(w) >= 1500, *(w[i] <= caps[i] for i in range(30))]))
    assert all(row in text for row in ("w[0] <= 100", "w[10] <= 5", "w[20] <= 20"))
    assert len(text.splitlines()) < 15


def test_entry_of_a_matrix_that_stands_out_is_named():
    risk = np.diag(np.where(RANGE == 7, 40, 0.04))
    found = conflict([cp.quad_form(w, risk) <= 0.01, w[7] >= 0.02])
    assert found[0].note == "its 30 non-zeros are 0.04, but [7, 7] is 40"


def test_a_parameter_shows_the_value_that_it_had():
    demand = cp.Parameter(2, name="demand", value=[3.0, 1.0])
    result = fk.solve([w[:2] >= demand, w[0] <= 2])
    demand.value = np.zeros(2)
    assert (result.conflict()[0].text, result.conflict()[0].note) == (
        "w[0] >= 3",
        "uses the Parameter demand",
    )


@pytest.mark.parametrize(
    ("model", "note"),
    [
        ([w[0] ** 6 <= w[1], w[0] <= -3], "implies w[0] >= 0"),
        ([w[0] ** 3 <= w[1], w[0] + w[1] <= -1], "implies w[0] >= 0"),
        ([w[0] ** 6 <= 1, w[0] >= 3], ""),
        ([cp.log(w[0]) >= 1, w[0] <= 1], ""),
    ],
)
def test_a_domain_is_shown_only_when_it_takes_part(model, note):
    assert conflict(model)[0].note == note


def test_data_inside_an_atom_is_summarised():
    sold = np.where(RANGE == 9, 150, 1 + RANGE % 3)
    (entry,) = (e for e in conflict([cp.cumsum(w - sold) >= 0, w <= 4]) if e.position == 0)
    assert entry.note == "its 30 numbers are 1 to 3, but [9] is 150"


@pytest.mark.parametrize("typo", [1e3, 1e7])
def test_what_a_constraint_becomes_is_enough_as_printed(typo):
    assert fk.repair([w[0] >= typo, 3 * w[0] <= 2])[0].becomes == "w[0] >= 0.6666666"


def test_an_erosion_names_both_sets():
    box = fk.ConvexSet(X, cp.abs(X) <= 1, name="box")
    assert "eroded by 5 * box" in str(fk.solve(box.erode(5 * box)).conflict())


def test_true_is_ignored_and_false_is_blamed():
    assert fk.solve([True, w >= 0, np.True_]).status == "feasible"
    (entry,) = conflict([True, w >= 0, np.False_])
    assert (entry.position, entry.note) == (2, "given as False")


def test_an_empty_conflict_is_an_empty_frame():
    frame = conflict([w >= 0]).to_pandas()
    assert (len(frame), "constraint" in frame) == (0, True)


def test_entry_of_a_covariance_that_stands_out_from_its_diagonal():
    returns = np.random.default_rng(0).normal(size=(600, 30))
    risk = 0.04 * returns.T @ returns / 600
    risk[4, 4] = 40
    assert conflict([cp.quad_form(w, risk) <= 0.1, w[4] >= 0.1])[0].note.endswith("[4, 4] is 40")
