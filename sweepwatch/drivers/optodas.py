"""ASN OptoDAS over ZeroMQ: a JSON header, then timestamped time × channel blocks."""

import json
from collections.abc import AsyncGenerator
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import zmq
import zmq.asyncio

from sweepwatch.drivers import limits
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.drivers.units import SECONDS
from sweepwatch.errors import DeviceError
from sweepwatch.timebase import SECOND_NS, exact_rate

_SAMPLE_TYPES = {"float": "<f4", "double": "<f8", "short": "<i2", "int": "<i4", "long": "<i8"}
_LARGEST_HEADER = 4 * 2**20
_JITTER_S = 2e-6
_NONSENSE = (ValueError, LookupError, TypeError, ArithmeticError, AttributeError, RecursionError)
_QUEUE_BYTES = 400 * 2**20
_STAMP_BYTES = 8
# The unit of a value divided by a sensitivity, by the units of the two.
_CONVERTED_UNITS = {
    ("rad/(s*m)", "rad/(strain*m)"): "strain/s",
    ("rad/m", "rad/(strain*m)"): "strain",
}


@dataclass(frozen=True)
class StreamHeader:
    channels: int
    sample_type: str
    rate_hz: Fraction
    round_rate_hz: Fraction  # what the rate may be, if the header's interval was rounded
    spacing_m: float | None
    gauge_length_m: float | None
    sensitivity: float
    data_scale: float
    unit: str | None  # of value × data_scale / sensitivity
    clock_trusted: bool
    message_bytes: int
    channel_map: str | None
    first_m: float | None


def parse_header(message: bytes) -> StreamHeader:
    try:
        if len(message) > _LARGEST_HEADER:
            raise ValueError(f"it is longer than {_LARGEST_HEADER} bytes")
        fields = json.loads(message)
        channels, sample_type = int(fields["nChannels"]), _SAMPLE_TYPES[fields["dataType"]]
        row_bytes = channels * np.dtype(sample_type).itemsize
        if fields["bytesPerPackage"] != row_bytes:
            raise ValueError("bytesPerPackage does not fit nChannels and dataType")
        interval, unit_s = _positive(fields, "dt"), SECONDS[fields.get("dtUnit", "s")]
        rate_hz = exact_rate(1 / (interval * unit_s))
        limits.check_stream(channels, rate_hz)
        message_bytes = row_bytes * int(_positive(fields, "nPackagesPerMessage"))
        if message_bytes > limits.LARGEST_MESSAGE:
            raise ValueError(f"its blocks would pass the limit of {limits.LARGEST_MESSAGE} bytes")
        regions = fields.get("roiTable", [])
        steps = {int(_positive(region, "roiDec")) for region in regions} or {1}
        even = bool(fields.get("dx")) and fields.get("dxUnit", "m") == "m" and len(steps) == 1
        conversion = (fields.get("sensitivities") or [{}])[0]
        sensitivity = float(conversion.get("factor") or 1)
        data_scale = 1.0 if fields.get("dataScale") is None else float(fields["dataScale"])
        if not (data_scale and 1e-30 < abs(sensitivity / data_scale) < 1e30):
            raise ValueError(
                f"a sensitivity of {sensitivity} with a dataScale of {data_scale} cannot be right"
            )
        keys = ("roiStart", "roiEnd", "roiDec")
        spacing_m = _positive(fields, "dx") if even else None  # it already includes roiDec
        return StreamHeader(
            channels,
            sample_type,
            rate_hz,
            _round_rate(interval, unit_s) or rate_hz,
            spacing_m,
            _positive(fields, "gaugeLength") if fields.get("gaugeLength") else None,
            sensitivity,
            data_scale,
            _unit(fields.get("unit"), conversion),
            fields.get("trustedTimeSource") not in (False, "false"),  # saying nothing is no fault
            message_bytes,
            ",".join(":".join(str(region.get(key)) for key in keys) for region in regions) or None,
            _first_m(regions, spacing_m),
        )
    except _NONSENSE as error:
        raise DeviceError(f"the OptoDAS header cannot be used: {error!r:.200}") from error


def parse_block(message: bytes | memoryview, header: StreamHeader) -> Frame:
    size, row_bytes = len(message) - _STAMP_BYTES, np.dtype(header.sample_type).itemsize
    if size <= 0 or size % (header.channels * row_bytes):
        raise DeviceError(f"a block of {len(message)} bytes does not fit the OptoDAS header")
    start_ns = int.from_bytes(message[:_STAMP_BYTES], "little", signed=True)
    limits.check_time(start_ns)
    values = np.frombuffer(message, header.sample_type, offset=_STAMP_BYTES)
    with np.errstate(all="ignore"):  # what overflows is infinite, and flags its channel
        samples = values.astype(np.float32, copy=False).reshape(-1, header.channels)
        if header.sensitivity != header.data_scale:
            samples = samples / np.float32(header.sensitivity / header.data_scale)
    return Frame(
        start_ns,
        header.rate_hz,
        samples.T,
        unit=header.unit,
        spacing_m=header.spacing_m,
        gauge_length_m=header.gauge_length_m,
        untimed=() if header.clock_trusted else ((0, header.channels),),
        data_scale=header.data_scale,
        first_m=header.first_m,
    )


