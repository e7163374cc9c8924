"""Conditions as a closed form: a listed one, or a product of them, or one with a further limit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from feasikit.arrays import Indices, Vector, dense, norm
from feasikit.oracles.closed_forms import CLOSED_FORMS
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.conditions import Conditions, NormBound, Rows
from feasikit.oracles.combinators.constrained import Constrained
from feasikit.oracles.combinators.product import Product
from feasikit.oracles.combinators.symmetric import SymmetricPart
from feasikit.oracles.limits import Blocks, LinearLimit, NormLimit
from feasikit.oracles.protocol import Cost
from feasikit.tolerances import USABLE

_MOST_FACTORS = 200
"""Beyond this many unlike factors, a loop over them is no faster than a solver."""
_NESTED_SEARCH_PAYS_FROM = 1000
"""A search within a search takes a hundred passes. On fewer entries a solver is quicker."""
_LEAST_DEPTH = USABLE**2
"""How far a row must cut into a set, as a share of the set's width along that row."""
_DEPTH_ROUNDING = 1e-13
"""A few hundred roundings of a row's values, within which a cut may be no cut at all."""
_FREE, _ROW, _UNIQUE = 0.0, -1.0, np.nan
"""Kinds of condition on a group of coordinates. A plain norm's kind is its p, which is positive."""


def closed_form(conditions: Conditions) -> ClosedForm | None:
    """None unless every condition is accounted for, and the set is seen to have a point."""
    if not conditions.bounds_can_hold:
        return None
    form = _whole(conditions) or _product(conditions) or _with_one_more(conditions)
    if form and conditions.symmetric:
        return SymmetricPart(form, conditions.shape[0])
    return form


def _whole(conditions: Conditions) -> ClosedForm | None:
    """A listed form, or a box with either rows or norms on disjoint blocks of coordinates."""
    for kind in CLOSED_FORMS:
        if listed := kind.match(conditions):
            return listed
    if conditions.curved and not conditions.row_blocks:
        return _box_and_norms(conditions.lower, conditions.upper, conditions.curved)
    if not conditions.curved and conditions.rows is not None:
        return _box_and_rows(conditions.lower, conditions.upper, conditions.rows)
    return None


def _dearest_call(form: ClosedForm) -> Cost:
    return max(form.costs.lmo, form.costs.projection)


def _box_and_rows(lower: Vector, upper: Vector, rows: Rows) -> ClosedForm | None:
    if (disjoint := rows.by_coordinate()) is None:
        return None
    labels, a = disjoint
    limit = LinearLimit(Blocks(labels, len(rows.lower)), a, rows.lower, rows.upper)
    lower, upper = _implied_bounds(lower, upper, limit)
    if not (lower <= upper).all():
        return None
    box = Box(lower, upper)
    if not box.bounded:
        return None
    return _with_rows(box, limit, "box and a row" if len(rows.lower) == 1 else "box and rows")


def _implied_bounds(lower: Vector, upper: Vector, limit: LinearLimit) -> tuple[Vector, Vector]:
    """Bounds for entries that have none, well beyond where the rows stop them."""
    a, blocks = limit.a, limit.blocks
    for sign, level in (1, limit.upper), (-1, -limit.lower):
        corner = np.where(sign * a > 0, lower, np.where(a == 0, 0, upper))
        held = np.isfinite(corner)
        room = level - blocks.sums(sign * a * np.where(held, corner, 0))
        all_held = blocks.sums((~held).astype(float)) == 0
        usable = blocks.spread(all_held & np.isfinite(room)) & (a != 0)
        finite_room = blocks.spread(np.nan_to_num(room, posinf=0))
        far = np.where(usable, corner, 0) + 2 * finite_room / np.where(usable, sign * a, np.inf)
        upper = np.where(usable & (sign * a > 0) & (upper == np.inf), far, upper)
        lower = np.where(usable & (sign * a < 0) & (lower == -np.inf), far, lower)
    return lower, upper


