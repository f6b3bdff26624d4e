"""Multiplets: events whose waveforms are alike across the array."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.spectra import TINY

# Design choices, which bound the cost.
MOST_MULTIPLETS = 40
_MOST_CHANNELS = 12
_TEMPLATE_RATE_HZ, _TEMPLATE_S = 1000.0, 0.6
_UPSAMPLING = 4

# Chosen on synthetic records.
_LEAST_CORRELATION = 0.8
_MUTE_POWER = 4  # over the median: nothing passes below it, and all above twice it
_LEAST_NOISE_POWER = 1e-3  # of the peak


def correlation_coefficient(first: Floats, second: Floats) -> float:
    """Of two whole gathers, at the best lag common to their channels."""
    size = fft.next_fast_len(first.shape[1] + second.shape[1], real=True)
    cross = (fft.rfft(first, size) * fft.rfft(second, size).conj()).sum(axis=0)
    peak = _UPSAMPLING * fft.irfft(cross, _UPSAMPLING * size).max()
    return float(peak / (np.linalg.norm(first) * np.linalg.norm(second) + TINY))


@dataclass
class Multiplets:
    """Groups events by their correlation with the first member of each multiplet.

        c = max over τ of Σᵢ Σₜ aᵢ(t + τ)·bᵢ(t) / (‖a‖·‖b‖)

    One lag τ serves all channels i, so the moveout must match too. An event joins the multiplet
    with the highest c if that is 0.8 or more, and otherwise starts one. Beyond `MOST_MULTIPLETS`,
    the one that has been inactive longest is forgotten. The outputs call the number `family`.

    References
    ----------
    St-Onge (2013), §4.2–4.3. He groups by correlation energy and by eye, with no threshold.
    """

    templates: dict[int, Floats] = field(default_factory=dict)
    last: int = 0  # the highest number given so far

    def assign(self, waveforms: Floats, rate_hz: float) -> int:
        """The number of the event's multiplet. `waveforms` is channel × time."""
        template = template_of(waveforms, rate_hz)
        scores = {
            number: correlation_coefficient(each, template)
            for number, each in self.templates.items()
            if len(each) == len(template)
        }
        if scores and max(scores.values()) >= _LEAST_CORRELATION:
            number = max(scores, key=scores.__getitem__)
            self.remember(number, self.templates[number])
            return number
        self.remember(self.last + 1, template)
        return self.last

    def remember(self, number: int, template: Floats) -> None:
        self.templates.pop(number, None)
        self.templates[number], self.last = template, max(self.last, number)
        if len(self.templates) > MOST_MULTIPLETS:
            del self.templates[next(iter(self.templates))]


def template_of(waveforms: Floats, rate_hz: float) -> Floats:
    """A few channels, resampled and scaled alike, with the noise between the arrivals muted."""
    rows = np.unique(np.linspace(0, len(waveforms) - 1, _MOST_CHANNELS).round().astype(int))
    count = round(_TEMPLATE_S * rate_hz)
    spectra = fft.rfft(waveforms[rows, :count].astype(np.float64), count)
    size = round(_TEMPLATE_S * _TEMPLATE_RATE_HZ)
    analytic = fft.ifft(spectra[:, 1 : size // 2], size)
    analytic *= np.exp(2j * np.pi * np.arange(size) / size)
    power = np.abs(analytic) ** 2
    recorded = max(round(waveforms.shape[1] / rate_hz * _TEMPLATE_RATE_HZ), 1)
    noise = np.median(power[:, :recorded], axis=1, keepdims=True)
    kept = analytic.real * np.clip(power / (_MUTE_POWER * noise + 1e-300) - 1, 0, 1)
    kept /= np.sqrt(noise + _LEAST_NOISE_POWER * power.max(axis=1, keepdims=True)) + 1e-300
    return np.asarray(kept, np.float32)
