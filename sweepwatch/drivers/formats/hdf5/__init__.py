"""Interrogators' HDF5 layouts, through h5py.

DASCore reads these too, and the tests compare with it. It takes seconds to import and spreads
timestamps evenly over a gap, which here would be a false time shift.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from sweepwatch.drivers.formats.base import FormatError, Reader
from sweepwatch.drivers.formats.description import Description

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_KEYS = ("dataset", "times", "axes")


def recognises(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096))


def load(path: Path, rate_hz: float | None, described: Description) -> Reader:
    """The HDF5 library can loop for ever on damaged headers, so they are read under guard."""
    from sweepwatch.drivers.isolation import ReaderDiedError, deadline_for, guarded

    described.allow(*(("HDF5", *_KEYS) if described.dataset else ("HDF5 without dataset=",)))
    deadline_s = deadline_for(path.stat().st_size // 100)
    try:
        return guarded(deadline_s, _load, path.absolute(), rate_hz, described)
    except ReaderDiedError as error:
        raise FormatError(f"looks like HDF5 but is damaged: {error}") from None


def _load(path: Path, rate_hz: float | None, described: Description) -> Reader:
    from sweepwatch.drivers.formats.hdf5 import archives, febus, netcdf, published, vendors
    from sweepwatch.drivers.formats.hdf5.dataset import opened
    from sweepwatch.drivers.formats.hdf5.unknown import as_described, refusal

    layouts: dict[str, Callable[[Any], Reader | None]] = {
        "PRODML": vendors.prodml,
        "OptoDAS": vendors.optodas,
        "Terra15": vendors.terra15,
        "AP Sensing": vendors.ap_sensing,
        "Silixa Carina": published.carina,
        "Silixa HDF5": vendors.silixa_acoustic,
        "Febus": febus.febus,
        "GDR": archives.gdr,
        "DASDAE": archives.dasdae,
        "netCDF": partial(netcdf.netcdf, given_hz=rate_hz),
        "HDF5": partial(archives.plain, given_hz=rate_hz),
        "OptaSense ODH4": published.odh4,
        "Uptech": published.uptech,
        "AI4EPS": published.ai4eps,
    }
    with opened(path) as file:
        if described.dataset:
            return as_described(file, rate_hz, described)
        for name, attempt in layouts.items():
            if reader := attempt(file):
                reader.variant = reader.variant or name
                return reader
        raise refusal(file)
