import asyncio

import numpy as np
import pytest

from benchmarks.alert_year import watch
from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.daemon import alerting
from sweepwatch.monitor.daemon.supervisor import Supervisor
from sweepwatch.monitor.store import alerts, measurements, shots
from sweepwatch.monitor.store.measurements import Profile
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS
from tests.operations.bench import CALM, HOUR_NS, Bench
from tests.sites import write_site
from tests.support import until


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def test_an_alert_lives_through_restarts_and_tells_once_for_all_its_series(bench):
    assert bench.shifts(50) == []
    assert bench.shifts(3, 1e-4) == [("reservoir", "pending")]
    assert bench.told() == []
    assert bench.shifts(3, 1e-4) == bench.shifts(10, 1e-4) == [("reservoir", "firing")]
    [message], [alert] = bench.told(), bench.open()
    for part in ("zone reservoir", "well w1", "ms from its usual", "times its scatter", "Compare"):
        assert part in message["text"]
    assert "2 of the 2 series" in alert.text
    assert message["link"].startswith(f"{bench.site.web.address}/#shifts?series=")
    alerts.acknowledge(bench.store, alert.id, "ann")
    assert bench.shifts(2, 1e-4) == [("reservoir", "acknowledged")]
    assert bench.shifts(15) == []
    assert [each["state"] for each in bench.told()] == ["firing", "resolved"]
    assert bench.told("pager") == []


def test_only_an_acknowledged_level_becomes_normal_and_a_further_change_fires_again(bench):
    bench.shifts(40)
    assert bench.shifts(60, 1e-4) == [("reservoir", "firing")]
    alerts.acknowledge(bench.store, bench.open()[0].id, "ann")
    assert bench.shifts(10, 1e-4) == []
    assert "new level" in bench.told()[-1]["text"]
    assert bench.shifts(6, 2e-4) == [("reservoir", "firing")]


def test_rain_and_a_new_baseline_are_no_change_but_a_shift_in_rain_is(bench):
    bench.shifts(40, 3e-4)
    assert bench.shifts(40, baseline=2) == bench.shifts(30, rain_s=2e-3, baseline=2) == []
    assert bench.shifts(6, 1e-4, rain_s=2e-3, baseline=2) == [("reservoir", "firing")]


def test_a_stream_that_is_taken_out_of_the_site_does_not_hold_its_zones_alert_open(bench):
    tags = {"source": "sov1", "stream": "surface", "zone": "reservoir"}
    for index in range(50):
        bench.now_ns += HOUR_NS
        bench.add("dt_differential_s", tags, 1e-4 * (index >= 40))
    assert bench.shifts(2) == [("reservoir", "firing")]
    bench.site = bench.site.model_copy(update={"streams": {"das": bench.site.streams["das"]}})
    assert bench.shifts(1) == []


def test_a_silenced_alert_is_told_when_the_silence_ends(bench):
    rules = bench.site.alerts.rules
    alerts.silence(bench.store, rules, "reservoir", 3600, "work", "ann")
    bench.shifts(40)
    assert (bench.shifts(8, 1e-4), bench.told()) == ([("reservoir", "firing")], [])
    alerts.silence(bench.store, rules, "reservoir", 0, "", "ann")
    bench.judge()
    assert [each["state"] for each in bench.told()] == ["firing"]
    assert len(alerts.audit_log(bench.store, 0, 2**62)) == 2


def test_an_alert_that_came_and_went_in_a_silence_is_never_told(bench):
    alerts.silence(bench.store, bench.site.alerts.rules, None, 3600, "work", "ann")
    bench.shifts(30)
    assert bench.shifts(8, 1e-4) == [("reservoir", "firing")]
    assert bench.shifts(20) == bench.told() == []


def test_values_that_are_filled_in_late_are_not_taken_for_the_present(bench):
    bench.shifts(30)
    bench.now_ns -= 100 * HOUR_NS
    assert bench.shifts(8, 1e-4) == []


def test_disabling_a_rule_on_equipment_ends_its_alert_at_once(tmp_path):
    stepped = {"streams": {"das": {"clock_steps": 1}}}
    assert Bench(tmp_path).judge(**stepped) == [("clock-step", "firing")]
    bench = Bench(tmp_path, rules={"clock-step": {"enabled": False}})
    assert bench.judge(**stepped) == []
    assert bench.told()[-1]["text"].startswith("Its rule no longer applies")


def test_no_silence_covers_a_rule_that_is_not_silenceable(tmp_path):
    bench = Bench(tmp_path, rules={"low-disk": {"silenceable": False, "for_s": 0}})
    rules = bench.site.alerts.rules
    alerts.silence(bench.store, rules, None, 3600, "work", "ann")
    bench.judge(disk={"free_bytes": 1}, streams={"das": {"clock_steps": 1}})
    assert len(bench.open()) == 2
    assert [each["kind"] for each in bench.told()] == ["low-disk"]
    with pytest.raises(InputError, match="cannot be silenced"):
        alerts.silence(bench.store, rules, "low-disk", 3600, "work", "ann")


