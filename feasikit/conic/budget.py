"""The time and memory that solvers may still use, and the count of their calls."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

_ASSUMED_MEMORY = 8e9
"""Bytes, on a system that does not say."""


@dataclass
class _Deadline:
    moment: float
    too_near: bool = False
    """Whether a solver was left out because it could not have finished."""


@dataclass
class Tally:
    solves: int = 0
    projections: int = 0


_deadline: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)
_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def deadline(moment: float) -> Iterator[None]:
    """Make every solver give up at this `time.perf_counter` reading."""
    token = _deadline.set(_Deadline(moment))
    try:
        yield
    finally:
        _deadline.reset(token)


def deadline_in(seconds: float | None) -> AbstractContextManager[None]:
    return deadline(math.inf if seconds is None else time.perf_counter() + seconds)


def seconds_left() -> float:
    current = _deadline.get()
    return math.inf if current is None else max(0.0, current.moment - time.perf_counter())


def has_time_for(seconds: float) -> bool:
    """If not, `short_of_time` says so until the deadline is lifted."""
    current = _deadline.get()
    if current is None or seconds < seconds_left():
        return True
    current.too_near = True
    return False


def short_of_time() -> bool:
    """Whether more time might have given an answer that is now missing."""
    current = _deadline.get()
    return current is not None and (current.too_near or not seconds_left())


@contextmanager
def counting(tally: Tally) -> Iterator[None]:
    token = _tally.set(tally)
    try:
        yield
    finally:
        _tally.reset(token)


def count_solve() -> None:
    if (tally := _tally.get()) is not None:
        tally.solves += 1


def count_projections(count: int) -> None:
    """For a method that projects onto the parts of sets by itself, past their oracles."""
    if (tally := _tally.get()) is not None:
        tally.projections += count


def memory_left() -> float:
    """Bytes, as far as the system tells."""
    known = []
    with suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        available = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        known.append(1024 * int(available.split()[0]))
    with suppress(OSError, ValueError):  # A container's limit, or the word "max".
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(known, default=_ASSUMED_MEMORY)
