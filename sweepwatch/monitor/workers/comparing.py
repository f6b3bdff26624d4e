"""From gathers on disk to stacks and comparisons, a block of channels at a time."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from sweepwatch.arrays import Integers
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, differential_shifts
from sweepwatch.monitor.geophysics.active.pipeline import GatherSource
from sweepwatch.monitor.geophysics.active.ties import of_channels
from sweepwatch.monitor.geophysics.active.zones import Differential
from sweepwatch.monitor.store.gathers import GatherFile, GatherHeader
from sweepwatch.monitor.workers.executor import run_all

# The gathers of a stack, by sense of rotation: +1, -1, or 0 where there is none.
Stack = Mapping[int, Sequence[GatherFile]]


def write_baseline(executor: Executor, gathers: Stack, folder: Path, durable: bool = True) -> None:
    """One stack for each sense, so that a monitor can be matched whichever it has."""
    for direction, files in gathers.items():
        header, target = files[0].header(), GatherFile(folder / f"{direction:+d}")
        target.begin(len(header.flags), len(header.wavelets), header.grid)
        calls = ((files, target, block) for block in _blocks(header))
        target.finish(run_all(executor, _stack_block, calls), durable)


def write_derived(
    executor: Executor, stacks: Mapping[int, GatherSource], like: Stack, channels: int, folder: Path
) -> None:
    """A baseline whose stacks are made from those of `like`."""
    for direction, source in stacks.items():
        header, target = like[direction][0].header(), GatherFile(folder / f"{direction:+d}")
        target.begin(channels, len(header.wavelets), header.grid)
        calls = (([source], target, block) for block in _blocks(header, channels))
        target.finish(run_all(executor, _stack_block, calls))


def compare_channels(
    executor: Executor,
    baseline: tuple[Stack, Integers],
    monitor: tuple[Stack, Integers],
    parameters: ShiftParameters,
) -> Comparison:
    """Some channels of the monitor, each against the baseline's channel that is listed with it."""
    header = next(iter(baseline[0].values()))[0].header()
    old, new = of_channels(*baseline), of_channels(*monitor)
    calls = ((old, [new], parameters, block) for block in _blocks(header, len(monitor[1])))
    return Comparison.join([each for [each] in run_all(executor, pipeline.compare_block, calls)])


def compare_stacks(
    executor: Executor,
    baseline: Stack,
    monitors: Sequence[Stack],
    parameters: ShiftParameters,
) -> list[Comparison]:
    header = next(iter(baseline.values()))[0].header()
    calls = ((baseline, monitors, parameters, block) for block in _blocks(header))
    blocks = run_all(executor, pipeline.compare_block, calls)
    return [Comparison.join(parts) for parts in zip(*blocks, strict=True)]


def match_stacks(
    executor: Executor,
    baseline: Stack,
    pairs: Iterable[tuple[Stack, Comparison, Well]],
    parameters: ShiftParameters,
) -> list[Differential]:
    """For each monitor, with its comparison and one of its wells."""
    calls = ((baseline, *each, parameters) for each in pairs)
    return run_all(executor, differential_shifts, calls)


def _blocks(header: GatherHeader, channels: int | None = None) -> list[slice]:
    count = len(header.flags) if channels is None else channels
    return pipeline.gather_blocks(count, header.grid, swept=len(header.wavelets) > 1)


def _stack_block(files: Sequence[GatherSource], target: GatherFile, block: slice) -> GatherHeader:
    return target.write_block(block.start, pipeline.stack_shots(files, block))
