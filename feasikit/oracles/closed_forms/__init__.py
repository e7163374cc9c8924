"""Oracles given by formulas. To add one, write its file and list it here.

Dense linear algebra here goes through NumPy, not SciPy. Each ships its own BLAS, and when calls
alternate their thread pools compete, which makes mid-sized problems several times slower.
"""

from feasikit.oracles.closed_forms.affine_set import AffineSet
from feasikit.oracles.closed_forms.ball import Ball
from feasikit.oracles.closed_forms.birkhoff import BirkhoffPolytope
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.closed_forms.ellipsoid import AlignedEllipsoid, Ellipsoid
from feasikit.oracles.closed_forms.elliptope import Elliptope
from feasikit.oracles.closed_forms.matrix_balls import NuclearBall, SpectralBall
from feasikit.oracles.closed_forms.monotone import Monotone
from feasikit.oracles.closed_forms.second_order_cone import SecondOrderCone
from feasikit.oracles.closed_forms.semidefinite import PsdCone, Spectraplex
from feasikit.oracles.closed_forms.simplex import L1Ball, Simplex
from feasikit.oracles.closed_forms.slab import Slab, Slabs

CLOSED_FORMS: list[type[ClosedForm]] = [
    Box,
    Slab,
    AffineSet,
    Slabs,
    Simplex,
    BirkhoffPolytope,
    Monotone,
    Ball,
    AlignedEllipsoid,
    Ellipsoid,
    L1Ball,
    SecondOrderCone,
    PsdCone,
    Spectraplex,
    Elliptope,
    NuclearBall,
    SpectralBall,
]
"""Tried in order, so a special case stands before the form that includes it."""
