"""Several sets as one split form, and its multipliers dealt back to them."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feasikit.arrays import Indices, Vector
from feasikit.oracles.closed_forms.conditions import Mirror
from feasikit.split import linear
from feasikit.split.bodies import Limits, WholeSet
from feasikit.split.form import Block, SplitForm, merged
from feasikit.split.proof import BlockMultipliers, Duals


class Joint:
    """The forms on one shared point, or else side by side."""

    def __init__(self, parts: Sequence[SplitForm], share_point: bool = True) -> None:
        self.parts, size = parts, parts[0].size
        width = shared = size if share_point else 0
        self.columns: list[Indices] = []
        for part in parts:
            added = width + np.arange(part.width - shared)
            self.columns.append(np.append(np.arange(shared), added))
            width += len(added)

        self._bounds = Limits(np.full(width, -np.inf), np.full(width, np.inf))
        self._lower_from, self._upper_from, self._mirror_from = np.zeros((3, width), np.intp)
        self._mirror: Mirror | None = None
        blocks: list[Block] = []
        for k, (part, columns) in enumerate(zip(parts, self.columns, strict=True)):
            self._add_bounds(k)
            self._add_mirror(k)
            if len(columns) < width:
                own = linear.picking(columns, width)
                part = replace(part, blocks=[block.after(own) for block in part.blocks])
            blocks += part.blocks
        stacks, self._places = merged(blocks)
        bounds = self._bounds
        if self._mirror is not None:
            bounds = Limits(*self._mirror.bounds(bounds.lower, bounds.upper))
        # A whole set's oracle counts its own calls.
        uncounted = [not any(isinstance(b.body, WholeSet) for b in part.blocks) for part in parts]
        self.form = SplitForm(size, bounds, stacks, self._mirror, sum(uncounted))

    def _add_bounds(self, k: int) -> None:
        own, columns, bounds = self.parts[k].bounds, self.columns[k], self._bounds
        raises, lowers = own.lower > bounds.lower[columns], own.upper < bounds.upper[columns]
        bounds.lower[columns[raises]] = own.lower[raises]
        bounds.upper[columns[lowers]] = own.upper[lowers]
        self._lower_from[columns[raises]] = k
        self._upper_from[columns[lowers]] = k

    def _add_mirror(self, k: int) -> None:
        own, columns, width = self.parts[k].mirror, self.columns[k], len(self._bounds.lower)
        if own is None:
            return
        self._mirror = self._mirror or Mirror(np.arange(width), np.ones(width))
        moved = (own.places != np.arange(len(columns))) | (own.signs < 0)
        self._mirror.places[columns[moved]] = columns[own.places[moved]]
        self._mirror.signs[columns[moved]] = own.signs[moved]
        self._mirror_from[columns[moved]] = k

    def dealt(self, u: Vector, duals: Duals | None, is_ray: bool = False) -> list[BlockMultipliers]:
        """Each part's own variables and multipliers."""
        if duals is None:
            return [BlockMultipliers(u[columns], np.empty(0)) for columns in self.columns]
        of_bounds = self._on_the_bounds_as_given(self.form.averaged(duals.of_domain))
        of_mirror = duals.of_domain - of_bounds
        # Where one set's lower bound exceeds another's upper, their multipliers cancel.
        crossing = np.maximum(self._bounds.lower - self._bounds.upper, 0.0)
        of_upper = np.maximum(of_bounds, 0.0) + crossing
        of_lower = np.minimum(of_bounds, 0.0) - crossing
        of_blocks = (duals.of_blocks[j][rows] for j, rows in self._places)
        found = []
        for k, (part, columns) in enumerate(zip(self.parts, self.columns, strict=True)):
            own = of_upper[columns] * (self._upper_from[columns] == k)
            own += of_lower[columns] * (self._lower_from[columns] == k)
            if part.mirror is not None:
                own += of_mirror[columns] * (self._mirror_from[columns] == k)
            ys = itertools.islice(of_blocks, len(part.blocks))
            found.append(BlockMultipliers(u[columns], np.concatenate([own, *ys]), is_ray))
        return found

    def _on_the_bounds_as_given(self, w: Vector) -> Vector:
        """An entry that has a bound only from its mirror image passes its multiplier to that."""
        if self._mirror is None:
            return w
        given, used = self._bounds, self.form.bounds
        is_own = 1.0 * np.where(w > 0, given.upper == used.upper, given.lower == used.lower)
        return 2 * w * is_own / np.maximum(is_own + is_own[self._mirror.places], 1)
