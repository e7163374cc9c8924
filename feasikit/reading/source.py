"""`read`, and a file's content in a form that can be sent to another machine."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from feasikit.errors import ModelError
from feasikit.reading.lp_file import lp_sets
from feasikit.reading.model_file import Model
from feasikit.reading.sdpa import sdpa_set
from feasikit.reading.text import read_text
from feasikit.sets.base import BaseSet
from feasikit.solving.problem import Problem

_FORMATS = {".mps": ".mps", ".rew": ".mps", ".lp": ".lp", ".rlp": ".lp", ".ilp": ".lp"}
_SDPA = ".dat-s"


@dataclass(frozen=True)
class Source:
    path: str
    suffix: str
    text: str
    relax: bool

    @classmethod
    def load(cls, path: str | os.PathLike[str], relax: bool = False) -> "Source":
        file = Path(path)
        text = read_text(file)
        suffix = Path(file.name.lower().removesuffix(".gz")).suffix
        if suffix not in (".py", _SDPA, *_FORMATS):
            raise ModelError(
                f"{file} has an unknown extension. Name a model file .py, an MPS file .mps, a "
                "CPLEX LP file .lp and an SDPA file .dat-s, with .gz after it if it is compressed."
            )
        return cls(str(file), suffix, text, relax)

    @property
    def stem(self) -> str:
        name = Path(self.path).name
        return name[: name.lower().rindex(self.suffix)]

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()

    def instances(self, overrides: Mapping[str, Any]) -> list[dict[str, Any]]:
        """The parameters of each instance that the file lists, checked, with `overrides` set."""
        if self.suffix != ".py":
            self.problem(overrides)
            return [{}]
        model = Model(self.text, self.path)
        instances = [{**instance, **overrides} for instance in model.instances]
        for instance in instances:
            model.check(instance)
        return instances

    def problem(self, parameters: Mapping[str, Any]) -> Problem:
        if self.suffix == ".py":
            return Model(self.text, self.path).build(parameters)
        if parameters:
            raise ModelError(
                f"{self.path} is a data file, so it has no parameter {next(iter(parameters))!r}. "
                "Only model files take parameters."
            )
        if self.suffix == _SDPA:
            return Problem(sdpa_set(self.text, self.path))
        return Problem(lp_sets(self.text, _FORMATS[self.suffix], self.path, self.relax))


def read(
    path: str | os.PathLike[str], /, *, relax: bool = False, **parameters: Any
) -> tuple[BaseSet, ...]:
    """The sets in a file.

    An MPS or CPLEX LP file gives two sets, its rows and its bounds; the objective is ignored.
    An SDPA sparse file gives one set, the x with Σ xᵢFᵢ − F₀ ⪰ 0.
    A model file is run as Python, and gives what its `build(**parameters)` returns.

    Parameters
    ----------
    relax
        Treat integer variables as continuous, where otherwise the bounds have their integrality.
    """
    return Source.load(path, relax).problem(parameters).sets
