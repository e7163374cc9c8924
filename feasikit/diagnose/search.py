"""Shrink an infeasible system to irreducible conflicts."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp

from feasikit.certificate import Certificate, IntegerCertificate
from feasikit.conic.budget import deadline_in, seconds_left
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.diagnose.culprit import Culprit
from feasikit.diagnose.integer_system import IntegerSystem
from feasikit.diagnose.model import Model
from feasikit.diagnose.report import Conflict
from feasikit.diagnose.system import Member, System
from feasikit.errors import ModelError
from feasikit.oracles.protocol import Oracle
from feasikit.recognition.declared import declaration_of
from feasikit.sets.base import BaseSet

_LARGEST_PSD_SIDE = 60
"""Beyond this, a single one of the many conic solves would outlast any time limit."""


def find_conflicts(
    sets: Sequence[BaseSet],
    oracles: Sequence[Oracle],
    certificate: Certificate,
    time_limit: float | None,
    whole: bool,
    hard: Any,
) -> Iterator[Conflict]:
    """The first is among the sets that the certificate uses. Each has the time limit to itself."""
    used = [
        s is certificate.empty_set or n.any() or isinstance(certificate, IntegerCertificate)
        for s, n in zip(sets, certificate.normals, strict=True)
    ]
    declarations = {i: declaration_of(oracle) for i, oracle in enumerate(oracles)}
    opaque = [sets[i] for i, declaration in declarations.items() if declaration is None]
    if any(a_set is certificate.empty_set for a_set in opaque):
        yield Conflict((_whole(certificate.empty_set),), irreducible=True)  # type: ignore[arg-type]
        return
    kept = {i: d or _stand_in(certificate, i) for i, d in declarations.items() if d or used[i]}
    coarse = any(
        used[i] and _LARGEST_PSD_SIDE < oracles[i].costs.conic_order < math.inf for i in kept
    )
    model = Model([sets[i] for i in kept], list(kept.values()), whole or coarse)
    given = {member for group in model.named(hard, "hard") for member in group}
    system = IntegerSystem(model.declaration, [*model.links, *sorted(given, key=_order)])
    rest = [member for member in model.members if member not in given]
    blamed = {id(a_set) for a_set, is_used in zip(sets, used, strict=True) if is_used}
    suspects = [member for member in rest if id(model.owners[member.rule]) in blamed]
    if coarse:
        yield Conflict(tuple(model.culprits(suspects)), irreducible=False)
        return

    while True:
        with deadline_in(time_limit):
            if given:
                require_room(model, sorted(given, key=_order))
            members, irreducible = shrunk(system, suspects)
            near = system.nearest_miss(members)
        # A set is smaller than its stand-in, so fewer constraints might conflict with the set.
        owners = [model.owners[member.rule] for member in members]
        described = zip(model.culprits(members, near), owners, strict=True)
        culprits = [_whole(owner) if owner in opaque else own for own, owner in described]
        # In a hull, one constraint of the user's can be several members.
        distinct = {
            (id(model.rules[m.rule].source), id(c.set)) if model.rules[m.rule].is_whole else m: c
            for m, c in zip(members, culprits, strict=True)
        }
        is_partial = any(model.rules[member.rule].is_partial for member in members)
        stands_in = is_partial or not set(owners).isdisjoint(opaque)
        yield Conflict(
            tuple(distinct.values()), irreducible and (len(members) <= 2 or not stands_in)
        )
        taken, given = set(members), set()
        suspects = rest = [member for member in rest if member not in taken]
        with deadline_in(time_limit):
            if not system.test(rest)[0].empty:
                return


def require_room(model: Model, hard: Sequence[Member]) -> None:
    """Raises an error whose `conflict` shows why, if the hard constraints cannot hold together."""
    system = IntegerSystem(model.declaration, model.links)
    if system.test(hard)[0].empty:
        members, irreducible = shrunk(system, list(hard))
        conflict = Conflict(tuple(model.culprits(members)), irreducible)
        error = ModelError(
            f"The hard constraints conflict among themselves. Take one out of `hard`.\n{conflict}"
        )
        error.conflict = conflict
        raise error


def _order(member: Member) -> tuple[int, int]:
    return member.rule, member.entries.start


def _stand_in(certificate: Certificate, position: int) -> Declaration:
    """A set known only by functions, as the half-space that the certificate puts round it."""
    assert certificate._proof is not None
    normal, offset, *_ = certificate._proof.halfspaces[position]
    x = cp.Variable(certificate.normals[position].shape)
    return Declaration(x, (Rule.of(normal @ cp.vec(x, order="C") <= offset),))


def shrunk(system: System, members: list[Member]) -> tuple[list[Member], bool]:
    """A deletion filter that drops members in runs: longer after a success, shorter after none."""
    members = _first_cut(system, members)
    needed = system.plainly_needed(members) if seconds_left() else set()
    doubtful: set[Member] = set()
    run = 1
    while untested := [m for m in members if m not in needed and m not in doubtful]:
        if not seconds_left():
            return members, False
        dropped = set(untested[:run])
        rest = [member for member in members if member not in dropped]
        verdict, used = system.test(rest)
        if verdict.empty:
            members, run = _confirmed(system, used, rest), 2 * run
        elif len(dropped) > 1:
            run = len(dropped) // 2
        else:
            (needed if verdict.u is not None else doubtful).update(dropped)
    return members, doubtful.isdisjoint(members)


def _first_cut(system: System, members: list[Member]) -> list[Member]:
    """By the cheapest means whose answer is proved to conflict."""
    for thorough in False, True:
        if (suspects := system.suspects(members, thorough)) and (
            few := _narrowed(system, suspects)
        ):
            return few
        if not thorough and (few := _narrowed(system, members)) and len(few) < len(members):
            return few
    return members


def _narrowed(system: System, members: list[Member]) -> list[Member] | None:
    if not seconds_left():
        return None
    verdict, used = system.test(members)
    return _confirmed(system, used, members) if verdict.empty else None


def _confirmed(system: System, used: list[Member], known: list[Member]) -> list[Member]:
    """The members that the multipliers point to, if they are proved to conflict by themselves."""
    return (_narrowed(system, used) if 0 < len(used) < len(known) else None) or known


def _whole(a_set: BaseSet) -> Culprit:
    return Culprit(a_set, a_set.name, None, None, "(the whole set)")
