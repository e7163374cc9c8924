"""Anderson acceleration of alternating projections."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feasikit.arrays import Vector, norm, require_count
from feasikit.methods.free import FreeMethod, Pair
from feasikit.methods.method import Step
from feasikit.oracles.protocol import Oracle
from feasikit.storage import stored

_DEPENDENT = 1e-10
"""The relative singular value below which residuals are dependent, and would give huge weights."""


@stored("Anderson")
@dataclass(frozen=True, kw_only=True)
class Anderson(FreeMethod):
    """x ← the affine combination of recent Tx whose residuals Tx − x cancel best, T = P_B P_A.

    Anderson (1965), in the form of Walker and Ni (2011). As a safeguard, a point whose residual
    is larger than the last is dropped for a plain step, and the memory is cleared.

    Attributes
    ----------
    memory
        How many earlier steps are combined. With 0 it is plain alternating projections.
    """

    memory: int = 5

    def __post_init__(self) -> None:
        vars(self)["memory"] = require_count(self.name, "memory", self.memory, 0)

    def advance(self, sets: Sequence[Oracle], x: Vector) -> Iterator[Step]:
        pair = Pair(sets, x)
        recent: deque[tuple[Vector, Vector]] = deque(maxlen=self.memory + 1)
        x = pair.start
        while True:
            image = pair.onto_b(pair.onto_a(x))
            yield Step(pair.points, free=pair.lowered(x))
            residual = image - x
            if len(recent) > 1:
                last_image, last_residual = recent[-1]
                if norm(residual) > norm(last_residual):
                    x = last_image
                    recent.clear()
                    continue
            recent.append((image, residual))
            image_changes, residual_changes = np.diff(recent, axis=0).swapaxes(0, 1)
            weights = np.linalg.lstsq(residual_changes.T, residual, rcond=_DEPENDENT)[0]
            x = image - weights @ image_changes
