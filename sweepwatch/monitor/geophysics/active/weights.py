"""Maximum-likelihood (Hannan–Thomson) frequency weights for a time shift.

For signal power S and noise powers N_b and N_m, w(f) = S / (S (N_b + N_m) + N_b N_m): Knapp and
Carter (1976), as cited in `shift`.

The wavelet and the deconvolution's noise gain are known exactly, down to each notch. Only the
earth's colour and the site's noise have to be estimated, and both are smooth, so they are
averaged over a few broad bands: weights that follow chance would cost more than they gain.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.kernels import fft
from sweepwatch.monitor.geophysics.active.gather import EqualisedPair, noise_span, soft_ends
from sweepwatch.monitor.geophysics.spectra import TINY, mean_square, power_of, segments, smooth

_BAND_RATIO, _BANDS = 1.35, 14  # between neighbouring centres; they span 5.6 octaves (tuned)
_GAIN_FLOOR = 0.01  # of the typical noise gain: no notch is trusted more than 100 times (tuned)
_UNREPEATABLE = 0.5  # impulsive shots differ by this share of their peak power (tuned)
_SHRINKAGE, _EARTH_SHRINKAGE = 0.02, 1e-4  # of the strongest band (tuned)
_LEAST_SIGNAL_SHARE = 0.02  # of a band's power that is signal, whatever the noise (tuned)
_SMALL_MATRIX = 600_000  # elements; up to here a product is the faster way to resample


@dataclass(frozen=True)
class SpectralModel:
    """Per channel and band: signal over the wavelet's power, and noise over its gain."""

    pair: EqualisedPair
    earth: Floats
    ambient: Floats
    noise: Floats  # the measured power spectrum of the difference, per sample
    window_samples: Floats

    def weights(self, bins: int) -> Floats:
        """Inverse noise, lowered where the baseline is itself mostly noise."""
        gain = resample(self.pair.baseline_noise_gain + self.pair.monitor_noise_gain, bins)
        power = resample(self.pair.wavelet**2, bins)
        # Outside the band there is no noise, and no weight is deserved for that.
        typical = (gain * power).sum(axis=1) / (power.sum(axis=1) + TINY)
        noise = self.ambient_power(bins) * (gain + _GAIN_FLOOR * typical[:, None])
        if not self.pair.baseline.swept:
            peak = (self.earth_power(bins) * power).max(axis=1, keepdims=True)
            noise += _UNREPEATABLE * peak / self.window_samples
        weight = self.reliability(bins) / (noise + TINY)
        scaled: Floats = weight / (weight.max(axis=1, keepdims=True) + TINY)
        return scaled

    def reliability(self, bins: int) -> Floats:
        """Near 1 where signal outweighs the product of the two shots' noise."""
        baseline, monitor = self.pair.baseline_noise_gain, self.pair.monitor_noise_gain
        crossed = self.ambient_power(bins) * resample(
            baseline * monitor / (baseline + monitor + TINY), bins
        )
        signal = self.earth_power(bins) * resample(self.pair.wavelet**2, bins)
        return signal / (signal + crossed * self.window_samples + TINY)

    def noise_power(self, bins: int) -> Floats:
        return resample(self.noise, bins)

    def earth_power(self, bins: int) -> Floats:
        return self.earth @ _bands(bins) + 1e-20

    def ambient_power(self, bins: int) -> Floats:
        return self.ambient @ _bands(bins) + 1e-20


def fit_model(
    pair: EqualisedPair,
    baseline_rms: Floats,
    monitor_rms: Floats,
    signal: Floats,
    window_samples: Floats,
) -> SpectralModel:
    """From the difference where there is no signal, and the windowed baseline's power `signal`."""
    baseline, monitor = _quiet_parts(pair)
    taper = soft_ends(baseline.shape[1])
    size = fft.fast_size(len(taper) + 1)
    difference = monitor / monitor_rms - baseline / baseline_rms
    noise = power_of(fft.rfft(difference * (taper / np.sqrt(taper @ taper)), size))
    ambient = _ratio(noise, pair.baseline_noise_gain + pair.monitor_noise_gain)
    bins = signal.shape[1]
    own_noise = ambient @ _bands(bins) * resample(pair.baseline_noise_gain, bins) * window_samples
    earth = np.maximum(
        _ratio(signal - own_noise, pair.wavelet**2, _EARTH_SHRINKAGE),
        _LEAST_SIGNAL_SHARE * _ratio(signal, pair.wavelet**2),
    )
    return SpectralModel(pair, earth, ambient, noise, window_samples)


def resample(spectrum: Floats, bins: int) -> Floats:
    """A power spectrum at `bins` frequencies over the same range, averaged if they are fewer."""
    have = spectrum.shape[1]
    if have == bins:
        return spectrum
    if have * bins < _SMALL_MATRIX and len(spectrum) > 1:
        return spectrum @ _resampling(have, bins)
    if have > 1.5 * bins:
        spectrum = smooth(spectrum, have / bins).astype(spectrum.dtype)
    return spectrum[:, np.round(np.linspace(0, have - 1, bins)).astype(int)]


@lru_cache(maxsize=16)
def _resampling(have: int, bins: int) -> Floats:
    distance = np.abs(np.arange(have)[:, None] - np.linspace(0, have - 1, bins))
    weights = np.maximum(1 - distance / max(have / bins, 1), 0)
    return np.asarray(weights / weights.sum(axis=0), np.float32)


def _quiet_parts(pair: EqualisedPair) -> list[Floats]:
    """Of both shots: the lags before the trigger, or else each trace's quietest quarter."""
    traces = pair.baseline_traces, pair.monitor_traces
    if span := noise_span(pair.grid):
        return [each[:, span] for each in traces]
    width = pair.grid.count // 4
    # By their sum, which says nothing of the noise in their difference.
    quarters = np.add(*traces)[:, : 4 * width].reshape(-1, 4, width)
    return [segments(each, mean_square(quarters).argmin(axis=1) * width, width) for each in traces]


def _ratio(measured: Floats, known: Floats, shrink: float = _SHRINKAGE) -> Floats:
    """Band by band, drawn towards the overall ratio where `known` has next to nothing."""
    means = []
    for spectrum in (measured, known):
        bands = _bands(spectrum.shape[1])
        means.append(spectrum @ (bands / (bands.sum(axis=1, keepdims=True) + TINY)).T)
    top, bottom = (mean + shrink * mean.max(axis=1, keepdims=True) for mean in means)
    ratio: Floats = top / (bottom + TINY)
    return ratio


@lru_cache(maxsize=64)
def _bands(bins: int) -> Floats:
    """Band × frequency triangles that sum to one, evenly spaced in log frequency."""
    centres = _BAND_RATIO ** np.arange(1.0 - _BANDS, 1)
    frequency = np.linspace(0, 1, bins)
    return np.array(
        [np.interp(frequency, centres, row) for row in np.eye(len(centres))], np.float32
    )
