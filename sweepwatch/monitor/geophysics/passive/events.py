"""An event as the catalogue keeps it, and what is measured of a short one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.conditioning import ConditionedWindow
from sweepwatch.monitor.geophysics.passive.direction import source_direction
from sweepwatch.monitor.geophysics.passive.picks import pick_phases
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.spectral_ratios import (
    band_ratios,
    dominant_hz,
    mean_spectrum,
)
from sweepwatch.monitor.geophysics.passive.triggers import CoincidenceTrigger

KINDS = ("microseismic", "lpld", "regional")

# What a row of the catalogue holds beside its time.
EVENT_FIELDS = (
    "kind", "duration_s", "snr", "peak_hz", "s_minus_p_s", "distance_m", "azimuth_deg",
    "incidence_deg", "family", "channels", "p_picks_s", "s_picks_s", "pick_channels",
    "ratio_300_hz", "ratio_490_hz", "p_sigmas_s", "s_sigmas_s", "level_ratios_300_hz",
    "level_ratios_490_hz", "apparent_velocity_m_s", "arrivals_s", "arrival_velocities_m_s", "cause",
)  # fmt: skip

# Derived: 30% of Gaussian samples lie within 0.385σ of zero. So low a quantile misses the event.
_NOISE_QUANTILE, _NOISE_QUANTILE_SIGMAS = 0.3, 0.385

# Chosen on synthetic records.
_LEAD_S, _LONGEST_S = 0.1, 1.0
_FILTER_ORDER = 2
_WIDENING = 2  # of the trigger's band, at each edge
_HIGHEST_EDGE = 0.45  # of the sample rate
_FEWEST_PICKS, _EARLIEST_PICK_S, _LATEST_PICK_S = 3, 0.03, 0.05  # to move the trigger's time
_HODOGRAM_PERIODS = 1.5


@dataclass(frozen=True)
class HomogeneousMedium:
    """The defaults stand for no measured site. They are the emulator's."""

    vp_m_s: float = 3600.0
    vs_m_s: float = 2000.0

    @property
    def is_physical(self) -> bool:
        return 0 < self.vs_m_s < self.vp_m_s < np.inf

    def distance_m(self, s_minus_p_s: float) -> float:
        return s_minus_p_s / (1 / self.vs_m_s - 1 / self.vp_m_s)


@dataclass(frozen=True)
class DetectedEvent:
    """`kind` is one of KINDS or a look-alike: casing, tube, sweep, coda or noise."""

    kind: str
    time_s: float
    duration_s: float
    snr: float
    peak_hz: float
    attributes: dict[str, Any] = field(default_factory=dict)  # its times are after `time_s`
    waveforms: Floats | None = None  # in units of each channel's noise
    rate_hz: float = 0.0
    lead_s: float = 0.0  # of the waveforms before `time_s`
    bands: int = 0  # how many of the trigger's bands it shows in
    noise_rms: Floats | None = None  # times `waveforms` gives the stream's own unit

    @property
    def end_s(self) -> float:
        return self.time_s + self.duration_s

    def summary(self) -> dict[str, Any]:
        """By the names that are stored and printed."""
        measured = {"duration_s": self.duration_s, "snr": self.snr, "peak_hz": self.peak_hz}
        return {"kind": self.kind, **measured, **self.attributes}


