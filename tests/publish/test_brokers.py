"""Brokers with limits, access lists and an older protocol."""

import asyncio
import json
import re
import signal
import threading
from contextlib import ExitStack

import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.store import measurements, outbox
from sweepwatch.monitor.store.database import Store
from tests import servers
from tests.publish.delivery import (
    alert,
    delivering,
    fibre_of,
    left_in,
    pressure,
    probed,
    profile,
    subscriber,
    topics,
    trial_of,
)
from tests.publish.relay import UNACCEPTABLE_VERSION, is_mqtt_5, relay
from tests.sites import write_site
from tests.support import until, wait_for

pytestmark = pytest.mark.usefixtures("hurried")

PRESSURE, PROFILE = "measurements/pressure_pa/g", "profiles/dt_s/sov1/das"
EVERYTHING = ("status", "alerts/#", "measurements/#", "profiles/#")


class Bench:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self.store = Store(folder / "data", ["mqtt"])

    def start(self, settings="", allowed=None):
        if allowed is not None:
            self._write_access_list(allowed)
            settings += f"acl_file {self.folder}/acl\n"
        self.broker = self._stack.enter_context(servers.Mosquitto(self.folder / "broker", settings))
        self.port = self.broker.port

    def behind(self, **ways):
        self.port = self._stack.enter_context(relay(self.broker.port, **ways))

    def allow(self, allowed):
        self._write_access_list(allowed)
        self.broker.process.send_signal(signal.SIGHUP)

    def _write_access_list(self, allowed):
        rights = [f"topic write sweepwatch/+/{topic}\n" for topic in allowed]
        (self.folder / "acl").write_text("topic read #\n" + "".join(rights))

    def site(self, channels=24, **keys):
        mqtt = {"host": "127.0.0.1", "port": self.port, **keys}
        return write_site(self.folder, mqtt=mqtt, streams=fibre_of(channels))

    def check(self, *arguments, **keys):
        return asyncio.run(probed(self.site(*arguments, **keys), "mqtt"))

    def delivering(self, **keys):
        return delivering(self.store, MqttSink(self.site(**keys).mqtt, "s", dict))

    def queue(self, *messages):
        for message in messages:
            if isinstance(message, dict):
                outbox.enqueue(self.store, ["mqtt"], message)
            else:
                measurements.add(self.store, [message])

    def left(self):
        return left_in(self.store, "mqtt")

    def deliver(self, count, left=(0, 0), **keys):
        """Gives the `count` messages that a subscriber hears, and the error that stands."""

        async def scenario():
            async with subscriber(self.broker.port) as heard, self.delivering(**keys) as publisher:
                await until(lambda: self.left() == left and len(topics(heard)) >= count)
                await until(lambda: [x for topic, x in heard if topic == "status"][-1]["online"])
                return [each for each in heard if each[0] != "status"], publisher.error

        return asyncio.run(scenario())


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


@pytest.mark.parametrize(
    ("limit", "older", "cause"),
    [
        ("max_packet_size 131072", False, "the broker takes 131072"),
        ("max_packet_size 131072", True, "hangs up"),
        ("message_size_limit 131072", False, PROFILE),
    ],
    ids=["stated", "hung up on", "answered"],
)
def test_a_profile_over_the_limit_is_kept_and_nothing_else_waits_or_repeats(
    bench, limit, older, cause
):
    bench.start(f"{limit}\n")
    if older:
        bench.behind(to_mqtt_5=UNACCEPTABLE_VERSION)
    bench.queue(pressure(1), profile(3000), pressure(2), alert("leak", "critical"))
    heard, error = bench.deliver(3, left=(0, 1))
    assert sorted(topics(heard)) == ["alerts/leak", PRESSURE, PRESSURE]
    assert cause in error and "channel_step" in error

    heard, error = bench.deliver(2, channel_step=2)
    thin = dict(heard)[PROFILE]
    assert (thin["channel_step"], error) == (2, None)
    assert thin["values"] == pytest.approx(profile(3000).values[::2])
    assert len(thin["sigmas"]) == len(thin["qualities"]) == 1500


def test_check_holds_the_sites_profiles_against_a_stated_limit(bench):
    bench.start("max_packet_size 131072\n")
    assert bench.check(3000).startswith("failed: a profile of 3000 channels")
    assert bench.check(3000, channel_kinds=[]).startswith("ok")
    assert bench.check(2300).startswith("ok")
    bench.queue(profile(2300))  # what check passes must get through
    assert topics(bench.deliver(1)[0]) == [PROFILE]


def test_kinds_that_are_left_out_are_not_sent(bench):
    bench.start()
    bench.queue(profile(5, "snr"), profile(5), pressure(1))
    heard, _ = bench.deliver(2, channel_kinds=["dt_s"])
    assert topics(heard) == [PROFILE, PRESSURE]
    assert "channel_step" not in heard[0][1]
    with pytest.raises(InputError, match=r"mqtt\.channel_kinds: there is no 'dt'"):
        bench.site(channel_kinds=["dt"])


