"""The built-in alert rules, as a site file would write them. See docs/how-to/runbook.md."""

from typing import Any

from sweepwatch.monitor.settings.source_rules import SOURCE_RULES
from sweepwatch.monitor.settings.traffic_light import LIGHT_RULES

_HOUR_S = 3600

_MEASUREMENT_RULES: dict[str, dict[str, Any]] = {
    "above-seal": {
        "title": "Change above the seal: possible leak",
        "advice": "Compare the gathers, other sources and wells, and the annulus pressure. "
        "If they agree, follow the site's leak response plan.",
        "severity": "critical",
        "kind": "dt_differential_s",
        "role": "above_seal",
        "change": "either",
        "min_change": 1e-5,
    },
    "reservoir": {
        "title": "Change in the reservoir",
        "advice": "Compare with the injection record, and see that the zone above the seal "
        "has not moved.",
        "kind": "dt_differential_s",
        "role": "reservoir",
        "change": "either",
        "min_change": 1e-5,
    },
    "reflection": {
        "title": "A reflection has changed",
        "advice": "See on the map where, and in the section at what depth. In the reservoir, "
        "compare with the injection record. Above the seal, treat it as a possible leak.",
        "kind": "reflection_change",
        "above": 5,  # times its noise, as on the map: `migration.images.CHANGED_SIGMAS`
        "values": 5,  # more than one bad shot can spoil, in a stack of four
        "clear_s": 72 * _HOUR_S,  # rain can hide a faint change for as long as the soil is wet
    },
    "pressure": {
        "title": "Gauge pressure has changed",
        "advice": "Ask whether injection was changed. If not, check the well and the gauge.",
        "kind": "pressure_pa",
        "change": "either",
        "min_fraction": 0.1,
        "every_s": 600,
        "settles": True,
    },
    "pressure-proxy": {
        "title": "The comb's pressure proxy has changed",
        "advice": "Compare with the gauge. If only the comb moved, check the string's clamping.",
        "kind": "pressure_proxy",
        "change": "either",
        "min_change": 0.002,
        "every_s": 600,
        "settles": True,
    },
    "cement": {
        "title": "Casing-wave velocity has changed",
        "advice": "Check for work on the well or a moved sonde. If there was none, "
        "consider a cement bond log.",
        "kind": "cement_proxy_m_s",
        "above": 60,
        "below": -60,
        "values": 5,
    },
    "event-rate": {
        "title": "More microseismic events",
        "advice": "Look at the waveforms, and compare with injection pressure and site work.",
        "kind": "event_rate_per_h",
        "tags": {"event": "microseismic"},
        "change": "up",
        "min_change": 5,
    },
    "lpld": {
        "title": "Long-period, long-duration event",
        "advice": "Rule out a distant earthquake in a public catalogue, then compare with "
        "injection pressure: these events may be slow slip.",
        "kind": "event_rate_per_h",
        "tags": {"event": "lpld"},
        "above": 0,
        "values": 1,
        "clear_s": 24 * _HOUR_S,
    },
    "pilot-lost": {
        "title": "The pilot is lost",
        "advice": "Check the source accelerometer and its cable, and that the rotor turns.",
        "kind": "pilot_ok",
        "below": 0.5,
    },
    "source-fit": {
        "title": "The source's force no longer follows ω²",
        "advice": "Check the anchor bolts, the bearings and the accelerometer's mount.",
        "kind": "pilot_fit_r2",
        "change": "down",
        "min_change": 0.05,
    },
    "source-harmonics": {
        "title": "The source's harmonics have grown",
        "advice": "Check the anchor bolts and the bearings before more sweeps.",
        "kind": "pilot_harmonic_ratio",
        "change": "up",
        "min_change": 0.05,
    },
    "source-resonance": {
        "title": "The source has a new resonance",
        "advice": "Check the foundation, and put the frequency on the source page "
        "in no_dwell_hz until it is explained.",
        "kind": "pilot_resonance_db",
        "above": 3,
    },
}

STATUS_RULES: dict[str, dict[str, Any]] = {
    **SOURCE_RULES,
    **LIGHT_RULES,
    "stale-data": {
        "title": "No data from an instrument",
        "advice": "Check its power and network, then run sweepwatch check.",
        "for_s": 300,
        "clear_s": 300,
    },
    "stale-shifts": {
        "title": "No new time shifts",
        "advice": "See why on the schedule page: the source may be disarmed, held, "
        "or its shots rejected.",
        "above": 4,
        "for_s": 300,
    },
    "not-measured": {
        "title": "Zones are not being watched",
        "advice": "A change there would go unseen. Look at the depth map, the fibre or sensors, "
        "and the source.",
        "above": 4,
        "clear_s": 300,
    },
    "still-learning": {
        "title": "Zones are not being watched yet",
        "advice": "A change that begins now may be learnt as normal. More shots end it sooner.",
        "above": 24 * _HOUR_S,
    },
    "clock-step": {
        "title": "An instrument's clock has stepped",
        "advice": "Check its GPS or PTP lock. Shots across a step have no time shift.",
        "clear_s": _HOUR_S,
    },
    "unread-file": {
        "title": "A file could not be read",
        "advice": "Run sweepwatch inspect on it. Its data are missing from the record.",
        "clear_s": 6 * _HOUR_S,
    },
    "dead-channels": {
        "title": "Channels have died",
        "advice": "A run of channels to the far end means a broken fibre or cable.",
        "above": 0.05,
    },
    "zone-edited": {
        "title": "An edited zone holds an earlier time shift",
        "advice": "It now counts as this zone's normal. See on the depth map where it begins, "
        "and that the zone stays clear of the reservoir.",
        "above": 1e-5,
        "clear_s": 24 * _HOUR_S,
    },
    "low-disk": {
        "title": "The disk is nearly full",
        "advice": "Free some space, or shorten retention. Sweeps stop when it is full.",
        "below": 2e9,
        "for_s": 60,
        "clear_s": 600,
    },
    "outbox": {
        "title": "An output is failing or falling behind",
        "advice": "Check the server and its credentials. The messages are kept meanwhile.",
        "above": 10_000,
        "for_s": 900,
    },
    "part-failed": {
        "title": "A part of the daemon keeps failing",
        "advice": "Read the log for the part's error.",
        "for_s": 120,
        "clear_s": 120,
    },
}

DEFAULT_RULES = _MEASUREMENT_RULES | STATUS_RULES
