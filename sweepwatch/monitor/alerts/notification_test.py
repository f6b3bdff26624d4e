"""A test message to every recipient, sent at once so that each can be answered for."""

import asyncio
import time
from collections.abc import Awaitable
from functools import partial
from typing import Any, TypeVar

from sweepwatch.errors import InputError, SweepwatchError
from sweepwatch.monitor.alerts.state_machine import message_of
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.notify import NotifySink, sink_name
from sweepwatch.monitor.publish.probing import probes_of
from sweepwatch.monitor.publish.sink import Recipient, UnavailableError, in_own_thread
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.outbox import Message
from sweepwatch.monitor.store.sources import audit

T = TypeVar("T")
_DEADLINE_S = 15.0  # within the time that a command waits for the daemon


async def send_test(
    site: Site, store: Store, actor: str, only_probe: str | None = None
) -> list[dict[str, Any]]:
    """With `only_probe`, a key of the site file, that output is probed and nothing is sent.

    `check` asks this of a daemon whose secrets it cannot read.
    """
    if only_probe:
        if not (probe := probes_of(site, online=True).get(only_probe)):
            raise InputError(f"the site file in force has no {only_probe}")
        return [(await _in_time(probe()))._asdict()]
    text = f"Sent by {actor} to test notifications. Nothing is wrong."
    message = message_of(site, "test", time.time_ns(), state="test", title="Test", text=text)
    sendings = {sink_name(name): _notify(site, name, message) for name in site.alerts.notify}
    if site.mqtt:
        sendings["mqtt"] = _publish(site, message)
    if not sendings:
        raise InputError("there is nobody to tell: add [alerts.notify.NAME] or [mqtt]")
    outcomes = await asyncio.gather(*(_outcome(*each) for each in sendings.items()))
    await asyncio.to_thread(audit, store, actor, "test alert", ", ".join(sendings))
    return outcomes


async def _notify(site: Site, name: str, message: Message) -> str | None:
    async def failure_of(recipient: Recipient) -> str | None:
        try:
            await _in_time(recipient.send(message))
        except SweepwatchError as error:
            return recipient.blamed(error)
        return None

    sink = await asyncio.to_thread(NotifySink, site, name)
    outcomes = await asyncio.gather(*map(failure_of, sink.recipients.values()))
    if failures := list(filter(None, [*outcomes, sink.trouble])):
        reached = outcomes.count(None)
        others = f" (it reached {reached} of the recipients)" if reached else ""
        raise UnavailableError("; ".join(failures) + others)
    return None


async def _publish(site: Site, message: Message) -> str | None:
    assert site.mqtt
    sink = MqttSink(site.mqtt, site.name, dict)
    return await _in_time(in_own_thread(partial(sink.send_test, message)))


async def _in_time(step: Awaitable[T]) -> T:
    try:
        return await asyncio.wait_for(step, _DEADLINE_S)
    except TimeoutError:
        raise UnavailableError(f"no answer in {_DEADLINE_S:g} s") from None


async def _outcome(output: str, sending: Awaitable[str | None]) -> dict[str, Any]:
    error = note = None
    try:
        note = await sending
    except SweepwatchError as failure:
        error = str(failure)
    return {"output": output, "delivered": error is None, "error": error, "note": note}
