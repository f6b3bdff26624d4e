"""A rotor that turns when it should not, in every state that its source can be in."""

import time
from asyncio import sleep

import pytest

from sweepwatch.errors import DeviceError, InputError, InterlockError
from sweepwatch.monitor.acquisition.vibrator import vibrators_of
from sweepwatch.monitor.daemon import reloading
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import Cause, load_state
from tests.acquisition.simulation import Simulation
from tests.sites import write_site

MOTION = "uncommanded-motion"
PADLOCK = {"name": "Ann", "reason": "bearing"}


async def at_top_speed(site):
    await site.command("arm", "a")
    await site.until(lambda: site.drives["a"].output_hz > 79)
    return site.drives["a"]


@pytest.mark.parametrize("held_hz", [80, 120, 40, 1])
def test_a_drive_that_ignores_a_stop_is_critical_and_holds_the_other_sources(tmp_path, held_hz):
    async def scenario(site):
        (await at_top_speed(site)).keypad_hz = held_hz
        await site.command("stop", "a")
        await site.command("arm", "b")
        await site.until(lambda: MOTION in site.critical("a"), 10)
        assert (await site.scheduler.rotors("a"))["a"]["rotor"] == "not_slowing"
        assert site.vibrators["a"].state.latches.keys() == {
            Cause.SOURCE_STOP,
            Cause.STOP_UNCONFIRMED,
        }
        with pytest.raises(InterlockError, match="still turning"):
            await site.command("clear", "a")
        await sleep(120)
        assert site.status()["sources"]["b"]["waiting_for"] == "a may be turning out of control"
        assert [name for _, name in site.starts] == ["a"]
        site.drives["a"].keypad_hz = None
        await site.until(lambda: site.speed_hz("b"))
        assert site.speed_hz("a") == 0
        await site.until(lambda: site.critical("a") == {"drive-fault"})

    Simulation(tmp_path, a={"limits": {"coast_s": 60}}, b={}).run(scenario)


@pytest.mark.parametrize(
    "state", ["disarmed", "resting", "stopped", "locked out", "faulted", "coasting", "silenced"]
)
def test_motion_that_nobody_asked_for_is_critical_in_every_state(tmp_path, state):
    async def scenario(site):
        drive = site.drives["a"]
        if state in ("resting", "coasting"):
            await at_top_speed(site)
            await site.until(lambda: not drive.powered)
            await sleep(20 if state == "resting" else 1)
        elif state == "stopped":
            await site.command("stop")
        elif state == "locked out":
            await site.command("lock-out", "a", **PADLOCK)
        elif state == "faulted":
            drive.trip(drive.OVERCURRENT)
            await site.until(lambda: site.critical("a"))
            alerts.acknowledge(site.store, alerts.unresolved(site.store)[0].id, "tester")
        elif state == "silenced":
            alerts.silence(site.store, site.site.alerts.rules, None, 3600, "", "tester")
        await sleep(1)
        assert MOTION not in site.critical("a")
        drive.keypad_hz = 50
        await site.until(lambda: MOTION in site.critical("a"), 3)
        assert Cause.UNCOMMANDED_MOTION in site.vibrators["a"].state.latches

    sweep = {"points": [[0, 0], [3, 80], [4, 80]], "end": "coast"} if state == "coasting" else {}
    Simulation(tmp_path, a={"schedule": {"every_s": 3600}, "sweep": sweep}).run(scenario)


def test_the_briefest_stray_motion_of_the_lightest_rotor_is_still_told(tmp_path):
    async def scenario(site):
        await sleep(1.05)  # just after a round of the rules
        site.drives["a"].keypad_hz = 5
        await site.until(lambda: site.vibrators["a"].state.latches)
        site.drives["a"].keypad_hz = None
        await sleep(0.5)
        await site.command("clear")
        assert MOTION in site.critical("a")

    Simulation(tmp_path, a={"limits": {"coast_s": 0.1}}).run(scenario)


