"""Long disturbances: tremor (LPLD), regional earthquakes, sweeps and plain noise."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.passive.condition import drift
from sweepwatch.monitor.geophysics.passive.windows import Window
from sweepwatch.monitor.geophysics.spectra import TINY

Kind = Literal["lpld", "regional", "coda", "sweep", "noise"]

HOP_S = 0.25
_FRAME_S = 0.5
_TOP_HZ = 260.0
_BANDS_HZ = ((1, 9), (7, 21), (15, 41), (31, 71), (61, 131), (121, 261))
_MEMORY_S = 240.0
_LEARNING_S = 60.0
_LONGEST_S = 180.0
_LULL_S = 2.5
_SHORTEST_S = 2.0
_SHORTEST_TREMOR_S = 4.0
_LATEST_S_WAVE_S = 30.0


@dataclass(frozen=True)
class Episode:
    kind: Kind
    start_s: float
    end_s: float
    peak_hz: float
    snr: float


def frames_of(window: Window) -> tuple[Floats, Floats]:
    """Centre times, and the array's power as frame × frequency in steps of 2 Hz."""
    size, hop = round(_FRAME_S * window.rate_hz), HOP_S * window.rate_hz
    firsts = np.arange(window.core.start, window.core.stop - hop / 2, hop).round().astype(int)
    firsts = firsts[firsts + size <= window.data.shape[1]]
    bins = min(round(_TOP_HZ * _FRAME_S), round(0.45 * size))
    finite = np.isfinite(window.data).all(axis=1)
    if not len(firsts) or not finite.any():
        return np.empty(0), np.empty((0, bins))
    cut = np.stack([window.data[finite, first : first + size] for first in firsts], axis=1)
    cut -= cut.mean(axis=2, keepdims=True)
    cut = (cut - drift(cut, 2)) * np.hanning(size).astype(np.float32)
    power = np.abs(fft.rfft(cut)[..., :bins]).astype(np.float64) ** 2
    # The loudest fifth count no more than the next, so a few bad channels start nothing.
    ceiling = np.sort(power, axis=0)[int(0.8 * (len(power) - 1))]
    times_s = window.start_s + (firsts + size / 2) / window.rate_hz
    return times_s, np.minimum(power, ceiling).mean(axis=0)


class EpisodeFinder:
    """Decides late, because the noise floor and an episode's kind both need what follows."""

    def __init__(self) -> None:
        self.settled_s = -np.inf  # nothing that starts before this is still to be reported
        self._times_s: Floats = np.empty(0)
        self._power: Floats | None = None
        self._explained: list[tuple[float, float]] = []
        self._last: Episode | None = None

    def add(self, window: Window, explained: list[tuple[float, float]]) -> None:
        """`explained` are the spans of short events, a swarm of which is not an episode."""
        times_s, power = frames_of(window)
        keep = -round(_MEMORY_S / HOP_S)
        self._times_s = np.append(self._times_s, times_s)[keep:]
        self._power = (power if self._power is None else np.vstack([self._power, power]))[keep:]
        self._explained = [span for span in self._explained if span[1] > self.settled_s] + explained

    def decide(self, until_s: float, final: bool) -> list[Episode]:
        """`final` means that the run of samples ends here."""
        fresh = self._times_s > self.settled_s
        if not final and len(fresh) * HOP_S < _LEARNING_S:
            return []
        found, settled_s = [], until_s if final else until_s - 2 * _LULL_S - _SHORTEST_S
        if self._power is not None and len(fresh) * HOP_S > 2 * _SHORTEST_S and fresh.any():
            times_s = self._times_s[fresh]
            explained = np.zeros(len(times_s), bool)
            for start_s, end_s in self._explained:
                explained |= (times_s > start_s - HOP_S) & (times_s < end_s + HOP_S)
            ratios, floor, active = self._activity(fresh, explained)
            for span in _spans(active, explained):
                start_s, end_s = times_s[span.start], times_s[span.stop - 1]
                if not final and end_s > settled_s and end_s - start_s < _LONGEST_S:
                    settled_s = min(settled_s, start_s - _SHORTEST_S)
                    break
                settled_s = max(settled_s, end_s)
                if active[span].sum() * HOP_S >= _SHORTEST_S:
                    episode = _classify(times_s[span], ratios[span], floor, active[span])
                    found.append(self._unless_an_s_wave(episode))
        self.settled_s = max(self.settled_s, settled_s)
        return found

    def _activity(self, fresh: Mask, explained: Mask) -> tuple[Floats, Floats, Mask]:
        assert self._power is not None
        power = self._power
        floor = np.quantile(ndimage.uniform_filter1d(power, 5, axis=0), 0.15, axis=0)
        floor = floor + 1e-9 * power.max() + 1e-300
        ratios, hertz = power / floor, np.arange(power.shape[1]) / _FRAME_S
        bands = [(hertz > low) & (hertz < high) for low, high in _BANDS_HZ if low < hertz[-1]]
        levels = np.log([ratios[:, band].mean(axis=1) + TINY for band in bands])
        loud = _above_noise(levels, 1.8)[fresh] & ~explained
        sustained = ndimage.uniform_filter1d(loud.astype(float), 9, mode="constant") > 0.6
        # Weak tremor is a slight, lasting rise with only a few loud moments.
        lasting = ndimage.median_filter(levels, (1, 11), mode="nearest")
        raised = _above_noise(lasting, 1.25)[fresh] & ~explained
        runs, count = ndimage.label(ndimage.maximum_filter1d(raised, 9))
        lengths, louds = (np.bincount(runs, each, count + 1) for each in (raised, raised & loud))
        weak = raised & ((lengths * HOP_S > _SHORTEST_TREMOR_S) & (louds >= 3))[runs]
        return ratios[fresh], floor, weak | (loud & ndimage.maximum_filter1d(sustained | weak, 17))

    def _unless_an_s_wave(self, episode: Episode) -> Episode:
        """An earthquake's P coda may sink into the noise before its S arrives."""
        last, self._last = self._last, episode
        if (
            last
            and last.kind == episode.kind == "regional"
            and episode.start_s - last.start_s < _LATEST_S_WAVE_S
            and episode.peak_hz <= last.peak_hz
            and episode.snr > 1.2 * last.snr
        ):
            self._last = replace(episode, kind="coda")
        return self._last


