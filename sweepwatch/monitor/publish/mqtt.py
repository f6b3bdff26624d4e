"""MQTT at QoS 1, with a retained status topic that the broker sets to offline if we vanish.

Each alert has a connection of its own, so that none waits behind a profile on a slow line.
"""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from typing import Any
from urllib.parse import quote

from sweepwatch.errors import InputError
from sweepwatch.monitor.publish.mqtt_link import Link, Publication, TooLargeError
from sweepwatch.monitor.publish.sink import (
    DataSink,
    DeliveryError,
    Probed,
    Recipient,
    RefusedError,
    Send,
    UnavailableError,
    in_own_thread,
    revealed,
)
from sweepwatch.monitor.publish.thinning import HOW_TO_THIN, thinned
from sweepwatch.monitor.settings.outputs import Mqtt
from sweepwatch.monitor.store.outbox import Message
from sweepwatch.timebase import format_time

_STATUS_EVERY_S = 10.0
# In JSON a value and a sigma take up to 25 bytes each, with their commas, and "ok" takes 6.
_BYTES_A_CHANNEL = 56
_BYTES_BESIDE_CHANNELS = 1000  # the topic, the tags and the origin
_NO_ECHO = (
    "the broker speaks only MQTT 3.1.1, which never says that it denies a topic, and a message "
    "to {} did not come back: this account may not write there, or may not read"
)


