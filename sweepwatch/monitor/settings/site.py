"""The site file as a whole."""

import hashlib
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from sweepwatch.monitor.settings.alerts import Alerts
from sweepwatch.monitor.settings.base import Name, Section, SitePath
from sweepwatch.monitor.settings.gauges import Gauge
from sweepwatch.monitor.settings.imaging import Imaging
from sweepwatch.monitor.settings.listening import ListenedSource, check_listening
from sweepwatch.monitor.settings.origin import Origin
from sweepwatch.monitor.settings.outputs import InfluxDb, Mqtt
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.settings.processing import Processing, Workers, Zone
from sweepwatch.monitor.settings.retention import Retention
from sweepwatch.monitor.settings.sources import Source, check_one_source_a_drive
from sweepwatch.monitor.settings.spots import Spot
from sweepwatch.monitor.settings.streams import Stream
from sweepwatch.monitor.settings.traffic_light import TrafficLight
from sweepwatch.monitor.settings.web import Web

if TYPE_CHECKING:
    from sweepwatch.drivers.tables.layers import Layers


class Emulation(Section):
    scenario: SitePath | None = Field(
        None, description="A file that describes the earth and what happens to it."
    )
    start: datetime | None = Field(
        None, description="Day 0 of the scenario. Default: the moment the emulator starts."
    )


