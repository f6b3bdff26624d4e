"""Names a long episode, and decides which sudden events within it are events of their own."""

from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.monitor.geophysics.passive.discrimination import Cause
from sweepwatch.monitor.geophysics.passive.events import KINDS, DetectedEvent, listed
from sweepwatch.monitor.geophysics.passive.history import SampleHistory, causal_band
from sweepwatch.monitor.geophysics.passive.long_duration import FRAME_S, HOP_S, SHORTEST_S, Episode
from sweepwatch.monitor.geophysics.passive.long_duration_kinds import EpisodeShape, episode_shape
from sweepwatch.monitor.geophysics.passive.phases import (
    FAR_HZ,
    FAR_S_RISE,
    LONGEST_LOCAL_S,
    REGIONAL_HZ,
    SUDDEN_SNR,
    TREMOR_HZ,
)
from sweepwatch.monitor.geophysics.passive.picks import LEAST_P_SHARE
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray
from sweepwatch.monitor.geophysics.passive.sudden_events import WAIT_S, SuddenEvent
from sweepwatch.monitor.geophysics.passive.vespagram import TremorArrivals, tremor_arrivals

_SHORTEST_TREMOR_S = 4.0  # a design choice: a fifth of St-Onge's (2013, §5.3)
_COHERENT_SHARE = 0.5
_RESOLVED_CYCLES, _SLOW_WAVE_CYCLES = 0.05, 0.5
# What comes from the surface fades on its way down. This is as little as can be measured.
_FADES_WITH_DEPTH = 1.05

# Traffic and machines are mostly above this, so one station cannot tell them from an earthquake.
_LONE_REGIONAL_HZ = 5.0
_LEAST_EMERGENT_SNR = 5.0
_LONGEST_PASSING_S = 40.0  # of a vehicle at 15 m/s, heard within 300 m

# Design choices.
_ONSET_WITHIN_S = 1.5  # of an episode's start
_BEFORE_FRAMES, _AFTER_FRAMES, _NEW_START_ENERGY = 12, 8, 8
_FAR_LOUDER = 5  # than an episode's RMS. The peaks of noise reach 4 times it.
_SAME_S_MINUS_P, _SWARM_SHARE, _FEWEST_IN_SWARM = 0.15, 0.6, 3
_LONGEST_UNNAMED_S = 20.0  # a steady level for longer is no earthquake's
_KEPT_LEVELS, _KEPT_BEFORE_S, _KEPT_AFTER_S = 6, 3.0, 1.0
# Derived: 10% of Gaussian samples lie within 0.126σ of zero.
_NOISE_QUANTILE, _NOISE_QUANTILE_SIGMAS = 0.1, 0.126


@dataclass(frozen=True)
class NamedEpisode:
    """`event` is `onset`'s own, made whole, if it is an earthquake that began with a trigger."""

    event: DetectedEvent
    shape: EpisodeShape
    onset: SuddenEvent | None = None

    @property
    def is_an_earthquake(self) -> bool:
        """Or may be one."""
        return self.event.kind in KINDS and self.event.kind != "lpld"

    def has_as_s_wave(self, sudden: SuddenEvent) -> bool:
        """Whether it is the S wave of this earthquake, whose P wave was too gradual to trigger."""
        first = sudden.group.first
        if (
            self.onset
            or self.event.kind != "regional"
            or first.start_s < self.shape.start_s + LONGEST_LOCAL_S
        ):
            return False
        low = first.mean_hz < min(self.shape.top_hz, FAR_HZ)
        return sudden.lasts and low and first.rise < FAR_S_RISE

    def hides(self, sudden: SuddenEvent) -> bool:
        """Whether an event within it is only a part of it."""
        # Noise raises the mean frequency of a faint P, which is really within twice that of its S.
        p_hz = min(sudden.group.first.mean_hz, 2 * sudden.event.peak_hz)
        higher = p_hz > max(2 * self.shape.median_hz, self.shape.top_hz)
        if higher and (sudden.is_strong or not sudden.may_be_tremor):
            return False
        if self.event.kind in ("lpld", "sweep"):
            return not (sudden.clear_before and sudden.clear_after and sudden.is_strong)
        if sudden.event.end_s < self.shape.start_s:  # a foreshock is no part of a coda
            return False
        if sudden.event.snr > max(SUDDEN_SNR, _FAR_LOUDER * self.shape.snr):
            return False
        if self.has_as_s_wave(sudden):
            return True
        paired = sudden.s_minus_p_s is not None and self.event.kind == "noise" and not sudden.lasts
        return not (sudden.is_strong or (paired and sudden.clear_before and sudden.clear_after))


