"""SeedLink v3 and v4. One stream is a list of channels that share a clock and a rate."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pymseed
from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError

from sweepwatch.arrays import Floats
from sweepwatch.drivers import limits
from sweepwatch.drivers.assembler import FrameAssembler
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.errors import DeviceError
from sweepwatch.timebase import exact_rate

_VERSIONS = {None: None, 3: Protocol.V3, 4: Protocol.V4}
_LAST_V3_NUMBER = 0xFFFFFF
_LARGEST_PACKET = 2**20
_MOST_SAMPLES_A_BYTE = 2  # Steim-2 packs seven in four bytes


@dataclass(frozen=True)
class Record:
    source: str
    start_ns: int
    rate_hz: Fraction
    samples: Floats


def parse_record(payload: bytes) -> Record | None:
    """None for a record that holds no time series, such as a log."""
    try:
        head = pymseed.MS3Record.parse(payload)
        if head.samplecnt > _MOST_SAMPLES_A_BYTE * len(payload):
            raise ValueError(f"it claims {head.samplecnt} samples in {len(payload)} bytes")
        record = pymseed.MS3Record.parse(payload, unpack_data=True)
        if record.samprate == 0 or record.numsamples < 1 or record.sampletype == "t":
            return None
        limits.check_stream(1, record.samprate)
        limits.check_time(record.starttime)
        with np.errstate(all="ignore"):
            samples = np.array(record.np_datasamples, np.float32)
        return Record(record.sourceid or "", record.starttime, exact_rate(record.samprate), samples)
    except (pymseed.MiniSEEDError, ValueError) as error:
        raise DeviceError(f"a miniSEED record cannot be used: {error}") from error


class _Client(AsyncSeedLink):
    async def _ensure(self, n: int) -> None:
        """The library would set aside whatever size a record claims."""
        if n > _LARGEST_PACKET:
            raise SeedLinkError(f"a packet claims {n} bytes; the limit is {_LARGEST_PACKET}")
        await super()._ensure(n)


class SeedLinkDriver(StreamDriver):
    """`channels` are NET.STA.LOC.CHA codes, in the order of the frame's rows."""

    def __init__(
        self,
        name: str,
        host: str,
        port: int,
        channels: Sequence[str],
        silence_s: float,
        version: int | None = None,
    ) -> None:
        super().__init__(name, silence_s)
        self._host, self._port, self._version = host, port, _VERSIONS[version]
        self._rows: dict[str, int] = {}
        self._selectors: dict[str, list[str]] = {}
        for row, code in enumerate(channels):
            network, station, location, channel = code.split(".")
            location = location.strip("-")  # "--" is how an empty location is often written
            selector = f"{location}_{'_'.join(channel)}"
            self._rows[f"FDSN:{network}_{station}_{selector}"] = row
            self._selectors.setdefault(f"{network}_{station}", []).append(selector)
        self._last_sequence: dict[str, int | None] = {}
        self._assembler: FrameAssembler | None = None

    async def _connection(self) -> AsyncGenerator[Frame, None]:
        client = _Client(
            self._host, self._port, self.silence_s, protocol=self._version, clientname="sweepwatch"
        )
        for station, selectors in self._selectors.items():
            client.add_stream(station, selectors, seqnum=self._last_sequence.get(station))
        heard = False
        try:
            await client.connect()
            await client.negotiate()
            try:
                async with aclosing(client.collect(reconnect=False)) as packets:
                    async for packet in packets:
                        heard = True
                        # The library asks for the next number, and version 3 has none after this.
                        wraps = client.protocol is Protocol.V3 and packet.seqnum == _LAST_V3_NUMBER
                        self._last_sequence[packet.station_id] = -1 if wraps else packet.seqnum
                        for frame in self._assemble(packet.payload):
                            yield frame
            finally:
                if not heard:
                    # A restarted server may be waiting for a number it will not reach for days.
                    self._last_sequence.clear()
        except (SeedLinkError, ValueError) as error:
            raise DeviceError(f"{self._host}:{self._port}: {error}") from error
        finally:
            await client.close()

    def _assemble(self, payload: bytes) -> list[Frame]:
        try:
            record = parse_record(payload)
        except DeviceError:
            self.status.dropped += 1
            return []
        row = self._rows.get(record.source) if record else None
        if record is None or row is None:
            return []
        rate_hz = record.rate_hz
        if self._assembler and rate_hz != self._assembler.rate_hz:
            if row != 0:
                self.status.dropped += 1
                return []
            self._assembler = None  # the first channel sets the stream's rate
        if self._assembler is None:
            self._assembler = FrameAssembler(len(self._rows), rate_hz, self.silence_s / 2)
        before = self._assembler.discarded
        frames = self._assembler.add(row, record.start_ns, record.samples)
        self.status.dropped += self._assembler.discarded > before
        return frames
