"""Do these convex sets meet? A common point, or the nearest points, the distance and a proof.

The names in `__all__` are the public interface. Every submodule is private.
"""

from feasikit import legacy as _legacy
from feasikit.certificate import Certificate
from feasikit.comparing.comparison import Comparison
from feasikit.comparing.sweep import compare
from feasikit.diagnose.report import Conflict
from feasikit.errors import EmptySetError, FeasikitError, ModelError, SolverError, UnboundedSetError
from feasikit.methods.alternating import ACondG1, ACondG2, Exact
from feasikit.methods.anderson import Anderson
from feasikit.methods.averaged import Averaged
from feasikit.methods.douglas_rachford import DouglasRachford
from feasikit.methods.dykstra import Dykstra
from feasikit.methods.method import Method, Step
from feasikit.methods.relaxed import AAMR, GAP, RAAR
from feasikit.methods.simultaneous import CRM, Cimmino
from feasikit.methods.split import Split
from feasikit.plotting.entry_point import plot
from feasikit.reading.source import read
from feasikit.repairing.entry_point import repair
from feasikit.repairing.report import Repair
from feasikit.result import Iterate, Result, Status, StopReason
from feasikit.sets.convex_set import ConvexSet, hull, product
from feasikit.sets.integer_hull import integer_hull
from feasikit.sets.oracle_set import OracleSet
from feasikit.solving.entry_points import condg, project, solve
from feasikit.solving.problem import Problem
from feasikit.tracking.recording import track

__version__ = "0.1.0"
_legacy.install()

__all__ = [
    "AAMR",
    "CRM",
    "GAP",
    "RAAR",
    "ACondG1",
    "ACondG2",
    "Anderson",
    "Averaged",
    "Certificate",
    "Cimmino",
    "Comparison",
    "Conflict",
    "ConvexSet",
    "DouglasRachford",
    "Dykstra",
    "EmptySetError",
    "Exact",
    "FeasikitError",
    "Iterate",
    "Method",
    "ModelError",
    "OracleSet",
    "Problem",
    "Repair",
    "Result",
    "SolverError",
    "Split",
    "Status",
    "Step",
    "StopReason",
    "UnboundedSetError",
    "compare",
    "condg",
    "hull",
    "integer_hull",
    "plot",
    "product",
    "project",
    "read",
    "repair",
    "solve",
    "track",
]
