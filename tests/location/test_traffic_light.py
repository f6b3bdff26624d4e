"""The traffic light, from an event's facts to the control room."""

import asyncio
import json
import time
from fractions import Fraction
from types import SimpleNamespace

import aiomqtt
import httpx
import numpy as np
import obspy
import pytest

import sweepwatch as sw
from sweepwatch.drivers.frame import Frame
from sweepwatch.errors import InputError
from sweepwatch.monitor.alerts.closing import close_alert
from sweepwatch.monitor.alerts.engine import Engine
from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.cli.operations.light_review import light_remarks
from sweepwatch.monitor.cli.operations.review import review
from sweepwatch.monitor.cli.status import status
from sweepwatch.monitor.daemon import alerting, passive, seismicity
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.geophysics.location.fields import SOURCE_KEYS
from sweepwatch.monitor.geophysics.passive.events import DetectedEvent
from sweepwatch.monitor.geophysics.passive.processor import PassiveResults
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.settings.sensors import earth_of, site_sensors
from sweepwatch.monitor.store import alerts, catalogue, outbox, traffic_light
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.passive.results import PassiveResultWriter
from sweepwatch.monitor.workers.seismicity.calibration import calibrate_by_shots
from sweepwatch.monitor.workers.seismicity.results import record_event
from sweepwatch.monitor.workers.seismicity.revisions import follow_revisions
from sweepwatch.monitor.workers.seismicity.verdicts import verdict_of
from sweepwatch.timebase import SECOND_NS
from tests.location import quakes
from tests.location.test_location import field, slip_at
from tests.location.trials import RATE_HZ
from tests.operations.bench import CALM, TARGETS
from tests.operations.webhook import webhook
from tests.passive.stored import series
from tests.passive.test_site import string_site
from tests.sites import OfflineSite, write_site
from tests.support import ROOT, json_rows, until

LIGHT = {
    "amber": {"magnitude": 0, "pgv_m_s": 1e-3, "hold_s": 3600},
    "red": {"magnitude": 1, "above_seal": True, "within_m": 1000},
    "seal_depth_m": 280,
    "surface_depth_m": 20,
}
WELL = np.zeros((1, 3))


def facts_of(x_m=100, z_m=500, magnitude=-1, **others):
    placed = {"x_m": x_m, "y_m": 0, "z_m": z_m, "places_m": z_m and [[x_m, 0, z_m]]}
    sigmas = {f"{axis}_sigma_m": 5 for axis in "xyz"} | {"magnitude_sigma": 0.1}
    rest = {"kind": "microseismic", "snr": 50, "region": "ellipsoid", "magnitude": magnitude}
    return dict.fromkeys(SOURCE_KEYS) | placed | sigmas | rest | others


@pytest.mark.parametrize(
    ("facts", "verdict"),
    [
        (facts_of(), None),
        (facts_of(magnitude=0), "amber"),
        (facts_of(magnitude=1.2), "red"),
        (facts_of(1500, magnitude=1.2), "amber"),
        (facts_of(1500, magnitude=1.2, places_m=[[900, 0, 500]] + 9 * [[1600, 0, 500]]), "red"),
        (facts_of(z_m=250), "red"),
        (facts_of(z_m=3), None),
        (facts_of(z_m=None, magnitude=None, pgv_m_s=2e-3), "amber"),
        (facts_of(z_m=None, magnitude=None), "not judged"),
        (facts_of(z_m=None, magnitude=None, snr=5), None),
        (facts_of(clipped=True), "not judged"),
        (facts_of(z_m=None, magnitude=None, snr=5, location_quality="gap"), "not judged"),
    ],
)
def test_an_event_gets_the_highest_colour_that_it_may_deserve(tmp_path, facts, verdict):
    found = verdict_of(write_site(tmp_path, traffic_light=LIGHT), WELL, 0, facts)
    assert (found and found[0]) == verdict


@pytest.mark.parametrize(("pgv_m_s", "verdict"), [(1e-7, None), (1e-5, "not judged")])
def test_what_barely_shakes_the_ground_needs_no_magnitude(tmp_path, pgv_m_s, verdict):
    site = write_site(tmp_path, traffic_light={"red": {"magnitude": 0.5, "within_m": 2000}})
    found = verdict_of(site, WELL, 0, facts_of(z_m=None, magnitude=None, pgv_m_s=pgv_m_s))
    assert (found and found[0]) == verdict


