"""inspect."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import FileLayout, Json, Rate
from sweepwatch.monitor.cli.output import show

_MOST_PACKING = 1032  # deflate's limit


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A waveform file.")],
    rate: Rate = None,
    layout: FileLayout = None,
    as_json: Json = False,
) -> None:
    """Show what is understood of a waveform file."""
    from tempfile import TemporaryDirectory

    from sweepwatch.drivers.formats.summary import summarise
    from sweepwatch.drivers.isolation import Isolated, ReaderDiedError, deadline_for

    deadline_s = deadline_for(_bytes_to_read(file))
    with (
        TemporaryDirectory(prefix="sweepwatch-") as scratch,
        closing(Isolated(Path(scratch))) as reader,
    ):
        try:
            summary = reader.call(deadline_s, summarise, file, rate, layout)
        except ReaderDiedError as error:
            raise InputError(f"{file} is damaged: {error}") from None
    show([summary] if as_json else _lines(summary), as_json)


def _bytes_to_read(file: Path) -> int:
    """A small gzip can hold much text, and the time that takes is no sign of damage."""
    from sweepwatch.drivers.formats import is_packed
    from sweepwatch.drivers.formats.libraries import MOST_BYTES

    if not file.is_file():
        return 0
    size = file.stat().st_size
    return max(size, min(_MOST_PACKING * size, MOST_BYTES)) if is_packed(file) else size


def _lines(summary: dict[str, Any]) -> list[dict[str, Any]]:
    facts = summary | {"rate_hz": summary["rate_hz"] and f"{summary['rate_hz']:.10g}"}
    names = facts.pop("names")
    if names:
        facts["names"] = " ".join(names[:12]) + " …" * (len(names) > 12)
    notes = [("note", note) for note in facts.pop("notes")]
    return [{"property": key, "value": value} for key, value in (*facts.items(), *notes)]
