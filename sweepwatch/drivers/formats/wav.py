"""WAV, with samples as stored."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.whole import WholeFile
from sweepwatch.drivers.recording import Layout, Recording


def recognises(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def load(path: Path, rate_hz: float | None) -> Recording:
    return WholeFile(path, rate_hz, "WAV", _read)


def _read(path: Path, _: float | None) -> tuple[Layout, Floats]:
    from scipy.io import wavfile

    rate_hz, samples = wavfile.read(path)
    data = np.ascontiguousarray(samples.reshape(len(samples), -1).T, np.float32)
    return Layout(data.shape[0], data.shape[1], Fraction(rate_hz)), data
