"""A user's linear operator, checked, as a real map between flat points, and its preimages."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from feasikit.arrays import Shape, Vector, flattened, norm, seeded
from feasikit.errors import ModelError
from feasikit.oracles.protocol import Oracle
from feasikit.split.oracle import SplitOracle, form_of, whole_set
from feasikit.storage import stored
from feasikit.tolerances import USERS_FUNCTIONS


def is_operator(given: Any) -> bool:
    has_products = all(hasattr(given, name) for name in ("shape", "matvec", "rmatvec"))
    return has_products and not sp.issparse(given)


@stored("Operator")
class Operator(NamedTuple):
    given: Any
    takes: type
    gives: type
    """Whether its argument and its result are `float` or `complex`."""

    def forward(self, x: Vector) -> Vector:
        return self._call("matvec", x, self.takes, self.gives, self.given.shape[0])

    def backward(self, y: Vector) -> Vector:
        return self._call("rmatvec", y, self.gives, self.takes, self.given.shape[1])

    def _call(self, method: str, parts: Vector, takes: type, gives: type, size: int) -> Vector:
        # A copy, since the operator may write into its argument, or return it.
        answer = np.ravel(getattr(self.given, method)(np.array(parts, float).view(takes)))
        if answer.size != size or not np.isfinite(answer).all():
            raise ModelError(
                f"The operator's `{method}` gave {answer.size} entries, or some that are not "
                f"finite. Its shape {tuple(self.given.shape)} calls for {size} finite ones."
            )
        return flattened(np.array(answer.real if gives is float else answer, gives))

    def on_parts(self) -> LinearOperator:
        height, width = self.given.shape
        shape = height * _parts(self.gives), width * _parts(self.takes)
        return LinearOperator(shape, self.forward, self.backward, dtype=float)


def _parts(kind: type) -> int:
    return 2 if kind is complex else 1


def checked_operator(given: Any, name: str, shape: Shape, kind: type) -> Operator:
    """For the preimage of a set with this name, and points of this shape and kind."""
    if len(given.shape) != 2 or given.shape[0] != math.prod(shape) or not given.shape[1]:
        raise ModelError(
            f"An operator of shape {tuple(given.shape)} does not fit set {name!r} of shape "
            f"{shape}. Give one with {math.prod(shape)} rows. Points are flattened in C order."
        )
    rng, (height, width) = seeded(), given.shape
    y = rng.normal(size=height * _parts(kind))
    try:
        is_complex = np.iscomplexobj(given.rmatvec(y.view(kind).copy()))
    except NotImplementedError:
        raise ModelError(
            f"The operator for set {name!r} has no `rmatvec`. Give its adjoint."
        ) from None
    x = rng.normal(size=width)
    if kind is float and np.iscomplex(given.matvec(x.copy())).any():
        raise ModelError(
            f"The operator gives complex numbers, and set {name!r} is real. "
            "Declare it on cp.Variable(..., complex=True). For real points all the same, let "
            "`rmatvec` return its real part."
        )
    operator = Operator(given, complex if kind is complex and is_complex else float, kind)
    _require_adjoint(operator, name, rng.normal(size=width * _parts(operator.takes)), y)
    return operator


def _require_adjoint(operator: Operator, name: str, x: Vector, y: Vector) -> None:
    """The dot test. With `y` added to the image, neither product is small by chance."""
    image = operator.forward(x)
    y = image + y * (norm(image) / norm(y))
    one_way, other_way = image @ y, x @ operator.backward(y)
    if not abs(one_way - other_way) <= USERS_FUNCTIONS * norm(image) * norm(y):
        raise ModelError(
            f"The operator for set {name!r} fails the dot test: ⟨matvec(x), y⟩ is {one_way:.12g}, "
            f"and ⟨x, rmatvec(y)⟩ is {other_way:.12g}. `rmatvec` must be the adjoint of a linear "
            "`matvec`, not its inverse, and both must work in double precision."
        )


@stored("operator oracle")
class OperatorOracle(SplitOracle):
    """The points that the operator takes into the operand."""

    structure = "preimage under an operator"

    def __init__(self, operand: Oracle, operator: Operator, shape: Shape, name: str) -> None:
        form = form_of(operand) or whole_set(operand)
        super().__init__(form.preimage(operator.on_parts()), name, hands_over=False)
        self._operand, self._operator, self.shape = operand, operator, shape

    def _state(self) -> dict[str, Any]:
        return {
            "operand": self._operand,
            "operator": self._operator,
            "shape": self.shape,
            "name": self.name,
        }
