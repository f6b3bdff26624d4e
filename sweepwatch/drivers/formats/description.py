"""What the user says of a file that does not describe itself: "dataset=raw,axes=time-channel"."""

import math
import re
from dataclasses import dataclass
from typing import Any

from sweepwatch.drivers.formats.base import FormatError
from sweepwatch.errors import InputError

_AXES = {"time-channel": 0, "channel-time": 1}
_TYPES = {
    "int8": "i1", "int16": "i2", "int24": "i3", "int32": "i4", "int64": "i8",
    "uint8": "u1", "uint16": "u2", "uint32": "u4", "float32": "f4", "float64": "f8",
}  # fmt: skip
_ORDERS = {"little": "<", "big": ">"}
_CHOICES: dict[str, Any] = {"axes": _AXES, "type": _TYPES, "endian": _ORDERS}
_LEAST = {"channels": 1, "header": 0, "shot": 1}
_NAMES = ("dataset", "times")


@dataclass(frozen=True)
class Description:
    """The fields have the names of the keys. Each is None unless it was given."""

    dataset: str | None = None
    times: str | None = None
    axes: int | None = None  # which of the two is time
    type: str | None = None  # as a coding, without its byte order
    endian: str | None = None
    channels: int | None = None
    header: int | None = None  # bytes
    spacing: float | None = None  # metres
    shot: int | None = None  # counted from 1

    def allow(self, family: str, *keys: str) -> None:
        """Refuse any other key, as it would be ignored. Two of them apply to every file."""
        for key, value in vars(self).items():
            if value is not None and key not in (*keys, "spacing", "shot"):
                raise FormatError(f"is read as {family}, to which {key}= does not apply")

    def time_axis(self) -> int:
        if self.axes is None:
            raise FormatError("needs axes=time-channel or axes=channel-time in its layout")
        return self.axes


def parse_description(text: str | None) -> Description:
    given: dict[str, Any] = {}
    # A dataset's name may hold a comma.
    for part in re.split(r",(?=\s*\w+\s*=)", text) if text else ():
        key, _, value = (each.strip() for each in part.partition("="))
        if key in given:
            raise InputError(f"the layout gives {key}= twice")
        given[key] = _value(key, value)
    return Description(**given)


def _value(key: str, text: str) -> Any:
    value: Any
    if key in _NAMES:
        wanted, value = "the name of a dataset", text or None
    elif key in _CHOICES:
        wanted, value = f"one of {', '.join(_CHOICES[key])}", _CHOICES[key].get(text.lower())
    elif key in _LEAST:
        right = re.fullmatch(r"[0-9]{1,18}", text) and int(text) >= _LEAST[key]
        wanted, value = f"a whole number from {_LEAST[key]}", int(text) if right else None
    elif key == "spacing":
        right = re.fullmatch(r"[0-9]*\.?[0-9]+", text) and 0 < float(text) < math.inf
        wanted, value = "a positive number of metres", float(text) if right else None
    else:
        keys = ", ".join(vars(Description()))
        raise InputError(f"the layout has no key {key!r}: write KEY=VALUE,… with the keys {keys}")
    if value is None:
        raise InputError(f"{key}= in the layout must be {wanted}, not {text!r}")
    return value
