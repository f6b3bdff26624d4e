"""[gauges.NAME]: pressure, injection, temperature and rain."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from sweepwatch.kinds import GAUGE_KINDS
from sweepwatch.monitor.settings.base import Port, Secret, Section

if TYPE_CHECKING:
    from sweepwatch.drivers.tables.units import Unit

GaugeUnit = Literal[
    "Pa", "kPa", "MPa", "bar", "psi", "mm/h", "in/h", "kg/s", "kg/min", "kg/h", "t/h", "t/d",
    "lb/min", "lb/h", "kg", "t", "kt", "lb", "degC", "degF", "K",
]  # fmt: skip


class _Gauge(Section):
    """A reading is `scale` × the number received + `offset`, in `unit`."""

    unit: GaugeUnit = Field(
        description="The unit of a reading. It decides whether that is stored as `pressure_pa`, "
        "`rain_mm_h`, `injection_kg_s`, `injected_kg` (a running total) or `temperature_c`. `t` "
        "is the metric tonne. For a meter of volume, put the density in `scale`."
    )
    host: str = Field(description="The address of the gauge, or of its MQTT broker.")
    scale: float = Field(1.0, description="A reading is `scale` × the number received + `offset`.")
    offset: float = Field(0.0, description="Added after scaling, in `unit`.")
    every_s: float = Field(
        30,
        gt=0,
        description="The time between stored readings. They are stamped with the daemon's clock.",
    )

    @property
    def kind(self) -> str:
        return GAUGE_KINDS[self._unit().quantity]

    def converted(self, number: float) -> float:
        unit = self._unit()
        return (self.scale * number + self.offset - unit.zero) * unit.factor

    def _unit(self) -> "Unit":
        from sweepwatch.drivers.tables.units import unit_of  # which brings in NumPy

        unit = unit_of(self.unit)
        assert unit
        return unit


class ModbusGauge(_Gauge):
    driver: Literal["modbus"] = Field(description="Poll a register over Modbus TCP.")
    port: Port = Field(502, description="The gauge's TCP port.")
    unit_id: int = Field(1, ge=0, le=255, description="The Modbus unit identifier.")
    address: int = Field(ge=0, le=65535, description="The first register, counted from 0.")
    table: Literal["holding", "input"] | None = Field(
        None,
        description="Holding registers (function 3) or input registers (function 4). Default: "
        "holding, or input if the gauge has no such holding register. Set it for a gauge that "
        "has both.",
    )
    encoding: Literal["float32", "int32", "uint32", "int16", "uint16"] = Field(
        "float32", description="How the registers hold the number."
    )
    low_word_first: bool = Field(
        False, description="A 32-bit number has its low 16 bits in the first register."
    )


class MqttGauge(_Gauge):
    driver: Literal["mqtt"] = Field(description="Subscribe to an MQTT topic.")
    port: Port = Field(1883, description="The broker's TCP port.")
    topic: str = Field(
        pattern=r"^[^#+\x00]+$",
        description="One topic, with no wildcard. Retained messages are skipped.",
    )
    key: str | None = Field(
        None,
        description='Where the number is in a JSON message, such as `"rain.rate"`. Without it, '
        "the message is the number.",
    )
    tls: bool = Field(False, description="Connect with TLS.")
    username: str | None = Field(None, description="The login at the broker.")
    password: Secret | None = Field(None, description="The password for `username`.")
    silence_s: float = Field(
        900, gt=0, description="The gauge counts as lost after this long without a message."
    )


Gauge = Annotated[ModbusGauge | MqttGauge, Field(discriminator="driver")]