class Site(Section):
    name: str = Field(
        min_length=1,
        max_length=100,
        description="The site's name. It tags every InfluxDB point and MQTT topic.",
    )
    timezone: str = Field(
        "UTC", description='An IANA name such as `"America/Edmonton"`, for quiet hours.'
    )
    data_dir: SitePath = Field(
        Path("data"),
        validate_default=True,
        description="The folder for everything that is stored. A change needs a restart.",
    )
    layers: SitePath | None = Field(
        None,
        description="The velocity model: a table with `top_m` and `vp_m_s`, and perhaps `vs_m_s`, "
        "`density_kg_m3`, `qp` and `qs`. Or a LAS log.",
    )
    layers_columns: tuple[str, ...] = Field(
        (), description="Where the columns of `layers` have other headings: `NAME=HEADING`."
    )
    origin: Origin | None = Field(
        None, description="Where x = y = z = 0 lies, for latitudes and longitudes in exports."
    )
    streams: dict[Name, Stream] = Field(
        min_length=1,
        description="A set of channels that share a clock and a sample rate. A site needs at "
        "least one.",
    )
    sources: dict[Name, Source] = Field(
        default_factory=dict, description="A vibrator that Sweepwatch fires."
    )
    listen: dict[Name, ListenedSource] = Field(
        default_factory=dict,
        description="A source that Sweepwatch does not fire, and only finds in the data. Give "
        "`pilot`, `trigger` or `records`.",
    )
    gauges: dict[Name, Gauge] = Field(
        default_factory=dict,
        description="A gauge of pressure, injection rate, injected mass, temperature or rain.",
    )
    zones: dict[str, Zone] = Field(
        default_factory=dict,
        description="The fibre and vertical channels between two depths, in each well. Their "
        "shifts are averaged.",
    )
    spots: dict[Name, Spot] = Field(
        default_factory=dict,
        description="A place with a `reflection_change` of its own, from each source and well "
        "that see it.",
    )
    processing: Processing = Field(
        Processing(),
        description="How shots become time shifts. A baseline keeps the `deconvolution`, "
        "`water_level`, `band_hz` and `length_s` that it began with. To apply a change to "
        "those, run `sweepwatch baseline --new`.",
    )
    passive: Passive = Field(
        default_factory=Passive,
        description="Listening between sweeps for the comb, casing waves and events.",
    )
    traffic_light: TrafficLight = Field(
        TrafficLight(),
        description="The events that turn the site amber or red. Nothing is set by default: the "
        "limits are those of the site's permit.",
    )
    imaging: Imaging = Field(
        default_factory=Imaging,
        description="Jobs that make images from the stacks. Each runs wherever the geometry "
        "allows.",
    )
    alerts: Alerts = Field(default_factory=Alerts, description="Alert rules and notifications.")
    retention: Retention = Field(
        default_factory=Retention, description="What is kept, and for how long."
    )
    workers: Workers = Field(Workers(), description="The processes that do the number work.")
    influxdb: InfluxDb | None = Field(
        None, description="Send a copy of every measurement to InfluxDB."
    )
    mqtt: Mqtt | None = Field(
        None, description="Send every measurement and alert, and the status, to an MQTT broker."
    )
    web: Web = Field(Web(), description="The dashboard and the HTTP routes.")
    emulator: Emulation = Field(Emulation(), description="Used only by `sweepwatch emulate`.")

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError('use an IANA name such as "America/Edmonton"') from None
        return name

    @model_validator(mode="after")
    def _pilots_exist(self) -> Self:
        for name, source in self.sources.items():
            for key, pilot in (("pilot", source.pilot), ("fallback_pilot", source.fallback_pilot)):
                if pilot is None:
                    continue
                stream = self.streams.get(pilot.stream)
                if stream is None:
                    raise ValueError(f"sources.{name}.{key}: there is no stream {pilot.stream!r}")
                if any(each.records == pilot.stream for each in self.listen.values()):
                    raise ValueError(
                        f"sources.{name}.{key}: {pilot.stream} holds another source's records"
                    )
                if stream.driver == "seedlink" and pilot.channel >= len(stream.channels):
                    raise ValueError(
                        f"sources.{name}.{key}: {pilot.stream} has {len(stream.channels)} "
                        "channels, counted from 0"
                    )
        return self

    @model_validator(mode="after")
    def _one_source_a_drive(self) -> Self:
        check_one_source_a_drive(self.sources)
        return self

    @model_validator(mode="after")
    def _listened_sources_can_be_found(self) -> Self:
        check_listening(self.listen, self.streams, self.sources, self.processing)
        return self

    @model_validator(mode="after")
    def _the_light_knows_the_seal(self) -> Self:
        asked = any(each.above_seal for each in self.traffic_light.limits.values())
        if asked and self.seal_depth_m is None:
            raise ValueError(
                'traffic_light: above_seal needs seal_depth_m, or a zone with role = "above_seal"'
            )
        return self

    @property
    def seal_depth_m(self) -> float | None:
        if self.traffic_light.seal_depth_m is not None:
            return self.traffic_light.seal_depth_m
        watched = (zone for zone in self.zones.values() if zone.role == "above_seal")
        return max((zone.bottom_m for zone in watched), default=None)

    def read_layers(self) -> "Layers | None":
        from sweepwatch.drivers.tables.layers import read_layers

        return read_layers(self.layers, self.layers_columns) if self.layers else None

    def source_position_m(self, name: str) -> tuple[float, float, float]:
        if name in self.listen:
            return self.listen[name].x_m, self.listen[name].y_m, self.listen[name].z_m
        return self.sources[name].x_m, self.sources[name].y_m, 0.0

    def zones_in(self, well: str) -> dict[str, Zone]:
        """The zones that a well has, at its own depths."""
        return {name: own for name, zone in self.zones.items() if (own := zone.in_well(well))}

    @property
    def sinks(self) -> tuple[str, ...]:
        """The outputs that get a copy of every measurement."""
        return tuple(name for name in ("influxdb", "mqtt") if getattr(self, name))

    def settings_hash(self) -> str:
        """Of everything that bears on a shot's numbers."""
        bearing = self.model_dump_json(
            include={
                "processing": True,
                "zones": True,
                "streams": {"__all__": {"channels", "jitter_s", "rate_hz"}},
                "listen": True,
                "sources": {"__all__": {"pilot", "fallback_pilot"}},
            }
        )
        bearing += "".join(stream.placement_digest() for stream in self.streams.values())
        return hashlib.sha256(bearing.encode()).hexdigest()[:12]
