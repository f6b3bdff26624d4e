import asyncio
import json
import socket

import aiomqtt
import pytest

from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.daemon.watchdog import Progress, feed_systemd
from sweepwatch.monitor.store import alerts, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from tests.operations.webhook import webhook
from tests.sites import write_site
from tests.support import background, json_rows, refusal, wait_for

SECRET = "hunter2hunter2"


@pytest.fixture
def systemd(monkeypatch):
    """Where systemd would listen."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("")
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + listener.getsockname()[1:].decode())
        yield listener


def test_alerts_raised_while_everything_is_down_arrive_once_after_a_restart(
    tmp_path, mosquitto, monkeypatch, systemd
):
    [port], log = free_ports(1), tmp_path / "log"
    monkeypatch.setenv("HOOK", f"json://user:{SECRET}@127.0.0.1:{port}/{SECRET}")
    monkeypatch.setenv("PING", f"http://127.0.0.1:{port}/{SECRET}")
    settings = {
        "notify": {"hook": {"url": {"env": "HOOK"}}},
        "heartbeat_url": {"env": "PING"},
        "rules": {"hot": {"kind": "heat_c", "above": 80, "values": 1}},
    }
    site = write_site(tmp_path, alerts=settings, mqtt={"host": "127.0.0.1", "port": mosquitto.port})
    store = Store(site.data_dir)
    measurements.add(store, [Measurement(10**18, "heat_c", {"gauge": g}, 99) for g in ("a/#", "b")])
    mosquitto.stop()
    with background("run", tmp_path, log=log):
        assert systemd.recv(100) == b"READY=1"
        assert systemd.recv(100).startswith(b"WATCHDOG=1")
        wait_for(lambda: (site.data_dir / "control.sock").exists())
        wait_for(lambda: ask(site.data_dir, "status")["outputs"]["notify-hook"]["error"])
        assert "notify-hook, mqtt" in refusal("test-alert", tmp_path)
        assert SECRET not in json.dumps(ask(site.data_dir, "status"))

    async def retained():
        async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client, asyncio.timeout(60):
            await client.subscribe("sweepwatch/+/alerts/hot/a%2F%23", 1)
            return json.loads((await anext(client.messages)).payload)

    with webhook(port, failing=[2]) as received, background("run", tmp_path, log=log):
        mosquitto.start()
        wait_for(lambda: len(received) >= 3)
        assert [asyncio.run(retained())["state"] for _ in range(2)] == ["firing"] * 2
        assert all(each["delivered"] for each in json_rows("test-alert", tmp_path))
    assert sorted(each["title"] for each in received) == [
        "[Test site] TEST: Test",
        "[Test site] WARNING: hot (gauge a/#)",
        "[Test site] WARNING: hot (gauge b)",
        "ping",
    ]
    assert SECRET not in log.read_text()

    first = next(each for each in json_rows("alerts", tmp_path) if each["rule"] == "hot")
    assert json_rows("acknowledge", first["id"], tmp_path)[0]["state"] == "acknowledged"
    assert json_rows("silence", tmp_path, "--hours", 2, "--rule", "hot")[0]["rule"] == "hot"
    actions = [each["action"] for each in alerts.audit_log(store, 0, 2**62, 3)]
    assert actions == ["silence for 2 h", "acknowledge", "test alert"]


def test_the_watchdog_is_fed_only_while_work_gets_done(systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "30000")
    clock = [0]
    progress = Progress(lambda: clock[0])

    def fed(at_s, **work):
        async def once():
            task = asyncio.create_task(feed_systemd(progress))
            await asyncio.sleep(0)
            task.cancel()

        clock[0] = at_s
        progress.note("processing", patience_s=100, **work)
        asyncio.run(once())
        return b"WATCHDOG=1" in b"".join(systemd.recv(100) for _ in range(2))

    assert fed(0, done=1) and fed(500, done=1, idle=True) and fed(550, done=1)
    assert not fed(650, done=1)
    assert fed(660, done=2)
