"""A SeedLink v3 and v4 server on loopback, with a ring to resume from."""

import asyncio
import json
import re
import struct
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from xml.etree import ElementTree

import pymseed

from sweepwatch.drivers.emulator.digitiser import Digitiser
from sweepwatch.drivers.emulator.modbus_server import LOOPBACK
from sweepwatch.drivers.frame import Frame

RECORD_BYTES = 512
_RING = 40_000
_V3_NUMBERS = 2**24
_LONGEST_BACKLOG = 32 * 2**20
_V3_SELECTOR = r"([A-Z0-9?]{2})?[A-Z0-9?]{3}(\.[DECTLO])?"  # all that SeisComP takes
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
class _Subscriber:
    writer: asyncio.StreamWriter
    version: int = 3
    requests: list[_Request] = field(default_factory=list)
    streaming: bool = False

    def request_for(self, packet: _Packet) -> _Request | None:
        if self.version == 4:
            names = [f"{packet.location}_{'_'.join(packet.channel)}"]
        else:
            names = [packet.channel, packet.location.ljust(2) + packet.channel]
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
            kind = b"SE3D" if packet.record.startswith(b"MS\3") else b"SE2D"
            head = struct.pack("<IQB", len(packet.record), packet.sequence, len(station))
            self.writer.write(kind + head + station + packet.record)
        else:
            self.writer.write(b"SL%06X" % (packet.sequence % _V3_NUMBERS) + packet.record)


class SeedLinkServer:
    def __init__(self, port: int, first_sequence: int = 1) -> None:
        self._port, self._next_sequence = port, first_sequence
        self._ring: deque[_Packet] = deque(maxlen=_RING)
        self.digitiser = Digitiser(RECORD_BYTES)
        self._channels: dict[str, set[tuple[str, str]]] = {}  # by station
        self._clients: list[_Subscriber] = []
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
        for record in self.digitiser.records(codes, frame):
            self.offer(record)

    def offer(self, record: bytes) -> None:
        """Send one record as it is: a real server passes on repeats and back-fill too."""
        source = pymseed.MS3Record.parse(record).sourceid
        network, station, location, channel = pymseed.sourceid2nslc(source)
        packet = _Packet(self._next_sequence, f"{network}_{station}", location, channel, record)
        self._channels.setdefault(packet.station, set()).add((location, channel))
        self._next_sequence += 1
        self._ring.append(packet)
        for client in self._clients:
            if client.writer.transport.get_write_buffer_size() > _LONGEST_BACKLOG:
                client.writer.transport.abort()
            if client.streaming and not client.writer.is_closing() and client.request_for(packet):
                client.send(packet)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client, pending = _Subscriber(writer), b""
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

    def _answer(self, client: _Subscriber, command: str, arguments: list[str]) -> bytes:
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
            case "SELECT", [selector] if client.requests and (
                client.version == 4 or re.fullmatch(_V3_SELECTOR, selector)
            ):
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
            case "INFO", ["STREAMS"]:
                return self._list_in_json() if client.version == 4 else self._list_in_xml()
            case "BYE" | "INFO", _:
                return b""
            case _:
                return b"ERROR\r\n"
        return b"OK\r\n"

    def _list_in_json(self) -> bytes:
        stations = [
            {"id": name, "stream": [{"id": f"{at}_{'_'.join(each)}"} for at, each in channels]}
            for name, channels in self._channels.items()
        ]
        text = json.dumps({"station": stations}).encode()
        return b"SEJI" + struct.pack("<IQB", len(text), 0, 0) + text

    def _list_in_xml(self) -> bytes:
        """As text in miniSEED records, each but the last marked with a star."""
        root = ElementTree.Element("seedlink")
        for station, channels in self._channels.items():
            network, name = station.split("_")
            element = ElementTree.SubElement(root, "station", name=name, network=network)
            for location, channel in channels:
                ElementTree.SubElement(element, "stream", location=location, seedname=channel)
        template = pymseed.MS3Record(reclen=512, encoding=pymseed.DataEncoding.TEXT)
        template.sourceid, template.formatversion = "FDSN:XX_INFO__I_N_F", 2
        template.starttime = 0
        *others, last = template.generate(ElementTree.tostring(root), "t")
        return b"".join(b"SLINFO *" + each for each in others) + b"SLINFO  " + last

    def _replay(self, client: _Subscriber) -> None:
        client.streaming = True
        if all(request.sequence is None for request in client.requests):
            return
        for packet in self._ring:
            request = client.request_for(packet)
            if request and request.sequence is not None:
                ahead = packet.sequence - request.sequence
                if ahead >= 0 if client.version == 4 else ahead % _V3_NUMBERS < _V3_NUMBERS // 2:
                    client.send(packet)