def measure_event(
    conditioned: ConditionedWindow,
    trigger: CoincidenceTrigger,
    array: ReceiverArray,
    medium: HomogeneousMedium,
) -> DetectedEvent:
    """Measure a short event: its onsets, distance, direction and spectrum.

        distance = (t_S − t_P) / (1/Vs − 1/Vp)

    Times are in seconds, the distance in metres and the angles in degrees. The onsets come from
    `picks.pick_phases`, and the angles from `direction.source_direction`.

    Parameters
    ----------
    conditioned, trigger
        The window, and one of its triggers. One that is not seismic gives an event of kind `noise`.
    array
        Angles need three components, and the azimuth also needs the sensors' azimuths.
    medium
        The velocities between the source and the well, such as 3,600 and 2,000 m/s.

    References
    ----------
    St-Onge (2013), §1.1 and §4.3.
    """
    window, rate_hz = conditioned.window, conditioned.window.rate_hz
    first = max(round((trigger.start_s - _LEAD_S) * rate_hz), 0)
    stop = round(min(trigger.end_s + _LEAD_S, trigger.start_s + _LONGEST_S) * rate_hz)
    low_hz = trigger.band_hz[0] / _WIDENING
    high_hz = min(_WIDENING * trigger.band_hz[1], _HIGHEST_EDGE * rate_hz)
    # A causal filter, so that nothing leaks to before an onset.
    sos = signal.butter(_FILTER_ORDER, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
    filtered = signal.sosfilt(sos, conditioned.data)
    waves = filtered[:, first:stop]
    peak_hz = max(dominant_hz(*mean_spectrum(waves[trigger.channels], rate_hz)), low_hz)
    if not trigger.is_seismic:
        time_s = window.start_s + trigger.start_s
        return DetectedEvent("noise", time_s, trigger.end_s - trigger.start_s, trigger.snr, peak_hz)

    quiet = np.quantile(np.abs(filtered[:, ::4]), _NOISE_QUANTILE, axis=1)
    noise_rms = quiet / _NOISE_QUANTILE_SIGMAS + 1e-6
    energy = ((waves / noise_rms[:, None]) ** 2)[array.rows].mean(axis=1)
    picks = pick_phases(energy, rate_hz, 1 / peak_hz)
    start_s = trigger.start_s - first / rate_hz
    onsets_s = np.sort(picks.p_s[picks.p_s > start_s - _EARLIEST_PICK_S])
    if len(onsets_s) >= _FEWEST_PICKS and onsets_s[0] < start_s + _LATEST_PICK_S:
        start_s = float(onsets_s[0])
    apart_s, azimuth, incidence = picks.s_minus_p_s, None, None
    if array.three_component:
        motion = (waves * conditioned.noise_rms[:, None])[array.rows]
        onsets = np.where(np.isfinite(picks.s_s), picks.p_s * rate_hz, np.nan)
        count = round(min(_HODOGRAM_PERIODS / peak_hz, apart_s or np.inf) * rate_hz)
        azimuth, incidence = source_direction(motion, onsets, count, array.azimuths_rad)
    unfiltered = conditioned.data[:, first:stop]
    ratios = band_ratios(*mean_spectrum(unfiltered[trigger.channels], rate_hz))
    return DetectedEvent(
        "microseismic",
        time_s=window.time_s(first) + start_s,
        duration_s=max(trigger.end_s - first / rate_hz - start_s, 0.0),
        snr=trigger.snr,
        peak_hz=peak_hz,
        attributes={
            "channels": int(trigger.channels.sum()),
            "p_picks_s": _listed(picks.p_s - start_s),
            "s_picks_s": _listed(picks.s_s - start_s),
            "s_minus_p_s": apart_s,
            "distance_m": apart_s and medium.distance_m(apart_s),
            "azimuth_deg": azimuth,
            "incidence_deg": incidence,
            "ratio_300_hz": ratios[0],
            "ratio_490_hz": ratios[1],
        },
        waveforms=unfiltered.copy(),
        rate_hz=rate_hz,
        lead_s=start_s,
        bands=trigger.bands,
        noise_rms=conditioned.unit * conditioned.noise_rms.astype(float),
    )


def event_rate_per_h(count: int, analysed_s: float) -> tuple[float, float]:
    """N / T and its Poisson standard error √N / T. A count of 0 has the error of a count of 1."""
    hours = analysed_s / 3600
    return count / hours, max(count, 1) ** 0.5 / hours


def _listed(times_s: Floats) -> list[float | None]:
    return [None if np.isnan(each) else round(each, 5) for each in times_s.tolist()]
