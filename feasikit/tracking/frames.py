"""Read one frame of the call stack: whose code it runs, and the values of its variables."""

import ast
import datetime
import enum
import functools
import inspect
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable
from operator import attrgetter
from types import CodeType, FrameType
from typing import Any

import cvxpy as cp
import numpy as np

from feasikit.tracking.syntax import Site, parsed, site_of

_CVXPY, _OURS = os.path.dirname(cp.__file__), os.path.dirname(os.path.dirname(__file__))
_WIDEST_VALUE, _LONGEST_TUPLE = 24, 4
_LABELS = ("name", "id", "_id")
_WRITTEN_OUT = (int, np.integer, np.bool_, datetime.date, np.datetime64)
_UNLABELLED = (cp.Expression, cp.Constraint)


def _is_in(file: str, *folder: str) -> bool:
    return file.startswith(os.path.join(*folder, ""))


def _is_a_library(file: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))
    return is_installed or file.startswith("<frozen") or _is_in(file, sysconfig.get_path("stdlib"))


def _file_name(file: str) -> str:
    """A notebook's cell goes by its number, not by the temporary file that stands for it."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    cell = shell and shell.compile.format_code_name(file)
    return cell[1] if cell else file


class Code:
    """What is worth knowing of a code object, worked out once: each constraint asks for it."""

    def __init__(self, code: CodeType, trees: dict[str, ast.Module]) -> None:
        self._code, self._trees, self.sites = code, trees, dict[int, Site]()
        path, self.file = code.co_filename, _file_name(code.co_filename)
        self.is_machinery = _is_in(path, _CVXPY, "reductions") or _is_in(path, _OURS)
        """What it makes is in no model of the user's."""
        self.gives_names = not (self.is_machinery or _is_in(path, _CVXPY))
        self.is_users = self.gives_names and not _is_a_library(path)
        self.is_top = code.co_name == "<module>"
        self.is_comprehension = code.co_name.endswith("comp>")  # It has a frame before Python 3.12.
        copies_locals = sys.version_info < (3, 13) and code.co_flags & inspect.CO_OPTIMIZED
        self._may_keep_data = copies_locals and not self.is_comprehension
        self._locals = {*code.co_varnames, *code.co_cellvars, *code.co_freevars}

    def site(self, frame: FrameType) -> Site:
        if (site := self.sites.get(frame.f_lasti)) is None:
            if self.file not in self._trees:
                self._trees[self.file] = parsed(frame)
            site = self.sites[frame.f_lasti] = site_of(frame, self._trees[self.file])
        return site

    def values(self, frame: FrameType, names: Iterable[str]) -> tuple[Any, ...]:
        """Names and values in turn, of those variables that hold a number or something named."""
        scope = frame.f_locals
        found: tuple[Any, ...] = ()
        for name in names:
            value = scope.get(name)
            kind: Any = type(value)
            if kind is int:
                found += name, value
            elif (write := _writer_of(kind)) and (text := write(value)):
                found += name, text
        if self._may_keep_data:
            self._discard(scope)
        return found

    def _discard(self, copy_of_locals: dict[str, Any]) -> None:
        """The frame keeps that copy, and with it whatever the function goes on to delete."""
        # Those of the frame, our caller, this call and the next, unless the user holds `locals()`.
        is_unshared = sys.getrefcount(copy_of_locals) == 4
        if is_unshared and self._locals.issuperset(copy_of_locals):
            copy_of_locals.clear()


def _text(value: Any) -> str:
    kind: Any = type(value)
    return write(value) if (write := _writer_of(kind)) else ""


@functools.lru_cache(256)
def _writer_of(kind: type) -> Callable[[Any], str] | None:
    """No writer calls a `repr` of the user's, which could be slow or have effects."""
    if issubclass(kind, enum.Enum):
        return attrgetter("name")
    if issubclass(kind, float | np.floating):
        return "{:g}".format
    if issubclass(kind, _WRITTEN_OUT):
        return str
    if issubclass(kind, str):
        return _quoted
    if issubclass(kind, tuple):
        return _of_tuple
    if kind is dict:
        return _label_in
    if issubclass(kind, _UNLABELLED) or not kind.__dictoffset__:
        return None
    return lambda value: _label_in(vars(value))


def _quoted(text: str) -> str:
    return repr(text[:_WIDEST_VALUE] + "..." * (len(text) > _WIDEST_VALUE))


def _of_tuple(value: tuple[Any, ...]) -> str:
    if isinstance(name := getattr(value, "name", None), str):
        return _quoted(name)
    parts = list(map(_text, value)) if len(value) <= _LONGEST_TUPLE else [""]
    return f"({', '.join(parts)})" if all(parts) else ""


def _label_in(fields: dict[Any, Any]) -> str:
    for label in _LABELS:
        if isinstance(own := fields.get(label), str):
            return _quoted(own)
    return ""
