import gzip
import pickle

import numpy as np
import pytest

import feasikit as fk
from feasikit.reading import text as text_module
from tests.helpers import ROOT

CLEAN = {suffix: (ROOT / f"tests/data/bakery{suffix}").read_text() for suffix in (".mps", ".lp")}
formats = pytest.mark.parametrize("suffix", CLEAN)
# The rows need bread >= 20/3, where cake = 4/3 and sugar = 1/3 meet their own bounds.
DISTANCE = 20 / 3 - 4


def saved(tmp_path, name, content):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_the_bakery(path, oven="oven"):
    rows, bounds = fk.read(path)
    result = fk.solve(rows, bounds)
    assert result.distance == pytest.approx(DISTANCE)
    blamed = {(entry.set.name, entry.name) for entry in result.conflict()}
    assert blamed == {("rows", oven), ("rows", "orders"), ("bounds", "bread")}
    return result


@formats
def test_two_sets_with_the_files_names(suffix):
    result = assert_is_the_bakery(ROOT / f"tests/data/bakery{suffix}")
    assert "bread + 2.5 cake <= 10" in str(pickle.loads(pickle.dumps(result)).conflict())


@formats
def test_feasible_point_meets_the_files_own_rows(tmp_path, suffix):
    content = (
        CLEAN[suffix]
        .replace("bread <= 4", "bread <= 7")
        .replace("bread               4.", "bread               7.")
    )
    bread, cake, sugar = fk.solve(*fk.read(saved(tmp_path, "ok" + suffix, content))).point
    slacks = [10 - bread - 2.5 * cake, bread + cake - 8, -abs(cake - 4 * sugar), 7 - bread, cake]
    assert min(slacks) > -1e-7


VARIANTS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "no final newline": lambda t: t.rstrip().encode(),
    "dos end mark": lambda t: t.encode() + b"\x1a",
    "free spacing": lambda t: t.replace("    ", "\t").encode(),
    "gzip": lambda t: gzip.compress(t.replace("\n", "\r\n").encode("utf-16")),
}


@formats
@pytest.mark.parametrize("save", VARIANTS.values(), ids=VARIANTS)
def test_files_as_people_save_them(tmp_path, save, suffix):
    content = save(CLEAN[suffix].replace("oven", "foür"))
    name = "mon modèle" + suffix.upper() + ".GZ" * content.startswith(b"\x1f\x8b")
    assert_is_the_bakery(saved(tmp_path, name, content), "foür")


@formats
def test_legacy_code_page_is_read_with_a_warning(tmp_path, suffix):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert_is_the_bakery(
            saved(tmp_path, "a" + suffix, CLEAN[suffix].replace("oven", "foür").encode("cp1252")),
            "foür",
        )


def test_fixed_format_names_may_have_spaces_and_accents(tmp_path):
    assert_is_the_bakery(
        saved(
            tmp_path,
            "a.mps",
            CLEAN[".mps"].replace("oven    ", "fé éé éé").replace("oven\n", "fé éé éé\n"),
        ),
        "fé éé éé",
    )


def test_rows_alone_may_be_empty_or_absent(tmp_path):
    rows, bounds = fk.read(
        saved(tmp_path, "a.lp", "Min\n x\nSubject To\n x + y >= 2\n x + y <= 1\nEnd")
    )
    result = fk.solve(rows, bounds)
    assert result.certificate.empty_set is rows
    assert {entry.name for entry in result.conflict()} == {"row 1", "row 2"}
    assert fk.solve(
        *fk.read(saved(tmp_path, "b.lp", "Min\n x\nBounds\n 3 <= x <= 3\nEnd"))
    ).point == [3]
    assert (
        fk.solve(*fk.read(saved(tmp_path, "c.lp", "Min\n x\nBounds\n 3 <= x <= 2\nEnd"))).distance
        == np.inf
    )


def test_small_coefficient_is_kept(tmp_path):
    path = saved(tmp_path, "a.lp", "Min\n x\nSubject To\n 1e-10 x >= 2e-10\nBounds\n x <= 1\nEnd")
    assert fk.solve(*fk.read(path)).distance == pytest.approx(1)


def test_semicontinuous_variables_are_refused_by_name_unless_relaxed(tmp_path):
    path = saved(
        tmp_path,
        "a.lp",
        "Min\n n\nst\n 2 n + s = 1\nBounds\n 5 <= s <= 6\nGeneral\n n\nSemi-continuous\n s\nEnd",
    )
    with pytest.raises(fk.ModelError, match=r"\(s\).*relax=True"):
        fk.read(path)
    assert fk.read(path, relax=True)[1].contains([0.5, 0])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.lp", "", "empty"),
        ("a.mps", b"\xef\xbb\xbf \n", "empty"),
        ("a.mps", CLEAN[".mps"].partition("BOUNDS")[0], "cut short"),
        ("a.lp", CLEAN[".lp"].partition("Bounds")[0], "cut short"),
        ("a.lp", "Min\n x\nSubject To\n \\ the end\n x + y >= 2\n x + end", "cut short"),
        ("a.mps.gz", gzip.compress(CLEAN[".mps"].encode())[:-20], "cut short"),
        ("a.lp", CLEAN[".lp"].encode("utf-16")[:-1], "cut short"),
        ("a.mps", bytes(range(256)), "binary"),
        ("a.mps", b"PK\x03\x04", "zip archive"),
        ("a.mps", CLEAN[".lp"], "extension .lp"),
        ("a.lp", CLEAN[".mps"], "extension .mps"),
        ("a.txt", CLEAN[".lp"], "unknown extension"),
        ("a.lp", "<html>Not found</html>", "not in CPLEX LP format"),
        ("a.lp", "Minimize\nEnd", "no variables"),
        ("a.mps", CLEAN[".mps"].replace("2.5", "2,5"), "2,5"),
        ("a.lp", CLEAN[".lp"].replace("2.5", "2,5"), "line 5"),
        ("a.mps", CLEAN[".mps"].replace("RHS       oven", "RHS       ovne"), "ovne"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_bad_file_gets_its_cause(tmp_path, name, content, cause):
    with pytest.raises(fk.ModelError, match=cause):
        fk.read(saved(tmp_path, name, content))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(fk.ModelError, match="does not exist"):
        fk.read(tmp_path / "a.mps")
    with pytest.raises(fk.ModelError, match="cannot be read"):
        fk.read(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_counts_after_decompression(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(text_module, "SIZE_LIMIT", 2**20)
    with pytest.raises(fk.ModelError, match="size limit of 1 MiB"):
        fk.read(saved(tmp_path, "a.mps.gz", pack(b" " * (2**20 + 1))))
