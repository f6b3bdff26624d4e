"""A source that is stopped for work stays stopped."""

import json
from asyncio import sleep

import pytest

from sweepwatch.errors import InputError, InterlockError
from sweepwatch.monitor.store import alerts
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import Cause, load_state
from tests.acquisition.simulation import Simulation


def started(site, name):
    return sum(each == name for _, each in site.starts)


def test_a_lock_out_outlasts_clear_arm_a_restart_and_every_padlock_but_its_own(tmp_path):
    async def scenario(site):
        await site.command("arm", "a")
        await site.until(lambda: site.speed_hz("a") > 30)
        for name in ("Ann", "Bo"):
            await site.command("lock-out", "a", name=name, reason="bearing")
        await site.shut_down(killed=True)
        await site.start()
        await sleep(20)
        for action in ("clear", "arm", "sweep"):
            with pytest.raises(InterlockError, match="locked out by Ann: bearing"):
                await site.command(action, "a")
            assert (await site.command(action))["a"].startswith("locked out by Ann")
        with pytest.raises(InputError, match="not locked out by Cy, but by Ann, Bo"):
            await site.command("unlock", "a", name="Cy")
        assert await site.command("unlock", name="Ann") == {"a": None, "b": "not locked out by Ann"}
        await site.command("clear")
        await sleep(60)
        await site.command("unlock", "a", name="Bo")
        await sleep(60)
        assert (started(site, "a"), site.critical("a")) == (1, set())
        assert started(site, "b") > 5
        await site.command("clear", "a")
        await site.until(lambda: site.speed_hz("a"))
        entries = [row[0] for row in site.store.execute("SELECT action FROM audit")]
        assert {"lock-out by Ann: bearing", "unlock by Bo", "arm (failed)"} <= set(entries)

    Simulation(tmp_path).run(scenario)


@pytest.mark.parametrize("lock", [{"name": " ", "reason": "x"}, {"name": "Ann"}])
def test_a_lock_out_needs_a_name_and_a_reason(tmp_path, lock):
    async def scenario(site):
        with pytest.raises(InputError, match="lock-out needs a"):
            await site.command("lock-out", "a", **lock)

    Simulation(tmp_path).run(scenario)


def test_a_lock_out_follows_its_drive_when_the_source_is_renamed(tmp_path):
    async def scenario(site):
        await site.command("lock-out", "a", name="Ann", reason="bearing")
        await site.shut_down(killed=False)
        site.edit(north={}, b={})
        site.drives["north"] = site.drives["a"]
        await site.start()
        with pytest.raises(InterlockError, match="locked out by Ann"):
            await site.command("arm", "north")
        await site.command("unlock", "north", name="Ann")
        await site.shut_down(killed=False)
        await site.start()
        assert not site.vibrators["north"].state.lock_outs

    Simulation(tmp_path).run(scenario)


def test_locking_out_a_machine_that_is_switched_off_pages_nobody_and_holds_no_other(tmp_path):
    async def scenario(site):
        site.drives["a"].silent = True
        await sleep(5)
        await site.command("lock-out", "a", name="Ann", reason="new drive")
        await site.command("stop")
        assert (await site.scheduler.rotors("a"))["a"]["rotor"] == "last_seen_at_rest"
        await sleep(1)
        await site.command("clear")
        await site.command("arm")
        await sleep(400)
        assert [each.rule for each in alerts.unresolved(site.store) if "drive" in each.rule] == []
        assert (site.critical("a"), started(site, "b") > 5) == (set(), True)

    Simulation(tmp_path).run(scenario)


@pytest.mark.parametrize("trouble", ["fault", "site stop"])
def test_clearing_the_site_leaves_the_source_that_was_stopped_by_name(tmp_path, trouble):
    async def scenario(site):
        await site.command("stop", "a")
        await site.command("arm")
        await site.until(lambda: site.speed_hz("b") > 30)
        if trouble == "fault":
            site.drives["b"].trip(9)
        else:
            await site.command("stop")
        await sleep(10)
        for _ in range(2):
            assert await site.command("clear") == {
                "a": "stopped by tester; clear it by name",
                "b": None,
            }
        await sleep(60)
        assert (started(site, "a"), started(site, "b") > 2) == (0, True)
        await site.command("clear", "a")
        await site.until(lambda: site.speed_hz("a"))

    Simulation(tmp_path).run(scenario)


@pytest.mark.parametrize("source", [None, "a"])
def test_a_bare_clear_still_lifts_a_stop_when_nothing_else_could_be_meant(tmp_path, source):
    async def scenario(site):
        await site.command("stop", source)
        await sleep(1)
        assert await site.command("clear") == {"a": None, "b": None}
        assert not site.vibrators["a"].state.latches

    Simulation(tmp_path).run(scenario)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("stopped by ann", Cause.SOURCE_STOP),
        ("drive fault: overcurrent (code 9)", Cause.DRIVE_FAULT),
        ("the drive did not confirm the stop", Cause.STOP_UNCONFIRMED),
        ("the drive was turning without being told to", Cause.UNCOMMANDED_MOTION),
        ("the drive reached 131 Hz; max_speed_hz is 130", Cause.INTERLOCK),
        (None, None),
    ],
)
def test_a_latch_stored_by_the_first_release_keeps_its_words_and_gains_a_cause(
    tmp_path, words, cause
):
    stored = {"armed": True, "latch": words, "turning": False, "last_start_ns": 5}
    store = Store(tmp_path)
    store.execute("INSERT INTO source_states VALUES ('a', ?)", json.dumps(stored))
    state = load_state(store, "a")
    assert (state.latch, list(state.latches)) == (words, [cause] if cause else [])
    assert (state.armed, state.last_start_ns) == (True, 5)


def test_a_stopped_drive_does_not_start_under_another_sources_name(tmp_path):
    async def scenario(site):
        await site.command("stop", "a")
        await site.command("arm")
        await site.until(lambda: site.vibrators["b"].sweeping)
        assert (await site.command("clear", "b")) == {"b": None}  # nothing to clear, and no error
        await site.shut_down(killed=False)
        site.edit(b={}, a={})
        site.drives = {"a": site.drives["b"], "b": site.drives["a"]}
        site.starts.clear()
        await site.start()
        await sleep(60)
        assert (site.starts, site.vibrators["b"].state.armed) == ([], False)
        await site.command("arm", "b")
        await site.shut_down(killed=False)
        await site.start()
        await site.until(lambda: site.starts)

    Simulation(tmp_path).run(scenario)
