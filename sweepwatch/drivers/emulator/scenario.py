"""The scenario file: what the ground is like and what happens when. Times are days from day 0."""

import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    ValidationError,
    field_validator,
    model_validator,
)

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.textfile import read_text

_MOST_BYTES = 2**20

Rate = Annotated[int, Field(gt=0, le=1_000_000)]


class ScenarioTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Layer(ScenarioTable):
    top_m: float = Field(ge=0)
    vp_m_s: float = Field(gt=0)
    vs_m_s: float = Field(gt=0)
    density_kg_m3: float = Field(2200, gt=0)
    q: float = Field(60, gt=0)


class Spell(ScenarioTable):
    day: float
    days: float = Field(1e9, gt=0)

    def covers(self, day: float) -> bool:
        return self.day <= day < self.day + self.days

    def during(self, times_s: Floats) -> Mask:
        return (times_s >= self.day * 86400) & (times_s < (self.day + self.days) * 86400)

    def progress(self, day: float) -> float:
        return min(max((day - self.day) / self.days, 0.0), 1.0)


class Rain(Spell):
    mm: float = Field(gt=0)


class Frost(Spell):
    speed_up: float = 0.05  # of the top layer


class WaterTable(Spell):
    """It rises into the top layer over `days`, and stays. A negative rise lets it fall again."""

    days: float = Field(1, gt=0)
    rise_m: float


class Soil(ScenarioTable):
    """What the top layer does besides delay."""

    reverberates: bool = True
    wet_depth_m: float = Field(3.5, gt=0)  # how far down rain reaches
    ground_roll: float = Field(0, ge=0)  # 1 is the strength that a half-space of soil has


class FineLayers(ScenarioTable):
    """Thin beds at random, which reflect and leave the travel times alone."""

    contrast: float = Field(0, ge=0, le=0.3)  # the standard deviation of ln(impedance)
    thickness_m: float = Field(4, ge=0.5)  # on average
    bottom_m: float = Field(600, gt=0, le=10_000)


class Body(Spell):
    """A flat, round body that spreads from (x, y) to `radius_m` over `days`."""

    depth_m: float = Field(ge=0)
    thickness_m: float | None = Field(None, gt=0)  # about `depth_m`; else the layer that holds it
    radius_m: float = Field(150, gt=0)
    edge_m: float | None = Field(None, gt=0)  # it fades out over this; else over `radius_m`
    x_m: float = 0
    y_m: float = 0
    reflects: bool = True


class Plume(Body):
    """CO₂. It slows P, and changes S only through the density."""

    velocity_drop: float = Field(0.06, ge=0, lt=1)
    density_drop: float = Field(0, ge=0, lt=1)
    mass_kg: float | None = Field(None, gt=0)  # injected since `day` to fill it, in place of `days`


class PressureFront(Body):
    """Rock that feels the wellhead's pressure, and slows as that rises over its first value."""

    days: float = Field(1, gt=0)
    vp_drop_per_pa: float = Field(2e-9, ge=0)
    vs_drop_per_pa: float = Field(6e-9, ge=0)


class ChannelFault(Spell):
    stream: str
    channel: int
    kind: Literal["dead", "flipped", "loud"] = "dead"


class DriveFault(Spell):
    """The drive trips at `at_hz`, is run there from its keypad, or falls silent once past it."""

    source: str
    kind: Literal["trip", "keypad", "silent"] = "trip"
    at_hz: float = 20


class Comb(Spell):
    """Teeth on every geophone string. Amplitudes are shares of the noise's RMS."""

    day: float = 0
    steel_m_s: float = Field(5625, gt=0)  # at the injection's first pressure
    hz_per_pa: float = 3e-6
    amplitude: tuple[float, float] = (0.03, 0.12)
    half_teeth: bool = False


class Hum(Spell):
    """A machine's line and its harmonics. A pump jack's is at 7.75 Hz."""

    day: float = 0
    hz: float = Field(gt=0)
    harmonics: int = Field(1, ge=1, le=512)
    amplitude: float = 0.3


