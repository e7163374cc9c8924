"""Hand a job to a child process and watch over it, on whichever machine an executor chose.

A run that hangs or crashes then costs one child, never a worker of the user's executor.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading

from feasikit.comparing.jobs import Row
from feasikit.comparing.worker import failure
from feasikit.errors import FeasikitError

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
_IDLE_SECONDS = 3.0
_SERVE = "from feasikit.comparing.worker import serve; serve()"


class _Child:
    def __init__(self, sweep: str) -> None:
        self.sweep = sweep
        self.parent = os.getpid()
        self.busy = True
        self._ready = self._timed_out = False
        self.runs = 0
        # One thread each: parallel runs do not compete, and times do not depend on `jobs`.
        environment = {**os.environ, **dict.fromkeys(_THREAD_COUNTS, "1")}
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Or Ctrl-C would reach the run, and become its result.
        )

    @property
    def alive(self) -> bool:
        return self.parent == os.getpid() and self._process.poll() is None

    def run(self, job: bytes, seconds: float | None) -> Row:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None and replies is not None
        timer = threading.Timer(seconds or threading.TIMEOUT_MAX, self._time_out)
        try:
            if not self._ready:
                pickle.load(replies)
                self._ready = True
            timer.start()
            pickle.dump(job, requests)
            requests.flush()
            return pickle.load(replies)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            if not self._ready:
                raise FeasikitError(
                    "A worker process could not start; see standard error."
                ) from None
            if self._timed_out:
                return failure(
                    "timeout", f"It ignored the time limit, and was killed after {seconds:g} s."
                )
            return failure(
                "crashed", f"Its process died with exit code {self._process.returncode}."
            )
        finally:
            timer.cancel()

    def _time_out(self) -> None:
        self._timed_out = True
        self._process.kill()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


_children: list[_Child] = []
_lock = threading.Lock()


def supervise(sweep: str, job: bytes, seconds: float | None) -> Row:
    """Run a pickled job, killing it after `seconds`. Children are reused within one sweep."""
    with _lock:
        for stale in [c for c in _children if not c.busy and c.sweep != sweep and c.alive]:
            stale.close()
        _children[:] = [child for child in _children if child.alive]
        child = next((c for c in _children if not c.busy), None)
        if child is None:
            child = _Child(sweep)
            _children.append(child)
        child.busy = True
        child.runs += 1
    try:
        return child.run(job, seconds)
    finally:
        # On another machine, nothing says that the sweep is over.
        reaper = threading.Timer(_IDLE_SECONDS, _reap, (child, child.runs))
        reaper.daemon = True
        child.busy = False
        reaper.start()


def _reap(child: _Child, runs: int) -> None:
    with _lock:
        if child.runs == runs and child.alive:
            child.close()


def dismiss(sweep: str) -> None:
    """End this process's children of the sweep."""
    with _lock:
        for child in _children:
            if child.sweep == sweep and child.alive:
                child.close()
