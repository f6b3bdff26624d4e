"""From a recording to a gather on disk. Tasks carry paths and channel ranges, never samples."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache, partial
from io import BytesIO
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.recording import Recording
from sweepwatch.monitor.geophysics.active import deconvolve as swept
from sweepwatch.monitor.geophysics.active.deconvolve import Link, Operator, Pilot, Recipe
from sweepwatch.monitor.geophysics.active.gather import Gather, LagGrid
from sweepwatch.monitor.geophysics.active.hum import remove_hum
from sweepwatch.monitor.geophysics.active.pilot import check_pilot, pilot_band
from sweepwatch.monitor.geophysics.active.screening import screen
from sweepwatch.monitor.store.files import replacing
from sweepwatch.monitor.store.gathers import About, GatherFile
from sweepwatch.monitor.workers.executor import run_all, run_one
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS

_BLOCK_BYTES = 64 * 2**20
_CACHE_BYTES = 4 * 2**20


@dataclass(frozen=True)
class PilotChannel:
    recording: Recording
    channel: int
    timed: bool = True  # False for a reference sweep, which starts at each record's trigger
    link: Path | None = None  # set for a stand-in

    @property
    def role(self) -> str:
        return "fallback" if self.link else "primary"

    def samples(self) -> Floats:
        samples: Floats = self.recording.read(self.channel, self.channel + 1)[0]
        return samples

    def against(self, recording: Recording) -> Pilot:
        own, other = self.recording.layout, recording.layout
        start_s = own.delay_s - other.delay_s
        if self.timed and own.start_ns is not None and other.start_ns is not None:
            start_s = (own.start_ns - other.start_ns) / SECOND_NS
        return Pilot(self.samples(), own.rate_hz, start_s)


def judge_pilot(pilot: PilotChannel) -> Quality:
    layout = pilot.recording.layout
    if layout.problem or pilot.channel >= layout.channels:
        return layout.problem or Quality.NO_PILOT
    if pilot.channel in layout.untimed:
        return Quality.TIMING
    samples = pilot.samples()
    if pilot.timed and screen(samples[None])[0] == Quality.CLIPPED:
        return Quality.CLIPPED
    return check_pilot(samples, float(layout.rate_hz))


def band_of(pilot: PilotChannel) -> tuple[float, float]:
    return pilot_band(pilot.samples(), float(pilot.recording.layout.rate_hz))


def make_gather(
    executor: Executor,
    recording: Recording,
    pilot: PilotChannel | None,
    recipe: Recipe,
    target: GatherFile,
    durable: bool = True,
) -> None:
    """Deconvolve by `pilot` or, without one, band-pass an impulsive shot."""
    layout = recording.layout
    target.begin(layout.channels, 2 if pilot else 1, recipe.grid)
    operator = target.folder / "operator.npz" if pilot else None
    if operator:
        run_one(executor, _design, recording, pilot, recipe, operator)
    step = int(np.clip(_BLOCK_BYTES // (4 * layout.samples) // 16 * 16, 16, 256))
    blocks = run_all(
        executor,
        _gather_block,
        (
            (recording, operator, recipe, target, first, min(first + step, layout.channels))
            for first in range(0, layout.channels, step)
        ),
    )
    target.finish(blocks, durable)
    if operator:
        operator.unlink()


def save_link(pilot: PilotChannel, stand_in: PilotChannel, length_s: float, path: Path) -> None:
    """Remember how the stand-in hears the true pilot, for the day that the pilot fails."""
    if judge_pilot(stand_in) != Quality.OK:
        return
    layout = stand_in.recording.layout
    top_hz = min(band_of(pilot)[1], 0.48 * float(layout.rate_hz))
    recipe = swept.swept_recipe(float(layout.rate_hz), (0, top_hz), length_s)
    operator = swept.design(
        pilot.against(stand_in.recording), recipe, layout.rate_hz, layout.samples
    )
    trace = swept.deconvolver(operator, recipe, layout.samples)(stand_in.samples()[None])
    flags = np.zeros(1, np.uint8)
    gather = Gather.of_shot(recipe.grid, trace, operator.wavelets, operator.noise_gains, flags)
    remove_hum(gather)
    grid = recipe.grid
    with replacing(path) as file:
        np.savez(
            file,
            trace=gather.traces[0],
            wavelet=gather.wavelet()[0],
            grid=[grid.rate_hz, grid.lead],
        )


def _load_link(path: Path) -> Link:
    with np.load(path) as arrays:
        trace, (rate_hz, lead) = arrays["trace"], arrays["grid"].tolist()
        return Link(trace, arrays["wavelet"], LagGrid(rate_hz, int(lead), len(trace)))


def _design(recording: Recording, pilot: PilotChannel, recipe: Recipe, path: Path) -> None:
    layout, link = recording.layout, _load_link(pilot.link) if pilot.link else None
    operator = swept.design(pilot.against(recording), recipe, layout.rate_hz, layout.samples, link)
    np.savez(path, **vars(operator))


@lru_cache(maxsize=1)
def _load_operator(
    saved: bytes, recipe: Recipe, samples: int
) -> tuple[Operator, Callable[[Floats], Floats]]:
    """Once for all the blocks of a shot that come to this worker."""
    with np.load(BytesIO(saved)) as arrays:
        operator = Operator(**{**arrays, "size": int(arrays["size"])})
    return operator, swept.deconvolver(operator, recipe, samples)


def _gather_block(
    recording: Recording,
    operator: Path | None,
    recipe: Recipe,
    target: GatherFile,
    first: int,
    stop: int,
) -> About:
    grid = recipe.grid
    if operator is None:
        gain = swept.impulsive_filter(grid, recipe.band_hz)
        trigger = -recording.layout.delay_s * grid.rate_hz
        wavelets, noise_gains = gain[None], gain[None] ** 2
        to_lags: Callable[[Floats], Floats] = partial(swept.cut_impulsive, trigger, grid, gain)
    else:
        filters, to_lags = _load_operator(operator.read_bytes(), recipe, recording.layout.samples)
        wavelets, noise_gains = filters.wavelets, filters.noise_gains
    # In memory as on disk: channel by channel.
    layers = np.empty((stop - first, len(wavelets), grid.count), np.float32).swapaxes(0, 1)
    flags = np.empty(stop - first, np.uint8)
    for rows, records in _cached_parts(recording, first, stop):
        flags[rows] = screen(records)
        with np.errstate(all="ignore"):
            layers[:, rows] = to_lags(records)
    flags[[row in recording.layout.untimed for row in range(first, stop)]] = Quality.TIMING
    layers[:, flags != Quality.OK] = 0
    gather = Gather.of_shot(grid, layers, wavelets, noise_gains, flags)
    remove_hum(gather)
    return target.write_block(first, gather)


def _cached_parts(recording: Recording, first: int, stop: int) -> Iterator[tuple[slice, Floats]]:
    """A block's channels, as many at a time as stay in the processor's cache."""
    step = max(_CACHE_BYTES // (4 * recording.layout.samples), 1)
    block = None if recording.by_channel else recording.read(first, stop)
    for start in range(first, stop, step):
        end = min(start + step, stop)
        rows = slice(start - first, end - first)
        yield rows, recording.read(start, end) if block is None else block[rows]
