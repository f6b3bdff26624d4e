"""Multiplets: events whose waveforms are alike across the array."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY

MOST_FAMILIES = 40
_ALIKE = 0.8
_MOST_CHANNELS = 12
_RATE_HZ = 1000.0
_LENGTH_S = 0.6


def likeness(first: Floats, second: Floats) -> float:
    """The correlation of two whole gathers, at the best common lag."""
    size = fft.next_fast_len(first.shape[1] + second.shape[1], real=True)
    cross = (fft.rfft(first, size) * fft.rfft(second, size).conj()).sum(axis=0)
    peak = 4 * fft.irfft(cross, 4 * size).max()
    return float(peak / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))


@dataclass
class Families:
    """Each family is known by its first member. The longest silent are forgotten."""

    templates: dict[int, Floats] = field(default_factory=dict)
    last: int = 0

    def assign(self, waveforms: Floats, rate_hz: float) -> int:
        template = template_of(waveforms, rate_hz)
        scores = {
            number: likeness(each, template)
            for number, each in self.templates.items()
            if len(each) == len(template)
        }
        if scores and max(scores.values()) >= _ALIKE:
            number = max(scores, key=scores.__getitem__)
            self.remember(number, self.templates[number])
            return number
        self.remember(self.last + 1, template)
        return self.last

    def remember(self, number: int, template: Floats) -> None:
        self.templates.pop(number, None)
        self.templates[number], self.last = template, max(self.last, number)
        if len(self.templates) > MOST_FAMILIES:
            del self.templates[next(iter(self.templates))]


def template_of(waveforms: Floats, rate_hz: float) -> Floats:
    """A few channels, scaled alike, with the noise between the arrivals muted."""
    rows = np.unique(np.linspace(0, len(waveforms) - 1, _MOST_CHANNELS).round().astype(int))
    count = round(_LENGTH_S * rate_hz)
    spectra = fft.rfft(waveforms[rows, :count].astype(np.float64), count)
    size = round(_LENGTH_S * _RATE_HZ)
    analytic = fft.ifft(spectra[:, 1 : size // 2], size)
    analytic *= np.exp(2j * np.pi * np.arange(size) / size)
    power = np.abs(analytic) ** 2
    noise = np.median(power[:, : max(round(waveforms.shape[1] / rate_hz * _RATE_HZ), 1)], axis=1)
    kept = analytic.real * np.clip(power / (4 * noise[:, None] + 1e-300) - 1, 0, 1)
    kept /= np.sqrt(noise[:, None] + 1e-3 * power.max(axis=1, keepdims=True)) + 1e-300
    return np.asarray(kept, np.float32)
