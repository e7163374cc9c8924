"""All that a declaration says, as conditions on its variables laid end to end."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feasikit.cvxpy_internals import Wrap
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.declaration.expressions import Node
from feasikit.declaration.validation import is_symmetry
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.conditions import Conditions, Mirror, NormBound, Rows
from feasikit.recognition.affine import Leaves, Unrecognised, itself, read_affine
from feasikit.recognition.parsing import add_equality, gather
from feasikit.split.linear import picking


@contextmanager
def reading() -> Iterator[None]:
    """Overflow or 0·∞ in the data is one more thing that is not understood."""
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except FloatingPointError as error:
        raise Unrecognised from error


def conditions_of(declaration: Declaration) -> Conditions:
    """In the order of `Declaration.values_in`, then any new variables. Raises `Unrecognised`."""
    tops = [node for node in declaration.nodes if isinstance(node, cp.sum_largest)]
    tops = [top for top in tops if top.size == 1 and not top.is_constant()]
    thresholds = [cp.Variable() for _ in tops]
    lifted = (
        declaration.with_leaves(zip(tops, map(_by_hinges, tops, thresholds), strict=True))
        if tops
        else declaration
    )
    return conditions_on([*declaration.laid_out, *thresholds], lifted.rules)


def _by_hinges(top: Node, threshold: cp.Variable) -> cp.Expression:
    """Its least value over the threshold is the sum of the k largest entries."""
    (entries,) = top.args
    count = min(top.k, entries.size)
    return count * threshold + cp.sum(cp.pos(entries - threshold))


def conditions_on(nodes: Sequence[Node], rules: Sequence[Rule]) -> Conditions:
    """The nodes are variables, but for the first, which may be an expression of the others."""
    ends = list(itertools.accumulate(node.size for node in nodes))
    starts = {id(node): end - node.size for node, end in zip(nodes, ends, strict=True)}
    width, head, maps = ends[-1], nodes[0], end_to_end(nodes)
    variables = {id(node): maps[id(node)] for node in nodes if isinstance(node, cp.Variable)}

    symmetric = [(rule, _symmetric_variable(rule)) for rule in rules]
    matrices = {id(v): (starts[id(v)], v) for _, v in symmetric if v is not None}
    mirror = _mirror(width, list(matrices.values())) if matrices else None
    shape = head.shape if len(nodes) == 1 else (width,)
    if len(nodes) == 1 and mirror is not None:
        shape = (_side(head),) * 2
    conditions = Conditions.free(shape, width, mirror)
    if id(head) not in variables:
        add_equality(conditions, maps[id(head)].plus(read_affine(head, variables).scaled(-1.0)))
    others = (rule.constraint for rule, variable in symmetric if variable is None)
    return gather(conditions, others, variables)


def end_to_end(nodes: Sequence[Node]) -> Leaves:
    """Each node's entries, picked from a vector that has them all in turn."""
    if len(nodes) == 1:
        return itself(nodes[0])
    maps, start, width = {}, 0, sum(node.size for node in nodes)
    for node in nodes:
        picked = picking(np.arange(start, start + node.size), width)
        maps[id(node)], start = Affine(picked, np.zeros(node.size)), start + node.size
    return maps


def _symmetric_variable(rule: Rule) -> cp.Variable | None:
    """The one of which the rule says X = Xᵀ, or of whose flat real and imaginary parts X = X*."""
    constraint = rule.constraint
    if is_symmetry(constraint):
        return next(
            (s for s in map(_unwrapped, constraint.args) if isinstance(s, cp.Variable)), None
        )
    if rule.is_symmetry and constraint.args[0].ndim == 1:
        parts = _unwrapped(constraint.args[0].args[0])
        return parts if isinstance(parts, cp.Variable) else None
    return None


def _unwrapped(node: Node) -> Node:
    return _unwrapped(node.args[0]) if isinstance(node, Wrap) else node


def _side(matrix: cp.Variable) -> int:
    return matrix.shape[0] if matrix.ndim == 2 else math.isqrt(matrix.size // 2)


def _mirror(width: int, matrices: Sequence[tuple[int, cp.Variable]]) -> Mirror:
    places, signs = np.arange(width), np.ones(width)
    for start, matrix in matrices:
        own, side = slice(start, start + matrix.size), _side(matrix)
        places[own] = places[own].reshape(side, side, -1).swapaxes(0, 1).flatten()
        if matrix.ndim == 1:
            signs[own][1::2] = -1  # The imaginary parts.
    return Mirror(places, signs)


def symmetrised(conditions: Conditions) -> Conditions | None:
    """With each fact restated to hold for Xᵀ whenever for X, and no change where X = Xᵀ."""
    if (mirror := conditions.mirror) is None:
        return conditions
    for bound in conditions.curved:
        if isinstance(bound, NormBound):
            alone = replace(Conditions.free(conditions.shape, conditions.size), curved=[bound])
            ball = alone.only_ball(bound.norm)
            if ball is None or not np.array_equal(ball[0], mirror.signs * ball[0][mirror.places]):
                return None
    blocks = []
    for matrix, low, high in conditions.row_blocks:
        matrix = (matrix + matrix[:, mirror.places] @ sp.diags_array(mirror.signs)) / 2
        matrix = sp.csr_array(matrix) if sp.issparse(matrix) else matrix
        if (kept := (abs(matrix).sum(axis=1) > 0) | (low > 0) | (high < 0)).any():
            blocks.append(Rows(matrix[kept], low[kept], high[kept]))
    lower, upper = mirror.bounds(conditions.lower, conditions.upper)
    return replace(conditions, lower=lower, upper=upper, row_blocks=blocks)
