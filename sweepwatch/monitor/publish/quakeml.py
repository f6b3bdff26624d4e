"""The event catalogue as QuakeML 1.2, through ObsPy."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from obspy import UTCDateTime
from obspy.core import event as quakeml

from sweepwatch.timebase import to_ns

_TYPES = {"microseismic": "induced or triggered event", "regional": "earthquake"}


def write_quakeml(path: Path, events: Iterable[tuple[int, str, Mapping[str, Any]]]) -> None:
    """Each event is its time, its string's name and its facts.

    A site has no latitude or longitude, so events have picks and no origin.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    catalogue = quakeml.Catalog([_event(*each) for each in events], resource_id="smi:local/events")
    catalogue.write(str(path), format="QUAKEML")


def _event(time_ns: int, string: str, facts: Mapping[str, Any]) -> Any:
    name = f"smi:local/{string.encode().hex()}/{time_ns}"

    def pick(channel: int, phase: str | None, after_s: float) -> Any:
        return quakeml.Pick(
            resource_id=f"{name}/{channel}/{phase or 'onset'}",
            time=UTCDateTime(ns=time_ns + to_ns(after_s)),
            waveform_id=quakeml.WaveformStreamID("XX", str(channel)),
            phase_hint=phase,
            backazimuth=facts.get("azimuth_deg") if phase == "P" else None,
            evaluation_mode="automatic",
        )

    picks = [
        pick(channel, phase, after_s)
        for phase in "PS"
        for channel, after_s in zip(
            facts.get("pick_channels", ()), facts.get(f"{phase.lower()}_picks_s", ()), strict=True
        )
        if after_s is not None
    ]
    plain = {key: value for key, value in facts.items() if not isinstance(value, list)}
    return quakeml.Event(
        resource_id=name,
        event_type=_TYPES.get(facts["kind"], "other event"),
        event_descriptions=[quakeml.EventDescription(f"{facts['kind']} on {string}")],
        comments=[quakeml.Comment(text=json.dumps(plain), force_resource_id=False)],
        picks=picks or [pick(0, None, 0.0)],
    )
