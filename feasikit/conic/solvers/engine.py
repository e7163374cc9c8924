"""What every solver is made to look like."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from feasikit.arrays import Vector
from feasikit.conic.form import ConicForm

Settings = Mapping[str, Any]
"""In the solver's own names."""


class Outcome(Enum):
    POINT = auto()
    """A primal-dual pair, whose accuracy the caller must still measure."""
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


class Answer(NamedTuple):
    outcome: Outcome
    u: Vector = np.empty(0)
    """If unbounded, a ray along which the cost falls."""
    z: Vector = np.empty(0)
    """In the dual cone, with Aᵀz + gradient ≈ 0. If infeasible, a Farkas ray: Aᵀz ≈ 0 > b·z."""
    error: float = math.inf
    """A bound on the residuals and the gap, from a solver that reports a sound one."""


class Engine(Protocol):
    """A solver loaded with one form, to be re-solved with new data."""

    def __init__(self, form: ConicForm, quadratic: bool) -> None: ...

    def solve(self, q: Vector, weight: float, b: Vector | None, settings: Settings) -> Answer:
        """Minimise ½·weight·‖point‖² + q·u, with `b` in place of the form's if it is given."""
