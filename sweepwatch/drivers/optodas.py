"""ASN OptoDAS over ZeroMQ: a JSON header, then timestamped time × channel blocks."""

import json
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import zmq
import zmq.asyncio

from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.errors import DeviceError
from sweepwatch.timebase import exact_rate

_SAMPLE_TYPES = {"float": "<f4", "double": "<f8", "short": "<i2", "int": "<i4", "long": "<i8"}
_TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_LARGEST_MESSAGE = 512 * 2**20
_QUEUE_BYTES = 400 * 2**20
_STAMP_BYTES = 8


@dataclass(frozen=True)
class Header:
    channels: int
    sample_type: str
    rate_hz: Fraction
    spacing_m: float | None
    gauge_length_m: float | None
    sensitivity: float
    message_bytes: int


def parse_header(message: bytes) -> Header:
    try:
        fields = json.loads(message)
        channels, sample_type = int(fields["nChannels"]), _SAMPLE_TYPES[fields["dataType"]]
        if channels < 1 or fields["bytesPerPackage"] != channels * np.dtype(sample_type).itemsize:
            raise ValueError("bytesPerPackage does not fit nChannels and dataType")
        rate_hz = exact_rate(1 / (fields["dt"] * _TIME_UNITS_S[fields.get("dtUnit", "s")]))
        steps = {int(region["roiDec"]) for region in fields.get("roiTable", [])} or {1}
        even = "dx" in fields and len(steps) == 1
        return Header(
            channels,
            sample_type,
            rate_hz,
            float(fields["dx"]) * steps.pop() if even else None,
            float(fields["gaugeLength"]) if "gaugeLength" in fields else None,
            float((fields.get("sensitivities") or [{}])[0].get("factor") or 1),
            fields["bytesPerPackage"] * int(fields["nPackagesPerMessage"]),
        )
    except (ValueError, LookupError, TypeError, ArithmeticError, AttributeError) as error:
        raise DeviceError(f"the OptoDAS header cannot be used: {error!r}") from error


def parse_block(message: bytes | memoryview, header: Header) -> Frame:
    size, row_bytes = len(message) - _STAMP_BYTES, np.dtype(header.sample_type).itemsize
    if size <= 0 or size % (header.channels * row_bytes):
        raise DeviceError(f"a block of {len(message)} bytes does not fit the OptoDAS header")
    values = np.frombuffer(message, header.sample_type, offset=_STAMP_BYTES)
    samples = values.astype(np.float32, copy=False).reshape(-1, header.channels)
    if header.sensitivity != 1:
        samples = samples / np.float32(header.sensitivity)
    return Frame(
        int.from_bytes(message[:_STAMP_BYTES], "little", signed=True),
        header.rate_hz,
        samples.T,
        spacing_m=header.spacing_m,
        gauge_length_m=header.gauge_length_m,
    )


def _is_header(message: memoryview) -> bool:
    # A timestamp can begin with "{" too, but its eight bytes are never all text.
    start = bytes(message[:_STAMP_BYTES])
    return start.lstrip().startswith(b"{") and all(
        byte in b"\t\n\r" or 32 <= byte < 127 for byte in start
    )


class OptoDasDriver(StreamDriver):
    def __init__(self, name: str, host: str, port: int, silence_s: float) -> None:
        super().__init__(name, silence_s)
        self._address = f"tcp://{host}:{port}"

    async def _connection(self) -> AsyncGenerator[Frame, None]:
        context = zmq.asyncio.Context()
        try:
            socket = context.socket(zmq.SUB)
            socket.setsockopt(zmq.MAXMSGSIZE, _LARGEST_MESSAGE)
            socket.setsockopt(zmq.RCVHWM, 50)
            socket.subscribe(b"")
            socket.connect(self._address)
            header = None
            while True:
                message = (await socket.recv(copy=False)).buffer
                if _is_header(message):
                    header = parse_header(bytes(message))
                    depth = _QUEUE_BYTES // max(header.message_bytes, 1)
                    socket.setsockopt(zmq.RCVHWM, min(max(depth, 4), 10_000))
                elif header is None:
                    self.status.dropped += 1
                else:
                    yield parse_block(message, header)
        except zmq.ZMQError as error:
            raise DeviceError(f"{self._address}: {error}") from error
        finally:
            context.destroy(linger=0)
