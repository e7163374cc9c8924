"""Wrote version_2.pickle.gz, when run from the root of release 6dd8681 with this folder's path."""

import gzip
import pickle
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import feasikit as fk

x = cp.Variable(2, name="x")
box, far = fk.ConvexSet(x, {"box": cp.abs(x) <= 1}), fk.ConvexSet(x, {"far": x[0] >= 5})
hull = fk.hull(box, box + np.array([1, 0]))
stored = {
    "x": x,
    "sets": [hull, (3 * box).erode(box), far],
    "problem": fk.Problem([hull, far]),
    "result": fk.solve(hull, far),
    "met": fk.solve([x == 2]),
    "repair": fk.repair({"cap": x <= 1, "demand": x[0] >= 3}, hard=["demand"]),
}
(Path(sys.argv[1]) / "version_2.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored)))
