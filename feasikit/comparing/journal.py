"""The record of a sweep: one JSON line for each finished run, safe against a kill at any moment."""

import codecs
import contextlib
import json
import os
import re
import sys
from pathlib import Path

from feasikit.comparing.jobs import MEASURES, ROW_VERSION, Row
from feasikit.comparing.strict_json import dumps
from feasikit.errors import ModelError

if sys.platform != "win32":
    import fcntl

_OPENING = b'{"version": '
_FIELDS = {"key", "problem", "parameters", "model", "method", "status", "stop_reason", *MEASURES}
_FIELDS -= {"subgradients"}  # Optional: a row without it made no such call.


class Journal:
    """Reads the rows already there, and mends a last line that a kill cut short."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            self._file = self.path.open("a+b")
        except OSError as error:
            raise ModelError(
                f"{path} cannot be written: {error.strerror}. Choose another."
            ) from None
        try:
            self._lock()
            self.rows = self._read()
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ModelError(
                f"Another sweep is writing to {self.path}. Wait for it, or choose another file."
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.

    def _read(self) -> list[Row]:
        self._file.seek(0)
        data = self._file.read()
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ModelError(f"{self.path} has been saved as UTF-16. Save it as UTF-8 to resume.")
        *lines, last = re.split(rb"\r\n|\r|\n", data.removeprefix(codecs.BOM_UTF8))
        torn = _is_torn(last)
        if not torn:
            lines.append(last)
        rows = [self._row(line, number) for number, line in enumerate(lines, 1) if line.strip()]
        if torn:
            self._file.truncate(len(data) - len(last))
        else:
            self._write(b"\n")
        return rows

    def _row(self, line: bytes, number: int) -> Row:
        row = _parsed(line)
        if row is not None and isinstance(row.get("version"), int) and row["version"] > ROW_VERSION:
            raise ModelError(
                f"Line {number} of {self.path} has version {row['version']}, from a later "
                "feasikit. Upgrade feasikit, or choose another file."
            )
        if row is None or row.get("version") != ROW_VERSION or not row.keys() >= _FIELDS:
            raise ModelError(
                f"Line {number} of {self.path} is not the record of a run, so the file is left "
                "as it is. Remove that line, or choose another file."
            )
        return row

    def append(self, row: Row) -> None:
        self._write(dumps(row).encode() + b"\n")

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        if sys.platform != "win32":
            # A forked worker may hold a copy of the descriptor, and with it the lock.
            with contextlib.suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()


def _is_torn(line: bytes) -> bool:
    """Whether it is the beginning of one row, perhaps an empty beginning, and no more."""
    begins_a_row = line.startswith(_OPENING) or _OPENING.startswith(line)
    return begins_a_row and line.count(_OPENING) <= 1 and _parsed(line) is None


def _parsed(line: bytes) -> Row | None:
    try:
        row = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return row if isinstance(row, dict) else None
