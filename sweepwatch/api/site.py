"""What a site's daemon has stored, read-only."""

import os
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweepwatch.api import datasets
from sweepwatch.errors import InputError
from sweepwatch.kinds import si_unit
from sweepwatch.monitor.geophysics.active import pipeline
from sweepwatch.monitor.geophysics.active.gather import Gather
from sweepwatch.monitor.geophysics.location.fields import SOURCE_KEYS, SOURCE_NUMBERS
from sweepwatch.monitor.settings.geometry import Geometry, geometry_of
from sweepwatch.monitor.settings.load import load_site
from sweepwatch.monitor.store import alerts, baselines, catalogue, measurements
from sweepwatch.monitor.store.baselines import Baseline
from sweepwatch.monitor.store.database import LIVE_RUN, Store
from sweepwatch.monitor.store.gathers import GatherFile, baseline_files
from sweepwatch.monitor.store.measurements import FIRST_NS, LAST_NS, Series
from sweepwatch.monitor.store.past_shifts import at_present_places, places_then

_TAGS = "source", "stream", "well", "zone"
_EVENT_COLUMNS = "kind", "duration_s", "snr", "peak_hz", "wells", "light"
_ALERT_COLUMNS = "id", "rule", "state", "severity", "place", "title", "text"


def open_site(path: str | os.PathLike[str]) -> "SiteData":
    """Open a site's stored results for reading. Its daemon may be running meanwhile.

    Parameters
    ----------
    path
        The site file, or a folder that holds site.toml.

    Examples
    --------
    The folder `site` holds a site whose daemon has run, as `sweepwatch demo --data site` leaves:

    >>> import sweepwatch as sw
    >>> site = sw.open_site("site")
    >>> shifts = site.measurements("dt_differential_s", zone="reservoir")
    >>> list(shifts.columns[:5])
    ['time', 'kind', 'value', 'sigma', 'quality']
    >>> site.profiles("dt_s", source="sov1", stream="das").value.dims
    ('time', 'channel')

    Any number can be traced to its shots, and computed again:

    >>> last = shifts[shifts.stream == "das"].iloc[-1]
    >>> monitor = sw.stack(site.gather(shot, stream="das") for shot in last.shots)
    >>> baseline = site.baseline(last.baseline, senses=monitor.senses)
    >>> sw.time_shifts(baseline, monitor).dt_s.units
    's'
    """
    return SiteData(path)


