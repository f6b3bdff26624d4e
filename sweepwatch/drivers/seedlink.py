"""SeedLink v3 and v4. One stream is a list of channels that share a clock and a rate."""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

import numpy as np
import pymseed
from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError, SeedLinkPacket

from sweepwatch.drivers.assembler import FrameAssembler
from sweepwatch.drivers.frame import Frame
from sweepwatch.drivers.stream import StreamDriver
from sweepwatch.errors import DeviceError
from sweepwatch.timebase import exact_rate

_VERSIONS = {None: None, 3: Protocol.V3, 4: Protocol.V4}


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
            selector = f"{location}_{'_'.join(channel)}"
            self._rows[f"FDSN:{network}_{station}_{selector}"] = row
            self._selectors.setdefault(f"{network}_{station}", []).append(selector)
        self._last_sequence: dict[str, int | None] = {}
        self._assembler: FrameAssembler | None = None

    async def _connection(self) -> AsyncGenerator[Frame, None]:
        client = AsyncSeedLink(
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
                        self._last_sequence[packet.station_id] = packet.seqnum
                        for frame in self._assemble(packet):
                            yield frame
            finally:
                if not heard:
                    # A restarted server may be waiting for a number it will not reach for days.
                    self._last_sequence.clear()
        except SeedLinkError as error:
            raise DeviceError(f"{self._host}:{self._port}: {error}") from error
        finally:
            await client.close()

    def _assemble(self, packet: SeedLinkPacket) -> list[Frame]:
        try:
            record = pymseed.MS3Record.parse(packet.payload, unpack_data=True)
        except (pymseed.MiniSEEDError, ValueError):
            self.status.dropped += 1
            return []
        row = self._rows.get(record.sourceid or "")
        if row is None or record.samprate <= 0 or record.sampletype == "t":
            return []
        rate_hz = exact_rate(record.samprate)
        if self._assembler and rate_hz != self._assembler.rate_hz:
            if row != 0:
                self.status.dropped += 1
                return []
            self._assembler = None  # the first channel sets the stream's rate
        if self._assembler is None:
            self._assembler = FrameAssembler(len(self._rows), rate_hz, self.silence_s / 2)
        before = self._assembler.discarded
        samples = np.array(record.np_datasamples, np.float32)
        frames = self._assembler.add(row, record.starttime, samples)
        self.status.dropped += self._assembler.discarded > before
        return frames