def test_a_threshold_on_any_kind_ignores_a_spike_and_ends_when_its_rule_goes(tmp_path):
    rule = {"kind": "heat_c", "above": 80, "severity": "critical"}
    bench = Bench(tmp_path, rules={"hot": rule})

    def feed(*values):
        for value in values:
            bench.now_ns += SECOND_NS
            bench.add("heat_c", {"gauge": "g"}, value)
        return bench.judge()

    assert feed(70, 500, 70, 81, 82, 70) == []
    assert feed(81, 82, 83, 70, 85) == [("hot", "firing")]
    assert len(bench.told("pager")) == 1
    assert Bench(tmp_path).judge() == []


@pytest.mark.parametrize(
    ("rule", "kind", "tags", "usual", "changed"),
    [
        ("pressure", "pressure_pa", {"gauge": "g"}, 3e6, 2.5e6),
        ("pressure-proxy", "pressure_proxy", {"well": "w"}, 1e-3, 9e-3),
        ("cement", "cement_proxy_m_s", {"well": "w"}, 10, -100),
        ("event-rate", "event_rate_per_h", {"event": "microseismic"}, 2, 20),
        ("lpld", "event_rate_per_h", {"event": "lpld"}, 0, 1),
        ("source-fit", "pilot_fit_r2", {"source": "sov1"}, 0.95, 0.7),
        ("source-resonance", "pilot_resonance_db", {"source": "sov1"}, 0.5, 6),
    ],
)
def test_the_default_rules_for_measurements(bench, rule, kind, tags, usual, changed):
    for level, count, expected in ((usual, 40, []), (changed, 8, [(rule, "firing")])):
        for _ in range(count):
            bench.now_ns += HOUR_NS
            bench.add(kind, tags, level * bench.rng.normal(1, 0.01))
        assert bench.judge() == expected


@pytest.mark.parametrize(
    ("rule", "status"),
    [
        ("drive-fault", {"sources": {"sov1": {"latch_causes": {"drive_fault": "overcurrent"}}}}),
        ("drive-link", {"sources": {"sov1": {"connected": False}}}),
        ("stale-data", {"streams": {"das": {"connected": False, "clock_steps": 0}}}),
        ("clock-step", {"streams": {"das": {"connected": True, "clock_steps": 1}}}),
        ("unread-file", {"streams": {"das": {"clock_steps": 0, "last_set_aside": "a.h5: cut"}}}),
        ("low-disk", {"disk": {"free_bytes": 1e9}}),
        ("outbox", {"outputs": {"mqtt": {"waiting": 3, "error": "refused"}}}),
        ("part-failed", {"parts": {"web": {"running": False, "error": "E", "restarts": 4}}}),
    ],
)
def test_the_default_rules_for_the_status(bench, rule, status):
    waits = rule not in ("drive-fault", "clock-step", "unread-file")
    assert bench.judge(1, **status) == [(rule, "pending" if waits else "firing")]
    assert bench.judge(1000, **status) == [(rule, "firing")]
    assert bench.judge(30000) == []
    assert [each["state"] for each in bench.told()] == ["firing", "resolved"]


def test_a_stop_by_a_person_is_no_fault_but_its_shifts_go_stale(bench):
    bench.shifts(2)
    stopped = {
        "sources": {"sov1": {"latch_causes": {"site_stop": "ann"}, "waiting_for": "latched"}}
    }
    for after_s, expected in ((1, []), (7200, ["pending"]), (400, ["firing"])):
        assert bench.judge(after_s, **stopped) == []
        stale = [each for each in alerts.unresolved(bench.store) if each.rule == "stale-shifts"]
        assert [each.state for each in stale] == expected


def test_a_broken_fibre_is_one_alert_that_a_lost_shot_does_not_end(bench):
    def shoot(dead_from, flag=Quality.DEAD, times=1):
        flags = np.where(np.arange(100) >= dead_from, flag, Quality.OK)
        for _ in range(times):
            bench.now_ns += HOUR_NS
            tags = {"source": "sov1", "stream": "das"}
            measurements.add(
                bench.store, [Profile(bench.now_ns, "dt_s", tags, 0.0 * flags, None, flags)]
            )
            found = bench.judge()
        return found

    assert shoot(90, times=4) == shoot(60, times=2) == []  # the last ten never worked
    assert shoot(60) == shoot(0, Quality.GAP) == shoot(60) == [("dead-channels", "firing")]
    assert "30 of 90 channels are dead: 60:90" in bench.told()[0]["text"]
    alerts.acknowledge(bench.store, bench.open()[0].id, "ann")
    assert shoot(55, times=3) == [("dead-channels", "acknowledged")]
    assert shoot(20, times=3) == [("dead-channels", "firing")]
    assert shoot(90, times=3) == []


