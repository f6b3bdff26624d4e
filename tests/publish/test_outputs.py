"""What real servers hold must equal the store."""

import asyncio
import json
import time

import aiomqtt
import httpx
import pytest

from sweepwatch.monitor.publish.influx import InfluxSink
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.publish.sink import UnavailableError
from sweepwatch.monitor.settings.outputs import CHANNEL_KINDS, InfluxDb
from sweepwatch.monitor.store import measurements, outbox
from sweepwatch.monitor.store.measurements import Measurement
from tests import servers
from tests.sites import OfflineSite, stored_points, write_site
from tests.support import background, until, wait_for

AWKWARD = Measurement(5, "odd kind", {"zone": 'a/b, "c"=#+ é'}, 0.0, 1.0)


def filled(folder, **outputs):
    dead = {"channel_faults": [{"stream": "das", "channel": 3, "day": 0.25}]}
    site = OfflineSite(folder, dead, **outputs)
    for number in range(1, 4):
        site.shoot(0.1 * number)
    measurements.add(site.store, [AWKWARD])
    return site


async def drain(publisher, store):
    task = asyncio.create_task(publisher.run())
    await until(lambda: not outbox.backlog(store)[publisher.sink.name]["waiting"])
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)


def test_influxdb_equals_the_store_after_an_outage(tmp_path, influxdb):
    site = filled(tmp_path, influxdb={"url": influxdb.url, "database": influxdb.database})
    publisher = OutboxPublisher(site.store, InfluxSink(site.site.influxdb, site.site.name))
    influxdb.stop()

    async def scenario():
        draining = asyncio.create_task(drain(publisher, site.store))
        await until(lambda: publisher.error)
        await asyncio.to_thread(influxdb.start)
        await draining

    asyncio.run(scenario())
    assert len(stored_points(site.store)) > 300
    per_channel = measurements.find_series(site.store, per_channel=True)
    assert {series.kind for series in per_channel} == set(CHANNEL_KINDS)
    assert influxdb.points() == stored_points(site.store)


def test_a_point_that_influxdb_refuses_is_kept_and_blocks_nothing(tmp_path, influxdb):
    site = OfflineSite(tmp_path, influxdb={"url": influxdb.url, "database": influxdb.database})
    httpx.post(f"{influxdb.url}/write?db={influxdb.database}", content='b value="text" 1')
    measurements.add(site.store, [Measurement(2, kind, {}, 1.0) for kind in "abc"])
    asyncio.run(drain(OutboxPublisher(site.store, InfluxSink(site.site.influxdb, "s")), site.store))
    assert outbox.backlog(site.store) == {"influxdb": {"waiting": 0, "refused": 1}}
    assert [series["name"] for series in influxdb.query("SELECT quality FROM a, b, c")] == [
        "a",
        "c",
    ]


class LockedInfluxDb(servers.InfluxDb):
    """With the users that docker-compose.yml makes."""

    def start(self):
        servers.Server.start(self)
        self.query("CREATE USER admin WITH PASSWORD 'a' WITH ALL PRIVILEGES")
        self.address, self.url = self.url, self.url.replace("//", "//admin:a@")
        self.query(f"CREATE DATABASE {self.database}")
        for user, right in (("writer", "WRITE"), ("reader", "READ")):
            self.query(f"CREATE USER {user} WITH PASSWORD 'p:é'")
            self.query(f"GRANT {right} ON {self.database} TO {user}")


def test_influxdb_takes_the_writers_password_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setenv("INFLUXDB_HTTP_AUTH_ENABLED", "true")
    message = {"type": "measurement", "kind": "k", "tags": {}, "time_ns": 1, "origin": {}}
    message |= {"value": 2.0, "sigma": None, "quality": "ok"}

    async def write(login):
        monkeypatch.setenv("LOGIN", login)
        token = {"env": "LOGIN"} if login else None
        settings = InfluxDb(url=f"{server.address}/", database=server.database, token=token)
        async with InfluxSink(settings, "s").connect() as send:
            await send([message])

    with LockedInfluxDb(tmp_path / "influxdb") as server:
        asyncio.run(write("writer:p:é"))
        assert list(server.points().values()) == [(2.0, None, "ok")]
        for login, cause in (("", "401"), ("writer:wrong", "401"), ("reader:p:é", "403")):
            with pytest.raises(UnavailableError, match=f"{cause}.*token"):  # so the point is kept
                asyncio.run(write(login))


def test_the_v2_write_api(tmp_path, victoria, monkeypatch):
    monkeypatch.setenv("TOKEN", "secret")
    settings = {"url": victoria.url, "bucket": "b", "org": "o", "token": {"env": "TOKEN"}}
    site, now_ms = OfflineSite(tmp_path, influxdb=settings), time.time_ns() // 10**6
    measurements.add(site.store, [Measurement(now_ms * 10**6, "dt_s", {"zone": "z"}, 2.5e-4, 1e-6)])
    asyncio.run(drain(OutboxPublisher(site.store, InfluxSink(site.site.influxdb, "s")), site.store))

    def exported():
        httpx.get(f"{victoria.url}/internal/force_flush")
        return httpx.get(f"{victoria.url}/api/v1/export", params={"match[]": "dt_s_value"}).text

    point = json.loads(wait_for(exported))
    assert (point["metric"]["zone"], point["values"], point["timestamps"]) == (
        "z",
        [2.5e-4],
        [now_ms],
    )


def test_mqtt_messages_equal_the_store(tmp_path, mosquitto):
    site = filled(tmp_path, mqtt={"host": "127.0.0.1", "port": mosquitto.port})
    expected, received, topics = stored_points(site.store), {}, set()

    async def scenario():
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client, asyncio.timeout(40):
            await client.subscribe(
                [(f"sweepwatch/+/{kind}/#", 1) for kind in ("measurements", "profiles")]
            )
            await drain(
                OutboxPublisher(site.store, MqttSink(site.site.mqtt, site.site.name, dict)),
                site.store,
            )
            async for message in client.messages:
                assert message.qos == 1
                topics.add(message.topic.value)
                received.update(points_in(json.loads(message.payload)))
                if len(received) == len(expected):
                    return

    asyncio.run(scenario())
    assert received == expected
    assert "sweepwatch/Test%20site/measurements/dt_s/sov1/das/w1/reservoir" in topics
    assert (
        "sweepwatch/Test%20site/measurements/odd%20kind/a%2Fb%2C%20%22c%22%3D%23%2B%20%C3%A9"
        in topics
    )


def points_in(message):
    kind, tags, time_ns = message["kind"], message["tags"].items(), message["time_ns"]
    if message["type"] == "measurement":
        yield (
            (kind, frozenset(tags), time_ns),
            (message["value"], message["sigma"], message["quality"]),
        )
        return
    for channel, value in enumerate(message["values"]):
        fields = (
            value,
            message["sigmas"] and message["sigmas"][channel],
            message["qualities"][channel],
        )
        yield (kind, frozenset({*tags, ("channel", str(channel))}), time_ns), fields


def test_the_retained_status_goes_offline_when_the_daemon_is_killed(tmp_path, mosquitto):
    write_site(tmp_path, mqtt={"host": "127.0.0.1", "port": mosquitto.port})

    async def first_status():
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client, asyncio.timeout(40):
            await client.subscribe("sweepwatch/+/status")
            message = await anext(client.messages)
            return json.loads(message.payload)["online"], bool(message.retain)

    with background("run", tmp_path, log=tmp_path / "log") as daemon:
        wait_for(lambda: asyncio.run(first_status()) == (True, True))
        daemon.kill()
        wait_for(lambda: asyncio.run(first_status()) == (False, True))