def _with_rows(base: ClosedForm, limit: LinearLimit, structure: str) -> ClosedForm | None:
    least = limit.blocks.sums(limit.a * base.extreme(limit.a))
    most = limit.blocks.sums(limit.a * base.extreme(-limit.a))
    # Where a row only grazes the set, its multiplier is unbounded.
    room = _LEAST_DEPTH * (most - least) + _DEPTH_ROUNDING * (np.abs(most) + np.abs(least))
    crosses = (least + room < limit.upper) & (most - room > limit.lower)
    if not (crosses & (limit.lower <= limit.upper)).all():
        return None
    return Constrained(base, limit, structure)


def _norm_limit(bounds: list[NormBound], size: int) -> NormLimit | None:
    """The bounds as one limit, if they are of one norm and cover each coordinate once."""
    labels = np.full(size, -1)
    weights, centre = np.zeros(size), np.zeros(size)
    count = covered = 0
    for bound in bounds:
        plain = isinstance(bound, NormBound) and bound.slope is None and bound.metric is None
        if not plain or bound.p is None or bound.p != bounds[0].p or np.min(bound.radius) <= 0:
            return None
        rows, columns, values = bound.inner.single_entries()
        if len(rows) < len(bound.inner.offset):
            return None
        groups = np.zeros(len(rows), np.intp) if bound.groups is None else bound.groups[rows]
        radii = np.atleast_1d(bound.radius)
        labels[columns] = count + groups
        weights[columns] = np.abs(values) / radii[groups]
        centre[columns] = -bound.inner.offset[rows] / values
        count += len(radii)
        covered += len(rows)
    if covered != size or labels.min() < 0 or bounds[0].p is None:
        return None
    return NormLimit(Blocks(labels, count), weights, centre, bounds[0].p)


def _box_and_norms(lower: Vector, upper: Vector, bounds: list[NormBound]) -> ClosedForm | None:
    limit = _norm_limit(bounds, len(lower))
    if limit is None:
        return None
    structure = f"{limit.p:g}-norm ball"
    if limit.blocks.count > 1:
        structure += "s"
    if np.isfinite([lower, upper]).any():
        structure = f"box and {structure}"
    # Far enough out that clipping to it never binds, and near enough for its power to be finite.
    reach = 4 ** min(1, 8 / limit.p) / limit.weights
    lower, upper = np.maximum(lower, limit.centre - reach), np.minimum(upper, limit.centre + reach)
    return _with_norms(Box(lower, upper), limit, structure) if (lower <= upper).all() else None


def _with_norms(base: ClosedForm, limit: NormLimit, structure: str) -> ClosedForm | None:
    has_interior_point = (limit.excess(base.project(limit.centre)) < -USABLE).all()
    return Constrained(base, limit, structure) if has_interior_point else None


def _with_one_more(conditions: Conditions) -> ClosedForm | None:
    """Any set with a formula for its projection takes one round ball, or if bounded one row."""
    if len(conditions.curved) + len(conditions.row_blocks) > 4:
        return None
    splits = [*_splits_at_a_row(conditions), *_splits_at_a_ball(conditions)]
    if not splits:
        return None
    base, limit = min(splits, key=lambda split: _dearest_call(split.base))
    is_nested_search = isinstance(base, Constrained) and conditions.size < _NESTED_SEARCH_PAYS_FROM
    if _dearest_call(base) >= Cost.SOLVE or is_nested_search:
        return None
    if isinstance(limit, LinearLimit):
        return _with_rows(base, limit, f"{base.structure} and a row")
    return _with_norms(base, limit, f"{base.structure} and a ball")


class _Split(NamedTuple):
    """One condition as a limit, and the closed form of all the others."""

    base: ClosedForm
    limit: LinearLimit | NormLimit


