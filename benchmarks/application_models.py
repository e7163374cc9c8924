"""Applications of convex feasibility, as their users write them.

Each is seeded, and takes `feasible` and a size. A plain solve confirms the flag at the default
size; at other sizes it can be wrong.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from models.tomography import phantom, projector

Array = np.ndarray


class Application(NamedTuple):
    x: cp.Variable
    groups: list[list[Any]]
    """The constraints of each set."""
    target: Array | None = None
    """The point to project, if any common point will not do."""


def _tv(image: Array) -> float:
    """The value of `cp.tv`."""
    return np.hypot(np.diff(image, axis=0)[:, :-1], np.diff(image, axis=1)[:-1]).sum()


def ct_tv(feasible: bool = True, n: int = 32) -> Application:
    """Tomography with a misfit ball and a TV ball. Infeasible: the TV budget is too small."""
    rng = np.random.default_rng(2)
    A, truth = projector(n, 14), phantom(n)
    noise = 0.1 * rng.standard_normal(A.shape[0])
    b = A @ truth.ravel() + noise
    X = cp.Variable((n, n))
    data = [cp.norm(A @ cp.vec(X, order="C") - b) <= 1.05 * np.linalg.norm(noise)]
    prior = [cp.tv(X) <= (1.0 if feasible else 0.6) * _tv(truth)]
    return Application(X, [data, prior, [X >= 0, X <= 1]])


def dose(feasible: bool = True, n: int = 56) -> Application:
    """Radiotherapy on an n by n slice. Infeasible: the organ next to the tumour gets too little."""
    y, x = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j].reshape(2, -1)
    body = x**2 + y**2 <= 1
    x, y = x[body], y[body]
    offsets, columns = np.linspace(-0.5, 0.5, n // 2), []
    for angle in np.linspace(0, 2 * np.pi, 9, endpoint=False):
        across = x * np.cos(angle) + y * np.sin(angle)
        depth = 1 + y * np.cos(angle) - x * np.sin(angle)
        beam = np.exp(-0.5 * (n * (across[:, None] - offsets) / 2) ** 2 - 0.5 * depth[:, None])
        columns.append(sp.csr_array(np.where(beam > 0.01, beam, 0)))
    D = sp.hstack(columns, format="csr")
    tumour, organ = x**2 + y**2 <= 0.35**2, (x - 0.55) ** 2 + y**2 <= 0.15**2
    rest = ~tumour & ~organ
    w = cp.Variable(D.shape[1])
    cap, mean = (45, 25) if feasible else (4, 1)
    groups = [
        [D[tumour] @ w >= 58, D[tumour] @ w <= 63],
        [D[organ] @ w <= cap, cp.sum(D[organ] @ w) / organ.sum() <= mean],
        [D[rest] @ w <= 61],
        [w >= 0, w <= 10],
    ]
    return Application(w, groups)


def seismic(feasible: bool = True, n: int = 48) -> Application:
    """Project a velocity model, in m/s. Infeasible: a well log breaks the TV budget."""
    rng = np.random.default_rng(5)
    z, x = np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j]
    truth = 1500 + 500 * np.floor(5 * np.clip(z + 0.06 * np.sin(5 * x), 0, 0.999))
    update = truth + 200 * rng.standard_normal((n, n))
    V = cp.Variable((n, n))
    bounds = [V >= 1500, V <= 4500, V[:, n // 2] == truth[:, n // 2]]
    slopes = [cp.diff(V, axis=0) >= -50, cp.abs(cp.diff(V, axis=1)) <= 100]
    prior = [cp.tv(V) <= (0.9 if feasible else 0.2) * _tv(truth)]
    return Application(V, [bounds, slopes, prior], update)


def mpc(feasible: bool = True, n: int = 120) -> Application:
    """Bring six masses on springs to rest in n steps. Infeasible: the actuators are too weak."""
    rng = np.random.default_rng(8)
    k, dt = 6, 0.1
    springs = np.eye(k, k=1) + np.eye(k, k=-1) - 2 * np.eye(k)
    A = np.block([[np.eye(k) + dt**2 * springs, dt * np.eye(k)], [dt * springs, np.eye(k)]])
    B = np.vstack([dt**2 * np.eye(k), dt * np.eye(k)])[:, ::2]
    x, u = cp.Variable((2 * k, n + 1)), cp.Variable((k // 2, n))
    rules = [x[:, 0] == np.r_[rng.uniform(-1, 1, k), np.zeros(k)], cp.norm(x[:, n]) <= 0.05]
    for t in range(n):
        rules += [
            x[:, t + 1] == A @ x[:, t] + B @ u[:, t],
            cp.norm(u[:, t], "inf") <= (1.0 if feasible else 0.05),
            cp.abs(x[:k, t]) <= 2,
        ]
    return Application(u, [rules])


def transport(feasible: bool = True, n: int = 150) -> Application:
    """A transport plan with capacities and a budget. Infeasible: the budget is too small."""
    rng = np.random.default_rng(9)
    a, b = rng.dirichlet(np.full(n, 5.0)), rng.dirichlet(np.full(n, 5.0))
    cost = np.sum((rng.random((n, 1, 2)) - rng.random((1, n, 2))) ** 2, axis=2)
    P = cp.Variable((n, n))
    groups = [
        [cp.sum(P, axis=1) == a, cp.sum(P, axis=0) == b],
        [P >= 0, 4 * np.outer(a, b) >= P],
        [cp.sum(cp.multiply(cost, P)) <= (0.12 if feasible else 0.04)],
    ]
    return Application(P, groups)


def calibration(feasible: bool = True, n: int = 10000) -> Application:
    """Move survey weights to match census totals. Infeasible: they may move too little."""
    rng = np.random.default_rng(10)
    rows = [
        sp.csr_array((np.ones(n), (rng.integers(levels, size=n), np.arange(n))))
        for levels in (2, 8, 5, 50, 12)
    ]
    M = sp.vstack([*rows, sp.csr_array(rng.lognormal(3, 0.6, (1, n)))], format="csr")
    design = rng.uniform(50, 250, n)
    bias = np.exp(M[:-1].T @ rng.normal(0, 0.1, M.shape[0] - 1)).clip(0.6, 1.6)
    low, high = (0.5, 1.7) if feasible else (0.9, 1.1)
    w = cp.Variable(n)
    groups = [[M @ w == M @ (design * bias)], [w >= low * design, w <= high * design]]
    return Application(w, groups, design)


def fir(feasible: bool = True, n: int = 80) -> Application:
    """A low-pass filter of 2n + 1 taps. Infeasible: 80 dB of attenuation in place of 40."""
    w = np.linspace(0, np.pi, 15 * n)
    C = np.cos(np.outer(w, np.arange(n + 1)))
    passed, stopped = C[w <= 0.3 * np.pi], C[w >= (0.3 + 2.4 / n) * np.pi]
    h = cp.Variable(n + 1)
    ripple = [passed @ h >= 0.99, passed @ h <= 1.01]
    return Application(h, [ripple, [cp.abs(stopped @ h) <= (1e-2 if feasible else 1e-4)]])


def power_flow(feasible: bool = True, n: int = 60) -> Application:
    """DC dispatch on an n by n grid of buses, in MW. Infeasible: the lines are derated."""
    rng = np.random.default_rng(16)
    path = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    lines = sp.vstack([sp.kron(path, sp.eye_array(n)), sp.kron(sp.eye_array(n), path)], "csr")
    susceptance = 100 / rng.uniform(0.02, 0.2, lines.shape[0])
    load, plants = rng.uniform(5, 35, n * n), n * n // 8
    at = rng.choice(n * n, plants, replace=False)
    sites = sp.csr_array((np.ones(plants), (at, np.arange(plants))), shape=(n * n, plants))
    g, angle = cp.Variable(plants), cp.Variable(n * n)
    flow = cp.multiply(susceptance, lines @ angle)
    network = [
        lines.T @ flow == sites @ g - load,
        angle[0] == 0,
        cp.abs(flow) <= (200 if feasible else 60),
    ]
    return Application(g, [network, [g >= 0, g <= rng.uniform(200, 400, plants)]])


def completion(feasible: bool = True, n: int = 60) -> Application:
    """Ratings within error bars, in a nuclear ball. Infeasible: the ball is smaller."""
    rng = np.random.default_rng(17)
    truth = rng.standard_normal((n, 3)) @ rng.standard_normal((3, n))
    mask = rng.random((n, n)) < 0.4
    noise = 0.05 * rng.standard_normal((n, n))
    X = cp.Variable((n, n))
    misfit = cp.norm(cp.multiply(mask, X - (truth + noise)), "fro")
    radius = (1 if feasible else 0.8) * np.linalg.norm(truth, "nuc")
    groups = [[cp.normNuc(X) <= radius], [misfit <= 1.05 * np.linalg.norm(noise[mask])]]
    return Application(X, groups)


def deblurring(feasible: bool = True, n: int = 40) -> Application:
    """An image within the noise of a blurred one. Infeasible: the TV budget is too small."""
    rng, truth = np.random.default_rng(3), phantom(n)
    line = sp.diags_array(np.array([1, 2, 3, 2, 1]) / 9, offsets=range(-2, 3), shape=(n, n))
    blur, noise = sp.kron(line, line, "csr"), 0.01 * rng.standard_normal(n * n)
    X = cp.Variable((n, n))
    misfit = cp.sum_squares(blur @ cp.vec(X, order="C") - (blur @ truth.ravel() + noise))
    prior = cp.tv(X) <= (1.0 if feasible else 0.5) * _tv(truth)
    return Application(X, [[misfit <= 1.1 * noise @ noise], [prior], [X >= 0, X <= 1]])


def rebalancing(feasible: bool = True, n: int = 1500) -> Application:
    """The nearest portfolio within its mandate. Infeasible: it must return too much."""
    rng = np.random.default_rng(6)
    factors, own_risk = 0.03 * rng.standard_normal((n, 30)), rng.uniform(0.1, 0.3, n)
    returns = rng.normal(0.05, 0.03, n)
    sectors = sp.csr_array((np.ones(n), (rng.integers(10, size=n), np.arange(n))))
    w, held = cp.Variable(n), rng.dirichlet(np.full(n, 3.0))
    groups = [
        [cp.sum(w) == 1, w >= 0, w <= 15 / n],
        [cp.sum_squares(factors.T @ w) + cp.sum_squares(cp.multiply(own_risk, w)) <= 0.34 / n],
        [returns @ w >= (0.06 if feasible else 0.09), sectors @ w <= 0.15],
        [cp.norm1(w - held) <= 0.6],
    ]
    return Application(w, groups, held)


def sparse_recovery(feasible: bool = True, n: int = 1000) -> Application:
    """A sparse signal from n/4 measurements. Infeasible: its 1-norm ball is too small."""
    rng = np.random.default_rng(11)
    A, truth = rng.standard_normal((n // 4, n)) / n**0.5, np.zeros(n)
    truth[rng.choice(n, n // 40, replace=False)] = rng.standard_normal(n // 40)
    noise, x = 0.005 * rng.standard_normal(n // 4), cp.Variable(n)
    data = cp.norm(A @ x - (A @ truth + noise)) <= 1.1 * np.linalg.norm(noise)
    return Application(x, [[data], [cp.norm1(x) <= (1 if feasible else 0.7) * np.abs(truth).sum()]])


def margin(feasible: bool = True, n: int = 1500) -> Application:
    """A hyperplane that separates n points by a margin. Infeasible: ten labels are flipped."""
    rng = np.random.default_rng(12)
    points, normal = rng.standard_normal((n, 50)), rng.standard_normal(50)
    normal /= np.linalg.norm(normal)
    labels = np.sign(points @ normal)
    points += 0.1 * labels[:, None] * normal
    labels[:10] *= 1 if feasible else -1
    w = cp.Variable(51)
    sides = cp.multiply(labels, points @ w[:50] + w[50]) >= 1
    return Application(w, [[sides], [cp.norm(w[:50]) <= 12]])


def logistic(feasible: bool = True, n: int = 600) -> Application:
    """A classifier with a small loss. Infeasible: its weights must be too small."""
    rng = np.random.default_rng(12)
    points = rng.standard_normal((n, 30))
    labels = np.sign(points @ rng.standard_normal(30) + rng.standard_normal(n))
    w = cp.Variable(30)
    loss = cp.sum(cp.logistic(-cp.multiply(labels, points @ w))) / n
    return Application(w, [[loss <= 0.3], [cp.norm1(w) <= (15 if feasible else 3)]])


def lyapunov(feasible: bool = True, n: int = 25) -> Application:
    """A quadratic Lyapunov function of order n. Infeasible: the system is unstable."""
    A = np.random.default_rng(13).standard_normal((n, n)) / n**0.5
    A -= (1.3 if feasible else 0.6) * np.eye(n)
    P = cp.Variable((n, n), symmetric=True)
    return Application(P, [[P >> np.eye(n)], [A.T @ P + P @ A << -np.eye(n)]])


def correlation(feasible: bool = True, n: int = 60) -> Application:
    """The nearest correlation matrix within error bars. Infeasible: the bars are too tight."""
    rng = np.random.default_rng(15)
    errors = np.triu(rng.uniform(-0.1, 0.1, (n, n)), 1)
    given = np.corrcoef(rng.standard_normal((n, n // 2))) + errors + errors.T
    X = cp.Variable((n, n), symmetric=True)
    bars = cp.abs(X - given) <= (0.1 if feasible else 0.02)
    return Application(X, [[X >> 0], [cp.diag(X) == 1], [bars]], given)


def robust_fit(feasible: bool = True, n: int = 1000) -> Application:
    """A sparse fit to n points with outliers, by Huber's loss. Infeasible: too close a fit."""
    rng = np.random.default_rng(16)
    X, truth = rng.standard_normal((n, 100)), rng.standard_normal(100)
    noise = 0.5 * rng.standard_normal(n) + 20 * (rng.random(n) < 0.03)
    w, loss = cp.Variable(100), cp.sum(cp.huber(noise)).value
    fit = cp.sum(cp.huber(X @ w - (X @ truth + noise))) <= (1.02 if feasible else 0.9) * loss
    return Application(w, [[fit], [cp.norm1(w) <= np.abs(truth).sum()]])


