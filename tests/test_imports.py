"""The package's modules import each other openly, and never in a circle."""

import ast
from collections.abc import Container, Iterator
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.helpers import ROOT

IMPORTING_BY_NAME = {"import_module", "__import__"}


def parsed_modules() -> dict[str, ast.Module]:
    modules = {}
    for path in (ROOT / "feasikit").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        modules[name] = ast.parse(path.read_text(encoding="utf-8"))
    return modules


def imported_by(tree: ast.Module, modules: Container[str]) -> Iterator[str]:
    """Wherever the statement stands: at the top, in a function, or under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.module and not node.level, "Write imports in full, from `feasikit`."
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def check_no_cycle(modules: dict[str, ast.Module]) -> None:
    graph = {name: set(imported_by(tree, modules)) for name, tree in modules.items()}
    TopologicalSorter(graph).prepare()


def names_in(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.alias):
            yield node.name


def test_imports_have_no_cycle() -> None:
    check_no_cycle(parsed_modules())


@pytest.mark.parametrize(
    "source",
    [
        "import package.a",
        "from package import a",
        "def f():\n    from package.a import name",
        "if TYPE_CHECKING:\n    from package.a import Name",
    ],
)
def test_a_hidden_cycle_is_found(source: str) -> None:
    modules = {"package.a": ast.parse("import package.b"), "package.b": ast.parse(source)}
    with pytest.raises(CycleError):
        check_no_cycle(modules)


def test_only_extras_are_imported_by_name() -> None:
    modules = parsed_modules()
    importers = [name for name, tree in modules.items() if IMPORTING_BY_NAME & set(names_in(tree))]
    assert importers == ["feasikit.extras"]


def test_no_module_of_the_package_is_imported_as_an_extra() -> None:
    for name, tree in parsed_modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("optional"):
                assert "feasikit" not in ast.unparse(node.args[0]), name
