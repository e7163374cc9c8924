"""Tables as text, Markdown, LaTeX, CSV and HTML. Users' text stays text in each of them."""

import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feasikit.arrays import Array

_ENTRIES_SHOWN = 6
_TERMS_SHOWN = 4
_RULE = "\\hline\n\\noalign{\\smallskip}"
"""With room for an exponent in the row below."""
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_SYMBOLS = {"ϵ": "epsilon", "ϕ": "phi", "ℓ": "ell", "≤": "le", "≥": "ge", "∞": "infty"}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    **{letter: rf"$\{name}$" for letter, name in _GREEK.items()},
    **{letter: rf"$\{_GREEK[letter.lower()].title()}$" for letter in "ΓΔΘΛΞΠΣΦΨΩ"},
    **{mark: f"$_{sign}$" for mark, sign in zip("₀₁₂₃₄₅₆₇₈₉₊₋ₖₙ", "0123456789+-kn", strict=True)},
    **{mark: f"$^{sign}$" for mark, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ᵏⁿ", "0123456789+-kn", strict=True)},
    **{symbol: rf"$\{name}$" for symbol, name in _SYMBOLS.items()},
}


class Best(NamedTuple):
    """A number that is shown in bold."""

    value: int | float


class Missing(NamedTuple):
    """Words in a column of numbers."""

    reason: str


Cell = str | int | float | Best | Missing | None


def summarised(point: Array, names: Sequence[str] | None = None) -> str:
    if names is not None:
        pairs = zip(names[:_ENTRIES_SHOWN], point, strict=False)
        named = ", ".join(f"{_shown(name)} = {value + 0.0:.6g}" for name, value in pairs)
        if len(names) > _ENTRIES_SHOWN:
            return f"{named}, ... ({len(names)} columns)"
        return named
    if point.size > _ENTRIES_SHOWN and point.ndim > 1:
        return f"an array of shape {point.shape}"
    text = np.array2string(
        point,
        threshold=_ENTRIES_SHOWN,
        separator=", ",
        formatter={"all": lambda v: f"{v + 0.0:.6g}"},  # type: ignore[arg-type]
    )
    return " ".join(text.split())


def linear_text(coefficients: Iterable[float], names: Sequence[str], digits: int = 6) -> str:
    """The first few terms of a weighted sum."""
    terms = []
    for coefficient, name in zip(coefficients, names[:_TERMS_SHOWN], strict=False):
        sign = "-" if coefficient < 0 else "+"
        size = f"{abs(coefficient):.{digits}g}"
        terms.append(f"{sign} {name}" if size == "1" else f"{sign} {size} {name}")
    if len(names) > _TERMS_SHOWN:
        terms.append("+ ...")
    text = " ".join(terms)
    # The first term drops its plus, or the space after its minus.
    return re.sub(r"^\+ |(?<=^-) ", "", text) or "0"


def html_block(markup: str) -> str:
    """Markup in which a notebook will not read dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def _bare(cell: Cell) -> str | int | float | None:
    return cell[0] if isinstance(cell, Best | Missing) else cell


def _shown(cell: Cell) -> str:
    cell = _bare(cell)
    if isinstance(cell, float):
        return f"{float(f'{cell:.3g}'):g}"  # 1210, not 1.21e+03.
    text = "" if cell is None else " ".join(str(cell).split())
    return "".join(character if character.isprintable() else "?" for character in text)


def _not_a_formula(cell: Cell) -> Cell:
    if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell):
        return f"'{cell}"
    return cell


def _in_text(cell: Cell) -> str:
    return f"*{_shown(cell)}" if isinstance(cell, Best) else _shown(cell)


def _in_markdown(cell: Cell) -> str:
    special = r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])"
    text = re.sub(special, r"\\\g<0>", html.escape(_shown(cell), quote=False))
    return f"**{text}**" if isinstance(cell, Best) else text


def _in_html(cell: Cell) -> str:
    text = html.escape(_shown(cell))
    return f"<b>{text}</b>" if isinstance(cell, Best) else text


def _in_latex(cell: Cell) -> str:
    value = _bare(cell)
    if isinstance(value, int | float):
        return (
            rf"$\mathbf{{{_typeset(value)}}}$" if isinstance(cell, Best) else f"${_typeset(value)}$"
        )
    text = _shown(cell).translate(str.maketrans(_LATEX)).replace("--", "-{}-")
    return rf"\textit{{{text}}}" if isinstance(cell, Missing) else text


def _typeset(number: float) -> str:
    if math.isinf(number):
        return _shown(number).replace("inf", r"\infty")
    digits, _, exponent = _shown(number).partition("e")
    if "." in digits:  # Trailing zeros show that all are equally precise.
        digits = f"{float(digits):#.3g}"
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits


@dataclass(frozen=True)
class Table:
    """It prints as text, and displays as HTML in a notebook."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    has_footer: bool = False
    """Whether the last row sums up the others."""

    def _cells(self, written: Callable[[Cell], str]) -> list[list[str]]:
        return [[written(cell) for cell in row] for row in (self.header, *self.rows)]

    def _numeric(self) -> list[bool]:
        return [
            not any(isinstance(row[k], str) for row in self.rows) for k in range(len(self.header))
        ]

    def to_text(self) -> str:
        """A star stands for bold."""
        cells = self._cells(_in_text)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        pads = [str.rjust if numeric else str.ljust for numeric in self._numeric()]
        lines = []
        for row in cells:
            padded = [pad(cell, width) for cell, pad, width in zip(row, pads, widths, strict=True)]
            lines.append("  ".join(padded).rstrip())
        return "\n".join(lines)

    def to_markdown(self) -> str:
        cells = self._cells(_in_markdown)
        cells.insert(1, ["---:" if numeric else "---" for numeric in self._numeric()])
        return "\n".join("| " + " | ".join(row) + " |" for row in cells)

    def to_latex(self) -> str:
        """A `tabular`, which needs no package for Latin and Greek letters, or raised digits."""
        header, *rows = (" & ".join(row) + r" \\" for row in self._cells(_in_latex))
        if self.has_footer:
            rows.insert(-1, _RULE)
        columns = "".join("r" if numeric else "l" for numeric in self._numeric())
        lines = [rf"\begin{{tabular}}{{{columns}}}", _RULE, header, _RULE, *rows, r"\hline"]
        return "\n".join([*lines, r"\end{tabular}"])

    def to_csv(self) -> str:
        """Numbers in full. Text that a spreadsheet would run as a formula gets an apostrophe."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for row in (self.header, *self.rows):
            writer.writerow([_not_a_formula(_bare(cell)) for cell in row])
        return out.getvalue()

    def to_html(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self._numeric()]

        def line(tag: str, row: Sequence[str]) -> str:
            cells = "".join(
                f'<{tag} style="text-align:{side}">{cell}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{cells}</tr>"

        header, *rows = self._cells(_in_html)
        body = "".join(line("td", row) for row in rows)
        return html_block(f"<table>{line('th', header)}{body}</table>")

    # Released programs may call a summary's formats by these names.
    text, markdown, latex, csv, html = to_text, to_markdown, to_latex, to_csv, to_html
    __repr__, _repr_html_ = to_text, to_html
