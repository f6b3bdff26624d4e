"""What is measured of a sudden event: its onsets, distance, direction and spectrum."""

import numpy as np
from scipy import signal

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.passive.arrivals import BEFORE_S, EventWindow
from sweepwatch.monitor.geophysics.passive.direction import source_direction
from sweepwatch.monitor.geophysics.passive.discrimination import apparent_velocity_m_s
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent, HomogeneousMedium, listed
from sweepwatch.monitor.geophysics.passive.history import SampleHistory
from sweepwatch.monitor.geophysics.passive.phases import PhaseGroup
from sweepwatch.monitor.geophysics.passive.picks import pick_phases
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.spectral_ratios import (
    band_ratios,
    mean_spectrum,
    ratios_by_level,
)
from sweepwatch.monitor.geophysics.robust import robust_rms

# Design choices.
_LEAD_S, _LONGEST_LEAD_S, _LEAD_PERIODS = 0.1, 0.3, 5  # of waveform before the onset, and after
_DRIFT_HZ = 0.5  # below it, the waveforms are filtered out
_LEAST_NOISE = 1e-4  # of the peak, for a record without noise
_HODOGRAM_PERIODS = 1.5
_OVER_SWEEP = 2  # in amplitude. An event this large is less harmed by the sweep than by its notch.


def measure_event(
    window: EventWindow,
    group: PhaseGroup,
    span_s: tuple[float, float],
    array: ReceiverArray,
    medium: HomogeneousMedium,
    swept: SampleHistory | None,
) -> DetectedEvent:
    """Measure a sudden event. It is of unknown kind until it is named.

        distance = (t_S − t_P) / (1/Vs − 1/Vp)

    Times are in seconds, the distance in metres and the angles in degrees. The onsets come from
    `picks.pick_phases`, and the angles from `direction.source_direction`.

    Parameters
    ----------
    window, group
        The samples about its first trigger, and its arrivals.
    span_s
        Where its onsets may lie, clear of the events before and after.
    array
        Angles need three components, and the azimuth also needs the sensors' azimuths.
    medium
        The velocities between the source and the well, such as 3,600 and 2,000 m/s.
    swept
        What was taken out of the samples as a sweep, if anything was.

    References
    ----------
    St-Onge (2013), §1.1 and §4.3.
    """
    first, strongest, history = group.first, group.strongest, window.history
    begin, stop = map(window.index, span_s)
    period_s = 1 / first.mean_hz
    start = max(window.index(first.start_s - window.lead_s) - begin, 0)
    picks = pick_phases(window.energy[:, begin:stop], window.rate_hz, period_s, start)
    p_s, s_s = (each + window.time_s(begin) for each in (picks.p_s, picks.s_s))
    apart_s, azimuth, incidence = picks.s_minus_p_s, None, None
    # Late picks are of levels that missed the first arrival.
    time_s = first.start_s
    if (p_s < first.crossed_s + window.lead_s).any():
        time_s = float(np.nanmin(p_s))
    if array.three_component:
        motion = (window.waves[:, begin:stop] * window.noise_rms[:, None])[array.rows]
        onsets = np.where(np.isfinite(s_s), picks.p_s * window.rate_hz, np.nan)
        count = round(min(_HODOGRAM_PERIODS * period_s, apart_s or np.inf) * window.rate_hz)
        motion /= np.abs(motion).max() + 1e-200
        azimuth, incidence = source_direction(motion, onsets, max(count, 2), array.azimuths_rad)

    lead_s = float(np.clip(_LEAD_PERIODS * period_s, _LEAD_S, _LONGEST_LEAD_S))
    end_s = max(each.crossed_s + each.length_s for each in group.arrivals)
    end_s = min(
        max(end_s, np.nanmax(np.r_[s_s, time_s]) + 2 * period_s), history.time_s(history.stop)
    )
    kept = history.number(time_s - lead_s), history.number(end_s + lead_s)
    waveforms, noise_rms = _waveforms(history, swept, *kept)
    zero_s, rate_hz = history.time_s(kept[0]), history.rate_hz
    triggered = array.rows[window.trigger.levels].ravel()
    ratios = band_ratios(*mean_spectrum(waveforms[triggered], rate_hz))
    motion = (waveforms * (noise_rms / (noise_rms.max() + 1e-200))[:, None])[array.rows]
    by_level = ratios_by_level(motion, rate_hz, p_s - zero_s, s_s - zero_s)
    # Not past its span, where the next event begins.
    peaks = np.abs(window.waves[:, begin : min(window.index(end_s), stop) + 1]).max(axis=1)
    return DetectedEvent(
        "unknown",
        time_s=time_s,
        duration_s=max(end_s - time_s, 0.0),
        snr=float(np.median(peaks[array.rows[window.trigger.levels]].max(axis=1))),
        peak_hz=strongest.peak_hz,
        attributes={
            "channels": int((peaks[triggered] > first.snr / 2).sum()),
            "p_picks_s": listed(p_s - time_s),
            "s_picks_s": listed(s_s - time_s),
            "p_sigmas_s": listed(picks.p_sigmas_s, 6),
            "s_sigmas_s": listed(picks.s_sigmas_s, 6),
            "s_minus_p_s": apart_s,
            "distance_m": apart_s and medium.distance_m(apart_s),
            "azimuth_deg": azimuth,
            "incidence_deg": incidence,
            "apparent_velocity_m_s": apparent_velocity_m_s(p_s, array),
            "ratio_300_hz": ratios[0],
            "ratio_490_hz": ratios[1],
            "level_ratios_300_hz": by_level[0],
            "level_ratios_490_hz": by_level[1],
        },
        waveforms=waveforms,
        rate_hz=rate_hz,
        lead_s=time_s - zero_s,
        noise_rms=noise_rms,
        in_sweep=swept is not None,
    )


def _waveforms(
    history: SampleHistory, swept: SampleHistory | None, first: int, stop: int
) -> tuple[Floats, Floats]:
    """The samples without their drift, over the noise before them; and that noise."""
    begin = max(first - round(BEFORE_S * history.rate_hz), history.first)
    samples = history.between(begin, stop).astype(float)
    samples -= samples[:, : max(first - begin, 1)][:, :100].mean(axis=1, keepdims=True)
    samples[~np.isfinite(samples).all(axis=1)] = 0
    sos = signal.butter(2, _DRIFT_HZ, "highpass", fs=history.rate_hz, output="sos")
    samples = signal.sosfilt(sos, samples)
    waves = samples[:, first - begin :]
    before = samples[:, : max(first - begin, waves.shape[1] // 10, 1)][:, -2000:]
    if swept is not None:
        sweep = swept.between(first, stop)
        lead = sweep[:, : max(round(_LEAD_S * history.rate_hz / 2), 1)]
        if (
            np.median(np.abs(waves + sweep).max(axis=1) - _OVER_SWEEP * np.abs(lead).max(axis=1))
            > 0
        ):
            waves = waves + sweep
    noise_rms = np.maximum(robust_rms(before), _LEAST_NOISE * np.abs(waves).max(axis=1))
    return (waves / np.where(noise_rms > 0, noise_rms, 1)[:, None]).astype(np.float32), noise_rms
