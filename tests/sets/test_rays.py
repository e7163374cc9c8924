"""`extent` and `decompose` on every kind of set, and complex sets known by functions."""

import math

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import box, disc, disc_by_functions, half_space

DISCS = {
    "closed form": disc,
    "generic": lambda: disc(oracle="cvxpy"),
    "lmo": lambda: disc_by_functions((0, 0), "lmo"),
    "projection": lambda: disc_by_functions((0, 0), "project"),
    "sum": lambda: 0.25 * disc() + 0.75 * disc(),
}


@pytest.mark.parametrize("kind", DISCS)
def test_extent_of_a_disc(kind):
    a_set = DISCS[kind]()
    assert a_set.extent([3, 4]) == pytest.approx(0.2, abs=1e-7)
    assert a_set.extent([1, 0], origin=[0, 0.6]) == pytest.approx(0.8, abs=1e-7)
    assert a_set.extent([0, 1], origin=[0, 1]) == pytest.approx(0, abs=1e-7)
    assert a_set.extent([0, 0]) == math.inf
    with pytest.raises(fk.ModelError, match="The origin is not in"):
        a_set.extent([1, 0], origin=2)


def test_extent_of_unbounded_and_flat_sets():
    by_functions = fk.OracleSet(2, project=lambda v: np.maximum(v, -1))
    for a_set in half_space([1, 0], -1), by_functions:
        assert (a_set.extent([1, 1]), a_set.extent([-4, 0])) == (math.inf, pytest.approx(0.25))
    flat = box([0, 0], [2, 0])
    assert (flat.extent([1, 0]), flat.extent([1, 1])) == (
        pytest.approx(2),
        pytest.approx(0, abs=1e-9),
    )


def test_decompose():
    x = cp.Variable((3, 3))
    birkhoff = fk.ConvexSet(x, [x >= 0, cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) == 1])
    weights, points = birkhoff.decompose(0.75 * np.eye(3) + 0.25 * np.roll(np.eye(3), 1, axis=0))
    assert_allclose(weights, [0.75, 0.25])
    assert_allclose(points[0], np.eye(3))
    with pytest.raises(fk.ModelError, match="not in set"):
        birkhoff.decompose(np.ones((3, 3)))
    with pytest.raises(fk.UnboundedSetError):
        half_space([1, 0], 0).decompose([1, 1])


def states(**options):
    """The density matrices of a qubit."""

    def lowest(c):
        vector = np.linalg.eigh(c + c.conj().T)[1][:, 0]
        return np.outer(vector, vector.conj())

    return fk.OracleSet((2, 2), lmo=lowest, **options)


@pytest.mark.parametrize("options", [{}, {"dtype": complex}])
def test_complex_points(options):
    spin, centre = np.array([[0, -1j], [1j, 0]]), np.eye(2) / 2
    assert states(**options).extent(spin, origin=centre) == pytest.approx(0.5)
    assert centre + 0.4 * spin in states(**options)
    x = cp.Variable((2, 2), complex=True)
    result = fk.solve(states(**options), fk.ConvexSet(x, x == centre + spin))
    assert result.distance == pytest.approx(0.5 * math.sqrt(2))
    assert result.certificate.verify()
    assert (2 * states(dtype=complex)).support(spin) == pytest.approx(2)


def test_a_complex_answer_for_real_points_names_the_remedy():
    with pytest.raises(fk.SolverError, match="dtype=complex"):
        fk.OracleSet(1, lmo=lambda c: 1j * c).lmo([1])
