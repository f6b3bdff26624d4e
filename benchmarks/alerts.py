"""How soon the change detector fires, and how often it is wrong, on synthetic series."""

import numpy as np
from scipy.signal import lfilter

from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity

TRIALS, HISTORY = 100, 100
QUIET_SERIES, QUIET_VALUES = 4, 8760


def _outliers(rng, count):
    wild = rng.random(count) < 0.02
    return rng.normal(size=count) + wild * rng.choice([-1, 1], count) * rng.uniform(8, 50, count)


# Each has a scatter of 1.
NOISES = {
    "Gaussian": lambda rng, count: rng.normal(size=count),
    "2% outliers of 8-50": _outliers,
    "Student's t, 3 degrees": lambda rng, count: rng.standard_t(3, count) / np.sqrt(3),
    "AR(1), 0.5": lambda rng, count: lfilter([0.75**0.5], [1, -0.5], rng.normal(size=count)),
    "rolling mean of 4": lambda rng, count: np.convolve(
        rng.normal(size=count + 3), np.full(4, 0.5), "valid"
    ),
}


def firings(values, sigmas=None, sensitivity=None):
    """The indices at which an alert begins. The error bars are three times too small."""
    detector, found = ChangeDetector(), []
    sigmas = np.full(len(values), 1 / 3) if sigmas is None else sigmas
    for index, (value, sigma) in enumerate(zip(values.tolist(), sigmas.tolist(), strict=True)):
        before = detector.state
        after = detector.update(Point(value, sigma, 0), sensitivity or Sensitivity())
        if after == "firing" != before:
            found.append(index)
    return found


def delays(noise, change, history, trials, rng):
    """Values from the change's first up to the one that fires; infinite for a miss."""
    found = []
    for _ in range(trials):
        signal = np.concatenate([np.zeros(history), change * rng.choice([-1, 1])])
        fired = firings(noise(rng, len(signal)) + signal)
        found.append(fired[0] - history + 1 if fired and fired[0] >= history else np.inf)
    return np.array(found)


def main():
    rng = np.random.default_rng(1)
    print("noise | steps in 6 | median | drifts in 30 | median | false alerts")
    for name, noise in NOISES.items():
        false = sum(len(firings(noise(rng, QUIET_VALUES))) for _ in range(QUIET_SERIES))
        steps = delays(noise, np.full(10, 5.0), HISTORY, TRIALS, rng)
        drifts = delays(noise, 0.2 * np.arange(30), HISTORY, TRIALS, rng)
        print(
            f"{name} | {np.mean(steps <= 6):.1%} | {np.median(steps):g} | "
            f"{np.mean(drifts <= 30):.1%} | {np.median(drifts):g} | "
            f"{false} in {QUIET_SERIES * QUIET_VALUES}",
            flush=True,
        )


if __name__ == "__main__":
    main()
