"""Interrogators' HDF5 layouts, through h5py.

DASCore reads these too, and the tests compare with it. It takes seconds to import and spreads
timestamps evenly over a gap, which here would be a false time shift.
"""

import re
from pathlib import Path
from typing import Any

from sweepwatch.drivers.formats.base import FormatError, Reader

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NO_SERIES = {
    "spectr|psd|fft|brillouin": "spectra",
    "fbe": "band energies (FBE)",
    "temperature": "temperatures",
}
_MOST_NAMES = 500


def recognises(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096))


def load(path: Path, rate_hz: float | None) -> Reader:
    """The HDF5 library can loop for ever on damaged headers, so they are read under guard."""
    from sweepwatch.drivers.isolation import ReaderDiedError, deadline_for, guarded

    try:
        return guarded(deadline_for(path.stat().st_size // 100), _load, path.absolute())
    except ReaderDiedError as error:
        raise FormatError(f"looks like HDF5 but is damaged: {error}") from None


def _load(path: Path) -> Reader:
    from sweepwatch.drivers.formats.hdf5 import archives, febus, vendors
    from sweepwatch.drivers.formats.hdf5.dataset import opened

    layouts = {
        "PRODML": vendors.prodml,
        "OptoDAS": vendors.optodas,
        "Terra15": vendors.terra15,
        "AP Sensing": vendors.ap_sensing,
        "Silixa HDF5": vendors.silixa_acoustic,
        "Febus": febus.febus,
        "GDR": archives.gdr,
        "DASDAE": archives.dasdae,
        "HDF5": archives.plain,
    }
    with opened(path) as file:
        for name, attempt in layouts.items():
            if reader := attempt(file):
                reader.variant = reader.variant or name
                return reader
        raise _refusal(file)


def _refusal(file: Any) -> FormatError:
    names: list[str] = []

    def collect(name: str) -> bool | None:
        names.append(name)
        return True if len(names) >= _MOST_NAMES else None

    file.visit(collect)
    for pattern, content in _NO_SERIES.items():
        if found := next((name for name in names if re.search(pattern, name, re.I)), None):
            return FormatError(f"holds {content} in {found}, and no time series")
    return FormatError(
        "is HDF5, but holds no time series in a layout that is read; "
        f"at its top is {', '.join(list(file)[:8]) or 'nothing'}"
    )
