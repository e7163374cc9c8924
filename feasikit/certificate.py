"""`Certificate`: the proof that sets have no common point, and its check."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feasikit.arrays import Array, Vector, flattened, mean, norm, shaped
from feasikit.conic.budget import deadline_in
from feasikit.conic.duality import Halfspace
from feasikit.conic.proof import Proof
from feasikit.conic.solvers.engine import Outcome
from feasikit.declaration.declaration import Declaration, merged
from feasikit.errors import ModelError, SolverError
from feasikit.oracles.protocol import Oracle
from feasikit.oracles.separation import separate, weigh_fully
from feasikit.recognition.declared import declaration_of
from feasikit.recognition.integers import integer_program
from feasikit.sets.base import BaseSet, least_sure
from feasikit.storage import stored
from feasikit.tolerances import SAME


@stored("Certificate")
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
    _oracles: tuple[Oracle, ...] = field(repr=False)
    """The sets at the parameter values of the run."""
    _proof: Proof | None = field(repr=False)

    @classmethod
    def _of(
        cls,
        sets: Sequence[BaseSet],
        oracles: Sequence[Oracle],
        proof: Proof | None,
        empty: int | None,
    ) -> "Certificate":
        if empty is not None or proof is None:
            zeros: tuple[Array, ...] = tuple(np.zeros(s.shape, s._kind) for s in sets)
            return cls(zeros, None, sets[empty or 0], tuple(sets), tuple(oracles), None)
        normals = tuple(h.normal for h in proof.halfspaces)
        scale = max(map(norm, normals))
        normals = tuple(shaped(normal / scale, sets[0].shape) for normal in normals)
        offset = sum(_gap(proof.halfspaces, proof.near)) / (2 * scale) if len(sets) == 2 else None
        return cls(normals, offset, None, tuple(sets), tuple(oracles), proof)

    @property
    def normal(self) -> Array | None:
        """For two sets, the unit normal of a separating hyperplane, pointing to the second."""
        return None if self.offset is None else self.normals[0]

    @property
    def rests_on(self) -> str:
        """It is "arithmetic" if the proof is our own check. It is "oracle" if it trusts a user's
        functions, and "solver" if it trusts a mixed-integer solver's bound."""
        pairs = zip(self._sets, self.normals, strict=True)
        return least_sure(s._rests_on for s, normal in pairs if s is self.empty_set or normal.any())

    @cached_property
    def radius(self) -> float:
        """The proof shows that no common point lies within this distance of the origin.

        It is in the user's units, auxiliary variables included, and infinite if a set is seen to
        be bounded.
        """
        return self._measured_radius()

    def _radius_within(self, seconds: float) -> float:
        """As much of `radius` as this time shows. To see that a set is bounded takes a solve."""
        with contextlib.suppress(SolverError), deadline_in(seconds):
            return vars(self).get("radius") or self._measured_radius()
        return 0.0

    def _measured_radius(self) -> float:
        oracles, proof = self._oracles or [a_set._oracle() for a_set in self._sets], self._proof
        if proof is None:
            pairs = zip(self._sets, oracles, strict=True)
            return next(oracle for s, oracle in pairs if s is self.empty_set).empty_within()
        if not proof.radius:  # It was stored before proofs had one.
            normals = [h.normal for h in proof.halfspaces]
            proof = separate(oracles, normals, proof.near, [None] * len(normals)) or proof
        if proof.radius == math.inf:
            return math.inf
        wider = weigh_fully(oracles, proof.halfspaces, proof.near)
        return max(proof.radius, wider.radius if wider else 0.0)

    def verify(self) -> bool:
        """Check the proof by plain arithmetic on the sets' data, as it is now."""
        if self.empty_set is not None:
            ours = any(s is self.empty_set for s in self._sets)
            return ours and self.empty_set._oracle().empty_within() > 0
        proof, shape = self._proof, self._sets[0].shape
        if proof is None or [np.shape(n) for n in self.normals] != [shape] * len(self._sets):
            return False
        scale = max(norm(h.normal) for h in proof.halfspaces)
        normals = [scale * flattened(normal) for normal in self.normals]
        if not 0 < sum(map(norm, normals)) < math.inf:
            return False

        oracles = [a_set._oracle() for a_set in self._sets]
        halfspaces = list(map(_found_again, oracles, normals, proof.near, proof.halfspaces))
        if self._holds(oracles, halfspaces, normals, proof.near):
            return True
        # Multipliers belong to the data that they were found for, so new data gets new ones.
        fresh = separate(oracles, normals, proof.near, [None] * len(normals))
        return fresh is not None and self._holds(oracles, fresh.halfspaces, normals, fresh.near)

    def _holds(
        self,
        oracles: Sequence[Oracle],
        found: Sequence[Halfspace | None],
        normals: Sequence[Vector],
        near: Sequence[Vector],
    ) -> bool:
        halfspaces, scale = [h for h in found if h is not None], max(map(norm, normals))
        if len(halfspaces) < len(found) or any(
            norm(h.normal - d) > SAME * scale for h, d in zip(halfspaces, normals, strict=True)
        ):
            return False
        if self.offset is not None:
            low, high = _gap(halfspaces, near)
            if not low < scale * self.offset < high:
                return False
        proof = weigh_fully(oracles, halfspaces, near, unless_conclusive=True)
        return proof is not None and proof.conclusive


@stored("IntegerCertificate")
class IntegerCertificate(Certificate):
    """A mixed-integer solver has searched the whole model, and found no point."""

    @classmethod
    def _about(cls, sets: Sequence[BaseSet], oracles: Sequence[Oracle]) -> "IntegerCertificate":
        zeros: tuple[Array, ...] = tuple(np.zeros(s.shape, s._kind) for s in sets)
        return cls(
            zeros, None, sets[0] if len(sets) == 1 else None, tuple(sets), tuple(oracles), None
        )

    @property
    def rests_on(self) -> str:
        return "solver"

    def _measured_radius(self) -> float:
        return math.inf

    def verify(self) -> bool:
        """Search again, on the sets' data as it is now."""
        model = integer_model([a_set._oracle() for a_set in self._sets])
        return integer_program(model).minimise(np.zeros(0)).outcome is Outcome.INFEASIBLE


def integer_model(oracles: Sequence[Oracle]) -> Declaration:
    declarations = []
    for oracle in oracles:
        if (declaration := declaration_of(oracle)) is None:
            raise ModelError(
                f"Set {oracle.name!r} has no constraints, so it cannot join a model with integer "
                "variables. Use fk.integer_hull for that model, or relax=True."
            )
        declarations.append(declaration)
    return merged(declarations)[0]


def _gap(halfspaces: Sequence[Halfspace], near: Sequence[Vector]) -> tuple[float, float]:
    """Where the first of two sets ends along its normal, and where the second begins.

    The normals need not cancel exactly, and far from the origin what is left shifts the second.
    """
    first, second = halfspaces
    return float(first.offset), float((first.normal + second.normal) @ mean(near) - second.offset)


def _found_again(oracle: Oracle, normal: Vector, near: Vector, old: Halfspace) -> Halfspace | None:
    if not (normal.any() or old.multipliers):
        return Halfspace(normal, 0.0)
    return oracle.supporting(normal, near if old.contact is None else old.contact, old.multipliers)
