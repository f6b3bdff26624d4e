"""Messages to deliver, a publisher at work, and what `check` and `test-alert` make of a site."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

import aiomqtt
import numpy as np

from sweepwatch.monitor.alerts.notification_test import send_test
from sweepwatch.monitor.cli.operations.probes import outputs
from sweepwatch.monitor.cli.operations.probes.outcome import result_of
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement, Profile


def alert(title, severity="warning", **fields):
    head = {"type": "alert", "kind": title, "tags": {}, "time_ns": time.time_ns()}
    body = {"state": "firing", "severity": severity, "title": title, "text": "Text", "link": ""}
    return head | body | fields


def pressure(time_ns):
    return Measurement(time_ns, "pressure_pa", {"gauge": "g"}, float(time_ns % 1000))


def profile(channels, kind="dt_s", time_ns=1):
    values, sigmas = np.random.default_rng(channels).uniform(1e-6, 1e-4, (2, channels))
    tags = {"source": "sov1", "stream": "das"}
    return Profile(time_ns, kind, tags, -values, sigmas, np.zeros(channels, np.uint8))


def fibre_of(channels):
    """For `write_site`: the small site, with a longer fibre."""
    run = {"channels": f"0:{channels}", "sensor": "fibre", "well": "w1"}
    return {"das": {"runs": [run | {"from_m": [0, 0, 160], "to_m": [0, 0, 390]}]}}


def left_in(store, sink):
    """How many are waiting, and how many were refused."""
    counts = outbox.backlog(store).get(sink, {"waiting": 0, "refused": 0})
    return counts["waiting"], counts["refused"]


@asynccontextmanager
async def delivering(store, sink):
    publisher = OutboxPublisher(store, sink)
    task = asyncio.create_task(publisher.run())
    try:
        yield publisher
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled(), task.exception()


@asynccontextmanager
async def subscriber(port, **options):
    """Gives the topics under the site and their payloads, as they come."""
    heard = []

    async def listen():
        async for message in client.messages:
            heard.append((message.topic.value.split("/", 2)[2], json.loads(message.payload)))

    async with aiomqtt.Client("127.0.0.1", port, **options) as client:
        await client.subscribe("sweepwatch/#", 1)
        task = asyncio.create_task(listen())
        try:
            yield heard
        finally:
            task.cancel()


def topics(heard):
    return [topic for topic, _ in heard if topic != "status"]


async def probed(site, key):
    """The line of `check` for the site's only output."""
    [(found_key, probe)] = outputs.probes(site).items()
    assert found_key == key
    result = await result_of(key, probe)
    return f"{result.result}: {result.detail}"


async def trial_of(site):
    [outcome] = await send_test(site, Store(site.data_dir), "ann")
    return outcome
