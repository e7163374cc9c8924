"""Search for half-spaces round the sets whose normals cancel. `weigh` says what they prove."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feasikit.arrays import Vector, mean, norm, total
from feasikit.conic.duality import Halfspace, Multipliers
from feasikit.conic.form import Stack
from feasikit.conic.polish import WORTH_POLISHING, polished
from feasikit.conic.proof import Proof, imbalance, weigh
from feasikit.oracles.protocol import Cost, Oracle
from feasikit.tolerances import ACCURATE, ROUNDING, SAME

Hints = Sequence[Multipliers | None]
_CHEAP_ROUNDS, _DEAR_ROUNDS = 60, 4
_STALLED = 0.9
"""A round that leaves this share of the residual is the last."""


def _by_formula(oracle: Oracle) -> bool:
    return oracle.costs.support < Cost.SOLVE


def proposal_from(points: Sequence[Vector]) -> list[Vector]:
    """The normals that would be exact if these were the nearest points."""
    centre = mean(points)
    return [centre - point for point in points]


def separate(
    oracles: Sequence[Oracle], proposal: Sequence[Vector], near: Sequence[Vector], hints: Hints
) -> Proof | None:
    """Turn proposed normals into a proof, or into the best attempt at one.

    Each set in turn is asked to bound minus the sum of the other normals. A bounded set does so
    exactly; an unbounded one answers with the nearest normal it can, so the turns may repeat.
    """
    if not 0 < sum(map(norm, proposal)) < math.inf:
        return None
    search = _Search(oracles, proposal, near, hints)
    best, left = None, math.inf
    rounds = _CHEAP_ROUNDS if all(map(_by_formula, oracles)) else _DEAR_ROUNDS
    for _ in range(rounds):
        if not search.take_turns():
            break
        found = search.weighed()
        best = better(best, found)
        before, left = left, search.residual
        settled = found.conclusive if found else left < WORTH_POLISHING**2
        if settled or left > _STALLED * before or search.balanced:
            break
    return best


def better(first: Proof | None, second: Proof | None) -> Proof | None:
    """A proof before an attempt; of proofs the tighter, and of attempts the further-reaching."""
    if first is None or second is None:
        return first or second
    return max(
        first, second, key=lambda p: (p.conclusive, p.lower_bound if p.conclusive else p.radius)
    )


def weigh_fully(
    oracles: Sequence[Oracle],
    halfspaces: Sequence[Halfspace],
    near: Sequence[Vector],
    unless_conclusive: bool = False,
) -> Proof | None:
    """`weigh`, with as many diameters as can help. That of a set with no formula costs a solve."""
    diameters = _known_diameters(oracles, halfspaces)
    proof = weigh(halfspaces, near, diameters)
    for i in sorted(range(len(oracles)), key=lambda i: not halfspaces[i].leak):
        if proof is None or proof.radius == math.inf or (unless_conclusive and proof.conclusive):
            break
        if diameters[i] == math.inf:
            diameters[i] = oracles[i].diameter_with(halfspaces[i].multipliers, solving=True)
            proof = weigh(halfspaces, near, diameters)
    return proof


def _known_diameters(oracles: Sequence[Oracle], halfspaces: Sequence[Halfspace]) -> list[float]:
    pairs = zip(oracles, halfspaces, strict=True)
    return [oracle.diameter_with(own.multipliers, solving=False) for oracle, own in pairs]


class _Search:
    def __init__(
        self,
        oracles: Sequence[Oracle],
        proposal: Sequence[Vector],
        near: Sequence[Vector],
        hints: Hints,
    ) -> None:
        self._oracles, self._near = oracles, near
        self._halfspaces = [Halfspace(normal, math.inf) for normal in proposal]
        takes_any = [_by_formula(o) and o.diameter < math.inf for o in oracles]
        self._absorbs = any(takes_any)
        # A formula is as good as multipliers, unless its normal must be polished with the others.
        self._hints = [
            None if _by_formula(o) and o.costs.lmo < Cost.SOLVE and self._absorbs else hint
            for o, hint in zip(oracles, hints, strict=True)
        ]
        self._order = sorted(
            range(len(oracles)),
            key=lambda i: (not self._hints[i], takes_any[i], not _by_formula(oracles[i])),
        )

    @property
    def residual(self) -> float:
        normals = [h.normal for h in self._halfspaces]
        return norm(total(normals)) / (sum(map(norm, normals)) or 1)

    @property
    def balanced(self) -> bool:
        return imbalance(self._halfspaces) <= ROUNDING

    def take_turns(self, solving: bool = True) -> bool:
        halfspaces = self._halfspaces
        normals = [halfspaces[i].normal for i in self._order]
        negligible = ROUNDING * max(map(norm, normals))
        done, to_come = np.zeros(len(normals[0])), [np.zeros(len(normals[0]))]
        for normal in normals[:0:-1]:
            to_come.append(to_come[-1] + normal)
        for i in self._order:
            request, hint, oracle = -(done + to_come.pop()), self._hints[i], self._oracles[i]
            found: Halfspace | None = halfspaces[i]
            if hint or solving or _by_formula(oracle):
                contact = halfspaces[i].contact
                found = Halfspace(np.zeros(len(done)), 0.0)
                if hint or norm(request) > negligible:
                    found = oracle.supporting(
                        request, self._near[i] if contact is None else contact, hint
                    )
            if found is None:
                return False
            halfspaces[i], self._hints[i] = found, None
            done += found.normal
        return any(h.normal.any() for h in halfspaces)

    def weighed(self) -> Proof | None:
        """What the half-spaces prove, if need be with polished multipliers or with diameters."""
        oracles, rough = self._oracles, list(self._halfspaces)
        diameters = _known_diameters(oracles, rough)
        proof = weigh(rough, self._near, diameters)
        # The split method makes its own multipliers cancel.
        solved = {
            i: h.multipliers for i, h in enumerate(rough) if type(h.multipliers) is Multipliers
        }
        if proof is None or not solved or (proof.conclusive and self._tight(proof, rough)):
            return proof
        if self.residual > WORTH_POLISHING:
            return proof
        self._polish(solved)
        if self.take_turns(solving=False):
            proof = better(proof, weigh(list(self._halfspaces), self._near, diameters))
        if proof and proof.conclusive and self._tight(proof, rough):
            return proof
        self._halfspaces = list(rough)
        return better(proof, weigh_fully(oracles, rough, self._near))

    def _tight(self, proof: Proof, rough: Sequence[Halfspace]) -> bool:
        """Whether it keeps the lower bound that the solver's own multipliers promised."""
        if any(h.multipliers and h.multipliers.is_ray for h in rough):
            return True  # A ray promises none.
        promised = weigh(rough, self._near, [0.0] * len(rough))
        return promised is None or proof.lower_bound >= (1 - SAME) * promised.lower_bound - ACCURATE

    def _polish(self, solved: dict[int, Multipliers]) -> None:
        programs = (self._oracles[i].program for i in solved)
        stack = Stack([program.form for program in programs if program], share_point=True)
        others = [h.normal for i, h in enumerate(self._halfspaces) if i not in solved]
        target = stack.form.padded(-total(others) if others else np.zeros(0))
        held = np.ones(stack.form.width, bool)
        if any(o.diameter < math.inf for i, o in enumerate(self._oracles) if i not in solved):
            held[: stack.form.size] = False  # A bounded formula takes up any normal.
        z = polished(stack.form, np.concatenate([m.z for m in solved.values()]), target, held)
        for (i, own), rows in zip(solved.items(), stack.rows, strict=True):
            self._hints[i] = replace(own, z=z[rows])
