"""From gathers on disk to stacks and comparisons, a block of channels at a time."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

from sweepwatch.arrays import Integers
from sweepwatch.monitor.geophysics.active.compare import Comparison, Reference
from sweepwatch.monitor.geophysics.active.deconvolve import Method
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.active.stack import align, combine_rotations, stack
from sweepwatch.monitor.store.gathers import About, GatherFile
from sweepwatch.monitor.workers.executor import run_all
from sweepwatch.quality import Quality

# The gathers of a stack, by sense of rotation: +1, -1, or 0 where there is none.
Stack = Mapping[int, Sequence[GatherFile]]

_BLOCK_SAMPLES = 800_000


def read_stack(gathers: Stack, channels: slice | Integers = slice(None)) -> Gather:
    return combine_rotations([_stacked(files, channels) for _, files in sorted(gathers.items())])


def write_baseline(executor: Executor, gathers: Stack, folder: Path, durable: bool = True) -> None:
    """One stack for each sense, so that a monitor can be matched whichever it has."""
    for direction, files in gathers.items():
        about, target = files[0].about(), GatherFile(folder / f"{direction:+d}")
        target.begin(len(about.flags), len(about.wavelets), about.grid)
        calls = ((files, target, block) for block in _blocks(about))
        target.finish(run_all(executor, _stack_block, calls), durable)


def baseline_stack(folder: Path) -> Stack:
    files = {direction: GatherFile(folder / f"{direction:+d}") for direction in (-1, 0, 1)}
    return {direction: [file] for direction, file in files.items() if file.exists}


def compare_stacks(
    executor: Executor,
    baseline: Stack,
    monitors: Sequence[Stack],
    window_s: tuple[float, float] | None,
    method: Method,
) -> list[Comparison]:
    about = next(iter(baseline.values()))[0].about()
    calls = ((baseline, monitors, window_s, method, block) for block in _blocks(about))
    blocks = run_all(executor, _compare_block, calls)
    return [Comparison.join(parts) for parts in zip(*blocks, strict=True)]


def _blocks(about: About) -> list[slice]:
    step, channels = max(_BLOCK_SAMPLES // about.grid.count, 1), len(about.flags)
    if len(about.wavelets) == 1:  # impulsive shots are aligned on what many channels share
        step = max(step, 64)
    return [slice(first, min(first + step, channels)) for first in range(0, channels, step)]


def _stacked(files: Sequence[GatherFile], channels: slice | Integers) -> Gather:
    shots = [file.read(channels) for file in files]
    # A pilot times each sweep exactly; only a trigger jitters.
    return stack(shots if shots[0].swept or len(shots) == 1 else align(shots))


def _stack_block(files: Sequence[GatherFile], target: GatherFile, block: slice) -> About:
    return target.write_block(block.start, _stacked(files, block))


def _compare_block(
    baseline: Stack,
    monitors: Sequence[Stack],
    window_s: tuple[float, float] | None,
    method: Method,
    block: slice,
) -> list[Comparison]:
    references: dict[frozenset[int], Reference] = {}
    results = []
    for monitor in monitors:
        # Each sense has its own horizontal force, so like is only ever compared with like.
        senses = frozenset(baseline.keys() & monitor.keys())
        if not senses:
            results.append(Comparison.flagged(block.stop - block.start, Quality.NO_BASELINE))
            continue
        if senses not in references:
            old = read_stack({sense: baseline[sense] for sense in senses}, block)
            references[senses] = Reference(old, window_s, method)
        new = read_stack({sense: monitor[sense] for sense in senses}, block)
        results.append(references[senses].compare(new))
    return results
