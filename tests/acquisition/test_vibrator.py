"""The scheduler against emulated drives, over Modbus TCP. The rotor's true speed is the judge."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from sweepwatch.drivers.emulator.live import serving
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.modbus import NoAnswerError
from sweepwatch.errors import InterlockError, SweepwatchError
from sweepwatch.monitor.acquisition.interlocks import STANDSTILL_HZ
from sweepwatch.monitor.acquisition.recorder import Recorder
from sweepwatch.monitor.acquisition.scheduler import Scheduler
from sweepwatch.monitor.acquisition.spool import Spool
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.acquisition.vibrator import Vibrator, vibrators_of
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.settings.sources import Sweep
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import SourceState, load_state, save_state
from sweepwatch.timebase import DAY_NS
from tests.sites import write_site
from tests.support import ROOT, until

SHORT = {"sweep": {"points": [[0, 0], [1, 30], [2, 0]]}}
DRIVES = {
    "altivar": {"family": "altivar"},
    "abb": {"family": "abb", "full_scale_hz": 75, "rotor_hz_per_drive_hz": 2},
    "own map": {"family": str(ROOT / "config" / "drives" / "gs4.toml")},
}
each_family = pytest.mark.parametrize("drive", DRIVES.values(), ids=DRIVES)


def small_site(folder, **sources):
    sources["sov1"] = {"limits": {"coast_s": 1.5}} | sources.get("sov1", {})
    return write_site(folder, sources=sources, streams={"das": None}, processing={"length_s": 0.1})


@asynccontextmanager
async def scheduling(site):
    store, streams, shots = Store(site.data_dir), Streams(site), []
    recorder = Recorder(Spool(store.spool), streams, shots.append)
    scheduler = Scheduler(site, store, vibrators_of(site.sources, store), streams, recorder)
    parts = [
        scheduler.run(),
        streams.run("surface", [recorder.offer]),
        *(v.watch() for v in scheduler.vibrators.values()),
    ]
    tasks = [asyncio.create_task(part) for part in parts]
    try:
        await until(lambda: streams.connected("surface"))
        yield SimpleNamespace(
            command=lambda action: scheduler.command(action, None, "tester"),
            vibrator=scheduler.vibrators["sov1"],
            scheduler=scheduler,
            shots=shots,
            store=store,
            task=tasks[0],
        )
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def on_emulator(site, scenario, **machine):
    world = world_of(
        site, Scenario.model_validate({"machine": {"watchdog_s": 3, "coast_hz_s": 45} | machine})
    )

    async def run():
        async with serving(world):
            await scenario(world.drives["sov1"], world)

    asyncio.run(run())
    assert [drive.rotor.reversals for drive in world.drives.values()] == [0] * len(world.drives)


@each_family
def test_it_starts_disarmed_then_alternates_its_rotation(tmp_path, drive):
    site = small_site(tmp_path, sov1=SHORT | {"drive": drive})

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            with pytest.raises(InterlockError, match="disarmed"):
                await control.command("sweep")
            await asyncio.sleep(1)
            assert not firmware.powered
            await control.command("arm")
            await until(lambda: firmware.rotor.speed_hz > 20)
            await until(lambda: firmware.rotor.speed_hz < -20)
            await until(lambda: len(control.shots) == 2)
            assert [(s.manifest.direction, s.manifest.state) for s in control.shots] == [
                (1, "complete"),
                (-1, "complete"),
            ]

    on_emulator(site, scenario)


@pytest.mark.parametrize("drive", [DRIVES["altivar"], DRIVES["abb"]], ids=["altivar", "abb"])
def test_a_coasting_rotor_is_never_reversed(tmp_path, drive):
    sweep = {"points": [[0, 0], [1, 30], [1.5, 30]], "end": "coast"}
    site = small_site(tmp_path, sov1={"sweep": sweep, "drive": drive, "limits": {"coast_s": 4}})

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await control.command("arm")
            await until(lambda: firmware.rotor.speed_hz > 15 and not firmware.powered)
            await until(lambda: firmware.rotor.speed_hz < -5)

    on_emulator(site, scenario, coast_hz_s=8)


def test_two_sources_take_turns_and_rest(tmp_path):
    first = small_site(tmp_path, sov1=SHORT).sources["sov1"].model_dump(exclude_none=True)
    second = first | {
        "pilot": "surface:0",
        "fallback_pilot": "surface:1",
        "schedule": {"every_s": 1, "max_duty": 0.01},
    }
    second["drive"] = first["drive"] | {"port": free_ports(1)[0]}
    site = small_site(tmp_path, sov1=SHORT, sov2=second)

    async def scenario(_, world):
        def watched():
            assert sum(drive.rotor.speed_hz != 0 for drive in world.drives.values()) <= 1
            return len(control.shots) == 4

        async with scheduling(site) as control:
            await control.command("arm")
            await until(watched)
            assert [shot.manifest.source for shot in control.shots] == [
                "sov1",
                "sov2",
                "sov1",
                "sov1",
            ]

    on_emulator(site, scenario)


def test_a_stop_is_latched_across_a_restart_until_cleared(tmp_path):
    site = small_site(tmp_path)

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await control.command("arm")
            await until(lambda: firmware.rotor.speed_hz > 20)
            await control.command("stop")
            assert firmware.state == "stopping"
            await until(lambda: control.shots)
            assert control.shots[0].manifest.reason == "stopped by tester"
        async with scheduling(site) as control:
            await asyncio.sleep(2.5)
            assert (firmware.rotor.speed_hz, control.vibrator.state.latch) == (
                0,
                "stopped by tester",
            )
            await control.command("clear")
            await until(lambda: firmware.rotor.speed_hz < -5)
            actions = [row[0] for row in control.store.execute("SELECT action FROM audit")]
            assert actions == ["arm", "stop", "clear"]

    on_emulator(site, scenario)


@each_family
def test_a_drive_fault_is_latched_across_a_restart_until_cleared(tmp_path, drive):
    site = small_site(tmp_path, sov1={"drive": drive})

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await control.command("arm")
            await until(lambda: firmware.rotor.speed_hz > 20)
            firmware.trip(firmware.OVERCURRENT)
            await until(lambda: control.shots)
        async with scheduling(site) as control:
            assert f"(code {firmware.OVERCURRENT})" in control.vibrator.state.latch
            await control.command("clear")
            await until(lambda: firmware.rotor.speed_hz < -5)

    on_emulator(site, scenario)


@pytest.mark.parametrize("trouble", ["stuck drive", "bug", "cancelled", "lost link"])
def test_any_trouble_in_a_sweep_stops_the_motor(tmp_path, trouble):
    site = small_site(
        tmp_path, sov1={"sweep": {"points": [[0, 0], [1, 30], [4, 100], [60, 100], [63, 0]]}}
    )

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await control.command("arm")
            await until(lambda: firmware.rotor.speed_hz > 20)
            if trouble == "stuck drive":
                firmware.stuck = True
            elif trouble == "bug":
                control.vibrator._drive.set_speed = None
            elif trouble == "cancelled":
                control.task.cancel()
            else:  # the polling connection hangs; the stop has one of its own
                control.vibrator._drive._link._client.ctx.transport.pause_reading()
            await until(lambda: firmware.state == "stopping", 6)
            await until(lambda: control.shots)
            assert abs(firmware.output_hz) < STANDSTILL_HZ
            assert bool(control.vibrator.state.latch) == (trouble in ("stuck drive", "bug"))

    on_emulator(site, scenario)


def test_a_link_that_fails_in_three_sweeps_running_latches(tmp_path):
    site = small_site(tmp_path, sov1=SHORT | {"limits": {"coast_s": 0.3}})

    async def scenario(*_):
        async def unanswered(_):
            raise NoAnswerError("no answer")

        async with scheduling(site) as control:
            control.vibrator._drive.set_speed = unanswered
            await control.command("arm")
            await until(lambda: len(control.shots) == 3)
            assert control.vibrator.state.latch == "no answer"

    on_emulator(site, scenario)


def test_an_unsafe_sweep_put_in_later_holds_the_source_and_makes_no_shots(tmp_path):
    site = small_site(tmp_path)

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            control.vibrator.sweep = Sweep(points=((0, 0), (9, 200), (18, 0)))
            await control.command("arm")
            await until(lambda: control.scheduler.status()["sov1"]["sweeps_held"])
            assert "max_speed_hz" in control.scheduler.status()["sov1"]["waiting_for"]
            assert (control.shots, firmware.powered) == ([], False)

    on_emulator(site, scenario)


def test_a_stop_that_the_disk_refuses_is_obeyed_and_written_later(tmp_path):
    site = small_site(tmp_path)

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await control.command("arm")
            await until(lambda: firmware.rotor.speed_hz > 10)
            control.store.execute("ALTER TABLE source_states RENAME TO out_of_reach")
            with pytest.raises(SweepwatchError, match="a restart would forget it"):
                await control.command("stop")
            assert firmware.state != "running"
            control.store.execute("ALTER TABLE out_of_reach RENAME TO source_states")
            await until(lambda: load_state(control.store, "sov1").latch)

    on_emulator(site, scenario)


def test_a_step_of_the_clock_does_not_cut_a_rest_short(tmp_path, monkeypatch):
    site = small_site(tmp_path, sov1={"schedule": {"every_s": 3600}})

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            now_ns, true_time_ns = time.time_ns(), time.time_ns
            control.vibrator.memory.change(armed=True, last_start_ns=now_ns)
            for step_ns in (DAY_NS, -DAY_NS):
                monkeypatch.setattr(time, "time_ns", lambda by=step_ns: true_time_ns() + by)
                await until(
                    lambda by=step_ns: abs(control.vibrator.state.last_start_ns - now_ns - by) < 1e9
                )
            assert (control.shots, firmware.powered) == ([], False)

    on_emulator(site, scenario)


def test_motion_that_was_not_asked_for_is_stopped_and_latched(tmp_path):
    site = small_site(tmp_path)

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await until(lambda: control.vibrator.drive_watch.feedback)
            for address, value in ((8501, 6), (8501, 15), (8502, 300)):
                firmware.write(address, value)
            await until(lambda: control.vibrator.state.latch)
            await until(lambda: not firmware.powered)
            assert "without being told" in control.vibrator.state.latch

    on_emulator(site, scenario)


def test_a_tripped_limit_is_on_disk_before_the_rotor_rests_and_outlasts_an_earlier_clear(tmp_path):
    site = small_site(tmp_path)

    async def scenario(firmware, _):
        store = Store(site.data_dir)
        save_state(store, "sov1", SourceState(armed=True))
        vibrator, firmware.stuck = Vibrator("sov1", site.sources["sov1"], store), True
        stop, stored = vibrator._drive.stop, asyncio.Event()

        async def slow_stop():
            if vibrator.sweeping:
                await stored.wait()
            await stop()

        vibrator._drive.stop = slow_stop
        both = asyncio.gather(
            vibrator.run(vibrator.sweep, 1), vibrator.clear(), return_exceptions=True
        )
        try:
            await until(lambda: load_state(store, "sov1").latch, 10)
        finally:
            stored.set()
            _, refused = await both
        assert "stopped again meanwhile" in str(refused)
        assert "asked for" in load_state(store, "sov1").latch

    on_emulator(site, scenario)


def test_the_rest_is_booked_in_full_and_a_clock_step_in_the_sweep_adds_nothing(
    tmp_path, monkeypatch
):
    brief = {"sweep": {"points": [[0, 0], [0.4, 12], [0.8, 0]]}}
    site = small_site(tmp_path, sov1=brief | {"schedule": {"every_s": 3600, "max_duty": 0.1}})
    monkeypatch.setattr(Recorder, "_await_stragglers", lambda *_: asyncio.sleep(0))  # for a day

    async def scenario(firmware, _):
        async with scheduling(site) as control:
            await control.command("arm")
            await until(lambda: firmware.powered)
            booked, true_time_ns = load_state(control.store, "sov1"), time.time_ns
            assert (booked.rest_until_ns - booked.last_start_ns) / 1e9 == pytest.approx(8, abs=0.1)
            monkeypatch.setattr(time, "time_ns", lambda: true_time_ns() + DAY_NS)
            await until(lambda: control.vibrator.state.last_start_ns > true_time_ns())
            assert 0 < control.vibrator.state.rest_until_ns - time.time_ns() < 100e9

    on_emulator(site, scenario)
