"""Pickles of format 1, which name the modules of release 0.1 and hold its private fields."""

import sys
import types
from collections import namedtuple
from functools import partial
from typing import Any

from feasikit.certificate import Certificate
from feasikit.comparing.comparison import Comparison
from feasikit.conic.duality import Halfspace
from feasikit.conic.proof import Proof
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.report import Conflict
from feasikit.oracles.functions import FunctionOracle
from feasikit.reading.lp_file import Entries
from feasikit.recognition.declared import DeclaredOracle
from feasikit.solving.problem import Problem

_Separation = namedtuple("_Separation", "halfspaces near lower_bound")
_Halfspace = namedtuple("_Halfspace", "normal offset multipliers contact")
_LinearSystem = namedtuple(
    "_LinearSystem", "matrix row_lower row_upper lower upper row_names column_names integer semi"
)


class _Unused:
    """Multipliers were for another scaling of the set. `verify` finds new ones."""

    def __init__(self, *_: Any) -> None: ...


class _Functions(FunctionOracle):
    def __setstate__(self, old: dict[str, Any]) -> None:
        self.__class__ = FunctionOracle  # type: ignore[assignment]
        fields = ("shape", "_name", "_lmo", "_project", "_violation")
        FunctionOracle.__init__(self, *(old[field] for field in fields))


class _Entries(Entries):
    def __setstate__(self, old: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", Entries)
        system, of_rows = old.pop("system"), old.pop("of_rows")
        matrix, names = (
            (system.matrix, system.row_names) if of_rows else (None, system.column_names)
        )
        Entries.__init__(self, matrix, names, system.column_names, **old)


def _restore_certificate(certificate: Certificate, state: dict[str, Any]) -> None:
    old, proof = state.pop("_separation", None), None
    if old is not None:
        halfspaces = [Halfspace(h.normal, h.offset, contact=h.contact) for h in old.halfspaces]
        proof = Proof(halfspaces, old.near, 0.0, 0.0, True, old.lower_bound)
    vars(certificate).update({"_oracles": (), "_proof": proof, **state})


_MODULES: dict[str, dict[str, Any]] = {
    "backends.cones": {"Cone": _Unused, "Kind": int},
    "backends.duality": {"Multipliers": _Unused},
    "backends.lp_reader": {"LinearSystem": _LinearSystem},
    "certificate": {"Separation": _Separation},
    "compare.comparison": {"Comparison": Comparison},
    "conflict.report": {"Conflict": Conflict, "Culprit": Culprit},
    "read.lp_file": {"_Entries": _Entries},
    "sets.declaration": {"Declaration": Declaration},
    "sets.generic": {"GenericOracle": DeclaredOracle},
    "sets.oracle": {"Halfspace": _Halfspace},
    "sets.oracle_set": {"_FunctionOracle": _Functions},
    "sets.recognition": {"recognised_oracle": partial(DeclaredOracle, recognise=True)},
    "sets.rules": {"Rule": Rule},
    "solve.problem": {"Problem": Problem},
}


def install() -> None:
    Certificate.__setstate__ = _restore_certificate  # type: ignore[attr-defined]
    for path, names in _MODULES.items():
        name = f"feasikit.{path}"
        vars(sys.modules.setdefault(name, types.ModuleType(name))).update(names)
