"""Seeded sets from every closed form, combinator and operation, each with a plain CVXPY twin.

Their data has zeros, ties, zero radii, infinite bounds and integer dtypes as often as not. Every
constant is written times a scale t. That gives a set at any size, and its twin the perspective
that a hull needs.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import feasikit as fk
from feasikit.errors import TooLargeError
from feasikit.oracles import closed_forms as forms

Shape = tuple[int, ...]
Declare = Callable[[Any, Any], list[Any]]
"""From a point and the scale t, to constraints."""
Slacks = Mapping[int, Any]
"""By the `id` of a constraint, how much it is loosened."""


class Draw:
    """Awkward numbers for points of one shape."""

    def __init__(self, rng: np.random.Generator, shape: Shape) -> None:
        self.rng, self.shape = rng, shape

    def one_of(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def array(self, shape: Shape | None = None) -> np.ndarray:
        rng, shape = self.rng, self.shape if shape is None else shape
        axis = np.eye(int(np.prod(shape)))[rng.integers(np.prod(shape))].reshape(shape)
        whole = rng.integers(-1, 3, size=shape)
        return self.one_of(
            rng.normal(size=shape),
            rng.normal(size=shape) * rng.integers(2, size=shape),
            whole,
            np.abs(whole).astype(np.uint8),
            axis * self.one_of(1, -1),
            np.ones(shape),
        )

    def centre(self) -> np.ndarray:
        return self.one_of(0.0, 0.25) * self.array()

    def symmetric(self) -> np.ndarray:
        centre = self.centre()
        return centre + centre.T

    def radius(self) -> float:
        return self.one_of(0.0, 1, 1, 2, self.rng.uniform(0.5, 2), self.rng.uniform(0.5, 2))

    def weights(self) -> np.ndarray:
        whole = self.rng.integers(1, 4, size=self.shape)
        return self.one_of(whole, self.rng.uniform(0.5, 2, size=self.shape))

    def bound(self) -> np.ndarray:
        """Not negative, and perhaps infinite."""
        unbounded = self.rng.random(self.shape) < self.one_of(0, 0, 0.5)
        return np.where(unbounded, np.inf, np.abs(self.array()))


def flat(x: Any) -> Any:
    return cp.vec(x, order="C")


def _equal(left: Any, right: Any) -> Any:
    """With `==`, Python swaps the sides if the right one's class derives from the left one's."""
    return left.__eq__(right)


def _at_most(x: Any, t: Any, bound: np.ndarray) -> Any:
    """The twin can do without infinite entries, which it cannot multiply by a variable."""
    if isinstance(t, float):
        return x <= t * bound
    return cp.multiply(np.isfinite(bound), x) <= t * np.where(np.isfinite(bound), bound, 1.0)


def _box(d: Draw) -> Declare:
    below, above = d.bound(), d.bound()
    return lambda x, t: [_at_most(-x, t, below), _at_most(x, t, above)]


def _slab(d: Draw) -> Declare:
    a = d.weights() * d.one_of(1, np.sign(d.array() + 0.0))
    level, kind = d.radius(), d.one_of(0, 1, 2)

    def declare(x: Any, t: Any) -> list[Any]:
        height = a.ravel() @ flat(x)
        return [[height <= t * level, _equal(height, t * level), cp.abs(height) <= t * level][kind]]

    return declare


def _slabs(d: Draw) -> Declare:
    a, level, is_two_sided = d.weights(), d.radius(), d.one_of(False, True)

    def declare(x: Any, t: Any) -> list[Any]:
        heights = cp.sum(cp.multiply(a, x), axis=0)
        return [(cp.abs(heights) if is_two_sided else heights) <= t * level]

    return declare


def _affine_set(d: Draw) -> Declare:
    rows = np.array([d.weights().ravel(), d.rng.normal(size=d.shape).ravel()])
    limits = rows @ d.centre().ravel()
    return lambda x, t: [_equal(rows @ flat(x), t * limits)]


def _simplex(d: Draw) -> Declare:
    corner, total, solid = d.centre(), d.radius(), d.one_of(True, False)

    def declare(x: Any, t: Any) -> list[Any]:
        level = t * (corner.sum() + total)
        return [x >= t * corner, cp.sum(x) <= level if solid else cp.sum(x) == level]

    return declare


def _birkhoff(d: Draw) -> Declare:
    total = d.radius()
    return lambda x, t: [x >= 0, cp.sum(x, axis=0) == t * total, cp.sum(x, axis=1) == t * total]


def _monotone(d: Draw) -> Declare:
    radius, ends, sign = d.radius(), d.one_of(1, 2, 3), d.one_of(1, -1)
    return lambda x, t: [sign * cp.diff(flat(x)) >= 0, x >= -t * radius, x <= t * radius][:ends]


def _ball_of(norm: Callable[[Any], Any], weighted: bool = False) -> Callable[[Draw], Declare]:
    def draw(d: Draw) -> Declare:
        centre, radius, weights = d.centre(), d.radius(), d.weights()
        if weighted:
            return lambda x, t: [norm(cp.multiply(weights, x - t * centre)) <= t * radius]
        return lambda x, t: [norm(x - t * centre) <= t * radius]

    return draw


def _p_ball(d: Draw) -> Declare:
    p = d.one_of(1, 1.5, 3, 64)
    return _ball_of(lambda y: cp.pnorm(flat(y), p), weighted=True)(d)


def _ball_for_each_row(d: Draw) -> Declare:
    p, radii = d.one_of(1, 2), np.array([d.radius() for _ in range(d.shape[0])], float)
    return lambda x, t: [cp.norm(x, p, axis=1) <= t * radii]


def _simplex_for_each_row(d: Draw) -> Declare:
    weights, total = d.weights(), d.radius()
    return lambda x, t: [x >= 0, cp.sum(cp.multiply(weights, x), axis=1) == t * total]


def _ellipsoid(d: Draw) -> Declare:
    size = int(np.prod(d.shape))
    matrix = np.linalg.qr(d.rng.normal(size=(size, size)))[0] * d.weights().ravel()
    return _ball_of(lambda y: cp.norm(matrix @ flat(y)))(d)


def _cone(d: Draw) -> Declare:
    apex, slope = d.centre().ravel(), d.one_of(1, -1, 0.3)
    return lambda x, t: [cp.norm(flat(x)[1:] - t * apex[1:]) <= slope * (flat(x)[0] - t * apex[0])]


def _psd_cone(d: Draw) -> Declare:
    apex, sign = d.symmetric(), d.one_of(1, -1)
    return lambda x, t: [x == x.T, sign * (x - t * apex) >> 0]


def _spectraplex(d: Draw) -> Declare:
    total, solid = d.radius(), d.one_of(True, False)
    return lambda x, t: [
        x == x.T,
        x >> 0,
        cp.trace(x) <= t * total if solid else cp.trace(x) == t * total,
    ]


def _elliptope(d: Draw) -> Declare:
    diagonal = d.weights().diagonal()
    return lambda x, t: [x == x.T, x >> 0, cp.diag(x) == t * diagonal]


FORMS: dict[Any, Callable[[Draw], Declare]] = {
    forms.Box: _box,
    forms.Slab: _slab,
    forms.AffineSet: _affine_set,
    forms.Simplex: _simplex,
    forms.Monotone: _monotone,
    forms.Ball: _ball_of(lambda y: cp.norm(flat(y))),
    forms.AlignedEllipsoid: _ball_of(lambda y: cp.norm(flat(y)), weighted=True),
    forms.Ellipsoid: _ellipsoid,
    forms.L1Ball: _ball_of(lambda y: cp.norm1(flat(y))),
    forms.SecondOrderCone: _cone,
    "p-norm ball": _p_ball,
}
MATRIX_FORMS: dict[Any, Callable[[Draw], Declare]] = {
    forms.Slabs: _slabs,
    forms.BirkhoffPolytope: _birkhoff,
    forms.PsdCone: _psd_cone,
    forms.Spectraplex: _spectraplex,
    forms.Elliptope: _elliptope,
    forms.NuclearBall: _ball_of(cp.normNuc),
    forms.SpectralBall: _ball_of(cp.sigma_max),
    "a ball for each row": _ball_for_each_row,
    "a simplex for each row": _simplex_for_each_row,
}


def _row(d: Draw) -> Declare:
    a, level, fixed = d.array().ravel(), d.one_of(0, 0.3, -0.2, 1), d.one_of(False, False, True)
    return lambda x, t: [_equal(a @ flat(x), t * level) if fixed else a @ flat(x) <= t * level]


COMBINATORS: dict[str, Callable[[Draw], Declare]] = {
    "alone": lambda d: lambda x, t: [],
    "with a row": _row,
    "with a ball": FORMS[forms.Ball],
    "with bounds": _box,
    "symmetric": lambda d: lambda x, t: [x == x.T] if x.ndim == 2 else [],
}


class Drawn(NamedTuple):
    set: Any
    twin: Callable[[Any, Any, Slacks], list[Any]]
    """Plain constraints that put a point in the set, at scale t and with these slacks."""
    written: list[Any]
    """The constraints that the set was declared with."""
    label: str


def _loosened(constraint: Any, by: Any) -> list[Any]:
    """By hand. For an equality, `by` holds the two ends of a range."""
    if isinstance(constraint, cp.constraints.PSD):
        return [constraint.expr + by * np.eye(constraint.expr.shape[0]) >> 0]
    if isinstance(constraint, cp.constraints.Inequality):
        return [constraint.expr <= by]
    return [constraint.expr >= by[0], constraint.expr <= by[1]]


def declared(d: Draw, form: Any, combinator: str, scale: float) -> Drawn:
    parts = (FORMS | MATRIX_FORMS)[form](d), COMBINATORS[combinator](d)
    x = cp.Variable(d.shape, name="x")
    written = [constraint for part in parts for constraint in part(x, scale)]

    def twin(z: Any, t: Any, slacks: Slacks) -> list[Any]:
        constraints = []
        for own, plain in zip(written, (c for part in parts for c in part(z, t)), strict=True):
            by = slacks.get(id(own))
            if by is None:
                constraints.append(plain)
            else:
                scaled = tuple(t * end for end in by) if isinstance(by, tuple) else t * by
                constraints += _loosened(plain, scaled)
        return constraints

    label = f"{getattr(form, '__name__', form)} {combinator}"
    return Drawn(fk.ConvexSet(x, written), twin, written, label)


def any_declared(d: Draw, scale: float) -> Drawn:
    choices = FORMS | MATRIX_FORMS if len(d.shape) == 2 else FORMS
    return declared(d, d.one_of(*choices), d.one_of("alone", "alone", *COMBINATORS), scale)


def _moved(d: Draw, a: Drawn, scale: float) -> Drawn:
    shift = d.array()
    given = shift if scale == 1 else scale * shift
    return a._replace(set=a.set - given, twin=lambda z, t, s: a.twin(z + t * shift, t, s))


def _image_of(a: Drawn, made: Any, image: Callable[[Any], Any]) -> Drawn:
    def twin(z: Any, t: Any, slacks: Slacks) -> list[Any]:
        source = cp.Variable(a.set.shape)
        return [z == image(source), *a.twin(source, t, slacks)]

    return a._replace(set=made, twin=twin)


def _scaled(d: Draw, a: Drawn, scale: float) -> Drawn:
    factor = d.one_of(-1, 2, 0, 0.3, d.array())
    return _image_of(a, factor * a.set, lambda source: cp.multiply(factor, source))


def _image(d: Draw, a: Drawn, scale: float) -> Drawn:
    matrix = d.array((d.shape[0],) * 2) + d.one_of(0, np.eye(d.shape[0]))
    return _image_of(a, matrix @ a.set, lambda source: matrix @ source)


def _preimage(d: Draw, a: Drawn, scale: float) -> Drawn:
    matrix = d.array((d.shape[0],) * 2) + d.one_of(0, np.eye(d.shape[0]))
    return a._replace(set=a.set.preimage(matrix), twin=lambda z, t, s: a.twin(matrix @ z, t, s))


def _with_another(combine: Callable[..., Any], link: Callable[..., list[Any]]) -> Any:
    """`link` ties the result's point and scale to those of the two operands."""

    def operation(d: Draw, a: Drawn, scale: float) -> Drawn:
        b = d.one_of(a, *(any_declared(d, scale),) * 3)

        def twin(z: Any, t: Any, slacks: Slacks) -> list[Any]:
            first, second = cp.Variable(d.shape), cp.Variable(d.shape)
            t_first, t_second, *links = link(z, t, first, second)
            return [*links, *a.twin(first, t_first, slacks), *b.twin(second, t_second, slacks)]

        written = a.written if b is a else a.written + b.written
        return Drawn(combine(a.set, b.set), twin, written, f"{a.label} and {b.label}")

    return operation


