"""A possible leak: where it is, when it is told again, and what alone can end it."""

import json
import time

import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.closing import close_alert
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.alerts.replay import replay
from sweepwatch.monitor.alerts.watcher import Sample
from sweepwatch.monitor.geophysics.change import Point
from sweepwatch.monitor.publish.mqtt import MqttSink
from sweepwatch.monitor.store import alerts, outbox
from tests.operations.bench import ZONES, Wells, in_first_format
from tests.support import json_rows, refusal

FIRING, TAKEN = [("above-seal", "A", "firing")], [("above-seal", "A", "acknowledged")]
BOTH = ("sov1", "timer")


class Leaks(Wells):
    ignored = ("stale-shifts", "not-measured", "still-learning")


def leaking(folder, sources=("sov1",), acknowledged=True, **options):
    """100 µs above the seal at well A, as sov1 sees it."""
    site = Leaks(folder, **options)
    assert site.shoot(40, sources) == []
    assert site.shoot(8, sources, sov1_A=100) == FIRING
    if acknowledged:
        site.acknowledge()
    return site


def close(site, name="Ann Lee", reason="A swapped sensor"):
    number = site.open()[0].id
    return close_alert(site.site, site.store, number, name, reason, "ann", site.now_ns)


def test_a_leak_at_a_second_well_is_paged_and_neither_ever_becomes_normal(tmp_path):
    site = leaking(tmp_path)
    assert site.shoot(8, A=100, B=500) == [*TAKEN, ("above-seal", "B", "firing")]
    first, second = site.told("pager")
    assert (first["severity"], second["severity"]) == ("critical", "critical")
    assert "well B" in second["title"] and "well A" not in second["text"]
    site.acknowledge()
    assert site.shoot(90, A=100, B=500) == [*TAKEN, ("above-seal", "B", "acknowledged")]
    assert site.paged() == [("firing", "A"), ("firing", "B")]


@pytest.mark.parametrize(
    ("acknowledged", "then_us", "again"),
    [
        (True, 135, False),
        (True, 180, True),
        (True, 50, False),
        (True, -100, True),
        (False, 180, False),
        (False, 250, True),
    ],
)
def test_only_a_clear_worsening_is_told_again_and_once(tmp_path, acknowledged, then_us, again):
    site = leaking(tmp_path, acknowledged=acknowledged)
    assert site.shoot(20, A=then_us) == (TAKEN if acknowledged and not again else FIRING)
    assert site.paged() == [("firing", "A")] * (1 + again)
    if again:
        assert site.told()[-1]["text"].startswith("It has grown since")
        assert site.open()[0].acknowledged_by is None
        site.acknowledge()
        assert site.shoot(20, A=then_us) == TAKEN


def test_acknowledging_covers_what_had_grown_by_then(tmp_path):
    site = leaking(tmp_path, acknowledged=False)
    site.shoot(8, A=180)
    site.acknowledge()
    assert site.shoot(20, A=230) == TAKEN


def test_wild_values_and_rain_are_no_worsening(tmp_path):
    site = leaking(tmp_path)
    site.shoot(4, A=900)
    site.shoot(6, A=100)
    assert site.shoot(12, A=100, rain_s=3e-3) == TAKEN
    assert len(site.paged()) == 1


@pytest.mark.parametrize(("acknowledged", "pages"), [(True, 2), (False, 1)])
def test_a_second_source_is_news_only_after_the_acknowledgement(tmp_path, acknowledged, pages):
    site = leaking(tmp_path, BOTH, acknowledged)
    site.shoot(3, BOTH, sov1_A=100, timer_A=60)
    assert len(site.paged()) == 1  # a suspicion is not yet news
    assert site.shoot(5, BOTH, sov1_A=100, timer_A=60) == FIRING
    assert site.paged() == [("firing", "A")] * pages
    assert ("has spread" in site.told()[-1]["text"]) == acknowledged
    assert "2 of the 2 series" in site.open()[0].text


def test_a_source_that_was_already_suspect_is_covered(tmp_path):
    site = leaking(tmp_path, BOTH, acknowledged=False)
    site.shoot(3, BOTH, A=100)
    site.acknowledge()
    assert site.shoot(8, BOTH, A=100) == TAKEN


