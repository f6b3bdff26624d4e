"""Moved channels, swapped sensors, new instruments and edited zones: no false leak, none hidden."""

import os

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.moves import Trial, tally
from sweepwatch import open_site
from sweepwatch.errors import InputError
from sweepwatch.kinds import DIFFERENTIAL
from sweepwatch.monitor.alerts.replay import read_series
from sweepwatch.monitor.alerts.watcher import Sample, Watcher
from sweepwatch.monitor.cli.main import build
from sweepwatch.monitor.geophysics.active.moves import Traverse, find_move
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.settings.alerts import Alerts
from sweepwatch.monitor.store import alerts, baseline_notes, baselines, changes
from sweepwatch.monitor.web.pictures import depth_grid
from sweepwatch.monitor.web.report.document import Report
from sweepwatch.quality import Quality
from tests.operations.changing_site import ZONES, ChangingSite, run

LEAK = ["above-seal", "reservoir"]
ONE_SENSOR = {"top_m": 266, "bottom_m": 274, "role": "above_seal"}
SWAPPED = np.arange(32) == 15


def about(*microseconds):
    return pytest.approx(microseconds, abs=12)


def learnt(folder, **processing):
    """A plume of 300 µs that came before the detectors learnt their normal."""
    site = ChangingSite(folder, **processing)
    site.shoot(2, plume_s=0)
    assert site.shoot(22) == []
    site.store.close()
    return site


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)  # nothing here crashes, and it is half the time
        yield learnt(tmp_path_factory.mktemp("quiet"))


@pytest.fixture
def site(quiet, tmp_path):
    return ChangingSite(tmp_path, quiet)


def kinds(site):
    return [each.kind for each in changes.every(site.store)]


def command(site, *options):
    return CliRunner().invoke(build(), ["baseline", str(site.folder), *options])


def assert_reprocessed_alike(site, start_ns=0):
    live = [each for each in site.values() if each.time_ns >= start_ns]
    again = site.values(run=site.reprocess(start_ns))
    assert [(v.time_ns, v.value, v.sigma, v.quality) for v in again] == [
        (v.time_ns, v.value, v.sigma, v.quality) for v in live
    ]


def test_a_stated_start_is_matched_by_position_with_or_without_corrected_runs(site):
    site.fibre |= {"top_m": 166, "first_m": 1016.0}
    assert site.shoot(2) == [] and site.last_us() == about(0, 300)
    site.edit(run(166))
    assert site.shoot(6, leak_s=1e-4) == LEAK and site.last_us() == about(100, 400)
    assert kinds(site) == ["matched", "matched"]
    site.fibre |= {"top_m": 168, "first_m": 1018.0}
    site.shoot(1)
    assert site.values()[-1].quality == Quality.LAYOUT_CHANGED


def test_a_new_baseline_keeps_the_numbering_that_the_site_file_speaks_of(site):
    site.fibre |= {"top_m": 190, "first_m": 1040.0}
    site.order(tie=True)
    site.shoot(2)
    site.shoot(1, leak_s=1e-4)
    assert site.last_us() == about(100, 400)


@pytest.mark.parametrize("move_m", [1, -3, 90])
def test_a_move_that_nobody_declared_is_flagged_and_told_until_it_is_undone(site, move_m):
    site.fibre["top_m"] += move_m
    site.shoot(1)
    assert site.shoot(5, rain_s=8e-4) == ["not-measured"]
    assert {each.quality for each in site.values()[-6:]} == {Quality.MOVED}
    assert changes.every(site.store)[0].move_m == pytest.approx(move_m, rel=0.15)
    assert any("along the cable" in each.text for each in site.open())
    site.fibre["top_m"] -= move_m
    site.shoot(1)
    assert site.last_us() == about(0, 300) and kinds(site) == ["moved", "moved_back"]


def test_corrected_runs_lose_nothing_not_even_a_leak_that_began_meanwhile(site):
    site.fibre["top_m"] = 174
    site.shoot(2)
    site.edit(run(174))
    assert site.shoot(6, leak_s=1e-4) == LEAK and site.last_us() == about(100, 400)
    tags = {"source": "timer", "stream": "das"}
    _, depths_m, grid = depth_grid(site.site, site.store, "dt_s", tags, "w", 0, 2**62)
    assert 1e6 * grid[5, np.isin(depths_m, (294, 310))] == pytest.approx([0, 300], abs=30)


def test_runs_that_are_edited_before_the_move_or_without_one_make_no_shift(site):
    site.edit(run(158))
    assert "above-seal" not in site.shoot(6) and "matched" not in kinds(site)
    site.fibre["top_m"] = 158
    site.shoot(1)
    assert site.last_us() == about(0, 300) and "moved" not in kinds(site)
    assert site.values(run=site.reprocess())[-1].value == site.values()[-1].value