@pytest.mark.parametrize("timeout_s", [0.5, 5])
@pytest.mark.parametrize("killed", [False, True])
def test_a_drive_that_falls_silent_at_speed_holds_the_site_until_it_is_seen_at_rest(
    tmp_path, timeout_s, killed
):
    async def scenario(site):
        (await at_top_speed(site)).silent = True
        if killed:
            await site.shut_down(killed=True)
            await site.start()
        await site.command("arm", "b")
        await site.until(lambda: MOTION in site.critical("a"), 10)
        await site.shut_down(killed=False)
        await site.start()
        await sleep(120)
        with pytest.raises(DeviceError):
            await site.command("clear", "a")
        assert (site.speed_hz("b"), MOTION in site.critical("a")) == (0, True)
        with pytest.raises(InterlockError, match="answers, so it is believed"):
            await site.command("seen-at-rest", "b")
        await site.command("seen-at-rest", "a")
        await site.until(lambda: site.speed_hz("b"))
        assert Cause.STOP_UNCONFIRMED in site.vibrators["a"].state.latches

    Simulation(tmp_path, a={"drive": {"timeout_s": timeout_s}}, b={}).run(scenario)


def test_a_stop_that_does_not_reach_an_idle_drive_is_critical_too(tmp_path):
    async def scenario(site):
        site.drives["a"].silent = True
        with pytest.raises(DeviceError, match=r"Use the emergency stop.*b accepted the stop"):
            await site.command("stop")
        assert site.vibrators["a"].state.turning
        await site.until(lambda: MOTION in site.critical("a"), 9)
        assert not site.critical("b")

    Simulation(tmp_path).run(scenario)


@pytest.mark.parametrize("machine", [{}, {"freewheel_stop": True}, {"ramp_hz_s": 3}])
def test_a_stop_that_works_is_said_to_and_pages_nobody(tmp_path, machine):
    async def scenario(site):
        await at_top_speed(site)
        await site.command("stop")
        asked = time.monotonic()
        rotors = await site.scheduler.rotors(None)
        assert time.monotonic() - asked < 1
        expected = "coasting" if "freewheel_stop" in machine else "slowing"
        assert (rotors["a"]["rotor"], rotors["b"]["rotor"]) == (expected, "at_rest")
        await sleep(70)
        assert (site.critical("a"), site.status()["sources"]["a"]["rotor"]) == (set(), "at_rest")

    slow = {"sweep": {"points": [[0, 0], [30, 80], [60, 0]]}, "limits": {"coast_s": 30}}
    Simulation(tmp_path, machine, a=slow, b={}).run(scenario)


def test_a_drive_that_creeps_down_more_slowly_than_a_coast_is_not_stopping(tmp_path):
    async def scenario(site):
        drive = await at_top_speed(site)
        await site.command("stop")
        for hz in range(80, 20, -5):  # always slowing, but 16 s would pass before it stood
            drive.keypad_hz = hz
            await sleep(1)
        assert Cause.STOP_UNCONFIRMED in site.vibrators["a"].state.latches

    Simulation(tmp_path).run(scenario)


def test_a_drive_that_stops_by_itself_is_latched_at_once_and_says_so(tmp_path):
    async def scenario(site):
        (await at_top_speed(site)).state = "ready"
        await sleep(0.2)
        latches = site.vibrators["a"].state.latches
        assert latches == {Cause.INTERLOCK: "the drive stopped running by itself"}

    Simulation(tmp_path, a={"limits": {"tracking_hz": 200, "max_ramp_hz_s": 500}}).run(scenario)


@pytest.mark.parametrize("bar", ["disarm", "stop", "other turns"])
def test_a_start_that_is_under_way_goes_no_further_once_it_is_barred(tmp_path, bar):
    async def scenario(site):
        drive, obey = site.drives["a"], site.drives["a"]._obey
        drive._obey = lambda word: obey(min(word, 6))  # it is slow to switch on
        await site.command("arm", "a")
        await site.until(lambda: site.vibrators["a"].sweeping)
        if bar == "other turns":
            site.drives["b"].keypad_hz = 30
        else:
            await site.command(bar, "a")
        await sleep(0.5)
        drive._obey = obey
        await sleep(20)
        assert (site.starts, site.critical("a")) == ([], set())

    Simulation(tmp_path).run(scenario)


def test_a_source_waits_for_the_check_of_its_speed_and_the_others_do_not(tmp_path):
    async def scenario(site):
        site.unchecked.add("a")
        await site.command("arm")
        await sleep(40)
        assert {name for _, name in site.starts} == {"b"}
        site.unchecked.clear()
        await site.until(lambda: site.speed_hz("a"))

    Simulation(tmp_path).run(scenario)


@pytest.mark.parametrize(("bar", "lift"), [("stop", "clear"), ("disarm", "arm")])
def test_a_sweep_that_waits_its_turn_is_withdrawn_for_good(tmp_path, bar, lift):
    async def scenario(site):
        await at_top_speed(site)
        await site.command("sweep", "a")
        await site.command(bar, "a")
        await sleep(20)
        await site.command(lift, "a")
        await sleep(60)
        assert len(site.starts) == 1

    Simulation(tmp_path, a={"schedule": {"every_s": 3600}}).run(scenario)


