"""One spectrum of narrow lines from all good channels together."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.passive.condition import filled
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, refine_peaks

_FLOOR_BINS = 160  # 40 Hz
_LOUD, _DEAD = 25.0, 0.01  # in power, beside the median channel
_LINE_HALF_WIDTH_HZ = 1.2
_MAINS_WANDER = 1e-3


@dataclass(frozen=True)
class Lines:
    hertz: Floats
    power: Floats  # over the noise floor, which is 1
    z: Floats  # the same, in standard deviations of the noise
    unit_amplitude: Floats  # of a line of power 1, over the noise's RMS
    independent: float  # how many channels' worth of independent noise was averaged
    used: Mask  # by channel
    machinery: Mask  # by frequency: closely and evenly spaced lines, as from a pump jack

    def bins(self, hertz: Floats) -> Integers:
        return np.asarray(np.minimum(np.rint(hertz / self.hertz[1]), len(self.hertz) - 1), int)

    def near_harmonics(self, of_hz: float, wander: float = _MAINS_WANDER) -> Mask:
        """With the skirts of those that are very strong."""
        apart_hz = np.abs((self.hertz + of_hz / 2) % of_hz - of_hz / 2)
        near = apart_hz < _LINE_HALF_WIDTH_HZ + wander * self.hertz
        strong = ndimage.maximum_filter1d(self.power * near, 41)
        return np.asarray(near | (apart_hz < 0.55 * (strong / 10) ** (1 / 6) + 0.4))


def lines_of(data: Floats, rate_hz: float, tooth_gap_hz: float) -> Lines | None:
    """None if no channel is usable."""
    data, count = filled(data), data.shape[1]
    spectra = fft.rfft(data * np.hanning(count).astype(np.float32), 2 * count)
    power = power_of(spectra)
    hertz, cells = fft.rfftfreq(2 * count, 1 / rate_hz), power.shape[1] // _FLOOR_BINS
    coarse = power[:, : cells * _FLOOR_BINS].reshape(len(data), cells, _FLOOR_BINS)
    coarse = np.median(coarse[..., ::2], axis=2)
    centres_hz = (np.arange(cells) + 0.5) * _FLOOR_BINS * hertz[1]
    levels = np.median(coarse[:, centres_hz >= min(4 * tooth_gap_hz, centres_hz[-1])], axis=1)
    if not (used := levels > 0).any():
        return None
    usual = np.median(levels[used])
    used &= (levels > _DEAD * usual) & (levels < _LOUD * usual)
    # The floor's shape is common to the channels, and so better known than any one's own.
    shapes = np.log(coarse[used] + TINY)
    common = shapes.mean(axis=0)
    shapes = common + ndimage.uniform_filter1d(shapes - common, 5, axis=1)
    floors = np.exp([np.interp(hertz, centres_hz, shape) for shape in shapes], dtype=np.float32)
    white = power[used] / (floors / np.log(2))
    if len(white) >= 6:  # a line on one or two channels is their own
        white = np.minimum(white, 8 + 4 * np.partition(white, -3, axis=0)[-3])
    mean = white.mean(axis=0).astype(np.float64)
    root = np.cbrt(mean)  # nearly Gaussian
    low, middle = np.quantile(root[hertz < 0.4 * rate_hz], (0.16, 0.5))
    spread = max(middle - low, 1 / (3 * np.sqrt(len(white))))
    z = (root - middle) / spread
    variances = data[used].var(axis=1, keepdims=True)
    unit = np.sqrt((floors / np.log(2) / variances).mean(axis=0)) * 4 / count
    machinery = _even_family(hertz, mean, z, 0.4 * tooth_gap_hz)
    return Lines(hertz, mean, z, unit, float((3 * spread) ** -2), used, machinery)


def _even_family(hertz: Floats, power: Floats, z: Floats, widest_hz: float) -> Mask:
    family = np.zeros(len(hertz), bool)
    peaks = np.flatnonzero((z > 4) & (power == ndimage.maximum_filter1d(power, 9)))
    if len(peaks) < 7:
        return family
    rows = np.broadcast_to(np.log(power + TINY), (len(peaks), len(power)))
    peaks_hz = refine_peaks(rows, peaks) * hertz[1]
    gaps = np.diff(peaks_hz)
    alike = np.abs(gaps - gaps[:, None]) < 0.15
    votes = alike.sum(axis=1) * (gaps < widest_hz)
    if votes.max() < 5:
        return family
    gap_hz = gaps[alike[votes.argmax()]].mean()
    apart = np.abs(peaks_hz - peaks_hz[:, None])
    neighbours = sum((np.abs(apart - n * gap_hz) < 0.6).any(axis=1) for n in (1, 2, 3))
    family[peaks[np.asarray(neighbours) >= 2]] = True
    return np.asarray(ndimage.maximum_filter1d(family, round(2 * _LINE_HALF_WIDTH_HZ / hertz[1])))


def overview(lines: Lines, points: int = 500) -> tuple[Floats, Floats]:
    """Frequencies, and the strongest line near each in decibels over the noise."""
    width = max(len(lines.hertz) // points, 1)
    hertz, power = (
        each[: len(each) // width * width].reshape(-1, width) for each in (lines.hertz, lines.power)
    )
    decibels = 10 * np.log10(power.max(axis=1) + TINY)
    return hertz.mean(axis=1).astype(np.float32), decibels.astype(np.float32)
