"""The arrivals on each station, before it is known which are P and which are S."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.location.sensors import Seismograms
from sweepwatch.monitor.geophysics.polarisation import main_axis

# Design choices.
MOST_ARRIVALS = 5  # on a station
_FRAME_S, _FEWEST_FRAME_SAMPLES, _FRAMES_A_RECORD = 0.128, 32, 6
_KEPT_SAMPLES = 4096
_QUIET_SHARE = 0.3  # of a record, which is taken to hold only noise
_BAND_WIDTH = 0.8  # of the filter, in ln f: its half-power points are two octaves apart
_FALSE_ALARM = 0.002  # of a sample of noise, which gives about one arrival in 70 periods
_DYNAMIC_RANGE = 1e-4  # in energy, below a station's peak: under it lie the filter's own tails
_BEFORE_PERIODS = (4, 1)  # the stretch before a peak that it must stand out from
# Of the envelope's peak, where an arrival is timed. Chosen on synthetic records: lower, and a pulse
# that has widened on its way reads early; higher, and a long crest makes the time unsteady.
_HEIGHT = 0.8
_MOST_WEIGHT, _LEAST_WEIGHT = 5.0, 0.5
_SIGNAL_OVER_NOISE = 2  # in power, for a frequency to count towards the band


@dataclass(frozen=True)
class StationArrivals:
    """Station × arrival, unless noted. An empty place has a weight of 0."""

    positions_m: Floats  # station × 3
    wells: NDArray[np.str_]  # station
    sets: Integers  # station: the number of the seismograms that it is from
    fibre: Mask  # station
    channels: Integers  # station: its first channel
    periods_s: Floats  # station
    spans_s: Floats  # station × 2: the times searched, which are the same for all
    # Station × 3 × time over that span: the analytic signal over the noise's RMS, east, north and
    # down. It is shifted down by the band's frequency, so that few samples hold it.
    basebands: NDArray[np.complex64]
    times_s: Floats
    sigmas_s: Floats  # from the noise alone
    weights: Floats  # about the log of the odds that it is no noise or coda
    motions: Floats  # × 3: the main axis, east, north and down; NaN unless it is oriented
    motion_sigmas: Floats  # in radians

    @cached_property
    def groups(self) -> Integers:
        """A number for each station, which those of one set in one well share."""
        wells = np.unique(self.wells, return_inverse=True)[1]
        return np.asarray(wells * (self.sets.max() + 1) + self.sets)

    def motion_at(self, station: int, times_s: Floats) -> NDArray[np.complex128]:
        """3 × time: the analytic signal, whose energy is 1 in noise."""
        kept_s = np.linspace(self.spans_s[station, 0], self.spans_s[station, 1], _KEPT_SAMPLES)
        slow = np.array([np.interp(times_s, kept_s, each) for each in self.basebands[station]])
        return np.asarray(slow * np.exp(2j * np.pi * times_s / self.periods_s[station]))

    @classmethod
    def join(cls, parts: list["StationArrivals"]) -> "StationArrivals":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def find_arrivals(record: Seismograms, from_s: float, to_s: float, number: int) -> StationArrivals:
    """Time each peak of a station's envelope that stands out from what came just before it.

    The traces are whitened by the noise and filtered to the event's own band, with zero phase. The
    envelope is the root of Σ |analytic signal|² over the components, so neither the polarity nor a
    turn of phase bears on it. An arrival's time is where the envelope nears its peak,
    which later waves disturb less than the peak. That is early or late by a part of a period that
    all stations share, and the origin time takes it up.
    """
    sensors, rate_hz, span = record.sensors, record.rate_hz, record.span(from_s, to_s)
    analytic, centre_hz = _in_own_band(_without_common_noise(record), rate_hz, span)
    power, period = np.abs(analytic) ** 2, rate_hz / centre_hz
    noise = _noise_power(power, record.data != 0)
    count = len(sensors.stations)
    times, sigmas, weights, motion_sigmas = np.zeros((4, count, MOST_ARRIVALS))
    motions = np.full((count, MOST_ARRIVALS, 3), np.nan)
    gains = np.nan_to_num(sensors.counts_per_m_s, nan=1.0)
    basebands = np.zeros((count, 3, _KEPT_SAMPLES), np.complex64)
    kept_s = np.linspace(from_s, to_s, _KEPT_SAMPLES)
    sampled_s = record.start_s + np.arange(power.shape[1]) / rate_hz
    shift = np.exp(-2j * np.pi * centre_hz * sampled_s)
    for station, rows in enumerate(sensors.stations):
        energy = (power[rows] / noise[rows, None]).mean(axis=0)
        axes = sensors.axes[rows]
        slow = [np.interp(kept_s, sampled_s, analytic[row] * shift, 0, 0) for row in rows]
        basebands[station] = axes.T / np.sqrt(len(rows) * noise[rows]) @ slow
        oriented = (
            len(rows) == 3 and sensors.oriented[rows].all() and abs(np.linalg.det(axes)) > 0.5
        )
        for place, (peak, rise, ratio, weight) in enumerate(
            _peaks(energy, span, period, len(rows))
        ):
            at = station, place
            times[at], weights[at] = record.start_s + rise / rate_hz, weight
            sigmas[at] = 0.5 / centre_hz / np.sqrt(len(rows) * (ratio - 2))
            if oriented:
                cut = analytic[
                    rows, max(round(rise - period / 4), 0) : peak + round(period / 4) + 1
                ]
                motion = np.linalg.solve(axes, np.hstack([cut.real, cut.imag]) / gains[rows, None])
                motions[at], shares = main_axis(motion)
                motion_sigmas[at] = np.sqrt(0.5 / (3 * ratio) + shares[1] / shares[2] / 2)
    first = [rows[0] for rows in sensors.stations]
    return StationArrivals(
        sensors.positions_m[first],
        sensors.wells[first],
        np.full(count, number),
        np.full(count, sensors.fibre),
        sensors.channels[first],
        np.full(count, 1 / centre_hz),
        np.tile([from_s, to_s], (count, 1)),
        *(basebands, times, sigmas, weights, motions, motion_sigmas),
    )


def _without_common_noise(record: Seismograms) -> Floats:
    """An interrogator's own vibration is the same on every channel."""
    if not record.sensors.fibre or len(record.data) < 8:
        return record.data
    cleaned = record.data - np.median(record.data, axis=0)
    better = np.median(np.abs(cleaned)) < 0.8 * np.median(np.abs(record.data))
    return np.asarray(cleaned) if better else record.data