def name_episode(
    episode: Episode, sudden: list[SuddenEvent], history: SampleHistory, array: ReceiverArray
) -> list[NamedEpisode]:
    """Cut an episode where a far larger event begins, and name each part. The first rule wins.

    - `sweep`: one line that moves smoothly.
    - `lpld`: plane waves at the speeds of rock, that do not come from the surface, with no coda.
    - An earthquake: a coda. It is `microseismic` with an S wave within 2 s, or else `regional`.
    - `noise`: a steady level (a machine), or a swell with no sudden start (traffic).
    - `unknown`: anything else that is strong.

    A swarm of like events is left to its events, and gets no name.

    Parameters
    ----------
    episode, sudden
        The episode, and the events that triggered about then, in time order.
    history, array
        The samples at a low rate, and the array that they form.

    References
    ----------
    St-Onge (2013), §5.3 and §5.4.1.
    """
    whole = episode_shape(episode)
    sudden = [e for e in sudden if whole.start_s - _ONSET_WITHIN_S < e.event.time_s < whole.end_s]
    if _is_a_swarm(sudden):
        return []
    onsets: list[SuddenEvent | None] = [e for e in sudden if _starts_anew(e, whole)]
    starts_s = [each.event.time_s - FRAME_S / 2 for each in onsets if each]
    if not starts_s or starts_s[0] > whole.start_s:
        onsets, starts_s = [None, *onsets], [-np.inf, *starts_s]
    parts = map(episode.during, starts_s, [*starts_s[1:], np.inf])
    return [
        _name(episode_shape(part), onset, history, array)
        for part, onset in zip(parts, onsets, strict=True)
        if part.active.sum() * HOP_S >= SHORTEST_S
    ]


def _is_a_swarm(sudden: list[SuddenEvent]) -> bool:
    """Events from one place repeat their S − P time. Two arrivals of a tremor pair by chance."""
    apart_s = np.array([e.s_minus_p_s or np.nan for e in sudden if e.event.kind in KINDS])
    if np.isfinite(apart_s).sum() < _FEWEST_IN_SWARM:
        return False
    alike = np.abs(apart_s / np.nanmedian(apart_s) - 1) < _SAME_S_MINUS_P
    return bool(alike.sum() >= _FEWEST_IN_SWARM and alike.mean() > _SWARM_SHARE)


def _starts_anew(sudden: SuddenEvent, whole: EpisodeShape) -> bool:
    if sudden.event.kind not in KINDS or not (sudden.lasts or sudden.is_strong):
        return False
    at = max(round((sudden.event.time_s - FRAME_S / 2 - whole.start_s) / HOP_S), 0)
    before = whole.energy[max(at - _BEFORE_FRAMES, 0) : at].max(initial=0)
    after = whole.energy[min(at, len(whole.energy) - 1) :][:_AFTER_FRAMES]
    return bool((after.max() if sudden.lasts else np.median(after)) > _NEW_START_ENERGY * before)


def _name(
    shape: EpisodeShape, onset: SuddenEvent | None, history: SampleHistory, array: ReceiverArray
) -> NamedEpisode:
    event = DetectedEvent("unknown", shape.start_s, shape.duration_s, shape.snr, shape.median_hz)

    def noise(cause: Cause) -> NamedEpisode:
        return NamedEpisode(event.set_aside("noise", cause), shape, onset)

    if shape.is_a_sweep and not (onset and shape.has_coda):
        return NamedEpisode(event.set_aside("sweep"), shape, onset)
    coda = shape.has_coda
    low = shape.median_hz < (REGIONAL_HZ / 2 if len(array.rows) > 1 else _LONE_REGIONAL_HZ)
    # A tremor's flicker may fit a coda, but an earthquake with no sudden start is far, and so low.
    fades = shape.is_front_loaded or (coda and (onset or low))
    if not fades and (tremor := _tremor(event, shape, history, array)):
        return NamedEpisode(_with_waveforms(tremor, history, array), shape, onset)
    if shape.is_steady and (shape.ended or shape.duration_s > _LONGEST_UNNAMED_S) and not coda:
        return noise("machine")
    cut_short = onset and not shape.ended and max(shape.snr, onset.event.snr) > SUDDEN_SNR
    if onset and (coda or onset.is_strong or cut_short):
        return NamedEpisode(_made_whole(onset, shape), shape, onset)
    # What is far fainter than any P wave of it came before it by chance.
    begun = int((shape.energy > LEAST_P_SHARE * shape.energy.max()).argmax()) * HOP_S
    event = replace(event, time_s=event.time_s + begun, duration_s=event.duration_s - begun)
    far = shape.median_hz < _LONE_REGIONAL_HZ and shape.duration_s > _LONGEST_PASSING_S
    if (coda and low and shape.snr > _LEAST_EMERGENT_SNR) or (far and shape.snr > SUDDEN_SNR):
        return NamedEpisode(_with_waveforms(replace(event, kind="regional"), history, array), shape)
    if not coda and shape.ended:
        return noise("traffic")
    if shape.band_snr > 2 * SUDDEN_SNR if shape.ended else shape.snr > SUDDEN_SNR:
        return NamedEpisode(_with_waveforms(event, history, array), shape)
    return noise("unconfirmed")


