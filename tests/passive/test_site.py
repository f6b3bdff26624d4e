"""The passive methods within a site."""

import asyncio
import json
from dataclasses import replace

import aiomqtt
import numpy as np
import pytest

from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.emulation import world_of
from sweepwatch.monitor.daemon import passive
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.geophysics.passive.catalogue import WITHDRAWN
from sweepwatch.monitor.geophysics.passive.comb import CombWindow
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent
from sweepwatch.monitor.geophysics.passive.processor import PassiveResults
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.store import products, shots, wells
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.passive.orientation import sensor_azimuths
from sweepwatch.monitor.workers.passive.results import PassiveResultWriter
from sweepwatch.monitor.workers.passive.wells import monitored_wells
from sweepwatch.monitor.workers.shot_queue import ShotQueue
from sweepwatch.quality import Quality
from sweepwatch.timebase import DAY_NS, SECOND_NS, format_time
from tests.passive.stored import series
from tests.sites import OfflineSite, stored_points, write_site
from tests.support import json_rows, refusal, until


def string_site():
    run = {"channels": "0:18", "sensor": "three-component", "well": "w1"}
    stream = {
        **{"driver": "seedlink", "host": "127.0.0.1", "port": free_ports(1)[0]},
        "channels": [f"SW.G{level}..GP{axis}" for level in range(6) for axis in "ZNE"],
        "runs": [{**run, "from_m": [0, 0, 150], "to_m": [0, 0, 225]}],
    }
    return {"streams": {"das": None, "string": stream}}


def well_of(site):
    [well] = monitored_wells("string", geometry_of(site.streams["string"]))
    return well


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, **string_site())


def track(writer, times_s, f0_hz):
    for time_s, hertz in zip(times_s, f0_hz, strict=True):
        quality = Quality.OK if hertz else Quality.NO_COMB
        window = CombWindow(float(time_s), quality, np.ones(18, bool), hertz, 0.01, {4: 0.1})
        writer.record(PassiveResults([window]))
        writer.comb.flush()


def test_pascals_are_published_only_when_calibrated_and_in_range(site, tmp_path):
    store, times_s = Store(site.data_dir), np.arange(0, 12_000, 100)
    writer, wave = (
        PassiveResultWriter(store, well_of(site), site.passive, 0),
        np.sin((times_s / 4000) ** 2),
    )
    with store.transaction():
        track(writer, times_s, (375 + 2 * wave).tolist())
    assert not series(store, "comb_pressure_pa")
    rest_hz = np.median(375 + 2 * wave[:10])
    assert series(store, "pressure_proxy")[-1].value == pytest.approx(
        (375 + 2 * wave[-1]) / rest_hz - 1
    )

    rows = zip((times_s + 1200) * SECOND_NS, 300 + 10 * wave, strict=True)
    log = tmp_path / "log.csv"
    log.write_text("time,value\n" + "".join(f"{format_time(int(t))},{bar}\n" for t, bar in rows))
    json_rows("import-gauge", tmp_path, log, "--gauge", "downhole", "--unit", "bar")
    assert "R²" in refusal("calibrate", tmp_path, "--save", "--max-offset", 0)
    [fit] = json_rows("calibrate", tmp_path, "--save", "--out", tmp_path)
    assert fit["clock_offset_s"] == pytest.approx(1200, abs=2)
    track(writer, (13_000, 13_100, 13_200), (376, 380, None))
    inside, outside, none = series(store, "comb_pressure_pa")
    assert inside.value == pytest.approx(305e5, rel=1e-4)
    assert (outside.value, outside.quality) == (None, Quality.OUT_OF_RANGE)
    assert (none.value, none.quality) == (None, Quality.NO_COMB)

    json_rows("reset-proxy", tmp_path, "pressure")
    track(writer, [13_300], [376])
    assert len(series(store, "comb_pressure_pa")) == 3
    assert series(store, "pressure_proxy")[-1].quality == Quality.NO_BASELINE


def test_rates_count_time_analysed_and_leave_out_shots(site):
    store, settings = Store(site.data_dir), site.passive.model_copy(update={"waveforms_per_day": 2})
    writer = PassiveResultWriter(store, well_of(site), settings, 0)
    shots.add(store, shots.ShotRow("s", "hammer", 400 * SECOND_NS, 0, "processed"))
    events = [
        DetectedEvent("microseismic", time_s, 0.1, 9, 100, {"family": 7}, np.ones((3, 9)), 1000)
        for time_s in (100, 200, 300, 400.2)
    ]
    writer.record(PassiveResults(events=events, analysed=[(0, 900), (2700, 3600)]), {"hammer": 1})
    assert [each.value for each in series(store, "event_rate_per_h")] == [0, 6, 0, 0]
    kept = [bool(products.arrays_of(store, each.id)) for each in products.find(store, "event")]
    assert kept == [True, True, False]
    assert PassiveResultWriter(store, well_of(site), settings, 0).multiplets().last == 7