def test_heartbeats_do_not_pile_up(tmp_path):
    bench = Bench(tmp_path, heartbeat_s=100)
    for after_s, count in ((1, 0), (50, 0), (60, 1), (200, 1)):
        bench.judge(after_s)
        assert [each["state"] for each in bench.told()] == ["heartbeat"] * count


@pytest.mark.parametrize(
    ("rules", "complaint"),
    [
        ({"resevoir": {"enabled": False}}, "built-in names"),
        ({"mine": {"kind": "snr"}}, "either change"),
        ({"low-disk": {"above": 1}}, "no use for above"),
        ({"cement": {"min_change": 30}}, "min_change is for a rule with change"),
        ({"reservoir": {"values": 10}}, "values is for a rule without change"),
    ],
)
def test_a_rule_or_key_that_would_do_nothing_is_refused(tmp_path, rules, complaint):
    with pytest.raises(InputError, match=complaint):
        write_site(tmp_path, alerts={"rules": rules})


def test_emulated_weather_wear_and_a_lost_pilot_page_nobody_about_the_rock_and_a_leak_does(
    tmp_path,
):
    fired, _ = watch(tmp_path, days=30)
    subsurface = [(rule, day) for rule, day in fired if rule in ("above-seal", "reservoir")]
    assert all(30 < day < 35 for _, day in subsurface)
    assert {"above-seal", "pilot-lost"} <= {rule for rule, _ in fired}


@pytest.mark.parametrize(("origin", "fires"), [({}, True), ({"file": "last-year.csv"}, False)])
def test_a_change_in_an_imported_old_log_wakes_nobody(bench, origin, fires):
    for hour in range(120):
        bench.now_ns += HOUR_NS
        pressure_pa = 5e6 + 1e6 * (hour > 100) + 1e3 * bench.rng.normal()
        bench.add("pressure_pa", {"gauge": "wellhead"}, pressure_pa, **origin)
    assert bool(bench.judge()) == bool(bench.told()) == fires


@pytest.mark.parametrize(("apart_s", "stale"), [(60, False), (3600, True)])
def test_a_first_burst_of_listened_shots_sets_no_rhythm(tmp_path, apart_s, stale):
    bench = Bench(tmp_path)
    timer = {"x_m": 0, "y_m": 0, "pilot": "surface:0", "sweep_s": 6}
    bench.site = write_site(tmp_path, listen={"timer": timer})
    for number in range(6):
        bench.now_ns += apart_s * SECOND_NS
        shots.add(bench.store, shots.ShotRow(str(number), "timer", bench.now_ns, 0, "processed"))
        bench.add("dt_s", {"source": "timer", "stream": "das", "zone": "above"}, 0.0)
    bench.judge(after_s=86400)
    assert [each.rule for each in alerts.unresolved(bench.store)] == ["stale-shifts"] * stale


def test_a_threshold_that_is_passed_by_far_more_is_told_again(tmp_path):
    bench = Bench(tmp_path, rules={"high": {"kind": "level_m", "above": 6}})
    for level, state, count in ((6.1, "firing", 1), (6.6, "acknowledged", 1), (9, "firing", 2)):
        for value in (level, level, 50, level):
            bench.now_ns += SECOND_NS
            bench.add("level_m", {"gauge": "g"}, value if level == 6.6 else level)
        assert (bench.judge(), len(bench.told())) == ([("high", state)], count)
        if count == 1 and state == "firing":
            alerts.acknowledge(bench.store, bench.open()[0].id, "ann")


def test_a_rule_that_fails_holds_no_other_back_and_resolves_nothing(bench):
    assert bench.judge(1, disk={"free_bytes": 1}) == [("low-disk", "pending")]
    found = bench.judge(100, disk={"free_bytes": "?"}, streams={"das": {"clock_steps": 1}})
    assert found == [("clock-step", "firing"), ("low-disk", "pending"), ("part-failed", "pending")]


@pytest.mark.parametrize("follow", [lambda *_: True, lambda *_: 1 / 0])
def test_no_backlog_or_failure_among_the_measurements_holds_up_the_status(
    bench, monkeypatch, follow
):
    monkeypatch.setattr(Engine, "follow", follow)
    monkeypatch.setattr(alerting, "_EVERY_S", 0.01)
    status = CALM | dict.fromkeys(("shots_rejected", "shots_interrupted", "shots_waiting"), 0)

    async def run():
        supervisor = Supervisor(alerting.Alerting(bench.site, bench.store, lambda: status).parts)
        supervisor.start()
        for steps, stream in enumerate(("das", "surface"), 1):
            status["streams"] = {stream: {"clock_steps": 1}}
            await until(lambda steps=steps: len(bench.told()) == steps)
        await supervisor.stop(deadline_s=10)

    asyncio.run(run())