def test_an_alert_overtakes_a_profile_that_is_stuck_on_the_line(bench):
    stuck = threading.Event()
    bench.start()
    bench.behind(stalls=lambda sent_bytes: sent_bytes > 50_000 and not stuck.set() and held)
    bench.queue(profile(3000), pressure(1))
    held = [True]

    async def scenario():
        async with subscriber(bench.broker.port) as heard, bench.delivering():
            await until(stuck.is_set)
            bench.queue(alert("leak", "critical", well="w2"))
            await until(lambda: topics(heard))
            held.clear()
            await until(lambda: len(topics(heard)) == 3)
            assert topics(heard) == ["alerts/leak", PROFILE, PRESSURE]
            assert dict(heard)["alerts/leak"]["well"] == "w2"

    asyncio.run(scenario())


def test_a_broker_that_takes_one_connection_still_gets_alerts(bench):
    bench.start("max_connections 1\n")

    async def scenario():
        async with bench.delivering():
            bench.queue(pressure(1))
            await until(lambda: bench.left() == (0, 0))
            bench.queue(alert("leak", "critical"))
            await until(lambda: bench.left() == (0, 0))

    asyncio.run(scenario())


@pytest.mark.parametrize("denied", EVERYTHING)
def test_check_fails_for_each_denied_topic(bench, denied):
    bench.start(allowed=[topic for topic in EVERYTHING if topic != denied])
    found = bench.check()
    assert found.startswith(f"failed: the broker refuses sweepwatch/Test%20site/{denied[:-1]}")
    assert bench.check(channel_kinds=[]).startswith("ok") == (denied == "profiles/#")
    assert asyncio.run(trial_of(bench.site()))["delivered"] == (denied != "alerts/#")


def test_check_sends_subscribers_nothing(bench):
    bench.start(allowed=EVERYTHING)

    async def scenario():
        async with subscriber(bench.port) as heard:
            assert (await probed(bench.site(), "mqtt")).startswith("ok: the broker speaks MQTT 5")
            await trial_of(bench.site())
            await until(lambda: heard)
            assert [(topic, each["text"][:11]) for topic, each in heard] == [
                ("alerts/test", "Sent by ann")
            ]

    asyncio.run(scenario())


@pytest.mark.parametrize("queue", [0, 1000], ids=["and hangs up", "and stays"])
def test_what_was_denied_goes_out_in_order_once_the_broker_is_mended(bench, queue):
    """With no limit on its queues, Mosquitto 2.0.11 hangs up after each refusal."""
    bench.start(f"max_queued_messages {queue}\n", allowed=[])
    bench.queue(pressure(1), alert("leak"), pressure(2), alert("leak", state="resolved"))

    async def scenario():
        async with subscriber(bench.port) as heard, bench.delivering() as publisher:
            await until(lambda: bench.left() == (0, 4))
            assert publisher.sent == 0 and not heard
            await until(lambda: f"/s/{PRESSURE}: Not authorized" in publisher.error)
            bench.allow(EVERYTHING[1:])
            await until(lambda: bench.left() == (0, 0) and len(heard) == 4)
            await until(
                lambda: publisher.error == "the broker refuses sweepwatch/s/status: Not authorized"
            )
        async with subscriber(bench.port) as retained:
            await until(lambda: retained)
        return dict(retained)

    assert asyncio.run(scenario())["alerts/leak"]["state"] == "resolved"


def test_a_late_alert_does_not_replace_the_retained_one(bench):
    bench.start("max_packet_size 2000\n")
    bench.queue(alert("leak", text="long " * 500), alert("leak", state="resolved"))
    bench.deliver(1, left=(0, 1))
    bench.store.execute("UPDATE outbox SET message = json_set(message, '$.text', 'short')")
    heard, _ = bench.deliver(2)
    assert [(each["state"], each.get("superseded")) for _, each in heard] == [
        ("resolved", None),
        ("firing", True),
    ]
    assert not any(key.startswith("_") for key in heard[1][1])
    bench.queue(pressure(1))
    assert dict(bench.deliver(2)[0])["alerts/leak"]["state"] == "resolved"


def test_alerts_of_the_first_release_are_found_among_its_rows(bench):
    bench.start()
    named_alert = {"type": "measurement", "kind": "k", "tags": {"zone": "alert"}, "time_ns": 1}
    for message in (named_alert, alert("leak")):
        bench.store.execute(
            "INSERT INTO outbox (sink, message) VALUES ('mqtt', ?)", json.dumps(message)
        )
    assert sorted(topics(bench.deliver(2)[0])) == ["alerts/leak", "measurements/k/alert"]


