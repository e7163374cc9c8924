"""Every name of CVXPY's that is not in its public interface.

`pyproject.toml` bounds CVXPY to the versions that these are tested with. To take a newer one,
raise that bound and mend this file.
"""

import copy
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp
import scipy.sparse as sp
from cvxpy.atoms import GeoMeanApprox, PnormApprox, PowerApprox
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat, diag_vec
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.upper_tri import upper_tri
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.reductions import Dcp2Cone
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS
from cvxpy.transforms.indicator import indicator
from cvxpy.utilities.canonical import Canonical

from feasikit.arrays import Array, Vector

__all__ = [
    "INSTALLED_MI_SOLVERS",
    "AddExpression",
    "Atom",
    "Canonical",
    "Concatenate",
    "DivExpression",
    "Elementwise",
    "GeoMean",
    "GeoMeanApprox",
    "Hstack",
    "Leaf",
    "MulExpression",
    "NegExpression",
    "Pnorm",
    "PnormApprox",
    "Power",
    "PowerApprox",
    "Promote",
    "QuadForm",
    "Sum",
    "SuppFuncAtom",
    "Trace",
    "Vstack",
    "Wrap",
    "broadcast_to",
    "diag_mat",
    "diag_vec",
    "index",
    "indicator",
    "special_index",
    "upper_tri",
]

SELECTIONS = (index, special_index, cp.transpose, cp.reshape, Promote, broadcast_to, diag_mat)
"""The atoms that only pick and arrange entries."""

# A sum of thousands of sets is one long constraint that the user never wrote. The filters belong
# to all threads, so this one is added once, for our own calls alone, and none is ever swapped.
warnings.filterwarnings("ignore", ".* contains too many subexpressions", module=r"feasikit\.")


def atom_domain(atom: Atom) -> list[cp.Constraint]:
    """The atom's own, without those of its arguments."""
    return atom._domain()


def atom_jacobians(atom: Atom, arguments: Sequence[Array]) -> list[Any]:
    """The transposed Jacobian in each argument, or None where there is none."""
    return atom._grad(arguments)


def support_function_of(atom: SuppFuncAtom, argument: cp.Expression) -> SuppFuncAtom:
    """The same support function at another argument."""
    return SuppFuncAtom(argument, atom._parent)


@contextmanager
def ids_given_back() -> Iterator[None]:
    """Later variables get the names, such as var12, that they would have had without the block.

    Nothing that is made in it may outlive it.
    """
    count, is_alone = ID_COUNTER.count, threading.active_count() == 1
    try:
        yield
    finally:
        if is_alone:
            ID_COUNTER.count = count


def _backend(problem: cp.Problem) -> str | None:
    """Where its default cannot compile a problem, CVXPY makes this choice too, with a warning."""
    return None if problem._supports_cpp() and problem._max_ndim() <= 2 else "SCIPY"


class ConicData(NamedTuple):
    """b − matrix·u lies in the cones that `dims` lists, in Clarabel's conventions."""

    matrix: sp.csc_array
    b: Vector
    dims: Any


class Compiled:
    """Constraints after CVXPY's reductions, into which new Parameter values are only filled."""

    def __init__(self, constraints: Sequence[cp.Constraint]) -> None:
        self.placeholder = cp.Variable()
        """In no constraint. CVXPY would not compile a problem that has no variable."""
        self._problem = problem = cp.Problem(cp.Minimize(self.placeholder), list(constraints))
        self._chain = problem._construct_chain(solver=cp.CLARABEL, canon_backend=_backend(problem))
        for reduction in self._chain.reductions:
            if isinstance(reduction, Dcp2Cone):  # Told of power cones, it advises using them.
                reduction.solver_context = context = copy.copy(reduction.solver_context)
                context.solver_supported_constraints -= {cp.PowCone3D, cp.PowConeND}
        data, _ = self._chain.apply(problem)
        self._program, self.data = data["param_prob"], ConicData(data["A"], data["b"], data["dims"])

    def first_column(self, variable: cp.Variable) -> int | None:
        """Of a variable with no attributes, stored in Fortran order. None if it is not used."""
        return self._program.var_id_to_col.get(variable.id)

    def refreshed(self) -> ConicData:
        """At the Parameters' present values."""
        for reduction in self._chain.reductions:
            reduction.update_parameters(self._problem)
        _, _, matrix, b = self._program.apply_parameters()
        return ConicData(-matrix, b, self.data.dims)


def quiet_solution(problem: cp.Problem, solver: str, recompile: bool, options: Any) -> Any:
    """Its `status`, `primal_vars` and `dual_vars`, with no advice printed and nothing assigned."""
    data, chain, inverse = problem.get_problem_data(
        solver, ignore_dpp=recompile, canon_backend=_backend(problem), solver_opts=options
    )
    return chain.invert(chain.solve_via_data(problem, data, False, False, options), inverse)
