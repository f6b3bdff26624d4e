"""What is not being watched is said so, and after a while is an alert."""

import pytest

from sweepwatch.monitor.alerts.coverage_words import coverage_lines
from sweepwatch.monitor.cli.operations.review import review
from sweepwatch.monitor.store import baselines, shots
from sweepwatch.monitor.store.sources import SourceState, save_state
from sweepwatch.monitor.web.report.document import Report
from sweepwatch.timebase import DAY_NS
from tests.operations.bench import HOUR_NS, ZONES, Wells, fibre

WATCHED = ["watched", "watched"]
BLIND = [("not-measured", "B", "firing")]


@pytest.fixture
def site(tmp_path):
    site = Wells(tmp_path)
    assert site.shoot(20) == []
    assert site.causes() == WATCHED
    return site


def test_a_seal_without_values_is_said_so_then_alerted_and_recovers(site):
    assert (site.shoot(2, B=None), site.causes()) == ([], WATCHED)
    assert (site.shoot(2, B=None), site.causes()) == ([], ["watched", "flagged"])
    assert site.shoot(1, B=None) == BLIND
    [message] = site.told()
    assert "well B" in message["title"]
    assert "In seal: no usable value since" in message["text"] and "low_snr" in message["text"]
    assert site.causes("reservoir") == WATCHED
    doubts = [row.key for row in review(site.site) if row.result != "ok"]
    assert doubts == ["zones.seal.wells.B", "traffic_light"]
    assert (site.shoot(1), site.causes()) == ([], WATCHED)


def test_a_few_minutes_of_bad_shots_wake_nobody_but_many_shots_do(site):
    assert site.shoot(10, apart_s=30, B=None) == []
    assert site.shoot(10, apart_s=30, B=None) == BLIND


def test_another_zone_going_blind_is_told_after_the_acknowledgement(site):
    site.shoot(6, B_reservoir=None)
    site.acknowledge()
    assert site.shoot(6, B_reservoir=None) == [("not-measured", "B", "acknowledged")]
    assert site.shoot(6, B=None, B_reservoir=None) == BLIND
    site.acknowledge()
    site.shoot(2, B_reservoir=None)
    assert site.shoot(6, B=None, B_reservoir=None) == BLIND
    assert len(site.told()) == 3


def test_one_source_that_still_sees_a_zone_is_enough(site):
    assert site.shoot(20, ("sov1", "timer"), sov1_B=None) == []
    assert site.causes() == WATCHED
    assert site.shoot(6, ("sov1", "timer"), B=None) == BLIND


def test_a_zone_that_never_had_a_value(tmp_path):
    site = Wells(tmp_path)
    site.edit(listen=None)
    assert site.shoot(20, B=None) == BLIND
    assert site.coverage()["B", "seal"]["last_value"] is None


def test_a_site_that_never_shoots_is_alerted_after_a_while(tmp_path):
    site = Wells(tmp_path, listen=None)
    assert site.judge() == site.judge(3 * 3600) == []
    assert site.causes() == ["no_shots", "no_shots"]
    assert site.judge(2 * 3600) == [("not-measured", well, "firing") for well in "AB"]


def test_a_disarmed_source_is_said_at_once_and_makes_one_alert_that_names_the_zones(site):
    site.edit(listen=None)
    save_state(site.store, "sov1", SourceState())
    assert (site.judge(), site.causes()) == ([], ["source_stopped"] * 2)
    site.judge(5 * 3600)
    assert site.judge(5 * 3600) == [("stale-shifts", None, "firing")]
    assert "Not watched meanwhile: reservoir in A, seal in A, reservoir" in site.told()[0]["text"]
    site.edit(listen=None, rules={"stale-shifts": {"enabled": False}})
    assert site.judge() == [("not-measured", well, "firing") for well in "AB"]


def test_quiet_hours_are_no_lapse(site):
    schedule = {"every_s": 3600, "quiet_hours": ["22:00-06:00"]}
    site.edit(sources={"sov1": {"schedule": schedule}})
    assert (site.judge(11 * 3600), site.causes()) == ([], WATCHED)
    site.judge(2 * 3600)
    assert site.causes() == ["no_shots", "no_shots"]


def test_a_listened_source_is_held_to_its_own_rhythm(tmp_path):
    site = Wells(tmp_path, sources=None)
    for number in range(20):
        site.shoot(1, ["timer"], apart_s=600)
        shots.add(site.store, shots.ShotRow(str(number), "timer", site.now_ns, 0, "processed"))
    site.judge(3600)
    assert site.causes() == WATCHED
    site.judge(1200)
    assert site.causes() == ["no_shots", "no_shots"]


