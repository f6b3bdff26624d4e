"""From records to gathers, and from gathers to stacks."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from sweepwatch.api import datasets
from sweepwatch.api.records import ArrayRecording, as_recording
from sweepwatch.api.records import record as as_record
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.deconvolve import (
    DeconvolutionParameters,
    Method,
    Pilot,
    design_operator,
)
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.active.pipeline import ShotFilter
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS


def deconvolve(
    record: Any,
    pilot: Any = None,
    *,
    band_hz: tuple[float, float] | None = None,
    length_s: float | None = None,
    method: Literal["wiener", "water-level", "gabor"] | None = None,
    sense: Literal[-1, 0, 1] = 0,
    like: xr.Dataset | None = None,
) -> xr.Dataset:
    """Turn one shot into the earth's response, convolved with a short zero-phase wavelet.

    Each channel R is filtered to R P* S, where P is the pilot's spectrum and S shapes |P|² to the
    wavelet. Dead, clipped and broken channels are flagged, noise bursts are weighted down, and
    mains hum is subtracted. The equations are in
    `sweepwatch.monitor.geophysics.active.deconvolve.design_operator`, after Spackman (2019, §5.3).

    Parameters
    ----------
    record
        From `read` or `record`, or anything but a bare array that `record` takes.
    pilot
        The measured sweep: a channel's number or name, or a record of one channel at any rate, or
        an array at the record's rate. A pilot that was recorded during the shot is placed by its
        clock, and an array as long as the record lies beside it. Any other starts at the trigger.
        With None the shot is impulsive, and is only band-passed.
    band_hz
        Low and high corner, such as (20, 150). By default the band that the sweep fills.
    length_s
        Seconds of response to keep, such as 2. By default the listening time, within 2–6 s, or all
        of an impulsive record.
    method
        "wiener" unless given. The other two are noisier, and are there for comparison.
    sense
        +1 or -1 for an orbital source's sense of rotation, so that `stack` weights the two evenly.
        Give it if the source alternates: the two senses differ by as much as a millisecond.
    like
        An earlier gather whose band, lags and method to use, as `sweepwatch process` does with its
        first shot. A shot with no usable pilot is then flagged, and not an error.

    Returns
    -------
    xarray.Dataset
        `trace` on `channel` × `lag`, with lags in seconds after the trigger, and each channel's
        `quality`. A sweep also gives the plain `correlation`. Traces are in the record's unit over
        the pilot's. The other variables describe the wavelet, for `time_shifts`. `plot()` draws it.

    Examples
    --------
    A 10–100 Hz sweep that arrives 0.2 s later on a second channel:

    >>> import numpy as np, sweepwatch as sw
    >>> t = np.arange(10_000) / 1000
    >>> sweep = np.sin(2 * np.pi * (10 * t + 45 * t**2 / 8)) * (t < 8)
    >>> gather = sw.deconvolve(sw.record([sweep, np.roll(sweep, 200)], rate_hz=1000), pilot=0)
    >>> float(gather.trace.sel(channel=1).idxmax())
    0.2
    """
    recording = as_recording(record)
    layout, labelled = recording.layout, recording.labelled
    if sense not in (-1, 0, 1):
        raise InputError(f"sense is +1, -1 or 0, not {sense!r}")
    if layout.samples < pipeline.FEWEST_SAMPLES:
        raise InputError(f"the record has only {layout.samples} samples; is it channel × time?")
    sweep, channel, problem = _pilot_of(pilot, recording)
    problem = layout.problem or problem
    if like is not None:
        if (band_hz, length_s, method) != (None, None, None):
            raise InputError("like gives the band, the length and the method: leave those out")
        parameters = _parameters_like(like, recording, swept=sweep is not None)
    elif problem:
        raise InputError(f"the shot cannot be used: it or its pilot is flagged {problem.label}")
    else:
        parameters = _parameters(recording, sweep, band_hz, length_s, method or "wiener")
    if problem:
        assert like is not None
        gather = _flagged(datasets.gather_of(like), layout.channels, problem)
    else:
        gather = _deconvolved(recording, sweep, parameters)
    attrs = {"gauge_length_m": layout.gauge_length_m, "pilot_channel": channel}
    attrs = {key: value for key, value in attrs.items() if value is not None}
    return datasets.gather_dataset(
        gather, parameters, [sense], datasets.channel_coords(labelled), attrs
    )


def stack(gathers: Iterable[xr.Dataset]) -> xr.Dataset:
    """Stack deconvolved shots, weighting each on each channel by the inverse of its noise power.

    A channel that is flagged in one shot is stacked from the others. The two senses of rotation
    count equally, which cancels the horizontal force. Impulsive shots are first aligned about their
    mean time. The weights are in `sweepwatch.monitor.geophysics.active.stack.stack`.

    Parameters
    ----------
    gathers
        From `deconvolve`, all on the same channels and lags.

    Returns
    -------
    xarray.Dataset
        A gather, whose `shot_weight` says how much each shot counts on each channel.

    Examples
    --------
    The third blow is twenty times noisier than the others, and is left out:

    >>> import numpy as np, sweepwatch as sw
    >>> t, rng = np.arange(1000) / 1000, np.random.default_rng(1)
    >>> blow = np.sinc(100 * (t - 0.3)) * np.exp(-((50 * (t - 0.3)) ** 2))
    >>> shots = [blow + rng.normal(0, noise, 1000) for noise in (0.01, 0.01, 0.2)]
    >>> stacked = sw.stack(sw.deconvolve(sw.record(shot, rate_hz=1000)) for shot in shots)
    >>> stacked.shot_weight.values.round(2).tolist()
    [[0.5, 0.5, 0.0]]
    """
    given = [gathers] if isinstance(gathers, xr.Dataset) else list(gathers)
    if not given:
        raise InputError("there are no gathers to stack")
    by_senses: dict[tuple[int, ...], list[Gather]] = {}
    for each in given:
        datasets.check_alike(given[0], each)
        by_senses.setdefault(datasets.senses_of(each), []).append(datasets.gather_of(each))
    senses = [sense for group in by_senses for sense in group]
    if len(by_senses) > 1 and sorted(senses) != [-1, 1]:
        raise InputError(
            "give every shot its sense of rotation or none, and stack shots, not stacks"
        )
    shots = {group[0]: members for group, members in by_senses.items()}
    # As in the daemon, a sense whose shots all failed is absent, and does not void the other.
    usable = {s: [g for g in gs if (g.flags == Quality.OK).any()] for s, gs in shots.items()}
    if any(usable.values()):
        senses = senses if len(shots) == 1 else [sense for sense in shots if usable[sense]]
        shots = {sense: members for sense, members in usable.items() if members}
    first = datasets.gather_of(given[0])
    blocks = pipeline.gather_blocks(len(first.flags), first.grid, first.swept)
    stacked = Gather.join([pipeline.stack_senses(shots, block) for block in blocks])
    parameters, coords = datasets.parameters_of(given[0]), datasets.channel_coords(given[0])
    return datasets.gather_dataset(stacked, parameters, senses, coords, given[0].attrs)


def _pilot_of(given: Any, recording: ArrayRecording) -> tuple[Pilot | None, int | None, Quality]:
    """The sweep, the channel that it is on if any, and what is wrong with it."""
    layout, labelled = recording.layout, recording.labelled
    if given is None:
        return None, None, Quality.OK
    if isinstance(given, int | np.integer | str) and not isinstance(given, bool):
        known = list(layout.names if isinstance(given, str) else labelled.channel.values.tolist())
        if given not in known:
            listed = f"its channels are {known[0]} to {known[-1]}" if known else "it has no names"
            raise InputError(f"the record has no channel {given!r} for a pilot: {listed}")
        samples = labelled.values[row := known.index(given)]
        problem = pipeline.pilot_quality(samples, float(layout.rate_hz))
        return Pilot(samples, layout.rate_hz), int(labelled.channel[row]), problem
    bare = isinstance(given, np.ndarray | list | tuple)
    other = as_recording(as_record(given, rate_hz=labelled.rate_hz if bare else None))
    own, samples = other.layout, other.read(0, 1)[0]
    if own.channels != 1:
        raise InputError(f"the pilot must have one channel, not {own.channels}")
    if own.start_ns is not None and layout.start_ns is not None:
        start_s = (own.start_ns - layout.start_ns) / SECOND_NS
        if -own.samples / own.rate_hz < start_s < layout.samples / layout.rate_hz:
            problem = own.problem or pipeline.pilot_quality(samples, float(own.rate_hz))
            return Pilot(samples, own.rate_hz, start_s), None, problem
    problem = Quality.OK if 0 < samples.std() < np.inf else Quality.NO_PILOT
    alongside = bare and own.samples == layout.samples
    start_s = 0 if alongside else own.delay_s - layout.delay_s
    return Pilot(samples, own.rate_hz, start_s), None, problem


def _parameters(
    recording: ArrayRecording,
    sweep: Pilot | None,
    band_hz: tuple[float, float] | None,
    length_s: float | None,
    method: Method,
) -> DeconvolutionParameters:
    rate_hz = float(recording.layout.rate_hz)
    if band_hz is not None and not (
        np.shape(band_hz) == (2,) and 0 <= band_hz[0] < band_hz[1] <= rate_hz / 2
    ):
        raise InputError(f"band_hz is (low, high), within 0–{rate_hz / 2:g} Hz")
    if length_s is not None and not 0 < length_s < np.inf:
        raise InputError("length_s must be a positive number of seconds")
    if method not in get_args(Method):
        raise InputError(f"method is one of {', '.join(get_args(Method))}, not {method!r}")
    band_hz = None if band_hz is None else (float(band_hz[0]), float(band_hz[1]))
    chosen = pipeline.choose_parameters(
        rate_hz, recording.layout.span_s, sweep, band_hz=band_hz, length_s=length_s, method=method
    )
    return replace(chosen, method=method)  # Gabor whitening also applies to impulsive shots


def _parameters_like(
    like: xr.Dataset, recording: ArrayRecording, swept: bool
) -> DeconvolutionParameters:
    parameters, rate_hz = datasets.parameters_of(like), float(recording.layout.rate_hz)
    if not np.isclose(wanted_hz := parameters.grid.rate_hz * parameters.decimation, rate_hz, 1e-6):
        raise InputError(f"the record is at {rate_hz:g} Hz, but like was made at {wanted_hz:g} Hz")
    if swept != ("correlation" in like):
        raise InputError(f"like was made {'without' if swept else 'with'} a pilot")
    return parameters


def _deconvolved(
    recording: ArrayRecording, sweep: Pilot | None, parameters: DeconvolutionParameters
) -> Gather:
    layout = recording.layout
    if sweep is None:
        shot_filter = ShotFilter.impulsive(parameters, layout.delay_s)
    else:
        operator = design_operator(sweep, parameters, layout.rate_hz, layout.samples)
        shot_filter = ShotFilter.swept(operator, parameters, layout.samples, layout.channels)
    parts = []
    for block in pipeline.record_blocks(layout.channels, layout.samples):
        samples = recording.read(block.start, block.stop)
        untimed = [row for row in range(len(samples)) if block.start + row in layout.untimed]
        parts.append(pipeline.deconvolve_block(shot_filter, len(samples), [samples], untimed))
    return Gather.join(parts)


def _flagged(like: Gather, channels: int, problem: Quality) -> Gather:
    samples = np.zeros((len(like.samples), channels, like.grid.count), np.float32)
    flags = np.full(channels, problem, np.uint8)
    return Gather.of_shot(like.grid, samples, like.wavelets[:, 0], like.noise_gains[:, 0], flags)
