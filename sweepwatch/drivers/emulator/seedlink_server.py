"""A SeedLink v3 and v4 server on loopback, with a ring to resume from."""

import asyncio
import re
import struct
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch

import numpy as np
import pymseed

from sweepwatch.drivers.emulator.modbus_server import LOOPBACK
from sweepwatch.drivers.frame import Frame

RECORD_BYTES = 512
_RING = 40_000
_V3_NUMBERS = 2**24
_LONGEST_BACKLOG = 32 * 2**20
_HELLO = b"SeedLink v4.0 (Sweepwatch emulator) :: SLPROTO:4.0 SLPROTO:3.1\r\nEmulated site\r\n"


@dataclass(frozen=True)
class _Packet:
    sequence: int
    station: str
    location: str
    channel: str
    record: bytes


@dataclass
class _Request:
    station: str
    selectors: list[str] = field(default_factory=list)
    sequence: int | None = None


@dataclass
class _Client:
    writer: asyncio.StreamWriter
    version: int = 3
    requests: list[_Request] = field(default_factory=list)
    streaming: bool = False

    def request_for(self, packet: _Packet) -> _Request | None:
        if self.version == 4:
            names = [f"{packet.location}_{'_'.join(packet.channel)}"]
        else:
            names = [packet.channel, (packet.location or "--") + packet.channel]
        for request in self.requests:
            patterns = [selector.partition(".")[0] for selector in request.selectors] or ["*"]
            if fnmatch(packet.station, request.station) and any(
                fnmatch(name, pattern) for name in names for pattern in patterns
            ):
                return request
        return None

    def send(self, packet: _Packet) -> None:
        if self.version == 4:
            station = packet.station.encode()
            head = struct.pack("<IQB", len(packet.record), packet.sequence, len(station))
            self.writer.write(b"SE2D" + head + station + packet.record)
        else:
            self.writer.write(b"SL%06X" % (packet.sequence % _V3_NUMBERS) + packet.record)


class SeedLinkServer:
    def __init__(self, port: int, first_sequence: int = 1) -> None:
        self._port, self._next_sequence = port, first_sequence
        self._ring: deque[_Packet] = deque(maxlen=_RING)
        self._clients: list[_Client] = []
        self._server: asyncio.Server | None = None

    @property
    def listeners(self) -> int:
        return sum(client.streaming for client in self._clients)

    async def start(self) -> None:
        self._server = await asyncio.start_server(self._converse, LOOPBACK, self._port)

    def close(self) -> None:
        if self._server:
            self._server.close()
        for client in self._clients:
            client.writer.transport.abort()

    def publish(self, codes: Sequence[str], frame: Frame) -> None:
        counts = np.clip(np.round(frame.data), -(2**28), 2**28).astype(np.int32)
        for code, samples in zip(codes, counts, strict=True):
            network, station, location, channel = code.replace(".--.", "..").split(".")
            template = pymseed.MS3Record()
            template.sourceid = f"FDSN:{network}_{station}_{location}_{'_'.join(channel)}"
            template.formatversion, template.reclen = 2, RECORD_BYTES
            template.encoding = pymseed.DataEncoding.STEIM2
            template.starttime, template.samprate = frame.start_ns, float(frame.rate_hz)
            for record in template.generate(np.ascontiguousarray(samples), "i"):
                name = f"{network}_{station}"
                self._offer(_Packet(self._next_sequence, name, location, channel, bytes(record)))

    def _offer(self, packet: _Packet) -> None:
        self._next_sequence += 1
        self._ring.append(packet)
        for client in self._clients:
            if client.writer.transport.get_write_buffer_size() > _LONGEST_BACKLOG:
                client.writer.transport.abort()
            if client.streaming and not client.writer.is_closing() and client.request_for(packet):
                client.send(packet)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client, pending = _Client(writer), b""
        self._clients.append(client)
        try:
            with suppress(ConnectionError):
                while len(pending) < 1024 and (received := await reader.read(1024)):
                    *lines, pending = re.split(rb"[\r\n]", pending + received)
                    for words in filter(None, (line.decode("latin-1").split() for line in lines)):
                        writer.write(self._answer(client, words[0].upper(), words[1:]))
        finally:
            self._clients.remove(client)
            writer.close()

    def _answer(self, client: _Client, command: str, arguments: list[str]) -> bytes:
        match command, arguments:
            case "HELLO", _:
                return _HELLO
            case "SLPROTO", ["4.0"]:
                client.version = 4
            case "USERAGENT" | "CAPABILITIES", _:
                pass
            case "STATION", [station, network]:
                client.requests.append(_Request(f"{network}_{station}"))
            case "STATION", [station]:
                client.requests.append(_Request(station))
            case "SELECT", [selector] if client.requests:
                client.requests[-1].selectors.append(selector)
            case "DATA", [] if client.requests:
                pass
            case "DATA", [number, *_] if client.requests and re.fullmatch(
                "(0x)?[0-9a-fA-F]+", number
            ):
                client.requests[-1].sequence = int(number, 16 if client.version == 3 else 10)
            case "END", _:
                self._replay(client)
                return b""
            case "BYE" | "INFO", _:
                return b""
            case _:
                return b"ERROR\r\n"
        return b"OK\r\n"

    def _replay(self, client: _Client) -> None:
        client.streaming = True
        if all(request.sequence is None for request in client.requests):
            return
        for packet in self._ring:
            request = client.request_for(packet)
            if request and request.sequence is not None:
                ahead = packet.sequence - request.sequence
                if ahead >= 0 if client.version == 4 else ahead % _V3_NUMBERS < _V3_NUMBERS // 2:
                    client.send(packet)