class MqttSink(DataSink):
    name = "mqtt"

    def __init__(self, settings: Mqtt, site: str, status: Callable[[], dict[str, Any]]) -> None:
        self._settings, self._site, self._status = settings, site, status
        self._password = revealed(settings.password) if settings.password else None
        self.recipients = {"broker": Recipient("", self._send_alert)}
        self._send_data: Callable[[Sequence[Message]], Awaitable[None]] | None = None

    def topic(self, *levels: str) -> str:
        """Names are percent-encoded, so that none can add a level or a wildcard."""
        return "/".join(
            [self._settings.prefix, *(quote(each, safe="") for each in (self._site, *levels))]
        )

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        offline = self._status_of({"online": False})
        link, thread = Link(self._settings, self._password, offline), ThreadPoolExecutor(1, "mqtt")
        in_thread = partial(asyncio.get_running_loop().run_in_executor, thread)
        status_due_s, connections = 0.0, 0

        async def send(messages: Sequence[Message]) -> None:
            nonlocal status_due_s, connections
            # After a new connection, the broker has sent the will of the last.
            shown_offline = link.connections != connections and not self.trouble
            if shown_offline or time.monotonic() >= status_due_s:
                status = self._status_of({"online": True, **await asyncio.to_thread(self._status)})
                await in_thread(self._publish_status, link, status)
                status_due_s, connections = time.monotonic() + _STATUS_EVERY_S, link.connections
            await in_thread(self._publish_all, link, messages)

        try:
            await in_thread(link.open)
            self._send_data = partial(in_thread, self._publish_all, link)
            yield send
        except InputError as error:  # a certificate's file, which may yet appear
            raise UnavailableError(str(error)) from None
        finally:
            self._send_data, link.abandoned = None, True
            closed = in_thread(link.close, offline)
            thread.shutdown(wait=False)
            await asyncio.shield(closed)

    def send_test(self, message: Message) -> str | None:
        """Not retained. Gives a caveat if the broker cannot be held to its word."""
        publication = self._encode(message)._replace(retain=False)
        with self._own_link() as link:
            if link.is_v5:
                link.publish(publication)
            elif not link.comes_back(publication):
                return _NO_ECHO.format(publication.topic)
        return None

    def probe(self, online: bool, most_channels: int) -> Probed:
        """Try the login, the topics and the size limit. `online` is whether a daemon runs."""
        with self._own_link() as link:
            if not link.retains:
                raise RefusedError("the broker retains no messages, and the status needs that")
            needed = _BYTES_BESIDE_CHANNELS + most_channels * _BYTES_A_CHANNEL
            if link.most_bytes and most_channels and needed > link.most_bytes:
                raise RefusedError(
                    f"a profile of {most_channels} channels is up to {needed} bytes, and the "
                    f"broker takes {link.most_bytes}; raise its limit, or {HOW_TO_THIN}"
                )
            limit = f"takes up to {link.most_bytes} bytes" if link.most_bytes else "states no limit"
            if link.is_v5 and link.most_qos == 2:
                for publication in self._samples(online):
                    link.rehearse(publication)
                return Probed(f"the broker speaks MQTT 5, allows each kind of topic, and {limit}")
            return self._probe_aside(link, limit)

    def _probe_aside(self, link: Link, limit: str) -> Probed:
        """Where a message cannot be rehearsed, one is sent to a topic that nobody acts on."""
        aside = Publication(self.topic("check"), b"{}")
        if link.is_v5:
            try:
                link.publish(aside)
            except RefusedError as error:
                return Probed(f"{error}; try the topics in use with sweepwatch test-alert", True)
        elif not link.comes_back(aside):
            return Probed(_NO_ECHO.format(aside.topic), doubtful=True)
        return Probed(f"the broker allows {aside.topic} and {limit}; no other topic was tried")

    def _samples(self, online: bool) -> Iterator[Publication]:
        """One for each kind of topic, harmless in case the broker passes it on."""
        yield self._status_of({"online": online})._replace(retain=False)
        head = {"kind": "test", "tags": {}, "time_ns": time.time_ns()}
        alert = {"state": "test", "severity": "info", "title": "Test", "text": "", "link": ""}
        bodies: dict[str, Message] = {
            "alert": alert,
            "measurement": {"value": None, "sigma": None, "quality": "undefined", "origin": {}},
        }
        if self._settings.channel_kinds != ():
            bodies["profile"] = {"values": [], "sigmas": None, "qualities": [], "origin": {}}
        for name, body in bodies.items():
            yield self._encode({"type": name, **head, **body})._replace(retain=False)

    @contextmanager
    def _own_link(self) -> Iterator[Link]:
        """Without a will, so that it leaves the status alone."""
        link = Link(self._settings, self._password)
        try:
            link.open()
            yield link
        finally:
            link.close()

    async def _send_alert(self, message: Message) -> None:
        def send() -> None:
            with self._own_link() as link:
                link.publish(self._encode(message))

        try:
            await in_own_thread(send)
        except (UnavailableError, InputError) as error:
            if self._send_data is None:
                raise UnavailableError(str(error)) from None
            await self._send_data([message])  # the broker may allow only one connection

    def _publish_status(self, link: Link, status: Publication) -> None:
        try:
            link.publish(status)
            self.trouble = None
        except RefusedError as error:  # the other topics may still be allowed
            self.trouble = str(error)

    def _publish_all(self, link: Link, messages: Sequence[Message]) -> None:
        link.tend()
        for index, message in enumerate(messages):
            try:
                self._publish_one(link, message)
            except DeliveryError as error:
                error.taken = index
                raise

    def _publish_one(self, link: Link, message: Message) -> None:
        try:
            if wanted := thinned(message, self._settings):
                link.publish(self._encode(wanted))
        except TooLargeError as error:
            if message["type"] != "profile":
                raise
            raise RefusedError(f"{error}; {HOW_TO_THIN}") from None
        except InputError as error:
            raise UnavailableError(str(error)) from None
        except (ValueError, LookupError, TypeError) as error:
            raise RefusedError(f"it cannot be put in an MQTT message: {error!r}") from error

    def _status_of(self, status: dict[str, Any]) -> Publication:
        return Publication(self.topic("status"), json.dumps(status).encode(), retain=True)

    def _encode(self, message: Message) -> Publication:
        """A place's latest alert is retained, so that a subscriber who was away learns of it."""
        tags = [value for _, value in sorted(message["tags"].items())]
        payload = {"time": format_time(message["time_ns"]), "site": self._site, **message}
        topic = self.topic(f"{message['type']}s", message["kind"], *tags)
        retain = message["type"] == "alert" and not message.get("superseded")
        return Publication(topic, json.dumps(payload).encode(), retain)
