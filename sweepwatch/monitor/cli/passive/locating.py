"""The options with which `events` locates and sizes what it finds."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.checks import check_positive
from sweepwatch.monitor.cli.output import print_notes

if TYPE_CHECKING:
    from sweepwatch.monitor.geophysics.location.model import LayeredEarth
    from sweepwatch.monitor.geophysics.location.sensors import SensorSet
    from sweepwatch.monitor.geophysics.passive.joining import RecordPart
    from sweepwatch.monitor.geophysics.passive.records import PassiveRecord
    from sweepwatch.monitor.settings.origin import Origin

LOCATED_COLUMNS = (
    "x_m", "y_m", "z_m", "x_sigma_m", "y_sigma_m", "z_sigma_m", "region", "magnitude",
    "relative_magnitude", "pgv_m_s",
)  # fmt: skip

GeometryTable = Annotated[
    Path | None,
    typer.Option(metavar="TABLE", help="Where each channel is. With it, events are located."),
]
LayersTable = Annotated[
    Path | None,
    typer.Option(metavar="TABLE", help="The velocity model. Default: uniform --velocities."),
]
Sensitivity = Annotated[
    float | None,
    typer.Option(metavar="COUNTS_PER_M_S", help="Of the geophones, for Mw and ground velocity."),
]
StationXml = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The geophones' responses, in place of --sensitivity."),
]
GeographicOrigin = Annotated[
    tuple[float, float, float] | None,
    typer.Option(metavar="LAT LON ELEVATION", help="Of x = y = z = 0, for origins in QuakeML."),
]


@dataclass(frozen=True)
class LocatingOptions:
    geometry: Path | None
    geometry_columns: list[str]
    layers: Path | None
    columns: list[str]
    sensitivity: float | None
    stationxml: Path | None
    origin: tuple[float, float, float] | None

    def __post_init__(self) -> None:
        check_positive(sensitivity=self.sensitivity)
        given = [
            name
            for name in ("layers", "sensitivity", "stationxml", "origin")
            if getattr(self, name)
        ]
        if given and not self.geometry:
            raise InputError(f"--{given[0]} needs --geometry, which says where each channel is")
        if self.sensitivity and self.stationxml:
            raise InputError("give either --sensitivity or --stationxml")

    def datum(self) -> "Origin | None":
        from sweepwatch.monitor.settings.origin import Origin

        if not self.origin:
            return None
        try:
            return Origin(**dict(zip(Origin.model_fields, self.origin, strict=True)))
        except ValueError:
            raise InputError(
                "--origin takes a latitude and longitude in degrees, and metres"
            ) from None

    def earth(self, velocities_m_s: tuple[float, float]) -> "LayeredEarth":
        from sweepwatch.drivers.tables.layers import read_layers
        from sweepwatch.monitor.settings.sensors import earth_of

        if self.geometry and not self.layers:
            print_notes(["Without --layers, the rock is taken to be uniform and poorly known."])
        layers = read_layers(self.layers, self.columns) if self.layers else None
        return earth_of(layers, *velocities_m_s)

    def records(self, parts: "list[RecordPart]") -> "list[list[RecordPart]]":
        """Files without a clock are one record if the geometry needs the channels of them all."""
        from sweepwatch.monitor.geophysics.passive.joining import overlapping_groups
        from sweepwatch.monitor.settings.geometry import table_geometry

        if self.geometry and len(parts) > 1 and all(e.header.start_ns is None for e in parts):
            listed = len(table_geometry(self.geometry, self.geometry_columns).wells)
            if listed == sum(each.header.channels for each in parts):
                print_notes(["The files have no clock, and are taken to start together."])
                return [parts]
        return overlapping_groups(parts)

    def sensors(self, record: "PassiveRecord") -> "list[SensorSet]":
        from sweepwatch.monitor.settings.sensors import table_sensors

        assert self.geometry
        response = self.stationxml or self.sensitivity
        sets = table_sensors(self.geometry, self.geometry_columns, response, record)
        if response and all(each.fibre for each in sets):
            print_notes(
                ["Sizes on fibre are relative: the sensitivity is used only for geophones."]
            )
        return sets
