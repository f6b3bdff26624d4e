"""The emulated world that a site file describes."""

import time
from pathlib import PurePath

import numpy as np

from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator, Rig
from sweepwatch.drivers.emulator.scenario import Scenario, load_scenario
from sweepwatch.drivers.emulator.vfd import FIRMWARE
from sweepwatch.drivers.emulator.world import World
from sweepwatch.errors import InputError
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.timebase import from_datetime


def world_of(site: Site, scenario: Scenario | None = None) -> World:
    scenario = scenario or load_scenario(site.emulator.scenario)
    start = site.emulator.start
    rig = Rig(
        tuple(_vibrator(site, name) for name in site.sources),
        tuple(filter(None, (_array(site, name) for name in site.streams))),
    )
    channels = {array.name: len(array.positions_m) for array in rig.arrays}
    for fault in scenario.channel_faults:
        if not 0 <= fault.channel < channels.get(fault.stream, 0):
            raise InputError(
                f"the scenario names {fault.stream}:{fault.channel}, which the site lacks"
            )
    if unknown := scenario.rates_hz.keys() - channels.keys():
        raise InputError(f"the scenario gives a rate for {min(unknown)}, which the site lacks")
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


def _array(site: Site, name: str) -> Array | None:
    """None for a folder: the emulator writes no files, and stands in for the rest of the site."""
    stream = site.streams[name]
    if stream.driver == "folder":
        return None
    geometry = geometry_of(stream)
    pilots = {
        source.pilot.channel: source_name
        for source_name, source in site.sources.items()
        if source.pilot.stream == name
    }
    if max(pilots, default=0) >= len(geometry.positions_m) or np.isnan(geometry.positions_m).any():
        raise InputError(f"streams.{name}: the emulator needs a position for every channel")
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
        helical=tuple(np.flatnonzero(geometry.sensors == "helical").tolist()),
    )
