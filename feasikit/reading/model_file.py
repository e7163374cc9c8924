"""A model file: Python with `build(**parameters)`, and perhaps `INSTANCES`."""

import inspect
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from feasikit.errors import ModelError
from feasikit.solving.problem import Problem, as_problem


class Model:
    def __init__(self, text: str, path: str) -> None:
        self._path = path
        self._module = types.ModuleType(f"_feasikit_model_{Path(path).stem}")
        self._module.__file__ = path
        with self._running("cannot be loaded"):
            exec(compile(text, path, "exec", dont_inherit=True), vars(self._module))
        if not callable(getattr(self._module, "build", None)):
            raise ModelError(
                f"{path} has no function `build`. Define build(**parameters) to return the sets."
            )

    @contextmanager
    def _running(self, failure: str) -> Iterator[None]:
        """Run the user's code as if imported from its folder, and report a fault in one line."""
        name = self._module.__name__
        folder = str(Path(self._path).resolve().parent)
        sys.modules[name] = self._module
        sys.path.insert(0, folder)
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self._path]
            where = f" at line {lines[-1]}" if lines else ""
            cause = error if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
            raise ModelError(f"{self._path} {failure}{where}: {cause}") from error
        finally:
            sys.path.remove(folder)
            sys.modules.pop(name, None)

    @property
    def instances(self) -> list[dict[str, Any]]:
        listed = getattr(self._module, "INSTANCES", None) or [{}]
        if not isinstance(listed, list | tuple) or not all(isinstance(i, Mapping) for i in listed):
            raise ModelError(f"INSTANCES in {self._path} must be a list of dicts of parameters.")
        return [dict(instance) for instance in listed]

    def check(self, parameters: Mapping[str, Any]) -> None:
        signature = inspect.signature(self._module.build)
        try:
            signature.bind_partial(**parameters)
            signature.bind(**parameters)
        except TypeError as error:
            known = ", ".join(signature.parameters) or "none"
            raise ModelError(
                f"The parameters do not fit `build` in {self._path}: {error}. Its parameters "
                f"are: {known}. Give each as NAME=VALUE."
            ) from None

    def build(self, parameters: Mapping[str, Any]) -> Problem:
        self.check(parameters)
        given = ", ".join(f"{name}={value!r}" for name, value in parameters.items())
        with self._running(f"failed in build({given})"):
            built = self._module.build(**parameters)
            if built is None:
                raise ModelError("it returned None. Return the sets, a Problem or a cp.Problem.")
            return as_problem(built)
