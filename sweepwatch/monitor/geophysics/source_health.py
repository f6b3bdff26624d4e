"""What a pilot says of its machine: an eccentric mass in good order gives a clean ω² force."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats

_WINDOW_S, _LEAST_WINDOW_SAMPLES = 0.25, 16  # 4 Hz bins, and a sweep moves few of them meanwhile
_MOST_WINDOWS = 1500
_PICTURE = 80, 80  # times × frequencies
# Following the rotor's line (tuned on the emulator, where no reason is given).
_STEADY_QUANTILE, _STEADY_MARGIN = 0.25, 2
_TOP_QUANTILE, _FAINTEST = 0.95, 1e-3  # of the line's power
_ABOVE_NOISE = 30  # in power, over the window's median
_LOWEST_SHARE = 0.25  # of the top speed; below it the force is under a sixteenth
_LOWEST_BINS = 3  # clear of the Hann window's lobe about 0 Hz
_LEAST_SPAN_HZ = 5
_LEAST_FUNDAMENTAL = 0.1  # of a harmonic's power
_SMOOTHING_WINDOWS = 5


@dataclass(frozen=True)
class Health:
    fit_r2: float
    harmonic_ratio: float  # RMS of the second and third harmonics over the fundamental's
    frequencies_hz: Floats  # whole hertz
    response_db: Floats  # amplitude over ω², about its median


@dataclass(frozen=True)
class Spectrogram:
    times_s: Floats
    frequencies_hz: Floats
    power: Floats  # time × frequency

    @classmethod
    def of(cls, pilot: Floats, rate_hz: float) -> "Spectrogram":
        width = min(max(round(_WINDOW_S * rate_hz), _LEAST_WINDOW_SAMPLES), len(pilot))
        step = max(width // 4, len(pilot) // _MOST_WINDOWS, 1)
        pieces = np.lib.stride_tricks.sliding_window_view(pilot, width)[::step].astype(np.float64)
        pieces -= pieces.mean(axis=1, keepdims=True)
        power = np.abs(fft.rfft(pieces * np.hanning(width))) ** 2
        times_s = (step * np.arange(len(pieces)) + width / 2) / rate_hz
        return cls(times_s, fft.rfftfreq(width, 1 / rate_hz), power)

    def thumbnail(self, top_hz: float) -> "Spectrogram":
        """Small enough to keep for every shot. Each cell holds its strongest power."""
        power = self.power[:, self.frequencies_hz <= top_hz]
        axes = [self.times_s, self.frequencies_hz[: power.shape[1]]]
        for axis, most in enumerate(_PICTURE):
            starts = np.arange(0, power.shape[axis], -(-power.shape[axis] // most))
            power, axes[axis] = np.maximum.reduceat(power, starts, axis), axes[axis][starts]
        return Spectrogram(axes[0], axes[1], power)


@dataclass(frozen=True)
class RotorLine:
    """The rotor's own line in a spectrogram, in the windows where it stands clear."""

    LEAST_WINDOWS: ClassVar = 8

    times_s: Floats
    speeds_hz: Floats
    power: Floats
    harmonic_power: Floats  # of the second and third


def follow_line(spectrogram: Spectrogram) -> RotorLine | None:
    """None if too little of a sweep stands above the noise."""
    hertz = spectrogram.frequencies_hz
    # Hum and the noise floor are in most windows; the sweep passes each frequency in few.
    steady = np.quantile(spectrogram.power, _STEADY_QUANTILE, axis=0)
    power = np.maximum(spectrogram.power - _STEADY_MARGIN * steady, 0)
    order = hertz / _fundamental_hz(hertz, power)[:, None]
    own = power * (np.abs(order - 1) < 0.5)
    strength = own.sum(axis=1)
    speed_hz = own @ hertz / np.maximum(strength, 1e-300)
    loud = strength > _FAINTEST * np.quantile(strength, _TOP_QUANTILE)
    loud &= own.max(axis=1) > _ABOVE_NOISE * np.median(spectrogram.power, axis=1)
    if loud.sum() < RotorLine.LEAST_WINDOWS:
        return None
    top_hz = np.quantile(speed_hz[loud], _TOP_QUANTILE)
    used = loud & (speed_hz > max(_LOWEST_SHARE * top_hz, _LOWEST_BINS * hertz[1]))
    if used.sum() < RotorLine.LEAST_WINDOWS or np.ptp(speed_hz[used]) < _LEAST_SPAN_HZ:
        return None
    harmonics = (power * (np.abs(order - 2.5) <= 1)).sum(axis=1)
    return RotorLine(spectrogram.times_s[used], speed_hz[used], strength[used], harmonics[used])


def assess(spectrogram: Spectrogram) -> Health | None:
    """The fit of the pilot's amplitude to A = c f², and the size of its harmonics.

    An eccentric mass gives the force m r (2π f)², so a sound machine has R² near 1. A loose pile
    shows as notches and harmonics (Spackman 2019, §5.2 and §5.4). None if too little of a sweep
    stands above the noise.
    """
    if (line := follow_line(spectrogram)) is None:
        return None
    speed_hz, amplitude = line.speeds_hz, np.sqrt(line.power)
    model = speed_hz**2 * (amplitude @ speed_hz**2) / np.sum(speed_hz**4)
    fit_r2 = 1 - np.sum((amplitude - model) ** 2) / np.sum((amplitude - amplitude.mean()) ** 2)
    rising = np.argsort(speed_hz)
    response_db = ndimage.median_filter(
        20 * np.log10(amplitude / model)[rising], _SMOOTHING_WINDOWS, mode="nearest"
    )
    grid_hz = np.arange(np.ceil(speed_hz.min()), np.floor(speed_hz.max()) + 1)
    response_db = np.interp(grid_hz, speed_hz[rising], response_db)
    ratio = np.sqrt(line.harmonic_power.sum() / np.sum(amplitude**2))
    return Health(float(fit_r2), float(ratio), grid_hz, response_db - np.median(response_db))


def new_resonance(
    health: Health, frequencies_hz: Floats, response_db: Floats
) -> tuple[float, float] | None:
    """The largest peak or notch that an earlier response lacks: decibels and hertz."""
    shared, now, then = np.intersect1d(health.frequencies_hz, frequencies_hz, return_indices=True)
    if len(shared) < _LEAST_SPAN_HZ:
        return None
    change_db = health.response_db[now] - response_db[then]
    size_db = np.abs(change_db - np.median(change_db))
    return float(size_db.max()), float(shared[size_db.argmax()])


def _fundamental_hz(hertz: Floats, power: Floats) -> Floats:
    """The strongest line, unless it is a harmonic of another that is nearly as strong."""
    strongest = np.maximum(power.argmax(axis=1), 1)
    rows, wide = np.arange(len(power)), ndimage.maximum_filter1d(power, 3, axis=1)
    found: Floats = hertz[strongest]
    for order in (2, 3):
        lower = np.round(strongest / order).astype(int)
        present = wide[rows, lower] > _LEAST_FUNDAMENTAL * power[rows, strongest]
        present &= lower > _LOWEST_BINS
        found = np.where(present, hertz[strongest] / order, found)
    return found
