"""Comb windows, averaged and stored with the pressure that they stand for."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sweepwatch.monitor.geophysics.passive.calibration import Calibration
from sweepwatch.monitor.geophysics.passive.comb import CombWindow
from sweepwatch.monitor.geophysics.passive.lines import overview
from sweepwatch.monitor.store import wells
from sweepwatch.monitor.store.measurements import Measurement
from sweepwatch.monitor.workers.passive.page import Page
from sweepwatch.quality import Quality

_REFERENCE_VALUES = 10
_SPECTRUM_EVERY_S = 55.0
_WITHOUT_COMB_EVERY_S = 600.0
_THIN_EVERY_S = 3600.0


class CombLog:
    def __init__(self, page: Page, every_s: float) -> None:
        self._page, self._every_s = page, every_s
        self._windows: list[CombWindow] = []
        self._told_s = self._drawn_s = self._thinned_s = -np.inf
        self.quality: Quality | None = None

    def add(self, window: CombWindow) -> None:
        if self._windows and not 0 < window.time_s - self._windows[0].time_s < self._every_s - 0.5:
            self.close()
        self._windows.append(window)
        if window.time_s - self._windows[0].time_s >= self._every_s - 2.5:
            self.close()

    def close(self) -> None:
        windows, self._windows = self._windows, []
        if not windows:
            return
        good = [each for each in windows if each.f0_hz is not None]
        if 2 * len(good) < len(windows):
            failures = Counter(each.quality for each in windows if each.quality)
            self._missing(windows, failures.most_common(1)[0][0])
            return
        time_s, f0_hz = np.mean([(each.time_s, each.f0_hz or 0) for each in good], axis=0).tolist()
        sigma_hz = float(np.linalg.norm([each.sigma_hz or 0 for each in good])) / len(good)
        self.quality = Quality.OK
        self._page.write(self._page.value(time_s, "comb_f0_hz", f0_hz, sigma_hz))
        self._page.write(*self._pressures(time_s, f0_hz, sigma_hz))
        if abs(time_s - self._drawn_s) >= _SPECTRUM_EVERY_S:
            self._describe(good, time_s, f0_hz)

    def _missing(self, windows: list[CombWindow], quality: Quality) -> None:
        page, time_s = self._page, float(np.mean([each.time_s for each in windows]))
        if quality == self.quality and abs(time_s - self._told_s) < _WITHOUT_COMB_EVERY_S:
            return
        self.quality, self._told_s = quality, time_s
        kinds = ["comb_f0_hz", "pressure_proxy"]
        kinds += ["comb_pressure_pa"] if wells.load(page.store, "calibration", page.tags) else []
        page.write(*(page.value(time_s, kind, None, quality=quality) for kind in kinds))
        self._draw(windows[len(windows) // 2], time_s, None)

    def _pressures(self, time_s: float, f0_hz: float, sigma_hz: float) -> Iterator[Measurement]:
        page = self._page
        first = wells.load(page.store, "pressure", page.tags).get("f0_hz", [])
        if len(first) < _REFERENCE_VALUES:
            wells.save(page.store, "pressure", page.tags, {"f0_hz": [*first, f0_hz]})
            yield page.value(time_s, "pressure_proxy", None, quality=Quality.NO_BASELINE)
        else:
            rest_hz = float(np.median(first))
            origin = {"reference_hz": rest_hz}
            relative = f0_hz / rest_hz - 1, sigma_hz / rest_hz
            yield page.value(time_s, "pressure_proxy", *relative, origin=origin)
        if saved := wells.load(page.store, "calibration", page.tags):
            line = Calibration(**saved["line"])
            pascals = line.pressure_pa(f0_hz)
            yield page.value(
                *(time_s, "comb_pressure_pa", pascals),
                float(np.hypot(line.residual_pa, line.slope_pa_hz * sigma_hz)),
                Quality.OUT_OF_RANGE if pascals is None else Quality.OK,
                origin={"calibration": saved["made"]},
            )

    def _describe(self, good: list[CombWindow], time_s: float, f0_hz: float) -> None:
        page, middle = self._page, good[len(good) // 2]
        amplitudes = [amplitude for each in good for amplitude in each.teeth.values()]
        page.write(
            page.value(time_s, "comb_tooth_amplitude", float(np.median(amplitudes))),
            page.value(time_s, "comb_channels", int(middle.channels.sum())),
            page.value(time_s, "comb_half_teeth", sum(e.half_teeth for e in good) / len(good)),
        )
        self._draw(middle, time_s, f0_hz)

    def _draw(self, window: CombWindow, time_s: float, f0_hz: float | None) -> None:
        page, self._drawn_s = self._page, time_s
        if window.lines is None:
            return
        facts = {
            "f0_hz": f0_hz,
            "quality": window.quality.label,
            "candidates_hz": window.candidates_hz,
            "teeth": {order: round(each, 4) for order, each in window.teeth.items()},
            "half_teeth": window.half_teeth,
            "channels": page.well.channels[window.channels].tolist(),
        }
        hertz, decibels = overview(window.lines)
        page.keep("comb_spectrum", time_s, facts, {"frequency_hz": hertz, "power_db": decibels})
        if abs(time_s - self._thinned_s) >= _THIN_EVERY_S:
            self._thinned_s = time_s
            wells.thin_spectra(page.store, page.tags, page.time_ns(time_s))
