"""The CPLEX LP format with Gurobi's additions, in which every token must be accounted for."""

import math
from dataclasses import dataclass, field
from typing import NoReturn

from feasikit.reading.lp_tokens import END, Tokens
from feasikit.reading.system import System, as_limit, number

_SECTIONS = {
    word: section
    for section, words in {
        "objective": "min,minimize,minimise,minimum,max,maximize,maximise,maximum",
        "constraints": "subject to,such that,st,s.t.,st.,lazy constraints",
        "cuts": "user cuts",
        "bounds": "bound,bounds",
        "integers": "gen,general,generals,int,integer,integers",
        "binaries": "bin,binary,binaries",
        "semis": "semi,semis,semi-continuous",
        "an SOS constraint": "sos,sos1,sos2",
        "a general constraint": "general constraints,gencons",
        "piecewise objective": "pwlobj",
        "end": "end",
    }.items()
    for word in words.split(",")
}
_SENSES = {"<": -1, "<=": -1, "=<": -1, "=": 0, "==": 0, ">": 1, ">=": 1, "=>": 1}
_SIGNS = {"+": 1.0, "-": -1.0}
_NO_NAME_BEGINS = frozenset(["", *"0123456789+-*/^:<>=[],"])
_PRIORITIES = ("priority", "weight", "abstol", "reltol")


@dataclass
class _Sum:
    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    products: list[tuple[int, int, float]] = field(default_factory=list)
    constant: float = 0.0


def parse_lp(text: str) -> System:
    return _Parser(text).read()