def tail_risk(feasible: bool = True, n: int = 2000) -> Application:
    """A portfolio's CVaR over n scenarios. Infeasible: the limit on it is too low."""
    rng = np.random.default_rng(17)
    losses = 0.02 * rng.standard_normal((n, 100)) + 0.005 * rng.standard_normal((n, 1))
    w, gains = cp.Variable(100), 0.001 * rng.random(100)
    risk = cp.sum_largest((losses - gains) @ w, n // 20) / (n // 20)
    holdings = [cp.sum(w) == 1, w >= 0, w <= 0.05, gains @ w >= 0.0006]
    return Application(w, [[risk <= (0.0115 if feasible else 0.008)], holdings])


APPLICATIONS: dict[Callable[..., Application], tuple[str, str]] = {
    ct_tv: ("SCS", "SCS"),
    dose: ("OSQP", "SCS"),
    seismic: ("CLARABEL", "CLARABEL"),
    mpc: ("CLARABEL", "CLARABEL"),
    transport: ("SCS", "CLARABEL"),
    calibration: ("CLARABEL", "CLARABEL"),
    fir: ("SCS", "SCS"),
    power_flow: ("CLARABEL", "CLARABEL"),
    completion: ("SCS", "SCS"),
    deblurring: ("SCS", "SCS"),
    rebalancing: ("SCS", "CLARABEL"),
    sparse_recovery: ("SCS", "SCS"),
    margin: ("SCS", "SCS"),
    logistic: ("CLARABEL", "CLARABEL"),
    lyapunov: ("SCS", "CLARABEL"),
    correlation: ("SCS", "SCS"),
    robust_fit: ("SCS", "SCS"),
    tail_risk: ("HIGHS", "SCS"),
}
"""With the fastest of Clarabel, SCS, OSQP and HiGHS at the default size: feasible, infeasible."""
