"""Sonic and density curves from a LAS file."""

import io
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError
from sweepwatch.textfile import read_text

_MOST_BYTES = 256 * 2**20
_FOOT_M = 0.3048
_SONIC = ("DT", "DTC", "DTCO", "DTP", "DT4P", "AC", "SONIC")
_DENSITY = ("RHOB", "RHOZ", "DEN", "DENS", "ZDEN")
_DEPTH_UNITS = {
    "M": 1.0,
    "METRES": 1.0,
    "METERS": 1.0,
    "F": _FOOT_M,
    "FT": _FOOT_M,
    "FEET": _FOOT_M,
}
_SONIC_UNITS = {
    f"{time}/{length}": 1e-6 / metres
    for time in ("US", "USEC")
    for length, metres in _DEPTH_UNITS.items()
}
_DENSITY_UNITS = {"G/C3": 1e3, "G/CC": 1e3, "G/CM3": 1e3, "GM/CC": 1e3, "K/M3": 1.0, "KG/M3": 1.0}


@dataclass(frozen=True)
class WellLog:
    """From the top down, wherever the sonic has a value."""

    depths_m: Floats
    velocity_m_s: Floats
    density_kg_m3: Floats  # NaN where it was not logged


def read_log(path: Path) -> WellLog:
    import lasio

    logging.getLogger("lasio").setLevel(logging.ERROR)
    # Given as text: lasio would fetch a name that looks like a URL.
    text = read_text(path, _MOST_BYTES).content
    try:
        curves = list(lasio.read(io.StringIO(text)).curves)
    except Exception as error:
        raise InputError(f"{path} is not a LAS file that can be read: {error}") from error
    sonic, density = (
        next((each for name in names for each in curves if each.original_mnemonic == name), None)
        for names in (_SONIC, _DENSITY)
    )
    if sonic is None:
        raise InputError(f"{path} has no sonic curve ({', '.join(_SONIC)})")
    depths_m, slowness = _in_si(path, curves[0], _DEPTH_UNITS), _in_si(path, sonic, _SONIC_UNITS)
    densities = depths_m * np.nan if density is None else _in_si(path, density, _DENSITY_UNITS)
    # Files often use another null than the one they declare, so values are judged by their size.
    logged = np.flatnonzero((slowness > 1 / 9000) & (slowness < 1 / 300) & np.isfinite(depths_m))
    if len(logged) < 2:
        raise InputError(f"{path}: {sonic.mnemonic} holds no values that a rock could have")
    logged = logged[depths_m[logged].argsort()]
    densities = np.where((densities > 900) & (densities < 6000), densities, np.nan)
    return WellLog(depths_m[logged], 1 / slowness[logged], densities[logged])


def _in_si(path: Path, curve: Any, units: dict[str, float]) -> Floats:
    unit = curve.unit.replace("µ", "U").replace("μ", "U").upper()
    if unit not in units:
        raise InputError(f"{path}: {curve.mnemonic} is in {curve.unit!r}, not {', '.join(units)}")
    try:
        return np.asarray(curve.data, np.float64) * units[unit]
    except ValueError as error:
        raise InputError(f"{path}: {curve.mnemonic} holds something that is no number") from error
