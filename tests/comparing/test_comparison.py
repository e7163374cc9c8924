import csv
import io

import numpy as np
import pytest

import feasikit as fk
from feasikit.comparing.jobs import MEASURES


def row(problem, method, seconds, status="feasible", repeat=0, **parameters):
    names = {"problem": problem, "parameters": parameters, "method": method, "repeat": repeat}
    outcome = {"status": status, "stop_reason": "converged", "ran": method, "error": None}
    return {**names, **outcome, **dict.fromkeys(MEASURES, 1), "seconds": seconds}


@pytest.fixture
def comparison():
    rows = [row("p", "a", t, repeat=k, n=1) for k, t in enumerate([1.0, 2.0, 99.0])]
    rows += [row("p", "b", 6.0, n=1), row("q", "a", 0.1, "undecided"), row("q", "b", 5.0)]
    return fk.Comparison(tuple(rows))


def test_profile_uses_median_times_and_counts_no_verdict_as_infinite(comparison):
    profile = {method: ratios.tolist() for method, ratios in comparison.profile("time").items()}
    assert profile == {"a": [1, np.inf], "b": [1, 3]}
    assert comparison.profile("oracle_calls")["b"].tolist() == [1, 1]
    assert fk.plot(comparison).lines[1].get_ydata().tolist() == [0.5, 0.5, 1, 1]
    with pytest.raises(fk.ModelError, match="oracle_calls"):
        comparison.profile("calls")


def test_dataframe_has_a_row_for_each_run(comparison):
    frame = comparison.to_pandas()
    assert frame[frame.n == 1].groupby("method").seconds.median().to_dict() == {"a": 2, "b": 6}


def test_users_text_stays_text_in_every_format():
    name = "=a|b_ <i>$x$ 5% \\c,\n&"
    comparison = fk.Comparison((row(name, "[m]", 1.0),))
    assert len(comparison.to_text().splitlines()) == 3
    assert r"=a\|b\_ &lt;i&gt;\$x\$ 5% \\c, &amp; | \[m\]" in comparison.to_markdown()
    assert (
        r"b\_ \textless{}i\textgreater{}\$x\$ 5\% \textbackslash{}c, \& & {[}m]"
        in comparison.to_latex()
    )
    assert list(csv.reader(io.StringIO(comparison.to_csv())))[1][0] == "'" + name
    assert "<i>" not in comparison._repr_html_()


def cells(table):
    return list(csv.reader(io.StringIO(table.to_csv())))


def test_table_has_medians_failures_and_means_over_what_all_solved():
    times = {"p": (2.0, 8.0), "q": (32.0, 2.0), "r": (1e-5, 7.0)}
    rows = [row(p, m, t) for p, own in times.items() for m, t in zip("ab", own, strict=True)]
    rows[-1] |= {"status": "timeout", "error": "killed"}
    table = fk.Comparison(tuple(rows)).table()
    *lines, (name, *means) = cells(table)
    assert lines == [
        ["instance", "a", "b"],
        ["p", "2.0", "8.0"],
        ["q", "32.0", "2.0"],
        ["r", "1e-05", "timeout"],
    ]
    assert "(2 of 3)" in name
    assert list(map(float, means)) == pytest.approx([8, 4])
    assert "| q | 32 | **2** |" in table.to_markdown()
    assert r"r & $\mathbf{1 \times 10^{-5}}$ & \textit{timeout} \\" in table.to_latex()
    assert "<b>4</b>" in table._repr_html_()


def test_table_turns_and_groups_by_a_parameter():
    rows = [row("p", "a", t, n=n, seed=s) for t, n, s in [(1.0, 1, 0), (9.0, 1, 1), (12.0, 2, 0)]]
    header, (method, *numbers) = cells(fk.Comparison(tuple(rows)).table("time", "method", "n"))
    assert (header, method) == (["method", "n=1", "n=2", "geometric mean"], "a")
    assert list(map(float, numbers)) == pytest.approx([3, 12, 6])


