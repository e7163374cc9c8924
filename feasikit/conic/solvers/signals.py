"""OSQP and SCS each put their own handler of Ctrl-C in place while they run."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from feasikit.conic.budget import seconds_left

_IN_USE = threading.Lock()
_INTERVAL = 0.01

# The module `signal` can set a handler only from the main thread. Python's C interface is free.
_HANDLER = ctypes.c_void_p
_get_handler = ctypes.PYFUNCTYPE(_HANDLER, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(_HANDLER, ctypes.c_int, _HANDLER)(
    ("PyOS_setsig", ctypes.pythonapi)
)


@contextmanager
def turn() -> Iterator[bool]:
    """Wait until neither runs in another thread, and say whether that came in time.

    Two at once could leave one's handler in place for good.
    """
    in_time = _IN_USE.acquire(timeout=min(seconds_left(), threading.TIMEOUT_MAX))
    try:
        yield in_time
    finally:
        if in_time:
            _IN_USE.release()


def pass_on_interrupt() -> None:
    """Give the Ctrl-C that a solver took to the process's own handler, in the main thread."""
    signal.raise_signal(signal.SIGINT)


@contextmanager
def handler_kept() -> Iterator[None]:
    """Keep putting the present handler back. SCS's set-up would take Ctrl-C and discard it."""
    handler, done = _get_handler(signal.SIGINT), threading.Event()

    def keep() -> None:
        while not done.wait(_INTERVAL):
            _set_handler(signal.SIGINT, handler)

    keeper = threading.Thread(target=keep)
    try:
        keeper.start()
        yield
    finally:
        done.set()
        keeper.join()
