"""A drive family's registers, commands and states, read from maps/FAMILY.toml."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from sweepwatch.errors import InputError

_MAPS = Path(__file__).parent / "maps"


@dataclass(frozen=True)
class RegisterMap:
    registers: dict[str, int]
    counts_per_hz: float  # of the drive's output frequency
    start: list[tuple[int, str]]
    stop: int
    coast: int
    reset: list[int]
    states: dict[str, tuple[int, int]]
    faults: dict[int, str]

    def shows(self, state: str, status: int) -> bool:
        mask, value = self.states[state]
        return status & mask == value


def load_map(family: str, full_scale_hz: float | None = None) -> RegisterMap:
    families = sorted(path.stem for path in _MAPS.glob("*.toml"))
    if family not in families:
        raise InputError(f"unknown drive family {family!r}; choose from {', '.join(families)}")
    fields = tomllib.loads((_MAPS / f"{family}.toml").read_text(encoding="utf-8"))
    counts_per_hz = fields["scale"].get("counts_per_hz")
    if counts_per_hz is None:
        if not full_scale_hz:
            raise InputError(f"{family} drives need full_scale_hz, the frequency at 100% reference")
        counts_per_hz = fields["scale"]["full_scale_counts"] / full_scale_hz
    return RegisterMap(
        registers=fields["registers"],
        counts_per_hz=counts_per_hz,
        states=fields["states"],
        faults={int(code): text for code, text in fields["faults"].items()},
        **fields["commands"],
    )
