"""The spectrum and the envelope of a long episode, by which it is named."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.long_duration import FRAME_S, HOP_S, Episode

# The power that is the episode's own. Ratios are over the noise floor. Design choices.
_CLEAR_BINS, _CLEAR_RATIO = 3, 1.4  # a frequency at which the whole episode shows
_LEAST_RATIO_IF_CLEAR, _LEAST_RATIO, _NOISE_RATIO = 1.5, 3, 1.3
_HUM_BINS, _HUM_PROMINENCE = 11, 30
_WEAK_FRAME_SHARE = 0.3  # of the median frame's energy
_SNR_BINS = 5
_BAND_SHARES = (0.1, 0.5, 0.9)

# One line. A Hann window spreads it over ±2 bins, and a rotor's inertia keeps it smooth.
_RIDGE_HALF_WIDTH_HZ, _RIDGE_HALF_WIDTH_SHARE = 4, 0.1
_RIDGE_POWER_SHARE = 0.62
_LOWEST_RIDGE_HZ = 16  # below it, a frame is too short to tell a line from a band
_FEWEST_RIDGE_FRAMES, _RIDGE_FRAME_SHARE, _TONAL_FRAME_SHARE = 6, 0.3, 0.5
_CURVATURE_QUANTILE, _MOST_CURVATURE_HZ = 0.4, 1.5  # a second difference, at steps of 0.5 s
_LEAST_TRAVEL_HZ = 4  # two bins

# The envelope. Design choices.
_SMOOTHING_FRAMES = 3
_DYNAMIC_RANGE = 1e-4  # of the peak energy
_TRIAL_BREAKS = 40
_LEAST_DECAY = 8  # in energy, from the start of a coda to its end
_DOME_TOPS = (0.3, 0.4, 0.5, 0.6, 0.7)  # as shares of the duration
# Derived: half the energy has come by 0.26 of the time if it decays to a tenth, and by 0.5 if not.
_EARLY_HALF = 1 / 3
_STEADY_QUANTILES, _STEADY_RANGE = (0.15, 0.85), 3


@dataclass(frozen=True)
class EpisodeShape:
    start_s: float
    end_s: float
    ended: bool
    low_hz: float  # a tenth of its power is below this, half below the median, and a tenth above
    median_hz: float
    top_hz: float
    snr: float
    energy: Floats  # above the noise, in each frame
    noise: float  # the energy of a frame of noise, in its band
    line_travel_hz: float | None  # how far it moves, if it is one smooth line

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def is_a_sweep(self) -> bool:
        return self.line_travel_hz is not None and self.line_travel_hz > _LEAST_TRAVEL_HZ

    def time_of_s(self, share: float) -> float:
        """When that share of its energy has come."""
        total = np.cumsum(self.energy)
        return self.start_s + HOP_S * int((total < share * total[-1]).sum())

    @property
    def band_snr(self) -> float:
        """Over its whole band, where `snr` is at its best frequency."""
        return float(np.sqrt(self.energy.max() / self.noise))

    @property
    def is_front_loaded(self) -> bool:
        """It is loudest at first, as is a coda that is too faint to fit."""
        return self.time_of_s(0.5) < self.start_s + _EARLY_HALF * self.duration_s

    @property
    def is_steady(self) -> bool:
        """It switches on and stays at one level, or is one steady line, as a machine is."""
        low, high = np.quantile(self._smoothed, _STEADY_QUANTILES)
        return bool(high < _STEADY_RANGE * low) or self.line_travel_hz is not None

    @property
    def has_coda(self) -> bool:
        """Its envelope is an earthquake's, and not a swell such as a tremor or a lorry makes.

        Scattered waves die away exponentially (Aki and Chouet 1975), so an earthquake's log energy
        is one or two falling lines, for P and S. A swell's is a dome. The better fit by the
        Bayesian information criterion decides.
        """
        smoothed = self._smoothed
        floor = max(_DYNAMIC_RANGE * smoothed.max(), _SMOOTHING_FRAMES * self.noise)
        above = np.flatnonzero(smoothed > floor)
        if not len(above) or above[-1] - above[0] < 2 * _SMOOTHING_FRAMES:
            return False
        # Its first frames hold only a part of a sudden start.
        level = np.log(np.maximum(smoothed, floor))[above[0] + 2 : above[-1] + 1]
        count, frames = len(level), np.arange(len(level), dtype=float)
        if level.max() - level[-max(count // 8, 1) :].mean() < np.log(_LEAST_DECAY):
            return False
        dome = min(_misfit(level, (frames - share * count) ** 2) for share in _DOME_TOPS)
        breaks = np.unique(np.linspace(0, _DOME_TOPS[-1] * count, _TRIAL_BREAKS).astype(int))
        lines = min(
            _misfit(level[:at], frames[:at]) + _misfit(level[at:], frames[at:]) for at in breaks
        )
        independent = count / _SMOOTHING_FRAMES
        return bool(independent * np.log((dome + 1e-9) / (lines + 1e-9)) > 2 * np.log(independent))

    @property
    def _smoothed(self) -> Floats:
        return np.asarray(ndimage.convolve1d(self.energy, np.ones(_SMOOTHING_FRAMES)) + 1e-300)


def episode_shape(episode: Episode) -> EpisodeShape:
    """Measure an episode's band, strength and envelope.

    References
    ----------
    St-Onge (2013), §5.3 for an LPLD event, and §5.4.1 for how an earthquake differs. Aki and Chouet
    (1975), Origin of coda waves, Journal of Geophysical Research 80, 3322–3342.
    """
    ratios, floor, active = episode.ratios, episode.floor, episode.active
    hertz = np.arange(len(floor)) / FRAME_S
    clear = ndimage.uniform_filter1d(ratios[active].mean(axis=0), _CLEAR_BINS) > _CLEAR_RATIO
    least = np.where(clear, _LEAST_RATIO_IF_CLEAR, _LEAST_RATIO)
    excess = np.where(ratios > least, ratios - _NOISE_RATIO, 0) * floor
    excess[:, floor > _HUM_PROMINENCE * ndimage.median_filter(floor, _HUM_BINS, mode="nearest")] = 0
    energy = excess.sum(axis=1)
    # Frames count nearly alike, so that one loud frame does not set the frequency.
    scale = energy[:, None] + _WEAK_FRAME_SHARE * np.median(energy[active]) + 1e-300
    cumulative = np.cumsum((excess / scale)[active].sum(axis=0))
    low_hz, median_hz, top_hz = hertz[
        np.searchsorted(cumulative, np.multiply(_BAND_SHARES, cumulative[-1]))
    ]
    lowest_hz = 0.5 / FRAME_S
    return EpisodeShape(
        float(episode.times_s[0]),
        float(episode.times_s[-1]),
        episode.ended,
        max(float(low_hz), lowest_hz),
        max(float(median_hz), lowest_hz),
        max(float(top_hz), lowest_hz),
        snr=float(np.sqrt(ndimage.uniform_filter1d(ratios, _SNR_BINS, axis=1).max())),
        energy=energy,
        noise=float(floor[(hertz >= low_hz) & (hertz <= top_hz)].sum()),
        line_travel_hz=_line_travel_hz(hertz, excess[active]),
    )


def _misfit(values: Floats, along: Floats) -> float:
    """Of the best straight line that does not rise."""
    if len(values) < 2:
        return 0.0
    values, along = values - values.mean(), along - along.mean()
    return float(((values - min(values @ along / (along @ along), 0) * along) ** 2).sum())


def _line_travel_hz(hertz: Floats, excess: Floats) -> float | None:
    """None unless one line holds most of the power in each frame, and moves smoothly."""
    ridge_hz = hertz[excess.argmax(axis=1)]
    half_width_hz = np.maximum(_RIDGE_HALF_WIDTH_HZ, _RIDGE_HALF_WIDTH_SHARE * ridge_hz[:, None])
    near = np.abs(hertz - ridge_hz[:, None]) <= half_width_hz
    power = (excess * near).sum(axis=1) + 1e-300
    ridge_hz = (excess * near) @ hertz / power
    high = ridge_hz > _LOWEST_RIDGE_HZ
    tonal = (power > _RIDGE_POWER_SHARE * excess.sum(axis=1)) & high
    if high.sum() < max(_FEWEST_RIDGE_FRAMES, _RIDGE_FRAME_SHARE * len(high)):
        return None
    if tonal.sum() < _TONAL_FRAME_SHARE * high.sum():
        return None
    curvature_hz = np.abs(ridge_hz[4:] - 2 * ridge_hz[2:-2] + ridge_hz[:-4])[high[2:-2]]
    if not len(curvature_hz) or np.quantile(curvature_hz, _CURVATURE_QUANTILE) > _MOST_CURVATURE_HZ:
        return None
    return float(np.ptp(np.quantile(ridge_hz[tonal], (0.1, 0.9))))
