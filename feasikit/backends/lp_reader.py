"""MPS and CPLEX LP text to arrays, through HiGHS's readers."""

import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from feasikit.arrays import Mask, Vector
from feasikit.backends.highs_engine import quiet_highs

_Type = highspy.HighsVarType
_LONGEST_MESSAGE = 600


class ReaderError(Exception):
    """HiGHS refused the text, or would have left some of its constraints out."""


class LinearSystem(NamedTuple):
    matrix: sp.csr_array
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    row_names: list[str]
    column_names: list[str]
    integer: Mask
    semicontinuous: Mask


def parse(text: str, suffix: str) -> LinearSystem:
    """HiGHS reads only files, and goes by their suffix, so it is given a clean copy."""
    highs, log = quiet_highs(), []
    highs.setOptionValue("output_flag", True)
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("large_matrix_value", 1e100)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model{suffix}")
        path.write_bytes(text.encode())
        status = highs.readModel(str(path))
    report = "".join(log).replace(f"{path}:", "line ").replace(str(path), "the file")
    messages = re.split(r"^(?=ERROR:|WARNING:)", report, flags=re.MULTILINE)
    faults = [message for message in messages if _loses_a_constraint(message)]
    if faults or status == highspy.HighsStatus.kError:
        fault = re.sub(r"^\w+:\s+", "", faults[0] if faults else "it cannot be parsed")
        raise ReaderError(fault.strip()[:_LONGEST_MESSAGE])

    highs.ensureColwise()
    lp = highs.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    types = list(lp.integrality_) or [_Type.kContinuous] * lp.num_col_
    return LinearSystem(
        sp.csc_array(entries, shape=(lp.num_row_, lp.num_col_), dtype=float).tocsr(),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        row_names=_names(lp.row_names_, lp.num_row_, "row"),
        column_names=_names(lp.col_names_, lp.num_col_, "column"),
        integer=np.array([t in (_Type.kInteger, _Type.kSemiInteger) for t in types], dtype=bool),
        semicontinuous=np.array(
            [t in (_Type.kSemiContinuous, _Type.kSemiInteger) for t in types], dtype=bool
        ),
    )


def _loses_a_constraint(message: str) -> bool:
    headline = message.partition("\n")[0]
    if re.search(
        r"Hessian|objective|ignored 0 undefined rows \d+ duplicate cost values and 0", headline
    ):
        return headline.startswith("ERROR")
    return headline.startswith("ERROR") or (
        headline.startswith("WARNING") and "ignored" in headline
    )


def _names(given: list[str], count: int, kind: str) -> list[str]:
    """HiGHS drops every name if two are the same, and makes some up for unnamed rows."""
    names = given if len(given) == count else [""] * count
    return [
        f"{kind} {k + 1}" if re.fullmatch(r"(HiGHS_R\d+)?", name) else name
        for k, name in enumerate(names)
    ]
