"""The commands that operate a site, when things are not as they should be."""

import asyncio
import json
import socket

import pytest

from sweepwatch.drivers.emulator.live import serving
from sweepwatch.errors import DeviceError, InputError, InterlockError
from sweepwatch.monitor.acquisition.orders import carry_out
from sweepwatch.monitor.cli import operate
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.cli.export import export
from sweepwatch.monitor.daemon.control_server import serve_control
from sweepwatch.monitor.store import measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Measurement
from tests.sites import write_site
from tests.support import refusal, until


def test_a_stop_reaches_the_drive_past_a_daemon_that_hangs(tmp_path):
    site = write_site(tmp_path)
    site.data_dir.mkdir()
    world = world_of(site)
    drive = world.drives["sov1"]

    async def scenario():
        async with serving(world):
            with socket.socket(socket.AF_UNIX) as hung:
                hung.bind(str(site.data_dir / "control.sock"))
                hung.listen()
                stopping = asyncio.ensure_future(asyncio.to_thread(refusal, "stop", tmp_path))
                drive.write(drive.CONTROL, 6)
                await until(lambda: drive.read(drive.CONTROL) == 7)
            assert "the drives took the stop, but it may not be latched" in await stopping

    asyncio.run(scenario())


@pytest.mark.parametrize("slip", ["nmae = 1\n", 'name = "half typed\n'])
def test_a_stop_reaches_the_daemon_past_a_site_file_that_is_being_edited(tmp_path, capsys, slip):
    site, stops = write_site(tmp_path, data_dir="elsewhere"), []
    site.data_dir.mkdir()
    (tmp_path / "site.toml").write_text(slip + (tmp_path / "site.toml").read_text())
    with pytest.raises(DeviceError, match=r"use the emergency stop.*no daemon is running"):
        operate._stop(tmp_path, None)

    async def stop(source, actor):
        stops.append(source)
        return ["sov1"]

    async def scenario():
        daemon = asyncio.create_task(serve_control(site.data_dir, {"stop": stop}))
        await until((site.data_dir / "control.sock").exists)
        assert await asyncio.to_thread(operate._stop, tmp_path, None) == ["sov1"]
        daemon.cancel()

    asyncio.run(scenario())
    assert stops == [None]
    assert "site.toml" in capsys.readouterr().err


def test_a_command_that_some_sources_refuse_says_which_will_turn(tmp_path):
    async def answer(refusal=None):
        if refusal:
            raise InterlockError(refusal)

    store = Store(tmp_path)
    orders = {"a": answer("a is latched"), "b": answer(), "c": answer("c is disarmed")}
    with pytest.raises(InterlockError, match="a is latched; c is disarmed; b accepted the sweep"):
        asyncio.run(carry_out(store, "sweep", "tester", orders))
    entries = list(map(tuple, store.execute("SELECT target, action FROM audit")))
    assert entries == [("a", "sweep (failed)"), ("b", "sweep"), ("c", "sweep (failed)")]


def test_export_lists_a_values_shots_and_says_why_it_has_nothing(tmp_path, capsys):
    value = Measurement(1, "dt_s", {}, 1.0, origin={"shots": ["a", "b"]})
    measurements.add(Store(write_site(tmp_path).data_dir), [value])
    export(tmp_path, as_json=True)
    assert json.loads(capsys.readouterr().out)["shots"] == ["a", "b"]
    with pytest.raises(InputError, match="no reprocessing run 7"):
        export(tmp_path, run=7)
    with pytest.raises(InputError, match="no dt_s per channel: leave out --channels"):
        export(tmp_path, "dt_s", channels=True)
