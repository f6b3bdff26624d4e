"""One whitened spectrum of narrow lines from all good channels together."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.conditioning import demean
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, refine_peaks

# Bins are 0.25 Hz wide: a 2 s window, padded to twice its length.

# Derived.
_MEDIAN_OVER_MEAN = np.log(2)  # of the power of Gaussian noise, which is exponential
_ONE_SIGMA_BELOW = 0.16  # as a quantile of a Gaussian
_SKIRT_EXPONENT = 1 / 6  # a Hann window's leakage falls as the sixth power of the distance

LINE_Z = 4  # a bin this many σ over the noise holds a line. Chosen on synthetic records.

# The noise floor and bad channels. Chosen on synthetic records.
_FLOOR_BINS = 160  # in one cell of the floor
_FLOOR_SMOOTHING_CELLS = 5
_NOISE_BELOW = 0.4  # of the sample rate: the part that sets the noise's σ
_LOUD, _DEAD = 25.0, 0.01  # in power, over the median channel
_FEWEST_TO_CAP = 6  # channels
_CAP_OFFSET, _CAP_GAIN = 8, 4  # on the third strongest channel's power

# The mask about a harmonic. Chosen on synthetic records.
_LINE_HALF_WIDTH_HZ = 1.2
_MAINS_WANDER = 1e-3  # of the frequency
_SKIRT_BINS = 41
_SKIRT_POWER, _SKIRT_HZ, _SKIRT_MARGIN_HZ = 10, 0.55, 0.4

# Evenly spaced lines, as a pump jack gives (St-Onge 2013, §3.5.1). Chosen on synthetic records.
_PEAK_BINS = 9
_FEWEST_PEAKS, _FEWEST_EQUAL_GAPS = 7, 5
_WIDEST_GAP = 0.4  # of the gap between teeth
_EQUAL_GAPS_HZ = 0.15
_NEIGHBOUR_STEPS, _NEIGHBOUR_HZ, _FEWEST_NEIGHBOURS = (1, 2, 3), 0.6, 2


@dataclass(frozen=True)
class LineSpectrum:
    """The array's mean whitened spectrum in one window."""

    hertz: Floats
    power: Floats  # over the noise floor, which is 1
    z: Floats  # the same, in standard deviations of the noise
    unit_amplitude: Floats  # of a line of power 1, over the noise's RMS
    effective_channels: float  # how many channels' worth of independent noise was averaged
    used: Mask  # by channel
    machinery: Mask  # by frequency: closely and evenly spaced lines, as from a pump jack

    def bins(self, hertz: Floats) -> Integers:
        return np.asarray(np.minimum(np.rint(hertz / self.hertz[1]), len(self.hertz) - 1), int)

    def near_harmonics(self, of_hz: float, wander: float = _MAINS_WANDER) -> Mask:
        """The bins at multiples of `of_hz`, with the skirts of those that are very strong."""
        apart_hz = np.abs((self.hertz + of_hz / 2) % of_hz - of_hz / 2)
        near = apart_hz < _LINE_HALF_WIDTH_HZ + wander * self.hertz
        strong = ndimage.maximum_filter1d(self.power * near, _SKIRT_BINS)
        skirt_hz = _SKIRT_HZ * (strong / _SKIRT_POWER) ** _SKIRT_EXPONENT + _SKIRT_MARGIN_HZ
        return np.asarray(near | (apart_hz < skirt_hz))

    def overview(self, points: int = 500) -> tuple[Floats, Floats]:
        """Frequencies, and the strongest line near each in decibels over the noise."""
        width = max(len(self.hertz) // points, 1)
        hertz, power = (
            each[: len(each) // width * width].reshape(-1, width)
            for each in (self.hertz, self.power)
        )
        decibels = 10 * np.log10(power.max(axis=1) + TINY)
        return hertz.mean(axis=1).astype(np.float32), decibels.astype(np.float32)


def line_spectrum(data: Floats, rate_hz: float, tooth_gap_hz: float) -> LineSpectrum | None:
    """Whiten each channel's spectrum by its own noise floor, and average the channels.

    P(f) = meanᵢ |Xᵢ(f)|² / Nᵢ(f), where Nᵢ is a running median. The cube root of such a mean is
    nearly Gaussian, so z = (∛P − median) / σ. For n independent channels σ = 1 / (3√n); where the
    spectrum scatters more than that, its own σ is used.

    Parameters
    ----------
    data
        Channel × time, 2 s, in any unit. Dead, gappy and loud channels are left out.
    rate_hz
        The sample rate, typically 2,000 or 4,000.
    tooth_gap_hz
        The least gap between the comb's teeth, f₀/4: about 90 Hz for levels 15 m apart.

    Returns
    -------
    None if no channel is usable.

    References
    ----------
    Wilson and Hilferty (1931), The distribution of chi-square, PNAS 17, 684–688.
    """
    data, count = demean(data), data.shape[1]
    spectra = fft.rfft(data * np.hanning(count).astype(np.float32), 2 * count)
    power = power_of(spectra)
    hertz, cells = fft.rfftfreq(2 * count, 1 / rate_hz), power.shape[1] // _FLOOR_BINS
    coarse = power[:, : cells * _FLOOR_BINS].reshape(len(data), cells, _FLOOR_BINS)
    coarse = np.median(coarse[..., ::2], axis=2)
    centres_hz = (np.arange(cells) + 0.5) * _FLOOR_BINS * hertz[1]
    above_f0 = centres_hz >= min(4 * tooth_gap_hz, centres_hz[-1])
    noise = np.median(coarse[:, above_f0], axis=1)
    if not (used := noise > 0).any():
        return None
    typical = np.median(noise[used])
    used &= (noise > _DEAD * typical) & (noise < _LOUD * typical)
    # The floor's shape is common to the channels, and so better known than any one's own.
    shapes = np.log(coarse[used] + TINY)
    common = shapes.mean(axis=0)
    shapes = common + ndimage.uniform_filter1d(shapes - common, _FLOOR_SMOOTHING_CELLS, axis=1)
    floors = np.exp([np.interp(hertz, centres_hz, shape) for shape in shapes], dtype=np.float32)
    white = power[used] / (floors / _MEDIAN_OVER_MEAN)
    if len(white) >= _FEWEST_TO_CAP:  # a line on one or two channels is their own
        white = np.minimum(white, _CAP_OFFSET + _CAP_GAIN * np.partition(white, -3, axis=0)[-3])
    mean = white.mean(axis=0).astype(np.float64)
    root = np.cbrt(mean)
    low, median = np.quantile(root[hertz < _NOISE_BELOW * rate_hz], (_ONE_SIGMA_BELOW, 0.5))
    sigma = max(median - low, 1 / (3 * np.sqrt(len(white))))
    z = (root - median) / sigma
    variances = data[used].var(axis=1, keepdims=True)
    # Under a Hann window, a line of amplitude 1 has a peak of count / 4.
    unit = np.sqrt((floors / _MEDIAN_OVER_MEAN / variances).mean(axis=0)) * 4 / count
    machinery = _evenly_spaced_lines(hertz, mean, z, _WIDEST_GAP * tooth_gap_hz)
    return LineSpectrum(hertz, mean, z, unit, float((3 * sigma) ** -2), used, machinery)


def _evenly_spaced_lines(hertz: Floats, power: Floats, z: Floats, widest_hz: float) -> Mask:
    series = np.zeros(len(hertz), bool)
    peaks = np.flatnonzero((z > LINE_Z) & (power == ndimage.maximum_filter1d(power, _PEAK_BINS)))
    if len(peaks) < _FEWEST_PEAKS:
        return series
    rows = np.broadcast_to(np.log(power + TINY), (len(peaks), len(power)))
    peaks_hz = refine_peaks(rows, peaks) * hertz[1]
    gaps = np.diff(peaks_hz)
    equal = np.abs(gaps - gaps[:, None]) < _EQUAL_GAPS_HZ
    votes = equal.sum(axis=1) * (gaps < widest_hz)
    if votes.max() < _FEWEST_EQUAL_GAPS:
        return series
    gap_hz = gaps[equal[votes.argmax()]].mean()
    apart = np.abs(peaks_hz - peaks_hz[:, None])
    neighbours = sum(
        (np.abs(apart - steps * gap_hz) < _NEIGHBOUR_HZ).any(axis=1) for steps in _NEIGHBOUR_STEPS
    )
    series[peaks[np.asarray(neighbours) >= _FEWEST_NEIGHBOURS]] = True
    return np.asarray(ndimage.maximum_filter1d(series, round(2 * _LINE_HALF_WIDTH_HZ / hertz[1])))