def _above_noise(levels: Floats, least: float) -> Mask:
    """In any band. Quiet frames give the noise's scatter, however many are not quiet."""
    low, usual = np.quantile(levels, (0.03, 0.15), axis=1)[..., None]
    above = levels > usual + np.clip(6.5 * (usual - low), np.log(least), np.log(8))
    return np.asarray(above.any(axis=0))


def _spans(active: Mask, explained: Mask) -> list[slice]:
    """A short event within an episode is not a lull."""
    at = np.flatnonzero(active)
    quiet = np.diff(np.cumsum(~explained)[at]) * HOP_S
    breaks = (quiet > _LULL_S) | (np.diff(at) * HOP_S > 2 * _LULL_S)
    runs = np.split(at, np.flatnonzero(breaks) + 1) if len(at) else []
    return [slice(run[0], run[-1] + 1) for run in runs]


def _classify(times_s: Floats, ratios: Floats, floor: Floats, active: Mask) -> Episode:
    hertz = np.arange(len(floor)) / _FRAME_S
    clear = ndimage.uniform_filter1d(ratios[active].mean(axis=0), 3) > 1.4
    excess = np.where(ratios > np.where(clear, 1.5, 3), ratios - 1.3, 0) * floor
    excess[:, floor > 30 * ndimage.median_filter(floor, 11, mode="nearest")] = 0  # hum
    energy = excess.sum(axis=1)
    # Frames count nearly alike, so that one loud moment does not set the pitch.
    shape = (excess / (energy[:, None] + 0.3 * np.median(energy[active]) + 1e-300))[active].sum(0)
    middle_hz, top_hz = hertz[np.searchsorted(np.cumsum(shape), np.array([0.5, 0.8]) * shape.sum())]
    kind: Kind = "noise"
    if _is_a_sweep(hertz, excess[active]):
        kind = "sweep"
    elif top_hz > 90:
        kind = "noise"
    elif middle_hz < 13 or (middle_hz < 32 and _strikes_and_decays(energy)):
        kind = "regional"
    elif times_s[-1] - times_s[0] >= _SHORTEST_TREMOR_S and middle_hz < 70:
        kind = "lpld"
    snr = np.sqrt(ndimage.uniform_filter1d(ratios, 5, axis=1).max())
    return Episode(kind, float(times_s[0]), float(times_s[-1]), float(middle_hz), float(snr))


def _is_a_sweep(hertz: Floats, excess: Floats) -> bool:
    """One line holds most of the power at each moment, and it moves smoothly."""
    ridge_hz = hertz[excess.argmax(axis=1)]
    near = np.abs(hertz - ridge_hz[:, None]) <= np.maximum(4, 0.1 * ridge_hz[:, None])
    power = (excess * near).sum(axis=1) + 1e-300
    ridge_hz = (excess * near) @ hertz / power
    tonal = (power > 0.62 * excess.sum(axis=1)) & (ridge_hz > 16)
    high = ridge_hz > 16
    if high.sum() < max(6, 0.3 * len(high)) or tonal.sum() < 0.5 * high.sum():
        return False
    bends_hz = np.abs(ridge_hz[4:] - 2 * ridge_hz[2:-2] + ridge_hz[:-4])[high[2:-2]]
    if not len(bends_hz) or np.quantile(bends_hz, 0.4) > 1.5:
        return False
    # Tremor too can be a falling tone, but it swells first. A rotor is loudest when fastest.
    line_hz = ndimage.median_filter(ridge_hz, 9, mode="nearest")
    fifth = max(len(line_hz) // 5, 1)
    falls = line_hz[:fifth].mean() > 0.9 * line_hz.max() > 1.2 * line_hz[-fifth:].mean()
    swells = power[: fifth // 2 + 1].mean() < 0.4 * ndimage.uniform_filter1d(power, 9).max()
    return not (falls and swells and line_hz.max() < 70)


def _strikes_and_decays(energy: Floats) -> bool:
    smooth = ndimage.uniform_filter1d(energy, 3)
    top = int(smooth.argmax())
    quiet = np.flatnonzero(smooth[:top] < 0.15 * smooth[top])
    rise_s = (top - (quiet[-1] if len(quiet) else -1)) * HOP_S
    after = smooth[top:]
    if rise_s > 2 or len(after) * HOP_S < 2 * rise_s + 1:
        return False
    steady = np.corrcoef(np.arange(len(after)), np.log(after + 1e-4 * after[0]))[0, 1] < -0.85
    return bool(steady and after[len(after) // 2 :].mean() < 0.12 * after[0])
