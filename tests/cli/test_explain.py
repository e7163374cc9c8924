"""`feasikit explain` runs a script as Python would, and explains its infeasible solves."""

import re
import subprocess
import sys
import textwrap

from tests.helpers import ROOT


def both_ways(tmp_path, source, *arguments, options=()):
    """Its run under Python, and under the command."""
    (tmp_path / "plan.py").write_text("import cvxpy as cp\n" + textwrap.dedent(source).lstrip())
    commands = [], ["-m", "feasikit", "explain", *options]
    return [
        subprocess.run(
            [sys.executable, *command, "plan.py", *arguments],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        for command in commands
    ]


def test_the_script_runs_as_under_python_and_a_loop_is_explained_once(tmp_path):
    (tmp_path / "neighbour.py").write_text("LIMIT = 4")
    source = """
        import sys, neighbour
        x = cp.Variable(2)
        for day in range(20):
            rules = [x[k] >= 3 for k in range(2)] + [cp.sum(x) <= neighbour.LIMIT]
            print(cp.Problem(cp.Minimize(0), rules).solve(), cp.Variable())
        print(__name__, __file__, sys.argv, x.value)
        sys.exit(7)
    """
    plain, explained = both_ways(tmp_path, source, "--", "--repair", "-x", options=["--repair"])
    assert (explained.returncode, explained.stdout) == (7, plain.stdout)
    lines = [" ".join(line.split()) for line in explained.stderr.splitlines()]
    assert lines[:5] == [
        "plan.py:6: this problem is infeasible at day=0. These 3 constraints cannot hold together:",
        "plan.py:5 day=0, k=0 x[0] >= 3",
        "plan.py:5 day=0, k=1 x[1] >= 3",
        "plan.py:5 day=0 sum(x) <= 4",
        "The smallest repair is 2 in the 1-norm.",
    ]
    assert lines[5].endswith("becomes sum(x) <= 6")
    assert lines[7:] == ["plan.py:6: 19 more solves were infeasible here."]


def test_a_traceback_is_the_scripts_own(tmp_path):
    source = """
        x = cp.Variable()
        cp.Problem(cp.Maximize(cp.square(x))).solve()
    """
    plain, explained = both_ways(tmp_path, source)
    assert (explained.returncode, explained.stderr) == (1, plain.stderr)


def test_solves_that_have_no_plain_conflict(tmp_path):
    source = """
        from cvxpy.reductions.solution import failure_solution
        x, n = cp.Variable(), cp.Variable(pos=True)
        cp.Problem(cp.Minimize(0), [x >= 0]).unpack(failure_solution(cp.INFEASIBLE))
        cp.Problem(cp.Maximize(cp.sqrt(x)), [x <= -1]).solve()
        cp.Problem(cp.Minimize(n), [n * n <= 1, n >= 2]).solve(gp=True)
        cp.Problem(cp.Minimize(cp.ceil(x)), [x >= 2.5, x <= 9]).solve(qcp=True)
    """
    plain, explained = both_ways(tmp_path, source)
    assert explained.returncode == plain.returncode == 0
    assert re.search(
        "plan.py:4: the solver said infeasible, but we found a point", explained.stderr
    )
    assert re.search(r"the objective's domain +x >= 0", explained.stderr)
    assert re.search("plan.py:6: .* cannot be explained.* not convex", explained.stderr)
    assert "plan.py:7" not in explained.stderr


def test_a_script_that_meddles_with_streams_and_threads(tmp_path):
    source = """
        import io, sys, threading, time
        x = cp.Variable()
        def late():
            time.sleep(0.2)
            cp.Problem(cp.Maximize(cp.sqrt(x)), [10 * x <= -10]).solve()
        sys.stdout.close()
        sys.stderr = io.StringIO()
        threading.Thread(target=late).start()
    """
    _, explained = both_ways(tmp_path, source, options=["--repair"])
    assert explained.returncode == 0
    assert "becomes 10 * x <= " in explained.stderr


def test_the_readme_shows_its_real_output(tmp_path):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    script, output = re.search(
        r"```py\n(.*?)```.*?```sh-session\n.*?\n(.*?)```", readme, re.S
    ).groups()
    (tmp_path / "plan.py").write_text(script)
    command = [sys.executable, "-m", "feasikit", "explain", "plan.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr + done.stdout == output
