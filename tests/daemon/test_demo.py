"""The command. tests/operations/test_dashboard.py has what the whole history must show."""

import json
from itertools import pairwise
from string import Template

import pytest

from sweepwatch.monitor.cli.demo.files import write_demo
from sweepwatch.monitor.cli.demo.history import missing_history
from sweepwatch.monitor.cli.demo.live import forget_motion
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.store import shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import SourceState, load_state, save_state
from sweepwatch.timebase import DAY_NS, SECOND_NS
from tests.support import ROOT, background, refusal, wait_for


@pytest.mark.timeout(500)
def test_the_demo_goes_live_and_publishes(tmp_path, influxdb):
    outputs = f'[influxdb]\nurl = "{influxdb.url}"\ndatabase = "{influxdb.database}"\n'
    (tmp_path / "outputs.toml").write_text(outputs)
    log, wanted = tmp_path / "log", {"dt_s", "reflection_change", "injected_kg", "comb_f0_hz"}

    def rows():
        return [json.loads(line) for line in log.read_text().splitlines() if line.endswith("}")]

    with background(
        "demo", "--data", tmp_path, "--history-days", 0.5, "--json", log=log
    ) as process:
        wait_for(lambda: len(rows()) > 1 or process.poll() is not None, 400)
        address, live, *_ = rows()
        wait_for(lambda: wanted <= {n for [n] in influxdb.query("SHOW MEASUREMENTS")[0]["values"]})
    assert address["address"].startswith("http://127.0.0.1:")
    assert (live["source"], live["status"]) == ("sov1", "processed")
    assert live["dt_differential_s"] == pytest.approx(0, abs=1e-4)  # its baseline has the plume too


def test_a_later_run_fills_only_the_gap_and_finds_the_rotors_at_rest(tmp_path):
    site, store = write_demo(tmp_path), Store(tmp_path)
    made = []
    for day in (0.1, 14, 14.001, 17):  # the first run ends before it has its baseline
        new = missing_history(site, store, 0, round(day * DAY_NS))
        assert bool(new) == (day != 14.001)
        for each in new:
            row = each.id, each.source, each.time_ns, each.direction, "processed"
            shots.add(store, shots.ShotRow(*row))
        made += new
    for source in site.sources:
        own = [each for each in made if each.source == source]
        assert all(a.direction == -b.direction and a.time_ns < b.time_ns for a, b in pairwise(own))
        assert own[site.processing.baseline_shots - 1].time_ns < DAY_NS / 4
        assert 0 < 17 * DAY_NS - own[-1].time_ns < 600 * SECOND_NS
    save_state(store, "sov2", SourceState(turning=True, last_direction=1))
    forget_motion(site)
    assert load_state(store, "sov2") == SourceState(last_direction=1)
    assert write_demo(tmp_path).emulator.start == site.emulator.start


def test_a_folder_from_the_first_release_keeps_its_one_well(tmp_path):
    former = Template((ROOT / "sweepwatch/monitor/cli/demo/one_well/site.toml").read_text())
    ports = {name: port for port, name in enumerate(former.get_identifiers(), 1)}
    text = former.substitute(ports, start="2026-01-01T00:00:00Z")
    assert text.startswith("# The demonstration site: one vibrator 60 m from a well that holds a")
    (tmp_path / "site.toml").write_text(text)
    before, after = load_site(tmp_path), write_demo(tmp_path)
    assert list(after.sources) == ["sov1"]
    assert (after.streams["das"].runs, after.emulator) == (
        before.streams["das"].runs,
        before.emulator,
    )


def test_the_demo_leaves_a_real_site_alone(tmp_path):
    (tmp_path / "site.toml").write_text("name = 'Real'")
    assert "not the demonstration's" in refusal("demo", "--data", tmp_path)
    assert (tmp_path / "site.toml").read_text() == "name = 'Real'"
