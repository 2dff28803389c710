"""A text file as UTF-8, whatever it was compressed with or encoded in."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ....config.errors import InputError
from .limits import MOST_ROW_BYTES, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_BLOCK = MOST_ROW_BYTES
_STRAYS = "surveymend.windows-1252"


def _read_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS, _read_stray_bytes)


@dataclass(frozen=True)
class Utf8:
    """A file that is UTF-8 on disk is read from there; any other is held in memory."""

    content: Path | pa.Buffer
    start: int
    """The length of the byte-order mark."""
    has_quotes: bool
    guessed: bool
    """Whether bytes that are not UTF-8 were taken for Windows-1252."""

    def open(self, offset: int = 0) -> pa.NativeFile:
        in_memory = isinstance(self.content, pa.Buffer)
        stream = pa.BufferReader(self.content) if in_memory else pa.OSFile(str(self.content))
        stream.seek(self.start + offset)
        return stream


def as_utf8(path: Path, encoding: str | None) -> Utf8:
    """Check the file against the limits in one pass of constant memory, and only then decode it."""
    first = next(_blocks(path), b"")
    marked = first.startswith(codecs.BOM_UTF8)
    wide = _wide_encoding(first)
    encoding = "utf-8" if marked else wide or encoding
    has_quotes, valid, invalid = _scan(path)
    if valid and not invalid and not wide:  # no code page makes valid UTF-8 by chance
        encoding = "utf-8"
    if not encoding and first.count(0) > len(first) // 2 + 1:
        raise InputError(
            f"{path}: is not a table of text; most of it is zero bytes. Copy or export it again."
        )
    if not invalid and not _is_gzip(path) and codecs.lookup(encoding or "utf-8").name == "utf-8":
        return Utf8(path, len(codecs.BOM_UTF8) * marked, has_quotes, guessed=False)
    guessed = invalid > 0 and (marked or not encoding)
    encoding = encoding or ("utf-8" if valid >= invalid else "cp1252")
    content = _decode(path, encoding, _STRAYS if guessed else "strict")
    return Utf8(
        content, len(codecs.BOM_UTF8) * (content[:3].to_pybytes() == codecs.BOM_UTF8), has_quotes, guessed
    )


def _wide_encoding(first: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if first.startswith(mark):
            return name
    even, odd = first[:400:2], first[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return name
    return None


def _scan(path: Path) -> tuple[bool, int, int]:
    """Whether there is a quote, and how many characters beyond ASCII are valid UTF-8 and how many not."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    has_quotes, valid, invalid = False, 0, 0
    for block in _blocks(path):
        if len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
            raise InputError(
                f"{path}: has a row longer than the limit of {MOST_ROW_BYTES >> 20} MB. "
                "Check that it is a table with one row a line."
            )
        has_quotes = has_quotes or b'"' in block
        if not block.isascii() or decoder.getstate()[0]:
            text = decoder.decode(block, final=len(block) < _BLOCK)
            bad = max(text.count("\ufffd") - block.count("\ufffd".encode()), 0) if "\ufffd" in text else 0
            valid, invalid = valid + len(text) - len(text.encode("ascii", "ignore")) - bad, invalid + bad
    return has_quotes, valid, invalid


def _decode(path: Path, encoding: str, errors: str) -> pa.Buffer:
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    sink, line = pa.BufferOutputStream(), 1
    try:
        for block in _blocks(path):
            text = decoder.decode(block)
            line += text.count("\n")
            sink.write(text.encode())
        sink.write(decoder.decode(b"", final=True).encode())
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise InputError(
            f"{path}, line {line}: the text is not valid {encoding}. Save the file as UTF-8, "
            "or correct encoding under [input] in the survey file."
        ) from None
    return sink.getvalue()


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def _blocks(path: Path) -> Iterator[bytes]:
    stored, expanded, packed = path.stat().st_size, 0, _is_gzip(path)
    check_size(str(path), stored, stored)
    try:
        with path.open("rb") as raw, gzip.open(raw) if packed else raw as file:
            while block := file.read(_BLOCK):
                expanded += len(block)
                check_size(str(path), raw.tell(), expanded)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is damaged or cut short. Copy it again.") from None
