"""`stop`, `reload` and the lock-out as typed, against a daemon and drives in other processes."""

import json
import shutil
import signal
from contextlib import contextmanager

import pytest

from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.control import ask
from sweepwatch.monitor.store.database import Store
from tests.daemon.test_processes import get, rotor_hz
from tests.operations.webhook import webhook
from tests.servers import listening
from tests.sites import as_toml, write_site
from tests.support import background, json_rows, refusal, sweepwatch, wait_for

LONG = {"points": [[0, 0], [1.5, 40], [200, 40], [202, 0]]}
BRIEF = {"points": [[0, 0], [2, 60], [4, 0]]}


@contextmanager
def live(folder, scenario, source, **changes):
    scenario["machine"] = {"coast_hz_s": 45, "watchdog_s": 1e6} | scenario.get("machine", {})
    (folder / "scenario.toml").write_text(as_toml(scenario))
    source.setdefault("drive", {})["timeout_s"] = 3
    source["limits"] = {"tracking_hz": 100, "max_ramp_hz_s": 100, "coast_s": 2}
    site = write_site(
        folder,
        emulator={"scenario": "scenario.toml"},
        sources={"sov1": source},
        streams={"das": None},
        passive={"enabled": False},
        **changes,
    )
    with background("emulate", folder, log=folder / "emulator.log"):
        wait_for(lambda: listening(site.streams["surface"].port))
        with background("run", folder, log=folder / "daemon.log") as daemon:
            wait_for(lambda: sov1(site)["connected"])
            try:
                yield site, daemon
            finally:
                daemon.send_signal(signal.SIGCONT)


def sov1(site):
    return get(site, "/api/v1/status").json()["sources"]["sov1"]


def order(site, action):
    ask(site.data_dir, action, source="sov1", actor="tester")


def edit(folder, old, new):
    text = (folder / "site.toml").read_text()
    assert old in text
    (folder / "site.toml").write_text(text.replace(old, new, 1))


def test_stop_reaches_the_motor_past_an_edited_file_and_a_frozen_daemon(tmp_path):
    machine = {"connections": 2, "ramp_hz_s": 25}
    with live(tmp_path, {"machine": machine}, {"sweep": LONG}, data_dir="data") as (site, daemon):
        order(site, "arm")
        wait_for(lambda: (sov1(site)["speed_hz"] or 0) > 39)
        assert " 40 " in sweepwatch("status", tmp_path).stdout
        daemon.send_signal(signal.SIGSTOP)
        done = sweepwatch("stop", tmp_path, "--json")
        [row] = map(json.loads, done.stdout.splitlines())
        assert (row["accepted"], row["daemon"], row["rotor"]) == (False, "no answer", "slowing")
        assert (done.returncode, "it may not be latched" in done.stderr) == (1, True)
        wait_for(lambda: rotor_hz(site) == 0)
        daemon.send_signal(signal.SIGCONT)
        wait_for(lambda: "site_stop" in sov1(site)["latch_causes"] and not sov1(site)["sweeping"])

        (tmp_path / "copy").mkdir()
        shutil.copy(tmp_path / "site.toml", tmp_path / "copy")
        assert "a daemon with another site file has" in refusal("clear", tmp_path / "copy")
        assert "stopped, but NOT locked out" in refusal("stop", tmp_path, "--name", "Ann")

        edit(tmp_path, '"data"', '"elsewhere"')
        [row] = json_rows("stop", tmp_path, "--reason", "belt", "--name", "Ann")
        assert (row["accepted"], row["daemon"]) == (True, "running")
        assert [each["name"] for each in sov1(site)["lock_outs"]] == ["Ann"]
        assert not (tmp_path / "elsewhere").exists()
        assert "another Sweepwatch daemon is using the site file" in refusal("run", tmp_path)
        assert "data_dir cannot change" in refusal("reload", tmp_path)

        edit(tmp_path, '"name" =', '"half typed\n"name" =')
        done = sweepwatch("stop", tmp_path)
        assert (done.returncode, "not valid TOML" in done.stderr) == (0, True)
        said = sweepwatch("status", tmp_path).stdout
        assert ("NOT IN FORCE" in said, "locked out by Ann" in said) == (True, True)
    assert "use the emergency stop" in refusal("stop", tmp_path)


