"""From a recording to a gather on disk. Tasks carry paths and channel ranges, never samples."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import lru_cache
from io import BytesIO
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.recording import Recording
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.deconvolve import (
    DeconvolutionParameters,
    Operator,
    design_operator,
)
from sweepwatch.monitor.geophysics.active.pipeline import ShotFilter
from sweepwatch.monitor.store.gathers import GatherFile, GatherHeader
from sweepwatch.monitor.workers.executor import run_all, run_one
from sweepwatch.monitor.workers.pilots import PilotChannel

_CACHE_BYTES = 4 * 2**20


def make_gather(
    executor: Executor,
    recording: Recording,
    pilot: PilotChannel | None,
    parameters: DeconvolutionParameters,
    target: GatherFile,
    durable: bool = True,
) -> None:
    """Deconvolve by `pilot` or, without one, band-pass an impulsive shot."""
    layout = recording.layout
    target.begin(layout.channels, 2 if pilot else 1, parameters.grid)
    operator = target.folder / "operator.npz" if pilot else None
    if operator:
        run_one(executor, _save_operator, recording, pilot, parameters, operator)
    blocks = pipeline.record_blocks(layout.channels, layout.samples)
    calls = ((recording, operator, parameters, target, block) for block in blocks)
    target.finish(run_all(executor, _write_block, calls), durable)
    if operator:
        operator.unlink()


def _save_operator(
    recording: Recording, pilot: PilotChannel, parameters: DeconvolutionParameters, path: Path
) -> None:
    layout, transfer = recording.layout, pilot.transfer_function()
    sweep = pilot.against(recording)
    np.savez(
        path, **vars(design_operator(sweep, parameters, layout.rate_hz, layout.samples, transfer))
    )


@lru_cache(maxsize=1)
def _load_filter(
    saved: bytes, parameters: DeconvolutionParameters, samples: int, channels: int
) -> ShotFilter:
    """Once for all the blocks of a shot that come to this worker."""
    with np.load(BytesIO(saved)) as arrays:
        operator = Operator(**{**arrays, "size": int(arrays["size"])})
    return ShotFilter.swept(operator, parameters, samples, channels)


def _write_block(
    recording: Recording,
    operator: Path | None,
    parameters: DeconvolutionParameters,
    target: GatherFile,
    block: slice,
) -> GatherHeader:
    layout, channels = recording.layout, range(block.start, block.stop)
    if operator is None:
        shot_filter = ShotFilter.impulsive(parameters, layout.delay_s)
    else:
        shot_filter = _load_filter(
            operator.read_bytes(), parameters, layout.samples, layout.channels
        )
    untimed = [row for row, channel in enumerate(channels) if channel in layout.untimed]
    parts = _cached_parts(recording, block.start, block.stop)
    gather = pipeline.deconvolve_block(shot_filter, len(channels), parts, untimed)
    return target.write_block(block.start, gather)


def _cached_parts(recording: Recording, first: int, stop: int) -> Iterator[Floats]:
    """A block's channels, as many at a time as stay in the processor's cache."""
    step = max(_CACHE_BYTES // (4 * recording.layout.samples), 1)
    block = None if recording.by_channel else recording.read(first, stop)
    for start in range(first, stop, step):
        end = min(start + step, stop)
        yield recording.read(start, end) if block is None else block[start - first : end - first]
