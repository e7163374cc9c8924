"""Multipliers of a split form: making them cancel, and the half-space that they give.

If ⟨yᵢ, z⟩ ≤ sᵢ on each body and ⟨w, u⟩ ≤ s on the bounds, then every point of the form has
⟨Σ Aᵢᵀyᵢ + w, u⟩ ≤ s + Σ (sᵢ − ⟨yᵢ, bᵢ⟩). That holds for any multipliers, however they were found.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Mask, Vector, max_norm, norm, rounding
from feasikit.conic.budget import seconds_left
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.polish import uncancelled
from feasikit.split import linear
from feasikit.split.bodies import Balls, Limits, WholeSet
from feasikit.split.form import SplitForm
from feasikit.split.weights import Weights
from feasikit.storage import stored
from feasikit.tolerances import CANCELLED, EPS, ROUNDING, USERS_FUNCTIONS

_MOST_ROUNDS, _PATIENCE = 30, 3
"""What is left uncancelled must halve within the second number of rounds."""
_AIMED_AT_ZERO = 1e-6
"""A step that leaves this share of a multiplier meant to leave none."""
_OVERSHOOT, _SAFE = 1.5, 3.0


@stored("BlockMultipliers")
@dataclass(frozen=True, eq=False)
class BlockMultipliers(Multipliers):
    """Of a split form: `z` has those of the bounds and the mirror, then those of each block."""


class Duals(NamedTuple):
    of_domain: Vector
    """Of the bounds and the mirror."""
    of_blocks: Sequence[Vector]

    @classmethod
    def zero(cls, form: SplitForm) -> "Duals":
        return cls(np.zeros(form.width), [np.zeros_like(block.offset) for block in form.blocks])


def unpacked(form: SplitForm, multipliers: BlockMultipliers) -> Duals | None:
    """None if they belong to another form."""
    ends = list(itertools.accumulate([form.width, *(len(block.offset) for block in form.blocks)]))
    if (len(multipliers.u), len(multipliers.z)) != (form.width, ends[-1]):
        return None
    of_domain, *of_blocks = np.split(multipliers.z, ends[:-1])
    return Duals(of_domain, of_blocks)


def halfspace_of(form: SplitForm, u: Vector, duals: Duals) -> Halfspace | None:
    """Residuals on the auxiliary variables are weighed about `u`."""
    symmetric = form.averaged(duals.of_domain)
    of_bounds = form.bounds.support(symmetric, u)
    slopes = of_bounds.normal + (duals.of_domain - symmetric)
    offset, terms, size = of_bounds.offset, np.abs(duals.of_domain) + np.abs(symmetric), 0.0
    for block, y in zip(form.blocks, duals.of_blocks, strict=True):
        image = block.image(u)
        if (found := block.body.support(y, image)) is None:
            return None
        shift = found.normal @ block.offset
        offset += found.offset - shift + rounding(found.terms @ np.abs(block.offset), len(y))
        slopes = slopes + block.adjoint(found.normal)
        terms += linear.terms_of_rows(linear.transposed(block.matrix), found.terms)
        if linear.is_operator(block.matrix):
            offset += USERS_FUNCTIONS * norm(found.normal) * norm(image - block.offset)
        if not isinstance(block.body, Limits) and found.normal.any():
            size = max(size, max_norm(block.offset) * norm(found.normal) / (norm(terms) or 1))
    left_over, own_terms = slopes[form.size :], terms[form.size :]
    return Halfspace(
        slopes[: form.size],
        float(offset - left_over @ u[form.size :] + rounding(terms @ np.abs(u), len(u))),
        terms[: form.size],
        leak=norm(np.abs(left_over) + EPS * own_terms),
        leak_share=uncancelled(left_over, own_terms),
        size=size,
    )


def completed(
    form: SplitForm,
    ys: Sequence[Vector],
    weights: Sequence[Weights],
    wanted: Vector,
    held: Mask,
    is_of_use: Callable[[Duals], bool] = lambda duals: True,
) -> Duals | None:
    """Multipliers near `ys` whose normal is near `wanted`, and is just that in the `held` columns.

    The bounds take up what they can. What is left goes to the cheapest remedy that applies, and
    the rounds repeat until only rounding remains. `weights` says how readily each multiplier
    changes, and `stuck` has the columns that a least-squares correction must keep at `wanted`.
    """
    ys, stuck = list(ys), np.zeros(form.width, bool)
    errors = [math.inf] * _PATIENCE
    for _ in range(_MOST_ROUNDS):
        missing = wanted - form.adjoint(ys)
        symmetric = form.averaged(missing)
        left = symmetric - form.bounds.support(symmetric, symmetric).normal
        duals = Duals(missing - left, ys)
        left = left * held
        share = uncancelled(left, _terms(form, ys)) if left.any() else 0.0
        errors.append(norm(left))
        if share <= ROUNDING or errors[-1] > errors[-1 - _PATIENCE] / 2 or not seconds_left():
            return duals if share <= CANCELLED else None
        if not is_of_use(duals):
            break
        if absorbed := _absorbed(form, ys, left):
            return Duals(duals.of_domain, absorbed)
        is_free = ~np.isfinite(form.bounds.lower) & ~np.isfinite(form.bounds.upper)
        if pushed := _pushed(form, ys, weights, left * ~is_free * ~stuck):
            ys = pushed
            continue
        # The change could give a bound's multiplier the wrong sign, unless that is far larger.
        stuck |= held & (form.bounds.room(symmetric) <= _SAFE * max_norm(left))
        ys = _least_change(form, ys, weights, symmetric, stuck)
    return None


def _terms(form: SplitForm, ys: Sequence[Vector]) -> Vector:
    total = np.zeros(form.width)
    for block, y in zip(form.blocks, ys, strict=True):
        total += linear.terms_of_rows(linear.transposed(block.matrix), y)
    return total


def _absorbed(form: SplitForm, ys: list[Vector], left: Vector) -> list[Vector] | None:
    """A body round the variables themselves takes up any normal that it has room for."""
    for k, block in enumerate(form.blocks):
        if isinstance(block.matrix, float) and block.matrix:
            y = ys[k] + left / block.matrix
            if (block.body.room(y) >= 0).all():
                return [*ys[:k], y, *ys[k + 1 :]]
    return None


def _pushed(
    form: SplitForm, ys: list[Vector], weights: Sequence[Weights], left: Vector
) -> list[Vector] | None:
    """With more of the rows that stop half-bounded variables, as Σx = 1 stops x ≥ 0."""
    if not left.any():
        return None
    outwards, stops = form.bounds.open_side, []
    for block, weight in zip(form.blocks, weights, strict=True):
        rise = weight.diagonal * block.products[0](outwards)
        found = block.body.support(rise, block.offset)
        stops.append(0 * rise if found is None else found.normal)
    wrong, slopes = left != 0, form.averaged(form.adjoint(stops))
    if not (slopes[wrong] * left[wrong] > 0).all() or (slopes * outwards < 0).any():
        return None
    amount = _OVERSHOOT * np.max(left[wrong] / slopes[wrong])
    return [y + amount * stop for y, stop in zip(ys, stops, strict=True)]


def _least_change(
    form: SplitForm, ys: list[Vector], weights: Sequence[Weights], missing: Vector, columns: Mask
) -> list[Vector]:
    """Each multiplier changes in proportion to the room that it has."""
    roots, moves = [np.sqrt(weight.diagonal) for weight in weights], []
    largest = max(max_norm(y / root) for y, root in zip(ys, roots, strict=True))
    for block, y, root in zip(form.blocks, ys, roots, strict=True):
        moves.append(block.body.moves(y, largest * root))
    if form.mirror is not None:  # An entry and its mirror image have one equation.
        columns = columns & (np.arange(form.width) <= form.mirror.places)
    matrix = linear.transposed(linear.composed(form.matrix, form.picking_averaged(columns)))
    change = linear.least_change(matrix, linear.on_a_diagonal(moves), missing[columns])
    parts = np.split(change, np.cumsum(list(map(len, ys)))[:-1])
    moved = []
    for block, y, part in zip(form.blocks, ys, parts, strict=True):
        new = np.where(np.abs(y + part) < _AIMED_AT_ZERO * np.abs(y), 0.0, y + part)
        # A ball takes any normal, and its support or a whole set's may cost a decomposition.
        found = None if isinstance(block.body, Balls | WholeSet) else block.body.support(new, new)
        moved.append(new if found is None else found.normal)
    return moved
