import ast
import re
import subprocess
import sys

from tests.helpers import ROOT

LAYERS = [
    {"__init__", "__main__"},
    {"cli", "legacy"},
    {"plotting"},
    {"comparing"},
    {"reading"},
    {"repairing"},
    {"solving"},
    {"methods"},
    {"result"},
    {"diagnose"},
    {"certificate"},
    {"sets"},
    {"recognition"},
    {"split", "geometry"},
    {"oracles", "declaration"},
    {"conic"},
    {"values", "quasi_newton", "tracking"},
    {"tables", "extras", "storage", "cvxpy_internals"},
    {"arrays"},
    {"errors", "tolerances"},
]


def test_imports_point_only_down():
    depth = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "feasikit").rglob("*.py"):
        own = path.relative_to(ROOT / "feasikit").with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("feasikit."):
                other = node.module.split(".")[1]
                assert other == own or depth[other] > depth[own], f"{path} imports {other}"


def test_extras_are_not_imported_until_used():
    code = (
        "import sys, feasikit.cli.main; print({'matplotlib', 'pandas', 'dask'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_oracles_and_methods_know_nothing_of_cvxpy():
    paths = [
        path
        for folder in ("oracles", "split", "geometry", "methods")
        for path in (ROOT / "feasikit" / folder).rglob("*.py")
    ]
    assert [p for p in paths if re.search(r"(import|from) cvxpy", p.read_text("utf-8"))] == []


def test_private_names_of_cvxpy_stand_in_one_file():
    private = re.compile(
        r"from cvxpy\.(?!constraints )|cp\.(atoms|reductions)\.|\._(domain|grad)\("
    )
    paths = (ROOT / "feasikit").rglob("*.py")
    assert [p.name for p in paths if private.search(p.read_text("utf-8"))] == ["cvxpy_internals.py"]