@pytest.mark.parametrize("runs", [[fibre("B", 24, 160, 240)], []])
def test_a_run_cut_short_or_taken_out_is_alerted_until_the_site_file_means_it(site, runs):
    runs = [fibre("A", 0), *runs]
    site.edit(runs)
    assert (site.judge(), site.causes()) == (BLIND, ["watched", "no_channels"])
    site.edit(runs, {name: zone | {"wells": {"B": False}} for name, zone in ZONES.items()})
    assert (site.judge(400), site.causes()) == ([], ["watched"])


def test_without_a_reference_zone_nothing_is_watched(site):
    site.edit(zones={"above": {"top_m": 10, "bottom_m": 20, "role": "reference"}})
    assert site.judge() == [("not-measured", well, "firing") for well in "AB"]
    assert site.causes() == ["no_reference"] * 2


def test_learning_is_said_so_and_alerted_after_a_day(tmp_path):
    site = Wells(tmp_path, sources={"sov1": {"schedule": {"every_s": 3 * 3600}}})
    assert site.shoot(8, apart_s=3 * 3600) == []
    assert "has 8 of the 15" in site.coverage()["A", "seal"]["reason"]
    assert site.shoot(2, apart_s=3 * 3600) == [("still-learning", w, "firing") for w in "AB"]
    save_state(site.store, "sov1", SourceState())
    assert len(site.judge()) == 2  # a stopped source has not finished learning
    save_state(site.store, "sov1", SourceState(armed=True))
    assert (site.shoot(5, apart_s=3 * 3600), site.causes()) == ([], WATCHED)


def test_a_new_baseline_is_learning_again_and_hides_no_blind_zone(site):
    site.shoot(6, B=None)
    baselines.begin(site.store, "sov1", "das", site.now_ns, {"channels": 48})
    assert (site.judge(400), site.causes()) == (BLIND, ["baseline", "flagged"])
    baselines.retire(site.store, "sov1")
    new = baselines.begin(site.store, "sov1", "das", site.now_ns, {"channels": 48})
    baselines.complete(site.store, new.id, [])
    assert site.causes()[0] == "behind"  # what it learnt under the old one is of no use
    site.origin["baseline"] = new.id
    site.shoot(14)
    assert site.causes() == ["few_values"] * 2


def test_no_claim_is_made_for_a_disabled_rule_or_a_daemon_that_is_down(site):
    assert site.coverage(running=False)["A", "seal"]["cause"] == "not_running"
    site.edit(rules={"above-seal": {"enabled": False}})
    assert coverage_lines(list(site.coverage().values())) == [
        "Zones watched, counted by well: 2 of 4",
        "Not judged: seal in A: no rule judges it",
        "Not judged: seal in B: no rule judges it",
    ]


def test_the_heartbeat_says_what_is_not_watched(site):
    site.edit(heartbeat_s=3600)
    site.judge()
    site.shoot(1)
    assert site.told()[0]["title"] == "Still watching" and "4 of 4" in site.told()[0]["text"]
    site.store.execute("DELETE FROM outbox")
    site.shoot(3, B=None)
    [beat] = site.told()
    assert "not watching" in beat["title"] and "Not measured: seal in B" in beat["text"]


def test_the_report_makes_no_claim_for_a_well_or_a_time_that_was_not_watched(site, monkeypatch):
    monkeypatch.setattr(Report, "_shift_figures", lambda _: [])  # slow, and tested elsewhere
    start_ns = site.now_ns
    site.shoot(14, B=None)
    site.shoot(6)

    def finding(since_ns, until_ns):
        page = Report(site.site, site.store, since_ns, until_ns).html()
        return page.split("Change above the seal</td>")[1].split("</td>")[0]

    whole = finding(start_ns, site.now_ns)
    assert "only in part" in whole and whole.endswith("Not watched: seal in B, for 11.1 h.")
    assert "in B, throughout" in finding(start_ns + 6 * HOUR_NS, start_ns + 12 * HOUR_NS)
    assert "No alert, in" in finding(site.now_ns - 4 * HOUR_NS, site.now_ns)
    assert "seal in A, for" in finding(start_ns - DAY_NS // 2, start_ns)  # it was learning


def test_check_names_each_well_that_lacks_a_reference_or_a_zone(tmp_path):
    runs = [fibre("A", 0), fibre("deep", 24, 250), fibre("shallow", 48, 160, 290)]
    seal = ZONES["seal"] | {"wells": {"depe": {"top_m": 260, "bottom_m": 300}}}
    site = Wells(tmp_path, runs=runs, zones={"seal": seal}, rules={"above-seal": {"settles": True}})
    found = {each.key: each.detail for each in review(site.site) if each.result == "warning"}
    assert "well deep has no channel of das in a reference" in found.pop("streams.das.wells.deep")
    assert "did you mean deep" in found.pop("zones.seal.wells.depe")
    assert set(found) == {
        "zones.reservoir.wells.shallow",
        "alerts.rules.above-seal",
        "traffic_light",
    }
    assert not site.coverage()["deep", "above"]["unwatched"]