def settle_rate(header: StreamHeader, first: Frame, second: Frame) -> StreamHeader | None:
    """The header with the rate that two blocks' timestamps bear out, or None across a gap."""
    took_s = (second.start_ns - first.start_ns) / SECOND_NS
    stated_s, round_s = (
        abs(first.samples / rate - took_s) for rate in (header.rate_hz, header.round_rate_hz)
    )
    if min(stated_s, round_s) > max(0.5 / header.rate_hz, 1e-3 * took_s):
        return None
    rate_hz = header.round_rate_hz if round_s <= stated_s + _JITTER_S else header.rate_hz
    return replace(header, rate_hz=rate_hz, round_rate_hz=rate_hz)


def _positive(fields: dict[str, Any], key: str) -> float:
    if not 0 < (value := float(fields[key])) < 1e15:
        raise ValueError(f"{key} is {value}")
    return value


def _first_m(regions: list[dict[str, Any]], spacing_m: float | None) -> float | None:
    if not (spacing_m and regions and isinstance(start := regions[0].get("roiStart"), int | float)):
        return None
    return start / int(regions[0]["roiDec"]) * spacing_m if abs(start) < 1e15 else None


def _unit(stated: Any, conversion: dict[str, Any]) -> str | None:
    if not conversion.get("factor"):
        return stated[:40] if isinstance(stated, str) else None
    return _CONVERTED_UNITS.get((str(stated), str(conversion.get("unit"))))


def _round_rate(interval: float, unit_s: float) -> Fraction | None:
    """The roundest rate whose interval, written with as many digits, is this one."""
    last_digit = 10.0 ** int(Decimal(repr(interval)).normalize().as_tuple().exponent)
    for digits in range(3):
        rate_hz = Fraction(f"{1 / (interval * unit_s):.{digits}e}")
        if abs(1 / rate_hz / unit_s - interval) <= min(0.5 * last_digit, 0.02 * interval):
            return rate_hz
    return None


def _is_header(message: memoryview) -> bool:
    # A timestamp can begin with "{" too, but its eight bytes are never all text.
    start = bytes(message[:_STAMP_BYTES])
    return start.lstrip().startswith(b"{") and all(
        byte in b"\t\n\r" or 32 <= byte < 127 for byte in start
    )


class OptoDasDriver(StreamDriver):
    def __init__(
        self, name: str, host: str, port: int, silence_s: float, ignore_clock_flags: bool = False
    ) -> None:
        super().__init__(name, silence_s, ignore_clock_flags)
        self._address = f"tcp://{host}:{port}"
        self._stated: StreamHeader | None = None
        self._header: StreamHeader | None = None  # the same, with its rate settled

    def _trouble(self) -> str | None:
        if self.status.clock_trusted or self._ignore_clock_flags:
            return None
        return "the interrogator does not trust its clock (trustedTimeSource is false)"

    async def _connection(self) -> AsyncGenerator[Frame, None]:
        context = zmq.asyncio.Context()
        try:
            socket = context.socket(zmq.SUB)
            socket.setsockopt(zmq.MAXMSGSIZE, limits.LARGEST_MESSAGE + _STAMP_BYTES)
            socket.setsockopt(zmq.RCVHWM, 50)
            socket.subscribe(b"")
            socket.connect(self._address)
            header, held = None, list[Frame]()
            while True:
                message = (await socket.recv(copy=False)).buffer
                if _is_header(message):
                    if (new := parse_header(bytes(message))) != self._stated:
                        self._stated, self._header, held = new, new, []
                    header = self._header
                    depth = _QUEUE_BYTES // max(new.message_bytes, 1)
                    socket.setsockopt(zmq.RCVHWM, min(max(depth, 4), 10_000))
                    continue
                if header is None:
                    self.status.dropped += 1
                    continue
                held.append(parse_block(message, header))
                if header.rate_hz != header.round_rate_hz:
                    if len(held) < 2:
                        continue
                    header = self._header = settle_rate(header, *held) or header
                self.channel_map = header.channel_map
                self.status.clock_trusted = header.clock_trusted
                while len(held) > (header.rate_hz != header.round_rate_hz):
                    frame = held.pop(0)
                    untimed = () if self._ignore_clock_flags else frame.untimed
                    yield replace(frame, rate_hz=header.rate_hz, untimed=untimed)
        except zmq.ZMQError as error:
            raise DeviceError(f"{self._address}: {error}") from error
        finally:
            context.destroy(linger=0)
