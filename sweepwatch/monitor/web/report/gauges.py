"""The report on what the gauges read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweepwatch.kinds import GAUGE_KINDS, kind_of
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.web.field.injection import InjectedMass
from sweepwatch.monitor.web.report.gaps import Span
from sweepwatch.timebase import SECOND_NS


def monthly_readings(store: Store, span: Span) -> Iterator[Sequence[Any]]:
    """The mean is of hourly means, so that a burst of fast logging does not outweigh the rest."""
    for name in GAUGE_KINDS.values():
        kind = kind_of(name)
        for series in measurements.find_series(store, name, per_channel=False):
            for month, count, *values in store.execute(
                "SELECT strftime('%Y-%m', 3600 * hour, 'unixepoch'), sum(count), min(low), "
                f"avg(mean), max(high) FROM (SELECT time_ns / {3600 * SECOND_NS} AS hour, "
                "count(*) AS count, min(value) AS low, avg(value) AS mean, max(value) AS high "
                "FROM measurements WHERE series = ? AND time_ns >= ? AND time_ns < ? "
                "AND value NOT NULL GROUP BY hour) GROUP BY 1 ORDER BY 1",
                *(series.id, *span),
            ):
                texts = (_figures(kind.scale * each) for each in values)
                yield series.tags.get("gauge"), f"{kind.label}, {kind.unit}", month, *texts, count


def mass_finding(masses: Sequence[InjectedMass], span: Span) -> str:
    said = []
    for mass in masses:
        ends_s = np.clip(np.array(span) / SECOND_NS, mass.times_s[0], mass.times_s[-1])
        if ends_s[0] < ends_s[1]:
            before_t, after_t = mass.at_kg(ends_s) / 1e3
            added = f"{_figures(after_t - before_t)} t in the period"
            if (np.diff(mass.masses_kg) < 0).any() and mass.missing_s is None:
                added += ", but its total has fallen or been reset"
            said.append(f"{_figures(after_t)} t by {mass.name}; {added}.")
    return " ".join(said) or "Not measured."


def _figures(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
