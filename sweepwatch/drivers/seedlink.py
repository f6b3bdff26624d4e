"""SeedLink v3 and v4. One stream is a list of channels that share a clock and a rate."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pymseed
from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError, SeedLinkPacket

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
_MOST_SAMPLES_A_BYTE = 7 / 4  # Steim-2
_LARGEST_USUAL_RECORD = 4096  # bytes; assumed of a channel that has sent none yet
_LONGEST_FILLING_S = 120.0  # a 4,096-byte record at 60 Hz; no shot should wait for slower ones
QUESTIONABLE_TIME = 0x02  # in miniSEED 3's flags, to which libmseed maps those of miniSEED 2
_TICK_S = 0.05  # between frames: one for each record would cost more than decoding it
_MOST_NAMED = 12


@dataclass(frozen=True)
class Record:
    source: str
    start_ns: int
    rate_hz: Fraction
    samples: Floats
    filling_s: float  # the longest that a record of its size can take to fill
    version: int
    time_questionable: bool
    timing_quality: float | None  # percent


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
        # A miniSEED 3 record ends with its data, so its size says little of the next one's.
        size = (
            len(payload) if record.formatversion == 2 else max(len(payload), _LARGEST_USUAL_RECORD)
        )
        return Record(
            (record.sourceid or "").replace("_--_", "__"),
            record.starttime,
            exact_rate(record.samprate),
            samples,
            _filling_s(size, record.samprate),
            record.formatversion,
            bool(record.flags & QUESTIONABLE_TIME),
            _timing_quality(record),
        )
    except (pymseed.MiniSEEDError, ValueError) as error:
        raise DeviceError(f"a miniSEED record cannot be used: {error}") from error


def source_id(code: str) -> str:
    """The FDSN identifier of a NET.STA.LOC.CHA code, in which a blank location may be "--"."""
    network, station, location, channel = code.split(".")
    return f"FDSN:{network}_{station}_{location.strip('-')}_{'_'.join(channel)}"


def named(codes: Sequence[str]) -> str:
    more = len(codes) - _MOST_NAMED
    return ", ".join(codes[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _filling_s(record_bytes: int, rate_hz: float) -> float:
    return min(_MOST_SAMPLES_A_BYTE * record_bytes / rate_hz, _LONGEST_FILLING_S)


def _timing_quality(record: pymseed.MS3Record) -> float | None:
    try:
        quality = record.get_extra_header("/FDSN/Time/Quality") if record.extralength else None
    except ValueError:  # the samples are good without the extra headers
        return None
    return quality if isinstance(quality, int | float) else None


def _selector(code: str, protocol: Protocol | None) -> str:
    location, channel = code.split(".")[2:]
    location = location.strip("-")
    if protocol is Protocol.V4:
        return f"{location}_{'_'.join(channel)}"
    # SeisComP's version 3 has no way to write a blank location. Ask for all, and keep the one.
    return location + channel if len(location) == 2 and location.isalnum() else channel


class _Client(AsyncSeedLink):
    async def _ensure(self, n: int) -> None:
        """The library would set aside whatever size a record claims."""
        if n > _LARGEST_PACKET:
            raise SeedLinkError(f"a packet claims {n} bytes; the limit is {_LARGEST_PACKET}")
        await super()._ensure(n)

    async def packets(self) -> AsyncGenerator[SeedLinkPacket | None, None]:
        """With None now and then while none comes."""
        async with aclosing(self.collect(reconnect=False)) as packets:
            while True:
                coming = asyncio.ensure_future(anext(packets, None))
                try:
                    while not (await asyncio.wait([coming], timeout=_TICK_S))[0]:
                        yield None
                finally:
                    while coming.cancel():  # the library can swallow a cancellation
                        await asyncio.wait([coming], timeout=_TICK_S)
                    if not coming.cancelled():
                        coming.exception()
                if (packet := coming.result()) is None:
                    return
                yield packet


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
        ignore_clock_flags: bool = False,
        min_timing_quality: float = limits.MIN_TIMING_QUALITY,
    ) -> None:
        super().__init__(name, silence_s, ignore_clock_flags)
        self._host, self._port, self._version = host, port, _VERSIONS[version]
        self._codes, self._min_timing_quality = tuple(channels), min_timing_quality
        self._rows = {source_id(code): row for row, code in enumerate(channels)}
        self.latest: dict[str, Record] = {}  # by code
        self._last_sequence: dict[str, int | None] = {}
        self._assembler: FrameAssembler | None = None
        self._filling_s = self._framed_at = 0.0
        self._counted = 0, 0  # the assembler's dropped records and clock steps, as in the status
        self._rates_quality: set[int] = set()
        self._doubted: set[int] = set()

    @property
    def longest_wait_s(self) -> float:
        # One record to fill, and one of another channel to show that the first is overdue.
        return self.silence_s + 2 * self._filling_s

    @property
    def doubted(self) -> list[str]:
        """The channels whose latest record says that its clock is not to be trusted."""
        return self._codes_of(sorted(self._doubted))

    async def offered(self) -> set[str] | None:
        """The codes of the channels that the server lists, or None if it does not say."""
        client = self._client()
        try:
            await client.connect()
            info = await client.info_dict("STREAMS")
            if client.protocol is Protocol.V4:
                return {
                    "{}.{}.{}.{}{}{}".format(*f"{station['id']}_{stream['id']}".split("_"))
                    for station in info["station"]
                    for stream in station.get("stream", ())
                }
            return {
                f"{station['network']}.{station['name']}.{each['location']}.{each['seedname']}"
                for station in info["seedlink"]["station"]
                for each in station.get("stream", ())
            }
        except (SeedLinkError, ValueError, LookupError, TypeError, AttributeError):
            return None
        finally:
            await client.close()

    def _client(self) -> _Client:
        return _Client(
            self._host, self._port, self.silence_s, protocol=self._version, clientname="sweepwatch"
        )

    def _codes_of(self, rows: Iterable[int]) -> list[str]:
        return [self._codes[row] for row in rows]

    def _trouble(self) -> str | None:
        troubles = []
        if self.status.missing_channels:
            troubles.append(f"no usable data from {named(self.status.missing_channels)}")
        if self._doubted and not self._ignore_clock_flags:
            troubles.append(f"the digitiser does not trust the clock of {named(self.doubted)}")
        return "; ".join(troubles) or None

    def _subscribe(self, client: _Client) -> None:
        selectors: dict[str, set[str]] = {}
        for code in self._codes:
            station = "_".join(code.split(".")[:2])
            selectors.setdefault(station, set()).add(_selector(code, client.protocol))
        for station, wanted in selectors.items():
            client.add_stream(station, sorted(wanted), seqnum=self._last_sequence.get(station))

    async def _connection(self) -> AsyncGenerator[Frame | None, None]:
        client, heard = self._client(), False
        try:
            await client.connect()
            self._subscribe(client)
            await client.negotiate()
            try:
                async with aclosing(client.packets()) as packets:
                    async for packet in packets:
                        if packet:
                            heard = True
                            # The library asks for the next number, and version 3 has none after
                            # its last.
                            wraps = (client.protocol, packet.seqnum) == (
                                Protocol.V3,
                                _LAST_V3_NUMBER,
                            )
                            self._last_sequence[packet.station_id] = -1 if wraps else packet.seqnum
                        wait_s = self.longest_wait_s
                        for frame in self._frames_after(packet):
                            yield frame
                        if self.longest_wait_s != wait_s:
                            yield None
            finally:
                if not heard:
                    # A restarted server may be waiting for a number it will not reach for days.
                    self._last_sequence.clear()
        except (SeedLinkError, ValueError) as error:
            raise DeviceError(f"{self._host}:{self._port}: {error}") from error
        finally:
            await client.close()

    def _frames_after(self, packet: SeedLinkPacket | None) -> list[Frame]:
        frames = self._assemble(packet.payload) if packet else []
        if self._assembler and time.monotonic() - self._framed_at >= _TICK_S:
            assembler, status, self._framed_at = self._assembler, self.status, time.monotonic()
            frames += assembler.due()
            status.dropped += assembler.dropped_records - self._counted[0]
            status.clock_steps += assembler.clock_steps - self._counted[1]
            self._counted = assembler.dropped_records, assembler.clock_steps
            status.missing_channels = tuple(self._codes_of(assembler.absent))
            self._filling_s = assembler.filling_s
        return frames

    def _assemble(self, payload: bytes) -> list[Frame]:
        try:
            record = parse_record(payload)
        except DeviceError:
            self.status.dropped += 1
            return []
        row = self._rows.get(record.source) if record else None
        if record is None or row is None:
            return []
        before, self.latest[self._codes[row]] = self.latest.get(self._codes[row]), record
        if self._assembler and record.rate_hz != self._assembler.rate_hz:
            # The first channel sets the stream's rate, but not by back-fill or one stray record.
            old = self.status.connected and record.start_ns < (self.status.last_sample_ns or 0)
            if row != 0 or old or (before and before.rate_hz != record.rate_hz):
                self.status.dropped += 1
                return []
            self._assembler = None
        if self._assembler is None:
            self._counted = 0, 0
            self._filling_s = _filling_s(_LARGEST_USUAL_RECORD, float(record.rate_hz))
            self._assembler = FrameAssembler(
                len(self._rows),
                record.rate_hz,
                self.silence_s / 2,
                self._filling_s,
                self.silence_s / 4,
            )
        self._filling_s = max(self._filling_s, record.filling_s)
        untimed = self._doubts_clock(row, record) and not self._ignore_clock_flags
        return self._assembler.add(
            row, record.start_ns, record.samples, untimed, record.filling_s, hold=True
        )

    def _doubts_clock(self, row: int, record: Record) -> bool:
        # miniSEED 2 keeps the quality beside a timestamp's microseconds, and a writer that has
        # only those to give leaves it at 0. So there 0 counts once the channel has said more.
        quality = record.timing_quality
        if quality or record.version > 2:
            self._rates_quality.add(row)
        poor = quality is not None and quality < self._min_timing_quality
        doubted = record.time_questionable or (poor and row in self._rates_quality)
        (self._doubted.add if doubted else self._doubted.discard)(row)
        self.status.clock_trusted = not self._doubted
        return doubted
