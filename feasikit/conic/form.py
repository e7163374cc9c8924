"""The conic form of a set, and ways to combine forms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Indices, Mask, Vector, largest_by, max_norm, sum_by
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.tolerances import CANCELLED, NEGLIGIBLE


@dataclass(frozen=True, eq=False)
class ConicForm:
    """The set of u[:size] for which b − A·u lies in `cones`.

    A is kept as triplets: forms are rescaled and stacked far more often than multiplied, and
    on small sets SciPy's overhead would cost more than the solve.
    """

    rows: Indices
    columns: Indices
    values: Vector
    b: Vector
    cones: Cones
    width: int
    """The length of u."""
    size: int
    """The length of the point."""
    units: Vector = field(default_factory=lambda: np.ones(0))
    """The user's variables come first in u, and these factors give them in the user's units."""

    @property
    def magnification(self) -> float:
        return 1 / self.units.min(initial=1.0)

    @property
    def coarseness(self) -> float:
        """A residual is at most this many times larger in the user's units."""
        return self.units.max(initial=1.0)

    @property
    def is_rescaled(self) -> Mask:
        """For each column, whether it is a variable of the user's that has been given a unit."""
        return self.padded(self.units != 1) > 0

    @cached_property
    def matrix(self) -> sp.csc_array:
        triplets = (self.values, (self.rows, self.columns))
        return sp.csc_array(triplets, shape=(len(self.b), self.width))

    def times(self, u: Vector) -> Vector:
        """A·u."""
        return sum_by(self.rows, self.values * u[self.columns], len(self.b))

    def transposed_times(self, z: Vector) -> Vector:
        """Aᵀ·z."""
        return sum_by(self.columns, self.values * z[self.rows], self.width)

    def row_terms(self, u: Vector) -> Vector:
        """The size of what is summed in each entry of A·u."""
        return sum_by(self.rows, np.abs(self.values * u[self.columns]), len(self.b))

    def row_lengths(self) -> Vector:
        return np.sqrt(sum_by(self.rows, self.values**2, len(self.b)))

    def terms(self, z: Vector) -> Vector:
        """The size of what is summed in each entry of Aᵀ·z, for z in the dual cone."""
        sizes = np.abs(self.values) * self.cones.sizes(z)[self.rows]
        return sum_by(self.columns, sizes, self.width)

    @cached_property
    def negligible(self) -> Mask:
        """The entries that are only rounding beside the largest of their row, as cos(π/2) is."""
        return self._entries_below(NEGLIGIBLE)

    @cached_property
    def doubtful(self) -> Mask:
        """The entries that may be no more than what was left when larger terms cancelled."""
        return self._entries_below(CANCELLED)

    def _entries_below(self, share: float) -> Mask:
        largest = largest_by(self.rows, np.abs(self.values), len(self.b))
        return np.abs(self.values) <= share * largest[self.rows]

    def slack(self, u: Vector) -> Vector:
        return self.b - self.times(u)

    def excess(self, u: Vector) -> Vector:
        """For each row, about how far its block is from holding."""
        return self.cones.excess(self.slack(u))

    def violation(self, u: Vector) -> float:
        return max_norm(np.maximum(self.excess(u), 0))

    def padded(self, point: Vector) -> Vector:
        """`point` followed by a zero for each other variable."""
        u = np.zeros(self.width)
        u[: len(point)] = point
        return u

    def last_variable(self) -> Vector:
        """The cost that minimises it."""
        return np.eye(1, self.width, self.width - 1)[0]

    def scaled(self, row_scale: Vector) -> "ConicForm":
        return replace(self, values=self.values * row_scale[self.rows], b=self.b * row_scale)

    def mapped(self, row_map: sp.csr_array) -> "ConicForm":
        matrix = (row_map @ self.matrix).tocoo()
        matrix.eliminate_zeros()
        return replace(
            self, rows=matrix.row, columns=matrix.col, values=matrix.data, b=row_map @ self.b
        )

    def with_entries(self, keep: Mask) -> "ConicForm":
        """The form with only these of A's entries."""
        return replace(
            self, rows=self.rows[keep], columns=self.columns[keep], values=self.values[keep]
        )

    def with_rows(self, keep: Mask) -> "ConicForm":
        form = self.with_entries(keep[self.rows])
        rows = (np.cumsum(keep) - 1)[form.rows]
        return replace(form, rows=rows, b=self.b[keep], cones=self.cones.select(keep))

    def extended(
        self, cone: Cone, rows: Indices, columns: Indices, values: Vector, b: Vector
    ) -> "ConicForm":
        """The form with one more cone, whose rows count from zero and may use new columns."""
        return replace(
            self,
            rows=np.concatenate([self.rows, rows + len(self.b)]),
            columns=np.concatenate([self.columns, columns]),
            values=np.concatenate([self.values, values]),
            b=np.concatenate([self.b, b]),
            cones=Cones([*self.cones.list, cone]),
            width=max(self.width, int(columns.max(initial=0)) + 1),
        )

    def with_norm_below(self, rows: Indices, columns: Indices, values: Vector) -> "ConicForm":
        """The form with a last variable t and the last cone ‖M·u‖ ≤ t, for M given as triplets."""
        size, t = int(rows.max()) + 2, max(self.width, columns.max() + 1)
        entries = np.append(0, rows + 1), np.append(t, columns), np.append(-1.0, -values)
        return self.extended(Cone(Kind.SECOND_ORDER, size), *entries, np.zeros(size))

    def image(self, rows: Indices, columns: Indices, values: Vector) -> "ConicForm":
        """The form of the points M·u, for M given as triplets. They come first, and then u."""
        size = int(rows.max()) + 1
        own = np.arange(size)
        moved = replace(self, columns=self.columns + size, width=self.width + size, size=size)
        entries = np.append(own, rows), np.append(own, columns + size)
        return moved.extended(
            Cone(Kind.ZERO, size), *entries, np.append(np.ones(size), -values), np.zeros(size)
        )

    def boxed(self, reach: float) -> "ConicForm":
        """The form with |u| ≤ reach in every entry."""
        rows, signs = np.arange(2 * self.width), np.repeat([1.0, -1.0], self.width)
        cone = Cone(Kind.NONNEGATIVE, len(rows))
        return self.extended(cone, rows, rows % self.width, signs / reach, np.ones(len(rows)))

    def mixed(self, heads: Indices, k: Vector, factor: float, kind: Kind) -> "ConicForm":
        """With the rows that `mixed` gives, and cones of another kind. Entries may repeat."""
        if not heads.size:
            return self
        scale, first = np.ones(len(self.b)), np.full(len(self.b), -1)
        scale[heads], scale[heads + 1] = factor * k, factor / k
        first[heads] = first[heads + 1] = heads
        own, values = first[self.rows], self.values * scale[self.rows]
        paired = own >= 0
        return replace(
            self,
            rows=np.append(np.where(paired, own, self.rows), own[paired] + 1),
            columns=np.append(self.columns, self.columns[paired]),
            values=np.append(values, np.where(own == self.rows, values, -values)[paired]),
            b=mixed(self.b, heads, k, factor),
            cones=self.cones.retyped(heads, kind),
        )

    def with_second_order_cones(self, boosts: Vector | None = None) -> "ConicForm":
        """Each rotated cone p·q ≥ ‖w‖² as ‖((k·p − q/k)/2, w)‖ ≤ (k·p + q/k)/2, for its boost k."""
        heads = self.cones.first_rows(Kind.ROTATED)
        k = np.ones(len(heads)) if boosts is None else boosts
        return self.mixed(heads, k, 0.5, Kind.SECOND_ORDER)

    def tidied(self) -> "ConicForm":
        """With repeated entries added up."""
        matrix = self.matrix.tocoo()
        form = replace(self, rows=matrix.row, columns=matrix.col, values=matrix.data)
        return form.with_entries(form.values != 0)


