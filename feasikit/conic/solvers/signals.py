"""OSQP and SCS each put their own handler of Ctrl-C in place while they run."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

ONE_AT_A_TIME = threading.Lock()
"""Held while either runs. Two at once could leave one's handler in place for good."""
_INTERVAL = 0.01

# The module `signal` can set a handler only from the main thread. Python's C interface is free.
_HANDLER = ctypes.c_void_p
_get_handler = ctypes.PYFUNCTYPE(_HANDLER, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(_HANDLER, ctypes.c_int, _HANDLER)(
    ("PyOS_setsig", ctypes.pythonapi)
)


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
