"""The tokens of a CPLEX LP file, with the line of each."""

import bisect
import re
from typing import NoReturn

from feasikit.reading.system import ParseError

_PLAIN = r"[^\s\-+*^:<>=\[\]]"
_TOKEN = re.compile(
    r"""
      [-+](?!>) | (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?
    | (?i: subject[ \t]+to | such[ \t]+that | lazy[ \t]+constraints (?:[ \t]+-?[0-9]$)?
         | user[ \t]+cuts
         | general[ \t]+constraints | semi-continuous | multi-objectives )(?!\S)
    # Indices in brackets are part of a name, whatever signs they hold.
    | (?![,/])(?: \([^()\s]*\) | PLAIN )
      (?: \([^()\s]*\) | PLAIN | \[(?:[^\[\]\s]|\[[^\[\]\s]*\])*\] )*
    | <?-> | [<>]=? | =[<>=]? | \S
    """.replace("PLAIN", _PLAIN),
    re.VERBOSE,
)
_LABEL = re.compile(r"\s*([^\s:<>=]+)\s*:")
END = ""


class Tokens:
    def __init__(self, text: str) -> None:
        self.list: list[str] = []
        self.position = 0
        self._lines = text.split("\n")
        self._starts: list[int] = []
        for line in self._lines:
            self._starts.append(len(self.list))
            line = line.partition("\\")[0].rstrip()
            label = _LABEL.match(line) if ":" in line else None
            if label:  # It may hold any sign.
                self.list += [label[1], ":"]
                line = line[label.end() :]
            self.list += _TOKEN.findall(line)
        self.list += [END] * 4

    def peek(self, ahead: int = 0) -> str:
        return self.list[self.position + ahead]

    def take(self) -> str:
        if self.peek() != END:
            self.position += 1
        return self.list[self.position - 1]

    def accept(self, token: str) -> bool:
        found = self.peek() == token
        if found:
            self.position += 1
        return found

    def line(self, ahead: int = 0) -> int:
        return bisect.bisect_right(self._starts, self.position + ahead)

    def is_indented(self) -> bool:
        return self._lines[self.line() - 1][:1].isspace()

    def fail(self, cause: str) -> NoReturn:
        raise ParseError(self.line(), cause)
