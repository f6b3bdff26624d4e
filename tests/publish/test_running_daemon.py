"""What a person is told of a failing output while the daemon runs."""

import asyncio

from sweepwatch.monitor.cli.daemon_link import DaemonLink
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.operations.probes import probe_all
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from tests import servers
from tests.publish.delivery import pressure
from tests.publish.mail_server import MailServer
from tests.sites import write_site
from tests.support import background, refusal, wait_for


def test_a_denied_topic_reaches_status_check_and_a_person(tmp_path, monkeypatch):
    (tmp_path / "acl").write_text("topic write plant/#\n")
    broker = servers.Mosquitto(tmp_path / "broker", f"acl_file {tmp_path}/acl\n")
    [unused] = free_ports(1)
    site = write_site(
        tmp_path,
        mqtt={"host": "127.0.0.1", "port": broker.port},
        influxdb={"url": f"http://127.0.0.1:{unused}", "database": "d"},
        alerts={"notify": {"mail": {"url": {"env": "MAIL"}}}, "rules": {"outbox": {"for_s": 0}}},
        passive={"enabled": False},
    )
    measurements.add(Store(site.data_dir, ["mqtt"]), [pressure(1)])

    def check():
        return {
            each.key: f"{each.result}: {each.detail}"
            for each in asyncio.run(probe_all(DaemonLink(tmp_path)))
        }

    with broker, MailServer() as mail:
        monkeypatch.setenv("MAIL", mail.url("to=ann@example.org"))
        with background("run", tmp_path, log=tmp_path / "log"):
            monkeypatch.delenv("MAIL")  # only the daemon has the secret
            wait_for(lambda: any("mqtt" in each for each in mail.subjects["ann@example.org"]))
            outputs = ask(site.data_dir, "status")["outputs"]
            assert outputs["mqtt"]["sent"] == 0 and outputs["mqtt"]["refused"] >= 1
            assert "Not authorized" in outputs["mqtt"]["error"]

            found = check()
            assert found["mqtt"].startswith("failed: the running daemon says: the broker refuses")
            assert outputs["influxdb"]["error"] is None  # it has had nothing to send
            assert found["influxdb"].startswith("failed: cannot reach")
            assert found["alerts.notify.mail"].startswith("ok: the mail server allows")
            assert "did not reach mqtt" in refusal("test-alert", tmp_path)
            mail.answers["ann@example.org"] = "550 no such mailbox"
            assert "550 no such mailbox" in check()["alerts.notify.mail"]
