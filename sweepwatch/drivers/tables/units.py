"""Units as headings spell them, and the unit that ends a column's name, as in depth_m."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from sweepwatch.drivers.tables.cells import plain
from sweepwatch.drivers.units import FOOT_M, INCH_M


class Unit(NamedTuple):
    quantity: str
    factor: float  # to the quantity's unit in the store: SI, but for degrees, °C and mm/h
    zero: float = 0.0  # what it reads where the store's unit reads 0


_POUND_KG, _GRAVITY_M_S2 = 0.45359237, 9.80665
_PSI_PA, _MM_MERCURY_PA, _M_WATER_PA = 6894.757293168, 133.322387415, 1000 * _GRAVITY_M_S2
_YEAR_S = 365.25 * 86400
_SIMPLE: dict[str, dict[str, float]] = {
    "length": {
        "m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": FOOT_M, "in": INCH_M,
        "usft ftus": 1200 / 3937, "kft": 1e3 * FOOT_M, "yd": 3 * FOOT_M,
    },
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "h": 3600, "d": 86400},
    "angle": {"deg dega": 1, "rad": 180 / math.pi, "mrad": 0.18 / math.pi, "gon": 0.9},
    "frequency": {"hz": 1, "khz": 1e3, "rpm": 1 / 60},
    "pressure": {
        "pa n/m2": 1, "hpa mbar mb": 100, "kpa kn/m2": 1e3, "mpa n/mm2": 1e6, "gpa": 1e9,
        "bar": 1e5, "dbar": 1e4, "kbar": 1e8, "psi lbf/in2 lb/in2": _PSI_PA,
        "ksi kpsi": 1e3 * _PSI_PA, "atm": 101325, "torr": 101325 / 760,
        "kgf/cm2 kg/cm2": 1e4 * _GRAVITY_M_S2, "mmhg": _MM_MERCURY_PA,
        "inhg": 25.4 * _MM_MERCURY_PA, "mh2o": _M_WATER_PA, "cmh2o": _M_WATER_PA / 100,
        "mmh2o": _M_WATER_PA / 1000, "fth2o": FOOT_M * _M_WATER_PA,
        "inh2o inwc": INCH_M * _M_WATER_PA,
    },
    "density": {
        "kg/m3": 1, "g/cm3 g/cc g/c3 g/ml kg/l t/m3": 1e3, "lb/ft3": _POUND_KG / FOOT_M**3,
    },
    "rain rate": {"mm/h": 1, "cm/h": 10, "in/h": 25.4, "mm/d": 1 / 24, "in/d": 25.4 / 24},
    "ratio": {"ratio linear 1": 1, "%": 1e-2, "‰": 1e-3, "ppm": 1e-6},
    "attenuation": {"db/m": 1},
    "rate": {"1/h /h": 1},
    "mass": {
        "kg": 1, "t": 1e3, "kt": 1e6, "lb": _POUND_KG, "klb": 1e3 * _POUND_KG,
        "shortton": 2000 * _POUND_KG,
    },
    "mass rate": {"tph": 1e3 / 3600, "tpd": 1e3 / 86400, "tpa tpy": 1e3 / _YEAR_S},
    # Known only so that they are refused by name.
    "level in decibels": {"db": 1},
    "volume": {"m3 sm3 nm3 e3m3 bbl scf mscf mcf mmscf mmcf gal": 1},
    "volume rate": {"l/s l/minute gpm bpd bpm scfd mscfd mcfd mmscfd mmcfd": 1},
    "mass in unclear tons": {"ton tons mt mmt": 1},  # short or metric; metric or mega
    "raw signal": {"ma mv v counts samples": 1},
}  # fmt: skip
_UNITS = {
    spelling: Unit(quantity, factor)
    for quantity, units in _SIMPLE.items()
    for spellings, factor in units.items()
    for spelling in spellings.split()
}
for _length in ("m", "km", "ft"):
    for _time in ("s", "ms", "us"):
        _speed = _UNITS[_length].factor / _UNITS[_time].factor
        _UNITS[f"{_length}/{_time}"] = Unit("velocity", _speed)
        _UNITS[f"{_time}/{_length}"] = Unit("slowness", 1 / _speed)
_PER_S = {"s": 1, "minute": 60, "h": 3600, "d": 86400, "y": _YEAR_S, "a": _YEAR_S}
_RATES = {"mass": "mass rate", "volume": "volume rate", "mass in unclear tons": ""}
_UNITS |= {
    f"{spelling}/{per}": Unit(_RATES[unit.quantity] or unit.quantity, unit.factor / seconds)
    for spelling, unit in _UNITS.items()
    if unit.quantity in _RATES
    for per, seconds in _PER_S.items()
}
for _scale, _factor, _zero in (("c", 1, 0), ("f", 5 / 9, 32), ("k", 1, 273.15)):
    _UNITS[_scale] = _UNITS[f"deg{_scale}"] = Unit("temperature", _factor, _zero)

RATIO = _UNITS["ratio"]
_SUFFIX = re.compile(r"_(m|s|hz|pa|kpa|mpa|bar|psi|mm|deg|m_s|s_km|mm_h|kg_m3)$")
_SPELLINGS = {
    r"°|degrees?": "deg", r"met(?:re|er)s?": "m", r"sec(?:ond)?s?": "s", r"f(?:ee|oo)t": "ft",
    r"inch(?:es)?": "in", r"radians?": "rad", r"pascals?": "pa", r"\bbars": "bar",
    r"\b(?:hours?|hr)\b": "h", r"\bdays?\b": "d", "milli": "m", "kilo": "k", "mega": "m",
    "micro|μ": "u", "percent|pct": "%", "decibels?": "db", " per ": "/", r"\^": "",
    r"[ .·]([shd])-1": r"/\1", r"[ .·](c?m)-3": r"/\g<1>3", r"\b(?:years?|yr)\b": "y",
    "celsius": "c", "fahrenheit": "f", "kelvin": "k", r"gram(?:me)?s?": "g",
    r"tonnes?|metric tons?": "t", r"short tons?": "shortton", r"pounds?|lb[sm]\b": "lb",
    r"(?<=\w) ?(?:of )?co2": "",
}  # fmt: skip
# What may stand beside a unit, or in its place, and leaves the numbers' meaning as it is.
_REMARKS = re.compile(
    r"\b(?:abs(?:olute)?|gau?ge|rel(?:ative)?|avg|average|mean|smp|sample|min|max|inst|"
    r"corrected|calibrated|filtered|measured|downhole|bottomhole|wellhead|surface|tubing|casing|"
    r"annulus|pressure|utm|tvd|md|true|grid|[a-z]{2,4}-?\d{2,}[a-z]?|(?:lgr|sen) s/n:? \d+)\b"
)


def stem_and_unit(name: str) -> tuple[str, str]:
    """The unit is "" where the name has none."""
    found = _SUFFIX.search(name)
    return (name[: found.start()], found[1].replace("_", "/")) if found else (name, "")


@lru_cache(maxsize=1024)
def unit_of(note: str) -> Unit | None:
    """None if it is no known unit. Gauge and absolute pressures are not told apart."""
    if "mPa" in note:  # millipascals, or a slip for MPa
        return None
    text = _without_remarks(note)
    for spelling, short in _SPELLINGS.items():
        text = re.sub(spelling, short, text)
    words = text.split()
    for each in ("/".join(words), "".join(words)):  # vp_m_s is not in milliseconds
        if each in _UNITS:
            return _UNITS[each]
    pressure = _UNITS.get(re.sub("[agd]$", "", "".join(words)))
    return pressure if pressure and pressure.quantity == "pressure" else None


def says_nothing(note: str) -> bool:
    """Whether a note is empty, or only a remark such as Avg."""
    return not _without_remarks(note).strip(" -#")


def _without_remarks(note: str) -> str:
    text = plain(note.replace("º", "°")).casefold().replace("_", " ")
    text = re.sub(r"(/|per |\b(?:kg|t|lb) )min(?:ute)?\b", r"\1minute", text)  # and no minimum
    return re.sub(r"[()\[\],;@]|\.$", " ", _REMARKS.sub(" ", text))
