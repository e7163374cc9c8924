from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from feasikit.conic.duality import Halfspace
from feasikit.conic.proof import weigh
from tests.helpers import both_oracles, disc, half_space


@both_oracles
def test_hyperplane_separates(oracle):
    a, b = disc(oracle=oracle), half_space([3, 4], 10, oracle=oracle)
    certificate = fk.solve(a, b).certificate
    assert_allclose(certificate.normal, [0.6, 0.8], atol=1e-9)
    assert a.support(certificate.normal) < certificate.offset < -b.support(-certificate.normal)


@both_oracles
def test_normals_of_many_sets_cancel_and_their_supports_sum_below_zero(oracle):
    sets = [
        disc(oracle=oracle),
        half_space([1, 0], 0.8),
        half_space([0, 1], 0.8, oracle=oracle),
        disc(radius=9),
    ]
    normals = fk.solve(*sets).certificate.normals
    assert_allclose(np.sum(normals, axis=0), 0, atol=1e-11)
    assert (
        sum(s.support(d) for s, d in zip(sets[:3], normals, strict=False))
        + 9 * np.linalg.norm(normals[3])
        < -0.1
    )


TAMPERINGS = {
    "flipped": lambda c: replace(c, normals=c.normals[::-1]),
    "turned": lambda c: replace(c, normals=tuple(n[::-1] for n in c.normals)),
    "unbalanced": lambda c: replace(c, normals=(c.normals[0], 2 * c.normals[1])),
    "zero": lambda c: replace(c, normals=(np.zeros(2), np.zeros(2))),
    "nan": lambda c: replace(c, normals=(np.full(2, np.nan),) * 2),
    "short": lambda c: replace(c, normals=c.normals[:1]),
    "offset low": lambda c: replace(c, offset=0.9),
    "offset high": lambda c: replace(c, offset=2.1),
    "offset nan": lambda c: replace(c, offset=np.nan),
    "called empty": lambda c: replace(c, empty_set=c._sets[0]),
    "in place": lambda c: (c.normal.fill(1), c)[1],
}


@both_oracles
@pytest.mark.parametrize("tamper", TAMPERINGS.values(), ids=TAMPERINGS)
@pytest.mark.parametrize(
    "other", [lambda **o: disc((3, 0), **o), lambda **o: half_space([1, 0], 2, **o)]
)
def test_tampered_certificate_fails(other, tamper, oracle):
    certificate = fk.solve(disc(oracle=oracle), other(oracle=oracle)).certificate
    assert certificate.verify()
    assert not tamper(certificate).verify()


@both_oracles
def test_verify_asks_the_sets_as_they_are_now(oracle):
    x, radius = cp.Variable(2), cp.Parameter(value=1.0)
    ball = fk.ConvexSet(x, cp.norm(x) <= radius, oracle=oracle)
    separated, empty = fk.solve(ball, disc((3, 0))), fk.solve(ball & disc((3, 0)))
    assert separated.certificate.verify()
    assert empty.certificate.verify()
    radius.value = 2.5
    assert not separated.certificate.verify()
    assert not empty.certificate.verify()


@pytest.mark.parametrize(("size", "conclusive"), [(1.0, True), (1e6, False)])
def test_proof_must_reach_far_beyond_the_data(size, conclusive):
    # x₀ ≤ 0 and x₀ ≥ 1, with a residual of 1e-13 in the normals: they might meet 1e13 away.
    normals = np.array([1.0, 1e-13]), np.array([-1.0, 0.0])
    halfspaces = [
        Halfspace(n, b, np.ones(2), size=size) for n, b in zip(normals, [0, -1], strict=True)
    ]
    proof = weigh(halfspaces, [np.zeros(2), np.array([1.0, 0])], [np.inf] * 2)
    assert proof.radius == pytest.approx(1e13, rel=0.01)
    assert proof.conclusive is conclusive


def test_proof_that_known_points_contradict_is_discarded():
    # An LMO that stops half way out makes the discs look further apart than their points are.
    def timid(centre):
        exact = disc(centre)
        return fk.OracleSet(2, lambda c: (exact.lmo(c) + centre) / 2, exact.project)

    result = fk.solve(timid(np.zeros(2)), timid(np.array([2.5, 0])), method="exact", max_iter=20)
    assert result.distance == pytest.approx(0.5)
    assert (result.status, result.lower_bound) == ("undecided", 0)


@pytest.mark.parametrize("oracle", ["auto", "cvxpy"])
def test_point_whose_rounding_hides_a_gap_is_refused(oracle):
    class FarOut(fk.Method):
        def iterate(self, sets, start):
            yield fk.Step((), candidate=np.full(2, 1e13), miss=0.0)

    x = cp.Variable(2)
    sides = x[0] + 1e-5 <= x[1], x[1] + 1e-5 <= x[0]
    result = fk.solve(*(fk.ConvexSet(x, c, oracle=oracle) for c in sides), method=FarOut())
    assert result.status != "feasible"


@both_oracles
def test_exact_point_far_out_is_accepted(oracle):
    x = cp.Variable(2)
    fixed = fk.ConvexSet(x, x == [1e10, 3e10])
    others = fk.ConvexSet(x, [cp.sum(x) == 4e10, x[0] <= x[1]], oracle=oracle)
    assert fk.solve(fixed, others, method="exact").status == "feasible"