def test_a_worsening_waits_for_a_silence_to_end(tmp_path):
    site = leaking(tmp_path)
    site.now_ns, rules = time.time_ns(), site.site.alerts.rules
    alerts.silence(site.store, rules, None, 86400, "work", "ann")
    assert site.shoot(8, A=400) == FIRING
    assert len(site.paged()) == 1
    site.judge(86400)
    site.judge()
    assert len(site.paged()) == 2


def test_a_leak_that_comes_back_resolves_and_the_zones_topic_follows_its_wells(tmp_path):
    site = leaking(tmp_path)
    site.shoot(8, A=100, B=100)
    assert site.shoot(20, B=100) == [("above-seal", "B", "firing")]
    assert site.shoot(20) == []
    assert site.paged() == [("firing", "A"), ("firing", "B"), ("resolved", "A"), ("resolved", "B")]
    sent = site.told("mqtt")
    assert [(each["state"], each["place"]["well"]) for each in sent[2:]] == [
        ("resolved", "A"),
        ("firing", "B"),  # what the broker retains
        ("resolved", "B"),
    ]
    sink = MqttSink(site.site.mqtt, "site", dict)
    topics = {sink.topic("alerts", each["kind"], *each["tags"].values()) for each in sent}
    assert topics == {"sweepwatch/site/alerts/above-seal/seal"}


def test_the_end_of_an_alert_repeats_none_on_another_topic(tmp_path):
    site = leaking(tmp_path)
    site.shoot(8, A=100, A_reservoir=100)
    assert site.shoot(20, A=100) == TAKEN
    assert [each["state"] for each in site.told("mqtt")] == ["firing", "firing", "resolved"]


def test_a_new_baseline_ends_no_leak_and_a_change_on_top_of_it_is_told(tmp_path):
    site = leaking(tmp_path)
    site.origin["baseline"] = 2
    assert site.shoot(60) == TAKEN
    assert "+0.1" in site.open()[0].text and "until a person closes it" in site.open()[0].text
    assert site.shoot(8, A=60) == FIRING
    assert site.shoot(25) == FIRING
    assert site.paged() == [("firing", "A")] * 2


