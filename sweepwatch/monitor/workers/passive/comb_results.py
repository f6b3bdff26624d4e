"""Stores the comb's frequency, its spectrum and the pressure that it stands for."""

import math
from collections.abc import Iterator

from sweepwatch.monitor.geophysics.passive.comb import (
    CombAbsence,
    CombAverage,
    CombWindow,
    average_windows,
)
from sweepwatch.monitor.geophysics.passive.pressure import (
    REFERENCE_VALUES,
    PressureCalibration,
    pressure_proxy,
)
from sweepwatch.monitor.geophysics.passive.windows import WINDOW_S
from sweepwatch.monitor.store import wells
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.passive.well_store import WellStore
from sweepwatch.quality import Quality

# Design choices, which bound what is stored.
_SPECTRUM_EVERY_S = 55.0
_WITHOUT_COMB_EVERY_S = 600.0
_THIN_EVERY_S = 3600.0
_SLACK_S = 0.5  # so that rounding moves no window to the next period


class CombResultWriter:
    """Collects windows for `every_s`, and stores their average."""

    def __init__(self, out: WellStore, every_s: float) -> None:
        self._out, self._period_s = out, every_s - _SLACK_S
        self._windows: list[CombWindow] = []
        self._absence_s = self._spectrum_s = self._thinned_s = -math.inf  # when each was last done
        self.quality: Quality | None = None

    def add(self, window: CombWindow) -> None:
        if self._windows and not 0 < window.time_s - self._windows[0].time_s < self._period_s:
            self.flush()
        self._windows.append(window)
        if window.time_s - self._windows[0].time_s >= self._period_s - WINDOW_S:
            self.flush()

    def flush(self) -> None:
        windows, self._windows = self._windows, []
        if not windows:
            return
        comb = average_windows(windows)
        if isinstance(comb, CombAbsence):
            self._write_absence(comb)
        else:
            self._write_average(comb)

    def _write_average(self, comb: CombAverage) -> None:
        out, time_s, self.quality = self._out, comb.time_s, Quality.OK
        out.write(out.value(time_s, "comb_f0_hz", comb.f0_hz, comb.sigma_hz))
        out.write(*self._pressures(time_s, comb.f0_hz, comb.sigma_hz))
        if abs(time_s - self._spectrum_s) >= _SPECTRUM_EVERY_S:
            out.write(
                out.value(time_s, "comb_tooth_amplitude", comb.tooth_amplitude),
                out.value(time_s, "comb_channels", int(comb.middle.channels.sum())),
                out.value(time_s, "comb_half_teeth", comb.half_teeth_share),
            )
            self._keep_spectrum(comb.middle, time_s, comb.f0_hz)

    def _write_absence(self, absence: CombAbsence) -> None:
        out, time_s, quality = self._out, absence.time_s, absence.quality
        if quality == self.quality and abs(time_s - self._absence_s) < _WITHOUT_COMB_EVERY_S:
            return
        self.quality, self._absence_s = quality, time_s
        kinds = ["comb_f0_hz", "pressure_proxy"]
        kinds += ["comb_pressure_pa"] if wells.load(out.store, "calibration", out.tags) else []
        out.write(*(out.value(time_s, kind, None, quality=quality) for kind in kinds))
        self._keep_spectrum(absence.middle, time_s, None)

    def _pressures(self, time_s: float, f0_hz: float, sigma_hz: float) -> Iterator[Measurement]:
        out = self._out
        first = wells.load(out.store, "pressure", out.tags).get("f0_hz", [])
        if len(first) < REFERENCE_VALUES:
            wells.save(out.store, "pressure", out.tags, {"f0_hz": [*first, f0_hz]})
            yield out.value(time_s, "pressure_proxy", None, quality=Quality.NO_BASELINE)
        else:
            proxy, sigma, reference_hz = pressure_proxy(f0_hz, sigma_hz, first)
            origin = {"reference_hz": reference_hz}
            yield out.value(time_s, "pressure_proxy", proxy, sigma, origin=origin)
        if saved := wells.load(out.store, "calibration", out.tags):
            line = PressureCalibration(**saved["line"])
            pascals = line.pressure_pa(f0_hz)
            yield out.value(
                time_s,
                "comb_pressure_pa",
                pascals,
                line.sigma_pa(sigma_hz),
                Quality.OUT_OF_RANGE if pascals is None else Quality.OK,
                origin={"calibration": saved["made"]},
            )

    def _keep_spectrum(self, window: CombWindow, time_s: float, f0_hz: float | None) -> None:
        out, self._spectrum_s = self._out, time_s
        if window.spectrum is None:
            return
        facts = {
            "f0_hz": f0_hz,
            "quality": window.quality.label,
            "candidates_hz": window.candidates_hz,
            "teeth": {order: round(each, 4) for order, each in window.teeth.items()},
            "half_teeth": window.half_teeth,
            "channels": out.well.channels[window.channels].tolist(),
        }
        hertz, decibels = window.spectrum.overview()
        out.keep("comb_spectrum", time_s, facts, {"frequency_hz": hertz, "power_db": decibels})
        if abs(time_s - self._thinned_s) >= _THIN_EVERY_S:
            self._thinned_s = time_s
            wells.thin_spectra(out.store, out.tags, out.time_ns(time_s))
