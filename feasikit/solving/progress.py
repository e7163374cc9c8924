"""A progress bar that appears only on long runs, in a terminal or a notebook."""

import importlib.util
import sys
from typing import Any

_DELAY = 2.0


def watched() -> bool:
    """Whether a person would see standard error."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _bar_class() -> Any:
    """Without ipywidgets a notebook gets a text bar, of which `tqdm.auto` would warn."""
    if importlib.util.find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # Its monitor is a thread that would outlive the call.

    return Bar


class Progress:
    """`wanted` is True for a bar at once, False for none, and None for one after two seconds."""

    def __init__(self, wanted: bool | None, unit: str, total: int | None = None) -> None:
        self._enabled = watched() if wanted is None else wanted
        self._delay = _DELAY if wanted is None else 0.0
        self._options = {"unit": unit, "total": total, "leave": wanted is True}
        self._bar: Any = None

    def due(self, seconds: float) -> bool:
        return self._enabled and seconds >= self._delay

    def show(self, done: int, note: str) -> None:
        if self._bar is None:
            self._bar = _bar_class()(initial=done, postfix=note, **self._options)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
