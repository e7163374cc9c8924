"""A declaration's rules of integrality, as the columns of its conic form that they restrict."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from feasikit.arrays import Indices
from feasikit.conic.form import ConicForm
from feasikit.conic.integer import IntegerProgram
from feasikit.declaration.attributes import Rule
from feasikit.declaration.compiling import compile_form
from feasikit.declaration.declaration import Declaration
from feasikit.oracles.direct_form import direct_form
from feasikit.recognition.affine import Unrecognised, read_affine
from feasikit.recognition.layout import conditions_of, end_to_end, reading


def integer_columns(declaration: Declaration, rules: Iterable[Rule]) -> list[Indices]:
    """For each rule, the column of each of its entries."""
    maps = end_to_end(declaration.laid_out)
    return [read_affine(rule.constraint.args[0], maps).single_entries()[1] for rule in rules]


def _unscaled_form(declaration: Declaration) -> ConicForm:
    with contextlib.suppress(Unrecognised), reading():
        if form := direct_form(conditions_of(declaration)):
            return form
    return compile_form(*declaration.instance())


def integer_program(declaration: Declaration, solver: str | None = None) -> IntegerProgram:
    """The declaration has no Parameters."""
    columns = integer_columns(declaration, declaration.integralities)
    form = replace(_unscaled_form(declaration), size=declaration.point.size)
    integers = np.unique(np.concatenate([np.empty(0, np.intp), *columns]))
    return IntegerProgram(form, integers, solver, declaration.name)
