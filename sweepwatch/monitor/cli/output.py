"""Results go to standard output as a table or JSON lines; progress goes to standard error."""

import csv
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

Row = Mapping[str, Any]
_STRICT = json.JSONEncoder(allow_nan=False)


def plain(value: Any) -> Any:
    """As JSON can hold it: NumPy values become Python's, and NaN becomes null."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if value is None or type(value) in (str, int):
        return value
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return value


def show(rows: Iterable[Row], as_json: bool, columns: Sequence[str] | None = None) -> None:
    if as_json:
        sys.stdout.writelines(_json_line(row) + "\n" for row in rows)
        return
    rows = list(rows)
    if not rows:
        print("Nothing found.")
        return
    # Padded by hand: a Rich table of ten thousand rows takes many seconds, and wraps in a pipe.
    columns = columns or list(rows[0])
    cells = [list(columns), *([_cell(plain(row.get(key))) for key in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        )


def print_notes(notes: Iterable[str]) -> None:
    sys.stderr.writelines(f"{note}\n" for note in notes)


def write_csv(rows: Iterable[Row], columns: Sequence[str], target: Path | TextIO) -> int:
    """Returns the number of rows."""
    if isinstance(target, Path):
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("w", newline="", encoding="utf-8") as file:
            return write_csv(rows, columns, file)
    writer, count = csv.writer(target, lineterminator="\n"), 0
    writer.writerow(columns)
    for row in rows:
        writer.writerow(_inert(plain(row.get(key))) for key in columns)
        count += 1
    return count


@contextmanager
def progress(description: str, total: int, always: bool = False) -> Iterator[Callable[[], None]]:
    """Gives a function that advances the bar. Off a terminal there is none, unless `always`."""
    if not (always or sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=not always) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


def _json_line(row: Row) -> str:
    try:
        return _STRICT.encode(row)
    except (TypeError, ValueError):
        return _STRICT.encode(plain(row))


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