def test_table_does_not_take_a_limit_for_the_work_needed():
    rows = (
        row("p", "a", 1.0) | {"stop_reason": "time_limit"},
        row("p", "b", 3.0),
        row("q", "b", 1.0),
    )
    assert [line[1] for line in cells(fk.Comparison(rows).table())[1:3]] == [
        "time limit",
        "not run",
    ]
    assert cells(fk.Comparison(rows).table("violation"))[1] == ["p", "1", "1"]
    apart = [each | {"status": "infeasible"} for each in rows]
    assert cells(fk.Comparison(apart).table("distance"))[1] == ["p", "1", "1"]
    assert [line[-1] for line in cells(fk.Comparison(rows).summary())] == ["cut short", "1", "0"]


def test_sets_that_meet_do_not_spoil_the_mean_distance():
    outcomes = {"p": ("feasible", 3e-9), "q": ("infeasible", 2.0), "r": ("infeasible", 8.0)}
    rows = [row(name, "a", 1.0) | {"status": s, "distance": d} for name, (s, d) in outcomes.items()]
    assert cells(fk.Comparison(rows).table("distance"))[1:] == [
        ["p", "0.0"],
        ["q", "2.0"],
        ["r", "8.0"],
        ["geometric mean (2 of 3)", "4.0"],
    ]
    sizes = [own | {"problem": "p", "parameters": {"n": k}} for k, own in enumerate(rows)]
    assert cells(fk.Comparison(sizes).table("distance", rows="problem"))[1] == ["p", "4.0"]


def test_start_that_is_a_function_is_refused_at_once():
    with pytest.raises(fk.ModelError, match=r"return fk\.Problem"):
        fk.compare(lambda: (), start=lambda: None)


def test_greek_labels_are_typeset():
    latex = fk.Comparison((row("p", "ours, λ=1--2", 1.0),)).table().to_latex()
    assert r"ours, $\lambda$=1-{}-2" in latex
    latex = fk.Comparison((row("p", "Γ₁⁻²", 0.012),)).table().to_latex()
    assert r"$\Gamma$$_1$$^-$$^2$" in latex and "$0.0120$" in latex


def test_table_by_several_parameters():
    runs = [row("p", "a", 1.0 * n * k, n=n, gap=0.5, seed=k) for n in (1, 4) for k in (1, 4)]
    comparison = fk.Comparison(tuple(runs))
    assert comparison.table(rows=["n", "gap"]).to_text().split()[:3] == ["n", "gap", "a"]
    lines = cells(comparison.table(rows=["n", "gap"]))[1:]
    assert [line[:2] for line in lines] == [["1", "0.5"], ["4", "0.5"], ["geometric mean", ""]]
    assert [float(line[2]) for line in lines] == pytest.approx([2, 8, 4])
    assert cells(comparison.table(rows="method", columns=["n", "gap"]))[0][1] == "n=1, gap=0.5"


def test_profile_says_which_runs_a_limit_cut_short():
    runs = row("p", "a", 1.0), row("p", "b", 9.0) | {"stop_reason": "time_limit"}
    legend = fk.plot(fk.Comparison(runs)).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b (1 cut short)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "speed"}, "oracle_calls"),
        ({"columns": "n"}, "one of"),
        ({"rows": "n"}, "q has"),
    ],
)
def test_table_refusals(comparison, options, message):
    with pytest.raises(fk.ModelError, match=message):
        comparison.table(**options)


def test_many_profiles_get_a_panel_each_with_the_best_first():
    comparison = fk.Comparison(tuple(row("p", f"m{k}", 9.0 - k) for k in range(9)))
    titles = [panel.get_title() for panel in fk.plot(comparison, labels={"m8": "ours"}).child_axes]
    assert titles == ["ours", *(f"m{k}" for k in range(7, -1, -1))]
    assert len(fk.plot(comparison, kind="profile").lines) == 9
