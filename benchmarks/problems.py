"""The benchmark's problems: seeded data, and its declaration in CVXPY."""

from collections.abc import Callable
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

Declare = Callable[[cp.Variable], list[cp.Constraint]]


@dataclass(frozen=True)
class Case:
    """The distance between two sets or, with a target, from it to one set."""

    shape: tuple[int, ...]
    sets: list[Declare]
    rtol: float = 1e-6
    distance: float | None = None
    """Known by construction. Otherwise it is taken from a proved bracket 100 times as tight."""
    target: np.ndarray | None = None
    symmetric: bool = False
    psd_side: int = 0
    pieces: list[tuple] = field(default_factory=list)
    """The sets as (kind, data...), for libraries that take no CVXPY."""

    def variable(self) -> cp.Variable:
        return cp.Variable(self.shape, symmetric=self.symmetric)


def plane_ellipses() -> Case:
    """Table 2 of the paper at β = 2.5."""

    def ellipse(centre: list[float], t: float, a: float, b: float) -> Declare:
        matrix = np.diag([1 / a, 1 / b]) @ np.array(
            [[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]]
        )
        return lambda x: [cp.norm(matrix @ (x - np.array(centre))) <= 1]

    sets = [ellipse([0, 0], -np.pi / 4, 2, 1 / 5), ellipse([2.5, 0.5], np.pi / 3, 2, 2 / 5)]
    return Case((2,), sets)


def ellipsoids(n: int, gap: float) -> Case:
    """Random axes with lengths from 0.5 to 2, and support points `gap` apart."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=n)
    u /= np.linalg.norm(u)

    def ellipsoid(contact: np.ndarray, outward: np.ndarray) -> Declare:
        matrix = 2 ** rng.uniform(-1, 1, size=(n, 1)) * np.linalg.qr(rng.normal(size=(n, n)))[0]
        w = np.linalg.solve(matrix.T, outward)
        centre = contact - np.linalg.solve(matrix, w / np.linalg.norm(w))
        return lambda x: [cp.norm(matrix @ (x - centre)) <= 1]

    contact = rng.normal(size=n)
    return Case((n,), [ellipsoid(contact, u), ellipsoid(contact + gap * u, -u)], 1e-4, gap)


def nuclear_ball_and_box(n: int, share: float = 0.5) -> Case:
    """Error bars round a noisy matrix of rank 5, and a ball with `share` of its nuclear norm."""
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, n, 5))
    core = np.linalg.qr(left)[1] @ np.linalg.qr(right)[1].T
    radius = share * float(np.linalg.norm(core, "nuc"))
    observed = left @ right.T + 0.1 * rng.normal(size=(n, n))
    lower, upper = observed - 0.2, observed + 0.2
    sets: list[Declare] = [lambda x: [cp.normNuc(x) <= radius], lambda x: [x >= lower, x <= upper]]
    pieces: list[tuple] = [("nuclear", radius), ("box", lower, upper)]
    return Case((n, n), sets, 1e-4, psd_side=2 * n, pieces=pieces)


def nearest_correlation(n: int) -> Case:
    """A symmetric matrix with a unit diagonal and other entries uniform on [−1, 1]."""
    upper = np.triu(np.random.default_rng(0).uniform(-1, 1, size=(n, n)), 1)
    target = upper + upper.T + np.eye(n)
    sets: list[Declare] = [lambda x: [x >> 0, cp.diag(x) == 1]]
    return Case(
        (n, n),
        sets,
        target=target,
        symmetric=True,
        psd_side=n,
        pieces=[("psd",), ("unit diagonal",)],
    )


def unstructured(n: int) -> Case:
    """A 3-norm ball cut by a ball, and a soft maximum of random rows cut by an l1 ball."""
    rng = np.random.default_rng(0)
    rows, far = rng.normal(size=(n, n)) / n**0.5, np.full(n, 4 / n**0.5)
    sets: list[Declare] = [
        lambda x: [cp.norm(x, 3) <= 1, cp.norm(x) <= 1.2],
        lambda x: [
            cp.log_sum_exp(rows @ (x - far)) <= np.log(n) + 0.01,
            cp.norm1(x - far) <= n**0.5,
        ],
    ]
    return Case((n,), sets)


def matrix_inequality(n: int) -> Case:
    """Lyapunov's inequality for a random stable matrix, and a bound on the trace."""
    a = np.random.default_rng(0).normal(size=(n, n)) / n**0.5 - 1.5 * np.eye(n)
    sets: list[Declare] = [lambda x: [a.T @ x + x @ a << -np.eye(n)], lambda x: [cp.trace(x) <= 1]]
    return Case((n, n), sets, psd_side=n, symmetric=True)


def simplex_and_ball(n: int) -> Case:
    centre = np.random.default_rng(0).normal(size=n) * 2 / n**0.5
    sets: list[Declare] = [lambda x: [x >= 0, cp.sum(x) == 1], lambda x: [cp.norm(x - centre) <= 1]]
    return Case((n,), sets, pieces=[("simplex",), ("ball", centre, 1.0)])
