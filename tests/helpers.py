"""Small sets and paths that many tests use."""

import csv
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import feasikit as fk

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"
COMPACT_METHODS = ["acondg1", "acondg2", "averaged", "alm", "corrective"]
ANY_SET_METHODS = [
    "auto",
    "direct",
    "exact",
    "accelerated",
    "douglas-rachford",
    "douglas-rachford-exact",
]
FREE_METHODS = ["cimmino", "maap", "crm", "carm", "ccrm", "gap", "raar", "aamr", "anderson"]
METHODS = COMPACT_METHODS + ANY_SET_METHODS

both_oracles = pytest.mark.parametrize("oracle", ["auto", "cvxpy"])


def disc(centre=(0, 0), radius=1.0, **options):
    x = cp.Variable(len(centre), name="x")
    return fk.ConvexSet(x, [cp.norm(x - np.array(centre)) <= radius], **options)


def box(lower, upper, **options):
    x = cp.Variable(len(lower), name="x")
    return fk.ConvexSet(x, [x >= np.array(lower), x <= np.array(upper)], **options)


def half_space(normal, at_least, **options):
    x = cp.Variable(len(normal), name="x")
    return fk.ConvexSet(x, [np.array(normal) @ x >= at_least], **options)


def disc_by_functions(centre, *roles):
    centre = np.array(centre, dtype=float)
    functions = {
        "lmo": lambda c: centre - c / np.linalg.norm(c),
        "project": lambda v: centre + (v - centre) / max(1, np.linalg.norm(v - centre)),
        "violation": lambda z: np.linalg.norm(z - centre) - 1,
    }
    return fk.OracleSet(centre.shape, **{role: functions[role] for role in roles})


def build(model, oracle="auto", **parameters):
    built = runpy.run_path(str(MODELS / f"{model}.py"))["build"](**parameters)
    problem = built if isinstance(built, fk.Problem) else fk.Problem(built)
    return problem._afresh(recognise=oracle == "auto")


def published():
    lines = (MODELS / "published.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def assert_disjoint(result, distance):
    """Proved, with a closed bracket round the true distance."""
    assert result.status == "infeasible"
    assert result.point is None
    assert result.lower_bound <= distance
    assert abs(result.distance - distance) <= 1e-7 + 1e-6 * distance
    assert result.distance - result.lower_bound <= 1e-7 + 1e-6 * result.distance
    assert result.certificate.verify()


def random_polyhedron(n, entries=8, **options):
    """Its factorisations fill in, so that solves last."""
    rng, x = np.random.default_rng(0), cp.Variable(n)
    places = np.arange(2 * n * entries) // entries, rng.integers(n, size=2 * n * entries)
    rows = sp.csr_array((rng.normal(size=2 * n * entries), places), shape=(2 * n, n))
    return fk.ConvexSet(x, [rows @ x <= 1, x <= 10, x >= -10], **options)
