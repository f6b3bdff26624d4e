import re
import shutil
import subprocess
import sys

import yaml

from sweepwatch.monitor.settings.load import load_site
from tests.support import ROOT, json_rows, need


def run(program, *arguments):
    need(shutil.which(program), f"{program} is not installed")
    return subprocess.run([program, *arguments], capture_output=True, text=True, cwd=ROOT)


def test_the_unit_is_valid_and_sandboxed(tmp_path):
    unit = tmp_path / "sweepwatch.service"
    text = (ROOT / "deploy" / unit.name).read_text()
    unit.write_text(text.replace("/opt/sweepwatch/bin/sweepwatch", sys.executable))
    for check in (
        ["verify", "--recursive-errors=no"],
        ["security", "--offline=true", "--threshold=30"],
    ):
        done = run("systemd-analyze", *check, unit)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_unit_reloads_the_site_file_that_it_runs():
    text = (ROOT / "deploy/sweepwatch.service").read_text()
    start, reload = (re.search(f"^Exec{key}=(.*)", text, re.M)[1] for key in ("Start", "Reload"))
    assert reload == start.replace(" run ", " reload ") != start


def test_the_compose_file_is_valid_only_with_passwords_of_ones_own(tmp_path):
    empty, passwords = tmp_path / "empty", tmp_path / "passwords"
    empty.touch()
    assert "make-env" in run("docker-compose", "--env-file", empty, "config", "-q").stderr
    assert run(ROOT / "deploy/make-env", passwords).returncode == 0
    assert run(ROOT / "deploy/make-env", passwords).returncode != 0
    done = run("docker-compose", "--env-file", passwords, "config")
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    for service in services.values():
        assert "build" in service or re.search(r":\d+\.\d+\.\d+$", service["image"])
        for name, value in service.get("environment", {}).items():
            assert not re.search("PASSWORD|TOKEN", name) or value[-48:] in passwords.read_text()
        for mount in service["volumes"]:
            assert not mount.startswith("/") or (ROOT / mount.split(":")[0]).is_dir()
    site = load_site(ROOT / "deploy/compose")
    secrets = site.web.token, site.influxdb.token, site.mqtt.password
    assert {each.env for each in secrets} == set(services["sweepwatch"]["environment"])
    assert {row["result"] for row in json_rows("check", ROOT / "deploy/compose", "--offline")} <= {
        "ok",
        "warning",
    }
