"""Which pilot a shot is deconvolved by: its own, or the fallback."""

from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.recording import Recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.deconvolve import Pilot, PilotTransferFunction
from sweepwatch.monitor.geophysics.active.gather import LagGrid
from sweepwatch.monitor.store.files import replacing
from sweepwatch.monitor.workers.executor import run_one
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS


@dataclass(frozen=True)
class PilotChannel:
    recording: Recording
    channel: int
    timed: bool = True  # False for a reference sweep, which starts at each record's trigger
    transfer: Path | None = None  # of a fallback: the file of its transfer function

    @property
    def role(self) -> str:
        return "fallback" if self.transfer else "primary"

    def samples(self) -> Floats:
        samples: Floats = self.recording.read(self.channel, self.channel + 1)[0]
        return samples

    def against(self, recording: Recording) -> Pilot:
        own, other = self.recording.layout, recording.layout
        start_s = own.delay_s - other.delay_s
        if self.timed and own.start_ns is not None and other.start_ns is not None:
            start_s = (own.start_ns - other.start_ns) / SECOND_NS
        return Pilot(self.samples(), own.rate_hz, start_s)

    def transfer_function(self) -> PilotTransferFunction | None:
        if self.transfer is None:
            return None
        with np.load(self.transfer) as arrays:
            trace, (rate_hz, lead) = arrays["trace"], arrays["grid"].tolist()
            grid = LagGrid(rate_hz, int(lead), len(trace))
            return PilotTransferFunction(trace, arrays["wavelet"], grid)


def judge_pilot(pilot: PilotChannel) -> Quality:
    layout = pilot.recording.layout
    if layout.problem or pilot.channel >= layout.channels:
        return layout.problem or Quality.NO_PILOT
    if pilot.channel in layout.untimed:
        return Quality.TIMING
    return pipeline.pilot_quality(pilot.samples(), float(layout.rate_hz))


def choose_pilot(
    executor: Executor, primary: PilotChannel | None, fallback: PilotChannel | None, length_s: float
) -> PilotChannel | Quality:
    """The pilot to use, or what is wrong with the primary.

    While both are sound the fallback's transfer function is kept up to date, in its `transfer`.
    """

    def judged(pilot: PilotChannel | None) -> Quality:
        try:
            return run_one(executor, judge_pilot, pilot) if pilot else Quality.NO_PILOT
        except (InputError, FileNotFoundError):
            return Quality.GAP

    if not (problem := judged(primary)) and primary:
        if fallback and not judged(fallback):
            run_one(executor, _save_transfer_function, primary, fallback, length_s)
        return primary
    if fallback and fallback.transfer and fallback.transfer.exists() and not judged(fallback):
        return fallback
    return problem


def _save_transfer_function(primary: PilotChannel, fallback: PilotChannel, length_s: float) -> None:
    recording = fallback.recording
    found = pipeline.pilot_transfer_function(
        primary.against(recording), fallback.samples(), recording.layout.rate_hz, length_s
    )
    assert fallback.transfer
    with replacing(fallback.transfer) as file:
        grid = [found.grid.rate_hz, found.grid.lead]
        np.savez(file, trace=found.trace, wavelet=found.wavelet, grid=grid)
