"""The daemon and the emulator as separate processes."""

import csv
import io
import signal

import httpx
import psutil
import pytest
from pymodbus.client import ModbusTcpClient

from sweepwatch.drivers.modbus import signed
from tests.servers import listening
from tests.sites import as_toml, write_site
from tests.support import background, json_rows, refusal, sweepwatch, wait_for

TRUE_SPEED, ALTIVAR_STATUS = 9900, 3201


@pytest.fixture
def site(tmp_path):
    machine = {"coast_hz_s": 45, "watchdog_s": 2}
    (tmp_path / "scenario.toml").write_text(as_toml({"machine": machine, "noise": {"fibre": 0.3}}))
    site = write_site(tmp_path, emulator={"scenario": "scenario.toml"})
    with background("emulate", tmp_path, log=tmp_path / "emulator.log"):
        wait_for(lambda: listening(site.streams["surface"].port))
        yield site


def register(site, address):
    with ModbusTcpClient("127.0.0.1", port=site.sources["sov1"].drive.port) as client:
        return client.read_holding_registers(address).registers[0]


def rotor_hz(site):
    return abs(signed(register(site, TRUE_SPEED))) / 100


def get(site, path):
    wait_for(lambda: listening(site.web.port))
    return httpx.get(f"http://127.0.0.1:{site.web.port}{path}", timeout=30)


def test_live_shots_are_measured_and_sigterm_stops_the_motor(site, tmp_path):
    with background("run", tmp_path, log=tmp_path / "daemon.log") as daemon:
        assert get(site, "/api/v1/status").json()["sources"]["sov1"]["armed"] is False
        assert "another Sweepwatch daemon" in refusal("run", tmp_path)
        json_rows("arm", tmp_path)
        wait_for(lambda: get(site, "/api/v1/status").json()["shots_processed"] >= 3, 90)
        assert get(site, "/healthz").status_code == 200
        metrics = get(site, "/metrics").text
        assert 'sweepwatch_stream_gaps_total{stream="das"} 0.0' in metrics
        assert "sweepwatch_shedding " in metrics
        assert 'sweepwatch_source_sweeps_held_total{source="sov1"}' in metrics
        wait_for(lambda: 20 < rotor_hz(site) < 60)
        daemon.terminate()
        assert daemon.wait(30) == 0
    assert rotor_hz(site) < 5
    assert not register(site, ALTIVAR_STATUS) & 0x08, "the watchdog stopped it, not the daemon"
    [status] = json_rows("status", tmp_path)
    assert (status["running"], status["shots_interrupted"]) == (False, 1)
    assert status["sources"]["sov1"]["latch"] is None
    rows = list(
        csv.DictReader(io.StringIO(sweepwatch("export", tmp_path, "--kind", "dt_s").stdout))
    )
    assert len(rows) >= 4
    assert max(abs(float(row["value"])) for row in rows) < 2e-5


def test_after_kill_9_the_watchdog_stops_the_motor_and_the_fault_is_latched(site, tmp_path):
    json_rows("arm", tmp_path)
    with background("run", tmp_path, log=tmp_path / "daemon.log") as daemon:
        wait_for(lambda: get(site, "/api/v1/status").json()["shots_processed"])
        wait_for(lambda: 40 < rotor_hz(site) < 70)
        workers = psutil.Process(daemon.pid).children()
        daemon.send_signal(signal.SIGKILL)
        wait_for(lambda: rotor_hz(site) == 0, 15)
        assert register(site, ALTIVAR_STATUS) & 0x08
        assert workers
        wait_for(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    with background("run", tmp_path, log=tmp_path / "daemon.log"):
        latch = wait_for(lambda: get(site, "/api/v1/status").json()["sources"]["sov1"]["latch"])
        assert latch == "drive fault: Ethernet lost (code 150)"
        assert "latched" in refusal("sweep", tmp_path)
        assert get(site, "/api/v1/status").json()["shots_interrupted"] == 1
        json_rows("clear", tmp_path)
        wait_for(lambda: rotor_hz(site) > 10)
        json_rows("stop", tmp_path)
        wait_for(lambda: rotor_hz(site) == 0, 10)
