import json
import re

import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.cli.operations.review import review
from sweepwatch.monitor.settings.alerts import Alerts
from sweepwatch.monitor.settings.load import load_site
from tests.sites import write_site
from tests.support import ROOT, background, json_rows, refusal, sweepwatch, wait_for


def checked(folder):
    done = sweepwatch("check", folder, "--json")
    rows = {row["key"]: row for row in map(json.loads, done.stdout.splitlines())}
    assert bool(done.returncode) == any(row["result"] == "failed" for row in rows.values())
    return rows


def test_init_writes_a_valid_file_and_never_overwrites(tmp_path):
    json_rows("init", tmp_path / "new")
    path = tmp_path / "new" / "site.toml"
    assert all(row["result"] != "failed" for row in json_rows("check", path, "--offline"))
    path.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", path.read_text()))
    site = load_site(path)
    assert site.mqtt and site.gauges and site.alerts.rules["over-pressure"].above
    assert "exists already" in refusal("init", path)


def test_check_names_the_key_and_the_fix(tmp_path):
    write_site(tmp_path, sources={"sov1": {"limits": {"max_speed_hz": 90}}})
    assert "sources.sov1.sweep" in refusal("check", tmp_path, "--offline")
    path = tmp_path / "site.toml"
    path.write_text(path.read_text().replace('"coast_s"', '"coast"'))
    assert re.search(r"limits\.coast\b.*did you mean coast_s", refusal("check", path))


def test_check_warns_of_a_rule_that_cannot_fire_and_of_links_that_lead_nowhere(tmp_path):
    rule = {"kind": "presure_pa", "tags": {"gauge": "head", "stream": "das"}, "above": 1}
    web = {"host": "0.0.0.0", "token": {"env": "TOKEN"}}
    site = write_site(tmp_path, alerts={"rules": {"mine": rule}}, web=web)
    found = {each.key: each.detail for each in review(site) if each.result == "warning"}
    assert "did you mean pressure_pa" in found.pop("alerts.rules.mine.kind")
    assert set(found) == {
        "traffic_light",
        "alerts.rules.mine.tags.gauge",
        "alerts.notify",
        "web.public_url",
        "zones",
    }


def test_a_password_that_would_not_be_sent_is_refused(tmp_path):
    with pytest.raises(InputError, match="only with a username"):
        write_site(tmp_path, mqtt={"host": "127.0.0.1", "password": {"env": "PASSWORD"}})


def test_check_probes_everything_and_changes_nothing(tmp_path, mosquitto, influxdb):
    outputs = {"mqtt": {"host": "127.0.0.1", "port": mosquitto.port}}
    write_site(tmp_path, influxdb={"url": influxdb.url, "database": "sweepwatch"}, **outputs)
    path, log = tmp_path / "site.toml", tmp_path / "log"
    with background("emulate", tmp_path, log=log):
        wait_for(lambda: "Emulating" in log.read_text())
        rows = checked(tmp_path)
        for key in ("streams.das", "streams.surface", "sources.sov1.drive", "influxdb", "mqtt"):
            assert rows[key]["result"] == "ok", rows[key]
        assert not influxdb.points() and not (tmp_path / "data").exists()
        mosquitto.stop()
        path.write_text(path.read_text().replace('"sweepwatch"', '"none"').replace("0:24", "0:30"))
        rows = checked(tmp_path)
    assert "24 channels" in rows["streams.das"]["detail"]
    assert "create the bucket or database" in rows["influxdb"]["detail"]
    assert "at rest" in rows["sources.sov1.drive"]["detail"]
    failed = {key for key, row in rows.items() if row["result"] == "failed"}
    assert failed == {"streams.das", "influxdb", "mqtt"}


def test_the_runbook_has_an_entry_for_every_rule():
    headings = re.findall(r"(?m)^### `(.+)`", (ROOT / "docs/how-to/runbook.md").read_text())
    assert sorted(headings) == sorted(Alerts().rules)
