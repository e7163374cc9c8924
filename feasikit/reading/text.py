"""A file's text, however it was saved."""

import codecs
import gzip
import re
import warnings
import zlib
from pathlib import Path

from feasikit.errors import ModelError

SIZE_LIMIT = 512 * 2**20
"""In bytes, after decompression."""
_CHUNK = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def read_text(path: Path) -> str:
    """The text, decompressed and decoded, with "\\n" for every line ending."""
    data = _read_bytes(path)
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise ModelError(f"{path} is a {kind} archive. Unpack it first; only gzip is read.")
    text = _decoded(data, path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise ModelError(f"{path} is empty. Save or download it again.")
    return text


def _read_bytes(path: Path) -> bytes:
    too_large = ModelError(
        f"{path} is larger than the size limit of {SIZE_LIMIT / 2**20:g} MiB after decompression. "
        "Declare a model this large with ConvexSet and sparse matrices."
    )
    try:
        with path.open("rb") as file:
            compressed = file.peek(2).startswith(b"\x1f\x8b")
            if path.stat().st_size > SIZE_LIMIT:
                raise too_large
            stream = gzip.GzipFile(fileobj=file) if compressed else file
            chunks = []
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                if sum(map(len, chunks)) > SIZE_LIMIT:
                    raise too_large
            return b"".join(chunks)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ModelError(
            f"{path} is a gzip file that is cut short or damaged ({error}). Download it again."
        ) from None
    except FileNotFoundError:
        raise ModelError(f"{path} does not exist: no such file. Check the path.") from None
    except OSError as error:
        raise ModelError(
            f"{path} cannot be read: {error.strerror}. Give a readable file."
        ) from None


def _decoded(data: bytes, path: Path) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    guessed = False
    try:
        text = data.decode(marked or _unmarked_encoding(data))
    except (UnicodeDecodeError, LookupError):
        if marked:
            raise ModelError(
                f"{path} is marked as {marked} text but is cut short or damaged. Save it again."
            ) from None
        text = data.decode("latin-1").translate(_WINDOWS_1252)
        guessed = True
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise ModelError(
            f"{path} is a binary file, not text. Give an MPS, LP, SDPA or Python file."
        )
    if guessed:
        warnings.warn(
            f"{path} is not UTF-8, so it is read as Windows-1252. Numbers are unaffected; "
            "if names look wrong, save it as UTF-8.",
            stacklevel=2,
        )
    return text


def _unmarked_encoding(data: bytes) -> str:
    """UTF-16 if many bytes are zero, or what a Python coding line declares, or else UTF-8."""
    head = data[:64]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if even_zeros + odd_zeros > len(head) / 3:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    declared = re.match(rb"(?:#.*\n)?#.*?coding[:=][ \t]*([-\w.]+)", data)
    return declared[1].decode() if declared else "utf-8"


_WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)
}
"""Where it differs from Latin-1. Its five gaps keep distinct characters, so names stay distinct."""
