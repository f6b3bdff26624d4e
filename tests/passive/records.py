"""Records with known answers, made without the emulator."""

import numpy as np
from scipy import fft, signal

from sweepwatch.monitor.geophysics.passive.comb import CombTracker
from sweepwatch.monitor.geophysics.passive.events import KINDS
from sweepwatch.monitor.geophysics.passive.processor import PassiveProcessor
from sweepwatch.monitor.geophysics.passive.receivers import ReceiverArray

# By how they start, against cycles. The last two are of no kind that the onset's fit knows.
KNOCKS = {
    "kink": lambda n: np.sin(2 * np.pi * n) * np.exp(-n),
    "jump": lambda n: np.cos(2 * np.pi * n) * np.exp(-n) * (n > 0),
    "curve": lambda n: np.sin(2 * np.pi * n) * np.exp(-4 * n) * n,
    "gaussian": lambda n: np.sin(2 * np.pi * n) * np.exp(-(n**2)),
    "rounded": lambda n: np.sin(2 * np.pi * n) * np.exp(-1.3 * n) * (1 - np.exp(-n / 0.08)),
}


class Record:
    """Unit noise on levels from the top down, with things added to it."""

    def __init__(self, seconds, levels=12, rate_hz=4000, spacing_m=15, seed=0, red=False):
        self.rng, self.rate_hz, self.spacing_m = np.random.default_rng(seed), rate_hz, spacing_m
        self.t = np.arange(round(seconds * rate_hz)) / rate_hz
        self.data = self.rng.standard_normal((levels, len(self.t)), np.float32)
        if red:
            gain = np.maximum(fft.rfftfreq(len(self.t), 1 / rate_hz), 5) ** -0.5
            self.data = fft.irfft(fft.rfft(self.data) * gain, len(self.t)).astype(np.float32)
            self.data /= self.data.std()
        self.height_m = spacing_m * np.arange(levels)[::-1].astype(float)

    def line(self, hertz, amplitude):
        """`hertz` may change with time. Each channel has a phase of its own."""
        angle = 2 * np.pi * (np.cumsum(np.broadcast_to(hertz, self.t.shape)) - hertz / 2)
        angle = (angle / self.rate_hz % (2 * np.pi)).astype(np.float32)
        gains = amplitude * np.exp(2j * np.pi * self.rng.random(len(self.data)))
        parts = np.column_stack([gains.real, gains.imag]).astype(np.float32)
        self.data += parts @ np.vstack([np.cos(angle), np.sin(angle)])
        return self

    def harmonics(self, hertz, orders, amplitude):
        for order in orders:
            if order * np.max(hertz) < 0.48 * self.rate_hz:
                self.line(order * hertz, amplitude * self.rng.uniform(0.6, 1.4, len(self.data)))
        return self

    def comb(self, f0_hz, orders=range(4, 21), amplitudes=(0.03, 0.12)):
        for order in orders:
            if order / 4 * np.max(f0_hz) < 0.48 * self.rate_hz:
                self.line(order / 4 * f0_hz, self.rng.uniform(*amplitudes, len(self.data)))
        return self

    def spoil(self, dead=2, loud=7):
        self.data[dead] = 0
        self.data[loud] += 30 * self.rng.standard_normal(len(self.t), np.float32)
        return self

    def pulse(self, times_s, peak_hz, gains):
        for row, at_s, hertz, gain in zip(
            self.data, *np.broadcast_arrays(times_s, peak_hz, gains, self.height_m)[:3], strict=True
        ):
            near = slice(*np.searchsorted(self.t, (at_s - 2 / hertz, at_s + 2 / hertz)))
            square = (np.pi * hertz * (self.t[near] - at_s)) ** 2
            row[near] += gain * (1 - 2 * square) * np.exp(-square)
        return self

    def casing(self, at_s, speed, snr=25, fall_hz=40, echo_m=120, start_hz=90):
        share = self.height_m / self.height_m.max()
        self.pulse(at_s + self.height_m / speed, start_hz - fall_hz * share, snr * 0.6**share)
        if echo_m is not None:
            path_m = 2 * (self.height_m.max() + echo_m) - self.height_m
            self.pulse(at_s + path_m / speed, start_hz - fall_hz, -0.25 * snr)
        return self

    def knock(self, at_s, speed, snr=25, start="kink"):
        """A casing wave with a sudden start, which rings as it dies."""
        share = self.height_m[:, None] / self.height_m.max()
        near = slice(*np.searchsorted(self.t, (at_s, at_s + 0.5)))
        since_s = np.maximum(self.t[near] - at_s - self.height_m[:, None] / speed, 0)
        wave = KNOCKS[start](since_s * (90 - 40 * share))
        self.data[:, near] += snr * 0.6**share * wave / np.abs(wave).max()
        return self

    def plane(self, at_s, speed, peak_hz, snr=25):
        return self.pulse(at_s + self.height_m / speed, peak_hz, snr)

    def microseismic_event(self, at_s, snr=10, peak_hz=150, offset_m=300, below_m=100, vp=4000):
        distance_m = np.hypot(offset_m, below_m + self.height_m)
        first_s = at_s - distance_m.min() / vp
        self.pulse(first_s + distance_m / vp, peak_hz, snr)
        return self.pulse(first_s + distance_m / vp * 1.75, 0.7 * peak_hz, 2 * snr)

    def ringing(self, at_s, snr=10, peak_hz=150, decay_s=0.02, offset_m=300, s_gain=2):
        """A microseismic event with sharp onsets. Returns each level's P and S times."""
        distance_m = np.hypot(offset_m, 100 + self.height_m)
        onsets = [at_s + (distance_m * k - distance_m.min()) / 4000 for k in (1, 1.75)]
        for times_s, gain in zip(onsets, (snr, s_gain * snr), strict=True):
            after_s = np.maximum(self.t - times_s[:, None], 0)
            self.data += gain * np.sin(2 * np.pi * peak_hz * after_s) * np.exp(-after_s / decay_s)
        return onsets

    def tremor(self, at_s, snr=6, seconds=20, swell=True, speeds_m_s=(3240, 4890)):
        for at in self.rng.random(round(4.5 * seconds)):
            gain = snr * self.rng.uniform(0.4, 1) * (np.sin(np.pi * at) if swell else 1)
            self.plane(at_s + seconds * at, self.rng.uniform(*speeds_m_s), 55 - 35 * at, gain)
        return self

    def band(self, low_hz, high_hz):
        sos = signal.butter(3, (low_hz, high_hz), "bandpass", fs=self.rate_hz, output="sos")
        wave = signal.sosfilt(sos, self.rng.standard_normal(len(self.t)))
        return wave / wave.std()

    def rumble(self, envelope, low_hz, high_hz, speed=4000):
        wave = envelope * self.band(low_hz, high_hz)
        for row, height_m in zip(self.data, self.height_m, strict=True):
            row += np.interp(self.t - height_m / speed, self.t, wave, 0)
        return self

    def scattered(self, envelope, low_hz, high_hz):
        """Each level has a waveform of its own, 10 ms after the one above."""
        for level, row in enumerate(self.data):
            row += np.interp(self.t - 0.01 * level, self.t, envelope) * self.band(low_hz, high_hz)
        return self

    def swell(self, at_s, snr=3, seconds=20):
        """Tremor as filtered noise."""
        return self.rumble(snr * np.sin(np.pi * np.clip((self.t - at_s) / seconds, 0, 1)), 15, 55)

    def earthquake(self, at_s, snr=6, lag_s=6, top_hz=12, decay_s=3):
        for start_s, gain, high_hz in ((at_s, 0.5, top_hz), (at_s + lag_s, 1, 0.7 * top_hz)):
            after_s = np.maximum(self.t - start_s, 0)
            self.rumble(snr * gain * (after_s > 0) * np.exp(-after_s / decay_s), 2, high_hz)
        return self

    def sweep(self, at_s, points=((0, 0), (10, 150), (20, 0)), snr=50, orbital=True):
        times_s, speeds_hz = np.array(points, float).T
        hertz = np.interp(self.t - at_s, times_s, speeds_hz, 0, 0)
        force = snr * ((hertz / hertz.max()) ** 2 if orbital else hertz > 0)
        angle = 2 * np.pi * np.cumsum(hertz) / self.rate_hz
        wave = sum(
            share * force * np.sin(order * angle) * (order * hertz < 0.45 * self.rate_hz)
            for order, share in enumerate((1, 0.25, 0.1, 0.05), 1)
        )
        for row, height_m in zip(self.data, self.height_m, strict=True):
            row += np.roll(wave, round((self.height_m.max() - height_m) / 2500 * self.rate_hz))
        return self

    def burst(self, at_s, seconds, gain=20):
        self.data[:, (self.t >= at_s) & (self.t < at_s + seconds)] *= gain
        return self

    def process(self, comb=False, mains_hz=None, spacing_known=True, cuts=(), sweeps_s=()):
        array = ReceiverArray.even(len(self.data), self.spacing_m if spacing_known else None)
        tracker = CombTracker(self.spacing_m, mains_hz) if comb else None
        processor = PassiveProcessor(array, self.rate_hz, tracker, transients=comb != "only")
        found = processor.add(self.data[:, :0], 0)
        for first, piece in zip((0, *cuts), np.split(self.data, cuts, axis=1), strict=True):
            found.extend(processor.add(piece, 0, first, sweeps_s))
        found.extend(processor.flush())
        return found

    def track(self, mains_hz=None):
        """Times, f₀ and its sigma, with NaN where there is none."""
        windows = self.process("only", mains_hz).combs
        return np.array([(w.time_s, w.f0_hz, w.sigma_hz) for w in windows], float).T

    def events(self, **options):
        found = sorted(self.process(**options).events, key=lambda each: each.time_s)
        return [each for each in found if each.kind in KINDS]


