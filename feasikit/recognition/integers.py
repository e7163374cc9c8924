"""A declaration's rules of integrality, as the columns of its conic form that they restrict."""

from collections.abc import Iterable

import numpy as np

from feasikit.arrays import Indices
from feasikit.conic.integer import IntegerProgram
from feasikit.declaration.attributes import Rule
from feasikit.declaration.declaration import Declaration
from feasikit.recognition.affine import read_affine
from feasikit.recognition.declared import DeclaredOracle
from feasikit.recognition.layout import end_to_end


def integer_columns(declaration: Declaration, rules: Iterable[Rule]) -> list[Indices]:
    """For each rule, the column of each of its entries."""
    maps = end_to_end(declaration.laid_out)
    return [read_affine(rule.constraint.args[0], maps).single_entries()[1] for rule in rules]


def integer_program(declaration: Declaration, solver: str | None = None) -> IntegerProgram:
    """The declaration has no Parameters."""
    columns = integer_columns(declaration, declaration.integralities)
    form = DeclaredOracle(declaration, None, True).program.form
    integers = np.unique(np.concatenate([np.empty(0, np.intp), *columns]))
    return IntegerProgram(form, integers, solver, declaration.name)
