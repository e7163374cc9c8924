import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from distributed import Client, LocalCluster

import feasikit as fk
from feasikit.comparing import sweep
from tests.helpers import MODELS, disc

ELLIPSES = MODELS / "two_ellipses.py"
METHODS = ["auto", fk.ACondG2(gamma=0.05)]
GATED_MODEL = """
import pathlib, time, cvxpy as cp, feasikit as fk
INSTANCES = [{{"edge": 0.5 + k / 4}} for k in range(6)]
def build(edge):
    folder = pathlib.Path({folder!r})
    if edge == 1.25:
        (folder / "waiting").touch()
        while not (folder / "open").exists():
            time.sleep(0.02)
    x = cp.Variable(2)
    return fk.ConvexSet(x, cp.norm(x) <= 1), fk.ConvexSet(x, x[0] >= edge)
"""


def untimed(rows):
    return [{name: value for name, value in row.items() if name != "seconds"} for row in rows]


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def wait_for(path):
    give_up = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < give_up
        time.sleep(0.02)


@pytest.fixture(scope="module")
def serial():
    return fk.compare(ELLIPSES, METHODS)


@pytest.fixture
def gated(tmp_path):
    """A model whose fourth instance waits until the file `open` exists."""
    (tmp_path / "gated.py").write_text(GATED_MODEL.format(folder=str(tmp_path)))
    yield tmp_path / "gated.py"
    (tmp_path / "open").touch()


def test_rows_are_those_of_solve(serial):
    row = serial.rows[-1]
    problem = fk.Problem(fk.read(ELLIPSES, beta=2.5), start=[[0, 0], [2.5, 0.5]])
    result = fk.solve(problem, method=METHODS[1])
    assert len(serial) == 16
    assert (row["method"], row["parameters"], row["settings"]["gamma"]) == (
        "acondg2(gamma=0.05)",
        {"beta": 2.5},
        0.05,
    )
    assert (row["status"], row["iterations"], row["distance"]) == (
        "infeasible",
        result.iterations,
        result.distance,
    )
    assert row["packages"]["cvxpy"] == cp.__version__


def test_other_ways_to_run_give_the_same_rows(serial):
    assert untimed(fk.compare(ELLIPSES, METHODS, jobs=2)) == untimed(serial)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert untimed(fk.compare(ELLIPSES, METHODS, executor=pool)) == untimed(serial)


def test_each_run_gets_fresh_sets_and_one_thread():
    class Inspect(fk.Method):
        def iterate(self, sets, start):
            compiled = "program" in vars(sets[0]._inner)
            sets[0].lmo(start[0])
            raise RuntimeError(
                f"{compiled} {sets[0].fast_lmo} {os.environ['OPENBLAS_NUM_THREADS']}"
            )

    comparison = fk.compare([disc(), disc((3, 0))], Inspect(), repeats=2, oracle="cvxpy")
    assert [row["error"] for row in comparison] == ["RuntimeError: False False 1"] * 2


def test_run_that_raises_hangs_or_dies_is_a_row_and_the_rest_go_on(monkeypatch):
    monkeypatch.setattr(sweep, "_GRACE", 1.0)

    def with_lmo(lmo):
        return fk.OracleSet(2, lmo), disc()

    problems = {
        "raises": with_lmo(lambda c: 1 / 0),
        "exits": lambda: sys.exit(3),
        "hangs": with_lmo(lambda c: time.sleep(600)),
        "dies": with_lmo(lambda c: os._exit(7)),
        "prints": lambda: print("noise") or (disc(), disc((3, 0))),
    }
    comparison = fk.compare(problems, time_limit=1)
    assert [row["status"] for row in comparison] == [
        "error",
        "error",
        "timeout",
        "crashed",
        "infeasible",
    ]
    assert "exit code 7" in comparison.to_text()


def test_broken_executor_gives_rows_that_a_resumed_sweep_retries(tmp_path):
    closed = ThreadPoolExecutor()
    closed.shutdown()
    (row,) = fk.compare([disc()], executor=closed, out=tmp_path / "runs.jsonl")
    assert (row["status"], lines_of(tmp_path / "runs.jsonl")) == ("crashed", [])


def test_resume_after_a_cut_anywhere_in_a_line(tmp_path, serial, monkeypatch):
    out, by_key = tmp_path / "runs.jsonl", {row["key"]: row for row in serial}
    ran = []

    def replay(_, job, __):
        ran.append(key := pickle.loads(job).heading["key"])
        return by_key[key]

    monkeypatch.setattr(sweep, "supervise", replay)
    fk.compare(ELLIPSES, METHODS, out=out)
    whole = out.read_bytes()
    end = len(b"".join(whole.splitlines(keepends=True)[:10]))
    for cut, rerun in (
        (end, 6),
        (end - 1, 6),
        (end - 2, 7),
        (end + 3, 6),
        (end + 99, 6),
        (len(whole), 0),
    ):
        out.write_bytes(whole[:cut])
        ran.clear()
        assert fk.compare(ELLIPSES, METHODS, out=out).rows == serial.rows
        assert (out.read_bytes(), len(ran)) == (whole, rerun)
    out.write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r"))
    assert (fk.compare(ELLIPSES, METHODS, out=out).rows, ran) == (serial.rows, [])


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_stopped_command_resumes_without_losing_or_doubling(gated, tmp_path, stop):
    out = tmp_path / "runs.jsonl"
    command = [sys.executable, "-m", "feasikit", "compare", gated, "--out", out]
    interruptible = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, preexec_fn=interruptible) as process:
        wait_for(tmp_path / "waiting")
        with pytest.raises(fk.ModelError, match="Another sweep"):
            fk.compare(gated, out=out)
        process.send_signal(stop)
    before = lines_of(out)
    assert len(before) == 3
    (tmp_path / "open").touch()
    subprocess.run(command, check=True, capture_output=True)
    after = lines_of(out)
    assert after[:3] == before
    assert [row["parameters"]["edge"] for row in after] == [0.5, 0.75, 1, 1.25, 1.5, 1.75]


