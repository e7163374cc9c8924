"""Conditions as a split form."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feasikit.arrays import Indices, Shape, Vector, row_lengths
from feasikit.oracles.affine_map import Affine, scalar_if_uniform, stacked
from feasikit.oracles.closed_forms.ball import Ball
from feasikit.oracles.closed_forms.conditions import (
    Conditions,
    LengthsBelow,
    Losses,
    MatrixInequality,
    MatrixNormBound,
    Norm,
    NormBound,
    Semidefinite,
    SumOfLengths,
    SumOfLosses,
)
from feasikit.oracles.closed_forms.matrix_balls import NuclearBall, SpectralBall
from feasikit.oracles.closed_forms.simplex import L1Ball
from feasikit.recognition.affine import Unrecognised
from feasikit.recognition.norms import with_metric
from feasikit.split.bodies import Balls, LengthsBall, Limits, PsdCones, SecondOrderCones
from feasikit.split.form import Block, SplitForm, merged, rows
from feasikit.split.linear import products, stretch
from feasikit.split.losses import LossesBelow

_BALLS = {Norm.L1: L1Ball, Norm.L2: Ball, Norm.NUCLEAR: NuclearBall, Norm.SPECTRAL: SpectralBall}


def split_form(conditions: Conditions, size: int) -> SplitForm:
    """Of the first `size` variables. Raises `Unrecognised` if a condition has no simple body."""
    lower, upper, mirror = conditions.lower, conditions.upper, conditions.mirror
    if mirror is not None:
        lower, upper = mirror.bounds(lower, upper)
    blocks = rows(*conditions.rows) if conditions.rows else []
    for condition in conditions.curved:
        blocks += _blocks(condition, conditions.shape)
    for limits in [Limits(lower, upper), *(b.body for b in blocks if isinstance(b.body, Limits))]:
        if not (limits.upper - limits.lower >= 0).all():  # The conic form proves such a set empty.
            raise Unrecognised
    return SplitForm(size, Limits(lower, upper), merged(blocks)[0], mirror)


def _blocks(condition: Any, shape: Shape) -> Iterator[Block]:
    match condition:
        case Semidefinite(sign, apex):
            yield _semidefinite(Affine(sign, -sign * apex), shape[0])
        case MatrixInequality(inner, side):
            yield _semidefinite(inner, side)
        case MatrixNormBound(norm, inner, own_shape, radius):
            yield from _in_balls(inner, radius, _ball(norm, own_shape))
        case SumOfLengths(inner, groups, radius):
            yield from _in_balls(inner, radius, Balls(LengthsBall(groups)))
        case SumOfLosses(inner, losses, level):
            yield _of_losses(inner, losses, level)
        case LengthsBelow(inner, groups, limits):
            yield from _in_cones(inner, groups, limits)
        case NormBound(norm, inner, radius, slope, metric, groups) if norm in _BALLS:
            inner = inner if metric is None else with_metric(inner, metric)
            if slope is not None:
                yield from _below_a_slope(norm, inner, radius, slope)
            elif groups is None:
                own_shape = inner.offset.shape if condition.p else shape
                yield from _in_balls(inner, radius, _ball(norm, own_shape))
            else:
                for owners, places in _by_size(groups):
                    radii = np.repeat(radius[owners], places.shape[1])
                    ball = _ball(norm, places.shape[1:])
                    yield from _in_balls(inner.rows(places.ravel()), radii, ball)
        case _:
            raise Unrecognised


def _ball(norm: Norm, shape: Shape) -> Balls:
    return Balls(_BALLS[norm](np.zeros(int(np.prod(shape))), 1.0, shape), (norm, shape))


def _in_balls(inner: Affine, radii: float | Vector, unit_ball: Balls) -> Iterator[Block]:
    """There is a radius for all, or one for each entry. A ball of radius zero is an equation."""
    radii = np.broadcast_to(radii, inner.offset.shape)
    if (flat := radii == 0).any():
        fixed = inner if flat.all() else inner.rows(np.flatnonzero(flat))
        yield from rows(fixed.linear, -fixed.offset, -fixed.offset)
        inner, radii = inner.rows(np.flatnonzero(~flat)), radii[~flat]
    if radii.size:
        inner = inner.scaled(scalar_if_uniform(1 / radii))
        yield Block(inner.linear, inner.offset, unit_ball)


def _of_losses(inner: Affine, losses: Losses, level: float) -> Block:
    """With rows of equal length, and each loss scaled to match."""
    (low, high, softness, smooth), lengths = losses, row_lengths(inner.matrix)
    lengths = np.where(lengths > 0, lengths, 1.0)
    if losses.last_is_linear:
        # It is set against all the others together. Any longer, it would shorten every step.
        others = inner.scaled(np.append(1 / lengths[:-1], 0.0))
        lengths[-1] /= stretch(*products(others.linear), others.width) or 1.0
    inner = inner.scaled(scalar_if_uniform(1 / lengths))
    smooth = [each._replace(scales=each.scales * lengths[each.entries]) for each in smooth]
    scaled = Losses(low * lengths, high * lengths, softness / lengths**2, smooth)
    return Block(inner.linear, inner.offset, LossesBelow(scaled, level))


def _below_a_slope(norm: Norm, inner: Affine, radius: float, slope: Vector) -> Iterator[Block]:
    count = len(inner.offset)
    if norm is Norm.L2:
        limit = Affine(slope[None], np.array([radius]))
        yield from _in_cones(inner, np.zeros(count, np.intp), limit)
    elif norm is Norm.L1:
        losses = Losses(np.append(-np.ones(count), 1), np.ones(count + 1), np.zeros(count + 1))
        yield _of_losses(stacked([inner, Affine(-slope[None], np.zeros(1))]), losses, radius)
    else:
        raise Unrecognised


def _in_cones(inner: Affine, groups: Indices, limits: Affine) -> Iterator[Block]:
    both = stacked([limits, inner])
    for owners, places in _by_size(groups):
        cones = both.rows(np.column_stack([owners, len(limits.offset) + places]).ravel())
        yield Block(cones.linear, cones.offset, SecondOrderCones(places.shape[1] + 1))


def _by_size(groups: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The groups of each size, with a row of its entries' places for each."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        owners = np.flatnonzero(sizes == size)
        yield owners, order[starts[owners, None] + np.arange(size)]


def _semidefinite(inner: Affine, side: int) -> Block:
    return Block(inner.linear, inner.offset, PsdCones(len(inner.offset), side))
