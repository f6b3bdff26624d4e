"""The mass injected by each time: as a gauge totals it, or else from its rate."""

from dataclasses import dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.field.injection import integrate_rate
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.curves import Curve
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Series
from sweepwatch.timebase import DAY_NS, SECOND_NS

_HOUR_NS = DAY_NS // 24
_MOST_POINTS = 600
_HELD_S = 86400  # a total speaks for a day after the log ends, as many logs are daily


@dataclass(frozen=True)
class InjectedMass:
    """Of one gauge. Gauges are never added, as two of them may meter the same flow."""

    gauge: str
    times_s: Floats
    masses_kg: Floats
    missing_s: Floats | None = None  # the time in gaps so far, if it is from a rate

    @property
    def name(self) -> str:
        if self.missing_s is None:
            return self.gauge
        gaps = f", without {self.missing_s[-1] / 3600:,.0f} h of gaps" * bool(self.missing_s[-1])
        return f"{self.gauge}, from its rate{gaps}"

    def at_kg(self, times_s: Floats) -> Floats:
        """NaN outside the log."""
        masses_kg = np.interp(times_s, self.times_s, self.masses_kg, left=np.nan)
        return np.where(times_s <= self.times_s[-1] + _HELD_S, masses_kg, np.nan)

    def curve(self, start_ns: int, stop_ns: int) -> Curve:
        times_ns = (self.times_s * SECOND_NS).astype(np.int64)
        inside = np.flatnonzero((times_ns >= start_ns) & (times_ns < stop_ns))
        shown = inside[:: -(len(inside) // _MOST_POINTS + 1)][::-1]
        values = self.masses_kg[shown].tolist()
        return Curve(times_ns[shown].tolist(), values, values, values, False)


def injected_masses(store: Store) -> list[InjectedMass]:
    """Every gauge's own total, and the integral of each rate whose gauge has none."""
    found = {}
    for kind in ("injection_kg_s", "injected_kg"):
        for series in measurements.find_series(store, kind, per_channel=False):
            if mass := (_total if kind == "injected_kg" else _from_rate)(store, series):
                found[mass.gauge] = mass
    return sorted(found.values(), key=lambda each: each.missing_s is not None)


def _total(store: Store, series: Series) -> InjectedMass | None:
    rows = store.execute(
        "SELECT last_ns, high FROM hourly WHERE series = ? ORDER BY hour", series.id
    ).fetchall()
    if not rows:
        return None
    times_ns, masses_kg = np.array(rows, float).T
    return InjectedMass(series.tags["gauge"], times_ns / SECOND_NS, masses_kg)


def _from_rate(store: Store, series: Series) -> InjectedMass | None:
    """From each hour's mean, midway between its first reading and its last."""
    rows = store.execute(
        "SELECT (SELECT min(time_ns) FROM measurements WHERE series = hourly.series AND "
        f"time_ns >= hour * {_HOUR_NS} AND value NOT NULL), last_ns, total / count FROM hourly "
        "WHERE series = ? ORDER BY hour",
        series.id,
    ).fetchall()
    if not rows:
        return None
    firsts_ns, lasts_ns, rates_kg_s = np.array(rows, float).T
    times_ns = np.r_[firsts_ns[0], (firsts_ns + lasts_ns) / 2, lasts_ns[-1]]
    times_s, kept = np.unique(times_ns / SECOND_NS, return_index=True)
    rates_kg_s = np.pad(rates_kg_s, 1, "edge")[kept]
    return InjectedMass(series.tags["gauge"], times_s, *integrate_rate(times_s, rates_kg_s))
