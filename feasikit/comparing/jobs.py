"""What a sweep consists of: instances, methods, and one job for each run."""

import hashlib
import inspect
import os
import types
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np

from feasikit.arrays import as_list
from feasikit.comparing.strict_json import dumps, plain
from feasikit.declaration.expressions import fingerprint
from feasikit.errors import ModelError
from feasikit.methods import METHODS
from feasikit.methods.labels import label_of, settings_of
from feasikit.methods.method import Method
from feasikit.reading.source import Source
from feasikit.sets.base import BaseSet
from feasikit.sets.convex_set import ConvexSet
from feasikit.sets.integer_hull import IntegerHull
from feasikit.solving.plan import named
from feasikit.solving.problem import Problem, as_problem

Row = dict[str, Any]
ROW_VERSION = 1
MEASURES = (
    "iterations",
    "violation",
    "distance",
    "lower_bound",
    "lmo_calls",
    "projections",
    "seconds",
    "subgradients",
)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _pickled(value: object, what: str) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise ModelError(
            f"{what} cannot be sent to a worker process: {error}. "
            "Create such objects inside the functions that use them."
        ) from error


def _fingerprint_of(a_set: BaseSet) -> str:
    if isinstance(a_set, IntegerHull):
        return f"hull of {_fingerprint_of(a_set._model)} {a_set._named_solver}"
    if isinstance(a_set, ConvexSet) and not a_set._by_functions:
        return f"{fingerprint(*a_set._declaration.roots)} {a_set._solver} {a_set._recognise}"
    return _digest(_pickled(a_set, f"Set {a_set.name!r}"))


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    origin: Source | Problem | Callable[[], Any]
    parameters: Mapping[str, Any]

    def build(self) -> Problem:
        if isinstance(self.origin, Source):
            return self.origin.problem(self.parameters)
        return as_problem(self.origin(**self.parameters) if callable(self.origin) else self.origin)

    @cached_property
    def model(self) -> str:
        """A hash that changes when the model does."""
        origin = self.origin
        if isinstance(origin, Source):
            return origin.fingerprint[:16]
        if not isinstance(origin, Problem):
            return _digest(_pickled(origin, f"Problem {self.name!r}"))
        parts = [_fingerprint_of(a_set) for a_set in origin.sets]
        start = origin.start
        points = start if isinstance(start, np.ndarray) else [np.asarray(p) for p in start or ()]
        return _digest(dumps([parts, points]).encode())


def instances_of(
    problems: Any, overrides: Sequence[Mapping[str, Any]], relax: bool
) -> list[Instance]:
    origins = [(name, _origin(item, relax)) for name, item in _named_items(problems)]
    stems = Counter(_stem(origin) for _, origin in origins)
    instances: dict[str, Instance] = {}
    for position, (given, origin) in enumerate(origins, start=1):
        if isinstance(origin, Source):
            name = given or (origin.stem if stems[origin.stem] == 1 else origin.path)
            found = [
                Instance(name, origin, p) for each in overrides for p in origin.instances(each)
            ]
        elif any(overrides):
            stem = _stem(origin)
            name = given or (stem if stem and stems[stem] == 1 else f"problem {position}")
            found = [Instance(name, origin, _taken_by(origin, name, each)) for each in overrides]
        else:
            found = [Instance(given or f"problem {position}", origin, {})]
        instances.update((dumps([i.name, i.parameters]), i) for i in found)
    if not instances:
        raise ModelError("There are no problems to compare. Give at least one.")
    return list(instances.values())


def _stem(origin: object) -> str | None:
    if isinstance(origin, Source):
        return origin.stem
    name = getattr(origin, "__name__", "")
    return name if name.isidentifier() else None


def _taken_by(origin: object, name: str, parameters: Mapping[str, Any]) -> Mapping[str, Any]:
    if not callable(origin):
        raise ModelError(
            f"`parameters` applies to model files and functions, and {name!r} is built already. "
            "Give a function that builds it."
        )
    try:
        inspect.signature(origin).bind(**parameters)
    except TypeError as error:
        raise ModelError(
            f"The function for {name!r} cannot take these `parameters`: {error}. "
            f"Its own are {inspect.signature(origin)}."
        ) from None
    return dict(parameters)


def _named_items(problems: Any) -> Iterator[tuple[str | None, Any]]:
    if isinstance(problems, Mapping):
        return ((str(name), item) for name, item in problems.items())
    items = as_list(problems)
    if items and all(isinstance(item, BaseSet) for item in items):
        items = [items]
    return ((None, item) for item in items)


def _origin(item: Any, relax: bool) -> Source | Problem | Callable[[], Any]:
    if isinstance(item, types.ModuleType):
        item = inspect.getfile(item)
    if isinstance(item, str | os.PathLike):
        return Source.load(item, relax)
    return item if callable(item) else as_problem(item)


def methods_of(methods: Any) -> dict[str, Method | None]:
    """Settings objects by their labels, with None for "auto"."""
    if isinstance(methods, Mapping):
        labelled = {str(label): named(m, METHODS, Method) for label, m in methods.items()}
    else:
        labelled = {}
        for given in as_list(methods):
            method = named(given, METHODS, Method)
            label = label_of(method)
            first = labelled.setdefault(label, method)
            if first != method:
                raise ModelError(
                    f"Two different methods are both called {label!r}. "
                    "Give the methods as a dict from labels to methods."
                )
    if not labelled:
        raise ModelError("There are no methods to compare. Give at least one.")
    return labelled


def _code_of(function: Any) -> list[Any]:
    """What a function does, without the file names and line numbers that change between runs."""
    code = getattr(function, "__code__", function)
    constants = [_code_of(c) if isinstance(c, types.CodeType) else repr(c) for c in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]


@dataclass(frozen=True, eq=False)
class Job:
    instance: Instance
    label: str
    method: Method | None
    repeat: int
    options: Mapping[str, Any]
    """Arguments of `solve`, and `oracle`."""

    @cached_property
    def heading(self) -> Row:
        """The part of the job's row that is known before it runs, with a key that identifies it."""
        heading = {
            "problem": self.instance.name,
            "parameters": self.instance.parameters,
            "model": self.instance.model,
            "method": self.label,
            "settings": settings_of(self.method),
            "options": self.options,
            "repeat": self.repeat,
        }
        code = None  # A user's own method may be edited between sweeps.
        if self.method is not None and not type(self.method).__module__.startswith("feasikit."):
            code = _code_of(type(self.method).iterate)
        key = _digest(dumps([heading, code]).encode())
        return {"version": ROW_VERSION, "key": key, **plain(heading)}

    def pickled(self) -> bytes:
        return _pickled(self, f"The run of {self.label} on {self.instance.name!r}")
