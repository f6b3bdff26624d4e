"""A gauge's log into the store, in memory that does not grow with its length."""

import hashlib
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from sweepwatch.drivers.tables.logs import Log, LogOptions
from sweepwatch.errors import InputError
from sweepwatch.kinds import GAUGE_KINDS
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.imports import GaugeImport, ImportCounts

_BY_DENSITY = "multiply it by the fluid's density at the meter's conditions, and give it in"
_ADVICE = {
    "volume": f"{_BY_DENSITY} kg or t",
    "volume rate": f"{_BY_DENSITY} kg/s or t/d",
    "mass in unclear tons": "write t for metric tonnes, kt for thousands of them, or short ton",
}
_USUAL_ADVICE = (
    "a pressure, mass rate, mass, temperature or rain rate is needed, such as --unit kPa, bar, "
    "psi, t/d, t, degC or mm/h"
)
# Amounts for each day fall in half of their steps; a total that is reset daily, in one of 24.
_MOST_FALLING, _FEW_FALLS = 0.25, 1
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
    falls = moves = 0
    for table, times_ns, values, factors in log.pieces():
        if not (kind := GAUGE_KINDS.get(log.quantity or "", "")):
            found = f"holds a {log.quantity}" if log.quantity else "states no unit"
            advice = _ADVICE.get(log.quantity or "", _USUAL_ADVICE)
            raise InputError(f"{log.path} {found}: {advice}")
        if log.quantity == "mass":
            ordered = (values * factors)[np.argsort(times_ns, kind="stable")]
            steps = np.diff(ordered[np.isfinite(ordered)])
            falls, moves = falls + int((steps < 0).sum()), moves + int((steps != 0).sum())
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
    if falls > max(_MOST_FALLING * moves, _FEW_FALLS):
        raise InputError(
            f"{log.path} is no running total, as its mass falls {falls} times: if each row is a "
            "day's amount, give its unit as t/d"
        )
    return kind, digest.hexdigest()[:16], sorted(pieces)
