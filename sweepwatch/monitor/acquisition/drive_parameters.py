"""The drive's own settings, held against the site file."""

from dataclasses import dataclass
from typing import Literal

from sweepwatch.drivers.vfd.drive import Drive
from sweepwatch.monitor.settings.sources import Source

_SCALE_TOLERANCE = 0.01  # a full scale rounded to a whole hertz
_LIKELY_POLE_PAIRS = 1, 2, 3, 4

Judgement = tuple[Literal["ok", "warning", "failed"], str]


@dataclass(frozen=True)
class ParameterFinding:
    name: str
    result: Literal["ok", "warning", "failed"]
    detail: str
    too_fast: bool = False  # the rotor would turn faster than it is told to


async def review_parameters(source: Source, link: Drive) -> list[ParameterFinding]:
    drive, found = source.drive, []
    for name, parameter in drive.register_map.parameters.items():
        role = parameter.role
        if role not in ("ramp_stop", "top_hz") and name != drive.scale_parameter:
            continue
        raw = await link.parameter(name)
        if raw is None or (raw == 0 and role != "ramp_stop"):
            detail = f"{name} could not be read; check it on the drive's keypad"
            found.append(ParameterFinding(name, "warning", detail))
        elif role == "ramp_stop":
            found.append(ParameterFinding(name, *_stop(name, raw, parameter.value)))
        elif role == "top_hz":
            top_hz = raw / parameter.counts_per_unit
            found.append(ParameterFinding(name, *_top(source, name, top_hz)))
        else:
            value = raw / parameter.counts_per_unit
            found.append(_scale(source, name, value, in_rpm=role == "full_scale_rpm"))
    return found


def _stop(name: str, raw: int, ramp: int) -> Judgement:
    if raw == ramp:
        return "ok", f"{name} is {raw}: the drive stops on its ramp"
    return "warning", f"{name} is {raw}, so a stop lets the rotor coast; set it to {ramp}, ramp"


def _top(source: Source, name: str, top_hz: float) -> Judgement:
    rotor_hz = top_hz * source.drive.rotor_hz_per_drive_hz
    said = f"{name} holds the rotor to {rotor_hz:g} Hz"
    if rotor_hz < source.sweep.top_hz:
        return "failed", f"{said}, and the sweep reaches {source.sweep.top_hz:g} Hz"
    if rotor_hz > source.limits.max_speed_hz:
        return "warning", f"{said}; lower it, so that the drive itself keeps to max_speed_hz"
    return "ok", said


def _scale(source: Source, name: str, value: float, in_rpm: bool) -> ParameterFinding:
    """A speed in rpm is an output frequency of rpm × pole pairs / 60."""
    drive = source.drive
    assert drive.full_scale_hz
    stated_hz, said, scale_hz = drive.full_scale_hz, f"{name} is {value:g} Hz", value
    if in_rpm:
        pairs = drive.pole_pairs or min(
            _LIKELY_POLE_PAIRS, key=lambda each: abs(value * each / 60 - stated_hz)
        )
        scale_hz = value * pairs / 60
        said = f"{name} is {value:g} rpm, or {scale_hz:g} Hz on a {2 * pairs}-pole motor"
    if abs(scale_hz / stated_hz - 1) > _SCALE_TOLERANCE:
        detail = (
            f"{said}, but full_scale_hz is {stated_hz:g}, so the rotor would turn at "
            f"{scale_hz / stated_hz:.0%} of the speed asked for; correct it, or name the "
            "parameter that applies in scaled_by"
        )
        return ParameterFinding(name, "failed", detail, too_fast=scale_hz > stated_hz)
    if in_rpm and not drive.pole_pairs:
        return ParameterFinding(name, "warning", f"{said}; give pole_pairs to be sure of it")
    return ParameterFinding(name, "ok", said)
