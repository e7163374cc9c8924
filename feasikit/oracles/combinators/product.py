"""The Cartesian product: each factor has its own coordinates, or a row of them for each copy."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from feasikit.arrays import Indices, Vector
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.protocol import Costs


class Product(ClosedForm):
    structure = "product"

    def __init__(self, factors: Sequence[ClosedForm], places: Sequence[Indices]) -> None:
        self._parts = list(zip(factors, places, strict=True))
        self.size = sum(place.size for place in places)
        self.polyhedral = all(factor.polyhedral for factor in factors)
        self.diameter = math.hypot(*(f.diameter * (p.size / f.size) ** 0.5 for f, p in self._parts))
        self.error = math.hypot(*(f.error * (p.size / f.size) ** 0.5 for f, p in self._parts))
        self.broadcasts = all(f.broadcasts and place.ndim == 1 for f, place in self._parts)
        self.costs = Costs(*map(max, zip(*(factor.costs for factor in factors), strict=True)))

    def _each(self, call: Callable[[ClosedForm, Vector], Vector], v: Vector) -> Vector:
        whole = np.empty(v.shape)
        for factor, place in self._parts:
            whole[..., place] = call(factor, v[..., place])
        return whole

    def extreme(self, c: Vector) -> Vector:
        return self._each(_extreme, c)

    def project(self, v: Vector) -> Vector:
        return self._each(lambda factor, part: factor.project(part), v)

    def nearest_normal(self, d: Vector) -> Vector:
        return self._each(lambda factor, part: factor.nearest_normal(part), d)

    def terms(self, normal: Vector) -> Vector:
        return self._each(lambda factor, part: factor.terms(part), normal)

    def as_ellipsoid(self) -> Affine | None:
        factor, place = self._parts[0]
        is_everything = factor.size == self.size and (np.diff(place.ravel()) == 1).all()
        return factor.as_ellipsoid() if is_everything else None

    def bound(self, d: Vector, near: Vector) -> float:
        copies = ((f, place) for f, own in self._parts for place in np.atleast_2d(own))
        return math.fsum(factor.bound(d[place], near[place]) for factor, place in copies)


def _extreme(factor: ClosedForm, c: Vector) -> Vector:
    return factor.extreme(c) if c.ndim == 1 else factor.extreme_many(c)