def _made_whole(onset: SuddenEvent, shape: EpisodeShape) -> DetectedEvent:
    """The event with its full length. S brings most of the energy, so that is late if it is far."""
    event = onset.event
    event = replace(event, duration_s=max(shape.end_s, event.end_s) - event.time_s)
    if not shape.has_coda or event.kind == "regional":
        return event
    half_s, most_s = (shape.time_of_s(share) - onset.group.first.crossed_s for share in (0.5, 0.9))
    brief = half_s < LONGEST_LOCAL_S and most_s < LONGEST_LOCAL_S + WAIT_S
    if onset.group.s_picked:
        local = half_s < LONGEST_LOCAL_S + WAIT_S
    else:
        local = brief and (onset.s_minus_p_s is not None or onset.group.first.mean_hz > FAR_HZ)
    if local:
        return replace(event, kind="microseismic")
    return as_regional(event, None) if shape.median_hz < REGIONAL_HZ else event


def as_regional(event: DetectedEvent, s_minus_p_s: float | None) -> DetectedEvent:
    """Its early S picks were in the coda of P, and the site's rock gives it no distance."""
    none = [None] * len(event.attributes.get("s_picks_s", ()))
    changes = {"s_picks_s": none, "s_sigmas_s": none, "distance_m": None}
    attributes = event.attributes | (changes if none else {}) | {"s_minus_p_s": s_minus_p_s}
    return replace(event, kind="regional", attributes=attributes)


def _tremor(
    event: DetectedEvent, shape: EpisodeShape, history: SampleHistory, array: ReceiverArray
) -> DetectedEvent | None:
    if shape.duration_s < _SHORTEST_TREMOR_S or not TREMOR_HZ[0] <= shape.median_hz <= TREMOR_HZ[1]:
        return None
    first, stop = (history.number(each) for each in (shape.start_s - 2, shape.end_s + 2))
    traces = history.between(first, stop)
    traces = np.where(np.isfinite(traces).all(axis=1, keepdims=True), traces, 0)[array.rows]
    band_hz = min(shape.low_hz, shape.median_hz / 1.5), max(shape.top_hz, 1.5 * shape.median_hz)
    arrivals = tremor_arrivals(traces, history.rate_hz, array.along_m, band_hz)
    if arrivals is None or not _is_from_depth(arrivals, array):
        return None
    if not shape.start_s < history.time_s(first) + np.median(arrivals.times_s) < shape.end_s:
        return None  # they are those of an event beside it
    attributes = {"arrivals_s": listed(history.time_s(first) + arrivals.times_s - event.time_s, 3)}
    speeds = {}
    if array.along_m is not None:
        slownesses = np.where(arrivals.slownesses_s_m != 0, arrivals.slownesses_s_m, np.nan)
        speeds = {
            "arrival_velocities_m_s": listed(1 / slownesses, 0),
            "apparent_velocity_m_s": float(1 / np.nanmedian(np.abs(slownesses))),
        }
    return replace(event, kind="lpld", attributes={**attributes, **speeds})


def _is_from_depth(arrivals: TremorArrivals, array: ReceiverArray) -> bool:
    """Coherent and fast, with a moveout, and not going down the well and fading as it goes."""
    if arrivals.coherent_share < _COHERENT_SHARE or arrivals.moveout_cycles < _RESOLVED_CYCLES:
        return False
    if arrivals.resolution_cycles < _SLOW_WAVE_CYCLES:
        return False
    if np.median(arrivals.slownesses_s_m) > 0 or not array.in_well:
        return True
    return array.along_m is not None and arrivals.top_over_bottom < _FADES_WITH_DEPTH


def _with_waveforms(
    event: DetectedEvent, history: SampleHistory, array: ReceiverArray
) -> DetectedEvent:
    """A few levels at a low rate."""
    first = history.number(event.time_s - _KEPT_BEFORE_S)
    samples = history.between(first, history.number(event.end_s + _KEPT_AFTER_S))
    samples = samples[array.axial[:: -(-len(array.rows) // _KEPT_LEVELS)]]
    waves, _ = causal_band(samples, history.rate_hz, (1.0, history.rate_hz))
    noise_rms = np.quantile(np.abs(waves), _NOISE_QUANTILE, axis=1) / _NOISE_QUANTILE_SIGMAS
    waves /= np.where(noise_rms > 0, noise_rms, 1)[:, None]
    lead_s = event.time_s - history.time_s(first)
    return replace(
        event, waveforms=waves.astype(np.float32), rate_hz=history.rate_hz, lead_s=lead_s
    )
