"""The event catalogue as QuakeML 1.2, through ObsPy."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from obspy import UTCDateTime
from obspy.core import event as quakeml

from sweepwatch.monitor.settings.origin import Origin
from sweepwatch.timebase import to_ns

Facts = Mapping[str, Any]

_TYPES = {"microseismic": "induced or triggered event", "regional": "earthquake"}
_ELLIPSE_95 = float(np.sqrt(-2 * np.log(0.05)))  # standard deviations, in two dimensions


def write_quakeml(
    path: Path, events: Iterable[tuple[int, str, Facts]], datum: Origin | None = None
) -> None:
    """Each event is its time, its string's name and its facts.

    An origin needs a latitude and longitude, so events have none without the site's `datum`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    listed = [_event(*each, datum) for each in events]
    quakeml.Catalog(listed, resource_id="smi:local/events").write(str(path), format="QUAKEML")


def _event(time_ns: int, string: str, facts: Facts, datum: Origin | None) -> Any:
    name = f"smi:local/{string.encode().hex()}/{time_ns}"
    plain = {k: v for k, v in facts.items() if v is not None and not isinstance(v, list)}
    event = quakeml.Event(
        resource_id=name,
        event_type=_TYPES.get(facts["kind"], "other event"),
        event_descriptions=[quakeml.EventDescription(f"{facts['kind']} on {string}")],
        comments=[quakeml.Comment(text=json.dumps(plain), force_resource_id=False)],
        picks=_picks(name, time_ns, facts),
    )
    if datum and "x_m" in plain:
        event.origins = [_origin(name, time_ns, facts, datum, event.picks)]
        event.preferred_origin_id = f"{name}/origin"
    if "magnitude" in plain:
        event.preferred_magnitude_id = f"{name}/magnitude"
        magnitude = quakeml.Magnitude(
            resource_id=event.preferred_magnitude_id,
            mag=facts["magnitude"],
            mag_errors=quakeml.QuantityError(facts["magnitude_sigma"]),
            magnitude_type="Mw",
            origin_id=event.preferred_origin_id,
            evaluation_mode="automatic",
        )
        event.magnitudes = [magnitude]
    if "pgv_m_s" in plain:
        fields = {"generic_amplitude": facts["pgv_m_s"], "type": "PGV", "unit": "m/s"}
        event.amplitudes = [quakeml.Amplitude(resource_id=f"{name}/pgv", **fields)]
    return event


def _picks(name: str, time_ns: int, facts: Facts) -> list[Any]:
    """Those that located it, or else one well's. The station's code is the channel's number."""

    def pick(channel: int, phase: str | None, after_s: float, stream: str = "") -> Any:
        return quakeml.Pick(
            resource_id="/".join(filter(None, (name, stream, str(channel), phase or "onset"))),
            time=UTCDateTime(ns=time_ns + to_ns(after_s)),
            waveform_id=quakeml.WaveformStreamID(
                "XX", str(channel), resource_uri=f"smi:local/{stream}" if stream else None
            ),
            phase_hint=phase,
            backazimuth=facts.get("azimuth_deg") if phase == "P" and not located else None,
            evaluation_mode="automatic",
        )

    if located := facts.get("picks"):
        return [pick(**each) for each in located]
    picks = [
        pick(channel, phase, after_s)
        for phase in "PS"
        for channel, after_s in zip(
            facts.get("pick_channels") or (),
            facts.get(f"{phase.lower()}_picks_s") or (),
            strict=False,
        )
        if after_s is not None
    ]
    return picks or [pick(0, None, 0.0)]


def _origin(name: str, time_ns: int, facts: Facts, datum: Origin, picks: list[Any]) -> Any:
    x_m, y_m = facts["x_m"], facts["y_m"]
    longitude, latitude = datum.longitude_latitude_deg(x_m, y_m)
    east = datum.longitude_latitude_deg(x_m + facts["x_sigma_m"], y_m)[0] - longitude
    north = datum.longitude_latitude_deg(x_m, y_m + facts["y_sigma_m"])[1] - latitude
    variances, axes = np.linalg.eigh(np.array(facts["covariance_m2"])[:2, :2])
    shortest_m, longest_m = _ELLIPSE_95 * np.sqrt(np.maximum(variances, 0))
    remarks = []
    if facts["region"] != "ellipsoid":
        remarks = [f"The azimuth is not resolved. This is the mean of a {facts['region']} region."]
    return quakeml.Origin(
        resource_id=f"{name}/origin",
        time=UTCDateTime(ns=time_ns + to_ns(facts["origin_s"])),
        longitude=longitude,
        longitude_errors=quakeml.QuantityError(east % 360),
        latitude=latitude,
        latitude_errors=quakeml.QuantityError(abs(north)),
        depth=facts["z_m"] - datum.elevation_m,  # QuakeML's is below sea level
        depth_errors=quakeml.QuantityError(facts["z_sigma_m"]),
        origin_uncertainty=quakeml.OriginUncertainty(
            min_horizontal_uncertainty=shortest_m,
            max_horizontal_uncertainty=longest_m,
            azimuth_max_horizontal_uncertainty=np.degrees(np.arctan2(*axes[:, 1])) % 180,
            preferred_description="uncertainty ellipse",
            confidence_level=95,
        ),
        quality=quakeml.OriginQuality(
            used_phase_count=len(picks), standard_error=facts["residual_s"]
        ),
        arrivals=[
            quakeml.Arrival(
                resource_id=f"{each.resource_id}/arrival",
                pick_id=each.resource_id,
                phase=each.phase_hint,
            )
            for each in picks
        ],
        comments=[quakeml.Comment(text=each, force_resource_id=False) for each in remarks],
        evaluation_mode="automatic",
    )
