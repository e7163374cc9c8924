"""A list of half-spaces, each of which remembers where it came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Array, Indices, Vector, dense, row_lengths
from feasikit.conic.cones import Cone, Cones, Kind
from feasikit.conic.form import ConicForm
from feasikit.conic.program import Program
from feasikit.oracles.affine_map import Matrix, one_above_another
from feasikit.oracles.conic import ConicOracle
from feasikit.tolerances import INFINITE, ROUNDING

_DENSE_UP_TO = 10**6
_BITS = 46
"""Two normals are the same if their entries agree to this many bits, which is rounding."""


class Halfspaces(NamedTuple):
    """rows·z ≤ limits. A row has length one, or else it is 0·z ≤ −1, which nothing meets."""

    rows: Matrix
    limits: Vector
    owners: Array
    """An object for each row, which is only handed on."""

    @classmethod
    def of(cls, rows: Matrix, limits: Vector, owners: Any = None) -> "Halfspaces":
        """From rows of any length, without those that always hold. One owner may stand for all."""
        count, size = rows.shape
        rows = dense(rows) if count * size <= _DENSE_UP_TO else rows
        sizes = row_lengths(rows)
        never = (limits == -np.inf) | ((sizes == 0) & (limits < 0))
        kept = np.flatnonzero(never | ((sizes > 0) & (limits < INFINITE * sizes)))
        factors = np.divide(1.0, sizes, out=np.zeros(count), where=(sizes > 0) & ~never)
        rows = sp.diags_array(factors) @ rows if sp.issparse(rows) else factors[:, None] * rows
        limits = np.multiply(limits, factors, out=np.full(count, -1.0), where=factors > 0)
        return cls(rows, limits, np.full(count, owners, dtype=object)).only(kept)

    @classmethod
    def impossible(cls, size: int) -> "Halfspaces":
        return cls.of(np.zeros((1, size)), -np.ones(1))

    @classmethod
    def stacked(cls, parts: Sequence["Halfspaces"]) -> "Halfspaces":
        rows, limits, owners = zip(*parts, strict=True)
        return cls(one_above_another(rows), np.concatenate(limits), np.concatenate(owners))

    @property
    def size(self) -> int:
        return self.rows.shape[1]

    def only(self, kept: Indices) -> "Halfspaces":
        return Halfspaces(self.rows[kept], self.limits[kept], self.owners[kept])

    def preimage(self, matrix: Matrix) -> "Halfspaces":
        rows = self.rows @ matrix
        # What is left where terms cancel must not be stretched into a normal.
        rows = rows * (abs(rows) > ROUNDING * (abs(self.rows) @ abs(matrix)))
        return Halfspaces.of(rows, self.limits, self.owners)

    def tightest(self) -> Indices:
        """Of the rows that share a normal, the one with the least limit, or the first such."""
        limits, best = self.limits.tolist(), dict[bytes, int]()
        for k, normal in enumerate(_keys(self.rows)):
            if limits[k] < limits[best.setdefault(normal, k)]:
                best[normal] = k
        return np.array(sorted(best.values()), np.intp)

    def oracle(self) -> ConicOracle:
        equality = np.zeros(len(self.limits), bool)
        return linear_oracle(self.rows, self.limits, equality, self.size)


def linear_oracle(matrix: Matrix, limits: Vector, equality: Array, size: int) -> ConicOracle:
    """Of the first `size` entries of the u with matrix·u ≤ limits, or equal where that is said."""
    order, fixed = np.argsort(~equality, kind="stable"), int(equality.sum())
    entries = sp.coo_array(matrix[order])
    cones = Cones([Cone(Kind.ZERO, fixed), Cone(Kind.NONNEGATIVE, len(limits) - fixed)])
    rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp)
    form = ConicForm(rows, columns, entries.data, limits[order], cones, matrix.shape[1], size)
    return ConicOracle(Program(form), "its rows")


def _keys(rows: Matrix) -> list[bytes]:
    if not sp.issparse(rows):
        return list(map(np.ndarray.tobytes, _rounded(rows)))
    rows = sp.csr_array(rows, copy=True)
    rows.eliminate_zeros()
    rows.sort_indices()
    entries = np.column_stack([rows.indices, _rounded(rows.data)])
    return list(map(np.ndarray.tobytes, np.split(entries, rows.indptr[1:-1])))


def _rounded(numbers: Array) -> Array:
    mantissas, exponents = np.frexp(numbers)
    # Adding zero turns -0 into 0.
    return np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS) + 0.0
