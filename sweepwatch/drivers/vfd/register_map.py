"""A drive family's registers, commands and states: a built-in TOML file, or a site's own."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sweepwatch.errors import InputError
from sweepwatch.textfile import read_text

_MAPS = Path(__file__).parent / "maps"
_MOST_BYTES = 2**20

Word = Annotated[int, Field(ge=0, le=0xFFFF, strict=True)]
Positive = Annotated[float, Field(gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Registers(_Table):
    control: Word
    reference: Word
    status: Word
    speed: Word
    fault: Word | None = None
    reset: Word | None = None  # where the reset words go, if not to `control`


class Scale(_Table):
    counts_per_hz: Positive | None = None  # of the drive's output frequency
    full_scale_counts: Positive | None = None  # at the site file's full_scale_hz
    speed_counts_per_hz: Positive | None = None  # where feedback has a unit of its own

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.counts_per_hz is None) == (self.full_scale_counts is None):
            raise ValueError("give either counts_per_hz or full_scale_counts")
        return self


class Commands(_Table):
    start: tuple[tuple[Word, str], ...] = Field(min_length=1)  # each word, and the state it gives
    stop: Word
    coast: Word | None = None
    reset: tuple[Word, ...] = ()


class Direction(_Table):
    """For an unsigned reference: the bits that join the last start word."""

    forward: Word
    reverse: Word


class Parameter(_Table):
    """A setting of the drive that is read and judged, and never written."""

    address: Word
    role: Literal["full_scale_rpm", "full_scale_hz", "top_hz", "ramp_stop"]
    counts_per_unit: Positive = 1
    value: Word = 1  # of a ramp_stop parameter, when the drive stops on its ramp


class RegisterMap(_Table):
    registers: Registers
    scale: Scale
    commands: Commands
    states: dict[str, tuple[Word, Word]]  # mask and value of the status word
    direction: Direction | None = None
    faults: dict[int, str] = Field(default_factory=dict)
    parameters: dict[str, Parameter] = Field(default_factory=dict)

    def shows(self, state: str, status: int) -> bool:
        mask, value = self.states[state]
        return status & mask == value

    def start_words(self, direction: int) -> list[tuple[int, str]]:
        *first, (word, state) = self.commands.start
        if self.direction:
            word |= self.direction.forward if direction > 0 else self.direction.reverse
        return [*first, (word, state)]

    def counts_per_hz(self, full_scale_hz: float | None) -> float:
        if self.scale.counts_per_hz:
            return self.scale.counts_per_hz
        if not (full_scale_hz and self.scale.full_scale_counts):
            raise InputError("this drive needs full_scale_hz, the frequency at 100% reference")
        return self.scale.full_scale_counts / full_scale_hz

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        wanted = {"running", *(state for _, state in self.commands.start)}
        if missing := sorted(wanted - self.states.keys()):
            raise ValueError(f"states has no {missing[0]}")
        if never := [name for name, (mask, value) in self.states.items() if value & ~mask]:
            raise ValueError(f"states.{never[0]} can never show: write [mask, value]")
        if "fault" not in self.states and self.registers.fault is None:
            raise ValueError("give states.fault or registers.fault, or a fault would go unseen")
        if self.registers.control == self.registers.reference:
            raise ValueError("registers.control and registers.reference are the same")
        forward, reverse = (self.start_words(direction)[-1][0] for direction in (1, -1))
        if self.direction and forward == reverse:
            raise ValueError("direction.forward and direction.reverse give the same word")
        if {forward, reverse} & {self.commands.stop, self.commands.coast}:
            raise ValueError("commands: the word that starts the motor cannot also stop it")
        return self


def map_file(family: str, folder: Path) -> Path:
    """A built-in family's, or else the site's own: FAMILY, or FAMILY.toml, from `folder`."""
    families = sorted(path.stem for path in _MAPS.glob("*.toml"))
    if family in families:
        return _MAPS / f"{family}.toml"
    own = folder / (family if family.lower().endswith(".toml") else f"{family}.toml")
    if not own.is_file():
        raise InputError(
            f"unknown drive family {family!r}; choose from {', '.join(families)}, "
            f"or write its register map in {own}"
        )
    return own


def load_map(path: Path) -> RegisterMap:
    content = read_text(path, _MOST_BYTES).content
    try:
        return RegisterMap.model_validate(tomllib.loads(content))
    except ValidationError as error:
        problems = []
        for each in error.errors():
            key, message = ".".join(map(str, each["loc"])), each["msg"]
            if each["type"] == "missing":
                problems.append(f"{key} is required")
            else:
                message = message.removeprefix("Value error, ")
                problems.append(f"{key}: {message}" if key else message)
        raise InputError(f"the register map {path}: {'; '.join(problems)}") from None
    except ValueError as error:
        raise InputError(f"the register map {path} is not valid TOML: {error}") from None
