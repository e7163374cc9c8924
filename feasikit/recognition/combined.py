"""The oracle of a set made from others: their formulas combined, and constraints only on demand."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Shape, Vector, dense
from feasikit.conic.duality import Multipliers
from feasikit.declaration.compiling import Compiler
from feasikit.declaration.declaration import Declaration
from feasikit.oracles.affine_map import Affine
from feasikit.oracles.closed_forms.box import Box
from feasikit.oracles.closed_forms.closed_form import ClosedForm
from feasikit.oracles.combinators.image import Image
from feasikit.oracles.combinators.product import Product
from feasikit.oracles.protocol import Cost, Costs, Oracle
from feasikit.recognition.declared import DeclaredOracle

_DENSE_UP_TO = 10**5


class Combination(NamedTuple):
    formula: ClosedForm
    places: Sequence[tuple[Oracle, Indices]] = ()
    """Where each operand's point stands in the formula's `preimage`."""


class _ByCalls(ClosedForm):
    """Any oracle as an operand of formulas. What is made of it can be trusted only as it is."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self.size, self.costs = oracle, oracle.size, oracle.costs
        self.diameter = 1.0

    def extreme(self, c: Vector) -> Vector:
        return self._oracle.lmo(c)

    def project(self, v: Vector) -> Vector:
        return self._oracle.project(v)


def formula_of(oracle: Oracle, by_calls: bool) -> ClosedForm | None:
    own = getattr(oracle, "formula", None)
    return _ByCalls(oracle) if by_calls else own


def is_cheap(formula: ClosedForm | None) -> bool:
    return formula is not None and formula.bounded and formula.costs.lmo < Cost.SOLVE


def sum_of(
    terms: Sequence[tuple[Any, Oracle]], offset: Vector, by_calls: bool
) -> Combination | None:
    """The image of the operands' product, in which all boxes are one, and copies are a batch."""
    formulas = {id(oracle): formula_of(oracle, by_calls) for _, oracle in terms}
    (first_map, first), only = terms[0], formulas[id(terms[0][1])]
    if len(terms) == 1 and isinstance(first_map, float) and first_map and only and only.bounded:
        return Combination(Image(only, Affine(first_map, offset)), [(first, np.arange(first.size))])
    if not by_calls and not all(map(is_cheap, formulas.values())):
        return None
    ends = np.cumsum([oracle.size for _, oracle in terms]).tolist()
    places = [(o, np.arange(end - o.size, end)) for (_, o), end in zip(terms, ends, strict=True)]
    copies = defaultdict(list)
    for oracle, place in places:
        copies[id(oracle)].append(place)
    parts: list[Any] = [(formulas[key], np.array(own)) for key, own in copies.items()]
    if boxes := [(box, own) for box, own in parts if type(box) is Box]:
        lower, upper = np.hstack([np.tile(box.bounds, len(own)) for box, own in boxes])
        parts = [(f, own) for f, own in parts if type(f) is not Box]
        parts.append((Box(lower, upper), np.concatenate([own.ravel() for _, own in boxes])))
    maps = [m * sp.eye_array(o.size) if isinstance(m, float) else m for m, o in terms]
    if len(offset) * ends[-1] <= _DENSE_UP_TO or not any(map(sp.issparse, maps[:-1])):
        matrix = np.hstack([dense(m) for m in maps])
    else:
        matrix = sp.hstack([sp.csr_array(m) for m in maps], "csr")
    image = Image(Product(*zip(*parts, strict=True)), Affine(matrix, offset))
    image.structure = "sum" if len(terms) > 1 else f"image of a {first.structure}"
    return Combination(image, places)


class CombinedOracle(DeclaredOracle):
    def __init__(
        self,
        shape: Shape,
        name: str,
        combination: Combination,
        declare: Callable[[], Declaration],
        solver: str | None,
    ) -> None:
        self.formula, self._places = combination
        self._shape, self._name, self._declare, self.solver = shape, name, declare, solver
        self._values, self._recognise = [], True
        self._variable = self.conditions = self._read_already = None
        self.size, self.structure = self.formula.size, self.formula.structure
        self.bounded, self.diameter = self.formula.bounded, self.formula.diameter
        self._formulas = self.formula.costs

    def __reduce_ex__(self, protocol: Any) -> Any:
        return DeclaredOracle(self.declaration, self.solver).__reduce_ex__(protocol)

    @cached_property
    def _live(self) -> Declaration:  # type: ignore[override]
        return self._declare()

    @cached_property
    def _compiler(self) -> Compiler:  # type: ignore[override]
        return Compiler(self._live)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self._name

    @property
    def shape(self) -> Shape:
        return self._shape

    @cached_property
    def costs(self) -> Costs:  # type: ignore[override]
        return self._formulas._replace(violation=Cost.SOLVE)

    def check(self, z: Vector, hint: Multipliers | None = None) -> None:
        """Each operand checks its own share of the point, if the formula can split it."""
        assert self.formula is not None
        solved = hint or self._was_solved_for(z, hint)
        source = self.formula.preimage(z) if self._places and not solved else None
        if source is None:
            return super().check(z, hint)
        for oracle, place in self._places:
            oracle.check(source[place])
        return None
