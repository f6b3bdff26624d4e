"""Text as editors and spreadsheets save it."""

import codecs
import logging
import re
import stat
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sweepwatch.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"{\\rtf": "rich text",
}
_PIECE = 2**20  # bytes or characters
_MOST_PIPED_BYTES = 256 * 2**20  # a pipe cannot be read twice, so it is held whole


class Text(NamedTuple):
    content: str  # every line ends in \n
    guessed: bool  # in some code page, which a file does not name


def read_text(path: Path, most_bytes: int) -> Text:
    try:
        about = path.stat()
        if stat.S_ISREG(about.st_mode) and about.st_size > most_bytes:
            raw = None
        else:
            with path.open("rb") as file:
                raw = file.read((about.st_size or most_bytes) + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if raw is None or len(raw) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 2**20} MiB")
    _refuse_other_kinds(path, raw)
    encoding, guessed = marked_encoding(raw), False
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} begins as {encoding} but is damaged: {error}") from error
        content, guessed = _legacy(path, raw, error), True
    return Text(_cleaned(path, content), guessed)


def open_lines(path: Path) -> tuple[Callable[[], Iterator[str]], bool]:
    """A way to go through a file of any length, again and again; and if its encoding is a guess."""
    try:
        if not path.is_file() or path.stat().st_size <= _PIECE:
            content, guessed = read_text(path, _MOST_PIPED_BYTES)
            return content.split("\n").__iter__, guessed
        with path.open("rb") as file:
            _refuse_other_kinds(path, head := file.read(_PIECE))
        encoding = marked_encoding(head) or _unmarked_encoding(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    return partial(_lines, path, encoding), encoding == "cp1252"


def _unmarked_encoding(path: Path) -> str:
    with path.open("rb") as file:
        decoder, lines = codecs.getincrementaldecoder("utf-8")(), 0
        while raw := file.read(_PIECE):
            try:
                decoder.decode(raw)
            except UnicodeDecodeError as error:
                _legacy(path, raw, error, lines)
                return "cp1252"
            lines += raw.count(b"\n")
    return "utf-8"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    errors = "replace" if encoding == "cp1252" else "strict"
    try:
        with path.open(encoding=encoding, errors=errors, newline="") as file:
            while piece := file.read(_PIECE):
                if len(rest := file.readline(_PIECE)) == _PIECE:
                    raise InputError(f"{path} has a line of over {_PIECE:,} characters")
                yield from _cleaned(path, piece + rest).removesuffix("\n").split("\n")
    except UnicodeError as error:
        raise InputError(f"{path} begins as {encoding} but is damaged: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _refuse_other_kinds(path: Path, raw: bytes) -> None:
    for signature, kind in _NOT_TEXT.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is {kind}: save it as plain text or CSV")


def _cleaned(path: Path, content: str) -> str:
    # Files that were joined keep a mark each; DOS ends a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in content:
        raise InputError(f"{path} is not text: it holds zero bytes")
    if "\r" in content:
        content = re.sub(r"\r{1,2}\n|\r", "\n", content)
    return unicodedata.normalize("NFC", content)


def _legacy(path: Path, raw: bytes, error: UnicodeDecodeError, lines_before: int = 0) -> str:
    lenient = raw.decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f]", lenient)) > 3 * lenient.count("\ufffd"):
        line = lines_before + raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: UTF-8 is mixed with another encoding")
    return raw.decode("cp1252", "replace")


def marked_encoding(raw: bytes) -> str | None:
    """From a byte-order mark or, for UTF-16 without one, from where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:2000:2], raw[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) <= 0.02 * len(letters):
            return encoding
    return None


def warn_of_guess(path: Path, value: str) -> None:
    logging.getLogger(__name__).warning(
        "%s is not UTF-8, and was read as Windows-1252. If %r looks wrong, save it as UTF-8.",
        *(path, value),
    )
