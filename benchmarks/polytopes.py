"""Operations on polytopes, beside pytope and polytope if they are installed.

Each run starts from NumPy arrays and ends with numbers, so nothing is cached or left unevaluated.
"""

import importlib.util
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

import feasikit as fk
from benchmarks.distances import duration
from benchmarks.ordinary import cpu_time

HEADER = ["work", "feasikit", "pytope", "polytope", "times faster than the better"]
Rows = tuple[np.ndarray, np.ndarray]


class Feasikit:
    def by_rows(self, rows: np.ndarray, limits: np.ndarray) -> Any:
        x = cp.Variable(rows.shape[1])
        return fk.ConvexSet(x, rows @ x <= limits)

    def by_points(self, points: np.ndarray) -> Any:
        return fk.hull(points)

    def vertices(self, a: Any) -> int:
        return len(a.vertices())

    def facets(self, a: Any) -> int:
        return len(a.halfspaces()[1])

    def volume(self, a: Any) -> float:
        return a.volume()

    def sum(self, a: Any, b: Any) -> Any:
        return a + b

    def meet(self, a: Any, b: Any) -> Any:
        return a & b

    def erode(self, a: Any, b: Any) -> Any:
        return a.erode(b)

    def shadow(self, a: Any, size: int) -> Any:
        return np.eye(2, size) @ a

    def preimage(self, a: Any, matrix: np.ndarray) -> Any:
        return a.preimage(matrix)

    def is_subset(self, a: Any, b: Any) -> bool:
        return a <= b


class Pytope(Feasikit):
    def __init__(self) -> None:
        self.make = importlib.import_module("pytope").Polytope

    def by_rows(self, rows: np.ndarray, limits: np.ndarray) -> Any:
        return self.make(rows, limits)

    def by_points(self, points: np.ndarray) -> Any:
        return self.make(points)

    def vertices(self, a: Any) -> int:
        return len(a.V)

    def facets(self, a: Any) -> int:
        if a.in_H_rep:  # Rows that it finds from points are facets already.
            a.minimize_H_rep()
        return len(a.b)

    def volume(self, a: Any) -> float:
        raise NotImplementedError

    def erode(self, a: Any, b: Any) -> Any:
        # What `a - b` does, which itself fails with today's NumPy.
        return self.make(a.A, a.b.ravel() - [b.support(row)[0] for row in a.A])

    def shadow(self, a: Any, size: int) -> Any:
        return np.eye(2, size) * a

    def preimage(self, a: Any, matrix: np.ndarray) -> Any:
        return self.make(a.A @ matrix, a.b)

    def is_subset(self, a: Any, b: Any) -> bool:
        return bool((a.V @ b.A.T <= b.b.T + 1e-7).all())


class Polytope(Feasikit):
    def __init__(self) -> None:
        self.module = importlib.import_module("polytope")

    def by_rows(self, rows: np.ndarray, limits: np.ndarray) -> Any:
        return self.module.Polytope(rows, limits)

    def by_points(self, points: np.ndarray) -> Any:
        return self.module.qhull(points)

    def vertices(self, a: Any) -> int:
        return len(self.module.extreme(a))

    def facets(self, a: Any) -> int:
        return len(self.module.reduce(a).b)

    def volume(self, a: Any) -> float:
        return self.module.volume(a, seed=0)

    def sum(self, a: Any, b: Any) -> Any:
        raise NotImplementedError

    erode = sum

    def meet(self, a: Any, b: Any) -> Any:
        return a.intersect(b)

    def shadow(self, a: Any, size: int) -> Any:
        return a.project([1, 2])

    def preimage(self, a: Any, matrix: np.ndarray) -> Any:
        return self.by_rows(a.A @ matrix, a.b)


def _random_rows(count: int, size: int, seed: int) -> Rows:
    rng = np.random.default_rng(seed)
    rows = np.vstack([rng.normal(size=(count - 2 * size, size)), np.eye(size), -np.eye(size)])
    return rows, np.linalg.norm(rows, axis=1) * rng.uniform(1, 1.3, count)


def _box(*radii: float) -> Rows:
    return np.vstack([np.eye(len(radii)), -np.eye(len(radii))]), np.tile(radii, 2)


def _rotation(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _invariant_set(motion: np.ndarray, bounds: Rows, noise: Rows | None, tool: Any) -> int:
    safe, disturbance = tool.by_rows(*bounds), noise and tool.by_rows(*noise)
    while True:
        before = tool.preimage(tool.erode(safe, disturbance) if noise else safe, motion)
        if tool.is_subset(safe, before):
            return tool.facets(safe)
        safe = tool.meet(safe, before)


def _operations(count: int, size: int) -> dict[str, Callable[[Any], Any]]:
    first, second = _random_rows(count, size, 0), _random_rows(count, size, 1)
    small, points = _box(*[0.1] * size), np.random.default_rng(0).normal(size=(count, size))
    return {
        "vertices from rows": lambda t: t.vertices(t.by_rows(*first)),
        "facets from points": lambda t: t.facets(t.by_points(points)),
        "intersection": lambda t: t.facets(t.meet(t.by_rows(*first), t.by_rows(*second))),
        "sum": lambda t: t.vertices(t.sum(t.by_rows(*first), t.by_rows(*small))),
        "erosion": lambda t: t.facets(t.erode(t.by_rows(*first), t.by_rows(*small))),
        "shadow in the plane": lambda t: t.facets(t.shadow(t.by_rows(*first), size)),
        "`A <= B`": lambda t: t.is_subset(t.by_rows(*small), t.by_rows(*first)),
        "volume": lambda t: t.volume(t.by_rows(*first)),
    }


def _races() -> Iterator[tuple[str, Callable[[Any], Any]]]:
    for count, size in (20, 2), (40, 4):
        for name, work in _operations(count, size).items():
            if size > 2 or not name.startswith("shadow"):
                yield f"{name}, {count} in R^{size}", work
    plane = 0.995 * _rotation(0.12)
    coupled = block_diag(plane, 0.99 * _rotation(0.3)) + 0.01 * np.eye(4, k=2)
    for label, motion, bounds, noise in [
        ("invariant set, 2 states", plane, _box(5, 2), None),
        ("robust invariant set, 2 states", plane, _box(5, 2), _box(0.002, 0.002)),
        ("invariant set, 4 states", coupled, _box(5, 2, 3, 1), None),
    ]:
        yield label, partial(_invariant_set, motion, bounds, noise)


def _peer(tool: type, work: Callable[[Any], Any], expected: Any) -> tuple[str, float]:
    """Its cell, and its time if it has the right answer. A volume may be an estimate."""
    if not importlib.util.find_spec(tool.__name__.lower()):
        return "not installed", np.inf
    started = time.process_time()
    try:
        answer, seconds = cpu_time(partial(work, tool()))
    except NotImplementedError:
        return "has none", np.inf
    except RuntimeError:
        return f"fails after {duration(time.process_time() - started)}", np.inf
    if not np.isclose(answer, expected, rtol=0.05 if isinstance(expected, float) else 0):
        return f"{duration(seconds)} (gives {answer:g}, not {expected:g})", np.inf
    return duration(seconds), seconds


def rows() -> Iterator[list[str]]:
    for label, work in _races():
        answer, own = cpu_time(partial(work, Feasikit()))
        cells, times = zip(*(_peer(tool, work, answer) for tool in (Pytope, Polytope)), strict=True)
        yield [
            label,
            duration(own),
            *cells,
            f"{min(times) / own:.3g}" if min(times) < np.inf else "",
        ]
