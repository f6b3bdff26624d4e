"""Grids for the browser to colour, cut down to about what a screen can show."""

import base64
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.settings.geometry import geometry_of
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.store import curves, measurements, products
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.measurements import Profile, Tags
from sweepwatch.monitor.store.past_shifts import at_present_places
from sweepwatch.monitor.store.products import Product
from sweepwatch.timebase import SECOND_NS

Picture = dict[str, Any] | None  # None where there is nothing to show
Timed = TypeVar("Timed", Profile, Product)

_COLUMNS = 300
_ROWS = 200
_CHANNELS_PER_ROW = 5
_TRACES = 48


def picture(x: Floats, y: Floats, grid: Floats, **facts: Any) -> Picture:
    """`grid` is x × y. It travels as float32, which can say NaN where JSON cannot."""
    cells = base64.b64encode(np.ascontiguousarray(grid, "<f4").data).decode()
    return {"x": x.tolist(), "y": y.tolist(), "cells": cells, **facts}


def depth_grid(
    site: Site, store: Store, kind: str, tags: Tags, well: str, start_ns: int, stop_ns: int
) -> tuple[Floats, Floats, Floats] | None:
    """Times in seconds, depths, and values as time × depth."""
    found = measurements.find_series(store, kind, tags, per_channel=True)
    if not found or tags["stream"] not in site.streams:
        return None
    first = store.execute(
        "SELECT min(time_ns) FROM profiles WHERE series = ? AND time_ns >= ?", found[0].id, start_ns
    ).fetchone()[0]
    profiles = _spread(
        lambda before: curves.profile_before(store, found[0], before), first, stop_ns
    )
    if not profiles:
        return None
    geometry = geometry_of(site.streams[tags["stream"]], len(profiles[-1].values))
    profiles = at_present_places(store, profiles, geometry)
    channels = np.flatnonzero(geometry.axial & (geometry.wells == well))
    if not len(channels):
        return None
    channels = channels[np.argsort(geometry.depths_m[channels], kind="stable")]
    each_row = min(-(-len(channels) // _ROWS), _CHANNELS_PER_ROW)
    rows = min(len(channels) // each_row, _ROWS)
    channels = channels[np.linspace(0, len(channels) - 1, rows * each_row).round().astype(int)]
    grid = np.array([each.values[channels] for each in profiles]).reshape(-1, rows, each_row)
    with warnings.catch_warnings(action="ignore"):  # a row without a value stays without one
        grid = np.nanmedian(grid, axis=2)
    depths_m = geometry.depths_m[channels].reshape(rows, each_row).mean(axis=1)
    return np.array([each.time_ns / SECOND_NS for each in profiles]), depths_m, grid


def comb_spectrogram(store: Store, stream: str, start_ns: int, stop_ns: int) -> Picture:
    known = curves.product_tags(store, "comb_spectrum")
    tags = next((each for each in known if each.get("stream") == stream), None)
    if tags is None:
        return None

    def before(time_ns: int) -> Product | None:
        return next(iter(products.find(store, "comb_spectrum", tags, start_ns, time_ns, 1)), None)

    first = store.execute(
        "SELECT min(time_ns) FROM products WHERE kind = 'comb_spectrum' AND time_ns >= ?", start_ns
    ).fetchone()[0]
    spectra = [
        (each, arrays)
        for each in _spread(before, first, stop_ns)
        if (arrays := products.arrays_of(store, each.id))
    ]
    if not spectra:
        return None
    hertz = spectra[-1][1]["frequency_hz"].astype(float)
    grid = np.array([np.interp(hertz, a["frequency_hz"], a["power_db"]) for _, a in spectra])
    starts = np.arange(0, len(hertz), -(-len(hertz) // (2 * _ROWS)))
    return picture(
        np.array([each.time_ns / SECOND_NS for each, _ in spectra]),
        np.add.reduceat(hertz, starts) / np.diff([*starts, len(hertz)]),
        np.maximum.reduceat(grid, starts, axis=1),  # a mean would lose the narrow teeth
        f0_hz=[each.facts.get("f0_hz") for each, _ in spectra],
    )


def pilot_spectrogram(store: Store, source: str) -> Picture:
    for product in products.find(store, "pilot_spectrogram", {"source": source}, most=1):
        if arrays := products.arrays_of(store, product.id):
            grid = arrays["time_s"], arrays["frequency_hz"], arrays["power_db"]
            return picture(*grid, time_s=product.time_ns / SECOND_NS)
    return None


def waveforms(store: Store, product: int) -> Picture:
    arrays = products.arrays_of(store, product)
    if "waveforms" not in arrays:
        return None
    traces = np.nan_to_num(arrays["waveforms"].astype(np.float32))
    channels = np.arange(0, len(traces), -(-len(traces) // _TRACES))
    step = -(-traces.shape[1] // 1500)
    pieces = traces[channels, : traces.shape[1] // step * step].reshape(len(channels), -1, step)
    peaks = np.take_along_axis(pieces, np.abs(pieces).argmax(axis=2)[..., None], 2)[..., 0]
    peaks /= np.abs(peaks).max(axis=1, keepdims=True) + 1e-30
    times_s = np.arange(peaks.shape[1]) * step / float(np.ravel(arrays["rate_hz"])[0])
    return picture(times_s, channels.astype(float), peaks.T)


def _spread(
    before: Callable[[int], Timed | None], first_ns: int | None, stop_ns: int
) -> list[Timed]:
    """The last in each of `_COLUMNS` equal stretches, so the cost does not follow the record."""
    if first_ns is None or (last := before(stop_ns)) is None or last.time_ns < first_ns:
        return []
    step_ns = (last.time_ns - first_ns) // _COLUMNS + 1
    found = [last]
    while True:
        edge_ns = found[-1].time_ns - (found[-1].time_ns - first_ns) % step_ns
        if (item := before(edge_ns)) is None or item.time_ns < first_ns:
            return found[::-1]
        found.append(item)
