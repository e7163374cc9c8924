"""The manual's examples run and print what it says, and its links and names are real."""

import doctest
import re
import shlex

import matplotlib.pyplot as plt
import pytest

import feasikit as fk
from feasikit.cli.main import main
from tests.helpers import ROOT

PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
WITH_EXAMPLES = [path for path, text in PAGES.items() if re.search("```(python|console)", text)]


def assert_prints(expected, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(expected, printed, flags), printed


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples(page, capfd, monkeypatch):
    monkeypatch.chdir(ROOT)
    blocks = re.findall(r"```(\w+)\n(.*?)```", PAGES[page], re.DOTALL)
    names = {"__name__": "__main__"}
    for (language, body), following in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        if language == "python":
            exec(body, names)
            assert_prints(following[1] if following[0] == "text" else "", capfd.readouterr().out)
        elif language == "console":
            command, _, expected = body.partition("\n")
            assert main(shlex.split(command)[2:]) != 2
            assert_prints(expected, capfd.readouterr().out)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_reference_lists_every_public_name():
    assert [
        name for name in fk.__all__ if not re.search(rf"\b{name}\b", PAGES[ROOT / "docs/api.md"])
    ] == []


@pytest.mark.parametrize("documented", [fk.ConvexSet, fk.solve])
def test_docstring_examples(documented):
    (example,) = [t for t in doctest.DocTestFinder().find(documented) if t.examples]
    assert doctest.DocTestRunner().run(example).failed == 0