def test_a_backtest_keeps_a_leak_open_across_a_baseline(tmp_path):
    site = Leaks(tmp_path)
    values = 3e-6 * site.rng.normal(size=120)
    values[40:60] += 1e-4
    series = [Sample(at, Point(each, 0, 0), 1, at // 60) for at, each in enumerate(values)]
    turns = replay(site.site.alerts.rules["above-seal"], series)
    assert [each.state for each in turns] == ["firing"]


@pytest.mark.parametrize(
    "edit",
    [
        {"rules": {"above-seal": {"enabled": False}}},
        {"rules": {"above-seal": {"min_change": 1e-3}}},
        {"zones": {"seal": ZONES["seal"] | {"role": "other"}}},
        {"zones": {"seal": ZONES["seal"] | {"wells": {"A": False}}}},
        {"zones": {"seal": None}},
        {"sources": None},
    ],
)
def test_no_edit_of_the_site_file_ends_a_leak_but_a_person_can(tmp_path, edit):
    site = leaking(tmp_path, BOTH)
    site.edit(**edit)
    assert site.shoot(25, BOTH, sov1_A=100) == TAKEN
    assert site.open()[0].text.count("until a person closes it") == 1
    close(site)
    assert site.shoot(3, BOTH, sov1_A=100) == []
    assert site.paged() == [("firing", "A"), ("resolved", "A")]


def test_a_zone_moved_off_the_leak_is_not_its_end(tmp_path):
    site = leaking(tmp_path)
    site.origin["settings"] = "b"
    assert site.shoot(30) == TAKEN


def test_a_leak_rule_of_ones_own_outlasts_its_removal_and_other_alerts_do_not(tmp_path):
    mine = {"kind": "dt_differential_s", "role": "above_seal", "change": "up", "min_change": 1e-5}
    site = Leaks(tmp_path, rules={"mine": mine, "loose": mine | {"latches": False}})
    site.shoot(40)
    assert len(site.shoot(8, A=100)) == 3
    site.edit()
    assert site.judge() == site.judge() == [*FIRING, ("mine", "A", "firing")]


def test_closing_is_named_and_audited_and_leaves_no_blind_spell(tmp_path):
    site = leaking(tmp_path)
    site.shoot(8, A=100, B=100)
    running = Engine(site.site, site.store)
    running.follow(site.now_ns)
    for name, reason in ((" ", "why"), ("Ann", "")):
        with pytest.raises(InputError, match="takes a name"):
            close(site, name, reason)
    number = close(site).id
    with pytest.raises(InputError, match="nothing to close"):
        close_alert(site.site, site.store, number, "Ann", "again", "ann", site.now_ns)
    running.follow(site.now_ns)
    assert site.told("pager")[-1]["text"].startswith("Closed by Ann Lee: A swapped sensor. ")
    entry = alerts.audit_log(site.store, 0, 2**62)[0]
    assert (entry["action"], entry["actor"]) == ("close", "ann") and "Ann Lee" in entry["target"]
    other = [("above-seal", "B", "firing")]
    assert site.shoot(2, A=100, B=100) == other
    assert site.causes() == ["watched", "watched"]
    assert site.shoot(6, A=160, B=100) == [*FIRING, *other]


def test_the_command_closes_without_a_daemon_and_never_an_alert_on_equipment(tmp_path):
    site = leaking(tmp_path)
    site.judge(streams={"das": {"clock_steps": 1}})
    leak, clock = (each.id for each in site.open())
    named = "--close", "--by", "Ann", "--reason", "Checked"
    assert "go together" in refusal("acknowledge", leak, tmp_path, "--close")
    with pytest.raises(InputError, match="ends when its cause does"):
        close_alert(site.site, site.store, clock, "Ann", "Checked", "ann", site.now_ns)
    assert json_rows("acknowledge", leak, tmp_path, *named)[0]["state"] == "resolved"
    assert site.shoot(50, A=100) == []


def as_first_release(site, state):
    """One alert for the zone in all wells, and detectors with the fields that it stored."""
    store, [kept, *others] = site.store, site.open()
    for alert in others:
        alerts.discard(store, alert)
    kept.place, kept.state = {"zone": "seal"}, state
    alerts.save(store, kept)
    store.execute("DELETE FROM watch_memory WHERE key LIKE 'alert %'")
    for key, text in store.execute(
        "SELECT * FROM watch_memory WHERE key LIKE 'series %'"
    ).fetchall():
        alerts.remember(store, key, in_first_format(json.loads(text)))
    outbox.mark_sent(store, outbox.waiting(store, "notify-pager"))
    return kept.id


@pytest.mark.parametrize("state", ["firing", "acknowledged"])
def test_an_alert_of_the_first_release_goes_to_its_well_and_is_not_told_again(tmp_path, state):
    site = leaking(tmp_path)
    number = as_first_release(site, state)
    assert site.judge() == site.shoot(50, A=100) == [("above-seal", "A", state)]
    assert (site.open()[0].id, site.paged()) == (number, [])
    assert "well A" in site.open()[0].title
    assert site.shoot(8, A=300) == FIRING
    assert site.shoot(20) == []
    assert site.paged() == [("firing", "A"), ("resolved", "A")]


def test_a_well_that_the_first_release_kept_quiet_about_is_told_at_once(tmp_path):
    site = Leaks(tmp_path)
    site.shoot(40)
    site.shoot(12, B=100)
    site.shoot(8, A=500, B=100)
    number = as_first_release(site, "acknowledged")
    assert site.judge() == site.judge() == [*FIRING, ("above-seal", "B", "acknowledged")]
    assert (site.open()[1].id, site.paged()) == (number, [("firing", "A")])


def test_an_upgrade_that_comes_with_an_edit_loses_no_leak(tmp_path):
    site = leaking(tmp_path, BOTH)
    as_first_release(site, "firing")
    site.edit(sources=None)
    assert site.shoot(20, ["timer"]) == [("above-seal", None, "firing")]