class Transient(Spell):
    """One every `every_s`, late by up to `jitter` of that. `snr` is peak over the noise's RMS."""

    day: float = 0
    kind: Literal["casing", "tube", "microseismic", "lpld", "regional", "spike", "lorry", "burst"]
    every_s: float = Field(ge=0.1)
    jitter: float = Field(0.5, ge=0, le=1)
    snr: float = Field(25, gt=0)
    velocity_m_s: float = Field(5100, gt=0)  # casing
    echo_m: float = Field(90, ge=0)  # casing: the reflector's height above the top sensor
    families: int = Field(4, ge=1)  # microseismic
    spread: float = Field(1, ge=1, le=3)  # widens the ranges of speed, frequency and duration


class Earthquake(Spell):
    """A patch of fault that slips at `day`, and again every `every_s` for `days`."""

    every_s: float | None = Field(None, ge=1)
    x_m: float = 0
    y_m: float = 0
    depth_m: float = Field(gt=0, le=20_000)
    magnitude: float = Field(ge=-5, le=4)  # Mw; a larger one is no point
    stress_drop_pa: float = Field(1e5, ge=1e4)
    strike_deg: float = 45
    dip_deg: float = Field(60, ge=0, le=90)
    rake_deg: float = -90


class Noise(ScenarioTable):
    """Standard deviations, in each instrument's own unit."""

    fibre: float = 3.0
    geophone: float = 60
    accelerometer: float = 40
    mains_hz: float = 60
    hum: float = 1.0  # amplitude, relative to the noise
    burst_every_s: float = Field(300, gt=0)
    burst_gain: float = 25
    common_mode: float = Field(0, ge=0)  # the same on all of a fibre, relative to its noise
    fading: float = Field(0, ge=0, le=1)  # 1 is an interrogator with a single optical frequency
    fading_s: float = Field(3600, ge=1)


class Machine(ScenarioTable):
    """The vibrators' mechanics, and the drive's own parameters."""

    ramp_hz_s: float = Field(40, gt=0)
    lag_s: float = Field(0.12, gt=0)
    coast_hz_s: float = Field(8, gt=0)
    slip: float = 0.015
    speed_error: float = 0.004
    harmonics: tuple[float, ...] = (0.12, 0.05)
    horizontal_force: float = 1.0  # 0 for a twin-mass unit
    watchdog_s: float = Field(1.0, gt=0)
    watchdog_fed_by: Literal["any", "writes"] = "any"
    watchdog_at_rest: bool = False  # it also trips a drive that is not running
    connections: int = Field(99, ge=1)  # one more is closed at once
    freewheel_stop: bool = False
    full_scale_hz: float | None = Field(None, gt=0)  # an ABB's own, if not the site file's
    top_hz: float | None = Field(None, gt=0)  # an Altivar's own limit, if not max_speed_hz
    gearing_error: float = Field(1.0, gt=0)  # true rotor speed over what the site file implies


class Injection(ScenarioTable):
    """Wellhead pressure and rate, each linear between its points. The pressure has a cycle."""

    points: tuple[tuple[float, float], ...] = Field(((0, 3.0e6),), min_length=1)
    cycle_pa: float = 0
    cycle_s: float = Field(600, gt=0)
    rates_kg_s: tuple[tuple[float, NonNegativeFloat], ...] = Field(((0, 0),), min_length=1)
    temperature_c: float = 20  # with no flow
    cooling_c_per_kg_s: float = 4
    gauge_port: int | None = Field(None, ge=1, le=65535)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for name, points in (("points", self.points), ("rates_kg_s", self.rates_kg_s)):
            if any(first[0] >= second[0] for first, second in pairwise(points)):
                raise ValueError(f"the days of its {name} must rise")
        return self


class Timers(ScenarioTable):
    """The listen-only vibrators take turns, each sweeping up to `top_hz` and back."""

    top_hz: float = Field(120, gt=0, le=500)
    pause_s: float = Field(10, ge=1)  # between one's sweep and the next one's
    eccentric_moment_kg_m: float = Field(0.03, gt=0)