def _mixed(z: Any, t: Any, first: Any, second: Any) -> list[Any]:
    shares = cp.Variable(2, nonneg=True)
    return [shares[0], shares[1], z == first + second, cp.sum(shares) == t]


def _eroded(d: Draw, a: Drawn, scale: float) -> Drawn:
    """By a segment, which fits where both its ends do."""
    end, share = 0.1 * d.array(), cp.Variable()
    segment = fk.ConvexSet(share * (scale * end), cp.abs(share) <= 1)

    def twin(z: Any, t: Any, slacks: Slacks) -> list[Any]:
        return [*a.twin(z + t * end, t, slacks), *a.twin(z - t * end, t, slacks)]

    return a._replace(set=a.set.erode(segment), twin=twin)


def _in_other_units(d: Draw, a: Drawn, scale: float) -> Drawn:
    """The same set, as a solver must find it from a variable in other units than the point."""
    point = cp.Variable(d.shape) * d.one_of(1e-9, 1e-6, 1e-3, 1e3, 1e6)
    written = a.twin(point, scale, {})

    def twin(z: Any, t: Any, slacks: Slacks) -> list[Any]:
        pairs = zip(a.written, written, strict=True)
        return a.twin(z, t, {id(old): slacks.get(id(new)) for old, new in pairs})

    return Drawn(fk.ConvexSet(point, written, oracle="cvxpy"), twin, written, a.label)


