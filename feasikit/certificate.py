"""Proofs that sets have no common point: normals dᵢ with Σ dᵢ = 0 and Σ supportᵢ(dᵢ) < 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Array, Vector, mean, norm, rounding, spread
from feasikit.backends.duality import POLYHEDRAL_ANGLE, Multipliers
from feasikit.sets.base import BaseSet
from feasikit.sets.oracle import Halfspace, Oracle

Hints = Sequence[Multipliers | None]
_CHEAP_ROUNDS, _DEAR_ROUNDS = 60, 4


class Separation(NamedTuple):
    """Half-spaces with no common point, one round each set."""

    halfspaces: list[Halfspace]
    near: Sequence[Vector]
    lower_bound: float


def _length(normals: Sequence[Vector]) -> float:
    return math.sqrt(sum(normal @ normal for normal in normals))


def _total(normals: Sequence[Vector]) -> Vector:
    return sum(normals[1:], start=normals[0])


def _balanced(normals: Sequence[Vector]) -> bool:
    return norm(_total(normals)) <= POLYHEDRAL_ANGLE * _length(normals)


def _lower_bound(halfspaces: Sequence[Halfspace], near: Sequence[Vector]) -> float:
    """The least spread of points in these half-spaces, whose normals cancel up to rounding."""
    normals, offsets, *_ = zip(*halfspaces, strict=True)
    excess = _total(normals)
    margin = -sum(offsets) - rounding(sum(map(abs, offsets)), len(offsets))
    if excess.any():
        margin += excess @ mean(near) - 10 * norm(excess) * (1 + spread(near))
    return float(math.sqrt(2) * margin / _length(normals))


def halfspace_round(
    oracle: Oracle, d: Vector, near: Vector, hint: Multipliers | None, negligible: float
) -> Halfspace | None:
    """`oracle.supporting`, except that a set whose normal is negligible takes no part."""
    if norm(d) <= negligible:
        return Halfspace(np.zeros(len(d)), 0.0)
    return oracle.supporting(d, near, hint)


def proposal_from(points: Sequence[Vector]) -> list[Vector]:
    """The normals that would be exact if these were the nearest points."""
    centre = mean(points)
    return [centre - point for point in points]


def separate(
    oracles: Sequence[Oracle], proposal: Sequence[Vector], near: Sequence[Vector], hints: Hints
) -> Separation | None:
    """Turn proposed normals into a proof, if they are close to one.

    Each set in turn is asked to bound minus the sum of the other normals. A bounded set does so
    exactly; an unbounded one answers with the nearest normal it can, so the turns may repeat.
    """
    normals, near = list(proposal), list(near)
    if not 0 < _length(normals) < math.inf:
        return None
    cheap = [oracle.fast_lmo or oracle.fast_projection for oracle in oracles]
    order = sorted(range(len(oracles)), key=lambda i: 2 * oracles[i].bounded if cheap[i] else 1)
    last_takes_any = cheap[order[-1]] and oracles[order[-1]].bounded
    halfspaces, imbalance = [Halfspace(normal, math.inf) for normal in normals], math.inf
    for _ in range(_CHEAP_ROUNDS if all(cheap) else _DEAR_ROUNDS):
        negligible = 0.1 * POLYHEDRAL_ANGLE * _length(normals)
        for i in order:
            # A solve's multipliers prove their own normal, and any other may cost a new solve.
            keeps_own = last_takes_any and hints[i] and not cheap[i]
            request = normals[i] if keeps_own else -_total(normals[:i] + normals[i + 1 :])
            found = halfspace_round(oracles[i], request, near[i], hints[i], negligible)
            if found is None:
                return None
            normals[i], halfspaces[i] = found.normal, found
            near[i] = near[i] if found.contact is None else found.contact
        if _length(normals) == 0:
            return None
        if _balanced(normals):
            lower_bound = _lower_bound(halfspaces, near)
            return Separation(halfspaces, near, lower_bound) if lower_bound > 0 else None
        previous, imbalance = imbalance, norm(_total(normals)) / _length(normals)
        if imbalance > 0.9 * previous:
            break
    return None


@dataclass(frozen=True, eq=False)
class Certificate:
    """A proof that the sets have no common point.

    Attributes
    ----------
    normals
        One direction dᵢ for each set, with Σ dᵢ = 0 and Σ supportᵢ(dᵢ) < 0.
    offset
        For two sets A and B, ⟨normal, a⟩ < offset < ⟨normal, b⟩ throughout. Otherwise None.
    empty_set
        The set that has no point, if that is the proof. The normals are then zero.
    """

    normals: tuple[Array, ...]
    offset: float | None
    empty_set: BaseSet | None
    _sets: tuple[BaseSet, ...] = field(repr=False)
    _separation: Separation | None = field(repr=False)

    @classmethod
    def _of_separation(cls, sets: Sequence[BaseSet], separation: Separation) -> "Certificate":
        normals, offsets, *_ = zip(*separation.halfspaces, strict=True)
        scale = max(map(norm, normals))
        shaped = tuple((normal / scale).reshape(sets[0].shape) for normal in normals)
        offset = float(offsets[0] - offsets[1]) / (2 * scale) if len(sets) == 2 else None
        return cls(shaped, offset, None, tuple(sets), separation)

    @classmethod
    def _of_emptiness(cls, sets: Sequence[BaseSet], empty_set: BaseSet) -> "Certificate":
        return cls(tuple(np.zeros(s.shape) for s in sets), None, empty_set, tuple(sets), None)

    @property
    def normal(self) -> Array | None:
        """For two sets, the unit normal of a separating hyperplane, pointing to the second."""
        return None if self.offset is None else self.normals[0]

    def verify(self) -> bool:
        """Check the proof with fresh oracle calls, against the sets as they are now."""
        if self.empty_set is not None:
            return (
                any(s is self.empty_set for s in self._sets) and self.empty_set._oracle().is_empty()
            )
        separation, shape = self._separation, self._sets[0].shape
        if separation is None or [np.shape(n) for n in self.normals] != [shape] * len(self._sets):
            return False
        normals = [np.array(normal, dtype=float).ravel() for normal in self.normals]
        if not 0 < _length(normals) < math.inf or not _balanced(normals):
            return False
        # The multipliers that found the proof serve if a fresh solve is too inexact for it.
        hints = [halfspace.multipliers for halfspace in separation.halfspaces]
        return self._holds(normals, separation, [None] * len(normals)) or (
            any(hints) and self._holds(normals, separation, hints)
        )

    def _holds(self, normals: list[Vector], separation: Separation, hints: Hints) -> bool:
        scale = _length([h.normal for h in separation.halfspaces]) / _length(normals)
        slack, halfspaces = POLYHEDRAL_ANGLE * scale * _length(normals), []
        for a_set, normal, near, hint in zip(
            self._sets, normals, separation.near, hints, strict=True
        ):
            found = halfspace_round(a_set._oracle(), scale * normal, near, hint, 0.0)
            if found is None or norm(found.normal - scale * normal) > slack:
                return False
            halfspaces.append(found)
        if self.offset is not None and not (
            halfspaces[0].offset < scale * self.offset < -halfspaces[1].offset
        ):
            return False
        return _lower_bound(halfspaces, separation.near) > 0
