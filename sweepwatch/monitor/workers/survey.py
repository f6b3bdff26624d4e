"""A set of shot files through `geophysics.active.pipeline`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.formats.base import NoRateError
from sweepwatch.drivers.formats.recording import FileRecording
from sweepwatch.drivers.recording import Layout, Recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.deconvolve import DeconvolutionParameters
from sweepwatch.monitor.geophysics.active.differential import Well
from sweepwatch.monitor.geophysics.active.shear import shear_shifts
from sweepwatch.monitor.geophysics.active.zones import Differential, channels_per_gauge
from sweepwatch.monitor.store.gathers import GatherFile, baseline_files
from sweepwatch.monitor.workers import comparing
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.executor import run_all
from sweepwatch.monitor.workers.pilots import PilotChannel, choose_pilot, judge_pilot
from sweepwatch.monitor.workers.shot_gathers import make_gather
from sweepwatch.quality import Quality
from sweepwatch.timebase import to_ns

_SAME_PLACE_M = 0.002  # chosen: a microsecond at 2,000 m/s


@dataclass(frozen=True)
class Options:
    pilot: int | Path | None = None
    fallback_pilot: int | None = None
    band_hz: tuple[float, float] | None = None
    length_s: float | None = None
    shift: ShiftParameters = field(default_factory=ShiftParameters)
    baseline: int | Sequence[Path] = 1  # so many shots, or all that these files hold
    stack: int = 1
    rate_hz: float | None = None
    alternating: bool = False
    layout: str | None = None


@dataclass(frozen=True)
class Shot:
    path: Path
    recording: FileRecording
    record: int | None = None  # counted from 1, in a file that holds several

    @property
    def name(self) -> str:
        return self._within(self.path.name)

    def __str__(self) -> str:
        return self._within(str(self.path))

    def _within(self, file: str) -> str:
        return file if self.record is None else f"{file} (shot {self.record})"

    @property
    def trigger_ns(self) -> int | None:
        layout = self.recording.layout
        return None if layout.start_ns is None else layout.start_ns - to_ns(layout.delay_s)


@dataclass(frozen=True)
class StackResult:
    shots: Sequence[Shot]
    gathers: Stack
    comparison: Comparison


class Survey:
    def __init__(
        self, paths: Sequence[Path], options: Options, scratch: Path, executor: Executor
    ) -> None:
        self._options, self._scratch, self._executor = options, scratch, executor
        self.shots = [shot for path in paths for shot in self._open(path)]
        if all(shot.trigger_ns is not None for shot in self.shots):
            self.shots.sort(key=lambda shot: shot.trigger_ns or 0)
        self.layout = self.shots[0].recording.layout
        for number, shot in enumerate(self.shots):
            # A recorder need not name its channels in the same order each time.
            if shot.recording.layout.names != self.layout.names:
                shot = self._in_order(shot)
            steady = shot.recording.at_rate(self.layout.rate_hz)  # its clock may have drifted
            self.shots[number] = replace(shot, recording=steady)
        self.baseline = (
            options.baseline
            if isinstance(options.baseline, int)
            else sum(shot.path in options.baseline for shot in self.shots)
        )
        self._reference_sweep = None
        if isinstance(options.pilot, Path):
            sweep = self._open_sweep(options.pilot)
            self._reference_sweep = PilotChannel(sweep, 0, timed=False)
        self._check()

    def notes(self) -> list[str]:
        """What the readers had to decide, and how shots differ. Each is said once."""
        found: dict[str, dict[Path, None]] = {}
        for shot in self.shots:
            layout = shot.recording.layout
            for note in (*layout.notes, *_differences(layout, self.layout)):
                found.setdefault(note, {})[shot.path] = None
        lines = []
        for note, (first, *others) in found.items():
            lines.append(f"{first}{f' and {len(others)} more' if others else ''}: {note}")
        if sweep := self._reference_sweep:
            lines += [f"{self._options.pilot}: {note}" for note in sweep.recording.layout.notes]
        return lines

    def run(self, advance: Callable[[], None]) -> tuple[Stack, list[StackResult]]:
        """The baseline and each stack. `advance` is called for each shot, and at the end."""
        options, parameters = self._options, self._parameters()
        outcomes = []
        for number in range(len(self.shots)):
            outcomes.append(self._gather(number, parameters))
            advance()
        first = self._stack(outcomes, 0, self.baseline)
        if not first:
            raise InputError(
                f"the baseline has no usable shot: {self.shots[0]} is flagged "
                f"{_worst(outcomes[:1]).label}"
            )
        baseline, folder = first, self._scratch / "baseline"
        if self.baseline > 1:
            comparing.write_baseline(self._executor, first, folder, durable=False)
            baseline = baseline_files(folder)
        starts = range(0, len(self.shots), options.stack)
        stacks = [self._stack(outcomes, start, start + options.stack) for start in starts]
        comparisons = comparing.compare_stacks(self._executor, baseline, stacks, options.shift)
        results = []
        for start, stack, comparison in zip(starts, stacks, comparisons, strict=True):
            members = slice(start, start + options.stack)
            if not stack:
                comparison = Comparison.flagged(self.layout.channels, _worst(outcomes[members]))
            results.append(StackResult(self.shots[members], stack, comparison))
        advance()
        return baseline, results

    def differentials(
        self, baseline: Stack, results: Sequence[StackResult], reference: Sequence[int]
    ) -> Sequence[Differential | None]:
        """Of what `run` gave, as one well. Each is None if there are no `reference` channels."""
        if (well := self._well(reference)) is None:
            return [None] * len(results)
        pairs = ((result.gathers, result.comparison, well) for result in results)
        return comparing.match_stacks(self._executor, baseline, pairs, self._options.shift)

    def shear(
        self, baseline: Stack, results: Sequence[StackResult], reference: Sequence[int]
    ) -> list[tuple[Comparison, Differential | None]]:
        """The S waves' shifts in what `run` gave."""
        well, channels = self._well(reference), self.layout.channels
        calls = ((baseline, result.gathers, channels, well) for result in results)
        return run_all(self._executor, shear_shifts, calls)

    def _well(self, reference: Sequence[int]) -> Well | None:
        if not reference:
            return None
        every, layout, options = np.arange(self.layout.channels), self.layout, self._options
        pilots = [each for each in (options.pilot, options.fallback_pilot) if isinstance(each, int)]
        correlated = channels_per_gauge(layout.gauge_length_m, layout.spacing_m)
        return Well(every >= 0, np.isin(every, reference), ~np.isin(every, pilots), correlated)

    def _open(self, path: Path) -> list[Shot]:
        shots = open_recording(path, self._options.rate_hz, layout=self._options.layout).shots()
        several = len(shots) > 1
        return [Shot(path, each, n if several else None) for n, each in enumerate(shots, 1)]

    def _in_order(self, shot: Shot) -> Shot:
        layout = self._options.layout
        if shot.record:
            layout = ",".join(filter(None, (layout, f"shot={shot.record}")))
        same = open_recording(shot.path, self._options.rate_hz, True, self.layout.names, layout)
        return replace(shot, recording=same)

    def _open_sweep(self, path: Path) -> Recording:
        """One that states no rate has the shots'."""
        rate_hz = self._options.rate_hz
        try:
            return open_recording(path, rate_hz)
        except InputError as error:
            if rate_hz or not isinstance(error.__cause__, NoRateError):
                raise
        return open_recording(path, float(self.layout.rate_hz))

    def _direction(self, number: int) -> int:
        return (1, -1)[number % 2] if self._options.alternating else 0

    def _stack(self, outcomes: Sequence[GatherFile | Quality], start: int, stop: int) -> Stack:
        stack: dict[int, list[GatherFile]] = {}
        for number, outcome in enumerate(outcomes[start:stop], start):
            if isinstance(outcome, GatherFile):
                stack.setdefault(self._direction(number), []).append(outcome)
        return stack

    def _pilot(self, shot: Shot) -> PilotChannel | None:
        channel = self._options.pilot
        return (
            PilotChannel(shot.recording, channel)
            if isinstance(channel, int)
            else self._reference_sweep
        )

    def _gather(self, number: int, parameters: DeconvolutionParameters) -> GatherFile | Quality:
        shot, channel = self.shots[number], self._options.fallback_pilot
        if problem := shot.recording.layout.problem:
            return problem
        if _has_moved(shot.recording.layout, self.layout):
            return Quality.LAYOUT_CHANGED
        if (pilot := self._pilot(shot)) and pilot.timed:
            transfer = self._scratch / f"transfer{self._direction(number)}.npz"
            fallback = (
                None if channel is None else PilotChannel(shot.recording, channel, True, transfer)
            )
            chosen = choose_pilot(self._executor, pilot, fallback, parameters.grid.length_s)
            if isinstance(chosen, Quality):
                return chosen
            pilot = chosen
        target = GatherFile(self._scratch / str(number))
        make_gather(self._executor, shot.recording, pilot, parameters, target, durable=False)
        return target

    def _parameters(self) -> DeconvolutionParameters:
        options, recording = self._options, self.shots[0].recording
        parameters = pipeline.choose_parameters(
            float(self.layout.rate_hz),
            self.layout.span_s,
            None if options.pilot is None else self._first_good_pilot().against(recording),
            band_hz=options.band_hz,
            length_s=options.length_s,
            window_s=options.shift.window_s,
            method=options.shift.method,
        )
        if options.shift.window_s:
            pipeline.check_window(options.shift.window_s, parameters.grid, "--window")
        pipeline.check_time_zero(options.shift, parameters.grid, "--time-zero")
        return parameters

    def _first_good_pilot(self) -> PilotChannel:
        for shot in self.shots[: self.baseline]:
            pilot = self._pilot(shot)
            if pilot and not pilot.timed:
                if not 0 < pilot.samples().std() < float("inf"):
                    raise InputError(
                        f"the pilot {self._options.pilot} is flat or has missing samples"
                    )
                return pilot
            if pilot and not judge_pilot(pilot):
                return pilot
        raise InputError(
            f"channel {self._options.pilot} of {self.shots[0]} holds no usable sweep: "
            "it is dead, clipped, broken by a gap, or not the pilot"
        )

    def _check(self) -> None:
        options, first = self._options, self.layout
        for shot in self.shots:
            layout = shot.recording.layout
            if layout.channels != first.channels or abs(layout.rate_hz / first.rate_hz - 1) > 1e-6:
                raise InputError(
                    f"{shot} has {layout.channels} channels at {float(layout.rate_hz):g} Hz, "
                    f"but {self.shots[0]} has {first.channels} at {float(first.rate_hz):g} Hz"
                )
            if layout.samples < pipeline.FEWEST_SAMPLES:
                raise InputError(f"{shot} has only {layout.samples} samples")
        if self.baseline > len(self.shots):
            raise InputError(
                f"--baseline {self.baseline} is more than the {len(self.shots)} shots given"
            )
        for flag, channel in (
            ("--pilot", options.pilot),
            ("--fallback-pilot", options.fallback_pilot),
        ):
            if isinstance(channel, int) and not 0 <= channel < first.channels:
                raise InputError(f"{flag} {channel}: the channels are 0 to {first.channels - 1}")
        if options.fallback_pilot is not None and not isinstance(options.pilot, int):
            raise InputError("--fallback-pilot stands in for a --pilot channel; give that too")
        if (
            options.band_hz
            and not 0 <= options.band_hz[0] < options.band_hz[1] <= first.rate_hz / 2
        ):
            raise InputError(f"--band must rise, and lie within 0–{float(first.rate_hz) / 2:g} Hz")
        if (window_s := options.shift.window_s) and not first.delay_s <= window_s[0] < window_s[1]:
            raise InputError("--window must start within the record and end after it starts")
        if options.shift.stretching and not window_s:
            raise InputError("--stretching needs a --window on the coda")
        if options.length_s is not None and not 0 < options.length_s < float("inf"):
            raise InputError("--length must be a positive number of seconds")
        if self._reference_sweep and self._reference_sweep.recording.layout.channels != 1:
            raise InputError(f"the pilot {options.pilot} must have one channel")


