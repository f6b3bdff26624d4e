"""The sensors that events are located with, from a stream's geometry and its responses."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.drivers.stationxml import read_responses
from sweepwatch.drivers.tables import read_table
from sweepwatch.drivers.tables.layers import Layers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.location.model import LayeredEarth
from sweepwatch.monitor.geophysics.location.sensors import RESPONSE_HZ, SensorSet
from sweepwatch.monitor.geophysics.passive.records import PassiveRecord
from sweepwatch.monitor.settings.geometry import HEADINGS, Geometry, geometry_of, table_geometry
from sweepwatch.monitor.settings.site import Site

Response = float | Sequence[float] | Path | None  # counts per m/s, or StationXML

_GEOPHONES, _FIBRES = ("vertical", "three-component"), ("fibre", "helical")
_FEWEST_LEVELS = 3  # under one point, for sensors without a well's name to be taken for a well


def earth_of(layers: Layers | None, vp_m_s: float, vs_m_s: float) -> LayeredEarth:
    """Without layers the rock is uniform, and its velocities are taken for guesses."""
    return LayeredEarth.of(layers) if layers else LayeredEarth.uniform(vp_m_s, vs_m_s)


def site_sensors(site: Site, time_ns: int) -> list[SensorSet]:
    """Of the streams that run between shots. A run's sondes are oriented only if it says how."""
    shot_files, sets = {each.records for each in site.listen.values()}, []
    for name, stream in site.streams.items():
        if name in shot_files:
            continue
        geometry = geometry_of(stream)
        oriented = np.ones(len(geometry.wells), bool)
        for run in stream.runs:
            oriented[slice(*run.channels)] = "azimuth_deg" in run.model_fields_set
        response, codes = stream.stationxml or stream.sensitivity, getattr(stream, "channels", ())
        try:
            sets += _sets(name, geometry, oriented, response, codes, time_ns)
        except InputError as error:
            raise InputError(f"streams.{name}: {error}") from error
    return [each.thinned() for each in sets]


def table_sensors(
    table: Path, columns: Sequence[str], response: Response, record: PassiveRecord
) -> list[SensorSet]:
    """Those of a record's chosen channels that a geometry table places."""
    header, channels = record.header, record.header.channels
    if (listed := len(table_geometry(table, columns).wells)) > channels:
        raise InputError(f"{table} goes to channel {listed - 1}, and the record to {channels - 1}")
    geometry = _with_wells(table_geometry(table, columns, channels))
    # A table that names no sensors is of fibre, unless it has a geophone's sensitivity or shape.
    shared = len(np.unique(geometry.positions_m[geometry.sensors != ""], axis=0)) <= listed / 3
    given, oriented = read_table(table, *HEADINGS, columns), np.ones(channels, bool)
    if (response is not None or shared) and "sensor" not in given:
        geometry = replace(
            geometry, sensors=np.where(geometry.sensors == "", "", _GEOPHONES[shared])
        )
        if shared and "azimuth_deg" not in given and "dip_deg" not in given:
            geometry, oriented = _with_axes(geometry, header.names), ~oriented
    geometry.sensors[~np.isin(np.arange(channels), record.channels)] = ""
    sets = _sets("", geometry, oriented, response, header.names, header.start_ns or 0)
    if not sets:
        raise InputError(f"{table} places no geophone or fibre")
    for sensors in (each for each in sets if not each.fibre):
        for rows in sensors.stations:
            if len(rows) == 3 and np.linalg.matrix_rank(sensors.axes[rows], 0.1) < 3:
                raise InputError(
                    f"{table}: channels {sensors.channels[rows].tolist()} are at one place, and "
                    "need three different directions in azimuth_deg and dip_deg"
                )
    return sets


def _with_axes(geometry: Geometry, names: Sequence[str]) -> Geometry:
    """Sondes that may face any way. The upright channel is named Z, or else is the first."""
    axes, placed = geometry.axes.copy(), np.flatnonzero(geometry.sensors != "")
    levels = np.unique(geometry.positions_m[placed], axis=0, return_inverse=True)[1]
    for level in np.flatnonzero(np.bincount(levels) == 3):
        rows = placed[levels == level].tolist()
        rows.sort(key=lambda row: not (names and names[row].upper().endswith("Z")))
        axes[rows] = np.eye(3)[::-1]
    return replace(geometry, axes=axes)


def _with_wells(geometry: Geometry) -> Geometry:
    """Where no well is named, sensors that lie one under another are a well."""
    if (geometry.wells != "").any():
        return geometry
    heads, wells = geometry.positions_m[:, :2].round(), geometry.wells.astype(object)
    for east, north in np.unique(heads[geometry.sensors != ""], axis=0).tolist():
        own = (heads == (east, north)).all(axis=1)
        if len(np.unique(geometry.depths_m[own])) >= _FEWEST_LEVELS:
            wells[own] = f"at {east:.0f}, {north:.0f}"
    return replace(geometry, wells=wells.astype(str))


def _sets(
    stream: str,
    geometry: Geometry,
    oriented: Mask,
    response: Response,
    codes: Sequence[str],
    time_ns: int,
) -> list[SensorSet]:
    sets = []
    for fibre, kinds in ((False, _GEOPHONES), (True, _FIBRES)):
        if not len(rows := np.flatnonzero(np.isin(geometry.sensors, kinds))):
            continue
        gains = np.full(len(rows), np.nan)
        shapes = np.broadcast_to(1.0, (len(rows), len(RESPONSE_HZ)))
        if isinstance(response, Path) and not fibre:
            if len(codes) <= rows.max():
                raise InputError(f"{response} needs channels with NET.STA.LOC.CHA names")
            gains, shapes = read_responses(
                response, [codes[n] for n in rows.tolist()], time_ns, RESPONSE_HZ
            )
        elif response is not None and not fibre:
            if (given := np.asarray(response, float)).shape not in ((), geometry.wells.shape):
                raise InputError(
                    f"give one sensitivity, or one for each of {len(oriented)} channels"
                )
            if not (np.isfinite(given) & (given > 0)).all():
                raise InputError("a sensitivity is a positive number of counts per m/s")
            gains = np.broadcast_to(given, geometry.wells.shape)[rows]
        placed = geometry.positions_m[rows], geometry.axes[rows], geometry.wells[rows]
        sets.append(SensorSet(stream, fibre, rows, *placed, oriented[rows], gains, shapes))
    return sets
