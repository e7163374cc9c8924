"""A call leaves the user's process as it found it."""

import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import feasikit as fk
from feasikit.conic import budget
from feasikit.conic.coordinates import Frame
from feasikit.conic.solvers import costs, signals
from tests.helpers import ROOT, disc, random_polyhedron

PRELUDE = """
import os, signal, threading, numpy as np, feasikit as fk
from tests.helpers import disc, random_polyhedron
"""


def run(code):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_inside_clarabel_stops_it_and_the_set_can_be_solved_again():
    code = """
from feasikit.conic.solvers.clarabel import ClarabelEngine
solve = ClarabelEngine.solve

def interrupted(*args):
    ClarabelEngine.solve = solve
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.03)
    return solve(*args)

ClarabelEngine.solve = interrupted
a_set, v = random_polyhedron(1500, entries=10, oracle="cvxpy"), np.full(1500, 5.0)
print(fk.project(v, a_set, time_limit=60).stop_reason, threading.active_count())
print(fk.solve(a_set).status)
"""
    assert run(code) == ["interrupted", "1", "feasible"]


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_is_not_lost_while_scs_sets_up():
    code = """
import scs
from feasikit.conic.solvers import table
table.SOLVERS[:] = [row for row in table.SOLVERS if row.name == "SCS"]
set_up = scs.SCS

def interrupted(*args, **settings):
    scs.SCS = set_up
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    return set_up(*args, **settings)

scs.SCS = interrupted
print(fk.solve(random_polyhedron(2000, oracle="cvxpy")).stop_reason)
"""
    assert run(code)[-1] == "interrupted"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_that_scs_takes_in_another_thread_reaches_the_main_one():
    code = """
import scs
from feasikit.conic.solvers import table
rows = [row for row in table.SOLVERS if row.name in ("SCS", "Clarabel")]
table.SOLVERS[:] = [row._replace(applies=lambda task: True) for row in rows]
solve = scs.SCS.solve

def interrupted(solver):
    found = solve(solver)
    found["info"]["status_val"] = scs.SIGINT
    return found

scs.SCS.solve = interrupted
worker = threading.Thread(target=lambda: print(fk.solve(disc(oracle="cvxpy")).status))
taken = []
signal.signal(signal.SIGINT, lambda *_: taken.append(threading.current_thread().name))
worker.start()
worker.join()
print(*taken)
"""
    assert run(code) == ["feasible", "MainThread"]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_stops_a_mixed_integer_solve():
    code = """
import cvxpy as cp
z, rows = cp.Variable(60, boolean=True), np.random.default_rng(0).integers(100, size=(6, 60))
signal.signal(signal.SIGALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_REAL, 1)
result = fk.solve([rows @ z == rows.sum(axis=1) // 2], time_limit=30)
print(result.stop_reason, threading.active_count())
"""
    assert run(code) == ["interrupted", "1"]


def test_waiting_for_another_threads_solver_keeps_to_the_time_limit():
    with signals.turn() as first, budget.deadline_in(0.01), signals.turn() as second:
        assert (first, second) == (True, False)
    with signals.turn() as third:
        assert third


def test_nothing_runs_on_after_a_time_limit():
    code = """
sets = random_polyhedron(2500, oracle="cvxpy"), disc(np.full(2500, 20))
result = fk.solve(*sets, time_limit=0.5)
print(result.stop_reason, threading.active_count())
"""
    assert run(code) == ["time_limit", "1"]


def test_solver_that_cannot_finish_in_time_is_not_started(monkeypatch):
    monkeypatch.setattr(costs, "interior_point", lambda size: costs.Expense(seconds=1e4))
    monkeypatch.setattr(costs, "scs", lambda *_: costs.Expense(seconds=1e4))
    sets = disc(oracle="cvxpy"), disc((3, 0), oracle="cvxpy")
    with warnings.catch_warnings(action="error"):
        result = fk.solve(*sets, time_limit=100)
    assert (result.status, result.stop_reason) == ("undecided", "time_limit")
    assert result.stats.solves == 0
    assert fk.solve(*sets).status == "infeasible"


def test_memory_left_is_a_plausible_number_of_bytes():
    assert 1e7 < budget.memory_left() < 1e15


@pytest.mark.parametrize("solver", [None, "OSQP"])
def test_standard_output_is_never_swapped_and_gets_nothing(solver, capfd):
    a_set, stdout, swapped = random_polyhedron(300, solver=solver), sys.stdout, []
    lifted = fk.ConvexSet(2 * (w := cp.Variable(300)), w <= 1, oracle="cvxpy", solver=solver)
    sys.setprofile(lambda *_: swapped.append(1) if sys.stdout is not stdout else None)
    try:
        a_set.project(np.full(300, 3.0))
        lifted.project(np.zeros(300))  # No constraint is active, of which OSQP would tell.
    finally:
        sys.setprofile(None)
    assert (swapped, capfd.readouterr()) == ([], ("", ""))


def test_warning_filters_and_the_handler_of_ctrl_c_survive_threads():
    def project(seed):
        v = np.random.default_rng(seed).normal(size=2)
        return disc(oracle="cvxpy", solver=["CLARABEL", "SCS"][seed % 2]).project(v)

    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(project, range(24)))
    assert warnings.filters is filters
    assert filters == before
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_cvxpy_gives_no_advice_on_problems_that_the_user_never_wrote():
    x, cube = cp.Variable(7), cp.Variable((2, 2, 2))
    with warnings.catch_warnings(action="error"):
        assert fk.solve([cp.geo_mean(x) >= 1, cp.sum(x) <= 6]).status == "infeasible"
        assert fk.solve([cp.exp(cube) <= 1, cp.sum(cube) >= -1]).status == "feasible"


def test_progress_bar_leaves_no_thread():
    before = threading.active_count()
    fk.solve(disc(), disc((3, 0)), progress=True)
    assert threading.active_count() == before


@pytest.mark.parametrize("measure", [1, 2, "count"])
@pytest.mark.parametrize("call", range(3))
def test_ctrl_c_stops_a_repair(call, measure, monkeypatch):
    solve, calls = Frame.solve, iter(range(call))

    def interrupted(*args):
        if next(calls, None) is None:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return solve(*args)

    x = cp.Variable(2)
    model = [cp.exp(x) <= 1, x >= 1, cp.norm(x) <= 0.5]
    monkeypatch.setattr(Frame, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        for _ in range(3):
            fk.repair(model, measure=measure)
