"""The arrivals of a tremor, and their apparent velocities."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal, stats

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY, power_of, ramp, refine_peaks

FEWEST_LEVELS = 4

# Design choices. Over a longer array than this, moveout from a source nearby is not straight.
_LONGEST_M, _FEWEST_IF_LONG, _MOST_LEVELS = 300.0, 8, 24
_SLOWEST_M_S = 1200.0  # a little below water, so that a slower wave shows at the search's edge
_USUAL_SPACING_M = 15.0  # where it is not known
_STEP_CYCLES = 0.1  # of moveout across the array, between trial slownesses
_WINDOW_PERIODS = 2
# Half the power above the noise is one plane wave. Among N levels of noise, the best trial reaches
# a coherence of about 4 / 3N, and it must be half as much again.
_LEAST_COHERENCE, _CHANCE_LEVELS = 0.5, 2
_LEAST_POWER = 1.5  # of an arrival, over the noise's
# Derived: with 16 degrees of freedom, in 8 periods, noise is below half its mean 5% of the time.
_QUIET_QUANTILE, _QUIET_SHARE = 0.05, 0.5
_DEAD_POWER = 0.1  # of that component's on the median level


@dataclass(frozen=True)
class TremorArrivals:
    """Slowness is positive for a wave that climbs. Without a spacing, levels are 15 m apart."""

    times_s: Floats  # into the traces, at the deepest level used
    slownesses_s_m: Floats
    coherent_share: float  # of the energy above the noise, that is in plane waves
    moveout_cycles: float  # of the median arrival, across the levels used
    resolution_cycles: float  # the moveout that the slowest wave searched for would have
    top_over_bottom: float  # in amplitude


def tremor_arrivals(
    motion: Floats, rate_hz: float, along_m: Floats | None, band_hz: tuple[float, float]
) -> TremorArrivals | None:
    """Find plane waves as the peaks of a vespagram, with semblance as its measure.

        S(t, p) = Σ |meanᵢ aᵢ(t + p·hᵢ)|² / Σ meanᵢ |aᵢ(t + p·hᵢ)|²

    The aᵢ are the levels' analytic traces, hᵢ their heights, and the sums run over two periods. An
    arrival is a peak of the best beam where (N·S − 1) / (N − 1), the coherent share of the power
    on N levels, is over half of the share above the noise. Its apparent velocity is 1/p.

    Parameters
    ----------
    motion
        Level × component × time, from the top down and axial first, with some quiet at each end.
    rate_hz
        Their sample rate.
    along_m
        The levels' places. Of a long array, the 300 m with the most signal are used.
    band_hz
        The band of the tremor, such as 15 to 60 Hz.

    Returns
    -------
    None with fewer than four live levels.

    References
    ----------
    St-Onge (2013), §5.3. His tremor had 90 arrivals, of which 28 were measured.
    """
    traces = motion[:, 0]
    live = np.ptp(traces, axis=1) > 0
    if live.sum() < FEWEST_LEVELS:
        return None
    along_m = (_USUAL_SPACING_M * np.arange(len(traces)) if along_m is None else along_m)[live]
    count, size = traces.shape[1], fft.next_fast_len(traces.shape[1] + round(rate_hz))
    hertz = np.arange(size // 2) * rate_hz / size
    gain = ramp(2 * hertz / band_hz[0] - 1) * ramp(3 - 2 * hertz / band_hz[1])
    centred = signal.detrend(motion[live].astype(float)) * signal.windows.tukey(count, 0.05)
    spectra = fft.rfft(centred / np.abs(centred).max(), size)[..., : size // 2] * gain
    every_power = power_of(fft.ifft(spectra, size)[..., :count])
    spectra, power = spectra[:, 0], every_power[:, 0]
    period = rate_hz / np.sqrt(np.prod(band_hz))
    window = max(round(_WINDOW_PERIODS * period), 1)
    smoothed = ndimage.uniform_filter1d(power, 4 * window)
    noise = np.quantile(smoothed, _QUIET_QUANTILE, axis=1) / _QUIET_SHARE + TINY
    mean = power.mean(axis=1)
    used = _best_stretch(along_m, mean / noise)
    heights_m = along_m[used][-1] - along_m[used]
    if not heights_m[0] > 0:
        return None
    spectra = (spectra[used] / np.sqrt(mean[used, None])).astype(np.complex64)
    step = _STEP_CYCLES * period / rate_hz / heights_m[0]
    trials = step * np.arange(-(reach := int(1 / _SLOWEST_M_S / step) + 1), reach + 1)
    beams, totals = np.empty((2, len(trials), count), np.float32)
    for at, slowness in enumerate(trials):
        turn = np.exp(2j * np.pi * slowness * np.outer(heights_m, hertz)).astype(np.complex64)
        aligned = fft.ifft(spectra * turn, size)[:, :count]
        beams[at], totals[at] = power_of(aligned.mean(axis=0)), power_of(aligned).mean(axis=0)
    envelope = beams.max(axis=0)
    beams, totals = (ndimage.uniform_filter1d(each, window) for each in (beams, totals))
    best, every = beams.argmax(axis=0), np.arange(count)
    total, quiet = totals[best, every], float((noise / mean)[used].mean())
    coherence = (len(used) * beams[best, every] / (total + TINY) - 1) / (len(used) - 1)
    by_chance = min(_CHANCE_LEVELS / len(used), _LEAST_COHERENCE)
    least = np.maximum(_LEAST_COHERENCE * (1 - quiet / (total + TINY)), by_chance)
    plane = (coherence > least) & (best > 0) & (best < len(trials) - 1)
    excess = np.maximum(total - _LEAST_POWER * quiet, 0)
    peaks = np.flatnonzero(
        plane & (excess > 0) & (envelope == ndimage.maximum_filter1d(envelope, window))
    )
    if not len(peaks):
        return None
    slownesses = trials[0] + step * refine_peaks(beams[:, peaks].T, best[peaks])
    cycles_per_slowness = heights_m[0] * rate_hz / period
    return TremorArrivals(
        peaks / rate_hz,
        slownesses,
        coherent_share=float(excess[plane].sum() / excess.sum()),
        moveout_cycles=float(np.median(np.abs(slownesses)) * cycles_per_slowness),
        resolution_cycles=float(cycles_per_slowness / _SLOWEST_M_S),
        top_over_bottom=_top_over_bottom(every_power[used], heights_m),
    )


def _top_over_bottom(power: Floats, heights_m: Floats) -> float:
    """From the median slope between pairs of levels, so that a bad sensor or two do not count."""
    each = power.mean(axis=2)
    whole = (each > _DEAD_POWER * np.median(each, axis=0)).all(axis=1)
    whole |= whole.sum() < FEWEST_LEVELS
    amplitudes = 0.5 * np.log(each[whole].sum(axis=1) + TINY)
    return float(np.exp(stats.theilslopes(amplitudes, heights_m[whole])[0] * heights_m[0]))


def _best_stretch(along_m: Floats, signal_power: Floats) -> np.ndarray:
    within = int(np.searchsorted(along_m, along_m[0] + _LONGEST_M, "right"))
    count = min(max(within, _FEWEST_IF_LONG), len(along_m))
    first = int(np.convolve(np.log(signal_power + TINY), np.ones(count), "valid").argmax())
    return np.arange(first, first + count)[:: -(-count // _MOST_LEVELS)]
