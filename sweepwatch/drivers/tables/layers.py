"""A velocity model of flat layers, from a table or a LAS log."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats, Mask
from sweepwatch.drivers.tables import Table, read_table
from sweepwatch.drivers.well_log import WellLog, read_log
from sweepwatch.errors import InputError

_ALWAYS = ("top_m", "vp_m_s")
_OPTIONAL = ("vs_m_s", "density_kg_m3", "qp", "qs")
# Chosen wider than any rock's, to catch a table in other units.
_VP_M_S, _DENSITY_KG_M3, _MIN_VS_M_S, _MIN_Q = (100, 10_000), (900, 6000), 10, 1
_MAX_VS_VP = 0.86  # at √3 / 2 the bulk modulus is zero
# A log's layers: a tenth of a wavelength at 150 Hz and 3,000 m/s, and a reflectivity of 0.01.
_THINNEST_M, _LEAST_CONTRAST, _MOST_LAYERS = 2.0, 0.02, 60

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layers:
    """One value for each layer, from the top down, and NaN where the file gives none.

    The first layer goes on upward without end, and the last downward.
    """

    tops_m: Floats
    vp_m_s: Floats
    vs_m_s: Floats
    density_kg_m3: Floats
    qp: Floats
    qs: Floats

    def __len__(self) -> int:
        return len(self.tops_m)


def read_layers(path: Path, columns: Sequence[str] = (), needed: Sequence[str] = ()) -> Layers:
    """A table has `top_m` and `vp_m_s`, and may have `vs_m_s`, `density_kg_m3`, `qp` and `qs`.

    `columns` are the user's own headings, each as NAME=HEADING. `needed` names the optional
    columns that every layer must have. A file that ends in .las is a log of a vertical well.
    """
    if path.suffix.lower() == ".las":
        layers = _blocked(path, read_log(path))
        if lacking := [name for name in needed if np.isnan(getattr(layers, name)).any()]:
            raise InputError(f"{path} does not give {' or '.join(lacking)} at every depth")
        return layers
    required = (*_ALWAYS, *needed)
    table = read_table(path, required, [each for each in _OPTIONAL if each not in needed], columns)
    if not len(table):
        raise InputError(f"{path} lists no layers")
    layers = Layers(
        *(
            table.numbers(name, name not in required)
            if name in table
            else np.full(len(table), np.nan)
            for name in (*_ALWAYS, *_OPTIONAL)
        )
    )
    _check(table, layers)
    _warn_of_deep_start(path, layers.tops_m[0])
    return layers


def _check(table: Table, layers: Layers) -> None:
    def outside(values: Floats, low: float, high: float | Floats) -> Mask:
        return (values <= low) | (values >= high)

    for column, wrong, problem in (
        (
            "top_m",
            np.diff(layers.tops_m, prepend=-np.inf) <= 0,
            "is out of order: tops are depths, from the top down",
        ),
        ("vp_m_s", outside(layers.vp_m_s, *_VP_M_S), "is no rock's velocity in m/s"),
        (
            "vs_m_s",
            outside(layers.vs_m_s, _MIN_VS_M_S, _MAX_VS_VP * layers.vp_m_s),
            "is no shear velocity in m/s for that Vp",
        ),
        (
            "density_kg_m3",
            outside(layers.density_kg_m3, *_DENSITY_KG_M3),
            "is no rock's density in kg/m³",
        ),
        ("qp", layers.qp <= _MIN_Q, "is no rock's Q"),
        ("qs", layers.qs <= _MIN_Q, "is no rock's Q"),
    ):
        if wrong.any():
            raise table.fault(column, int(wrong.argmax()), problem)


def _warn_of_deep_start(path: Path, top_m: float) -> None:
    if top_m > _THINNEST_M:
        log.warning("%s: the first top is at %g m; that layer is taken to the surface", path, top_m)


def _blocked(path: Path, well: WellLog) -> Layers:
    """Each layer has the mean of its slowness, so that vertical travel times are kept."""
    _warn_of_deep_start(path, well.depths_m[0])
    starts = _layer_starts(well.depths_m, np.log(well.velocity_m_s))

    def means(values: Floats) -> Floats:
        known = np.isfinite(values)
        counts = np.add.reduceat(known.astype(float), starts)
        sums = np.add.reduceat(np.where(known, values, 0), starts)
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    tops_m = well.depths_m[starts]
    tops_m[0] = min(tops_m[0], 0)
    vp, vs = 1 / means(1 / well.velocity_m_s), 1 / means(1 / well.shear_m_s)
    vs[vs >= _MAX_VS_VP * vp] = np.nan
    unknown = np.full(len(starts), np.nan)
    return Layers(tops_m, vp, vs, means(well.density_kg_m3), unknown, unknown)


def _layer_starts(depths_m: Floats, values: Floats) -> list[int]:
    """By binary segmentation: each new boundary is the one that takes out the most variance."""
    sums = np.append(0, np.cumsum(values))

    def best_cut(start: int, stop: int) -> tuple[float, int, int, int]:
        cuts = np.arange(start + 1, stop)
        room_m = np.minimum(depths_m[cuts] - depths_m[start], depths_m[stop - 1] - depths_m[cuts])
        above, below = cuts - start, stop - cuts
        step = (sums[cuts] - sums[start]) / above - (sums[stop] - sums[cuts]) / below
        allowed = (room_m >= _THINNEST_M) & (np.abs(step) >= _LEAST_CONTRAST)
        gains = np.where(allowed, step**2 * above * below / (stop - start), 0)
        if not gains.any():
            return 0.0, start, start, stop
        return float(gains.max()), start, int(cuts[gains.argmax()]), stop

    layers = [best_cut(0, len(values))]
    while len(layers) < _MOST_LAYERS and (best := max(layers))[0] > 0:
        layers.remove(best)
        _, start, cut, stop = best
        layers += [best_cut(start, cut), best_cut(cut, stop)]
    return sorted(start for _, start, _, _ in layers)
