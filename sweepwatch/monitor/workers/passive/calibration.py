"""Calibrates a well's comb against a gauge, from what the store holds of both."""

from dataclasses import asdict, dataclass

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.passive.pressure import PressureCalibration, calibrate
from sweepwatch.monitor.store import measurements, wells
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Series, Tags
from sweepwatch.timebase import SECOND_NS, format_time, to_ns


@dataclass(frozen=True)
class GaugeFit:
    line: PressureCalibration
    comb: Series
    gauge: Series
    f0: Floats  # (seconds since 1970, hertz) × value
    pressure: Floats

    def save(self, store: Store, now_ns: int) -> None:
        state = {"line": asdict(self.line), "made": format_time(now_ns), **self.gauge.tags}
        wells.save(store, "calibration", self.comb.tags, state)


def fit_gauge(
    store: Store,
    well: Tags,
    gauge: Tags,
    period_ns: tuple[int, int] = (FIRST_NS, LAST_NS),
    most_offset_s: float = 3600,
) -> GaugeFit:
    """The tags need only be enough to leave one series of each."""
    comb, log = _only(store, "comb_f0_hz", well), _only(store, "pressure_pa", gauge)
    (start_ns, stop_ns), slack_ns = period_ns, to_ns(most_offset_s)
    f0 = _values(store, comb, start_ns, stop_ns)
    pressure = _values(
        store, log, max(start_ns - slack_ns, FIRST_NS), min(stop_ns + slack_ns, LAST_NS)
    )
    line = calibrate(f0[0], f0[1], pressure[0], pressure[1], most_offset_s)
    return GaugeFit(line, comb, log, f0, pressure)


def _only(store: Store, kind: str, tags: Tags) -> Series:
    found = measurements.find_series(store, kind, tags)
    if len(found) == 1:
        return found[0]
    every = [
        " ".join(f"--{k} {v}" for k, v in each.tags.items())
        for each in measurements.find_series(store, kind)
    ]
    if not every:
        raise InputError(f"the store holds no {kind}")
    raise InputError(f"choose one series of {kind}: {'; '.join(every)}")


def _values(store: Store, series: Series, start_ns: int, stop_ns: int) -> Floats:
    rows = measurements.read(store, series, start_ns, stop_ns)
    pairs = [(each.time_ns / SECOND_NS, each.value) for each in rows if each.value is not None]
    return np.array(pairs).reshape(-1, 2).T