def _is_name(token: str) -> bool:
    return token[:1] not in _NO_NAME_BEGINS and not (token[0] == "." and token[1:2].isdigit())


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = Tokens(text)
        self._system = System()
        self._section = ""
        self._owner = "the file"
        """What is being read, as messages call it."""

    def read(self) -> System:
        tokens, system = self._tokens, self._system
        binaries: set[int] = set()
        lists = {"integers": system.integer, "binaries": binaries, "semis": system.semicontinuous}
        while self._section != "end":
            if tokens.peek() == END:
                tokens.fail("the file is cut short: it has no End line. Save or download it again")
            if section := self._heading():
                self._section = self._owner = section
                tokens.take()
                tokens.accept(":")
            elif self._section == "objective":
                self._objective()
            elif self._section in ("constraints", "cuts"):
                self._constraint()
            elif self._section == "bounds":
                self._bound()
            elif self._section in lists:
                lists[self._section].add(self._column())
            elif self._section == "piecewise objective":
                tokens.take()
            elif self._section:
                tokens.fail(f"{tokens.peek()!r} is {self._section}, which is not convex. Remove it")
            else:
                self._unexpected("Minimize or Subject To")
        if tokens.peek() != END:
            system.warnings["what follows End is left out"].append(tokens.peek())
        for j in binaries:
            system.lower[j], system.upper[j] = max(system.lower[j], 0), min(system.upper[j], 1)
        system.integer |= binaries
        for name, lower, upper in zip(system.columns, system.lower, system.upper, strict=True):
            if upper < 0 and lower == 0:
                system.warnings["a negative upper bound leaves the lower bound at 0"].append(name)
        return system

    def _unexpected(self, wanted: str) -> NoReturn:
        found = self._tokens.peek()
        if found == END:
            self._tokens.fail("the file is cut short. Save or download it again")
        self._tokens.fail(f"in {self._owner}, {found[:60]!r} stands where {wanted} should")

    def _heading(self) -> str | None:
        """The section that begins here. A name may be spelt as a keyword, but is used as a name."""
        tokens = self._tokens
        word, following = tokens.peek(), tokens.peek(1)
        section = _SECTIONS.get(" ".join(word.lower().split()[:2]))
        if section is None or not self._section or " " in word:
            return section
        known = word in self._system.columns
        if following == END:
            return section
        if tokens.line(1) > tokens.line():
            return None if known and tokens.is_indented() else section
        if following == ":" or following in _SENSES or following.lower() == "free":
            return None
        opens_a_sum = section in ("constraints", "bounds") and section != self._section
        return None if known or (following in _SIGNS and not opens_a_sum) else section

    def _column(self) -> int:
        if not _is_name(self._tokens.peek()):
            self._unexpected("a variable")
        return self._system.column(self._tokens.take())

    def _label(self) -> str:
        tokens = self._tokens
        if tokens.peek(1) != ":":
            return ""
        tokens.position += 2
        return tokens.peek(-2)

    def _signs(self) -> float:
        sign = 1.0
        while self._tokens.peek() in _SIGNS:
            sign *= _SIGNS[self._tokens.take()]
        return sign

    def _constant(self) -> float:
        sign = self._signs()
        value = number(self._tokens.peek())
        if value is None:
            self._unexpected("a number (move any variable to the left)")
        self._tokens.take()
        return sign * value

    def _sense(self) -> int:
        if self._tokens.peek() not in _SENSES:
            self._unexpected("+, -, <=, >= or =")
        return _SENSES[self._tokens.take()]

    def _leading_limits(self) -> list[tuple[int, float]]:
        """`5 <=` at the start of a statement, turned round to read as `>= 5`, if it is there."""
        tokens = self._tokens
        ahead = 1 if tokens.peek() in _SIGNS else 0
        first = tokens.peek(ahead)
        if tokens.peek(ahead + 1) not in _SENSES or number(first) is None:
            return []
        if first in self._system.columns:
            return []
        value = self._constant()
        return [(-self._sense(), value)]

    def _sum(self) -> _Sum:
        # Most of a file passes through this loop, so it reads the list of tokens directly.
        tokens = self._tokens
        stream = tokens.list
        column = self._system.column
        found = _Sum()
        while True:
            value = self._signs()
            token = stream[tokens.position]
            size = None if _is_name(token) else number(token)
            if size is not None:
                if math.isinf(size):
                    self._unexpected("a finite number")
                value *= size
                tokens.position += 1
                if stream[tokens.position] == "*":
                    tokens.position += 1
                token = stream[tokens.position]
            if token == "[":
                found.products += self._products(value)
            elif _is_name(token) and (size is None or not self._ends_a_constant()):
                found.columns.append(column(token))
                found.values.append(value)
                tokens.position += 1
            elif size is None:
                self._unexpected("a term")
            else:
                found.constant += value
            if stream[tokens.position] not in _SIGNS:
                return found

    def _ends_a_constant(self) -> bool:
        """Whether the name after a number begins something new."""
        tokens = self._tokens
        return tokens.peek(1) == ":" or (
            tokens.peek().lower() in _SECTIONS
            and tokens.line() > tokens.line(-1)
            and bool(self._heading())
        )

    def _products(self, factor: float) -> list[tuple[int, int, float]]:
        tokens = self._tokens
        found: list[tuple[int, int, float]] = []
        tokens.take()
        while not tokens.accept("]"):
            if found and tokens.peek() not in _SIGNS:
                self._unexpected("+, - or ]")
            value = self._signs()
            if not _is_name(tokens.peek()):
                value *= self._constant()
                tokens.accept("*")
            i = j = self._column()
            if tokens.accept("*"):
                j = self._column()
            elif not tokens.accept("^") or self._constant() != 2:
                self._unexpected("x ^ 2 or x * y")
            found.append((i, j, value))
        if tokens.accept("/"):
            factor /= self._constant() or math.nan
        if not all(math.isfinite(factor * value) for _, _, value in found):
            tokens.fail(f"in {self._owner}, a quadratic term is not finite")
        return [(i, j, factor * value) for i, j, value in found]

    def _objective(self) -> None:
        """Only its variables matter, and their order."""
        tokens = self._tokens
        if tokens.peek().lower() == "multi-objectives":
            tokens.take()
            return
        self._label()
        while tokens.peek().lower() in _PRIORITIES and tokens.peek(1) == "=":
            tokens.position += 2
            self._constant()
        if not self._heading() and tokens.peek(1) != ":":
            self._sum()
            if not self._heading() and tokens.peek(1) != ":":
                self._unexpected("+, - or Subject To")

    def _constraint(self) -> None:
        tokens, system = self._tokens, self._system
        line = tokens.line()
        follows_on = tokens.line(-1) == line and tokens.peek(1) != ":"
        name = self._label() or f"row {len(system.row_names) + 1}"
        self._owner = f"the constraint {name!r}"
        limits = self._leading_limits()
        left = _Sum() if tokens.peek() in _SENSES else self._sum()
        if limits and not (left.columns or left.products or tokens.peek() in _SENSES):
            # With a number on each side, the first is the left-hand side after all.
            sense, first = limits[0]
            limits = [(-sense, left.constant)]
            left = _Sum(constant=first)
        elif not limits or tokens.peek() in _SENSES:
            limits.append((self._sense(), self._constant()))
        if tokens.peek() in ("->", "<->"):
            tokens.fail(f"{name!r} is an indicator constraint, which is not convex. Remove it")
        if follows_on and tokens.line(-1) != line and system.row_lines[-1:].tolist() == [line]:
            tokens.fail(f"the constraint on line {line} has a variable on its right. Move it left")
        if self._section == "cuts":
            system.warnings["user cuts are not constraints, and are left out"].append(name)
            return
        lower, upper = self._interval(limits, -math.inf, math.inf)
        row = system.add_row(name, line, lower - left.constant, upper - left.constant)
        system.entry_rows.extend([row] * len(left.columns))
        system.entry_columns.extend(left.columns)
        system.entry_values.extend(left.values)
        if left.products:
            system.products[row] = left.products

    def _interval(
        self, limits: list[tuple[int, float]], lower: float, upper: float
    ) -> tuple[float, float]:
        if len(limits) == 2 and limits[0][0] * limits[1][0] >= 0:
            self._tokens.fail(f"in {self._owner}, the two signs disagree. Write low <= ... <= high")
        for sense, value in limits:
            if sense >= 0:
                lower = as_limit(value)
            if sense <= 0:
                upper = as_limit(value)
        return lower, upper

    def _bound(self) -> None:
        tokens, system = self._tokens, self._system
        limits = self._leading_limits()
        name = tokens.peek()
        j = self._column()
        self._owner = f"the bounds of {name!r}"
        if not limits and tokens.peek().lower() == "free":
            tokens.take()
            limits = [(1, -math.inf), (-1, math.inf)]
        elif not limits or tokens.peek() in _SENSES:
            limits.append((self._sense(), self._constant()))
        system.lower[j], system.upper[j] = self._interval(limits, system.lower[j], system.upper[j])