def _in_own_band(data: Floats, rate_hz: float, span: slice) -> tuple[Floats, float]:
    """The analytic signal in the band where the event most exceeds the noise."""
    count = data.shape[1]
    size = min(max(round(_FRAME_S * rate_hz), _FEWEST_FRAME_SAMPLES), count // _FRAMES_A_RECORD)
    size, hop = max(size, 8), max(size // 4, 1)
    scale = np.quantile(np.abs(data), 0.5, axis=1) + 1e-3 * np.abs(data).max(axis=1)
    frames = sliding_window_view((data / scale[:, None]).astype(np.float32), size, axis=1)[:, ::hop]
    spectra = np.abs(fft.rfft(frames * np.hanning(size).astype(np.float32)))[..., 1:] ** 2
    frequencies_hz, by_frame = fft.rfftfreq(size, 1 / rate_hz)[1:], spectra.mean(axis=0)
    totals = np.log(by_frame + 1e-30).mean(axis=1)
    totals[(frames == 0).mean(axis=(0, 2)) > 0.5] = np.inf  # a gap is no measure of the noise
    quiet = np.argsort(totals)[: max(round(_QUIET_SHARE * len(totals)), 1)]
    noise = by_frame[quiet].mean(axis=0)
    # Where an anti-alias filter has left nothing, there is nothing to bring back.
    noise = np.maximum(noise, 1e-2 * np.median(noise)) + 1e-6 * by_frame.max()
    first = min(max((span.start - size // 2) // hop, 0), len(totals) - 1)
    during = spectra[:, first : max((span.stop - size // 2) // hop + 2, first + 1)] / noise
    loudest = during[np.arange(len(data)), during.sum(axis=2).argmax(axis=1)].mean(axis=0)
    excess = np.sqrt(np.maximum(loudest - _SIGNAL_OVER_NOISE, 0))
    excess = excess if excess.any() else loudest**8
    centre_hz = min(float(np.exp(np.average(np.log(frequencies_hz), weights=excess))), rate_hz / 5)
    padded = fft.next_fast_len(count + size)
    hertz = fft.rfftfreq(padded, 1 / rate_hz) + 1e-9
    gain = np.exp(-0.5 * (np.log(hertz / centre_hz) / _BAND_WIDTH) ** 2)
    gain *= np.cos(np.pi * hertz / rate_hz) / np.sqrt(np.interp(hertz, frequencies_hz, noise))
    edges = np.minimum(np.minimum(np.arange(count), np.arange(count)[::-1]) / hop, 1)
    filtered = fft.rfft(data * np.sin(np.pi / 2 * edges) ** 2, padded) * gain
    return fft.ifft(filtered, padded)[:, :count], centre_hz


def _noise_power(power: Floats, recorded: Mask) -> Floats:
    """The mean of an exponential distribution, from a quantile that the event leaves alone."""
    quantiles = [
        np.quantile(row[known][::2], _QUIET_SHARE)
        for row, known in zip(power, recorded, strict=True)
    ]
    means = np.array(quantiles) / -np.log(1 - _QUIET_SHARE)
    return np.asarray(np.maximum(means, 1e-9 * power.max(axis=1)))


def _peaks(
    energy: Floats, span: slice, period: float, components: int
) -> list[tuple[int, float, float, float]]:
    """The best few: each one's sample, time in samples, energy over that before it, and weight."""
    least = special.gammainccinv(components, _FALSE_ALARM) / components
    middle = energy[1:-1]
    peaks = 1 + np.flatnonzero((middle > least) & (middle >= energy[:-2]) & (middle > energy[2:]))
    if not len(peaks := peaks[(peaks >= span.start) & (peaks < span.stop)]):
        return []
    sums, largest = np.append(0, np.cumsum(energy)), energy[peaks].max()
    begin, end = (np.maximum(peaks - round(each * period), 0) for each in _BEFORE_PERIODS)
    before = (sums[end] - sums[begin]) / np.maximum(end - begin, 1)
    ratios = energy[peaks] / np.maximum(before, max(1, _DYNAMIC_RANGE * largest))
    weights = np.minimum(np.log(ratios), _MOST_WEIGHT) + np.log(energy[peaks] / largest) / 8
    found: list[tuple[int, float, float, float]] = []
    for index in np.argsort(-weights)[: 3 * MOST_ARRIVALS]:
        peak, level = int(peaks[index]), _HEIGHT**2 * energy[peaks[index]]
        below = np.flatnonzero(energy[begin[index] : peak] < level)
        if ratios[index] < least or weights[index] < _LEAST_WEIGHT or not len(below):
            continue
        last = begin[index] + below[-1]
        rise = last + float(np.interp(level**0.5, energy[last : last + 2] ** 0.5, (0, 1)))
        if all(abs(rise - other) > period for _, other, _, _ in found):
            found.append((peak, rise, ratios[index], weights[index]))
    return found[:MOST_ARRIVALS]