def test_each_red_event_is_told_and_only_a_person_ends_red(tmp_path):
    site = write_site(tmp_path, traffic_light=LIGHT, alerts={"notify": TARGETS})
    store = Store(site.data_dir)

    def event(**facts):
        record_event(site, store, WELL, time.time_ns(), facts_of(**facts))

    def colour(after_s=0):
        now_ns = time.time_ns() + after_s * SECOND_NS
        return traffic_light.colour_of(traffic_light.causes(store, site.traffic_light, now_ns))

    def judge():
        Engine(site, store).review(CALM, time.time_ns())

    event(magnitude=0.5)
    assert (colour(), colour(3601)) == ("amber", "green")
    event(magnitude=1.5)
    alerts.silence(store, site.alerts.rules, None, 600, "", "test")
    judge()
    [red] = [each for each in alerts.unresolved(store) if each.rule == "seismicity-red"]
    alerts.acknowledge(store, red.id, "test")
    event(z_m=100)
    judge()
    first, second = (each.message for each in outbox.waiting(store, "notify-pager"))
    assert "Mw 1.50" in first["text"] and "above the seal" in second["text"]
    assert colour(10**8) == "red"

    event(magnitude=2)  # which nobody has been shown yet
    close_alert(site, store, red.id, "A. Person", "looked at", "test", time.time_ns())
    judge()
    [red] = [each for each in alerts.unresolved(store) if each.rule == "seismicity-red"]
    assert "Mw 2.00" in red.text and "Mw 1.50" not in red.text
    close_alert(site, store, red.id, "A. Person", "looked at", "test", time.time_ns())
    assert colour() == "amber"


def detect(store, well, time_s, kind, revised=False, cause=None, stream="wells", snr=13.0, **more):
    """What a well's detector hands on."""
    event = DetectedEvent(kind, time_s, 0.3, snr, 100.0, more)
    events = [event.set_aside(kind, cause) if cause else event]
    found = PassiveResults(revised=events) if revised else PassiveResults(events=events)
    monitored = SimpleNamespace(tags={"stream": stream, "well": well}, positions_m=WELL)
    PassiveResultWriter(store, monitored, Passive(), 0).record(found)


def test_the_catalogue_follows_the_wells_and_a_withdrawn_colour_is_told(tmp_path, capsys):
    site = write_site(tmp_path, traffic_light=LIGHT, alerts={"notify": TARGETS})
    store, light = Store(site.data_dir), site.traffic_light
    for well in "ab":
        detect(store, well, 1, "microseismic")
    numbers = [each.id for each in catalogue.detections_after(store, 0)]
    record_event(site, store, WELL, SECOND_NS, facts_of(magnitude=0.5, detections=numbers))
    Engine(site, store).review(CALM, time.time_ns())

    detect(store, "a", 1, "withdrawn", revised=True)
    detect(store, "b", 1, "unknown", revised=True)
    follow_revisions(store, light, [])
    assert [each.facts["kind"] for each in catalogue.find(store)] == ["unknown"]
    detect(store, "b", 1, "noise", revised=True, cause="unconfirmed")
    assert follow_revisions(store, light, []) and not catalogue.find(store)

    assert traffic_light.causes(store, light, time.time_ns() + 7200 * SECOND_NS)
    Engine(site, store).review(CALM, time.time_ns())
    [amber] = [each for each in alerts.unresolved(store) if each.rule == "seismicity-amber"]
    sinks = [outbox.waiting(store, f"notify-{name}") for name in TARGETS]
    assert ["withdrawn" in each.message["text"] for each in max(sinks, key=len)] == [False, True]
    status(tmp_path)
    assert "Traffic light: amber\n  The detector has withdrawn" in capsys.readouterr().out
    close_alert(site, store, amber.id, "A. Person", "a lorry", "test", time.time_ns())
    assert not traffic_light.causes(store, light, time.time_ns())


def locator(folder, **sections):
    """The daemon's part, with the samples of one event at 12.1 s, and a way to run it dry."""
    wells = field()
    data, _ = wells.record(np.random.default_rng(0), [slip_at((60, 40, 640), 12.1, 1)], 13)
    wells.tables(folder)
    stream = {"driver": "optodas", "host": "127.0.0.1", "port": 1, "geometry": "geometry.csv"}
    streams = {"das": None, "wells": stream | {"sensitivity": quakes.SENSITIVITY}}
    site = write_site(folder, layers="layers.csv", streams=streams, **sections)
    store = Store(site.data_dir)
    part = seismicity.Seismicity(site, store, InlineExecutor())
    part.offer("wells", Frame(0, Fraction(RATE_HZ), data))

    async def run(done):
        task = asyncio.create_task(part.parts["locating"]())
        await until(lambda: (task.done() and task.result()) or done())
        task.cancel()

    def settle(done=None):
        last = catalogue.newest_id(store)
        asyncio.run(run(done or (lambda: alerts.recall(store, seismicity._DONE) >= last)))

    return site, store, settle


