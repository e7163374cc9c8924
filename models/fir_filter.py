"""Can a linear-phase low-pass filter with 2·order + 1 taps meet its specification?"""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"order": 8}, {"order": 16}]


def build(
    order: int = 8, ripple: float = 0.02, attenuation_db: float = 40.0
) -> tuple[fk.ConvexSet, ...]:
    taps = cp.Variable(order + 1, name="taps")

    def gain(low: float, high: float) -> cp.Expression:
        """The response between two frequencies, given as shares of the Nyquist frequency."""
        return np.cos(np.outer(np.pi * np.linspace(low, high, 80), np.arange(order + 1))) @ taps

    passed, stopped, leak = gain(0, 0.3), gain(0.45, 1), 10 ** (-attenuation_db / 20)
    passband = {"ripple above": passed <= 1 + ripple, "ripple below": passed >= 1 - ripple}
    stopband = {"leak above": stopped <= leak, "leak below": stopped >= -leak}
    return fk.ConvexSet(taps, passband, name="passband"), fk.ConvexSet(
        taps, stopband, name="stopband"
    )