def drifting_comb(seconds=60, seed=0):
    """Through a stronger 360 Hz line, with a dead and a loud channel. Also gives the truth."""
    record = Record(seconds, seed=seed)
    f0_hz = 360 + 0.2 * (record.t - seconds / 2)
    record.comb(f0_hz).harmonics(60, (1, 2, 3, 5, 6), 0.7).spoil()
    return record, lambda times_s: np.interp(times_s, record.t, f0_hz)


def casing_among_body_waves(speeds, seed=0, **options):
    """One casing wave every 3 s, and something else between each two. Also gives their times."""
    record = Record(3 * len(speeds) + 1, **{"levels": 8, "spacing_m": 30, "seed": seed, **options})
    uniform = record.rng.uniform
    times_s = 0.7 + 3 * np.arange(len(speeds)) + uniform(0, 0.3, len(speeds))
    for number, (at_s, speed) in enumerate(zip(times_s, speeds, strict=True)):
        record.casing(at_s, speed, echo_m=uniform(20, 200), start_hz=uniform(80, 98))
        if number % 4 == 0:
            place = uniform(100, 500), uniform(-100, 400)
            record.microseismic_event(at_s + 1.5, 25, uniform(60, 250), *place)
        else:  # a body wave from below, a tube wave, or a high one as fast as steel
            waves = (uniform(2500, 4600), uniform(40, 90)), (1480, 60), (5100, 220)
            record.plane(at_s + 1.5, *waves[number % 4 - 1])
    return record, times_s
