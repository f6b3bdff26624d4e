"""Sources on their own timer, from frames to measurements, against known shifts."""

from dataclasses import replace
from functools import partial
from heapq import merge

import numpy as np
import pytest

from sweepwatch.errors import InputError
from sweepwatch.monitor.acquisition.archives import Archives
from sweepwatch.monitor.acquisition.listener import Listener
from sweepwatch.monitor.acquisition.spool import ShotWriter, Spool
from sweepwatch.monitor.acquisition.streams import Streams
from sweepwatch.monitor.daemon.lifecycle import running
from sweepwatch.monitor.store import measurements, shots
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.workers.executor import InlineExecutor
from sweepwatch.monitor.workers.shot_processor import ShotProcessor
from sweepwatch.quality import Quality
from tests.acquisition.test_vibrator import on_emulator, scheduling
from tests.faults.signals import EPOCH_NS, Ground, blocks, flat_sweep, ricker, rotor
from tests.sites import write_site
from tests.support import until, wait_for

SWEPT = {"pilot": "surface:0", "sweep_s": 6}
STRUCK = {"trigger": "surface:0", "z_m": 250, "length_s": 0.4}
SHIFTS_S = [0, 0, 0, 4e-4, -1.5e-4]


class Listening:
    """The daemon's listening parts, driven by hand."""

    def __init__(self, folder, source, **changes):
        source = {"x_m": 60, "y_m": 0, "streams": ["das"], **source}
        listen = {"timer": {key: value for key, value in source.items() if value is not None}}
        self.site = write_site(folder, sources=None, listen=listen, **changes)
        self.restart()

    def restart(self):
        self.store, self.streams = Store(self.site.data_dir), Streams(self.site)
        self.spool = Spool(self.store.spool)
        self.pipeline = ShotProcessor(self.site, self.store, InlineExecutor())
        self.archives = Archives(self.site, self.streams, self.store.spool / "tape")
        self.listener = Listener("timer", self.site, self.store, self.spool, self.archives)
        for shot in self.spool.unfinished():
            self._finish(shot)

    def play(self, search_every=8, **streams):
        named = ([(name, frame) for frame in frames] for name, frames in streams.items())
        for count, (name, frame) in enumerate(merge(*named, key=lambda each: each[1].start_ns)):
            self.archives.buffers[name].add([(frame, None)])
            if search_every and count % search_every == 0:
                self.search()

    def search(self):
        while shot := self.listener.next_shot():
            self._finish(shot)

    def shifts(self):
        [series] = measurements.find_series(self.store, "dt_s", {"zone": "above"}, False)
        return list(measurements.read(self.store, series))

    def rows(self):
        return shots.latest(self.store, "timer", 100)[::-1]

    def _finish(self, shot):
        self.pipeline.process(shot)
        self.spool.put_away(shot)


def schedule(every_s):
    return [(3 + every_s * number + 0.01234 * number**2, s) for number, s in enumerate(SHIFTS_S)]


def recorded(ground, stop_s, pilot_hz=2000, das_hz=1000):
    return {
        "surface": list(blocks(ground.pilot, pilot_hz, 0, stop_s)),
        "das": list(blocks(ground.receivers, das_hz, 0.00037, stop_s)),
    }


@pytest.mark.parametrize(
    ("wave", "every_s", "noise"), [(rotor, 11, 0.003), (rotor, 7.2, 0.03), (flat_sweep, 8, 0)]
)
def test_sweeps_are_found_in_the_pilot_and_measured(tmp_path, wave, every_s, noise):
    site, ground = Listening(tmp_path, SWEPT), Ground(schedule(every_s), wave, noise)
    site.play(**recorded(ground, 5 * every_s + 6))
    starts_s = [(row.time_ns - EPOCH_NS) / 1e9 for row in site.rows()]
    assert starts_s == pytest.approx([start_s for start_s, _ in ground.shots], abs=0.2)
    assert [each.value for each in site.shifts()] == pytest.approx(SHIFTS_S[1:], abs=4e-6)


def step(time_s):
    return 0.5 * (np.tanh(time_s / 6e-4) - np.tanh((time_s - 0.05) / 6e-4))


def ringing(time_s):
    return -np.sin(2 * np.pi * 300 * time_s) * np.exp(-((time_s / 0.006) ** 2))


@pytest.mark.parametrize("pulse", [partial(ricker, peak_hz=300), step, ringing])
def test_impulses_are_timed_between_samples_by_their_trigger_channel(tmp_path, pulse):
    site, ground = Listening(tmp_path, STRUCK), Ground(schedule(0.9), ricker)
    streams = recorded(ground, 9)
    streams["surface"] = blocks(replace(ground, wave=pulse).pilot, 2000, 0, 9)
    site.play(**streams)
    assert [each.value for each in site.shifts()] == pytest.approx(SHIFTS_S[1:], abs=8e-6)


