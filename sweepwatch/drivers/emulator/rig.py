"""The hardware the emulator stands in for: where things are and which ports they answer on."""

from dataclasses import dataclass, field
from pathlib import Path

from sweepwatch.arrays import Floats


@dataclass(frozen=True)
class EmulatedVibrator:
    name: str
    x_m: float
    y_m: float
    eccentric_moment_kg_m: float
    family: str
    port: int
    rotor_hz_per_drive_hz: float = 1.0
    full_scale_hz: float | None = None
    max_speed_hz: float = 500
    timer_sweep_s: float | None = None  # it runs on a timer of its own, and has no port
    alternates: bool = False  # on that timer


@dataclass(frozen=True)
class Array:
    """One stream. A DAS array has no `codes`."""

    name: str
    port: int
    positions_m: Floats  # channel × (x, y, z)
    axes: Floats  # unit vectors: along the fibre, or the sensor's axis
    codes: tuple[str, ...] = ()
    accelerometers: dict[int, str] = field(default_factory=dict)  # channel: vibrator
    helical: tuple[int, ...] = ()
    horizontal: tuple[int, ...] = ()  # the accelerometers that feel the horizontal force

    @property
    def is_fibre(self) -> bool:
        return not self.codes


@dataclass(frozen=True)
class Sparker:
    """An impulsive source whose seismograph leaves a file for each shot."""

    name: str
    position_m: tuple[float, float, float]
    array: Array
    folder: Path
    length_s: float


@dataclass(frozen=True)
class Rig:
    vibrators: tuple[EmulatedVibrator, ...]
    arrays: tuple[Array, ...]
    sparkers: tuple[Sparker, ...] = ()
