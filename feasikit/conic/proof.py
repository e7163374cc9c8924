"""What half-spaces round some sets prove. Plain arithmetic: nothing here searches or solves.

If ⟨dᵢ, x⟩ ≤ offsetᵢ on set i, then a common point x has ⟨Σ dᵢ, x⟩ ≤ Σ offsetᵢ. With Σ offsetᵢ =
−margin and Σ dᵢ = 0 there is none. In floating point Σ dᵢ is a small residual r, and there is
none within margin/‖r‖: none at all, if one of the sets is smaller than that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Vector, mean, norm, rounding, spread, total
from feasikit.conic.duality import Halfspace
from feasikit.conic.polish import uncancelled
from feasikit.storage import stored
from feasikit.tolerances import CANCELLED, EPS, FAR, ROUNDING

_NEIGHBOURHOOD = 10.0
"""The lower bound allows for residuals over this many times the size of what is near."""


@stored("Proof")
class Proof(NamedTuple):
    halfspaces: Sequence[Halfspace]
    near: Sequence[Vector]
    """A point of each set, about which the residuals are weighed."""
    margin: float
    """−Σ offsetᵢ, less the allowances."""
    radius: float
    """No common point lies this near to the origin, auxiliary variables included."""
    conclusive: bool
    lower_bound: float
    """The least spread of points in the half-spaces."""


def imbalance(halfspaces: Sequence[Halfspace]) -> float:
    """The largest share of its terms that any entry of Σ dᵢ has kept."""
    terms = total([np.abs(h.normal) if h.terms is None else h.terms for h in halfspaces])
    return uncancelled(total([h.normal for h in halfspaces]), terms)


class _Residual(NamedTuple):
    """Something that failed to cancel: Σ dᵢ, or one set's terms in its auxiliary variables."""

    norm: float
    reach: float
    """The distance over which it can act. The margin loses at most `norm` times this."""
    share: float
    """Of its terms, in the worst entry."""


def weigh(
    halfspaces: Sequence[Halfspace], near: Sequence[Vector], diameters: Sequence[float]
) -> Proof | None:
    """None if they prove nothing.

    A diameter is that of a set together with its point in `near`, auxiliary variables included.
    """
    residual, centre, apart = total([h.normal for h in halfspaces]), mean(near), spread(near)
    offsets = [h.offset for h in halfspaces]
    margin = residual.dot(centre) - math.fsum(offsets) - rounding(sum(map(abs, offsets)), 1)
    if not 0 < margin < math.inf:
        return None

    noise = EPS * sum(norm(h.terms) for h in halfspaces if h.terms is not None)
    remoteness = sum(map(abs, offsets)) * EPS / noise if noise else 0.0  # From the origin.
    share = imbalance(halfspaces) if residual.any() else 0.0
    of_normals = _Residual(norm(residual) + noise, min(diameters) + apart, share)
    residuals = [of_normals]
    for halfspace, diameter in zip(halfspaces, diameters, strict=True):
        residuals.append(_Residual(halfspace.leak, diameter, halfspace.leak_share))
    # A bounded set absorbs a residual, at the cost of its diameter. The others limit the radius.
    affordable = margin / len(residuals)
    absorbed = [r for r in residuals if r.norm and r.norm * r.reach < affordable]
    left = [r for r in residuals if r.norm and not r.norm * r.reach < affordable]

    radius, conclusive, size = math.inf, True, max(h.size for h in halfspaces)
    if left:
        at_origin = margin - sum(r.norm * r.reach for r in absorbed)
        if of_normals in left:
            at_origin -= residual.dot(centre) + noise * norm(centre)
        at_origin -= sum(h.leak * _auxiliary_size(h) for h in halfspaces)
        steepest = math.hypot(*(r.norm for r in left)) * max(h.magnification for h in halfspaces)
        radius = max(0.0, at_origin / steepest)
        share, data = max(r.share for r in left), size
        # Where the residual is mere rounding, moving the origin must not change the verdict.
        if share > ROUNDING:
            data += remoteness
        conclusive = share <= CANCELLED and radius > FAR * data

    length = math.hypot(*(norm(h.normal) for h in halfspaces))
    around = _NEIGHBOURHOOD * (1 + size + apart)
    if any(h.multipliers and h.multipliers.is_ray for h in halfspaces):
        # No point of a set is known, so the nearest may be as far away as the half-spaces are.
        around += _NEIGHBOURHOOD * (norm(centre) + remoteness)
    for r in absorbed:
        margin -= r.norm * (r.reach if r.share > CANCELLED else min(r.reach, around))
    margin -= around * sum(r.norm for r in left)
    lower_bound = math.sqrt(2) * margin / length if length else math.inf
    return Proof(
        halfspaces, near, margin, radius, bool(conclusive and margin > 0), float(lower_bound)
    )


def _auxiliary_size(halfspace: Halfspace) -> float:
    solved = halfspace.multipliers
    return 0.0 if solved is None else norm(solved.u[len(halfspace.normal) :])