def test_a_rotor_that_will_not_stop_fails_the_command_and_pages_a_person(tmp_path):
    keypad = {"drive_faults": [{"source": "sov1", "kind": "keypad", "day": 0, "at_hz": 30}]}
    [port] = free_ports(1)
    with webhook(port) as received:
        (tmp_path / "url").write_text(f"json://127.0.0.1:{port}")
        alerts = {"notify": {"duty": {"url": {"file": "url"}}}}
        with live(tmp_path, keypad, {}, alerts=alerts) as (site, _):
            assert "use the emergency stop. sov1 is NOT slowing" in refusal("stop", tmp_path)
            wait_for(lambda: any("turning out of control" in str(each) for each in received))
            assert 'sweepwatch_source_hazard{source="sov1"} 1.0' in get(site, "/metrics").text


def test_a_wrong_scale_is_latched_after_one_sweep(tmp_path):
    with live(tmp_path, {"machine": {"gearing_error": 1.5}}, {"sweep": BRIEF}) as (site, _):
        order(site, "arm")
        causes = wait_for(lambda: sov1(site)["latch_causes"], 90)
        assert "the pilot shows the rotor at 1" in causes["speed_mismatch"]
        wait_for(lambda: sov1(site)["last_shot"])
        assert not sov1(site)["sweeping"]
        assert len(list(site.data_dir.glob("spool/*/*-sov1"))) == 1


def test_a_reload_waits_for_the_sweep_and_one_that_fails_changes_nothing(tmp_path):
    machine = {"watchdog_s": 3, "watchdog_fed_by": "writes", "watchdog_at_rest": True}
    source = {"sweep": BRIEF, "schedule": {"every_s": 3600}}
    with live(tmp_path, {"machine": machine}, source) as (site, daemon):

        def site_file():
            return get(site, "/api/v1/status").json()["site_file"]

        edit(tmp_path, '"name" =', '# a remark\n"name" =')
        assert site_file()["in_force"]
        edit(tmp_path, '"max_speed_hz" = 130', '"max_speed_hz" = 35')
        assert site_file()["changed"] == ["sources.sov1.limits.max_speed_hz"]
        assert "max_speed_hz is 35" in refusal("reload", tmp_path)
        edit(tmp_path, "[2, 60]", "[2, 30]")
        first = json_rows("check", tmp_path, "--offline")[0]
        assert (first["result"], "sources.sov1.sweep.points" in first["detail"]) == (
            "warning",
            True,
        )

        order(site, "arm")
        wait_for(lambda: sov1(site)["sweeping"])
        [row] = json_rows("reload", tmp_path)
        assert (row["in_force"], len(row["changed"]), site_file()["in_force"]) == (True, 2, True)
        assert (sov1(site)["last_shot"]["status"], sov1(site)["latch"]) == ("processed", None)

        edit(tmp_path, f'"port" = {site.web.port}', f'"port" = {site.streams["surface"].port}')
        assert "goes on as it was: cannot listen" in refusal("reload", tmp_path)
        assert (daemon.poll(), site_file()["in_force"], sov1(site)["latch"]) == (None, False, None)
        wait_for(lambda: not sov1(site)["waiting_for"])
        order(site, "sweep")
        wait_for(lambda: len(list(site.data_dir.glob("spool/done/*"))) == 2)
    manifest = json.loads(max(site.data_dir.glob("spool/done/*/shot.manifest")).read_text())
    assert manifest["points"][1] == [2, 30]
    entries = [row[0] for row in Store(site.data_dir).execute("SELECT action FROM audit")]
    assert entries == ["arm", "reload", "reload (failed)", "sweep"]


@pytest.mark.parametrize("action", ["stop", "arm"])
def test_with_no_daemon_a_command_says_so(tmp_path, action):
    write_site(tmp_path)
    done = sweepwatch(action, tmp_path, "--json")
    [row] = map(json.loads, done.stdout.splitlines())
    assert row["daemon"] == "not running"
    assert (row["accepted"], done.returncode) == ((True, 0) if action == "arm" else (False, 1))