def test_an_event_is_one_row_on_any_stream_and_follows_its_detections(tmp_path):
    site, store, settle = locator(tmp_path, traffic_light={"red": {"magnitude": 2}})
    detect(store, "w1", 12.3, "lpld", stream="das")
    settle()
    [first] = catalogue.find(store)
    assert first.facts["x_m"] is None

    detect(store, "w1", 12.2, "microseismic", snr=900.0)
    settle()
    [event] = catalogue.find(store)
    assert event.id == first.id and len(event.facts["detections"]) == 2
    assert (event.facts["snr"], event.facts["z_m"]) == (900, pytest.approx(640, abs=40))
    assert not traffic_light.causes(store, site.traffic_light, time.time_ns())

    detect(store, "w1", 12.2, "regional", revised=True, snr=900.0, s_minus_p_s=9.0)
    settle(lambda: catalogue.find(store)[0].facts["z_m"] is None)
    [event] = catalogue.find(store)
    assert (event.facts["kind"], event.facts["magnitude"]) == ("regional", None)


def test_an_event_that_is_measured_again_may_raise_the_light_and_never_lowers_it(tmp_path):
    site = write_site(tmp_path, traffic_light=LIGHT)
    store, event = Store(site.data_dir), None
    for magnitude, colour in (
        (-1, None),
        (0.5, "amber"),
        (0.6, "amber"),
        (1.2, "red"),
        (-1, "red"),
    ):
        event = record_event(site, store, WELL, 0, facts_of(magnitude=magnitude), event)
        [row] = catalogue.find(store)
        assert (row.facts["magnitude"], row.facts["light"]) == (magnitude, colour)
    held = traffic_light.causes(store, site.traffic_light, time.time_ns())
    assert [each.verdict for each in held] == ["amber", "red"]


def test_an_unconfirmed_detection_is_listed_only_if_it_locates(tmp_path):
    _, store, settle = locator(tmp_path)
    for time_s in (6, 12.15):
        detect(store, "", time_s, "noise", cause="unconfirmed")
    settle()
    [event] = catalogue.find(store)
    assert (event.facts["kind"], event.facts["z_m"]) == ("microseismic", pytest.approx(640, abs=40))
    assert len(catalogue.detections_after(store, 0, unconfirmed=True)) == 1


@pytest.mark.parametrize(("light", "sheds"), [({}, True), (LIGHT, False)])
def test_listening_never_gives_way_under_a_light(tmp_path, light, sheds):
    site = write_site(tmp_path, traffic_light=light)
    queues = passive.passive_queues(site, None, None, None, lambda: True)
    assert {each._shedding() for each in queues} == {sheds}


def test_check_says_when_no_light_is_set_or_it_cannot_be_judged(tmp_path):
    def remarks(**changes):
        return {key: result for key, result, _ in light_remarks(write_site(tmp_path, **changes))}

    [row] = [r for r in review(write_site(tmp_path)) if r.key == "traffic_light"]
    assert row.result == "warning" and "none is set" in row.detail
    light = {"red": {"pgv_m_s": 0.01}}
    assert remarks(traffic_light=light) == {"traffic_light.red": "failed"}
    known = {"surface": {"sensitivity": 3e9}}
    assert remarks(traffic_light=light, streams=known) == {"traffic_light.red": "ok"}
    assert (
        write_site(tmp_path, streams=known).settings_hash() == write_site(tmp_path).settings_hash()
    )
    for light, cause in (
        ({"red": {"within_m": 5}}, "give magnitude"),
        ({"red": {"above_seal": True}}, "needs seal_depth_m"),
        ({"amber": {"magnitude": 2}, "red": {"magnitude": 1}}, "wrong way round"),
    ):
        with pytest.raises(InputError, match=cause):
            write_site(tmp_path, traffic_light=light)


def test_the_sites_shots_orient_its_sondes_and_correct_its_layers(tmp_path):
    layers = (ROOT / "config" / "layers.csv").read_text().replace("120,2500", "120,2700")
    (tmp_path / "layers.csv").write_text(layers)
    offline = OfflineSite(tmp_path, {"twisted_sondes": True}, layers="layers.csv", **string_site())
    for day in (0.1, 0.2):
        offline.shoot(day)
    site = offline.site
    stated = site_sensors(site, 0), earth_of(site.read_layers(), 0, 0)
    sets, earth = calibrate_by_shots(site, offline.store, *stated)
    assert not stated[0][-1].oriented.any() and sets[-1].oriented.all()
    true = offline.world.instruments["string"].array.axes
    assert np.degrees(np.arccos((sets[-1].axes * true).sum(axis=1).clip(-1, 1))).max() < 8
    assert earth.speeds_m_s[0, 2] == pytest.approx(2500, abs=100)