@pytest.mark.parametrize("answer", [UNACCEPTABLE_VERSION, b"", bytes([0x20, 2, 0, 2])])
def test_a_broker_without_mqtt_5_works_however_it_says_so(bench, answer):
    bench.start()
    bench.behind(to_mqtt_5=answer)
    assert bench.check().startswith("ok: the broker allows sweepwatch/Test%20site/check")
    assert asyncio.run(trial_of(bench.site()))["note"] is None
    bench.queue(pressure(1), alert("leak"))
    heard, error = bench.deliver(2)
    assert (sorted(topics(heard)), error) == (["alerts/leak", PRESSURE], None)


def cutting(picks, times):
    """For a relay: cuts the first so many connections that carry what `picks` picks."""

    def cuts(data):
        if cut := picks(data) and cuts.count < times:
            cuts.count += 1
        return cut

    cuts.count = 0
    return cuts


def test_one_hang_up_is_not_taken_for_a_lack_of_mqtt_5(bench):
    bench.start(allowed=[])
    bench.behind(cuts=cutting(is_mqtt_5, times=1))
    assert bench.check().startswith("failed: the broker refuses")


def test_one_hang_up_is_not_taken_for_a_refusal(bench):
    bench.start()
    bench.behind(cuts=cutting(lambda data: b"pressure_pa" in data, times=1))
    bench.queue(pressure(1))
    assert topics(bench.deliver(1)[0]) == [PRESSURE]


def test_a_topic_that_is_hung_up_on_is_left_alone(bench):
    cuts = cutting(lambda data: b"/profiles/" in data, times=100)
    bench.start()
    bench.behind(cuts=cuts)
    bench.queue(*(profile(5, time_ns=time_ns) for time_ns in range(4)), pressure(1))
    bench.deliver(1, left=(0, 4))
    assert cuts.count == 2


def test_a_denial_that_an_older_broker_keeps_quiet_about_is_doubted(bench, monkeypatch):
    monkeypatch.setattr("sweepwatch.monitor.publish.mqtt_link._ECHO_S", 0.2)
    bench.start(allowed=[])
    bench.behind(to_mqtt_5=UNACCEPTABLE_VERSION)
    assert bench.check().startswith("warning: the broker speaks only MQTT 3.1.1")
    assert "did not come back" in asyncio.run(trial_of(bench.site()))["note"]


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ("max_qos 1", "ok: the broker allows sweepwatch/Test%20site/check"),
        ("max_qos 0", "only QoS 0"),
        ("retain_available false", "failed: the broker retains no messages"),
        ("allow_anonymous false", "refuses the connection: Not authorized"),
    ],
)
def test_check_knows_what_a_broker_lacks(bench, settings, verdict):
    bench.start(f"{settings}\n")
    assert verdict in bench.check()


def test_a_broker_with_a_private_ca_that_wants_a_client_certificate(bench, authority):
    bench.start(
        f"cafile {authority.ca}\ncertfile {authority.server}\nkeyfile {authority.server_key}\n"
        "require_certificate true\n"
    )
    keys = {"tls": True, **authority.trust, **authority.identity}
    for cause, wrong in {
        "tls = true": {},
        "not trusted.*set ca_file": {"tls": True},
        "cert_file|client certificate": {"tls": True, **authority.trust},
        "the name that the certificate is for": keys | {"host": "localhost"},
        "cannot use ca_file.*No such file": keys | {"ca_file": "none.pem"},
        "cannot use cert_file": keys | {"key_file": str(authority.server_key)},
    }.items():
        assert re.match(f"failed: .*({cause})", bench.check(**wrong)), cause
    assert bench.check(**keys).startswith("ok")
    bench.queue(profile(3000), alert("leak"))

    async def scenario():
        async with bench.delivering(**keys | {"ca_file": "late.pem"}) as publisher:
            await until(lambda: "cannot use ca_file" in (publisher.error or ""))
            (bench.folder / "late.pem").symlink_to(authority.ca)
            await until(lambda: publisher.sent == 2)

    asyncio.run(scenario())


def test_certificates_that_would_not_be_used_are_refused(bench, authority):
    bench.port = 1
    with pytest.raises(InputError, match="only with tls = true"):
        bench.site(**authority.trust)
    with pytest.raises(InputError, match="only with an https"):
        write_site(bench.folder, influxdb={"url": "http://h", "database": "d", **authority.trust})
    authority.openssl("ec", "-in", "client.key", "-aes128", "-passout", "pass:word", "-out", "shut")
    shut = authority.identity | {"key_file": str(authority.folder / "shut")}
    assert "holds an encrypted key" in bench.check(tls=True, **shut)


def test_a_stopped_publisher_leaves_no_thread_and_says_offline(bench):
    bench.start()
    bench.queue(pressure(1), alert("leak"))
    before = set(threading.enumerate())
    bench.deliver(2)
    wait_for(lambda: set(threading.enumerate()) <= before)

    async def retained_status():
        async with subscriber(bench.port) as heard:
            await until(lambda: "status" in dict(heard))
            return dict(heard)["status"]

    assert asyncio.run(retained_status()) == {"online": False}