def mixed(s: Vector, heads: Indices, k: Vector, factor: float) -> Vector:
    """With factor·(k·p + q/k, k·p − q/k) in place of each pair (p, q) that begins at a head."""
    if heads.size:
        s, p, q = s.copy(), factor * s[heads] * k, factor * s[heads + 1] / k
        s[heads], s[heads + 1] = p + q, p - q
    return s


class Stack:
    """Several forms as one, either side by side or over one shared point."""

    def __init__(self, forms: Sequence[ConicForm], *, share_point: bool) -> None:
        self.rows: list[slice] = []
        self.columns: list[Indices] = []
        height = 0
        width = shared = forms[0].size if share_point else 0
        for form in forms:
            own = form.width - shared
            self.rows.append(slice(height, height + len(form.b)))
            self.columns.append(np.concatenate([np.arange(shared), np.arange(width, width + own)]))
            height += len(form.b)
            width += own
        placed = list(zip(forms, self.rows, self.columns, strict=True))
        self.form = ConicForm(
            rows=np.concatenate([form.rows + rows.start for form, rows, _ in placed]),
            columns=np.concatenate([columns[form.columns] for form, _, columns in placed]),
            values=np.concatenate([form.values for form in forms]),
            b=np.concatenate([form.b for form in forms]),
            cones=Cones(cone for form in forms for cone in form.cones.list),
            width=width,
            size=forms[0].size,
        )
