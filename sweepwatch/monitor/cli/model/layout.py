"""The earths, source and receivers that model's options describe."""

import math
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from sweepwatch.drivers.tables.layers import read_layers
from sweepwatch.errors import InputError
from sweepwatch.modelling import weathering
from sweepwatch.modelling.acquisition import ALONG, DOWN, LineSource, Receiver
from sweepwatch.modelling.earth import Anomaly, Beds, CrossSection
from sweepwatch.monitor.cli.model.command import Excitation, ModelSensor, Pair
from sweepwatch.monitor.cli.output import print_notes

_MOST_CHANNELS, _FURTHEST_M = 20_000, 2e7
_PLUME_KEYS = {
    "top": "top_m", "base": "base_m", "vp": "vp_change",
    "from": "from_m", "to": "to_m", "density": "density_change",
}  # fmt: skip
_PLUME_EXAMPLE = "top=295,base=305,vp=-10%,from=135,to=185"


@dataclass(frozen=True)
class ModelSpread:
    """A well's channels or the surface line's, which go in files of their own."""

    name: str
    receivers: list[Receiver]
    in_well: bool

    @property
    def along_m(self) -> list[float]:
        return [each.z_m if self.in_well else each.x_m for each in self.receivers]


def spreads(
    wells_m: list[float],
    depths_m: Pair | None,
    surface_m: Pair | None,
    every_m: float,
    sensor: ModelSensor,
    gauge_m: float,
) -> list[ModelSpread]:
    if bool(wells_m) != bool(depths_m) or not (wells_m or surface_m):
        raise InputError(
            "give receivers: --well X with --depths FIRST LAST, or --surface FIRST LAST"
        )
    if not all(abs(x) < _FURTHEST_M for x in (*wells_m, *(depths_m or ()), *(surface_m or ()))):
        raise InputError("--well, --depths and --surface must be numbers of metres")

    def receiver(x_m: float, z_m: float, cable: Pair) -> Receiver:
        if sensor is ModelSensor.FIBRE:
            return Receiver(x_m, z_m, cable, gauge_m)
        return Receiver(x_m, z_m, DOWN if sensor is ModelSensor.GEOPHONE else ALONG)

    found = []
    if depths_m:
        if depths_m[0] < 0:
            raise InputError("--depths are below the surface, and so 0 or more")
        places = _places("--depths", depths_m, every_m)
        found += [
            ModelSpread(f"well-{x:.10g}", [receiver(x, z, DOWN) for z in places], True)
            for x in dict.fromkeys(wells_m)
        ]
    if surface_m:
        places = _places("--surface", surface_m, every_m)
        found.append(ModelSpread("surface", [receiver(x, 0, ALONG) for x in places], False))
    return found


def _places(option: str, ends_m: Pair, every_m: float) -> list[float]:
    if ends_m[1] < ends_m[0]:
        raise InputError(f"{option} takes the lesser number first")
    if (gaps := (ends_m[1] - ends_m[0]) / every_m) >= _MOST_CHANNELS:
        raise InputError(f"{option} at --every {every_m:g} is over {_MOST_CHANNELS:,} channels")
    places = [ends_m[0] + n * every_m for n in range(math.floor(gaps + 1e-6) + 1)]
    if not math.isclose(places[-1], ends_m[1], abs_tol=1e-3):
        print_notes([f"{option}: at --every {every_m:g}, the last channel is at {places[-1]:g} m."])
    return places


def sources(kind: Excitation, x_m: float, z_m: float) -> list[LineSource]:
    if not (abs(x_m) < _FURTHEST_M and 0 <= z_m < _FURTHEST_M):
        raise InputError("--source-at takes x and a depth of 0 or more, in metres")
    if kind is Excitation.EXPLOSIVE:
        return [LineSource(x_m, z_m, None)]
    directions = (DOWN, ALONG) if kind is Excitation.ORBITAL else (DOWN,)
    return [LineSource(x_m, z_m, each) for each in directions]


def check_acoustic(sources: list[LineSource], spreads: list[ModelSpread]) -> None:
    """A fluid's free surface has no pressure, and moves only up and down."""
    if any(each.z_m == 0 and each.direction != DOWN for each in sources):
        raise InputError(
            "with --acoustic, only a vertical source radiates from the surface: "
            "bury this one with --source-at"
        )
    if any(not each.in_well and each.receivers[0].direction != DOWN for each in spreads):
        raise InputError(
            "with --acoustic, the surface only moves vertically: use --sensor geophone"
        )


def rock(path: Path, columns: list[str], q: float | None, acoustic: bool) -> Beds:
    if q is not None and q <= 1:
        raise InputError(f"--q {q:g} is no rock's Q")
    table = read_layers(path, columns)
    lossless = np.isnan(table.qp) & np.isnan(table.qs)
    for lacking, what, taken in (
        (np.isnan(table.vs_m_s) & (not acoustic), "Vs", "half of Vp"),
        (np.isnan(table.density_kg_m3), "density", "Gardner's"),
        (lossless & (q is None), "Q", "infinite, without --q"),
    ):
        if lacking.any():
            where = "" if lacking.all() else f" in {lacking.sum()} of {len(table)} layers"
            print_notes([f"{path} gives no {what}{where}: it is taken as {taken}."])
    tops_m, vp, vs, density, qp, qs = astuple(table)
    return Beds.completed(tops_m, vp, vs, density, np.where(lossless, q or np.nan, qp), qs)


def earths(
    layers: Beds,
    acoustic: bool,
    weathered: tuple[float, float, float] | None,
    plumes: list[str],
    rain_m: float | None,
    frost_m: float | None,
    rise_m: float | None,
) -> dict[str, CrossSection]:
    """The baseline, and the monitor if anything changes."""
    if weathered:
        layers = weathering.WeatheredLayer(*weathered).on(layers)
    found = {"baseline": CrossSection(layers, (), acoustic)}
    if rain_m:
        layers = weathering.rained_on(layers, rain_m)
    if frost_m:
        layers = weathering.frozen(layers, frost_m)
    if rise_m:
        if not weathered or rise_m > weathered[0]:
            raise InputError(
                "--water-table rises from the base of --weathered, and at most to its top"
            )
        layers = weathering.flooded(layers, weathered[0], rise_m)
    if plumes or rain_m or frost_m or rise_m:
        found["monitor"] = CrossSection(layers, tuple(map(_plume, plumes)), acoustic)
    return found


def _plume(text: str) -> Anomaly:
    values: dict[str, float] = {}
    for item in text.replace("−", "-").split(","):
        key, _, value = (each.strip().lower() for each in item.partition("="))
        if key not in _PLUME_KEYS or _PLUME_KEYS[key] in values:
            raise InputError(
                f"--plume takes each of {', '.join(_PLUME_KEYS)} once, and not {item!r}. "
                f"For example: {_PLUME_EXAMPLE}"
            )
        # -0.1 could be a fraction or a percentage, so the sign for per cent is required.
        change = key in ("vp", "density")
        if change and not value.endswith("%"):
            raise InputError(f"--plume: give {key} as a percentage, such as {key}=-10%")
        try:
            values[_PLUME_KEYS[key]] = float(value[:-1]) / 100 if change else float(value)
        except ValueError:
            raise InputError(f"--plume: {key} must be a number, not {value!r}") from None
    if not {"top_m", "base_m", "vp_change"} <= values.keys():
        raise InputError(f"--plume needs top, base and vp. For example: {_PLUME_EXAMPLE}")
    return Anomaly(**values)
