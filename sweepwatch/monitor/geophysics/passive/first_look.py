"""What the first seconds of a sudden event say of it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from sweepwatch.monitor.geophysics.passive import discrimination
from sweepwatch.monitor.geophysics.passive.arrivals import BRIEF_PERIODS, Arrival, EventWindow
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent
from sweepwatch.monitor.geophysics.passive.history import SampleHistory
from sweepwatch.monitor.geophysics.passive.long_duration import SHORTEST_S
from sweepwatch.monitor.geophysics.passive.phases import (
    CLOSE_S,
    LONGEST_LOCAL_S,
    SUDDEN_SNR,
    PhaseGroup,
)

# Design choices. One station hears every footstep near it, so it needs twice what an array does.
_LONE_STATION_SNR = 2 * SUDDEN_SNR
_LONE_STATION_S = 1.0  # a knock beside it is over sooner, and no earthquake's coda is
_WIDESPREAD_SHARE = 0.25  # of the levels, for a faint arrival with no S wave
_FAINTEST_SNR = 5.5  # the peaks of Gaussian noise reach 4
CLEAR_ENERGY = 4  # twice the amplitude of anything in the seconds beside it
_LEAST_NOISE_LEADS = 3  # before a faint arrival, for its noise to be known


def begins(event: DetectedEvent, group: PhaseGroup, window: EventWindow) -> bool:
    """A faint trigger before a larger one begins the event only if it is that one's P wave."""
    first = group.first
    if first.snr >= SUDDEN_SNR:
        return True
    if window.time_s(window.noise.stop) - window.time_s(0) < _LEAST_NOISE_LEADS * window.lead_s:
        return False
    if group.strongest.gain_over(first) <= 2:
        return True
    p_s, s_s = (np.array(event.attributes[f"{each}_picks_s"], float) for each in "ps")
    paired_s = event.time_s + p_s[np.isfinite(p_s + s_s)]
    return bool(len(paired_s) and np.median(paired_s) < first.crossed_s + 2 * window.lead_s)


def first_name(event: DetectedEvent, group: PhaseGroup, window: EventWindow) -> DetectedEvent:
    """One that lasts and has no S wave stays unknown, until its whole length has been seen."""
    first, paired = group.first, event.attributes["s_minus_p_s"] is not None
    speed_m_s = event.attributes["apparent_velocity_m_s"]
    if speed_m_s and speed_m_s < discrimination.SLOWEST_BODY_WAVE_M_S:
        return event.set_aside("noise", "traffic")
    cut_short = event.end_s > window.time_s(window.count) - 2 * window.lead_s
    if len(group.arrivals) == 1 and discrimination.stops_suddenly(first) and not cut_short:
        return event.set_aside("noise", "machine")
    levels, strong = len(window.trigger.levels), event.snr >= SUDDEN_SNR
    picked = sum(each is not None for each in event.attributes["p_picks_s"])
    if levels < 2:
        rings = event.duration_s > _LONE_STATION_S
        if not (rings and strong and paired) and event.snr < _LONE_STATION_SNR:
            return event.set_aside("noise", "unconfirmed")
    elif not (
        strong
        or paired
        or (
            picked >= max(_WIDESPREAD_SHARE * len(window.rows), min(levels, 3))
            and event.snr > _FAINTEST_SNR
        )
    ):
        return event.set_aside("noise", "unconfirmed")
    over_s = group.arrivals[-1].start_s + group.arrivals[-1].most_s - first.start_s
    pulse = (first.is_brief or discrimination.decays(first)) and over_s < LONGEST_LOCAL_S
    if paired and event.attributes["s_minus_p_s"] > LONGEST_LOCAL_S:
        return replace(event, kind="regional", attributes=event.attributes | {"distance_m": None})
    if paired or (pulse and levels > 1):
        return replace(event, kind="microseismic")
    if not strong and event.duration_s < SHORTEST_S:
        return event.set_aside("noise", "unconfirmed")
    return event


def has_clear_s(event: DetectedEvent, window: EventWindow) -> bool:
    """In a long coda, only an S pick that is followed by twice the energy is surely S."""
    if (apart_s := event.attributes["s_minus_p_s"]) is None or event.duration_s < SHORTEST_S:
        return apart_s is not None
    s_s, ratios = event.time_s + np.array(event.attributes["s_picks_s"], float), []
    for level in np.flatnonzero(np.isfinite(s_s)):
        first, at, stop = (window.index(s_s[level] + each * apart_s) for each in (-1, 0, 1))
        ratios.append(
            window.energy[level, at:stop].sum() / (window.energy[level, first:at].sum() + 1)
        )
    # Within a few periods, beats in the coda double it too.
    return bool(
        np.median(ratios) > (2 if apart_s * event.peak_hz > BRIEF_PERIODS else 2 * CLEAR_ENERGY)
    )


def size_over_sweep(event: DetectedEvent, group: PhaseGroup, swept: SampleHistory | None) -> float:
    if swept is None:
        return np.inf
    samples = swept.between(*(swept.number(event.time_s + each) for each in (-CLOSE_S, CLOSE_S)))
    peak = np.median(np.nan_to_num(np.abs(samples)).max(axis=1, initial=0))
    return float(np.nanmedian(group.strongest.amplitudes) / peak) if peak else np.inf


def clear_sides(window: EventWindow, event: DetectedEvent, first: Arrival) -> tuple[bool, bool]:
    """Whether it stands clear of all in the window before it, and after it."""
    size = max(round(window.rate_hz / first.mean_hz), 1)
    envelope = ndimage.uniform_filter1d(window.energy[window.trigger.levels].mean(axis=0), size)
    begin, stop = window.index(event.time_s - window.lead_s), window.index(event.end_s) + 1
    limit = envelope[begin:stop].max(initial=0) / CLEAR_ENERGY
    before, after = (each.max(initial=0) < limit for each in (envelope[:begin], envelope[stop:]))
    return bool(before), bool(after)
