import runpy

import pytest

import feasikit as fk
from tests.helpers import MODELS

EXPERIMENTS = {
    "two_ellipses",
    "ellipse_halfplane",
    "ellipsoids",
    "two_discs",
    "standard_suite",
    "bell",
}
EXAMPLES = sorted(path for path in MODELS.glob("*.py") if path.stem not in EXPERIMENTS)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_shows_both_verdicts_and_direct_agrees(path):
    verdicts = set()
    for parameters in runpy.run_path(str(path))["INSTANCES"]:
        sets = fk.read(path, **parameters, **{"size": 12} if path.stem == "completion" else {})
        result, direct = fk.solve(*sets), fk.solve(*sets, method="direct")
        assert (result.stop_reason, result.status) == ("converged", direct.status)
        assert result.distance == pytest.approx(direct.distance, rel=1e-5, abs=1e-6)
        assert (
            result.certificate.verify()
            if result.certificate
            else all(s.contains(result.point) for s in sets)
        )
        verdicts.add(result.status)
    assert verdicts == {"feasible", "infeasible"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_model_may_be_saved_anyhow_and_import_its_neighbours(tmp_path, encoding):
    (tmp_path / "neighbour_of_a_model.py").write_text("RADIUS = 2")
    source = """# coding: latin-1
from __future__ import annotations
import dataclasses, cvxpy as cp, feasikit as fk
from neighbour_of_a_model import RADIUS
@dataclasses.dataclass
class Data:
    radius: float
def build(scale):
    x = cp.Variable(2)
    return fk.ConvexSet(x, cp.norm(x) <= scale * Data(RADIUS).radius, name="é")
"""
    source = source if encoding == "latin-1" else source.partition("\n")[2]
    (tmp_path / "my model.PY").write_text(source, encoding=encoding, newline="\r\n")
    (ball,) = fk.read(tmp_path / "my model.PY", scale=3)
    assert (ball.name, ball.support([1, 0])) == ("é", 6)
