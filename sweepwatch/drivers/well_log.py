"""Sonic, shear and density curves from a LAS file."""

import io
import logging
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.units import FOOT_M, METRES
from sweepwatch.errors import InputError
from sweepwatch.textfile import read_text

_MOST_BYTES = 256 * 2**20
# In order of preference. A run's number or a suffix such as _ED may follow a name.
_SONIC = (
    "DT", "DTC", "DTCO", "DTP", "DT4P", "AC", "SONIC", "DTCOMP", "DTLN", "DTLF", "DTL", "DT24",
    "DTBC", "DELT", "DELTAT", "SON", "SLOW", "ITT", "VP", "VEL", "VELP", "PVEL", "VELOCITY",
)  # fmt: skip
_DENSITY = ("RHOB", "RHOZ", "DEN", "DENS", "ZDEN", "RHO", "RHO8", "DENB", "BDEN", "ZDNC", "DENSITY")
_SHEAR = ("DTS", "DTSM", "DT4S", "DTSH", "DTSD", "ACS", "VS", "VELS", "SVEL")
_DEPTH = ("DEPT", "DEPTH", "MD", "TVD")
_RUN = re.compile(r"\d|[_:.-](?:\d+|ED\w*|RAW|COR\w*|FINAL|LOG|MERGED?|SPL\w*|QC|P)")
_DEPTH_UNITS = {name.upper(): metres for name, metres in METRES.items()}
_DEPTH_UNITS |= {"F": FOOT_M, ".1IN": 0.00254, "0.1IN": 0.00254}
_TIME_UNITS = {"US": 1e-6, "USEC": 1e-6, "MICROSEC": 1e-6, "MS": 1e-3, "S": 1.0, "SEC": 1.0}
_SLOWNESS_UNITS = {
    f"{time}{per}{length}": seconds / metres
    for time, seconds in _TIME_UNITS.items()
    for length, metres in _DEPTH_UNITS.items()
    for per in ("/", "P")
}
_VELOCITY_UNITS = {
    f"{length}{per}{time}": metres / seconds
    for time, seconds in _TIME_UNITS.items()
    for length, metres in _DEPTH_UNITS.items()
    for per in ("/", "P")
}
_DENSITY_UNITS = (
    dict.fromkeys(("G/C3", "G/CC", "G/CM3", "GM/CC", "GM/CM3", "GR/CC", "GCC", "G/ML", "T/M3"), 1e3)
    | dict.fromkeys(("K/M3", "KG/M3", "KGM3"), 1.0)
    | {"LB/FT3": 16.018463}
)
# Files often use another null than the one they declare, so values are judged by their size.
_ROCK_M_S, _ROCK_KG_M3 = (300, 9000), (900, 6000)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WellLog:
    """From the top down, wherever the sonic has a value."""

    depths_m: Floats
    velocity_m_s: Floats
    density_kg_m3: Floats  # NaN where it was not logged
    shear_m_s: Floats  # the same


def read_log(path: Path, sonic: str | None = None, density: str | None = None) -> WellLog:
    """A curve that is not named is the first with a usual name that holds a rock's values."""
    curves = _curves(path)
    index = curves[0]
    if _unit(index) not in _DEPTH_UNITS:  # logged against time or a row number
        index = next((each for each in curves if each.original_mnemonic in _DEPTH), index)
    depths_m = _in_si(path, index, _DEPTH_UNITS, "m or ft")
    velocity = _choose(path, curves, sonic, _SONIC, _velocity_m_s)
    if velocity is None:
        raise InputError(
            f"{path} has no sonic curve with a usual name, such as DT. Give vsp --sonic one of "
            f"{_names(curves)}"
        )
    try:
        densities = _choose(path, curves, density, _DENSITY, _density_kg_m3)
    except InputError as error:
        if density:
            raise
        densities = None
        _log.warning("%s. The tie is made without density.", error)
    logged = np.flatnonzero(np.isfinite(velocity) & np.isfinite(depths_m))
    if len(logged) < 2:
        raise InputError(f"{path}: {index.mnemonic} gives no depths for the sonic curve")
    logged = logged[depths_m[logged].argsort()]
    densities = depths_m * np.nan if densities is None else densities
    shear = _shear_m_s(path, curves)
    return WellLog(depths_m[logged], velocity[logged], densities[logged], shear[logged])


