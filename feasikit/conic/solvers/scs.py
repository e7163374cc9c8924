"""SCS, whose steps cost one eigendecomposition where an interior-point solver's are dense."""

import importlib.util
import math
from typing import Any

import numpy as np
import scipy.sparse as sp
import scs

from feasikit.arrays import TINY, Vector
from feasikit.conic.budget import seconds_left
from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.engine import Answer, Outcome, Settings
from feasikit.conic.solvers.signals import handler_kept, pass_on_interrupt, turn

_OUTCOMES = {
    scs.SOLVED: Outcome.POINT,
    scs.SOLVED_INACCURATE: Outcome.POINT,
    scs.UNBOUNDED: Outcome.UNBOUNDED,
    scs.INFEASIBLE: Outcome.INFEASIBLE,
    scs.INFEASIBLE_INACCURATE: Outcome.INFEASIBLE,
}
HAS_MKL = importlib.util.find_spec("scs._scs_mkl") is not None
"""Whether it has a factorisation that is fast on dense blocks, as only some builds do."""


def takes_the_cones(form: ConicForm) -> bool:
    return all(cone.size == 3 for cone in form.cones.list if cone.kind is Kind.POWER)


class ScsEngine:
    def __init__(self, form: ConicForm, quadratic: bool) -> None:
        self._form, cones = form, form.cones
        # It takes the cones by kind, and each matrix's lower triangle by columns.
        places = np.arange(len(form.b))
        for cone, start in zip(cones.list, cones.starts, strict=True):
            if cone.side:
                places[start : start + cone.size] = start + np.lexsort(np.tril_indices(cone.side))
        self._order = places[np.argsort(cones.kinds, kind="stable")]
        self._matrix = sp.csc_matrix(form.matrix[self._order])
        self._cones = {
            "z": int(cones.equality.sum()),
            "l": int(cones.inequality.sum()),
            "q": [cone.size for cone in cones.list if cone.kind is Kind.SECOND_ORDER],
            "s": [cone.side for cone in cones.list if cone.side],
            "ep": len(cones.first_rows(Kind.EXPONENTIAL)),
            "p": [cone.weights[0] for cone in cones.list if cone.kind is Kind.POWER],
        }

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        form = self._form
        data: dict[str, Any] = {"A": self._matrix, "b": (form.b if b is None else b)[self._order]}
        if weight:
            data["P"] = sp.csc_matrix(sp.diags_array(form.padded(np.full(form.size, weight))))
        with turn() as in_time:
            if not in_time:
                return Answer(Outcome.FAILED)
            if (seconds := seconds_left()) < math.inf:  # It takes zero for no limit.
                settings = {**settings, "time_limit_secs": seconds + TINY}
            with handler_kept():
                solver = scs.SCS({**data, "c": q}, self._cones, verbose=False, **settings)
            found = solver.solve()
        if found["info"]["status_val"] == scs.SIGINT:
            pass_on_interrupt()
        z = np.empty(len(form.b))
        z[self._order] = found["y"]
        return Answer(_OUTCOMES.get(found["info"]["status_val"], Outcome.FAILED), found["x"], z)