OPERATIONS: dict[str, Callable[[Draw, Drawn, float], Drawn]] = {
    "none": lambda d, a, scale: a,
    "move": _moved,
    "other units": _in_other_units,
    "scale": _scaled,
    "image": _image,
    "preimage": _preimage,
    "sum": _with_another(lambda a, b: a + b, lambda z, t, p, q: [t, t, z == p + q]),
    "intersection": _with_another(lambda a, b: a & b, lambda z, t, p, q: [t, t, z == p, z == q]),
    "hull": _with_another(fk.hull, _mixed),
    "erosion": _eroded,
    "product": _with_another(
        fk.product, lambda z, t, p, q: [t, t, z == cp.hstack([flat(p), flat(q)])]
    ),
}


def drawn(
    rng: np.random.Generator, form: Any, combinator: str, operation: str, scale: float
) -> Drawn | None:
    """None if the operation refuses the set, as erosion does one that is curved or too large."""
    shapes: list[Shape] = [(2, 2), (3, 3)] if form in MATRIX_FORMS else [(2,), (3,), (5,), (2, 2)]
    d = Draw(rng, shapes[rng.integers(len(shapes))])
    try:
        found = OPERATIONS[operation](d, declared(d, form, combinator, scale), scale)
    except fk.ModelError as error:
        if "erode needs" in str(error) or isinstance(error, TooLargeError):
            return None
        raise
    return found._replace(label=f"{operation} of {found.label}, scale {scale:g}")
