"""MQTT at QoS 1, with a retained status topic that the broker sets to offline if we vanish."""

import asyncio
import json
import ssl
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import quote

import aiomqtt

from sweepwatch.monitor.publish.courier import Send, UnavailableError
from sweepwatch.monitor.settings.outputs import Mqtt
from sweepwatch.monitor.store.outbox import Message
from sweepwatch.timebase import format_time

_TIMEOUT_S = 10.0
_STATUS_EVERY_S = 10.0
_OFFLINE = json.dumps({"online": False})


def client_for(
    settings: Mqtt, password: str | None, will: aiomqtt.Will | None = None
) -> aiomqtt.Client:
    return aiomqtt.Client(
        settings.host,
        settings.port,
        username=settings.username,
        password=password,
        will=will,
        timeout=_TIMEOUT_S,
        keepalive=30,
        tls_context=ssl.create_default_context() if settings.tls else None,
    )


class MqttSink:
    name = "mqtt"

    def __init__(self, settings: Mqtt, site: str, status: Callable[[], dict[str, Any]]) -> None:
        self._settings, self._site, self._status = settings, site, status
        self._password = settings.password.reveal() if settings.password else None

    def topic(self, *levels: str) -> str:
        """Names are percent-encoded, so that none can add a level or a wildcard."""
        return "/".join(
            [self._settings.prefix, *(quote(each, safe="") for each in (self._site, *levels))]
        )

    @asynccontextmanager
    async def connect(self) -> AsyncIterator[Send]:
        status_topic, status_due = self.topic("status"), 0.0
        will = aiomqtt.Will(status_topic, _OFFLINE, qos=1, retain=True)

        async def send(messages: Sequence[Message]) -> None:
            nonlocal status_due
            if time.monotonic() >= status_due:
                status = {"online": True, **await asyncio.to_thread(self._status)}
                await client.publish(status_topic, json.dumps(status), qos=1, retain=True)
                status_due = time.monotonic() + _STATUS_EVERY_S
            for topic, payload, retain in (
                await asyncio.to_thread(list, map(self._encode, messages)) if messages else ()
            ):
                await client.publish(topic, payload, qos=1, retain=retain)

        try:
            async with client_for(self._settings, self._password, will) as client:
                try:
                    yield send
                except asyncio.CancelledError:
                    with suppress(aiomqtt.MqttError):  # a clean exit sends no will
                        await client.publish(status_topic, _OFFLINE, qos=1, retain=True, timeout=2)
                    raise
        except aiomqtt.MqttError as error:
            raise self._unavailable(error) from None

    async def publish_once(self, message: Message | None) -> None:
        """On a connection of its own, which leaves the status alone. None only connects."""
        try:
            async with client_for(self._settings, self._password) as client:
                if message:
                    await client.publish(*self._encode(message)[:2], qos=1)
        except aiomqtt.MqttError as error:
            raise self._unavailable(error) from None

    def _unavailable(self, error: Exception) -> UnavailableError:
        return UnavailableError(f"{self._settings.host}:{self._settings.port}: {error}")

    def _encode(self, message: Message) -> tuple[str, str, bool]:
        """Alerts are retained, so that a subscriber who was away still learns of them."""
        tags = [value for _, value in sorted(message["tags"].items())]
        payload = {"time": format_time(message["time_ns"]), "site": self._site, **message}
        topic = self.topic(f"{message['type']}s", message["kind"], *tags)
        return topic, json.dumps(payload), message["type"] == "alert"
