"""Gathers and shifts as xarray Datasets that can plot themselves, and gathers back again."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.plot.accessor import DatasetPlotAccessor

from sweepwatch.arrays import Integers
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.active.deconvolve import DeconvolutionParameters
from sweepwatch.monitor.geophysics.active.gather import CORRELATED, Gather, LagGrid
from sweepwatch.quality import Quality

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = np.array([each.label for each in Quality])
_VERSIONS = "trace", "correlation"
_NEEDED = "trace", "quality", "wavelet", "noise_gain", "shot_weight"


class _Plot(DatasetPlotAccessor):
    def __call__(self, ax: "Axes | None" = None) -> "Axes":  # type: ignore[override]
        from sweepwatch.api.plots import plot

        return plot(self._ds, ax)


class PlottedDataset(xr.Dataset):  # type: ignore[no-untyped-call]
    """xarray's own, except that `plot()` can be called."""

    __slots__ = ()

    @property
    def plot(self) -> _Plot:  # type: ignore[override]
        return _Plot(self)


def labels_of(flags: Integers) -> Any:
    return _LABELS[flags]


def flags_of(labels: xr.DataArray) -> Integers:
    return np.array([Quality[str(each).upper()] for each in labels.values], np.uint8)


def channel_coords(labelled: xr.DataArray | xr.Dataset) -> dict[Any, Any]:
    """Those that tell of the channels, and the trigger's time."""
    return {
        name: each.variable
        for name, each in labelled.coords.items()
        if each.dims in (("channel",), ()) and name != "untimed"  # which becomes a quality
    }


def gather_dataset(
    gather: Gather,
    parameters: DeconvolutionParameters,
    senses: Sequence[int],
    coords: Mapping[Any, Any],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    grid, spectra = gather.grid, ("version", "shot", "frequency")
    variables: dict[str, Any] = {
        name: (("channel", "lag"), traces)
        for name, traces in zip(_VERSIONS, gather.samples, strict=False)
    }
    variables |= {
        "quality": ("channel", labels_of(gather.flags)),
        "wavelet": (spectra, gather.wavelets),
        "noise_gain": (spectra, gather.noise_gains),
        "shot_weight": (("channel", "shot"), gather.shot_weights),
    }
    if gather.muted is not None:
        variables["muted"] = ("channel", "shot", "band"), gather.muted
    axes = {
        "lag": ("lag", grid.lags_s, {"units": "s", "long_name": "Time after the trigger"}),
        "frequency": ("frequency", grid.frequencies_hz, {"units": "Hz"}),
        "version": list(_VERSIONS[: len(gather.samples)]),
    }
    own = {
        "rate_hz": grid.rate_hz,
        "decimation": parameters.decimation,
        "band_hz": list(parameters.band_hz),
        "method": parameters.method,
        "water_level": parameters.water_level,
        "senses": sorted(senses),
    }
    return PlottedDataset(variables, {**coords, **axes}, {**attrs, **own})


def gather_of(dataset: xr.Dataset) -> Gather:
    grid = parameters_of(dataset).grid
    if "channel" not in dataset.dims:
        raise InputError("a gather needs its channel dimension: select with a list, such as [3]")
    versions = _VERSIONS[: CORRELATED + ("correlation" in dataset)]
    samples = [dataset[name].transpose("channel", "lag").values for name in versions]
    return Gather(
        grid,
        np.array(samples, np.float32),
        dataset.wavelet.values[: len(versions)],
        dataset.noise_gain.values[: len(versions)],
        dataset.shot_weight.transpose("channel", "shot").values,
        flags_of(dataset.quality),
        dataset.muted.transpose("channel", "shot", "band").values if "muted" in dataset else None,
    )


def parameters_of(dataset: xr.Dataset) -> DeconvolutionParameters:
    if not isinstance(dataset, xr.Dataset) or any(name not in dataset for name in _NEEDED):
        raise InputError(
            f"a gather from deconvolve or stack is needed, not a {type(dataset).__name__}"
        )
    if "decimation" not in (attrs := dataset.attrs):
        raise InputError("this gather has lost its attributes, as arithmetic on a Dataset may do")
    rate_hz, lags_s = float(attrs["rate_hz"]), dataset.lag.values
    grid = LagGrid(rate_hz, round(-lags_s[0] * rate_hz), len(lags_s))
    if len(grid.frequencies_hz) != dataset.sizes["frequency"] or not (
        grid.lead >= 0 and np.allclose(grid.lags_s, lags_s)
    ):
        raise InputError("this gather has been cut along lag: keep it whole, and give window_s")
    low_hz, high_hz = map(float, attrs["band_hz"])
    return DeconvolutionParameters(
        grid, int(attrs["decimation"]), (low_hz, high_hz), attrs["method"], attrs["water_level"]
    )


def senses_of(dataset: xr.Dataset) -> tuple[int, ...]:
    return tuple(np.atleast_1d(dataset.attrs["senses"]).tolist())


def check_alike(first: xr.Dataset, other: xr.Dataset) -> None:
    """Only gathers on the same lags and channels can be stacked or compared."""
    terms = []
    for each in (first, other):
        parameters = parameters_of(each)
        grid, kind = parameters.grid, parameters.method if "correlation" in each else "impulsive"
        terms.append(
            f"{kind}, {grid.count} lags from {grid.lags_s[0]:g} s at {grid.rate_hz:.6g} Hz"
        )
        # An impulsive shot has no pilot whose wavelet could make up for another band.
        terms[-1] += "" if "correlation" in each else " in {:g}–{:g} Hz".format(*parameters.band_hz)
    if terms[0] != terms[1]:
        raise InputError(
            f"the gathers differ ({terms[0]}; {terms[1]}): deconvolve the later with like=the first"
        )
    if len({each.attrs.get("pilot_channel") for each in (first, other)} - {None}) > 1:
        raise InputError(
            "the gathers have different pilots, whose own delay would pass for a shift"
        )
    for name in ("channel", "name", "distance_m"):
        if name in first.coords and name in other.coords:
            a, b = first[name].values, other[name].values
            if a.shape != b.shape or not (np.allclose if a.dtype.kind == "f" else np.array_equal)(
                a, b
            ):
                raise InputError(f"the gathers are not of the same channels: their {name} differs")