class SiteData:
    """A site's measurements, profiles, gathers, events and alerts, from `open_site`.

    Times are UTC. `since` and `until` are dates or text that `pandas.Timestamp` takes; `until`
    is excluded. It can be used in a `with` block, which closes it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._site = load_site(Path(path))
        self._store = Store(self._site.data_dir, read_only=True)

    def __repr__(self) -> str:
        return f"<SiteData of {self._site.name}, in {self._site.data_dir}>"

    def __enter__(self) -> "SiteData":
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def measurements(
        self, kind: str | None = None, *, since: Any = None, until: Any = None, **tags: str
    ) -> pd.DataFrame:
        """The values of zones, wells, sources and gauges, a row for each, in time order.

        `kind` is a name such as "dt_differential_s", and `tags` such as `zone="reservoir"` narrow
        it down. The columns are `time`, `kind`, `value`, `sigma`, `quality`, the tags, and the
        `shots` and `baseline` that a value came from. `attrs["units"]` has each kind's SI unit.
        """
        found = self._series(kind, tags, per_channel=False)
        rows = [
            {"time": each.time_ns, "kind": each.kind, "value": each.value, "sigma": each.sigma}
            | {"quality": each.quality.label, **each.tags}
            | {key: each.origin.get(key) for key in ("shots", "baseline")}
            for series in found
            for each in measurements.read(self._store, series, *_period(since, until))
        ]
        named = dict.fromkeys([*_TAGS, *(tag for series in found for tag in series.tags)])
        columns = ["time", "kind", "value", "sigma", "quality", *named, "shots", "baseline"]
        table = pd.DataFrame(rows, columns=columns)
        table = table.astype({"value": float, "sigma": float, "baseline": "Int64"})
        table["time"] = _times(table["time"].tolist())
        table = table.sort_values("time", kind="stable", ignore_index=True)
        table.attrs["units"] = {series.kind: si_unit(series.kind) for series in found}
        return table

    def profiles(
        self, kind: str, *, since: Any = None, until: Any = None, **tags: str
    ) -> xr.Dataset:
        """One stream's values for every channel: `value`, `sigma` and `quality`.

        They are on `time` × `channel`, with each channel's `depth_m` and `well` from the site file.
        `time` is UTC without a zone, as usual in xarray.
        Give `source` and `stream` where the site has more than one. If the channels moved in the
        period, earlier values are given at the channels that lay nearest at its end.
        """
        found = self._series(kind, tags, per_channel=True)
        if len(found) != 1:
            listed = "; ".join(", ".join(f"{k}={v!r}" for k, v in s.tags.items()) for s in found)
            raise InputError(f"name one source and stream: {listed or 'none has profiles yet'}")
        profiles = list(measurements.read_profiles(self._store, found[0], *_period(since, until)))
        stream, counts = found[0].tags["stream"], {len(each.values) for each in profiles}
        count = len(profiles[-1].values) if profiles else None
        geometry = self._places(
            stream, profiles[-1].origin.get("baseline") if profiles else None, count
        )
        placed = at_present_places(self._store, profiles, geometry) if geometry else profiles
        if len(placed) < len(profiles) or any(len(each.values) != count for each in placed):
            raise InputError(f"the stream has had {sorted(counts)} channels: give since or until")
        profiles, coords = placed, _channels(geometry, count)
        shape, dims = (len(profiles), len(coords["channel"])), ("time", "channel")
        unit = {"units": si_unit(kind)}
        sigmas = [np.nan * p.values if p.sigmas is None else p.sigmas for p in profiles]
        flags = np.array([each.qualities for each in profiles], np.uint8).reshape(shape)
        variables = {
            "value": (dims, np.reshape([each.values for each in profiles], shape), unit),
            "sigma": (dims, np.reshape(sigmas, shape), unit),
            "quality": (dims, datasets.labels_of(flags)),
        }
        coords["time"] = np.array([each.time_ns for each in profiles], "M8[ns]")
        return xr.Dataset(variables, coords, {"kind": kind, **found[0].tags})

    def gather(self, shot: str, *, stream: str | None = None) -> xr.Dataset:
        """One shot as the daemon deconvolved it. `shot` is a name from the column `shots`."""
        found = [
            (baseline, sense)
            for baseline, sense in baselines.of_shot(self._store, shot)
            if stream in (None, baseline.stream)
        ]
        if len(found) != 1:
            streams = ", ".join(baseline.stream for baseline, _ in found)
            raise InputError(f"name a stream: {streams}" if found else f"{shot} has no such gather")
        [(baseline, sense)] = found
        file = GatherFile(self._store.gather_path(LIVE_RUN, shot, baseline.stream))
        if not file.exists:
            raise InputError(f"the gather of {shot} has gone, after retention.gather_days")
        return self._labelled(file.read(), baseline, [sense])

    def baseline(self, number: int, *, senses: Any = None) -> xr.Dataset:
        """A baseline's stack, by its number in the column `baseline`.

        `senses` are the senses of rotation to take, such as a monitor's `senses`. By default all.
        """
        known = {each.id: each for each in baselines.every(self._store) if each.shots}
        if number not in known:
            raise InputError(f"there is no complete baseline {number}; there are {list(known)}")
        files = baseline_files(self._store.baseline_path(number))
        wanted = list(files) if senses is None else np.atleast_1d(senses).tolist()
        if not wanted or not files.keys() >= set(wanted):
            raise InputError(f"baseline {number} has the senses {list(files)} on disk")
        stacked = pipeline.stack_senses({sense: files[sense] for sense in wanted})
        return self._labelled(stacked, known[number], wanted)

    def alerts(self, *, since: Any = None, until: Any = None) -> pd.DataFrame:
        """The alerts that were firing at any time in the period, oldest first.

        The columns are `id`, `rule`, `state`, `severity`, `place`, `title`, `text`, and the times
        `fired` and `resolved`.
        """
        found = alerts.fired_in(self._store, *_period(since, until))[::-1]
        rows = [[getattr(each, key) for key in _ALERT_COLUMNS] for each in found]
        table = pd.DataFrame(rows, columns=list(_ALERT_COLUMNS))
        table["fired"] = _times([each.fired_ns for each in found])
        table["resolved"] = _times([each.resolved_ns for each in found])
        return table

    def events(self, *, since: Any = None, until: Any = None) -> pd.DataFrame:
        """The site's events, a row for each however many wells heard it, oldest first.

        The columns are `id`, `time` (its onset in the well that heard it best), `origin_time`,
        `kind`, `snr`, `wells`, `light`, and the place and size that docs/methods/location.md lists:
        `x_m`, `y_m` and `z_m` with their sigmas, `region`, `magnitude`, `pgv_m_s` and others.
        """
        found = catalogue.find(self._store, *_period(since, until))
        columns = ["id", "time", "origin_time", *_EVENT_COLUMNS, *SOURCE_KEYS]
        table = pd.DataFrame([{"id": each.id, **each.facts} for each in found], columns=columns)
        table["time"] = _times([each.time_ns for each in found])
        table["origin_time"] = _times([catalogue.origin_ns(e.time_ns, e.facts) for e in found])
        return table.astype(dict.fromkeys(SOURCE_NUMBERS, float))

    def _series(self, kind: str | None, tags: dict[str, str], per_channel: bool) -> list[Series]:
        """A misspelt name is an error, and not an empty table."""
        stored = measurements.find_series(self._store, per_channel=per_channel)
        for key, wanted in (({"kind": kind} if kind else {}) | tags).items():
            known = {each.kind if key == "kind" else each.tags.get(key) for each in stored} - {None}
            if stored and wanted not in known:
                listed = ", ".join(sorted(map(str, known))) or "none"
                raise InputError(f"nothing is stored with {key} {wanted!r}; there is {listed}")
        return measurements.find_series(self._store, kind, tags, per_channel)

    def _places(self, stream: str, baseline: int | None, count: int | None) -> Geometry | None:
        if stream not in self._site.streams:  # it has since been taken out of the site file
            return None
        if baseline is None or count is None:
            return geometry_of(self._site.streams[stream], count)
        return places_then(self._site, self._store, stream, baseline, count)

    def _labelled(self, gather: Gather, baseline: Baseline, senses: list[int]) -> xr.Dataset:
        count, layout = len(gather.flags), baseline.layout
        coords = _channels(self._places(baseline.stream, baseline.id, count), count)
        if spacing_m := layout.get("spacing_m"):
            along_m = layout.get("first_m", 0) + spacing_m * coords["channel"]
            coords["distance_m"] = "channel", along_m, {"units": "m"}
        attrs = {key: layout[key] for key in ("gauge_length_m",) if key in layout}
        return datasets.gather_dataset(gather, baseline.parameters, senses, coords, attrs)


def _channels(geometry: Geometry | None, count: int | None) -> dict[str, Any]:
    if geometry is None:
        return {"channel": np.arange(count or 0)}
    return {
        "channel": np.arange(len(geometry.wells)),
        "depth_m": ("channel", geometry.depths_m, {"units": "m"}),
        "well": ("channel", geometry.wells),
    }


def _period(since: Any, until: Any) -> tuple[int, int]:
    return (
        FIRST_NS if since is None else _time_ns(since),
        LAST_NS if until is None else _time_ns(until),
    )


def _time_ns(given: Any) -> int:
    problem = f"since and until are times such as '2026-03-01', not {given!r}"
    try:
        # pandas would take a number, such as a year, for nanoseconds since 1970.
        if isinstance(given, Number) or pd.isna(time := pd.Timestamp(given)):
            raise InputError(problem)
        return int(time.value)
    except (ValueError, TypeError, OverflowError):
        raise InputError(problem) from None


def _times(times_ns: list[int | None]) -> pd.DatetimeIndex:
    whole = [np.datetime64("NaT" if each is None else each, "ns") for each in times_ns]
    return pd.DatetimeIndex(np.array(whole, "M8[ns]"), tz="UTC")
