"""Table 1 of the paper: a thin ellipse and the half-plane z₁ ≥ β. They meet if β ≤ √2.02."""

import cvxpy as cp
import numpy as np

import feasikit as fk

INSTANCES = [{"beta": beta} for beta in (1.30, 1.35, 1.40, 1.42, 1.43, 1.45, 1.50, 1.60)]


def build(beta: float = 1.5) -> fk.Problem:
    z = cp.Variable(2, name="z")
    t = -np.pi / 4
    rotation = np.array([[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]])
    to_unit_disc = np.diag([1 / 2, 5]) @ rotation

    ellipse = fk.ConvexSet(z, {"inside": cp.sum_squares(to_unit_disc @ z) <= 1}, name="ellipse")
    half_plane = fk.ConvexSet(z, {"beyond beta": z[0] >= beta}, name="half-plane")
    return fk.Problem([ellipse, half_plane], start=[(0, 0), None])