def test_changed_model_is_noticed_and_an_unchanged_one_is_not_rerun(tmp_path):
    out = tmp_path / "runs.jsonl"
    for _ in range(2):
        fk.compare({"discs": (disc(), disc((3, 0)))}, out=out)
    assert len(lines_of(out)) == 1
    with pytest.warns(UserWarning, match="'discs' has changed"):
        (row,) = fk.compare({"discs": (disc(), disc((1, 0)))}, out=out)
    assert (row["status"], len(lines_of(out))) == ("feasible", 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("my notes", "Line 1"),
        ('{"a": 1}\n', "Line 1"),
        ('\n{"version": 99}\n', "Line 2.*later feasikit"),
    ],
)
def test_file_that_is_not_ours_is_left_alone(tmp_path, content, message):
    (tmp_path / "runs.jsonl").write_text(content)
    with pytest.raises(fk.ModelError, match=message):
        fk.compare(ELLIPSES, out=tmp_path / "runs.jsonl")
    assert (tmp_path / "runs.jsonl").read_text() == content


def test_dask_cluster_with_a_worker_killed_and_no_access_to_the_model(gated, tmp_path):
    (tmp_path / "open").touch()
    expected = untimed(fk.compare(gated))
    (tmp_path / "open").unlink()
    (tmp_path / "waiting").unlink()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            wait_for(tmp_path / "waiting")
            gated.unlink()
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            os.kill(pids[busy[0]], signal.SIGKILL)
            (tmp_path / "open").touch()

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        comparison = fk.compare(gated, scheduler=cluster.scheduler_address)
        killer.join()
    assert not gated.exists()
    assert untimed(comparison) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problems": []}, "no problems"),
        ({"methods": []}, "no methods"),
        ({"repeats": 0}, "repeats"),
        ({"jobs": 2, "scheduler": "here"}, "Give one"),
        ({"oracle": "fast"}, "oracle"),
        ({"problems": [fk.OracleSet(2, threading.Lock().acquire)]}, "cannot be sent"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(fk.ModelError, match=message):
        fk.compare(**{"problems": ELLIPSES, **arguments})


def test_every_method_takes_as_many_steps_wherever_the_problem_is():
    def polyhedra(shift, count):
        """Too large for `solve` to seek a start for `split`, and with no middles."""
        rng, x = np.random.default_rng(0), cp.Variable(80)
        inside, rows = shift + rng.normal(size=80), rng.normal(size=(count, 120 // count, 80))
        return [fk.ConvexSet(x, own @ x <= own @ inside + rng.random(len(own))) for own in rows]

    instances = [{"shift": shift, "count": count} for shift in (0, 50) for count in (1, 2)]
    comparison = fk.compare(polyhedra, ["auto", "split", "cq"], parameters=instances, tol=1e-3)
    steps = [row["iterations"] for row in comparison]
    assert steps[:6] == steps[6:]
    assert min(steps) > 1  # The start is not the answer.


def test_default_start_is_that_of_solve_and_is_not_counted():
    class Stays(fk.Method):
        def iterate(self, sets, start):
            yield fk.Step(start)

    discs = disc((0, 0), 1), disc((3, 4), 1)
    (row,) = fk.compare([discs], Stays(), refine=False)
    given = fk.solve(*discs, method=Stays(), start=[[0, 0], [3, 4]], refine=False)
    assert (row["distance"], row["lmo_calls"]) == (given.distance, given.stats.lmo_calls)


def test_start_that_is_not_found_in_time_is_warned_of(capfd):
    def slow_ball(v):
        time.sleep(1.1)
        return v / max(1.0, np.linalg.norm(v))

    sets = fk.OracleSet(2, project=slow_ball), fk.OracleSet(2, project=lambda v: np.maximum(v, 0))
    (row,) = fk.compare({"slow": sets}, "exact", time_limit=0.1)
    assert row["error"] is None
    assert "No common start was found for slow" in capfd.readouterr().err


def test_parameters_of_a_function_and_a_start():
    def discs(gap, radius=1.0):
        x = cp.Variable(2)
        return [fk.ConvexSet(x, cp.norm(x - [c, 0]) <= radius) for c in (0, 2 * radius + gap)]

    gaps = [{"gap": 0.5}, {"gap": 1.5}]
    on_axis, off_axis = (
        fk.compare(discs, "exact", parameters=gaps, start=s) for s in (None, [0, 9])
    )
    assert [row["distance"] for row in off_axis] == pytest.approx([0.5, 1.5], rel=1e-5)
    assert on_axis.rows[0]["iterations"] < off_axis.rows[0]["iterations"]
    assert on_axis.rows[0]["key"] != off_axis.rows[0]["key"]
    assert "discs(gap=1.5)" in on_axis.table().to_text()
    with pytest.raises(fk.ModelError, match=r"Its own are \(gap, radius=1.0\)"):
        fk.compare(discs, parameters={"gap": 1, "size": 2})
