"""The baseline, monitor and difference gathers behind one zone value."""

from typing import Any

import numpy as np

from sweepwatch.arrays import Mask
from sweepwatch.monitor.geophysics.active.gather import equalise
from sweepwatch.monitor.geophysics.active.pipeline import stack_senses
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import baselines, curves, measurements
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.gathers import baseline_files
from sweepwatch.monitor.store.measurements import Measurement, Series
from sweepwatch.monitor.store.past_shifts import places_then
from sweepwatch.monitor.web.pictures import picture
from sweepwatch.monitor.workers.shot_processor import stack_of
from sweepwatch.quality import Quality
from sweepwatch.timebase import SECOND_NS

_MOST_CHANNELS = 150
_MOST_LAGS = 500
_ROUNDING_NS = 1_000_000  # the browser keeps times less finely than the store
_BEFORE_S, _AFTER_S = 0.04, 0.1


def gathers_behind(site: Site, store: Store, series: Series, time_ns: int) -> dict[str, Any]:
    value = curves.latest(store, series, time_ns + _ROUNDING_NS)
    if value is None:
        return {"missing": "There is no value at or before that time."}
    return {
        "kind": series.kind,
        "tags": series.tags,
        "time_s": value.time_ns / SECOND_NS,
        "value": value.value,
        "sigma": value.sigma,
        "quality": value.quality.label,
        "origin": value.origin,
        **_gathers(site, store, value),
    }


def _gathers(site: Site, store: Store, value: Measurement) -> dict[str, Any]:
    stream, origin = value.tags.get("stream", ""), value.origin
    if origin.get("baseline") is None or stream not in site.streams:
        return {"missing": "This value does not come from gathers."}
    shots = origin.get("shots", [])
    members = baselines.gathers(store, origin["baseline"], 0, value.time_ns + 1, len(shots))
    monitor = stack_of(store, [each for each in members if each.shot in shots], stream)
    baseline = baseline_files(store.baseline_path(origin["baseline"]))
    if not (senses := monitor.keys() & baseline.keys()):
        return {"missing": "The shot left no gather, or retention has removed it."}
    count = len(next(iter(baseline.values()))[0].header().flags)
    geometry = places_then(site, store, stream, origin["baseline"], count)
    channels = np.flatnonzero(geometry.axial & (geometry.wells == value.tags.get("well", "")))
    if not len(channels):
        return {"missing": "The site file no longer places channels in this well."}
    channels = channels[:: -(-len(channels) // _MOST_CHANNELS)]
    old, new = (
        stack_senses({sense: stack[sense] for sense in senses}, channels)
        for stack in (baseline, monitor)
    )
    pair, order = equalise(old, new), np.argsort(geometry.depths_m[channels], kind="stable")
    good = ((old.flags == 0) & (new.flags == 0) & ~_dead(store, value, count)[channels])[:, None]
    peaks = np.abs(pair.baseline_traces).max(axis=1, keepdims=True) + 1e-30
    lags_s = pair.grid.lags_s
    arrivals_s = lags_s[np.abs(pair.baseline_traces).argmax(axis=1)]
    first_s, last_s = np.quantile(arrivals_s, [0.05, 0.9])
    shown = np.flatnonzero((lags_s >= first_s - _BEFORE_S) & (lags_s <= last_s + _AFTER_S))
    shown = shown[:: -(-len(shown) // _MOST_LAGS)]
    panels = {
        "baseline": pair.baseline_traces,
        "monitor": pair.monitor_traces,
        "difference": pair.monitor_traces - pair.baseline_traces,
    }
    return {
        "shots_kept": sum(map(len, monitor.values())),
        "panels": {
            name: picture(
                1e3 * lags_s[shown],
                geometry.depths_m[channels][order],
                np.where(good, traces / peaks, np.nan)[order][:, shown].T,
            )
            for name, traces in panels.items()
        },
    }


def _dead(store: Store, value: Measurement, count: int) -> Mask:
    """A channel that has died would be the strongest change in the difference."""
    dead, tags = np.zeros(count, bool), {key: value.tags[key] for key in ("source", "stream")}
    for series in measurements.find_series(store, "dt_s", tags, per_channel=True):
        for profile in measurements.read_profiles(store, series, value.time_ns, value.time_ns + 1):
            dead |= profile.qualities == Quality.DEAD
    return dead
