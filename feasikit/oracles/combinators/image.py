"""f(W) for an affine f and a bounded W: a translate, a convex hull, a zonotope."""

import numpy as np

from feasikit.arrays import Vector, norm, rounding, unit
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.closed_form import FEW_VERTICES_SUFFICE, ClosedForm
from feasikit.oracles.min_norm_point import nearest_combination, project_by_lmo
from feasikit.oracles.protocol import Cost
from feasikit.tolerances import ON_THE_BOUNDARY


class Image(ClosedForm):
    """Only a similarity has a formula for its projection."""

    def __init__(self, inner: ClosedForm, image: Affine) -> None:
        self._inner, self._image = inner, image
        self.size = len(image.offset)
        stretch = float(np.sum(abs(image.linear)))
        self.error = inner.error * stretch
        self.diameter = inner.diameter * (1 + stretch)
        self.structure = inner.structure
        self.costs = inner.costs
        self.polyhedral = inner.polyhedral
        self.broadcasts = inner.broadcasts
        self.similar = image.is_uniform and image.linear != 0
        if not self.similar:
            self.costs = inner.costs._replace(projection=Cost.SOLVE)
            is_hull = inner.structure == "simplex"
            self.structure = "convex hull" if is_hull else f"image of a {inner.structure}"

    def extreme(self, c: Vector) -> Vector:
        return self._image(self._source(c))

    def _source(self, c: Vector) -> Vector:
        return self._inner.extreme(unit(self._image.adjoint(c)))

    def any_point(self) -> Vector:
        return self._image(self._inner.any_point()) if self.similar else super().any_point()

    def project(self, v: Vector) -> Vector:
        if not self.similar:
            return project_by_lmo(self, v)
        return self._image(self._inner.project((v - self._image.offset) / self._image.linear))

    def preimage(self, z: Vector) -> Vector | None:
        if self.similar:
            return (z - self._image.offset) / self._image.linear
        if self.size > FEW_VERTICES_SUFFICE:
            return None
        found, _ = nearest_combination(self._source, self._image, z, 5 * FEW_VERTICES_SUFFICE)
        source = found.point
        reach = ON_THE_BOUNDARY + self.error + rounding(norm(z), 1)
        return source if norm(self._image(source) - z) < reach else None

    def as_ellipsoid(self) -> Affine | None:
        inner, image = self._inner.as_ellipsoid(), self._image
        if inner is None:
            return None
        mapped = (
            inner.scaled(image.linear) if image.is_uniform else inner.premultiplied(image.linear)
        )
        return mapped.shifted(image.offset)

    def bound(self, d: Vector, near: Vector) -> float:
        image = self._image
        if self._inner.costs.lmo < Cost.SOLVE:
            extreme = self._source(-d)
        else:  # Such a set bounds itself from a guess at where.
            guess = self.preimage(near) if self.similar else None
            extreme = self._inner.any_point() if guess is None else guess
        sizes = Affine(abs(image.linear), np.abs(image.offset))(np.abs(extreme))
        error = rounding(np.abs(d).dot(sizes), len(d))
        return self._inner.bound(image.adjoint(d), extreme) + float(d @ image.offset) + error
