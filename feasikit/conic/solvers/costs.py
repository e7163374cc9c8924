"""What a solve is expected to cost, from the size of its form.

The rates were fitted on one core, to models of 1,000 to 70,000 rows, and are good to a factor of
about three. Choosing between solvers needs only their ratios.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from feasikit.conic.cones import Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.solvers.scs import HAS_MKL

_FILL_IS_HARMLESS_UP_TO = 500
"""With no more rows and columns than this, even a dense factorisation is quick."""
_TYPICAL_FILL = 3
_INTERIOR_POINT_STEPS = 12
_SCS_STEPS_TO_ANY_POINT = 125
MKL_PAYS_FROM = 700_000
"""The entries in a factor from which MKL makes up for its slow start."""


class Expense(NamedTuple):
    seconds: float = 0.0
    memory: float = 0.0
    """In bytes."""


class Size:
    """`count_fill` gives the non-zeros in the interior-point method's factor. It takes a while."""

    def __init__(self, form: ConicForm, count_fill: Callable[[], int]) -> None:
        self.lines, self.entries = len(form.b) + form.width, len(form.values)
        self.sides = [cone.side for cone in form.cones.list if form.cones.psd_side and cone.side]
        # An interior-point method keeps a dense block for each matrix inequality.
        self.block_entries = sum(side**4 / 8 for side in self.sides)
        self.exponentials = len(form.cones.first_rows(Kind.EXPONENTIAL))
        self._count_fill = count_fill

    @cached_property
    def fill(self) -> float:
        """The non-zeros in a factor, apart from those blocks, which counting would allocate."""
        if self.lines <= _FILL_IS_HARMLESS_UP_TO or self.block_entries > self.entries:
            return _TYPICAL_FILL * self.entries
        return self._count_fill()


def _factorisation(fill: float) -> float:
    """Seconds. The second term is that of a dense block with so many entries."""
    return 5e-8 * fill + 1e-11 * fill**1.5


def interior_point(size: Size) -> Expense:
    fill = size.fill + _TYPICAL_FILL * size.block_entries
    step = _factorisation(fill) + 5e-8 * size.lines
    return Expense(_INTERIOR_POINT_STEPS * step, 16 * fill + 150 * size.block_entries)


def scs_step(size: Size) -> float:
    eigenvectors = sum(1e-7 * side**2 + 3e-10 * side**3 for side in size.sides)
    return 1e-5 + 3e-8 * size.lines + 2e-9 * size.fill + 1e-6 * size.exponentials + eigenvectors


def scs(size: Size, optimises: bool) -> Expense:
    start = 2e-3 + 2 * _factorisation(size.fill) + (0 if HAS_MKL else 8e-10 * size.fill**1.5)
    steps = _SCS_STEPS_TO_ANY_POINT
    if size.exponentials:
        steps *= 2
    if optimises:  # It finds the active set of linear rows far more slowly than a matrix's rank.
        steps *= 2 if size.sides else 4
    return Expense(start + steps * scs_step(size), 16 * size.fill)


def simplex(form: ConicForm) -> Expense:
    """On an easy polyhedron: a pivot or two for each column, and a basis that stays sparse."""
    pivots = form.width + min(len(form.b), form.width)
    return Expense(2e-3 + 1e-9 * pivots * len(form.values))
