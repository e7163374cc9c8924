import json
import os
import subprocess
import sys

import pytest

from feasikit.cli import findings
from feasikit.cli.main import main
from feasikit.errors import SolverError
from tests.helpers import MODELS, ROOT

HALF_PLANE, ELLIPSES = str(MODELS / "ellipse_halfplane.py"), str(MODELS / "two_ellipses.py")
BAKERY = str(ROOT / "tests/data/bakery.mps")


@pytest.fixture
def run(capfd):
    return lambda *arguments: (main(list(map(str, arguments))), *capfd.readouterr())


def strictly(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize(
    ("arguments", "status", "first_word"),
    [
        ([HALF_PLANE, "--set", "beta=1.3"], 0, "feasible"),
        (
            [HALF_PLANE, "--method", "acondg1:gamma=0.05,tau=0.8", "--oracle", "cvxpy"],
            1,
            "infeasible",
        ),
        ([ELLIPSES, "--set", "beta=2.359", "--method", "exact", "--max-iter", "2"], 3, "undecided"),
    ],
)
def test_exit_status_is_the_verdict(run, arguments, status, first_word):
    code, out, err = run("solve", *arguments)
    assert (code, out.partition(":")[0], err) == (status, first_word, "")


def test_explain(run):
    assert "bread + cake >= 8" in run("solve", BAKERY, "--explain")[1]


def test_json_has_the_verdict_and_its_evidence(run):
    code, out, _ = run("solve", BAKERY, "--json")
    document = strictly(out)
    assert (code, document["version"], document["status"], document["point"]) == (
        1,
        1,
        "infeasible",
        None,
    )
    assert document["lower_bound"] <= 8 / 3 == pytest.approx(document["distance"])
    assert document["certificate"]["normal"] == pytest.approx([-1, 0, 0], abs=1e-6)
    assert {entry["name"] for entry in document["conflict"]} == {"oven", "orders", "bread"}


def test_json_is_strict_and_alone_whatever_the_model_prints(tmp_path):
    (tmp_path / "noisy.py").write_text("""
import os, cvxpy as cp, feasikit as fk
print("loading")
def build():
    os.write(1, b"building")
    x = cp.Variable()
    return [fk.ConvexSet(x, {("low", 1): x >= 1, "high": x <= 0}, name="none")]
""")
    command = [sys.executable, "-m", "feasikit", "solve", "noisy.py", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    document = strictly(done.stdout)
    assert (done.returncode, document["distance"], document["certificate"]["empty_set"]) == (
        1,
        None,
        "none",
    )
    assert "loading" in done.stderr


@pytest.mark.parametrize("command", ["solve", "compare"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.py"], "does not exist"),
        ([ELLIPSES, "--set", "gamma=1"], "'gamma'. Its parameters are: beta"),
        ([ELLIPSES, "--set", "beta"], "NAME=VALUE"),
        ([ELLIPSES, "--set", "beta=2,5"], "decimal point"),
        ([BAKERY, "--set", "beta=1"], "no parameter 'beta'"),
        ([ELLIPSES, "--method", "fastest"], "Unknown method 'fastest'"),
        ([ELLIPSES, "--method", "acondg2:speed=1"], "no setting 'speed'"),
        ([ELLIPSES, "--method", "acondg2:theta=0.4"], "theta < 1/4"),
        ([ELLIPSES, "--tol", "nan"], "tol"),
        ([ELLIPSES, "--plot", "no/such/folder.png"], "folder"),
        ([ELLIPSES, "--plot", "picture.py"], "image format"),
    ],
)
def test_bad_input_is_one_message_and_status_2(run, command, arguments, message):
    code, out, err = run(command, *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def build(:", "SyntaxError"),
        ("x = 1", "no function `build`"),
        ("def build():\n    return 1 / 0", "at line 2: ZeroDivisionError"),
        ("def build(): pass", "returned None"),
        ("def build(): return [1]", "1 is not a set"),
        ("def build(n): pass", "missing a required argument: 'n'"),
        ("raise SystemExit(0)", "SystemExit"),
        ("import feasikit as fk\ndef build(): return fk.OracleSet(2, lambda c: {}[1])", "KeyError"),
    ],
)
def test_broken_model_is_never_taken_for_a_verdict(run, tmp_path, source, message):
    (tmp_path / "model.py").write_text(source)
    code, out, err = run("solve", tmp_path / "model.py")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_plot(run, tmp_path):
    assert run("solve", ELLIPSES, "--method", "acondg2", "--plot", tmp_path / "a.png")[0] == 1
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    code, _, err = run("solve", ELLIPSES, "--plot", "a.png")
    assert code == 2
    assert "feasikit[plot]" in err


def test_compare_prints_instances_by_methods(run, tmp_path):
    methods = ["--method", "acondg1", "--method", "exact"]
    code, out, _ = run(
        "compare", HALF_PLANE, BAKERY, *methods, "--format", "csv", "--plot", tmp_path / "p.svg"
    )
    header, *lines = out.splitlines()
    assert (code, len(lines)) == (0, 18)
    assert header.startswith("instance,method,status,stop,iterations,violation")
    assert lines[0].startswith("ellipse_halfplane(beta=1.3),acondg1,feasible,converged,5,0.0")
    assert "UnboundedSetError" in lines[16]
    assert "acondg1" in (tmp_path / "p.svg").read_text()


def test_compare_fails_if_every_run_does(run):
    code, _, err = run("compare", HALF_PLANE, "--set", "beta=1.5", "--method", "acondg2")
    assert code == 2
    assert "acondg1" in err


def test_compare_runs_every_value_that_is_set(run):
    _, out, _ = run("compare", MODELS / "two_ellipses.py", "--set", "beta=1", "--set", "beta=3")
    assert [line.split()[2] for line in out.splitlines()[2:]] == ["feasible", "infeasible"]


def test_json_names_a_files_columns(run):
    columns = json.loads(run("solve", ROOT / "tests/data/bakery.lp", "--json")[1])["columns"]
    assert columns["points"][1]["bread"] == pytest.approx(4)


def test_closed_pipe_loses_neither_the_picture_nor_the_status(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["solve", ROOT / "tests/data/bakery.lp", "--plot", tmp_path / "a.png"]
    done = subprocess.run([sys.executable, "-m", "feasikit", *arguments], stdout=writer)
    os.close(writer)
    assert (done.returncode, (tmp_path / "a.png").exists()) == (1, True)


def test_a_verdict_outlives_a_repair_that_fails(run, monkeypatch):
    def fail(*_, **__):
        raise SolverError("No repair was found.")

    monkeypatch.setattr("feasikit.cli.findings.repair", fail)
    code, out, err = run("solve", BAKERY, "--explain", "--repair")
    assert (code, "These 3 constraints" in out, "no repair to show" in err) == (1, True, True)


def test_one_time_limit_covers_every_part(run, monkeypatch):
    limits, solve, repair = [], findings.solve, findings.repair

    def watched(function):
        def call(*args, **options):
            limits.append(options["time_limit"])
            return function(*args, **options)

        return call

    monkeypatch.setattr(findings, "solve", watched(solve))
    monkeypatch.setattr(findings, "repair", watched(repair))
    assert run("solve", BAKERY, "--repair", "--json", "--time-limit", 50)[0] == 1
    assert 50 > limits[0] > limits[1] > limits[2]


def test_a_verdict_within_tol_comes_with_no_repair(run):
    code, out, _ = run("solve", BAKERY, "--repair", "--tol", 5, "--method", "exact")
    assert (code, "No repair is needed" in out) == (0, True)
