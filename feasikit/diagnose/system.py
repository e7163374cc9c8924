"""All the sets' constraints about one point, and the question whether some of them can hold."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feasikit.arrays import Mask
from feasikit.conic.budget import seconds_left
from feasikit.conic.emptiness import Occupancy, least_violating, sparse_occupancy
from feasikit.conic.form import ConicForm
from feasikit.conic.program import Program
from feasikit.conic.scaling import equilibrate
from feasikit.conic.solvers.highs_diagnosis import holds_without_each, infeasible_subsystem
from feasikit.declaration.attributes import Rule
from feasikit.declaration.compiling import compile_form
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.evaluation import Values, domain_of
from feasikit.declaration.loosening import EQUALITIES, entry_shape, loosened, restricted
from feasikit.diagnose.rows import LinearRows, linear_rows
from feasikit.split.linear import picking

_USED = 1e-8
"""The share of the largest multiplier from which a row counts as part of a proof."""


class Member(NamedTuple):
    """Some entries of one rule, which stand or fall together: one entry, or all."""

    rule: int
    entries: range


class _Compiled(NamedTuple):
    form: ConicForm
    unscaled: ConicForm
    first: dict[int, int]
    """For each rule, the number of its first entry, counting through all the rules."""
    own_rows: sp.csr_array
    """For each entry, the rows that it became."""
    serving_rows: sp.csr_array
    """For each entry, those and the rows that define its atoms."""
    untraced: Mask
    """Rows on the user's variables alone that some atom's domain has added."""

    def rows(self, members: Iterable[Member]) -> Mask:
        chosen = np.zeros(self.own_rows.shape[0], bool)
        for rule, entries in members:
            chosen[self.first[rule] + entries.start : self.first[rule] + entries.stop] = True
        return (chosen @ self.serving_rows > 0) | self.untraced

    def have_any(self, rows: Mask, members: Iterable[Member]) -> list[bool]:
        """For each member, whether one of these rows is its own."""
        counts = np.append(0, np.cumsum(self.own_rows @ rows > 0)).tolist()
        return [
            counts[self.first[k] + e.stop] > counts[self.first[k] + e.start] for k, e in members
        ]


class System:
    """`given` are the members that always hold."""

    def __init__(self, declaration: Declaration, given: Sequence[Member]) -> None:
        self._declaration, self._given = declaration, list(given)

    @cached_property
    def _whole(self) -> _Compiled | None:
        """Compiled once, unless some rows cannot be traced to the entries that they come from."""
        compiled = _compile(self._declaration)
        return None if compiled.untraced.any() else compiled

    def test(self, members: Sequence[Member]) -> tuple[Occupancy, list[Member]]:
        """Whether these can hold together and, if not, those that the proof seems to use."""
        everything = [*self._given, *members]
        if not everything:
            return Occupancy(np.empty(0)), []
        compiled, everything = self._compiled_for(everything)
        kept = compiled.rows(everything)
        verdict, shares = sparse_occupancy(compiled.form.with_rows(kept)), np.zeros(len(kept))
        if verdict.proof and (multipliers := verdict.proof.halfspaces[0].multipliers):
            shares[kept] = np.abs(multipliers.z)
        is_used = compiled.have_any(shares > _USED * shares.max(initial=0), everything)
        return verdict, list(itertools.compress(members, is_used[len(self._given) :]))

    def _compiled_for(self, members: list[Member]) -> tuple[_Compiled, list[Member]]:
        """And the members, as they are numbered there."""
        if self._whole is not None:
            return self._whole, members
        alone, members = self._alone(members)
        return _compile(alone), members

    def suspects(self, members: Sequence[Member], thorough: bool) -> list[Member]:
        """Over a polyhedron, those in the subsystem that HiGHS finds infeasible. It may err."""
        compiled = self._whole
        if compiled is None or not compiled.form.cones.polyhedral or not seconds_left():
            return []
        kept = compiled.rows([*self._given, *members])
        kept[kept] = infeasible_subsystem(compiled.form.with_rows(kept), thorough)
        return list(itertools.compress(members, compiled.have_any(kept, members)))

    def nearest_miss(self, members: Sequence[Member]) -> Values | None:
        """Where a conflict comes nearest to holding, if it has domains that might bind there."""
        rules = self._declaration.rules
        if not seconds_left() or not any(domain_of(rules[m.rule].constraint) for m in members):
            return None
        alone, _ = self._alone([*self._given, *members])
        u = least_violating(Program(_compile(alone).form))
        return None if u is None else alone.values_in(u)

    def _alone(self, members: Sequence[Member]) -> tuple[Declaration, list[Member]]:
        """And the members, as they are numbered there."""
        entries: dict[int, list[int]] = defaultdict(list)
        renumbered = []
        for rule, own in members:
            start = len(entries[rule])
            entries[rule] += own
            renumbered.append((rule, range(start, start + len(own))))
        rules, places = self._declaration.rules, {k: i for i, k in enumerate(entries)}
        kept = [replace(rules[k], constraint=restricted(rules[k], e)) for k, e in entries.items()]
        alone = Declaration(self._declaration.point, tuple(kept), parts=self._declaration.parts)
        return alone, [Member(places[rule], own) for rule, own in renumbered]

    def plainly_needed(self, members: Sequence[Member]) -> set[Member]:
        """Over a polyhedron, those without which warm simplex steps find a point of the rest."""
        compiled = self._whole
        if compiled is None:
            return set()
        kept = compiled.rows([*self._given, *members])
        form, own_rows = compiled.form.with_rows(kept), compiled.own_rows[:, kept]
        if not form.cones.polyhedral:
            return set()
        ends = ((compiled.first[k] + e.start, compiled.first[k] + e.stop) for k, e in members)
        groups = [own_rows.indices[own_rows.indptr[a] : own_rows.indptr[b]] for a, b in ends]
        return {
            m for m, holds in zip(members, holds_without_each(form, groups), strict=False) if holds
        }


def _compile(declaration: Declaration) -> _Compiled:
    linear = linear_rows(declaration)
    return _with_markers(declaration) if linear is None else _row_by_row(linear)


def _row_by_row(linear: LinearRows) -> _Compiled:
    form, entries, first = linear
    own = picking(entries, first[-1]).T.tocsr()
    scaled = equilibrate(form, form.width)
    return _Compiled(scaled, form, dict(enumerate(first)), own, own, np.zeros(len(entries), bool))


def _with_markers(declaration: Declaration) -> _Compiled:
    """Each entry is loosened by a marker variable, whose column shows which rows it became."""
    (variables, constraints), markers = declaration.instance(), []
    for k, rule in enumerate(declaration.rules):
        markers.append(marker := cp.Variable(entry_shape(rule)))
        both_parts = isinstance(constraints[k], EQUALITIES) and constraints[k].expr.is_complex()
        marked = loosened(constraints[k], marker * (1 + 1j) if both_parts else marker)
        constraints[k] = constraints[k] if marked is None else marked
    form = compile_form([*variables, *markers], constraints)
    declared, sizes = sum(variable.size for variable in variables), [m.size for m in markers]
    entry, blocks = form.columns - declared, form.cones.blocks
    is_marker, is_inner = (entry >= 0) & (entry < sum(sizes)), entry >= sum(sizes)

    def incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
        return sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    height = len(blocks)
    in_block = incidence(blocks, np.arange(height), (height, height))
    own = incidence(entry[is_marker], blocks[form.rows[is_marker]], (sum(sizes), height))
    uses = incidence(blocks[form.rows[is_inner]], form.columns[is_inner], (height, form.width))
    # An atom's rows are linked to each other, and to its entry's, by the variables that it adds.
    helping = sp.diags_array(1.0 * (own.sum(axis=0) == 0)) @ uses
    count, parts = connected_components(sp.block_array([[None, helping], [helping.T, None]]))
    in_part = incidence(np.arange(len(parts)), parts, (len(parts), count))
    serving = own + (own @ uses @ in_part[height:]) @ in_part[:height].T
    first = dict(enumerate(np.cumsum([0, *sizes]).tolist()))
    unscaled = form.with_entries(~is_marker)
    untraced = (own.sum(axis=0) + uses.sum(axis=1) == 0)[blocks]
    rows = sp.csr_array(own @ in_block), sp.csr_array(serving @ in_block)
    return _Compiled(equilibrate(unscaled, declared), unscaled, first, *rows, untraced)


def members_of(rules: Sequence[Rule], whole: bool) -> list[Member]:
    """A file's rows are constraints in their own right, although they share a rule."""
    members = []
    for k, rule in enumerate(rules):
        count = math.prod(entry_shape(rule))
        together = rule.source is None or (whole and rule.describe_entry is None)
        if together:
            members.append(Member(k, range(count)))
        else:
            members += [Member(k, range(e, e + 1)) for e in range(count)]
    return [member for member in members if member.entries]
