"""Random sets whose support points and gauges are known without feasikit."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

import feasikit as fk


class Ball:
    def __init__(self, rng, shape):
        self.radius, self.style = rng.uniform(0.5, 2), rng.integers(4)

    def extreme(self, u):
        return self.radius * u / np.linalg.norm(u)

    def gauge(self, z):
        return np.linalg.norm(z) / self.radius

    def constraints(self, z, s):
        z, r = cp.vec(z, order="C"), self.radius
        return [
            s * cp.norm(z) <= s * r,
            cp.norm(s * z) <= s * r,
            s * cp.sum_squares(z) <= s * r**2,
            cp.sum_squares(s * z) <= (s * r) ** 2,
        ][self.style]


class Ellipsoid:
    def __init__(self, rng, shape):
        n = int(np.prod(shape))
        axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
        self.matrix, self.style = rng.uniform(0.4, 3, size=(n, 1)) * axes, rng.integers(2)

    def extreme(self, u):
        w = np.linalg.solve(self.matrix.T, u.ravel())
        return np.linalg.solve(self.matrix, w / np.linalg.norm(w)).reshape(u.shape)

    def gauge(self, z):
        return np.linalg.norm(self.matrix @ z.ravel())

    def constraints(self, z, s):
        z = cp.vec(z, order="C")
        if self.style:
            return cp.norm(s * self.matrix @ z) <= s
        q = s * self.matrix.T @ self.matrix
        return cp.quad_form(z, (q + q.T) / 2, assume_PSD=True) <= s


class Box:
    def __init__(self, rng, shape):
        self.half_widths = rng.uniform(0.2, 2, size=shape)

    def extreme(self, u):
        return np.sign(u) * self.half_widths

    def gauge(self, z):
        return np.abs(z / self.half_widths).max()

    def constraints(self, z, s):
        return [s * z <= s * self.half_widths, s * z >= -s * self.half_widths]


class PNormBall:
    def __init__(self, rng, shape):
        self.p, self.power_cones = rng.choice([1.5, 3, 4]), bool(rng.integers(2))

    def extreme(self, u):
        z = np.sign(u) * np.abs(u) ** (1 / (self.p - 1))
        return z / self.gauge(z)

    def gauge(self, z):
        return np.linalg.norm(z.ravel(), self.p)

    def constraints(self, z, s):
        return s * cp.pnorm(cp.vec(z, order="C"), self.p, approx=not self.power_cones) <= s


class LiftedPolytope:
    def __init__(self, rng, shape):
        n = int(np.prod(shape))
        vertices = rng.normal(size=(n, n + 3))
        self.vertices = vertices - vertices.mean(axis=1, keepdims=True)

    def extreme(self, u):
        return self.vertices[:, np.argmax(u.ravel() @ self.vertices)].reshape(u.shape)

    def gauge(self, z):
        return linprog(np.ones(self.vertices.shape[1]), A_eq=self.vertices, b_eq=z.ravel()).fun

    def constraints(self, z, s):
        w = cp.Variable(self.vertices.shape[1], nonneg=True)
        return [s * cp.vec(z, order="C") == s * self.vertices @ w, s * cp.sum(w) == s]


class NuclearBall:
    def __init__(self, rng, shape):
        self.radius = rng.uniform(0.5, 2)

    def extreme(self, u):
        left, _, right = np.linalg.svd(u)
        return self.radius * np.outer(left[:, 0], right[0])

    def gauge(self, z):
        return np.linalg.norm(z, "nuc") / self.radius

    def constraints(self, z, s):
        return s * cp.normNuc(z) <= s * self.radius


class SpectralBall(NuclearBall):
    def extreme(self, u):
        left, _, right = np.linalg.svd(u, full_matrices=False)
        return self.radius * left @ right

    def gauge(self, z):
        return np.linalg.norm(z, 2) / self.radius

    def constraints(self, z, s):
        return cp.sigma_max(s * z) <= s * self.radius


VECTOR_SHAPES = [Ball, Ellipsoid, Box, PNormBall, LiftedPolytope]
MATRIX_SHAPES = [NuclearBall, SpectralBall, Box, Ball]


@dataclass
class Placed:
    body: object
    centre: np.ndarray
    set: fk.ConvexSet

    def holds(self, point, slack=1e-6):
        return self.body.gauge(point - self.centre) <= 1 + slack


def place(body, centre, scale=1.0, oracle="auto"):
    x = cp.Variable(centre.shape)
    constraints = body.constraints(x - centre, scale)
    return Placed(
        body, centre, fk.ConvexSet(x, constraints, name=type(body).__name__, oracle=oracle)
    )


def pair_at(gap, seed, shape, offset=0.0, scales=(1.0, 1.0), oracle="auto"):
    """Two sets whose support points along a unit u differ by gap·u, so gap ≥ 0 is their distance.

    A negative gap slides the second set towards the first one's centre, so that they overlap.
    """
    rng = np.random.default_rng(seed)
    kinds = VECTOR_SHAPES if len(shape) == 1 else MATRIX_SHAPES
    first, second = (kinds[k](rng, shape) for k in rng.integers(len(kinds), size=2))
    u = rng.normal(size=shape)
    u /= np.linalg.norm(u)
    centre = offset * rng.uniform(-1, 1, size=shape)
    touching = first.extreme(u)
    contact = touching + gap * u if gap >= 0 else (1 + gap) * touching
    other_centre = centre + (contact - second.extreme(-u))
    return place(first, centre, scales[0], oracle), place(second, other_centre, scales[1], oracle)
