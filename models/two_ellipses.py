"""Table 2 of the paper: two ellipses, the second centred at (β, 1/2). They part near β = 2.3589."""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"beta": beta} for beta in (2.30, 2.35, 2.357, 2.358, 2.359, 2.36, 2.40, 2.50)]


def ellipse(name: str, centre: np.ndarray, angle: float, a: float, b: float) -> fk.ConvexSet:
    z = cp.Variable(2, name="z")
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    to_unit_disc = np.diag([1 / a, 1 / b]) @ rotation
    return fk.ConvexSet(z, {"inside": cp.sum_squares(to_unit_disc @ (z - centre)) <= 1}, name=name)


def build(beta: float = 2.5) -> fk.Problem:
    centres = np.array([[0, 0], [beta, 1 / 2]])
    first = ellipse("A", centres[0], -np.pi / 4, 2, 1 / 5)
    second = ellipse("B", centres[1], np.pi / 3, 2, 2 / 5)
    return fk.Problem([first, second], start=list(centres))
