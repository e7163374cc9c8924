"""`track`: while it lasts, CVXPY's constructors mark what they make."""

import ast
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

import cvxpy as cp

from feasikit.tracking.frames import Code
from feasikit.tracking.marks import NAME, OWNER, PLACE, Mark, Name

_MOST_CALLERS = 2
"""Whose loops are looked at, beyond the line's own. Each costs every constraint a microsecond."""
After = Callable[[Any, FrameType], None]
"""Takes the object whose method has just run, and the frame that called it."""


@contextmanager
def followed_by(cls: type, method: str, after: After) -> Iterator[None]:
    original = getattr(cls, method)

    @functools.wraps(original)
    def both(self: Any, *args: Any, **options: Any) -> None:
        original(self, *args, **options)
        after(self, sys._getframe(1))

    setattr(cls, method, both)
    try:
        yield
    finally:
        setattr(cls, method, original)


class Recorder:
    """It runs for every constraint that is made, so it only looks things up, and formats little."""

    def __init__(self) -> None:
        self._codes: dict[int, Code] = {}
        """By `id`, since hashing a code object is slow."""
        self._trees: dict[str, ast.Module] = {}

    def _code(self, frame: FrameType) -> Code:
        if (code := self._codes.get(id(frame.f_code))) is None:
            code = self._codes[id(frame.f_code)] = Code(frame.f_code, self._trees)
        return code

    def where(self, frame: FrameType | None) -> Mark | None:
        """The innermost line of the user's, with the loops round it and round its callers."""
        codes = self._codes
        file_and_line: Mark = ()
        values: Mark = ()
        callers = 0
        while frame is not None and callers <= _MOST_CALLERS:
            code = codes.get(id(frame.f_code)) or self._code(frame)
            if code.is_users:
                site = code.sites.get(frame.f_lasti) or code.site(frame)
                file_and_line = file_and_line or (code.file, site.line)
                if site.loop_variables:
                    values = code.values(frame, site.loop_variables) + values
                if code.is_top:
                    break
            elif code.is_machinery:
                break
            if file_and_line and not code.is_comprehension:
                callers += 1
            frame = frame.f_back
        return file_and_line + values if file_and_line else None

    def mark(self, thing: Any, caller: FrameType) -> None:
        if mark := self.where(caller):
            setattr(thing, PLACE, mark)

    def mark_leaf(self, leaf: cp.Variable | cp.Parameter, caller: FrameType) -> None:
        if not self._code(caller).gives_names:
            return
        is_unnamed = leaf.name() in (f"var{leaf.id}", f"param{leaf.id}")
        name = self._python_name(caller) if is_unnamed else None
        if name:
            setattr(leaf, NAME, name)
        # Its line serves to tell it from others of its name, and to blame its attributes.
        has_keys = name is not None and any(key != OWNER for key in name[1::2])
        if not has_keys or any(leaf.attributes.values()):
            self.mark(leaf, caller)

    def _python_name(self, frame: FrameType) -> Name | None:
        while (site := (code := self._code(frame)).site(frame)).is_returned and frame.f_back:
            frame = frame.f_back
        if site.target is None:
            return None
        name, keys = site.target
        pairs = code.values(frame, keys) if keys else ()
        while len(pairs) < 2 * len(keys) and code.is_comprehension and frame.f_back:
            frame = frame.f_back
            code = self._code(frame)
            pairs = code.values(frame, keys) + pairs
        return name, *pairs


class _Patches:
    """Shared by nested blocks and by threads, so that the last to leave takes them off."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                recorder = Recorder()
                self._undo.enter_context(followed_by(cp.Constraint, "__init__", recorder.mark))
                for leaf in cp.Variable, cp.Parameter:
                    self._undo.enter_context(followed_by(leaf, "__init__", recorder.mark_leaf))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_PATCHES = _Patches()


@contextmanager
def track() -> Iterator[None]:
    """Record where each constraint and variable is made, for conflicts and repairs to show.

    Their entries then have a `file` and a `line`, and print with the values that the loops'
    variables had there, and with the Python names of unnamed variables. Only the building of the
    model need be inside the block. CVXPY is as it was once the block ends.
    """
    with _PATCHES:
        yield