def test_a_move_between_channels_is_tied_over(site):
    site.fibre["top_m"] = 153
    site.edit(run(153))
    site.shoot(2)
    site.order(tie=True)
    assert site.shoot(8) == [] and site.last_us() == about(0, 300)
    exported = CliRunner().invoke(build(), ["export", str(site.folder), "--kind", DIFFERENTIAL])
    header, *rows = exported.stdout.splitlines()
    path = site.folder / "reservoir.csv"
    path.write_text("\n".join([header, *(row for row in rows if ",reservoir," in row)]))
    replayed = read_series(path)
    last = site.values("reservoir")[-1]
    assert (replayed[-1].point.value, replayed[-1].baseline) == (pytest.approx(last.value), "1")
    assert last.origin["baseline"] > 1


def test_a_rolling_stack_takes_in_no_moved_shot(tmp_path):
    site = ChangingSite(tmp_path, stack_shots=4)
    site.shoot(6, plume_s=0)
    site.fibre["top_m"] = 152
    site.shoot(1, plume_s=0)
    site.fibre["top_m"] = 150
    site.shoot(1, plume_s=0)
    assert site.values()[-2].quality == Quality.MOVED and site.last_us() == about(0, 0)


def test_a_leak_that_comes_with_rain_is_no_move(site):
    assert site.shoot(6, leak_s=2e-4, rain_s=1e-3) == LEAK and kinds(site) == []


def test_a_swapped_sensor_runs_on_through_rain_and_the_other_channels_never_stop(site):
    site.edit(seal=ONE_SENSOR)
    site.shoot(3)
    swap = "--maintenance", "--stream", "das", "--channels", "15", "--reason", "A new geophone"
    assert "A new geophone" in command(site, *swap).output
    new = {"lag_s": 4e-4 * SWAPPED, "gain": np.where(SWAPPED, -2, 1), "rain_s": 5e-4}
    site.shoot(1, **new)
    assert site.values()[-1].quality == Quality.MAINTENANCE
    assert site.last_us("reservoir") == about(300)
    assert site.shoot(7, **new) == []
    assert site.values()[-1].sigma > site.values()[-9].sigma
    assert site.shoot(6, leak_s=1e-4, **new) == LEAK
    assert site.last_us() == pytest.approx([100, 400], abs=25)
    entry = alerts.audit_log(site.store, 0, 2**62)[0]
    assert entry["action"] == "maintenance" and "15:16" in entry["target"]
    assert "A new geophone" in Report(site.site, site.store, 0, site.now_ns).html()


