"""The sheets of an .xlsx workbook, as lines of comma-separated text."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from pathlib import Path
from typing import Any

from sweepwatch.errors import InputError

_MOST_BYTES = 2**30  # unpacked; a full sheet of ten columns takes about half
_MOST_HELD_BYTES = 32 * 2**20  # of each part other than a sheet, as those are read whole


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with zipfile.ZipFile(path) as archive:
            sizes = {part.filename: part.file_size for part in archive.infolist()}
    except (OSError, zipfile.BadZipFile, ValueError, NotImplementedError):
        return False
    if "xl/workbook.xml" not in sizes:
        return False
    held = max(size for name, size in sizes.items() if "worksheets/" not in name)
    if sum(sizes.values()) > _MOST_BYTES or held > _MOST_HELD_BYTES:
        raise InputError(f"{path} is too large a workbook: save the sheet as CSV")
    return True


def sheet_names(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_lines(path: Path, name: str) -> Iterator[str]:
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # some programs state a size that is too small
        for row in sheet.iter_rows(values_only=True):
            csv.writer(line := io.StringIO(), lineterminator="").writerow(map(_text, row))
            yield line.getvalue()


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts that it skips
    try:
        with (
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            yield book
    except Exception as error:  # the library lets through whatever its zip and XML parsers raise
        raise InputError(f"{path} is a damaged workbook: {error}") from error


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()  # its time of day may be in the next column
    return "" if value is None else " ".join(str(value).splitlines())