class Surveys(ScenarioTable):
    """The impulsive sources that leave a file for each shot are all fired every `every_s`."""

    every_s: float = Field(60, ge=1)  # SEG-Y gives a shot's time to the second
    rate_hz: Rate = 20_000
    peak_hz: float = Field(1000, gt=0)
    force_n: float = Field(1000, gt=0)


_LAYERS = (
    Layer(top_m=0, vp_m_s=800, vs_m_s=350, density_kg_m3=1800, q=25),
    Layer(top_m=8, vp_m_s=2100, vs_m_s=950, density_kg_m3=2100, q=50),
    Layer(top_m=120, vp_m_s=2500, vs_m_s=1200, density_kg_m3=2250),
    Layer(top_m=230, vp_m_s=2800, vs_m_s=1400, density_kg_m3=2350),
    Layer(top_m=295, vp_m_s=2600, vs_m_s=1450, density_kg_m3=2250),
    Layer(top_m=302, vp_m_s=3000, vs_m_s=1600, density_kg_m3=2450),
    Layer(top_m=450, vp_m_s=3600, vs_m_s=2000, density_kg_m3=2550, q=90),
)


class Scenario(ScenarioTable):
    seed: int = Field(1, ge=0)
    layers: tuple[Layer, ...] = Field(_LAYERS, min_length=1)
    rain: tuple[Rain, ...] = ()
    frost: tuple[Frost, ...] = ()
    water_table: tuple[WaterTable, ...] = ()
    soil: Soil = Soil()
    fine_layers: FineLayers = FineLayers()
    plumes: tuple[Plume, ...] = ()
    pressure_fronts: tuple[PressureFront, ...] = ()
    channel_faults: tuple[ChannelFault, ...] = ()
    drive_faults: tuple[DriveFault, ...] = ()
    combs: tuple[Comb, ...] = ()
    hums: tuple[Hum, ...] = ()
    transients: tuple[Transient, ...] = ()
    earthquakes: tuple[Earthquake, ...] = ()
    twisted_sondes: bool = False  # each three-component sonde is turned its own way
    injection: Injection = Injection()
    noise: Noise = Noise()
    machine: Machine = Machine()
    azimuths_deg: dict[str, float] = Field(default_factory=dict)  # of horizontal force, by source
    timers: Timers | None = None
    surveys: Surveys | None = None
    fibre_rate_hz: Rate = 1000
    seedlink_rate_hz: Rate = 2000
    rates_hz: dict[str, Rate] = Field(default_factory=dict)  # by stream, where it differs
    gauge_length_m: float = Field(10, gt=0)

    @field_validator("layers")
    @classmethod
    def _from_the_surface_down(cls, layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
        if layers[0].top_m or any(above.top_m >= below.top_m for above, below in pairwise(layers)):
            raise ValueError("top_m must begin at 0 and go down")
        return layers

    @model_validator(mode="after")
    def _bodies_can_exist(self) -> Self:
        injected = any(rate_kg_s for _, rate_kg_s in self.injection.rates_kg_s)
        if not injected and any(plume.mass_kg for plume in self.plumes):
            raise ValueError("a plume with mass_kg needs injection.rates_kg_s")
        pascals = [pressure_pa for _, pressure_pa in self.injection.points]
        most_pa = max(pascals) - pascals[0] + abs(self.injection.cycle_pa)
        for front in self.pressure_fronts:
            if most_pa * max(front.vp_drop_per_pa, front.vs_drop_per_pa) >= 1:
                raise ValueError("pressure_fronts: the highest pressure would stop the waves")
        return self


def load_scenario(path: Path | None) -> Scenario:
    if path is None:
        return Scenario()
    content = read_text(path, _MOST_BYTES).content
    try:
        return Scenario.model_validate(tomllib.loads(content))
    except ValidationError as error:
        problems = (
            f"{'.'.join(map(str, each['loc']))}: " * bool(each["loc"])
            + each["msg"].removeprefix("Value error, ")
            for each in error.errors()
            if each["type"] != "too_short" or not each["input"]  # not what a bad entry leaves
        )
        raise InputError(f"{path}: {'; '.join(problems)}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
