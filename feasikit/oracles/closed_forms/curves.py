"""The smooth convex functions of one number that a sum of losses can hold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, wrightomega, xlog1py, xlogy

from feasikit.arrays import TINY, Vector, max_norm

Elementwise = Callable[[Vector], Vector]
_MOST_STEPS, _LAST_STEP = 800, 1e-8
"""A step gains at least about one, and no logarithm of a float exceeds 745. Near the root it
squares the error, so after one this short only rounding is left."""


class Curve(NamedTuple):
    name: str
    value: Elementwise
    slope: Elementwise
    bend: Elementwise
    """The second derivative."""
    with_slope: Elementwise
    """The inverse of `slope`."""
    conjugate: Elementwise
    """For a slope y, the largest y·t − value(t)."""
    prox: Callable[[Vector, Vector], Vector]
    """For z and μ > 0, the t with t + μ·slope(t) = z."""
    slopes: tuple[float, float]
    """Their range."""
    infimum: float
    floor: float = -math.inf
    """Where its domain begins."""


def _logistic_prox(z: Vector, mu: Vector) -> Vector:
    """The root is between z − μ and z. From the side of the inflection, no step passes it."""
    t = np.clip(0.0, z - mu, z)
    for _ in range(_MOST_STEPS):
        slope = expit(t)
        step = (t - z + mu * slope) / (1 + mu * slope * (1 - slope))
        t -= step
        if max_norm(step / (1 + np.abs(t))) <= _LAST_STEP:
            break
    return t


def _exponential_prox(z: Vector, mu: Vector) -> Vector:
    move = wrightomega(z + np.log(mu))
    return np.where(move > 1, np.log(move / mu), z - move)


def _logarithm_prox(z: Vector, mu: Vector) -> Vector:
    """The positive root of t² − z·t − μ, by whichever formula does not cancel."""
    larger = (np.abs(z) + np.hypot(z, 2 * np.sqrt(mu))) / 2
    return np.where(z > 0, larger, mu / larger)


LOGISTIC = Curve(
    name="logistic",
    value=lambda t: np.logaddexp(0, t),
    slope=expit,
    bend=lambda t: expit(t) * expit(-t),
    with_slope=logit,
    conjugate=lambda y: xlogy(y, y) + xlog1py(1 - y, -y),
    prox=_logistic_prox,
    slopes=(0.0, 1.0),
    infimum=0.0,
)
EXPONENTIAL = Curve(
    name="exponential",
    value=np.exp,
    slope=np.exp,
    bend=np.exp,
    with_slope=np.log,
    conjugate=lambda y: xlogy(y, y) - y,
    prox=_exponential_prox,
    slopes=(0.0, math.inf),
    infimum=0.0,
)
NEGATIVE_LOGARITHM = Curve(
    name="negative logarithm",
    value=lambda t: -np.log(t),
    slope=lambda t: -1 / t,
    bend=lambda t: 1 / t**2,
    with_slope=lambda y: 1 / np.abs(y),
    conjugate=lambda y: -1 - np.log(np.maximum(-y, TINY)),
    prox=_logarithm_prox,
    slopes=(-math.inf, 0.0),
    infimum=-math.inf,
    floor=0.0,
)
NEGATIVE_ENTROPY = Curve(
    name="negative entropy",
    value=lambda t: xlogy(t, t),
    slope=lambda t: 1 + np.log(t),
    bend=lambda t: 1 / t,
    with_slope=lambda y: np.exp(y - 1),
    conjugate=lambda y: np.exp(y - 1),
    prox=lambda z, mu: mu * wrightomega(z / mu - 1 - np.log(mu)),
    slopes=(-math.inf, math.inf),
    infimum=-1 / math.e,
    floor=0.0,
)
