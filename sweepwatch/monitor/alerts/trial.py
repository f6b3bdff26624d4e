"""A test message to every target, sent at once so that each can be answered for."""

import asyncio
import time
from collections.abc import Awaitable
from typing import Any

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.alerts.life import message_of
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.notify import NotifySink, sink_name
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import audit

_DEADLINE_S = 15.0


async def send_test(site: Site, store: Store, actor: str) -> list[dict[str, Any]]:
    text = f"Sent by {actor} to test notifications. Nothing is wrong."
    message = message_of(site, "test", time.time_ns(), state="test", title="Test", text=text)

    async def notify(name: str) -> None:
        sink = await asyncio.to_thread(NotifySink, site, name)
        await sink.send([message])

    async def publish() -> None:
        assert site.mqtt
        await MqttSink(site.mqtt, site.name, dict).publish_once(message)

    sendings = {sink_name(name): notify(name) for name in site.alerts.notify}
    if site.mqtt:
        sendings["mqtt"] = publish()
    if not sendings:
        raise InputError("there is nobody to tell: add [alerts.notify.NAME] or [mqtt]")
    outcomes = await asyncio.gather(*(_outcome(*each) for each in sendings.items()))
    await asyncio.to_thread(audit, store, actor, "test alert", ", ".join(sendings))
    return outcomes


async def _outcome(output: str, sending: Awaitable[None]) -> dict[str, Any]:
    error = None
    try:
        await asyncio.wait_for(sending, _DEADLINE_S)
    except (SweepwatchError, TimeoutError) as failure:
        error = str(failure) or f"no answer in {_DEADLINE_S:g} s"
    return {"output": output, "delivered": error is None, "error": error}
