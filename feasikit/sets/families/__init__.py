"""Families of sets with closed-form oracles. To add one, write its file and list it here.

Dense linear algebra here goes through NumPy, not SciPy. Each ships its own BLAS, and when calls
alternate their thread pools compete, which makes mid-sized problems several times slower.
"""

from feasikit.sets.families.affine_set import AffineSet
from feasikit.sets.families.ball import Ball
from feasikit.sets.families.birkhoff import BirkhoffPolytope
from feasikit.sets.families.box import Box
from feasikit.sets.families.ellipsoid import AlignedEllipsoid, Ellipsoid
from feasikit.sets.families.elliptope import Elliptope
from feasikit.sets.families.family import Family
from feasikit.sets.families.matrix_balls import NuclearBall, SpectralBall
from feasikit.sets.families.second_order_cone import SecondOrderCone
from feasikit.sets.families.semidefinite import PsdCone, Spectraplex
from feasikit.sets.families.simplex import L1Ball, Simplex
from feasikit.sets.families.slab import Slab

FAMILIES: list[type[Family]] = [
    Box,
    Slab,
    AffineSet,
    Simplex,
    BirkhoffPolytope,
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
"""Tried in order, so a special case stands before the family that includes it."""