def test_an_event_stored_early_gets_its_last_word_or_is_withdrawn(site):
    store = Store(site.data_dir)
    writer = PassiveResultWriter(store, well_of(site), site.passive, 0)
    first, second = (DetectedEvent("unknown", time_s, 3.5, 90, 5) for time_s in (100, 200))
    writer.record(PassiveResults(events=[first, second]))
    numbers = [each.id for each in products.find(store, "event")]
    revised = [replace(first, kind="regional", duration_s=40), second.set_aside(WITHDRAWN)]
    writer.record(PassiveResults(revised=revised))
    writer.record(PassiveResults(events=[replace(first, time_s=300)]))
    whole, later = products.find(store, "event")
    assert (whole.id, whole.facts["kind"], whole.facts["duration_s"]) == (
        numbers[0],
        "regional",
        40,
    )
    assert later.id > numbers[1]
    assert (writer.totals["regional"], writer.totals["unknown"]) == (1, 1)


def test_the_surface_and_the_whole_of_a_fibre_are_listened_to():
    along_m = np.arange(2000.0)
    east_m, depths_m = np.maximum(600 - along_m, 0), np.maximum(along_m - 600, 0)
    geometry = Geometry(
        np.column_stack([east_m, 0 * east_m, depths_m]),
        np.tile([0.0, 0, 1], (2000, 1)),
        np.full(2000, "fibre"),
        np.where(along_m < 600, "", "w1"),
    )
    well, surface = monitored_wells("das", geometry)
    assert (well.name, surface.name, surface.array.in_well) == ("w1", "(surface)", False)
    assert np.diff(np.r_[0, surface.channels, well.channels, 2000]).max() <= 10
    # The levels on which release 0.1.0 built the cement's baselines.
    assert well.channels[well.array.casing_levels].tolist() == list(range(600, 2000, 30))


def test_old_spectra_are_thinned_to_one_an_hour(site):
    store, tags = Store(site.data_dir), well_of(site).tags
    with store.transaction():
        for day in (0, 5):
            for minute in range(0, 120, 10):
                products.add(
                    store, "comb_spectrum", tags, day * DAY_NS + minute * 60 * SECOND_NS, {}
                )
    wells.thin_spectra(store, tags, 8 * DAY_NS)
    assert len(products.find(store, "comb_spectrum")) == 2 + 12


def test_sondes_are_oriented_from_the_sites_own_shots(tmp_path):
    offline = OfflineSite(tmp_path, {"twisted_sondes": True}, **string_site())
    well = well_of(offline.site)
    assert sensor_azimuths(offline.site, offline.store, well) is None
    for day in (0.1, 0.2):
        offline.shoot(day)
    east, north, _ = offline.world.instruments["string"].array.axes[1::3].T
    errors = sensor_azimuths(offline.site, offline.store, well) - np.arctan2(east, north)
    assert np.degrees(np.abs(np.angle(np.exp(1j * errors)))).max() < 8


def test_the_daemon_gives_way_to_shots_and_then_publishes(
    tmp_path, influxdb, mosquitto, monkeypatch
):
    output = {"influxdb": {"url": influxdb.url, "database": influxdb.database}}
    output["mqtt"] = {"host": "127.0.0.1", "port": mosquitto.port}
    site = write_site(tmp_path, **string_site(), **output, passive={"comb_every_s": 4})
    casing = {"kind": "casing", "day": 8 / 86400, "every_s": 100, "jitter": 0}
    scenario = {"combs": [{"amplitude": (0.1, 0.2)}], "transients": [casing]}
    world = world_of(site, Scenario.model_validate(scenario))
    monkeypatch.setattr(passive, "_MOST_WAITING_BYTES", 11 * 18 * 2000 * 4)
    monkeypatch.setattr(passive, "_BATCH_EVERY_S", 0.05)
    monkeypatch.setattr(passive, "_SILENCE_S", 0.05)

    async def run():
        async with running(site) as daemon, aiomqtt.Client("127.0.0.1", mosquitto.port) as reader:
            await reader.subscribe("sweepwatch/+/measurements/#", qos=1)
            monkeypatch.setattr(ShotQueue, "behind", True)
            for second in range(14):
                frame = world.frame("string", 2000 * second, 2000)
                for listener in daemon.consumers:
                    listener("string", frame)
            await asyncio.sleep(0.2)
            status = daemon.reporters["passive"]()["string/w1"]
            assert (status["shed_s"], status["waiting_s"], status["heard_s"]) == (4, 10, 0)
            monkeypatch.setattr(ShotQueue, "behind", False)
            await until(lambda: series(daemon.store, "cement_proxy_m_s"), 120)
            stored = stored_points(daemon.store)
            await until(lambda: stored.keys() <= influxdb.points().keys(), 120)
            unseen = {(kind, time_ns) for kind, _, time_ns in stored}
            while unseen:
                message = json.loads((await asyncio.wait_for(anext(reader.messages), 60)).payload)
                unseen.discard((message["kind"], message["time_ns"]))
            return [series(daemon.store, kind) for kind in ("comb_f0_hz", "casing_velocity_m_s")]

    combs, [wave] = asyncio.run(run())
    assert [each.value for each in combs] == pytest.approx([375, 375], abs=0.05)
    assert wave.value == pytest.approx(5100, abs=100)
    assert wave.tags == {"stream": "string", "well": "w1"}
