"""Four-byte samples that are not of the type their header names."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Integers
from sweepwatch.drivers.formats.coding import Trace

_NAMES = {"ibm4": "IBM floats", "f4": "IEEE floats", "i4": "integers"}
_TRACES, _WORDS = 8, 2048  # looked at
_FEWEST_VALUES = 100  # different ones
# An IBM float's fraction never begins with four zero bits. Of IEEE floats that span a factor of
# 64, about one in twelve does, so 1,000 different ones without it are no chance.
_UNNORMALISED, _FEWEST_TO_RULE_OUT_IEEE, _FEWEST_EXPONENTS = 0.02, 1000, 4
_LEAST_TOP_BITS = 0.15  # in IEEE it is the exponent's last: a quarter or more, even for a sine
_FLOAT_EXPONENTS = 12  # values of the top byte that hold nearly all of a float trace


def true_coding(
    path: Path, traces: Sequence[Trace], ibm: bool = False
) -> tuple[str | None, tuple[str, ...]]:
    """The coding to read the traces in if it is not their own, and a note of it.

    `ibm` says whether the format knows IBM floats.
    """
    coding = traces[0].coding
    if coding[1:] not in _NAMES or any(each.coding != coding for each in traces):
        return None, ()
    parts = []
    with path.open("rb", buffering=0) as file:
        for trace in traces[:: max(len(traces) // _TRACES, 1)]:
            count = min(trace.samples, _WORDS)
            raw = os.pread(
                file.fileno(), 4 * count, trace.offset + (trace.samples - count) // 2 * 4
            )
            parts.append(np.frombuffer(raw, f"{coding[0]}u4", len(raw) // 4))
    found = _kind(np.unique(np.concatenate(parts)).astype(np.int64), coding[1:], ibm)
    if found == coding[1:]:
        return None, ()
    claim = f"its header says {_NAMES[coding[1:]]}, but the samples"
    # Some IBM writers do not normalise, so a lone trace does not overrule its header.
    if len(traces) == 1 and (coding[1:], found) == ("ibm4", "f4"):
        return None, (f"{claim} look like {_NAMES[found]}; they are read as it says",)
    return coding[0] + found, (f"{claim} are {_NAMES[found]}, and are read as such",)


def _kind(words: Integers, stated: str, ibm: bool) -> str:
    tops = words >> 24
    if len(words) < _FEWEST_VALUES or not 0.1 < np.mean(tops >= 128) < 0.9:
        return stated  # too few, or with an offset that could mimic anything
    # As floats, small integers are denormal when positive and NaN when negative.
    if np.mean((tops == 0) | (tops == 255)) > 0.9:
        return "i4"
    exponents, unnormalised = tops & 127, np.mean(words[words & 0xFFFFFF > 0] >> 20 & 15 == 0)
    powers = len(set(exponents))
    normalised = ibm and len(words) >= _FEWEST_TO_RULE_OUT_IEEE and not unnormalised
    if stated == "f4":
        return "ibm4" if normalised and powers >= _FEWEST_EXPONENTS else stated
    if stated == "ibm4":
        # A writer of unnormalised IBM floats holds its exponent, and seldom sets the top bit.
        floating = powers >= 3 and np.mean(words >> 23 & 1) > _LEAST_TOP_BITS
        return "f4" if unnormalised > _UNNORMALISED and floating else stated
    # As integers, floats are all huge, and never pass through zero.
    low, high = np.quantile(exponents, [0.02, 0.98])
    if high - low > _FLOAT_EXPONENTS or not 16 < low < 96:
        return stated
    return "ibm4" if normalised else "f4" if high - low >= 2 else stated
