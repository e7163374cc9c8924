import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from tests.helpers import assert_disjoint, disc, disc_by_functions, half_space

ROLES = [("lmo",), ("project",), ("lmo", "violation"), ("lmo", "project", "violation")]


@pytest.mark.parametrize("first", ROLES)
@pytest.mark.parametrize("second", ROLES)
def test_auto_decides_with_whatever_functions_there_are(first, second):
    a = disc_by_functions((0, 0), *first)
    assert_disjoint(fk.solve(a, disc_by_functions((3, 4), *second)), 3)
    assert fk.solve(a, disc_by_functions((1, 1.7), *second)).status == "feasible"


@pytest.mark.parametrize("roles", ROLES)
def test_with_a_declared_set(roles):
    a = disc_by_functions((0, 0), *roles)
    assert_disjoint(fk.solve(a, half_space([3, 4], 10)), 1)
    assert_allclose(
        fk.project([-1, 3], a, half_space([1, 0], 0.5)).point, [0.5, 0.75**0.5], atol=1e-6
    )
    assert_allclose(a.project([3, 4]), [0.6, 0.8], atol=1e-6)
    assert a.contains([0.5, 0.5])
    assert a.violation([3, 4]) == pytest.approx(4)


def test_acondg2_needs_only_the_lmo_and_every_call_is_counted():
    calls = []

    def counted(centre):
        return fk.OracleSet(2, lambda c: calls.append(c) or centre - c / np.linalg.norm(c))

    result = fk.solve(counted(np.zeros(2)), counted(np.array([3, 0])), method="acondg2")
    assert result.status == "infeasible"
    assert (result.stats.lmo_calls, result.stats.projections) == (len(calls), 0)


@pytest.mark.parametrize(
    ("roles", "method", "message"),
    [
        (["lmo"], "exact", "`project`"),
        (["project"], "acondg2", "`lmo`"),
        (["lmo"], "direct", "conic"),
    ],
)
def test_method_says_what_it_lacks(roles, method, message):
    with pytest.raises(fk.ModelError, match=message):
        fk.solve(disc((5, 0)), disc_by_functions((0, 0), *roles), method=method)


@pytest.mark.parametrize("answer", [[np.nan, 0], [1, 2, 3], None])
def test_bad_answer_is_an_error_and_not_a_verdict(answer):
    with pytest.raises(fk.SolverError, match="broken"):
        fk.solve(fk.OracleSet(2, lambda c: answer, name="broken"), disc())


@pytest.mark.parametrize("arguments", [(2,), (2, "lmo"), (0, abs), ("2", abs)])
def test_bad_declaration(arguments):
    with pytest.raises(fk.ModelError):
        fk.OracleSet(*arguments)


@pytest.mark.parametrize("n", [250, 500])
def test_projection_by_an_lmo_stops_at_rounding(n):
    calls, v = [], np.random.default_rng(0).normal(size=n)
    cube = fk.OracleSet(n, lmo=lambda c: calls.append(c) or -np.sign(c))
    assert cube.project(v) == pytest.approx(np.clip(v, -1, 1), abs=1e-9)
    assert len(calls) < 2 * n
