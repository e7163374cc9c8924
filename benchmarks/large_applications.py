"""The applications at ten times the entries, and some beyond a conic solver, with their memory."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import feasikit as fk
from benchmarks import application_models as models
from benchmarks.application_models import APPLICATIONS
from benchmarks.applications import Build, ours, plain
from benchmarks.distances import duration
from benchmarks.measure import Measurement, measure

GROWTH_HEADER = ["application", "verdict", "feasikit", "plain CVXPY", "times faster", "MB"]
HUGE_HEADER = ["problem", "verdict", "time", "MB"]
_TENFOLD = {
    models.ct_tv: 101,
    models.dose: 177,
    models.seismic: 152,
    models.mpc: 1200,
    models.transport: 474,
    models.calibration: 100_000,
    models.fir: 253,
    models.power_flow: 190,
    models.completion: 190,
    models.deblurring: 126,
    models.rebalancing: 15_000,
    models.sparse_recovery: 3162,
    models.margin: 15_000,
    models.logistic: 6000,
    models.lyapunov: 79,
    models.correlation: 190,
    models.robust_fit: 10_000,
    models.tail_risk: 20_000,
}
_LIMIT = 30


def _our_verdict(build: Build) -> str:
    return str(ours(build, as_one=False).status)


def _plain_verdict(solver: str, build: Build) -> str:
    return plain(build, solver)[0]


def _measured(work: Callable[[Build], str], build: Build) -> Measurement | None:
    """Building the model is part of the work."""
    return measure(partial(partial, build), work, _LIMIT)


def growth_rows() -> Iterator[list[str]]:
    for model, size in _TENFOLD.items():
        for feasible, solver in zip((True, False), APPLICATIONS[model], strict=True):
            build = partial(model, feasible, size)
            own = _measured(_our_verdict, build)
            assert own is not None, f"{model.__name__} took over {_LIMIT} s"
            if not feasible and own.value == "feasible":
                continue  # At this size the tighter limits can be met too.
            theirs = _measured(partial(_plain_verdict, solver), build)
            cells = [f"> {_LIMIT} s", f"> {_LIMIT / own.seconds:.0f}", f"{own.megabytes:.0f}"]
            if theirs is not None:
                assert theirs.value == own.value, f"{model.__name__}: {own.value}"
                cells = [
                    duration(theirs.seconds),
                    f"{theirs.seconds / own.seconds:.1f}",
                    f"{own.megabytes:.0f} / {theirs.megabytes:.0f}",
                ]
            yield [model.__name__, own.value, duration(own.seconds), *cells]


def _recovery(feasible: bool, n: int) -> str:
    """Of a sparse signal from a quarter of its cosine transform."""
    rng, truth = np.random.default_rng(0), np.zeros(n)
    truth[rng.choice(n, n // 50, replace=False)] = rng.standard_normal(n // 50)
    seen, noise = rng.choice(n, n // 4, replace=False), 0.005 * rng.standard_normal(n // 4)

    def sample(signal: np.ndarray) -> np.ndarray:
        return scipy.fft.dct(signal, norm="ortho")[seen]

    def adjoint(samples: np.ndarray) -> np.ndarray:
        return scipy.fft.idct(np.bincount(seen, samples, n), norm="ortho")

    x, y = cp.Variable(n), cp.Variable(n // 4)
    data = fk.ConvexSet(y, cp.norm(y - (sample(truth) + noise)) <= 1.1 * np.linalg.norm(noise))
    sparse = fk.ConvexSet(x, cp.norm1(x) <= (1 if feasible else 0.7) * np.abs(truth).sum())
    operator = LinearOperator((n // 4, n), sample, adjoint, dtype=float)
    return str(fk.solve(data.preimage(operator), sparse, refine=False).status)


def _tomography(feasible: bool, n: int) -> str:
    return _our_verdict(partial(models.ct_tv, feasible, n))


def huge_rows() -> Iterator[list[str]]:
    cases = [
        *((f"ct_tv, {n}×{n}", _tomography, n) for n in (128, 256, 512)),
        *((f"subsampled DCT, n = {n:,}", _recovery, n) for n in (2**16, 2**20)),
    ]
    for label, work, size in cases:
        for feasible in True, False:
            found = measure(partial(int, size), partial(work, feasible), 600)
            assert found is not None
            yield [label, found.value, duration(found.seconds), f"{found.megabytes:.0f}"]
