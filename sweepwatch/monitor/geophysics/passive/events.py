"""An event as the catalogue keeps it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive import path
from sweepwatch.monitor.geophysics.passive.condition import Clean
from sweepwatch.monitor.geophysics.passive.direction import source_direction
from sweepwatch.monitor.geophysics.passive.picks import pick
from sweepwatch.monitor.geophysics.passive.string import String
from sweepwatch.monitor.geophysics.passive.triggers import Trigger

KINDS = ("microseismic", "lpld", "regional")
_LEAD_S = 0.1
_LONGEST_S = 1.0


@dataclass(frozen=True)
class Rock:
    vp_m_s: float = 3600.0
    vs_m_s: float = 2000.0

    def distance_m(self, s_minus_p_s: float) -> float:
        return s_minus_p_s / (1 / self.vs_m_s - 1 / self.vp_m_s)


@dataclass(frozen=True)
class Event:
    """`kind` is one of KINDS or a look-alike: casing, tube, sweep or noise."""

    kind: str
    time_s: float
    duration_s: float
    snr: float
    peak_hz: float
    facts: dict[str, Any] = field(default_factory=dict)  # times in it are seconds after `time_s`
    waveforms: Floats | None = None  # in units of each channel's noise
    rate_hz: float = 0.0
    lead_s: float = 0.0  # of the waveforms before `time_s`
    bands: int = 0

    @property
    def end_s(self) -> float:
        return self.time_s + self.duration_s

    def summary(self) -> dict[str, Any]:
        measured = {"duration_s": self.duration_s, "snr": self.snr, "peak_hz": self.peak_hz}
        return {"kind": self.kind, **measured, **self.facts}


def describe(clean: Clean, trigger: Trigger, string: String, rock: Rock) -> Event:
    window, (low_hz, high_hz) = clean.window, trigger.band_hz
    rate_hz = window.rate_hz
    first = max(round((trigger.start_s - _LEAD_S) * rate_hz), 0)
    stop = round(min(trigger.end_s + _LEAD_S, trigger.start_s + _LONGEST_S) * rate_hz)
    # A causal filter, so that nothing leaks to before an onset.
    band_hz = low_hz / 2, min(2 * high_hz, 0.45 * rate_hz)
    wide = signal.sosfilt(
        signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), clean.data
    )
    noise = np.quantile(np.abs(wide[:, ::4]), 0.3, axis=1) / 0.385 + 1e-6
    waves = wide[:, first:stop]
    hertz, power = path.mean_spectrum(waves[trigger.channels], rate_hz)
    peak_hz = max(path.peak_hz(hertz, power), low_hz / 2)
    if not trigger.is_wave:
        time_s = window.start_s + trigger.start_s
        return Event("noise", time_s, trigger.end_s - trigger.start_s, trigger.snr, peak_hz)

    energy = ((waves / noise[:, None]) ** 2)[string.rows].mean(axis=1)
    picks = pick(energy, rate_hz, 1 / peak_hz)
    start_s = trigger.start_s - first / rate_hz
    onsets_s = np.sort(picks.p_s[picks.p_s > start_s - 0.03])
    if len(onsets_s) > 2 and onsets_s[0] < start_s + 0.05:
        start_s = float(onsets_s[0])
    apart_s, azimuth, incidence = picks.s_minus_p_s, None, None
    if string.three_component:
        motion = (waves * clean.levels[:, None])[string.rows]
        onsets = np.where(np.isfinite(picks.s_s), picks.p_s * rate_hz, np.nan)
        count = round(min(1.5 / peak_hz, apart_s or 1) * rate_hz)
        azimuth, incidence = source_direction(motion, onsets, count, string.turns_rad)
    raw = clean.data[:, first:stop]
    ratios = path.band_ratios(*path.mean_spectrum(raw[trigger.channels], rate_hz))
    facts = {
        "channels": int(trigger.channels.sum()),
        "p_picks_s": _listed(picks.p_s - start_s),
        "s_picks_s": _listed(picks.s_s - start_s),
        "s_minus_p_s": apart_s,
        "distance_m": apart_s and rock.distance_m(apart_s),
        "azimuth_deg": azimuth,
        "incidence_deg": incidence,
        "ratio_300_hz": ratios[0],
        "ratio_490_hz": ratios[1],
    }
    return Event(
        "microseismic",
        window.time_s(first) + start_s,
        max(trigger.end_s - first / rate_hz - start_s, 0.0),
        *(trigger.snr, peak_hz, facts, raw.copy(), rate_hz, start_s, trigger.bands),
    )


def _listed(times_s: Floats) -> list[float | None]:
    return [None if np.isnan(each) else round(each, 5) for each in times_s.tolist()]
