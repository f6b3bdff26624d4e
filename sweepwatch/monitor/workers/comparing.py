"""From gathers on disk to stacks and comparisons, a block of channels at a time."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.deconvolve import Method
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


def compare_stacks(
    executor: Executor,
    baseline: Stack,
    monitors: Sequence[Stack],
    window_s: tuple[float, float] | None,
    method: Method,
) -> list[Comparison]:
    header = next(iter(baseline.values()))[0].header()
    calls = ((baseline, monitors, window_s, method, block) for block in _blocks(header))
    blocks = run_all(executor, pipeline.compare_block, calls)
    return [Comparison.join(parts) for parts in zip(*blocks, strict=True)]


def _blocks(header: GatherHeader) -> list[slice]:
    return pipeline.gather_blocks(len(header.flags), header.grid, swept=len(header.wavelets) > 1)


def _stack_block(files: Sequence[GatherFile], target: GatherFile, block: slice) -> GatherHeader:
    return target.write_block(block.start, pipeline.stack_shots(files, block))
