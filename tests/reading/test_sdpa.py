"""SDPA sparse files."""

import gzip

import numpy as np
import pytest

import feasikit as fk
from feasikit.cli.main import main

DISC = """\
"The unit disc, cut by x1 >= 0.5 and x2 <= 0.6
*Integer rounding is not done. This is the other kind of comment.
2 = mDIM
2 = nBLOCK
(2, -2) = bLOCKsTRUCT
{+1.0,
 -2D0}
0 1 1 1 -1
0 1 2 2 -1.
1 1 1 1 1
1 1 2 2 -1
2 1 2 1 1e0
0 2 1 1 .5
1 2 1 1 1
0,2,2,2,-0.6
2 2 2 2 -1
"""


def saved(tmp_path, text, name="model.dat-s"):
    (path := tmp_path / name).write_bytes(
        gzip.compress(text.encode()) if name.endswith(".gz") else text.encode()
    )
    return path


@pytest.mark.parametrize("name", ["model.dat-s", "MODEL.DAT-S.gz"])
def test_the_set_is_the_one_described(tmp_path, name):
    (a_set,) = fk.read(saved(tmp_path, DISC, name))
    lower, upper = a_set.bounding_box()
    assert [*lower, *upper] == pytest.approx([0.5, -np.sqrt(0.75), 1, 0.6], abs=1e-6)


def test_an_infeasible_file_has_a_proof_and_names_its_blocks(tmp_path, capsys):
    path = saved(tmp_path, DISC.replace("1 1 .5", "1 1 1.5"))
    assert fk.solve(*fk.read(path)).certificate.verify()
    assert main(["solve", str(path), "--explain"]) == 1
    assert "block 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 = mDIM", "two", "line 3: 'two' is not"),
        ("2 = mDIM", "-2", "line 3: the number of variables is -2"),
        ("(2, -2)", "(2, -2, 3)", "line 5: there are more than the 2"),
        ("(2, -2)", "(2, 0)", "line 5: a block of size 0"),
        ("(2, -2)", "(2000000, -2)", "line 5: a block of size 2000000"),
        ("1 1 1 1 1\n", "1 1 1 1\n", "line 10: 4 fields"),
        ("1 1 1 1 1\n", "3 1 1 1 1\n", "line 10: there is no matrix 3"),
        ("1 1 1 1 1\n", "1 3 1 1 1\n", "line 10: there is no block 3"),
        ("1 1 1 1 1\n", "1 1 1 3 1\n", "line 10: block 1, of size 2, has no entry"),
        ("1 1 1 1 1\n", "1 2 1 2 1\n", "line 10: diagonal block 2"),
        ("1 1 1 1 1\n", "1 1 1.5 1 1\n", "line 10: '1.5' is not a whole"),
        ("1 1 1 1 1\n", "1 1 1 1 nan\n", "line 10: 'nan' is not a finite"),
        ("1 1 1 1 1\n", "2 1 1 2 7\n", "line 12: .* has another value above"),
        ("1 1 1 1 1\n", "*INTEGER\n", "line 10: an .INTEGER section"),
        ("1 1 1 1 1\n", "*RANK1\n*1\n", "line 10: a .RANK1 section"),
        (DISC[DISC.index(" -2D0") :], "", "line 6: the file ends before the objective"),
        (DISC[DISC.index("0 1 1 1") :], "", "line 7: the file ends before any entry"),
    ],
)
def test_damage_is_reported_with_its_line(tmp_path, old, new, message):
    with pytest.raises(fk.ModelError, match=message):
        fk.read(saved(tmp_path, DISC.replace(old, new)))
