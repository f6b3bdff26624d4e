"""[gauges.NAME]: pressure and rain."""

from typing import Annotated, Literal

from pydantic import Field

from sweepwatch.monitor.settings.base import Port, Secret, Section

# The kind of measurement that each unit gives, and the factor to that kind's own unit.
UNITS = {
    "Pa": ("pressure_pa", 1.0),
    "kPa": ("pressure_pa", 1e3),
    "MPa": ("pressure_pa", 1e6),
    "bar": ("pressure_pa", 1e5),
    "psi": ("pressure_pa", 6894.757293168),
    "mm/h": ("rain_mm_h", 1.0),
}


class _Gauge(Section):
    """A reading is `scale` × the number received + `offset`, in `unit`."""

    unit: Literal["Pa", "kPa", "MPa", "bar", "psi", "mm/h"]
    host: str
    scale: float = 1.0
    offset: float = 0.0
    every_s: float = Field(30, gt=0)

    @property
    def kind(self) -> str:
        return UNITS[self.unit][0]

    def converted(self, number: float) -> float:
        return (self.scale * number + self.offset) * UNITS[self.unit][1]


class ModbusGauge(_Gauge):
    driver: Literal["modbus"]
    port: Port = 502
    unit_id: int = Field(1, ge=0, le=255)
    address: int = Field(ge=0, le=65535)
    table: Literal["holding", "input"] | None = Field(
        None,
        description="Holding registers (function 3) or input registers (function 4). "
        "By default the first, unless the gauge has no such register.",
    )
    encoding: Literal["float32", "int32", "uint32", "int16", "uint16"] = "float32"
    low_word_first: bool = False


class MqttGauge(_Gauge):
    driver: Literal["mqtt"]
    port: Port = 1883
    topic: str = Field(pattern=r"^[^#+\x00]+$")
    key: str | None = None
    tls: bool = False
    username: str | None = None
    password: Secret | None = None
    silence_s: float = Field(900, gt=0)


Gauge = Annotated[ModbusGauge | MqttGauge, Field(discriminator="driver")]