def test_maintenance_recorded_late_mends_the_series_and_a_person_ends_the_alert(site):
    began_ns, lag_s = site.now_ns + 1, 1e-4 * (np.arange(32) // 6 == 2)
    lag_s[18] = 1e-4
    assert site.shoot(6, lag_s=lag_s) == ["above-seal"]
    site.order(maintenance=True, tie=True, channels=(12, 19), since_ns=began_ns)
    assert site.shoot(14, lag_s=lag_s) == ["above-seal"] and site.last_us() == about(0, 300)
    assert "until a person closes it" in site.open()[0].text
    assert_reprocessed_alike(site)
    with pytest.raises(InputError, match="begin earlier or later"):
        site.reprocess(began_ns + 1)


def test_a_sensor_that_was_long_dead_takes_up_its_own_past(site):
    site.edit(reservoir={"top_m": 306, "bottom_m": 314, "role": "reservoir"})
    working = np.arange(32) != 20
    site.shoot(4, gain=working * 1.0, rain_s=6e-4)
    site.order(maintenance=True, tie=True, channels=(20, 21))
    site.shoot(3, lag_s=2e-4 * ~working)
    assert site.last_us("reservoir") == pytest.approx([300], abs=25)


def test_a_leak_runs_on_across_a_new_interrogator_and_is_reprocessed_alike(site):
    assert site.shoot(6, leak_s=1e-4) == LEAK
    site.fibre = {"top_m": 148, "count": 50, "spacing_m": 5, "rate_hz": 1000, "first_m": 0.0}
    site.edit(run(148, 50, 5))
    site.shoot(1, leak_s=1e-4, lag_s=2e-3)
    assert site.values()[-1].quality == Quality.LAYOUT_CHANGED
    assert "is tied" in command(site, "--new", "--stream", "das").output
    assert site.shoot(4, leak_s=1e-4, lag_s=2e-3) == LEAK and site.last_us() == about(100, 400)
    assert site.values()[-1].sigma > site.values()[-5].sigma
    assert len(site.told("pager")) == 1
    assert_reprocessed_alike(site)
    assert_reprocessed_alike(site, site.values()[-2].time_ns)


@pytest.mark.parametrize("edited", ["early", "late"])
def test_a_tie_is_made_at_the_right_depths_whenever_the_runs_are_corrected(site, edited):
    if edited == "early":
        site.edit(run(150, 64, 4))
        site.shoot(1)
    site.fibre |= {"count": 64, "spacing_m": 4}
    site.order(tie=True)
    site.shoot(2)
    site.edit(run(150, 64, 4))
    site.shoot(2)
    assert site.last_us() == about(0, 300)
    profiles = open_site(site.folder).profiles("dt_s")
    deep = profiles.value.where(profiles.depth_m > 312).isel(time=[5, -1]).median("channel")
    assert 1e6 * deep.values == about(300, 300)


def test_a_ties_own_error_fires_nothing_and_a_leak_after_it_does():
    rule, rng, sigma_s = Alerts().rules["above-seal"], np.random.default_rng(5), 2e-5
    for tie_error in (-2.4, 2.4):  # of its σ: one tie in 60 is worse
        watcher = Watcher()
        for at in range(400):
            tie_s = sigma_s * (at >= 200)
            value = sigma_s * rng.normal() + tie_error * tie_s + 2e-4 * (at >= 390)
            watcher.add(
                rule, Sample(at, Point(value, np.hypot(sigma_s, tie_s), 0), tie_sigma=tie_s)
            )
            assert watcher.state != "firing" or at >= 390
        assert watcher.state == "firing"


def test_the_detector_needs_no_learning_after_a_tie_and_a_plain_baseline_is_from_zero(site):
    command(site, "--new", "--tie")
    assert site.shoot(2) == []
    assert site.shoot(6, leak_s=1e-4) == LEAK
    command(site, "--new", "--no-tie")
    assert site.shoot(2, leak_s=1e-4) == ["above-seal"] and site.last_us() == about(0, 0)


def test_a_baseline_of_the_first_release_is_given_its_places(site):
    old = baselines.current(site.store, "timer", "das")
    (site.store.baseline_path(old.id) / baseline_notes.PLACES).unlink()
    baselines.amend(site.store, old.id, {k: v for k, v in old.layout.items() if k != "first_m"})
    site.shoot(1)
    site.fibre |= {"top_m": 158, "first_m": 1008.0}
    site.edit(run(158))
    assert site.shoot(1) == [] and site.last_us() == about(0, 300)


@pytest.mark.parametrize(
    ("zones", "told"),
    [
        ({"seal": ZONES["seal"] | {"top_m": 285, "bottom_m": 345}}, ["zone-edited"]),
        ({"above": ZONES["above"] | {"bottom_m": 180}}, []),
        ({"seal": None, "cap": ZONES["seal"] | {"bottom_m": 280}}, []),
    ],
)
def test_an_edited_zone_fires_no_leak_alert(site, zones, told):
    site.edit(**zones)
    assert site.shoot(7) == told


@pytest.mark.parametrize(
    "zones",
    [
        {"seal": None, "cap": ZONES["seal"]},
        {"seal": ZONES["seal"] | {"top_m": 285, "bottom_m": 345}},
        {"seal": ZONES["seal"] | {"role": "other"}, "cap": ZONES["seal"] | {"top_m": 270}},
    ],
)
def test_a_leak_across_an_edit_or_a_new_name_fires(site, zones):
    site.edit(**zones)
    assert "above-seal" in site.shoot(6, leak_s=1e-4)
    assert "zone_edited" in kinds(site)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--tie", "go with --new"),
        ("--maintenance", "needs --stream"),
        ("--new --channels 1:2", "goes with --maintenance"),
        ("--new --stream fibre", "no stream"),
        ("--maintenance --stream surface", "no time shift"),
        ("--maintenance --stream das --channels 30:40", "32 channels"),
        ("--maintenance --stream das --channels 3-4", "not a channel range"),
        ("--maintenance --stream das --since 2001-01-01", "before the baseline"),
        ("--maintenance --stream das --since 2201-01-01", "future"),
    ],
)
def test_a_mistaken_order_is_refused_by_name_and_changes_nothing(quiet, options, cause):
    assert cause in str(command(quiet, *options.split()).exception)
    assert kinds(quiet) == [] and baselines.current(quiet.store, "timer", "das").state == "ready"


@pytest.mark.parametrize("kind", ["rain", "leak", "leak and rain"])
def test_the_ground_is_not_taken_for_a_move_in_random_rock(kind):
    assert not any(each.found for each in tally(7, kind, 80))


def test_most_moves_that_would_raise_an_alert_are_noticed_in_random_rock():
    trials = tally(7, "move and rain", 80)
    assert trials[Trial(True, True)] > 2 * trials[Trial(False, True)]


def test_rain_that_delays_the_shallow_channels_most_is_no_move():
    depths_m, probes = np.arange(8.0, 401, 4), np.arange(99)
    shallow = depths_m < 30
    for seed in range(10):
        rng = np.random.default_rng(seed)
        slowness = np.where(shallow, 1 / 1100, rng.normal(1, 0.06, 99) / 2100)
        well = Traverse(depths_m - 8, depths_m, np.cumsum(4 * slowness), probes)
        rain_s = np.where(shallow, 1.8e-3, 4.5e-4) + rng.normal(0, 5e-5, 99)
        assert find_move(well, rain_s, 1.3e-4, 2.5) is None
        moved_s = well.moveout_s(np.array([2.0]))[0] + rng.normal(0, 1e-5, 99)
        assert find_move(well, moved_s, 1e-5, 2.5) == pytest.approx(2, rel=0.1)
