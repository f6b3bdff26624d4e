"""Swept records with a known answer, made without any of the product's code."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Survey:
    rate_hz: float = 1000.0
    times_s: tuple = (0, 10, 20)
    speeds_hz: tuple = (0, 150, 0)
    listen_s: float = 2.0
    channels: int = 16
    noise: float = 0.3
    hum: float = 0.5
    harmonics: tuple = (0.15, 0.06)
    force_power: float = 2.0
    # Lag after the direct arrival and relative amplitude.
    echoes: tuple = ((0.22, 0.25), (0.47, -0.2))
    # A burst over a tenth of each sweep, in times the noise; at one moment on all channels, or not.
    burst: float = 0.0
    common_burst: bool = False

    @property
    def direct_s(self):
        return 0.1 + 0.0073 * np.arange(self.channels)

    def pilot(self, rng):
        time = (
            np.arange(round((self.times_s[-1] + self.listen_s + 1) * self.rate_hz)) / self.rate_hz
        )
        since = time - rng.uniform(0.3, 0.8)
        speed = np.interp(since, self.times_s, self.speeds_hz) * rng.normal(1, 0.01)
        speed *= 1 + 0.003 * np.sin(2 * np.pi * rng.uniform(0.1, 0.4) * time + rng.uniform(0, 6))
        phase = 2 * np.pi * np.cumsum(speed) / self.rate_hz + rng.uniform(0, 2 * np.pi)
        wave = np.cos(phase)
        for order, share in enumerate(self.harmonics, 2):
            audible = np.clip((0.48 * self.rate_hz - order * speed) / 20, 0, 1)
            wave += share * np.cos(order * phase + order) * audible
        running = np.clip(np.minimum(since, self.times_s[-1] - since) / 0.2, 0, 1)
        return wave * running * (speed / max(self.speeds_hz)) ** self.force_power

    def shot(self, rng, dt_s=0.0, echo_dt_s=None):
        """The pilot as channel 0, then the receivers; and the Cramér–Rao bound of one shot."""
        pilot = self.pilot(rng)
        count = len(pilot)
        frequency = np.fft.rfftfreq(count, 1 / self.rate_hz)
        dt_s = np.broadcast_to(dt_s, self.channels)
        echo_dt_s = dt_s if echo_dt_s is None else echo_dt_s

        def arrival(lag_s):
            return np.exp(-2j * np.pi * frequency * lag_s[:, None])

        earth = arrival(self.direct_s + dt_s)
        for lag_s, amplitude in self.echoes:
            earth += amplitude * arrival(self.direct_s + lag_s + echo_dt_s)
        received = earth * np.fft.rfft(pilot)
        slope = np.fft.irfft(2j * np.pi * frequency * received, count)
        bound_s = self.noise / np.sqrt((slope**2).sum(axis=1))
        records = np.fft.irfft(received, count) + self.noise * rng.standard_normal(slope.shape)
        mains = 2 * np.pi * rng.normal(60, 0.02) * np.arange(count) / self.rate_hz
        for order, share in ((1, 1.0), (2, 0.3), (3, 0.4)):
            phases = rng.uniform(0, 2 * np.pi, (self.channels, 1))
            records += self.hum * share * np.cos(order * mains + phases)
        if self.burst:
            length = round(self.times_s[-1] * self.rate_hz / 10)
            starts = rng.integers(
                0.5 * self.rate_hz, 0.5 * self.rate_hz + 9 * length, self.channels
            )
            for record, start in zip(records, starts, strict=True):
                start = starts[0] if self.common_burst else start
                record[start : start + length] += rng.normal(0, self.burst * self.noise, length)
        return np.vstack([pilot, records]).astype(np.float32), bound_s


def measure(shots, baseline=1, rate_hz=1000.0, window_s=None, method="wiener", stack=1):
    """The product's comparisons of arrays whose channel 0 is the pilot, with default settings."""
    from tempfile import TemporaryDirectory

    from sweepwatch.monitor.geophysics.active.compare import ShiftParameters
    from sweepwatch.monitor.workers.executor import InlineExecutor
    from sweepwatch.monitor.workers.survey import Options
    from sweepwatch.monitor.workers.survey import Survey as Files
    from tests.support import write_segy

    options = Options(0, shift=ShiftParameters(window_s, method), baseline=baseline, stack=stack)
    with TemporaryDirectory() as name:
        folder = Path(name)
        paths = [write_segy(folder / f"{n}.sgy", shot, rate_hz, n) for n, shot in enumerate(shots)]
        _, results = Files(paths, options, folder, InlineExecutor()).run(lambda: None)
    return [result.comparison for result in results]


def accuracy(survey, pairs, seed=1, method="wiener"):
    """RMS error over the bound for two noisy shots, 95% coverage, and the share flagged."""
    rng, over_bound, over_sigma = np.random.default_rng(seed), [], []
    for _ in range(pairs):
        truth_s = rng.uniform(-3e-4, 3e-4, survey.channels)
        (first, first_bound), (second, second_bound) = survey.shot(rng), survey.shot(rng, truth_s)
        found = measure([first, second], rate_hz=survey.rate_hz, method=method)[1]
        error_s = found.dt_s[1:] - truth_s
        over_bound += list(error_s / np.hypot(first_bound, second_bound))
        over_sigma += list(error_s / found.dt_sigma_s[1:])
    known = np.isfinite(over_bound)
    return (
        float(np.sqrt(np.mean(np.square(over_bound)[known]))),
        float(np.mean(np.abs(over_sigma)[known] < 1.96)),
        float(1 - known.mean()),
    )