def _shear_m_s(path: Path, curves: list[Any]) -> Floats:
    for curve in (each for name in _SHEAR for each in curves if each.original_mnemonic == name):
        with suppress(InputError):
            return _velocity_m_s(path, curve)
    return np.full(len(curves[0].data), np.nan)


def _curves(path: Path) -> list[Any]:
    import lasio

    logging.getLogger("lasio").setLevel(logging.ERROR)
    # Given as text: lasio would fetch a name that looks like a URL.
    text = read_text(path, _MOST_BYTES).content
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    try:
        file = lasio.read(io.StringIO(text))
    except Exception as error:
        raise InputError(f"{path} is not a LAS file that can be read: {error}") from error
    if not (curves := list(file.curves)):
        raise InputError(f"{path} is not a LAS file that can be read: it lists no curves")
    if not curves[0].unit and "STRT" in file.well:
        curves[0].unit = file.well["STRT"].unit
    return curves


def _choose(
    path: Path,
    curves: list[Any],
    named: str | None,
    usual: tuple[str, ...],
    convert: Callable[[Path, Any], Floats],
) -> Floats | None:
    """None if no curve has a usual name. If none of those will do, the first one's fault."""
    if named:
        found = [
            each for each in curves if named.upper() in (each.mnemonic, each.original_mnemonic)
        ]
        if not found:
            raise InputError(f"{path} has no curve {named}: it has {_names(curves)}")
    else:
        found = [each for name in usual for each in curves if each.original_mnemonic == name]
        found += [
            each
            for name in usual
            for each in curves
            if each.original_mnemonic.startswith(name)
            and _RUN.fullmatch(each.original_mnemonic, len(name))
        ]
    faults: list[InputError] = []
    # DT2 and the like may be a shear curve, which only its description shows.
    for curve in (each for each in found if named or "shear" not in each.descr.lower()):
        try:
            values = convert(path, curve)
        except InputError as error:
            faults.append(error)
            continue
        if faults:
            _log.warning("%s. %s is used instead.", faults[0], curve.mnemonic)
        return values
    if faults:
        raise faults[0]
    return None


def _velocity_m_s(path: Path, curve: Any) -> Floats:
    values = _in_si(path, curve, _SLOWNESS_UNITS | _VELOCITY_UNITS, "us/ft, us/m or m/s")
    if _unit(curve) in _SLOWNESS_UNITS:
        values = 1 / np.where(values > 0, values, np.nan)
    return _of_rock(path, curve, values, _ROCK_M_S)


def _density_kg_m3(path: Path, curve: Any) -> Floats:
    return _of_rock(path, curve, _in_si(path, curve, _DENSITY_UNITS, "g/cm3 or kg/m3"), _ROCK_KG_M3)


def _of_rock(path: Path, curve: Any, values: Floats, limits: tuple[float, float]) -> Floats:
    if (likely := (values > limits[0]) & (values < limits[1])).sum() < 2:
        raise InputError(f"{path}: {curve.mnemonic} holds no values that a rock could have")
    return np.where(likely, values, np.nan)


def _names(curves: list[Any]) -> str:
    return ", ".join(each.mnemonic for each in curves[1:])


def _unit(curve: Any) -> str:
    return re.sub(r"[\s^*()\[\]]", "", curve.unit.replace("μ", "U")).upper()


def _in_si(path: Path, curve: Any, units: dict[str, float], usual: str) -> Floats:
    if (unit := _unit(curve)) not in units:
        raise InputError(f"{path}: {curve.mnemonic} is in {curve.unit!r}, and not in {usual}")
    if curve.data.dtype.kind in "iuf":
        return np.asarray(curve.data, np.float64) * units[unit]
    # One word in a curve makes lasio keep all of it as text.
    return np.array([_number(each) * units[unit] for each in curve.data.tolist()])


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