def test_a_spike_on_the_trigger_channel_gives_no_shift(tmp_path):
    site, ground = Listening(tmp_path, STRUCK), Ground(schedule(0.9), ricker)
    streams = recorded(ground, 10)
    streams["surface"][33].data[0, 100:160] += np.random.default_rng(0).normal(0, 2, 60)
    site.play(**streams)
    assert [each.quality for each in site.shifts()] == [Quality.OK] * 4 + [Quality.NO_PILOT]


def test_a_rotor_that_alternates_is_told_by_its_horizontal_pilot(tmp_path):
    site = Listening(tmp_path, SWEPT | {"horizontal_pilot": "surface:1"})
    ground, senses = Ground(schedule(9)), [1, -1, -1, 1, -1]

    def both(times_s):
        starts = zip(ground.shots, senses, strict=True)
        across = sum(rotor(times_s - shot[0], turn=-sense / 4) for shot, sense in starts)
        return np.vstack([ground.pilot(times_s), across.astype(np.float32)])

    site.play(**recorded(ground, 50) | {"surface": blocks(both, 2000, 0, 50)})
    assert [row.direction for row in site.rows()] == senses


def test_a_lorry_is_not_taken_for_a_sweep(tmp_path):
    site, ground = Listening(tmp_path, SWEPT), Ground([(3, 0)])
    streams = recorded(ground, 30)
    for frame in streams["surface"][60:80]:
        frame.data[:] += np.random.default_rng(frame.start_ns).normal(0, 0.5, frame.samples)
    site.play(**streams)
    assert (len(site.rows()), site.listener.status()["ignored"]) == (1, 1)


def test_a_crash_at_any_stage_neither_loses_nor_doubles_a_shot(tmp_path, monkeypatch):
    site, streams = Listening(tmp_path, SWEPT), recorded(Ground(schedule(9)), 50)
    site.play(search_every=0, **streams)
    assert site.listener.next_shot()  # spooled, and never processed
    with monkeypatch.context() as patch:
        patch.setattr(ShotWriter, "finish", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            site.listener.next_shot()
    for _ in range(2):
        site.restart()
        site.play(search_every=0, **{name: frames[50:70] for name, frames in streams.items()})
        site.search()
    assert [row.status for row in site.rows()] == ["processed"] * 5
    assert [each.value for each in site.shifts()] == pytest.approx(SHIFTS_S[1:], abs=4e-6)


def test_a_sweep_with_a_hole_or_a_silent_stream_is_not_measured(tmp_path):
    patience = {name: {"silence_s": 1e-9} for name in ("das", "surface")}
    site = Listening(tmp_path, SWEPT, streams=patience)
    streams = recorded(Ground(schedule(9)), 50, 500, 500)
    del streams["surface"][4 * 32 : 4 * 33], streams["das"][4 * 42 :]
    site.play(search_every=0, **streams)

    wait_for(lambda: site.search() or len(site.rows()) == 5)
    assert [(row.status, row.reason) for row in site.rows()[2:]] == [
        ("processed", None),
        ("interrupted", "it was only partly recorded"),
        ("rejected", "das: gap"),
    ]


def test_a_daemon_listens_over_the_wire_to_a_vibrator_that_another_fires(tmp_path):
    sweep = {"points": [[0, 0], [1.5, 55], [3, 0]]}
    firing = write_site(tmp_path / "firing", sources={"sov1": {"sweep": sweep}})
    site = write_site(
        tmp_path / "listening",
        sources=None,
        listen={"timer": {"x_m": 60, "y_m": 0, "pilot": "surface:0", "sweep_s": 3}},
        streams={name: {"port": stream.port} for name, stream in firing.streams.items()},
        passive={"enabled": False},
    )

    async def scenario(*_):
        async with running(site) as daemon, scheduling(firing) as control:
            await control.command("arm")
            await until(lambda: shots.counts(daemon.store)["processed"] >= 2, 100)
            fired_ns = [shot.manifest.time_ns for shot in control.shots]
            found = shots.latest(daemon.store, "timer", 100)[::-1]
            late_s = [(row.time_ns - ns) / 1e9 for row, ns in zip(found, fired_ns, strict=False)]
            assert late_s[:2] == pytest.approx([0.6, 0.6], abs=1)
            assert daemon.status()["listen"]["timer"]["baselines"]["das"]["state"] == "ready"

    on_emulator(firing, scenario)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({}, "give pilot, trigger or records"),
        ({"pilot": "surface:0"}, "give sweep_s"),
        ({"trigger": "surface:2"}, "surface has 2 channels"),
        (STRUCK | {"streams": ["dss"]}, "no stream 'dss'"),
        ({"records": "das", "streams": None}, 'needs driver = "folder"'),
        (SWEPT | STRUCK, "trigger cannot"),
        (SWEPT | {"horizontal_pilot": "das:1"}, "channels of surface"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, source, cause):
    with pytest.raises(InputError, match=cause):
        Listening(tmp_path, source)
