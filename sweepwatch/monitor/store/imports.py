"""A gauge's log, added to its series in short transactions so that the daemon never waits long."""

from dataclasses import dataclass

import numpy as np

from sweepwatch import __version__
from sweepwatch.arrays import Floats, Integers
from sweepwatch.monitor.store import measurements, outbox
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS

_ROWS_AT_ONCE = 5000
_HOUR_NS = 3600 * SECOND_NS
_SAME_VALUE = 1e-12  # relative: what converting a unit may round


@dataclass
class ImportCounts:
    rows: int = 0  # stored
    gaps: int = 0  # of those, with no value
    repeated: int = 0  # left out: the log has another row at that time
    already_stored: int = 0  # left out: the series has that reading
    differing: int = 0  # left out: the series has another value at that time
    removed: int = 0


class GaugeImport:
    def __init__(self, store: Store, kind: str, gauge: str, file: str, digest: str) -> None:
        self._store, self._kind, self._tags, self._digest = store, kind, {"gauge": gauge}, digest
        self._origin = {"version": __version__, "file": file, "sha256": digest}
        with store.transaction():
            example = Measurement(0, kind, self._tags, None)
            self._series_id = measurements.series_id(store, LIVE_RUN, example)
        self._newest_id = store.execute("SELECT max(id) FROM measurements").fetchone()[0] or 0
        self.counts = ImportCounts()

    def remove_earlier(self, first_ns: int, last_ns: int) -> None:
        """What any log put in this period, and what this same log put anywhere in the gauge.

        A log that was taken in the wrong zone or unit lies partly elsewhere. Live readings stay.
        """
        origins = "origin IN (SELECT id FROM origins WHERE json_extract(origin, ?) {})"
        period = f"time_ns BETWEEN {first_ns} AND {last_ns} AND {origins.format('NOT NULL')}"
        self._remove(self._series_id, period, "$.file")
        for series in measurements.find_series(self._store, tags=self._tags):
            self._remove(series.id, origins.format("= ?"), "$.sha256", self._digest)

    def add(self, times_ns: Integers, values: Floats) -> None:
        """NaN is a gap. Of rows that share a time, the first that has a value is kept."""
        order = np.lexsort((np.isnan(values), times_ns))
        order = order[np.append(True, np.diff(times_ns[order]) > 0)]
        self.counts.repeated += len(times_ns) - len(order)
        for first in range(0, len(order), _ROWS_AT_ONCE):
            some = order[first : first + _ROWS_AT_ONCE]
            with self._store.transaction():
                self._insert(self._new(times_ns[some].tolist(), values[some].tolist()))

    def _new(self, times_ns: list[int], values: list[float]) -> dict[int, float | None]:
        readings = dict(zip(times_ns, map(measurements.finite, values), strict=True))
        for row_id, time_ns, stored in self._store.execute(
            "SELECT id, time_ns, value FROM measurements WHERE series = ? "
            f"AND time_ns IN ({','.join('?' * len(times_ns))})",
            *(self._series_id, *times_ns),
        ).fetchall():
            value = readings.pop(time_ns)
            if row_id > self._newest_id:
                self.counts.repeated += 1
            elif value == stored or (value and stored and abs(value / stored - 1) < _SAME_VALUE):
                self.counts.already_stored += 1
            else:
                self.counts.differing += 1
        return readings

    def _insert(self, readings: dict[int, float | None]) -> None:
        if not readings:
            return
        store = self._store
        store.execute(
            "INSERT INTO measurements (series, origin, time_ns, value, quality) SELECT ?, ?, "
            f"column1, column2, iif(column2 IS NULL, {Quality.GAP:d}, {Quality.OK:d}) "
            f"FROM (VALUES {','.join(['(?,?)'] * len(readings))})",
            *(self._series_id, measurements.origin_id(store, self._origin)),
            *(each for reading in readings.items() for each in reading),
        )
        self.counts.rows += len(readings)
        self.counts.gaps += sum(value is None for value in readings.values())
        for time_ns, value in readings.items() if store.sinks else ():
            body = measurements.body_of(value, None, Quality.GAP if value is None else Quality.OK)
            head = {"time_ns": time_ns, "kind": self._kind, "tags": self._tags}
            outbox.enqueue(store, store.sinks, head | body | {"origin": self._origin})

    def _remove(self, series: int, which: str, *values: str) -> None:
        store, after_ns = self._store, measurements.FIRST_NS
        while found := store.execute(
            f"SELECT time_ns FROM measurements WHERE series = ? AND time_ns > ? AND {which} "
            "ORDER BY time_ns LIMIT ?",
            *(series, after_ns, *values, _ROWS_AT_ONCE),
        ).fetchall():
            first_ns, after_ns = found[0][0], found[-1][0]
            with store.transaction():
                self.counts.removed += store.execute(
                    "DELETE FROM measurements WHERE series = ? AND time_ns BETWEEN ? AND ? "
                    f"AND {which}",
                    *(series, first_ns, after_ns, *values),
                ).rowcount
                self._sum_hours_again(series, first_ns // _HOUR_NS, after_ns // _HOUR_NS)

    def _sum_hours_again(self, series: int, first: int, last: int) -> None:
        """The store's triggers allow only for an hour that goes whole."""
        self._store.execute(
            "DELETE FROM hourly WHERE series = ? AND hour BETWEEN ? AND ?", series, first, last
        )
        self._store.execute(
            f"REPLACE INTO hourly SELECT series, time_ns / {_HOUR_NS} AS hour, count(*), "
            "max(time_ns), total(value), total(sigma), min(value), max(value) FROM measurements "
            "WHERE series = ? AND time_ns >= ? AND time_ns < ? AND value NOT NULL GROUP BY hour",
            *(series, first * _HOUR_NS, (last + 1) * _HOUR_NS),
        )
