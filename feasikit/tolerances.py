"""The tolerances on which answers rest, each with its reason. Limits on effort are not here."""

import numpy as np

EPS = float(np.finfo(float).eps)

NEGLIGIBLE = 8 * EPS
"""A coefficient that is this small beside its neighbours is their rounding, as cos(π/2) is."""
ROUNDING = 64 * EPS
"""A sum that is this small beside its terms is zero but for rounding."""
CANCELLED = 1e-12
"""The most that a sum may keep of its terms and still be put down to the arithmetic."""
COPLANAR = 1e-11
"""A vertex this close to a facet, beside the polytope's width that way, lies on it."""
FAR = 1e8
"""How many times the size of the data a proof must reach, if it does not reach everywhere."""
INFINITE = 1e20
"""A bound this large stands for infinity, as it does in the solvers."""

USERS_FUNCTIONS = 1e-10
"""The relative error allowed for in an `OracleSet`'s answers."""
ACCURATE = 1e-9
"""The error at which a conic solve is done: absolute, or relative for a set smaller than one."""
ON_THE_BOUNDARY = 2e-8
"""A bound on a distance below which a projection would not improve it."""
SAME = 1e-7
"""The relative difference within which two solved values, or normals, count as one."""
USABLE = 1e-6
"""The relative error beyond which the best answer of a conic solve is no answer."""
TIED = 1e-6
"""Repairs whose costs differ by less than this share count as equally small."""
UNCHECKED_SOLVE = 1e-6
"""The relative error allowed for where there are no multipliers to check."""
HALF_THE_DIGITS = 1e-5
"""What is left of a solver's accuracy under a square root, as at a boundary that it touches."""
STEEP = 1e-4
"""A curved cone fixes a ray only to the square root of the solver's tolerance."""
