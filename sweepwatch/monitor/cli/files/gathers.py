"""export-gathers."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch import __version__
from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.options import (
    DEFAULT_SITE,
    Json,
    Since,
    SiteFile,
    SourceName,
    Until,
    period,
    site_from,
)
from sweepwatch.monitor.cli.output import Row, progress, show

if TYPE_CHECKING:
    from sweepwatch.monitor.settings.site import Site
    from sweepwatch.monitor.store.database import Store
    from sweepwatch.monitor.store.gathers import GatherFile


class Format(StrEnum):
    SEGY = "segy"
    MINISEED = "miniseed"


@dataclass(frozen=True)
class _Stored:
    name: str
    source: str
    stream: str
    time_ns: int
    file: "GatherFile"


def export_gathers(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write one file for each gather here.")],
    site_file: SiteFile = DEFAULT_SITE,
    file_format: Annotated[Format, typer.Option("--format", help="Of the files.")] = Format.SEGY,
    source: SourceName = None,
    since: Since = None,
    until: Until = None,
    baseline: Annotated[
        bool, typer.Option("--baseline", help="The baseline stacks instead of shots.")
    ] = False,
    run: Annotated[int, typer.Option(help="A reprocessing run; 0 is the live record.")] = 0,
    as_json: Json = False,
) -> None:
    """Write deconvolved gathers as SEG-Y or miniSEED: those of a period, or else the latest."""
    from sweepwatch.monitor.store.database import Store

    site = site_from(site_file)
    store, span = Store(site.data_dir, create=False), period(since, until)
    stored = _baselines(store, run) if baseline else _shots(store, run, span)
    found = [each for each in stored if source in (None, each.source)]
    found = [each for each in found if span[0] <= each.time_ns < span[1] and each.file.exists]
    if not (since or until):
        newest = {(each.source, each.stream): each.time_ns for each in found}
        found = [each for each in found if each.time_ns == newest[each.source, each.stream]]
    if not found:
        raise InputError(f"the store holds no such gather{f' of {source}' if source else ''}")
    out.mkdir(parents=True, exist_ok=True)
    rows = []
    with progress("Writing", len(found)) as advance:
        for each in found:
            rows.append(_write(site, each, file_format, out))
            advance()
    show(rows, as_json)


def _shots(store: "Store", run: int, span: tuple[int, int]) -> Iterator[_Stored]:
    from sweepwatch.monitor.store.gathers import GatherFile

    rows = store.execute(
        "SELECT shot, source, stream, gathers.time_ns FROM gathers JOIN baselines ON id = baseline "
        "WHERE run = ? AND gathers.time_ns >= ? AND gathers.time_ns < ? ORDER BY gathers.time_ns",
        *(run, *span),
    )
    for shot, source, stream, time_ns in rows.fetchall():
        file = GatherFile(store.gather_path(run, shot, stream))
        yield _Stored(f"{shot}-{stream}", source, stream, time_ns, file)


def _baselines(store: "Store", run: int) -> Iterator[_Stored]:
    from sweepwatch.monitor.store import baselines
    from sweepwatch.monitor.store.gathers import baseline_files

    senses = {1: "-clockwise", -1: "-counterclockwise", 0: ""}
    for each in sorted(baselines.every(store, run), key=lambda each: each.time_ns):
        for direction, (file,) in baseline_files(store.baseline_path(each.id)).items():
            name = f"baseline{each.id}-{each.source}-{each.stream}{senses[direction]}"
            yield _Stored(name, each.source, each.stream, each.time_ns, file)


def _write(site: "Site", stored: _Stored, file_format: Format, out: Path) -> Row:
    import numpy as np

    from sweepwatch.drivers.formats.writing import Outgoing, write_miniseed, write_segy
    from sweepwatch.monitor.settings.geometry import geometry_of
    from sweepwatch.timebase import format_time

    about, stream = stored.file.header(), site.streams.get(stored.stream)
    grid, channels = about.grid, len(about.flags)
    known = stored.source in site.sources or stored.source in site.listen
    gather = Outgoing(
        stored.time_ns,
        grid.rate_hz,
        grid.count - grid.lead,
        lambda block: stored.file.read(block).traces[:, grid.lead :],
        (about.flags == 0).tolist(),
        site.source_position_m(stored.source) if known else None,
        geometry_of(stream, channels).positions_m if stream else np.full((channels, 3), np.nan),
        (f"SWEEPWATCH {__version__}", f"SITE {site.name}", f"GATHER {stored.name}"),
    )
    suffix, write = ("sgy", write_segy) if file_format == Format.SEGY else ("mseed", write_miniseed)
    path, partial = out / f"{stored.name}.{suffix}", out / f"{stored.name}.partial"
    try:
        write(partial, gather)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return {
        "file": str(path),
        "time": format_time(stored.time_ns),
        "source": stored.source,
        "stream": stored.stream,
        "channels": channels,
        "flagged": int(np.count_nonzero(about.flags)),
    }
