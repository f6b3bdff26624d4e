"""A pressure or rain log into the store, in memory that does not grow with its length."""

import hashlib
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from sweepwatch.drivers.tables.logs import Log, LogOptions
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.imports import GaugeImport, ImportCounts

_KINDS = {"pressure": "pressure_pa", "rain rate": "rain_mm_h"}
# Two interleaved series clash in half of their rows; the repeated hour of a clock, in very few.
_MOST_CLASHING = 0.4


@dataclass(frozen=True)
class ImportedLog:
    kind: str
    first_ns: int
    last_ns: int
    read: int
    counts: ImportCounts


class _Piece(NamedTuple):
    first_ns: int
    last_ns: int
    rows: int
    place: int  # in the scratch file


def import_log(
    site: Site, path: Path, gauge: str, options: LogOptions, replace: bool = False
) -> ImportedLog:
    """The whole log is read before any of it is stored, so one that is refused changes nothing."""
    with (
        closing(Store(site.data_dir, site.sinks, upgrade=False)) as store,
        TemporaryFile(dir=site.data_dir) as scratch,
    ):
        kind, digest, pieces = _set_aside(Log(path, options), scratch)
        first_ns, last_ns = pieces[0].first_ns, max(piece.last_ns for piece in pieces)
        target = GaugeImport(store, kind, gauge, path.name, digest)
        if replace:
            target.remove_earlier(first_ns, last_ns)
        for piece in pieces:
            scratch.seek(piece.place)
            target.add(np.load(scratch), np.load(scratch))
    return ImportedLog(kind, first_ns, last_ns, sum(piece.rows for piece in pieces), target.counts)


def _set_aside(log: Log, scratch: IO[bytes]) -> tuple[str, str, list[_Piece]]:
    """The kind, a digest of the cells as written, and the pieces in order of time."""
    pieces, digest, clashing, kind = [], hashlib.sha256(), 0, ""
    for table, times_ns, values, factors in log.pieces():
        if not (kind := _KINDS.get(log.quantity or "", "")):
            found = f"holds a {log.quantity}" if log.quantity else "states no unit"
            raise InputError(
                f"{log.path} {found}: a pressure or a rain rate is needed, "
                "such as --unit Pa, kPa, MPa, bar, psi or mm/h"
            )
        digest.update("\n".join(table.columns["time"] + table.columns["value"]).encode())
        if table.context.unread_columns:
            order = np.argsort(times_ns, kind="stable")
            differ = np.abs(np.diff(values[order])) > 0
            clashing += int((differ & (np.diff(times_ns[order]) == 0)).sum())
        pieces.append(_Piece(int(times_ns.min()), int(times_ns.max()), len(table), scratch.tell()))
        np.save(scratch, times_ns)
        np.save(scratch, values * factors)
    if clashing > _MOST_CLASHING * sum(piece.rows for piece in pieces):
        raise InputError(
            f"{log.path} seems to hold several series, as {clashing} rows repeat a time with "
            "another value: choose one with --column tag=HEADING --tag NAME"
        )
    return kind, digest.hexdigest()[:16], sorted(pieces)
