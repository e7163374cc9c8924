"""What earlier releases stored still opens and works, and what is stored now names no module."""

import gzip
import pickle
import re
import shutil

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import feasikit as fk
from feasikit import storage
from tests.helpers import ROOT

FOLDER = ROOT / "tests/data/released"
DISTANCES = {"closed forms": 0.5, "generic": 0.5, "functions": 3, "empty": np.inf, "file": 8 / 3}


@pytest.fixture(params=["as released", "stored again"])
def old(request):
    objects = pickle.loads(gzip.decompress((FOLDER / "objects.pickle.gz").read_bytes()))
    return objects if request.param == "as released" else pickle.loads(pickle.dumps(objects))


def test_sets_before_and_after_use(old):
    for disc, wall, bowl, *_ in pickle.loads(old["unused"]), old["sets"]:
        assert (disc.structure, bowl.name) == ("ball", "bowl")
        assert fk.solve(bowl & disc, wall).distance == pytest.approx(0.5)
    assert_allclose(old["sets"][3].project([0, 0]), [4, 0])
    old["edge"].value = 0.5
    assert fk.solve(*old["sets"][:3]).status == "feasible"


def test_problem_and_settings(old):
    assert old["settings"][0] == fk.ACondG1(gamma=0.05)
    assert old["settings"][-1] == fk.Dykstra(exact=False)
    assert fk.solve(old["problem"], method=old["settings"][0]).status == "infeasible"


@pytest.mark.parametrize("name", DISTANCES)
def test_results_with_their_certificates_and_conflicts(old, name):
    result = old["apart"][name]
    assert result.distance == pytest.approx(DISTANCES[name])
    assert result.certificate.verify()
    assert result.certificate.radius > 1e9
    assert str(result).startswith("infeasible")
    assert result.violation > 0.1
    stored = old["conflicts"][name]
    assert [(e.name, e.index) for e in result.conflict()] == [(e.name, e.index) for e in stored]
    assert all(entry.text in str(stored) and entry.file is None for entry in stored)


def test_projection_and_comparison(old):
    assert old["projection"].violation < 1e-7
    assert "infeasible" in old["comparison"].to_text()


def test_journal_is_resumed(tmp_path):
    x, out = cp.Variable(2, name="x"), shutil.copy(FOLDER / "runs.jsonl", tmp_path)
    disc, wall = (
        fk.ConvexSet(x, {"round": cp.norm(x) <= 1}),
        fk.ConvexSet(x, {"far": x[0] >= cp.Parameter(value=1.5)}),
    )
    assert len(fk.compare({"pair": [disc, wall]}, ["exact"], out=out)) == 1
    assert (tmp_path / "runs.jsonl").read_text() == (FOLDER / "runs.jsonl").read_text()


def test_new_pickles_name_only_the_loader(old):
    x = cp.Variable(2, nonneg=True)
    both = fk.ConvexSet(x, cp.exp(x) <= 2) & fk.ConvexSet(x, x <= 1)
    del old["unused"]
    data = pickle.dumps([old, fk.solve(both, fk.ConvexSet(x, x >= 2))])
    assert set(re.findall(rb"feasikit\.[a-z_.]+", data)) == {b"feasikit.storage"}


@pytest.mark.parametrize("again", [False, True])
def test_version_2(again):
    old = pickle.loads(gzip.decompress((FOLDER / "version_2.pickle.gz").read_bytes()))
    old = pickle.loads(pickle.dumps(old)) if again else old
    hull, eroded, far = old["sets"]
    assert (hull.support([1, 0]), eroded.support([1, 0])) == pytest.approx((2, 2))
    assert fk.repair([hull, far], hard=[far]).amount == pytest.approx(3)
    assert fk.solve(old["problem"]).distance == pytest.approx(old["result"].distance)
    assert old["result"].certificate.verify()
    assert str(old["repair"]).startswith("The smallest repair is 2 ")
    for name, value in ("met", 2), ("repair", 3):
        with pytest.warns(UserWarning, match="another process"):
            old[name].unpack()
        assert old["x"].value[0] == pytest.approx(value)


def test_later_version_is_refused():
    with pytest.raises(fk.ModelError, match="Upgrade"):
        storage.load("Problem", storage.VERSION + 1, {})