def _has_moved(layout: Layout, first: Layout) -> bool:
    """Whether a channel is elsewhere than in the first shot, as far as both files say."""
    starts, spacings = (layout.first_m, first.first_m), (layout.spacing_m, first.spacing_m)
    return _apart(*starts) > _SAME_PLACE_M or _apart(*spacings) * first.channels > _SAME_PLACE_M


def _apart(one: float | None, other: float | None) -> float:
    return 0.0 if one is None or other is None else abs(one - other)


def _differences(layout: Layout, first: Layout) -> Iterator[str]:
    if _has_moved(layout, first):
        yield (
            f"its channels lie {_placing(layout)}, and the first shot's {_placing(first)}, "
            f"so it is flagged {Quality.LAYOUT_CHANGED.label}"
        )
    elif (layout.first_m is None) != (first.first_m is None):
        yield "either it or the first shot gives no position: their channels are taken as alike"
    if _apart(layout.gauge_length_m, first.gauge_length_m) > _SAME_PLACE_M:
        yield (
            f"its gauge length is {layout.gauge_length_m:g} m, and the first shot's "
            f"{first.gauge_length_m:g} m, which changes the waveform"
        )


def _placing(layout: Layout) -> str:
    lengths = {"from": layout.first_m, "every": layout.spacing_m}
    return " ".join(f"{word} {each:.9g} m" for word, each in lengths.items() if each is not None)


def _worst(outcomes: Sequence[GatherFile | Quality]) -> Quality:
    return max(outcome for outcome in outcomes if isinstance(outcome, Quality))
