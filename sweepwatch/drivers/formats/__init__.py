"""Waveform files, recognised by content. One module per family."""

from importlib import import_module
from pathlib import Path

from sweepwatch.drivers.recording import Recording
from sweepwatch.errors import InputError

# Most certain signature first. Each module has recognises(head) and load(path, rate_hz).
_FAMILIES = ("wav", "seg2", "miniseed", "segy", "text")
_HEAD_BYTES = 4096


def open_recording(path: Path, rate_hz: float | None = None) -> Recording:
    """Read a file's headers. `rate_hz` is for files that do not state their own."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not head:
        raise InputError(f"{path} is empty")
    for name in _FAMILIES:
        family = import_module(f"{__name__}.{name}")
        if family.recognises(head):
            recording: Recording = family.load(path, rate_hz)
            return recording
    raise InputError(f"{path} is not SEG-Y, SEG-2, miniSEED, WAV or a text file of numbers")