def _splits_at_a_row(conditions: Conditions) -> Iterator[_Split]:
    blocks = conditions.row_blocks
    for k, (matrix, lower, upper) in enumerate(blocks):
        if len(lower) != 1:
            continue
        a = dense(matrix)[0]
        if norm(a) == 0:
            continue
        base = _whole(replace(conditions, row_blocks=blocks[:k] + blocks[k + 1 :]))
        if base and base.bounded:
            one_block = Blocks(np.zeros(conditions.size, np.intp), 1)
            yield _Split(base, LinearLimit(one_block, a, lower, upper))


def _splits_at_a_ball(conditions: Conditions) -> Iterator[_Split]:
    curved = conditions.curved
    for k, bound in enumerate(curved):
        ball = _norm_limit([bound], conditions.size)
        if ball and ball.p == 2 and ball.blocks.count == 1 and np.ptp(ball.weights) == 0:
            base = _whole(replace(conditions, curved=curved[:k] + curved[k + 1 :]))
            if base:
                yield _Split(base, ball)


def _product(conditions: Conditions) -> ClosedForm | None:
    places = None if conditions.symmetric else _independent_parts(conditions)
    if places is None or not 1 < len(places) <= _MOST_FACTORS:
        return None
    factors = []
    for part in map(conditions.restricted, places):
        factor = _whole(part) or _with_one_more(part)
        if factor is None or _dearest_call(factor) >= Cost.SOLVE:
            return None
        factors.append(factor)
    return Product(factors, places)


def _independent_parts(conditions: Conditions) -> list[Indices] | None:
    """Coordinates that no condition links, with those under like single conditions together."""
    size, rows = conditions.size, conditions.rows
    # For each condition its kind, and an edge from it to each coordinate that it involves.
    kinds: list[float] = []
    edges: list[tuple[Indices, Indices]] = []
    if rows is not None:
        columns, owners, _ = rows.entries()
        edges.append((columns, owners))
        kinds += [_ROW] * len(rows.lower)
    for bound in conditions.curved:
        if not isinstance(bound, NormBound) or bound.p is None or bound.inner.is_uniform:
            return None
        columns = bound.columns()
        edges.append((columns, np.full(len(columns), len(kinds))))
        kinds.append(bound.p if _is_plain(bound, columns) else _UNIQUE)
    if not edges:
        return None
    columns, owners = map(np.concatenate, zip(*edges, strict=True))
    if not len(columns) or not np.bincount(owners, minlength=len(kinds)).all():
        return None
    if np.bincount(owners).max() == size:  # One condition links them all.
        return None
    nodes = size + len(kinds)
    # The edges are in the order of their owners already, which spares a sort.
    starts = np.append(np.zeros(size + 1, np.intp), np.cumsum(np.bincount(owners)))
    graph = sp.csr_array((np.ones(len(columns)), columns, starts), (nodes, nodes))
    count, parts = connected_components(graph, directed=False)
    of_coordinates, of_conditions = parts[:size], parts[size:]

    # Parts of one kind are merged. One that no closed form could take in a batch stands alone.
    keys = np.full(count, _FREE)
    keys[of_conditions] = kinds
    has_several = np.bincount(of_conditions, minlength=count) > 1
    unbounded = ~np.isfinite(conditions.lower) & ~np.isfinite(conditions.upper)
    has_unbounded = np.bincount(of_coordinates, unbounded, count) > 0
    alone = np.isnan(keys) | has_several | ((keys == _ROW) & has_unbounded)
    keys = np.where(alone, _ROW - 1 - np.arange(count), keys)
    _, labels = np.unique(keys[of_coordinates], return_inverse=True)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _is_plain(bound: NormBound, columns: Indices) -> bool:
    """Whether each entry of the norm is a weighted shift of one of its `columns`."""
    if bound.slope is not None or bound.metric is not None:
        return False
    single_rows, _, _ = bound.inner.single_entries()
    return len(single_rows) == len(bound.inner.offset) == len(columns)
