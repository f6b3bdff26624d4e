"""Drives as their manuals have them, and a site's own register map."""

import asyncio
import shutil
from asyncio import sleep

import pytest

from sweepwatch.drivers.emulator.live import serving
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.errors import DeviceError, InputError
from sweepwatch.monitor.acquisition.drive_watch import connect
from sweepwatch.monitor.acquisition.scheduler import check_sources
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.cli.operations.probes import drives
from sweepwatch.monitor.cli.operations.probes.outcome import result_of
from sweepwatch.monitor.settings import sources
from sweepwatch.monitor.store.sources import Cause
from tests.acquisition.simulation import Simulation
from tests.sites import write_site
from tests.support import ROOT

GS4 = ROOT / "config" / "drives" / "gs4.toml"
ABB = {"family": "abb", "full_scale_hz": 150, "pole_pairs": 1}


@pytest.mark.parametrize("drive", [{}, ABB, {"family": str(GS4)}])
def test_a_watchdog_that_only_writes_feed_never_trips(tmp_path, drive):
    async def scenario(site):
        firmware, obey = site.drives["a"], site.drives["a"]._obey
        await sleep(30)
        firmware._obey = lambda _: None  # it takes two seconds to become ready
        await site.command("arm")
        await site.until(lambda: site.vibrators["a"].sweeping)
        await sleep(2)
        firmware._obey = obey
        await sleep(60)
        assert (site.vibrators["a"].state.latch, len(site.starts) > 3) == (None, True)
        firmware.silent = True
        await site.until(lambda: firmware.state == "fault", 2)

    machine = {"watchdog_s": 1, "watchdog_fed_by": "writes", "watchdog_at_rest": True}
    Simulation(tmp_path, machine, a={"drive": drive}).run(scenario)


def test_a_drive_whose_own_scale_would_overspeed_the_rotor_is_never_started(tmp_path):
    async def scenario(site):
        await site.command("arm")
        await site.until(lambda: site.critical("a"))
        assert "46.01 is 18000 rpm" in site.vibrators["a"].state.latches[Cause.SPEED_MISMATCH]
        await site.command("clear")
        await sleep(30)
        assert site.starts == []

    Simulation(tmp_path, {"full_scale_hz": 300}, a={"drive": ABB}).run(scenario)


def test_a_sweep_past_the_drives_full_scale_is_refused(tmp_path):
    geared = ABB | {"full_scale_hz": 50, "rotor_hz_per_drive_hz": 1.9}
    with pytest.raises(InputError, match="100 Hz, past the drive's full scale"):
        check_sources(write_site(tmp_path, sources={"sov1": {"drive": geared}}))
    geared["rotor_hz_per_drive_hz"] = 2
    check_sources(write_site(tmp_path, sources={"sov1": {"drive": geared}}))


@pytest.mark.parametrize(
    ("drive", "machine", "result", "words"),
    [
        ({}, {"top_hz": 120}, "ok", "DOTD is 1"),
        ({}, {"top_hz": 120, "freewheel_stop": True}, "warning", "DOTD is 0"),
        ({}, {"top_hz": 60}, "failed", "HSP holds the rotor to 60 Hz"),
        ({}, {"top_hz": 400}, "warning", "lower it"),
        (ABB, {}, "ok", "46.01 is 9000 rpm"),
        (ABB | {"pole_pairs": None}, {}, "warning", "give pole_pairs"),
        (ABB | {"pole_pairs": 2}, {}, "failed", "200% of the speed"),
        (ABB | {"full_scale_hz": 50}, {"full_scale_hz": 100}, "failed", "200% of the speed"),
        (ABB, {"full_scale_hz": 125}, "failed", "83% of the speed"),
        (ABB | {"full_scale_hz": 50, "scaled_by": "46.02"}, {"full_scale_hz": 99}, "ok", "50 Hz"),
        (ABB | {"scaled_by": "none"}, {"full_scale_hz": 300}, "ok", "no fault"),
    ],
)
def test_check_reads_the_drives_scale_and_stop(tmp_path, drive, machine, result, words):
    site = write_site(tmp_path, sources={"sov1": {"drive": drive}}, streams={"das": None})

    async def probe():
        async with serving(world_of(site, Scenario.model_validate({"machine": machine}))):
            return await result_of(*drives.probes(site).popitem())

    found = asyncio.run(probe())
    assert (found.result, words in found.detail) == (result, True), found


@pytest.mark.parametrize("family", ["gs4", "./gs4.toml"])
def test_a_map_beside_the_site_file_is_found(tmp_path, family):
    shutil.copy(GS4, tmp_path)
    site = write_site(tmp_path, sources={"sov1": {"drive": {"family": family}}})
    assert site.sources["sov1"].drive.register_map.start_words(-1) == [(0x22, "running")]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("control = 0x2000", "", "registers.control is required"),
        ("control = 0x2000", "control = 70000", "registers.control: Input should be less"),
        ("control = 0x2000", "control = ", "is not valid TOML"),
        ("stop = 0x01", "stop = 0x12", "cannot also stop it"),
        ("reverse = 0x20", "reverse = 0x10", "give the same word"),
        ('"running"]]', '"runing"]]', "states has no runing"),
        ("[0x03, 0x03]", "[0x01, 0x03]", "states.running can never show"),
        ("fault = 0x2100", "", "a fault would go unseen"),
        ("counts_per_hz", "full_scale_counts", "needs full_scale_hz"),
        ("counts_per_hz", "count_per_hz", "scale.count_per_hz"),
    ],
)
def test_a_map_that_cannot_work_is_refused_by_key(tmp_path, old, new, words):
    (tmp_path / "own.toml").write_text(GS4.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        write_site(tmp_path, sources={"sov1": {"drive": {"family": "own"}}})


def test_a_coast_needs_a_word_for_it(tmp_path):
    with pytest.raises(InputError, match=r"no commands\.coast"):
        Simulation(tmp_path, a={"drive": {"family": str(GS4)}, "sweep": {"end": "coast"}})


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST.", "::1", "::ffff:127.0.0.1", "vfd-1"])
def test_one_drive_under_two_names_is_refused(tmp_path, monkeypatch, host):
    monkeypatch.setattr(sources.socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", ("127.0.0.1", 0))])
    with pytest.raises(InputError, match="two sources name the same drive, a and b"):
        check_sources(Simulation(tmp_path, a={}, b={"drive": {"host": host, "port": 500}}).site)


def test_a_slow_stop_gives_its_second_connection_back(tmp_path):
    site = write_site(
        tmp_path, streams={"das": None}, sources={"sov1": {"drive": {"timeout_s": 2}}}
    )
    world = world_of(site, Scenario.model_validate({"machine": {"connections": 2}}))

    async def scenario():
        daemons, persons = (connect(site.sources["sov1"].drive) for _ in range(2))
        async with serving(world):
            await daemons.feedback()
            async with daemons._link._turn:  # as a poll that hangs would hold it
                await daemons.stop()
            await daemons.feedback()
            await persons.hold_stopped()
            with pytest.raises(DeviceError):
                await connect(site.sources["sov1"].drive).feedback()

    asyncio.run(scenario())
