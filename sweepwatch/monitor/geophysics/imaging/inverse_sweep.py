"""A pair of sweeps whose correlation is the inverse of a measured downgoing wavelet.

The envelope stays as it is. The inverse's amplitude sets how long the sweep dwells at each
frequency, and its phase is added to the sweep that is emitted but not to the one correlated with.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.spectra import TINY, ramp, smooth

_MOST_GAIN = 100.0  # 40 dB: a deeper notch is left partly unfilled
_FEWEST_CYCLES = 10  # length times bandwidth
_STEPS = 8192
_LEAD_IN_ZONES = (1, 0.1, 0.25, 0.5, 0.75, 1.5, 2)


@dataclass(frozen=True)
class SweepPair:
    rate_hz: float
    band_hz: tuple[float, float]
    emitted: Floats
    reference: Floats
    envelope: Floats
    frequency_hz: Floats
    added_phase_rad: Floats


def inverse_sweeps(
    wavelet: Floats,
    wavelet_rate_hz: float,
    band_hz: tuple[float, float],
    duration_s: float,
    rate_hz: float = 2000,
    taper_s: float = 0.25,
) -> SweepPair:
    """It starts a little below the band and ends above it, so that the band's edges are full."""
    low, high = band_hz
    if not 0 < low < high < 0.45 * min(rate_hz, wavelet_rate_hz):
        raise InputError(
            f"the band must rise, and lie within 0–{0.45 * min(rate_hz, wavelet_rate_hz):g} Hz"
        )
    if duration_s < 8 * taper_s:
        raise InputError(
            f"a sweep with tapers of {taper_s:g} s must last {8 * taper_s:g} s or more"
        )
    if duration_s * (high - low) < _FEWEST_CYCLES:
        raise InputError(f"this band takes {_FEWEST_CYCLES / (high - low):.2g} s or more to sweep")
    if not np.isfinite(wavelet).all() or not np.ptp(wavelet):
        raise InputError("the wavelet is flat or has missing samples")
    size = max(_STEPS, fft.next_fast_len(8 * len(wavelet)))
    spectrum = fft.rfft(
        np.roll(np.pad(wavelet, (0, size - len(wavelet))), -np.abs(wavelet).argmax())
    )
    known_hz, steps_hz = fft.rfftfreq(size, 1 / wavelet_rate_hz), np.linspace(low, high, _STEPS)
    amplitude = np.interp(steps_hz, known_hz, np.abs(spectrum))
    dwell = 1 / np.hypot(amplitude, amplitude.max() / _MOST_GAIN)
    times_s = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
    shape = ramp(np.minimum(times_s, duration_s - times_s) / taper_s)

    def pair_with(zones: float) -> SweepPair:
        frequency_hz = _frequency_law(steps_hz, dwell, times_s, taper_s, zones)
        angle = 2 * np.pi * np.cumsum(frequency_hz) / rate_hz
        added = -np.interp(frequency_hz, known_hz, np.unwrap(np.angle(spectrum)))
        sweeps = shape * np.sin(angle + added), shape * np.sin(angle)
        return SweepPair(rate_hz, band_hz, *sweeps, shape, frequency_hz, added)

    def ripple_db(pair: SweepPair) -> float:
        return float(np.ptp(predicted_db(pair, wavelet, wavelet_rate_hz)[2]))

    # Near 0 Hz the zone is wider than the room for it, and the best lead-in has to be tried out.
    return min(map(pair_with, _LEAD_IN_ZONES), key=ripple_db)


def _frequency_law(
    steps_hz: Floats, dwell: Floats, times_s: Floats, taper_s: float, lead_in_zones: float
) -> Floats:
    """A sweep's spectrum takes a Fresnel zone, the root of its dwell, to build up at each end."""
    margins_s, duration_s = np.full(2, taper_s), times_s[-1]
    for _ in range(3):
        dwell = dwell * (duration_s - margins_s.sum()) / (dwell[1:] @ np.diff(steps_hz))
        zones_s = np.sqrt(dwell[[0, -1]]) * (lead_in_zones, 1)
        margins_s = np.minimum(taper_s / 2 + zones_s, duration_s / 4)
    reached_s = np.append(0, np.cumsum(dwell[1:]))
    reached_s = margins_s[0] + reached_s * (duration_s - margins_s.sum()) / reached_s[-1]
    low, high = steps_hz[[0, -1]] + (-1, 1) * margins_s / dwell[[0, -1]]
    known_hz = [max(low, steps_hz[0] / 4), *steps_hz, min(high, 1.1 * steps_hz[-1])]
    return np.asarray(np.interp(times_s, [0, *reached_s, duration_s], known_hz))


def predicted_db(
    pair: SweepPair, wavelet: Floats, wavelet_rate_hz: float
) -> tuple[Floats, Floats, Floats]:
    """Frequencies in the band, and the correlated record's level with a flat sweep and the pair."""
    size = fft.next_fast_len(2 * len(pair.emitted), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / pair.rate_hz)
    inside = (frequencies_hz >= pair.band_hz[0]) & (frequencies_hz <= pair.band_hz[1])
    own_size = max(_STEPS, 8 * len(wavelet))
    earth = np.interp(
        frequencies_hz,
        fft.rfftfreq(own_size, 1 / wavelet_rate_hz),
        np.abs(fft.rfft(wavelet, own_size)),
    )
    shaped = smooth(
        earth * np.abs(fft.rfft(pair.emitted, size) * fft.rfft(pair.reference, size)), 2
    )
    before, after = (20 * np.log10(each[inside] + TINY) for each in (earth, shaped))
    return frequencies_hz[inside], before - before.max(), after - np.median(after)
