"""Time shifts by channel and by zone."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweepwatch.api import datasets
from sweepwatch.api.records import spacing_m
from sweepwatch.arrays import Mask
from sweepwatch.errors import InputError
from sweepwatch.kinds import DIFFERENTIAL, DIFFERENTIAL_SIGMA, MATCHED_NRMS, WEATHER
from sweepwatch.monitor.geophysics.active import pipeline, shear
from sweepwatch.monitor.geophysics.active import zones as zone_methods
from sweepwatch.monitor.geophysics.active.compare import Comparison, ShiftParameters
from sweepwatch.monitor.geophysics.active.differential import Well, differential_shifts
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.active.zones import DIFFERENTIAL_FIELDS, Differential
from sweepwatch.quality import Quality

_MEANINGS = {
    "dt_s": "Time shift, positive when later than the baseline",
    "dt_sigma_s": "Standard deviation of the time shift",
    "dvv": "Relative change in velocity along the ray",
    "dvv_sigma": "Standard deviation of dv/v",
    "amplitude_ratio": "Amplitude over the baseline's",
    "nrms": "Normalised RMS difference",
    "predictability": "Predictability",
    "snr": "RMS in the window over the noise's",
    "peak_s": "Lag of the strongest arrival",
    "first_break_s": "Lag of the first break",
    "window_start_s": "Start of the window that was timed",
    "window_stop_s": "End of the window that was timed",
    DIFFERENTIAL: "Time shift less the reference channels'",
    DIFFERENTIAL_SIGMA: "Standard deviation of the differential shift",
    WEATHER: "Standard deviation of what weather may leave in the differential shift",
    MATCHED_NRMS: "Normalised RMS difference after matching",
}
_SIGMAS = {"dt_s": "dt_sigma_s", DIFFERENTIAL: DIFFERENTIAL_SIGMA, "dvv": "dvv_sigma"}


def time_shifts(
    baseline: xr.Dataset,
    monitor: xr.Dataset,
    *,
    window_s: tuple[float, float] | None = None,
    reference: Any = None,
    time_zero_s: float = 0.0,
    stretching: bool | None = None,
) -> xr.Dataset:
    """How much later the monitor's waves arrive than the baseline's, on each channel.

    The delay is that of a generalised cross-correlation with maximum-likelihood weights (Knapp and
    Carter 1976), after the two wavelets have been made the same. Its equation and its uncertainty
    are in `sweepwatch.monitor.geophysics.active.shift.measure_shifts`.

    Parameters
    ----------
    baseline, monitor
        Gathers from `deconvolve` or `stack`, with the same channels, lags and senses of rotation.
    window_s
        Start and end, in seconds after the trigger. By default each channel's direct arrival.
    reference
        Channels above anything that may change, given as a zone of `zone_shifts` is. The baseline
        is matched to the monitor on them, which takes out the weather, and what is left of each
        direct wave's shift is `dt_differential_s`. With `window_s`, their mean shift is only
        subtracted. The steps are in
        `sweepwatch.monitor.geophysics.active.differential.differential_shifts`.
    time_zero_s
        When the source acted, in seconds after the trigger: 1 for a record with an undeclared
        lead-in of 1 s. The travel time t in `dvv` is counted from it.
    stretching
        Whether the delay may grow through `window_s`, as it does in a coda whose velocity has
        changed. By default it may where the window holds many arrivals.

    Returns
    -------
    xarray.Dataset
        On `channel`: `dt_s` and its standard deviation `dt_sigma_s`, in seconds and positive when
        later; `dvv` = −dt / t and `dvv_sigma`; `amplitude_ratio`, `nrms`, `predictability` and
        `snr`, which are ratios with no uncertainty; `peak_s`; `first_break_s`; what was timed, from
        `window_start_s` to `window_stop_s`; and `quality`.
        With a reference: `dt_differential_s`, its noise `dt_differential_sigma_s`, `dt_weather_s`
        for what weather may leave in it, and `nrms_matched`.
        A shift that cannot be trusted is NaN, and `quality` says why. With "no_reference" only
        the differential shift is missing. `plot()` draws the shifts.

    Examples
    --------
    The second shot arrives 0.3 ms later, which is under a third of a sample:

    >>> import numpy as np, sweepwatch as sw
    >>> t, rng = np.arange(10_000) / 1000, np.random.default_rng(1)
    >>> def sweep(t):
    ...     return np.sin(2 * np.pi * (10 * t + 45 * t**2 / 8)) * ((0 < t) & (t < 8))
    >>> def shot(travel_s):
    ...     data = [sweep(t), sweep(t - travel_s) + rng.normal(0, 0.2, t.size)]
    ...     return sw.deconvolve(sw.record(data, rate_hz=1000), pilot=0, band_hz=(10, 100))
    >>> shift = sw.time_shifts(shot(0.2), shot(0.2003)).sel(channel=1)
    >>> print(f"{1e3 * shift.dt_s:.2f} ± {1e3 * shift.dt_sigma_s:.2f} ms, {shift.quality.item()}")
    0.30 ± 0.01 ms, ok
    """
    datasets.check_alike(baseline, monitor)
    if (senses := datasets.senses_of(baseline)) != datasets.senses_of(monitor):
        raise InputError(
            f"the baseline has the senses of rotation {senses} and the monitor "
            f"{datasets.senses_of(monitor)}: each has its own force, so stack the same in both"
        )
    first, later = datasets.gather_of(baseline), datasets.gather_of(monitor)
    if window_s is not None:
        if np.shape(window_s) != (2,):
            raise InputError("window_s is (start, end), in seconds after the trigger")
        window_s = float(window_s[0]), float(window_s[1])
        pipeline.check_window(window_s, first.grid, "window_s")
    elif stretching:
        raise InputError("stretching needs a window_s on the coda")
    method = datasets.parameters_of(baseline).method
    parameters = ShiftParameters(window_s, method, float(time_zero_s), stretching, len(senses) == 1)
    pipeline.check_time_zero(parameters, first.grid, "time_zero_s")
    found = Comparison.join(
        [
            pipeline.compare_block({0: [first]}, [{0: [later]}], parameters, block)[0]
            for block in pipeline.gather_blocks(len(first.flags), first.grid, first.swept)
        ]
    )
    shifts = _labelled(monitor)
    if (well := _well(shifts, reference)) is None:
        return _filled(shifts, found, None)
    return _filled(
        shifts, found, differential_shifts({0: [first]}, {0: [later]}, found, well, parameters)
    )


def shear_shifts(
    baseline: Iterable[xr.Dataset], monitor: Iterable[xr.Dataset], *, reference: Any = None
) -> xr.Dataset:
    """The S wave's time shifts, from an orbital source that turns both ways.

    The difference of the two senses of rotation is the response to the horizontal force, in which
    S is the strongest arrival (Spackman 2019, equation 2.2). CO₂ slows P and barely touches S,
    while pressure slows both. The steps are in
    `sweepwatch.monitor.geophysics.active.shear.shear_shifts`.

    Parameters
    ----------
    baseline, monitor
        Gathers from `deconvolve`, each with its `sense`, or stacks of one sense each. Both senses
        are needed in both.
    reference
        As for `time_shifts`.

    Returns
    -------
    xarray.Dataset
        As from `time_shifts`, but of S. A channel on which S was not found is "ambiguous".

    Examples
    --------
    P comes at 0.2 s and has not changed. S comes at 0.4 s, and is now 0.5 ms later:

    >>> import numpy as np, sweepwatch as sw
    >>> t, rng = np.arange(6000) / 1000, np.random.default_rng(1)
    >>> def force(t):
    ...     return np.exp(2j * np.pi * (10 * t + 45 * t**2 / 4)) * ((0 < t) & (t < 4))
    >>> def shot(sense, s_wave_s):
    ...     ground = force(t - 0.2).real + sense * force(t - s_wave_s).imag
    ...     record = sw.record([force(t).real, ground + rng.normal(0, 0.02, t.size)], rate_hz=1000)
    ...     return sw.deconvolve(record, pilot=0, band_hz=(10, 100), sense=sense)
    >>> before, after = ([shot(1, each), shot(-1, each)] for each in (0.4, 0.4005))
    >>> print(f"{1e3 * sw.shear_shifts(before, after).dt_s[1]:.2f} ms")
    0.50 ms
    """
    given, stacks = [list(baseline), list(monitor)], []
    for gathers in given:
        if any(not isinstance(each, xr.Dataset) for each in gathers):
            raise InputError("shear_shifts takes two lists of gathers, and not two stacks")
        by_senses: dict[tuple[int, ...], list[Gather]] = {}
        for each in gathers:
            datasets.check_alike(given[0][0], each)
            by_senses.setdefault(datasets.senses_of(each), []).append(datasets.gather_of(each))
        if by_senses.keys() != {(1,), (-1,)}:
            raise InputError("S needs shots of both senses of rotation, each with its own sense")
        stacks.append({senses[0]: members for senses, members in by_senses.items()})
    shifts = _labelled(given[1][0])
    found = shear.shear_shifts(stacks[0], stacks[1], shifts.channel.size, _well(shifts, reference))
    return _filled(shifts, *found)


def zone_shifts(
    shifts: xr.Dataset, zones: Mapping[str, Any], *, reference: str | None = None
) -> pd.DataFrame:
    """Average channels over zones, and subtract a reference zone, as the daemon does for a well.

    The mean is weighted by uncertainty and resists outliers. Channels within a gauge length count
    as one, and a zone with under 30% of its channels has no value. The equation is in
    `sweepwatch.monitor.geophysics.active.zones.zone_mean`.

    Parameters
    ----------
    shifts
        From `time_shifts`.
    zones
        Each zone's channels, by its name: a range or a slice, which exclude their stop, a list,
        or a boolean mask such as `shifts.distance_m > 250`. The pilot's channel is left out.
    reference
        The name of the zone that the others are measured against. Give `time_shifts` the same
        channels: if not, raw shifts are subtracted, and a warning says that rain can bias them.

    Returns
    -------
    pandas.DataFrame
        A row for each zone: `dt_s`, `dt_differential_s` and `dvv`, each with its standard
        deviation; the medians of `amplitude_ratio`, `nrms`, `predictability`, `snr`, `dt_weather_s`
        and `nrms_matched`; how many
        `channels` had a shift; and `quality`. `attrs["units"]` has the units.

    Examples
    --------
    Rain delays all eight channels by 0.5 ms, and the deep four are 0.2 ms later still:

    >>> import numpy as np, sweepwatch as sw
    >>> t, rng = np.arange(1000) / 1000, np.random.default_rng(1)
    >>> def blow(travel_s):
    ...     late = t - np.array(travel_s)[:, None]
    ...     data = np.sinc(100 * late) * np.exp(-((50 * late) ** 2))
    ...     return sw.deconvolve(sw.record(data + rng.normal(0, 1e-3, data.shape), rate_hz=1000))
    >>> zones = {"shallow": range(4), "deep": range(4, 8)}
    >>> before, after = blow([0.3] * 8), blow([0.3005] * 4 + [0.3007] * 4)
    >>> shifts = sw.time_shifts(before, after, reference=zones["shallow"])
    >>> means = sw.zone_shifts(shifts, zones, reference="shallow")
    >>> (1e3 * means[["dt_s", "dt_differential_s"]]).round(2)
             dt_s  dt_differential_s
    zone
    shallow   0.5                NaN
    deep      0.7                0.2
    """
    names = [each.name for each in fields(Comparison)[:-1]]
    if not isinstance(shifts, xr.Dataset) or any(
        name not in shifts for name in (*names, "quality")
    ):
        raise InputError("zone_shifts takes the whole Dataset that time_shifts gives")
    if reference is not None and reference not in zones:
        raise InputError(f"reference names a zone: one of {', '.join(zones)}, not {reference!r}")
    flags = datasets.flags_of(shifts.quality)
    flags[flags == Quality.NO_REFERENCE] = Quality.OK  # that was of another reference
    found = Comparison(**{name: shifts[name].values for name in names}, flags=flags)
    members = {name: _zone(shifts, channels, f"zone {name}") for name, channels in zones.items()}
    differential = None if reference is None else _differential(shifts, found, members[reference])
    rows = []
    for name, channels in members.items():
        means = zone_methods.zone_values(found, channels, _correlated(shifts))
        if differential and name != reference:
            means |= differential.zone_values(channels)
        last = means.get(DIFFERENTIAL, means["dt_s"])
        row: dict[str, Any] = {"quality": (last if isinstance(last, Quality) else Quality.OK).label}
        row["channels"] = int(np.isfinite(found.dt_s[channels]).sum())
        for kind, mean in means.items():
            if not isinstance(mean, Quality):
                row |= {kind: mean.value} | ({_SIGMAS[kind]: mean.sigma} if kind in _SIGMAS else {})
        rows.append(row)
    numbers = [*(each for pair in _SIGMAS.items() for each in pair)]
    numbers += [kind for kind in found.kinds if kind not in _SIGMAS] + [WEATHER, MATCHED_NRMS]
    index = pd.Index(list(members), name="zone")
    table = pd.DataFrame(rows, index, [*numbers, "channels", "quality"])
    table.attrs["units"] = {name: _unit(name) for name in numbers}
    return table


def _labelled(gather: xr.Dataset) -> xr.Dataset:
    kept = {k: v for k, v in gather.attrs.items() if k in ("gauge_length_m", "pilot_channel")}
    return datasets.PlottedDataset(coords=datasets.channel_coords(gather), attrs=kept)


def _well(shifts: xr.Dataset, reference: Any) -> Well | None:
    """All the channels as one well. The shifts are told which of them were matched on."""
    if reference is None:
        return None
    channels, numbers = _zone(shifts, reference, "the reference"), shifts.channel.values
    shifts.attrs["reference_channels"] = numbers[channels]
    receivers = numbers != shifts.attrs.get("pilot_channel")
    return Well(np.ones_like(channels), channels, receivers, _correlated(shifts))


def _filled(shifts: xr.Dataset, raw: Comparison, matched: Differential | None) -> xr.Dataset:
    columns = dict(vars(raw))
    flags = columns.pop("flags")
    if matched:
        columns |= {key: getattr(matched, name) for key, name in DIFFERENTIAL_FIELDS.items()}
        flags = matched.flags
        shifts.attrs["reference_sigma_s"] = matched.reference_sigma_s
        shifts.attrs["noise_sharing"] = matched.sharing
    for name, values in columns.items():
        shifts[name] = "channel", values, {"units": _unit(name), "long_name": _MEANINGS[name]}
    shifts["quality"] = "channel", datasets.labels_of(flags)
    return shifts


def _differential(shifts: xr.Dataset, raw: Comparison, reference: Mask) -> Differential:
    matched_on = shifts.attrs.get("reference_channels", ())
    if np.array_equal(np.atleast_1d(matched_on), shifts.channel.values[reference]):
        return Differential(
            **{name: shifts[key].values for key, name in DIFFERENTIAL_FIELDS.items()},
            reference_sigma_s=shifts.attrs["reference_sigma_s"],
            sharing=np.atleast_1d(shifts.attrs["noise_sharing"]),
            flags=datasets.flags_of(shifts.quality),
        )
    warnings.warn(
        "these shifts were not matched on this reference, so rain can bias the differential "
        "shifts: give the same channels to time_shifts as its reference",
        stacklevel=3,
    )
    return Differential.unmatched(raw, _correlated(shifts)).less_reference(reference)


def _unit(name: str) -> str:
    return "s" if name.endswith("_s") else "1"


def _correlated(shifts: xr.Dataset) -> float:
    return zone_methods.channels_per_gauge(shifts.attrs.get("gauge_length_m"), spacing_m(shifts))


def _zone(shifts: xr.Dataset, given: Any, name: str) -> Mask:
    numbers = shifts.channel.values
    if isinstance(given, slice):
        if any(isinstance(end, float) for end in (given.start, given.stop)):
            raise InputError(f"{name} is a slice of channel numbers: for depths, give a mask")
        given = [each for each in range(numbers.max() + 1)[given] if each in numbers]
    if isinstance(given, tuple | str):  # (170, 250) could be two channels, a range, or depths
        raise InputError(f"{name} is ambiguous: give a range, a list of channels or a boolean mask")
    chosen = np.asarray(given)
    if chosen.dtype == bool and chosen.shape == numbers.shape:
        mask = chosen
    elif chosen.dtype != bool and np.isin(chosen, numbers).all():
        mask = np.isin(numbers, chosen)
    else:
        raise InputError(f"{name} is not among the channels, {numbers.min()} to {numbers.max()}")
    mask = mask & (numbers != shifts.attrs.get("pilot_channel"))  # it never moves
    if not mask.any():
        raise InputError(f"{name} has no channel but the pilot")
    found: Mask = mask
    return found
