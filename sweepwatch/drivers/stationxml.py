"""Geophones' responses from a StationXML file, through ObsPy."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.errors import InputError

_PER_M_S = {"M/S": 1.0, "M/SEC": 1.0, "CM/S": 1e2, "MM/S": 1e3, "UM/S": 1e6, "NM/S": 1e9}
_LEAST_SHAPE = 1e-6  # of the sensitivity, where a filter has a zero


def read_responses(
    path: Path, codes: Sequence[str], time_ns: int, frequencies_hz: Floats
) -> tuple[Floats, Floats]:
    """Each channel's counts per m/s, and its amplitude response over that as channel × frequency.

    `codes` are NET.STA.LOC.CHA. A channel that gives only a sensitivity is taken to be flat.
    """
    import obspy

    try:
        with path.open("rb") as file:  # ObsPy would fetch a name that looks like a URL
            inventory = obspy.read_inventory(file, "STATIONXML")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except Exception as error:  # ObsPy raises many kinds
        raise InputError(f"{path} is not StationXML that can be read: {error}") from error
    when = obspy.UTCDateTime(ns=time_ns)
    rows = [_response(path, inventory, code, when, frequencies_hz) for code in codes]
    return np.array([gain for gain, _ in rows]), np.array([shape for _, shape in rows])


def _response(
    path: Path, inventory: Any, code: str, when: Any, frequencies_hz: Floats
) -> tuple[float, Floats]:
    try:
        response = inventory.get_response(code.replace(".--.", ".."), when)
    except Exception as error:  # a bare Exception, for a channel that it lacks
        raise InputError(f"{path} has no response for {code} on {when.date}") from error
    stated = response.instrument_sensitivity
    unit = str(stated and stated.input_units).upper()
    if unit not in _PER_M_S or not 0 < abs(stated.value or 0) < np.inf:
        raise InputError(f"{path} gives {code} no sensitivity to velocity; its unit is {unit}")
    gain = abs(float(stated.value)) * _PER_M_S[unit]
    if not response.response_stages:
        return gain, np.ones(len(frequencies_hz))
    try:
        with warnings.catch_warnings(action="ignore"):
            hertz = np.append(frequencies_hz, stated.frequency)
            sizes = np.abs(response.get_evalresp_response_for_frequencies(hertz, "VEL"))
    except Exception as error:
        raise InputError(f"{path}: the response of {code} cannot be worked out: {error}") from error
    if not sizes[-1] > 0:
        raise InputError(f"{path}: {code} has no response at its sensitivity's frequency")
    return gain, np.maximum(sizes[:-1] / sizes[-1], _LEAST_SHAPE)
