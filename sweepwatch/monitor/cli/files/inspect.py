"""inspect."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import Json, Rate
from sweepwatch.monitor.cli.output import show


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A waveform file.")],
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Show what is understood of a waveform file."""
    from tempfile import TemporaryDirectory

    from sweepwatch.drivers.formats.summary import summarise
    from sweepwatch.drivers.isolation import Isolated, ReaderDiedError, deadline_for

    deadline_s = deadline_for(file.stat().st_size if file.exists() else 0)
    with (
        TemporaryDirectory(prefix="sweepwatch-") as scratch,
        closing(Isolated(Path(scratch))) as reader,
    ):
        try:
            summary = reader.call(deadline_s, summarise, file, rate)
        except ReaderDiedError as error:
            raise InputError(f"{file} is damaged: {error}") from None
    show([summary] if as_json else _lines(summary), as_json)


def _lines(summary: dict[str, Any]) -> list[dict[str, Any]]:
    facts = summary | {"rate_hz": summary["rate_hz"] and f"{summary['rate_hz']:.10g}"}
    names = facts.pop("names")
    if names:
        facts["names"] = " ".join(names[:12]) + " …" * (len(names) > 12)
    notes = [("note", note) for note in facts.pop("notes")]
    return [{"property": key, "value": value} for key, value in (*facts.items(), *notes)]
