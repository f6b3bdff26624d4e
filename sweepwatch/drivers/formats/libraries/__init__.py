"""Formats that other libraries read: ObsPy's, DASCore's and, through xarray, classic netCDF.

They are slow to import and read a file whole, so they come last. They may hang on a damaged
file, so they run under guard and leave the samples in a temporary file.
"""

import re
import struct
import warnings
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from sweepwatch.drivers.formats.base import FormatError, Reader, Scratch

MOST_BYTES = 2**30
_SINTELA = struct.pack("<I", 0x11223344)
_NETCDF = (b"CDF\x01", b"CDF\x02")
_SIGNATURES = re.compile(
    # SLIST and TSPAIR, GSE, Seismic Handler, K-NET and SAC, each of which would pass for a table.
    rb"TIMESERIES \S+, |WID[12] |XW01|BEGIN (?:GSE|IMS)|DELTA: |43981 \d+ \d+\s|Origin Time {7}"
    rb"|(?:[-+ \d.eE]{50,80}\r?\n){14}(?:[- \d]{25,55}\r?\n){8} *(?:-12345|[A-Za-z])"
    # REF TEK's packets and SEISAN's first record, which can pass for SEG-D and SEG-Y.
    rb"|(?:(?:AD|CD|DS|DT|EH|ET|OM|SC|SH)[\0-\x99][\0-\x39].{1020}){2}(?:DT|E[HT]|S[CH])"
    rb"|(P\0\0\0|\0\0\0P).{80}\1|KP.{80}PP",
    re.DOTALL,
)
_SU_HEADER_BYTES, _SAC_HEADER_BYTES = 240, 632
_DASCORE_HINT = "DASCore, which reads more DAS formats, comes with: pip install 'sweepwatch[das]'"


class UnknownLayoutError(FormatError):
    """None of our own readers knows the file, so a library may."""


def claims(path: Path, head: bytes) -> bool:
    """Files that our own readers would mistake for theirs: samples can look like SEG-Y's header."""
    if head.startswith((_SINTELA, *_NETCDF)) or _SIGNATURES.match(head):
        return True
    return len(head) > _SU_HEADER_BYTES and any(
        _is_sac(head, order, path.stat().st_size) or is_su(path, order) for order in "<>"
    )


def _is_sac(head: bytes, order: str, size: int) -> bool:
    if len(head) < _SAC_HEADER_BYTES:
        return False
    version, samples = struct.unpack_from(f"{order}i8xi", head, 304)
    return version in (6, 7) and 0 < 4 * samples <= size - _SAC_HEADER_BYTES


def is_su(path: Path, order: str) -> bool:
    """Whole traces, of which the first and the last state the same length and interval."""
    with path.open("rb") as file:
        stated, size = file.read(118)[114:], path.stat().st_size
        if len(stated) < 4:
            return False
        samples, interval_us = struct.unpack(f"{order}HH", stated)
        each = _SU_HEADER_BYTES + 4 * samples
        file.seek(0)
        # Text has no zero bytes, or one in every character if it is UTF-16.
        if not (samples and interval_us) or size % each or bytes(8) not in file.read(240):
            return False
        file.seek(size - each + 114)
        return file.read(4) == stated


def load(path: Path, head: bytes, unknown: FormatError, das_only: bool) -> tuple[Reader, Scratch]:
    """A reader and the file that it reads. `unknown` is raised if no library knows this one."""
    from sweepwatch.drivers.isolation import ReaderDiedError, deadline_for, guarded

    has_dascore, size = find_spec("dascore") is not None, path.stat().st_size
    if head.startswith(_NETCDF):
        modules = ["netcdf"]
    elif das_only or head.startswith(_SINTELA):
        modules = ["das"] * has_dascore
    else:
        modules = ["seismic"] + ["das"] * has_dascore
    scratch = Scratch()
    try:
        reader = guarded(deadline_for(size), _load, modules, path.absolute(), scratch.path)
    except ReaderDiedError as error:
        raise FormatError(f"is in no format of ours, and may be damaged: {error}") from None
    if reader is None:
        if head.startswith(_SINTELA) and not has_dascore:
            raise FormatError(f"is Sintela binary. {_DASCORE_HINT}")
        raise FormatError(str(unknown) if has_dascore else f"{unknown}. {_DASCORE_HINT}")
    return reader, scratch


def _load(modules: list[str], path: Path, target: Path) -> Reader | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for module in (import_module(f"{__name__}.{name}") for name in modules):
            if not (name := module.format_of(path)):
                continue
            if path.stat().st_size > MOST_BYTES:
                raise FormatError(f"is {name}, which is read whole, and is over the limit of 1 GiB")
            try:
                reader: Reader = module.read(path, name, target)
            except FormatError:
                raise
            except MemoryError:
                raise FormatError(f"is {name}, which is read whole: memory ran out") from None
            except Exception as error:
                raise FormatError(f"looks like {name} but is damaged: {error}") from None
            reader.variant = name
            return reader
    return None
