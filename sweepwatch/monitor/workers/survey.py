"""A set of shot files through `geophysics.active.pipeline`."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from sweepwatch.drivers.formats import open_recording
from sweepwatch.drivers.recording import Recording
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.compare import Comparison
from sweepwatch.monitor.geophysics.active.deconvolve import (
    DeconvolutionParameters,
    Method,
)
from sweepwatch.monitor.store.gathers import GatherFile, baseline_files
from sweepwatch.monitor.workers import comparing
from sweepwatch.monitor.workers.comparing import Stack
from sweepwatch.monitor.workers.pilots import PilotChannel, choose_pilot, judge_pilot
from sweepwatch.monitor.workers.shot_gathers import make_gather
from sweepwatch.quality import Quality
from sweepwatch.timebase import to_ns


@dataclass(frozen=True)
class Options:
    pilot: int | Path | None = None
    fallback_pilot: int | None = None
    band_hz: tuple[float, float] | None = None
    length_s: float | None = None
    window_s: tuple[float, float] | None = None
    baseline: int = 1
    stack: int = 1
    rate_hz: float | None = None
    method: Method = "wiener"
    alternating: bool = False


@dataclass(frozen=True)
class Shot:
    path: Path
    recording: Recording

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
        self.shots = [Shot(path, open_recording(path, options.rate_hz)) for path in paths]
        if all(shot.trigger_ns is not None for shot in self.shots):
            self.shots.sort(key=lambda shot: shot.trigger_ns or 0)
        self.layout = self.shots[0].recording.layout
        for number, shot in enumerate(self.shots):
            # A recorder need not name its channels in the same order each time.
            if shot.recording.layout.names != self.layout.names:
                same = open_recording(shot.path, options.rate_hz, order=self.layout.names)
                self.shots[number] = Shot(shot.path, same)
        self._reference_sweep = None
        if isinstance(options.pilot, Path):
            sweep = open_recording(options.pilot, options.rate_hz or float(self.layout.rate_hz))
            self._reference_sweep = PilotChannel(sweep, 0, timed=False)
        self._check()

    def run(self, advance: Callable[[], None]) -> tuple[Stack, list[StackResult]]:
        """The baseline and each stack. `advance` is called for each shot, and at the end."""
        options, parameters = self._options, self._parameters()
        outcomes = []
        for number in range(len(self.shots)):
            outcomes.append(self._gather(number, parameters))
            advance()
        first = self._stack(outcomes, 0, options.baseline)
        if not first:
            raise InputError(
                f"the baseline has no usable shot: {self.shots[0].path} is flagged "
                f"{_worst(outcomes[:1]).label}"
            )
        baseline, folder = first, self._scratch / "baseline"
        if options.baseline > 1:
            comparing.write_baseline(self._executor, first, folder, durable=False)
            baseline = baseline_files(folder)
        starts = range(0, len(self.shots), options.stack)
        stacks = [self._stack(outcomes, start, start + options.stack) for start in starts]
        comparisons = comparing.compare_stacks(
            self._executor, baseline, stacks, options.window_s, options.method
        )
        results = []
        for start, stack, comparison in zip(starts, stacks, comparisons, strict=True):
            members = slice(start, start + options.stack)
            if not stack:
                comparison = Comparison.flagged(self.layout.channels, _worst(outcomes[members]))
            results.append(StackResult(self.shots[members], stack, comparison))
        advance()
        return baseline, results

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
            window_s=options.window_s,
            method=options.method,
        )
        if options.window_s:
            pipeline.check_window(options.window_s, parameters.grid, "--window")
        return parameters

    def _first_good_pilot(self) -> PilotChannel:
        for shot in self.shots[: self._options.baseline]:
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
            f"channel {self._options.pilot} of {self.shots[0].path} holds no usable sweep: "
            "it is dead, clipped, broken by a gap, or not the pilot"
        )

    def _check(self) -> None:
        options, first = self._options, self.layout
        for shot in self.shots:
            layout = shot.recording.layout
            if layout.channels != first.channels or abs(layout.rate_hz / first.rate_hz - 1) > 1e-6:
                raise InputError(
                    f"{shot.path} has {layout.channels} channels at {float(layout.rate_hz):g} Hz, "
                    f"but {self.shots[0].path} has {first.channels} at {float(first.rate_hz):g} Hz"
                )
            if layout.samples < pipeline.FEWEST_SAMPLES:
                raise InputError(f"{shot.path} has only {layout.samples} samples")
        if options.baseline > len(self.shots):
            raise InputError(
                f"--baseline {options.baseline} is more than the {len(self.shots)} shots given"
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
        if options.window_s and not first.delay_s <= options.window_s[0] < options.window_s[1]:
            raise InputError("--window must start within the record and end after it starts")
        if options.length_s is not None and not 0 < options.length_s < float("inf"):
            raise InputError("--length must be a positive number of seconds")
        if self._reference_sweep and self._reference_sweep.recording.layout.channels != 1:
            raise InputError(f"the pilot {options.pilot} must have one channel")


def _worst(outcomes: Sequence[GatherFile | Quality]) -> Quality:
    return max(outcome for outcome in outcomes if isinstance(outcome, Quality))