def test_a_red_event_reaches_every_output_and_outlasts_a_restart(
    tmp_path, influxdb, mosquitto, monkeypatch
):
    wells, slip, [port, unused] = field(), slip_at((60, 40, 640), 12.1, 1), free_ports(2)
    data, [magnitude] = wells.record(np.random.default_rng(0), [slip], 200)
    data = np.hstack([data, data[:, : 10 * RATE_HZ]])
    wells.tables(tmp_path)
    stream = {"driver": "optodas", "host": "127.0.0.1", "port": unused, "geometry": "geometry.csv"}
    monkeypatch.setenv("HOOK", f"json://127.0.0.1:{port}/")
    site = write_site(
        tmp_path,
        layers="layers.csv",
        origin={"latitude_deg": 45, "longitude_deg": 10},
        streams={"das": None, "wells": stream | {"sensitivity": quakes.SENSITIVITY}},
        traffic_light={"red": {"magnitude": magnitude - 0.3}},
        alerts={"notify": {"hook": {"url": {"env": "HOOK"}, "critical_only": True}}},
        influxdb={"url": influxdb.url, "database": influxdb.database},
        mqtt={"host": "127.0.0.1", "port": mosquitto.port},
    )
    monkeypatch.setattr("sweepwatch.monitor.daemon.core.make_executor", lambda _: InlineExecutor())
    for module, name in (
        (passive, "_BATCH_EVERY_S"),
        (passive, "_SILENCE_S"),
        (alerting, "_EVERY_S"),
        (seismicity, "_OTHER_STREAMS_S"),
    ):
        monkeypatch.setattr(module, name, 0.2)
    start_ns = time.time_ns() - 30 * SECOND_NS

    def offer(daemon, seconds):
        for second in seconds:
            cut = data[:, second * RATE_HZ : (second + 1) * RATE_HZ]
            for consumer in daemon.consumers:
                consumer("wells", Frame(start_ns + second * SECOND_NS, Fraction(RATE_HZ), cut))

    def lights():
        return [
            v[0]
            for (kind, *_), v in sorted(influxdb.points().items(), key=lambda e: e[0][2])
            if kind == "traffic_light"
        ]

    async def run(received):
        async with running(site) as daemon, aiomqtt.Client("127.0.0.1", mosquitto.port) as reader:
            await reader.subscribe("sweepwatch/+/measurements/traffic_light", qos=1)
            assert daemon.status()["traffic_light"]["state"] == "unknown"
            offer(daemon, [0])
            assert json.loads((await anext(reader.messages)).payload)["value"] == 0
            offer(daemon, range(1, 24))
            await until(lambda: received, 120)
            while json.loads((await anext(reader.messages)).payload)["value"] != 2:
                pass
            await until(lambda: 2 in lights())
            await until(lambda: len(catalogue.find(daemon.store)[0].facts["wells"]) == 3)
            async with httpx.AsyncClient(trust_env=False) as client:
                listed = await client.get(f"http://127.0.0.1:{site.web.port}/api/v1/events")
        async with running(site) as daemon:
            assert daemon.status()["traffic_light"]["state"] == "red"
            await until(
                lambda: [e.value for e in series(daemon.store, "traffic_light")].count(2) > 1
            )
        return listed.json()["events"]

    with webhook(port) as received:
        [event] = asyncio.run(run(received))
    assert len(received) == 1 and "RED" in received[0]["title"]
    assert f"Mw {event['magnitude']:.2f}" in received[0]["message"]
    assert [event[f"{axis}_m"] for axis in "xyz"] == pytest.approx(slip.place, abs=5)
    assert event["light"] == "red" and event["magnitude"] == pytest.approx(magnitude, abs=0.2)
    with sw.open_site(tmp_path) as stored:
        [row] = stored.events().itertuples()
    assert (row.origin_time.value - start_ns) / SECOND_NS == pytest.approx(slip.time_s, abs=0.01)
    rows = json_rows("catalogue", tmp_path, "--out", tmp_path)
    assert [(each["event"], each["z_m"]) for each in rows] == 3 * [(event["id"], event["z_m"])]
    [written] = obspy.read_events(tmp_path / "events.xml")
    assert written.preferred_origin().depth == event["z_m"]
