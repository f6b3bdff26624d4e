"""A string of geophones in the emulator, processed as the daemon processes it."""

from collections import Counter

import numpy as np

from sweepwatch.drivers.emulator.rig import Array, EmulatedVibrator, Rig
from sweepwatch.drivers.emulator.scenario import Scenario
from sweepwatch.drivers.emulator.transients import occurrences
from sweepwatch.drivers.emulator.world import World
from sweepwatch.monitor.geophysics.passive.events import KINDS
from sweepwatch.monitor.geophysics.passive.processor import PassiveResults
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray, levels_by_position
from sweepwatch.monitor.settings.passive import Passive
from sweepwatch.monitor.workers.passive.frames import FrameProcessor
from sweepwatch.monitor.workers.passive.wells import MonitoredWell

CYCLE_S = 190
_SWEEP_AT_S = 160
# A weak swell is heard late.
_TOLERANCE_S = {"microseismic": 0.3, "lpld": 10, "regional": 2}


def mixed(snr=8, seed=1, spread=1):
    """Each cycle holds every kind of event and look-alike, and leaves room for a sweep."""
    starts_s = {
        "microseismic": (3, 8, 65, 70, 115, 153, 186),
        "casing": (5.5, 67.5),
        "tube": (11,),
        "spike": (13,),
        "burst": (15, 155.5),
        "lpld": (18,),
        "regional": (73,),
        "lorry": (118,),
    }
    transients = [
        {"kind": kind, "day": at_s / 86400, "every_s": CYCLE_S, "jitter": 0.005}
        | {"snr": snr if kind in KINDS else 25, "families": 50, "spread": spread}
        for kind, times_s in starts_s.items()
        for at_s in times_s
    ]
    faults = [
        {"stream": "string", "channel": channel, "day": 0, "kind": kind}
        for channel, kind in ((4, "dead"), (9, "loud"))
    ]
    hums = [{"hz": 7.75, "harmonics": 6}]
    return {
        "seed": seed,
        "transients": transients,
        "channel_faults": faults,
        "hums": hums,
        "combs": [{}],
    }


class Emulated:
    def __init__(self, scenario, levels=12, components=3, spacing_m=15, rate_hz=4000, fibre=False):
        """Of a fibre, only the channels that the daemon would keep are emulated."""
        depths_m = 200.0 + spacing_m * np.arange(levels)
        places, receivers = np.column_stack([np.zeros((levels, 2)), depths_m]), None
        if fibre:
            kept, receivers = levels_by_position(
                np.arange(levels), places, places, np.ones(levels, bool), True, False
            )
            places, levels = places[kept[:, 0]], len(kept)
        axes = np.tile(np.eye(3)[::-1][:components], (levels, 1))
        array = Array("string", 0, np.repeat(places, components, 0), axes, ("geophone",))
        self.scenario = Scenario.model_validate({"seedlink_rate_hz": rate_hz, **scenario})
        vibrator = EmulatedVibrator("sov", 60, 0, 0.03, "altivar", 0)
        self.world = World(self.scenario, Rig((vibrator,), (array,)), 0)
        rows = np.arange(levels * components)
        self.well = MonitoredWell(
            "string",
            "w",
            rows,
            receivers or ReceiverArray(rows.reshape(levels, -1), depths_m),
            places,
        )
        self.instrument, self.rate_hz = self.world.instruments["string"], rate_hz

    def frames(self, seconds, sweeps=False):
        """The processor is not told of the sweeps."""
        at_s = 0
        while at_s < seconds:
            if sweeps and at_s % CYCLE_S == _SWEEP_AT_S:
                frame = self.world.play("sov", at_s, ((0, 0), (8, 120), (16, 0)), 1, 3.5)["string"]
            else:
                frame = self.world.frame("string", at_s * self.rate_hz, 2 * self.rate_hz)
            at_s += frame.samples // self.rate_hz
            yield frame

    def processor(self):
        return FrameProcessor(
            self.well, Passive(), 0, azimuths_rad=np.zeros(len(self.well.positions_m))
        )

    def process(self, seconds, sweeps=False):
        processor, found = self.processor(), PassiveResults()
        for frame in self.frames(seconds, sweeps):
            found.extend(processor.add(frame))
            found.combs = found.combs[-50:]
        found.extend(processor.flush())
        return found

    def truth(self, seconds, kind):
        return [e for e in occurrences(self.scenario, 0, seconds) if e.transient.kind == kind]

    def score(self, found, seconds):
        """By kind: how many were right, how many were reported, and how many there were."""
        reported, scores = Counter(event.kind for event in found.events), {}
        for kind, within_s in _TOLERANCE_S.items():
            times_s = np.array([event.time_s for event in found.events if event.kind == kind])
            truth = self.truth(seconds, kind)
            right = sum(bool((np.abs(times_s - each.time_s) < within_s).any()) for each in truth)
            scores[kind] = right, reported[kind], len(truth)
        return scores
