"""The emulated world that a site file describes."""

import time
from pathlib import PurePath

import numpy as np

from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator, Rig, Sparker
from sweepwatch.drivers.emulator.scenario import Scenario, Timers, load_scenario
from sweepwatch.drivers.emulator.vfd import FIRMWARE
from sweepwatch.drivers.emulator.world import World
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.streams import FolderStream
from sweepwatch.timebase import from_datetime


def world_of(site: Site, scenario: Scenario | None = None) -> World:
    scenario = scenario or load_scenario(site.emulator.scenario)
    start = site.emulator.start
    timed = _on_timers(site, scenario)
    rig = Rig(
        (*(_vibrator(site, name) for name in site.sources), *timed),
        tuple(filter(None, (_array(site, name, timed) for name in site.streams))),
        _sparkers(site) if scenario.surveys else (),
    )
    channels = {array.name: len(array.positions_m) for array in rig.arrays}
    for fault in scenario.channel_faults:
        if not 0 <= fault.channel < channels.get(fault.stream, 0):
            raise InputError(
                f"the scenario names {fault.stream}:{fault.channel}, which the site lacks"
            )
    streams = {*channels, *(each.array.name for each in rig.sparkers)}
    if unknown := scenario.rates_hz.keys() - streams:
        raise InputError(f"the scenario gives a rate for {min(unknown)}, which the site lacks")
    if unknown := scenario.azimuths_deg.keys() - {*site.sources, *site.listen}:
        raise InputError(f"the scenario gives an azimuth for {min(unknown)}, which the site lacks")
    for trip in scenario.drive_faults:
        if trip.source not in site.sources:
            raise InputError(f"the scenario names the source {trip.source}, which the site lacks")
    return World(scenario, rig, from_datetime(start) if start else time.time_ns())


def _vibrator(site: Site, name: str) -> EmulatedVibrator:
    source = site.sources[name]
    drive = source.drive
    family = PurePath(drive.family).stem  # a site's own map goes by its file's name
    if family not in FIRMWARE:
        raise InputError(
            f"sources.{name}.drive.family: the emulator has no {family} drive, "
            f"only {', '.join(FIRMWARE)}"
        )
    return EmulatedVibrator(
        name,
        source.x_m,
        source.y_m,
        source.eccentric_moment_kg_m,
        family,
        drive.port,
        drive.rotor_hz_per_drive_hz,
        drive.full_scale_hz,
        source.limits.max_speed_hz,
    )


def _on_timers(site: Site, scenario: Scenario) -> list[EmulatedVibrator]:
    """Where the daemon fires sources too, these would spoil its shots, and must be asked for."""
    if site.sources and not scenario.timers:
        return []
    moment_kg_m = (scenario.timers or Timers()).eccentric_moment_kg_m
    return [
        EmulatedVibrator(
            name,
            source.x_m,
            source.y_m,
            moment_kg_m,
            "altivar",
            port=0,
            timer_sweep_s=source.sweep_s,
            alternates=source.horizontal_pilot is not None,
        )
        for name, source in site.listen.items()
        if source.pilot and site.streams[source.home].driver != "folder"
    ]


def _sparkers(site: Site) -> tuple[Sparker, ...]:
    sparkers = []
    for name, source in site.listen.items():
        stream = site.streams[source.home]
        if source.records and not source.pilot and isinstance(stream, FolderStream):
            geometry = _placed(site, source.home)
            codes = () if np.isin(geometry.sensors, ("fibre", "helical")).all() else ("geophone",)
            array = Array(
                source.home, 0, geometry.positions_m, geometry.axes, codes, {}, _helical(geometry)
            )
            length_s = source.processing(site.processing).length_s
            sparkers.append(
                Sparker(name, site.source_position_m(name), array, stream.path, length_s)
            )
    if not sparkers:
        raise InputError("the scenario has surveys, and the site no impulsive source with records")
    return tuple(sparkers)


def _array(site: Site, name: str, timed: list[EmulatedVibrator]) -> Array | None:
    """None for a folder, which has no server."""
    stream = site.streams[name]
    if stream.driver == "folder":
        return None
    listened = [(each.name, site.listen[each.name]) for each in timed]
    vertical = [(key, each.pilot) for key, each in listened]
    vertical += [(key, each.pilot) for key, each in site.sources.items()]
    horizontal = [(key, each.horizontal_pilot) for key, each in listened]
    pilots, sideways = (
        {pilot.channel: key for key, pilot in pairs if pilot and pilot.stream == name}
        for pairs in (horizontal + vertical, horizontal)
    )
    geometry = _placed(site, name, max(pilots, default=0))
    return Array(
        name,
        stream.port,
        geometry.positions_m,
        geometry.axes,
        codes=stream.channels if stream.driver == "seedlink" else (),
        accelerometers={
            channel: source
            for channel, source in pilots.items()
            if geometry.sensors[channel] == "accelerometer"
        },
        helical=_helical(geometry),
        horizontal=tuple(sideways),
    )


def _placed(site: Site, stream: str, last_channel: int = 0) -> Geometry:
    geometry = geometry_of(site.streams[stream])
    if last_channel >= len(geometry.positions_m) or np.isnan(geometry.positions_m).any():
        raise InputError(f"streams.{stream}: the emulator needs a position for every channel")
    return geometry


def _helical(geometry: Geometry) -> tuple[int, ...]:
    return tuple(np.flatnonzero(geometry.sensors == "helical").tolist())
