"""Preimages under operators that are known only by calls."""

import pickle
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import feasikit as fk
from tests.helpers import assert_disjoint, box, disc, disc_by_functions

MATRIX = np.array([[2.0, 1, 0], [0, 1, -1]])


def operator(**changes):
    parts = {"shape": (2, 3), "matvec": MATRIX.__matmul__, "rmatvec": MATRIX.T.__matmul__}
    return SimpleNamespace(**parts | changes)


def test_agrees_with_the_matrix():
    by_calls, by_matrix = disc((3, 1)).preimage(operator()), disc((3, 1)).preimage(MATRIX)
    assert_allclose(by_calls.project([0, 0, 0]), by_matrix.project([0, 0, 0]), atol=1e-5)
    assert ([1, 1, 0] in by_calls, [0, 0, 0] in by_calls) == (True, False)
    small = box([-0.1] * 3, [0.1] * 3)
    assert_disjoint(fk.solve(by_calls, small), fk.solve(by_matrix, small).distance)


def test_a_large_transform_is_never_made_dense():
    n, calls = 2**15, []

    def transform(x):
        calls.append(1)
        return scipy.fft.dct(x, norm="ortho")

    dct = LinearOperator((n, n), transform, lambda y: scipy.fft.idct(y, norm="ortho"), dtype=float)
    y, x = cp.Variable(n), cp.Variable(n)
    spikes = fk.ConvexSet(y, cp.norm(y - 5 * np.eye(1, n)[0]) <= 1).preimage(dct)
    assert_disjoint(fk.solve(spikes, fk.ConvexSet(x, cp.norm(x) <= 1)), 3)
    assert fk.solve(spikes, fk.ConvexSet(x, x >= 0)).status == "feasible"
    assert len(calls) < 1000


def test_fourier_transform_of_complex_points():
    fft = LinearOperator(
        (8, 8), lambda x: np.fft.fft(x, norm="ortho"), lambda y: np.fft.ifft(y, norm="ortho")
    )
    y, centre = cp.Variable(8, complex=True), np.arange(8) * 1j
    nearest = fk.ConvexSet(y, cp.norm(y - centre) <= 1).preimage(fft).project(np.zeros(8))
    expected = np.fft.ifft(centre, norm="ortho") * (1 - 1 / np.linalg.norm(centre))
    assert_allclose(nearest, expected, atol=1e-5)


def test_shape_of_the_points():
    y, sums = cp.Variable(2), aslinearoperator(np.kron(np.eye(2), np.ones(3)))
    rows = fk.ConvexSet(y, y >= 3).preimage(sums, shape=(2, 3))
    assert_allclose(rows.project(np.zeros((2, 3))), np.ones((2, 3)), atol=1e-5)
    assert disc().preimage(operator(dims=(3, 1))).shape == (3, 1)
    with pytest.raises(fk.ModelError, match="cannot have the shape"):
        disc().preimage(sums, shape=(4, 2))


def test_a_proof_says_what_it_rests_on():
    far, small = disc((3, 1)), box([-0.1] * 3, [0.1] * 3)
    trusting = fk.solve(far.preimage(aslinearoperator(MATRIX)), small)
    for result in trusting, pickle.loads(pickle.dumps(trusting)):
        assert result.certificate.verify()
        assert result.certificate.rests_on == "oracle"
        assert "the functions that you gave" in str(result)
    plain = fk.solve(far.preimage(MATRIX), small)
    assert plain.certificate.rests_on == "arithmetic"
    assert "rests on" not in str(plain)
    assert fk.solve(disc_by_functions((0, 0), "lmo"), far).certificate.rests_on == "oracle"


def test_projection_onto_an_operators_set_and_another():
    cube = box([0] * 3, [1] * 3)
    expected = (disc((3, 1)).preimage(MATRIX) & cube).project([0, 0, 2])
    found = fk.project([0, 0, 2], disc((3, 1)).preimage(operator()), cube)
    assert_allclose(found.point, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (operator(rmatvec=np.linalg.pinv(MATRIX).__matmul__), "fails the dot test"),
        (operator(rmatvec=(1.000001 * MATRIX.T).__matmul__), "fails the dot test"),
        (operator(matvec=lambda x: MATRIX @ x + 1), "fails the dot test"),
        (operator(matvec=lambda x: MATRIX @ x * np.nan), "not finite"),
        (operator(matvec=lambda x: x), "gave 3 entries"),
        (operator(matvec=lambda x: 1j * MATRIX @ x), "complex numbers"),
        (operator(shape=(3, 3)), "does not fit"),
        (LinearOperator((2, 3), MATRIX.__matmul__), "has no `rmatvec`"),
        (MATRIX.__matmul__, "needs the function's adjoint"),
    ],
)
def test_bad_operator(given, message):
    with pytest.raises(fk.ModelError, match=message):
        disc().preimage(given)


def test_what_an_operator_cannot_give():
    a_set = disc().preimage(operator())
    with pytest.raises(fk.ModelError, match="has no LMO"):
        a_set.lmo([1, 0, 0])
    with pytest.raises(fk.ModelError, match="separately"):
        a_set & box([0] * 3, [1] * 3)