def test_a_new_cause_is_told_though_the_last_was_acknowledged(tmp_path):
    async def scenario(site):
        site.drives["a"].trip(9)
        await site.until(lambda: site.critical("a"))
        [fault] = (each for each in alerts.unresolved(site.store) if each.rule == "drive-fault")
        alerts.acknowledge(site.store, fault.id, "tester")
        await sleep(30)
        assert alerts.by_number(site.store, fault.id).state == "acknowledged"
        await site.vibrators["a"].trip(Cause.SPEED_MISMATCH, "too fast")
        await site.until(lambda: alerts.by_number(site.store, fault.id).state == "firing", 3)

    Simulation(tmp_path).run(scenario)


def test_motion_first_seen_just_after_a_stop_was_not_asked_for_either(tmp_path):
    async def scenario(site):
        site.drives["a"].keypad_hz = site.drives["a"].output_hz = 50
        await site.command("stop")
        await sleep(0.5)
        assert Cause.UNCOMMANDED_MOTION in site.vibrators["a"].state.latches

    Simulation(tmp_path).run(scenario)


def test_a_rotor_that_was_let_go_of_is_waited_for(tmp_path):
    async def scenario(site):
        await at_top_speed(site)
        await site.command("stop", "a")
        await site.command("arm", "b")
        await site.until(lambda: site.speed_hz("b"))
        assert site.speed_hz("a") == 0

    Simulation(tmp_path, {"freewheel_stop": True, "coast_hz_s": 15}).run(scenario)


@pytest.mark.parametrize("change", [{"enabled": False}, {"severity": "warning"}, {"for_s": 60}])
def test_the_site_file_cannot_soften_the_alert(tmp_path, change):
    with pytest.raises(InputError, match="always critical"):
        write_site(tmp_path, alerts={"rules": {MOTION: change}})


def test_a_stop_may_be_as_slow_as_the_sweeps_own_ramp_down(tmp_path):
    async def scenario(site):
        await at_top_speed(site)
        await site.command("stop")
        await sleep(40)
        assert (site.speed_hz("a"), list(site.vibrators["a"].state.latches)) == (
            0,
            [Cause.SITE_STOP],
        )

    slow = {"sweep": {"points": [[0, 0], [20, 80], [40, 0]]}}
    Simulation(tmp_path, {"ramp_hz_s": 4}, a=slow).run(scenario)


def test_a_slow_disk_starves_no_watchdog(tmp_path):
    async def scenario(site):
        memory, save = site.vibrators["a"].memory, site.vibrators["a"].memory.save

        async def slow_save():
            await sleep(4)
            await save()

        await site.command("arm")
        memory.save = slow_save
        site.on_start = lambda _: turning.append(load_state(site.store, "a").turning)
        await site.until(lambda: len(site.starts) == 3)
        assert (memory.state.latches, turning) == ({}, [True] * 3)

    turning = []
    Simulation(tmp_path, {"watchdog_s": 1, "watchdog_at_rest": True}, a={}).run(scenario)


def test_a_hazard_can_be_cleared_by_a_process_that_has_only_just_started(tmp_path):
    """As `clear` is, when no daemon is running."""

    async def scenario(site):
        site.drives["a"].keypad_hz = 30
        await sleep(2)
        await site.shut_down(killed=False)
        store = Store(site.site.data_dir)
        site.store.dead = False
        with pytest.raises(InterlockError, match="answers"):
            await vibrators_of(site.site.sources, store)["a"].vouch_for_rest()
        site.drives["a"].keypad_hz = None
        await sleep(10)
        await vibrators_of(site.site.sources, store)["a"].clear()
        assert not load_state(store, "a").latches

    Simulation(tmp_path).run(scenario)


def test_no_reload_takes_a_turning_rotors_drive_away(tmp_path):
    async def scenario(site):
        site.drives["a"].keypad_hz, running = 30, site.site
        await sleep(2)
        for sources in ({"b": {}}, {"a": {"drive": {"port": 600}}, "b": {}}):
            site.edit(**sources)
            with pytest.raises(InputError, match="must keep its drive"):
                reloading._check_against(site.site, running, site.vibrators)

    Simulation(tmp_path).run(scenario)
