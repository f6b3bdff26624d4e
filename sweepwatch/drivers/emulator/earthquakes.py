"""Slip at a stated place, as every array of the site hears it through the layers.

The source is a double couple with Brune's (1970) spectrum, M₀ / (1 + iω/ω_c)², and each ray has the
far field of Aki and Richards (2002, §4.3).
"""

import math

import numpy as np
from scipy import fft

from sweepwatch.arrays import Complexes, Floats
from sweepwatch.drivers.emulator.earth import Earth, State, tapered
from sweepwatch.drivers.emulator.rays import Mode
from sweepwatch.drivers.emulator.rig import Array
from sweepwatch.drivers.emulator.scenario import Earthquake, Scenario

_LEAD_S = 0.06  # a band-limited pulse begins before its arrival time
_PULSE_PERIODS = 2  # of the corner frequency, after which the slip has ended


def origins_s(earthquake: Earthquake, start_s: float, stop_s: float) -> list[float]:
    """The truth: when it slips in the period."""
    first_s, every_s = earthquake.day * 86400, earthquake.every_s
    stop_s = min(stop_s, first_s + earthquake.days * 86400)
    if not every_s:
        return [first_s] if start_s <= first_s < stop_s else []
    first, stop = (math.ceil((each - first_s) / every_s) for each in (start_s, stop_s))
    return [first_s + number * every_s for number in range(max(first, 0), stop)]


class _Slip(Earth):
    """In place of a force's response, that to a moment rate of 1 N·m/s."""

    def __init__(self, scenario: Scenario, earthquake: Earthquake, array: Array) -> None:
        place_m = earthquake.x_m, earthquake.y_m, earthquake.depth_m
        super().__init__(scenario, "", place_m, array, spark_hz=np.inf)
        self._layer = self._strata.beside(earthquake.depth_m, below=True)
        strike, dip, rake = np.radians(
            (earthquake.strike_deg, earthquake.dip_deg, earthquake.rake_deg)
        )
        along = np.array([np.sin(strike), np.cos(strike), 0])
        down_dip = np.array([along[1] * np.cos(dip), -along[0] * np.cos(dip), np.sin(dip)])
        couple = np.outer(np.cos(rake) * along - np.sin(rake) * down_dip, np.cross(along, down_dip))
        self._tensor = couple + couple.T
        self.moment_n_m = 10 ** (1.5 * earthquake.magnitude + 9.1)
        radius_m = (7 / 16 * self.moment_n_m / earthquake.stress_drop_pa) ** (1 / 3)
        self.corner_hz = 2.34 * float(self._strata.vs_m_s[self._layer]) / (2 * np.pi * radius_m)

    def _sent(self, mode: Mode, sine: Floats, cosine: Floats, heading: Floats) -> Floats:
        ray = np.column_stack([heading * sine[:, None], cosine])
        motion = {
            "P": ray,
            "SV": np.column_stack([heading * cosine[:, None], -sine]),
            "SH": np.column_stack([-heading[:, 1], heading[:, 0], 0 * sine]),
        }[mode]
        pattern = ((motion @ self._tensor) * ray).sum(axis=1)
        return np.stack([pattern / self._speeds_m_s(mode)[self._layer], 0 * sine])


class Earthquakes:
    """Sample n is at `offset_s` + n / `rate_hz`. The waves meet no weather and no plume."""

    def __init__(self, scenario: Scenario, array: Array, rate_hz: int, offset_s: float) -> None:
        self._rate_hz, self._offset_s, self._array = rate_hz, offset_s, array
        self._slips = {each: _Slip(scenario, each, array) for each in scenario.earthquakes}
        self._spectra: dict[Earthquake, Complexes] = {}

    def add_to(self, data: Floats, first: int) -> None:
        rate_hz, count = self._rate_hz, data.shape[1]
        start_s = self._offset_s + first / rate_hz + _LEAD_S
        for earthquake, slip in self._slips.items():
            length_s = _LEAD_S + slip.duration_s + _PULSE_PERIODS / slip.corner_hz
            size = fft.next_fast_len(round(length_s * rate_hz), real=True)
            for origin_s in origins_s(
                earthquake, start_s - size / rate_hz, start_s + (count + 1) / rate_hz
            ):
                begin, late = divmod((origin_s - _LEAD_S - self._offset_s) * rate_hz, 1)
                delay = np.exp(-2j * np.pi * fft.rfftfreq(size) * late).astype(np.complex64)
                record = fft.irfft(self._spectrum(earthquake, size) * delay, size)
                at = int(begin) - first
                part = data[:, max(at, 0) : max(at + size, 0)]
                part += record[:, max(-at, 0) :][:, : part.shape[1]]

    def _spectrum(self, earthquake: Earthquake, size: int) -> Complexes:
        if earthquake not in self._spectra:
            slip, hertz = self._slips[earthquake], fft.rfftfreq(size, 1 / self._rate_hz)
            spectrum = slip.response(hertz, State(slip.state(-np.inf).soil, ()))[0]
            spectrum *= slip.moment_n_m * self._rate_hz / (1 + 1j * hertz / slip.corner_hz) ** 2
            spectrum *= tapered(hertz, self._rate_hz / 2, _LEAD_S)
            spectrum[list(self._array.accelerometers)] = 0
            self._spectra[earthquake] = spectrum
        return self._spectra[earthquake]
