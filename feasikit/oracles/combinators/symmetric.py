"""The symmetric or Hermitian matrices in a set that contains X* whenever it contains X."""

import numpy as np

from feasikit.arrays import Vector, hermitian_part
from feasikit.oracles.closed_forms.closed_form import ClosedForm


class SymmetricPart(ClosedForm):
    def __init__(self, inner: ClosedForm, side: int) -> None:
        self._inner, self._side = inner, side
        self.size = inner.size
        self.structure = inner.structure
        self.costs = inner.costs
        self.diameter = inner.diameter
        self.polyhedral = inner.polyhedral
        self.error = inner.error
        self.broadcasts = inner.broadcasts

    def _symmetric(self, v: Vector) -> Vector:
        return hermitian_part(v, self._side)

    def extreme(self, c: Vector) -> Vector:
        return self._symmetric(self._inner.extreme(self._symmetric(c)))

    def project(self, v: Vector) -> Vector:
        return self._symmetric(self._inner.project(self._symmetric(v)))

    def nearest_normal(self, d: Vector) -> Vector:
        if self.bounded:
            return d
        part = self._symmetric(d)
        return (d - part) + self._symmetric(self._inner.nearest_normal(part))

    def terms(self, normal: Vector) -> Vector:
        part = self._symmetric(normal)
        return np.abs(normal) + np.abs(normal - part) + self._inner.terms(part)

    def bound(self, d: Vector, near: Vector) -> float:
        # Taking the symmetric part leaves rounding that the inner set may not be bounded in.
        return self._inner.bound(self._inner.nearest_normal(self._symmetric(d)), near)
