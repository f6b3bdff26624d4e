"""How soon the change detector fires, and how often it is wrong, on synthetic series."""

import numpy as np
from scipy.signal import lfilter

from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity

TRIALS, HISTORY = 400, 100
NEW_VALUES, QUIET_SERIES, QUIET_VALUES = 300, 4, 8760
STEP, DRIFT = np.full(12, 5.0), 0.2 * np.arange(30)


def _outliers(rng, count):
    wild = rng.random(count) < 0.02
    return rng.normal(size=count) + wild * rng.choice([-1, 1], count) * rng.uniform(8, 50, count)


def _wandering(share):
    scale = [np.sqrt(1 - share**2)]
    return lambda rng, count: lfilter(scale, [1, -share], rng.normal(size=count + 50))[50:]


def _daily(rng, count):
    cycle = np.sin(2 * np.pi * (np.arange(count) / 48 + rng.random()))
    return (rng.normal(size=count) + np.sqrt(2) * cycle) / np.sqrt(2)


def rolling(rng, count):
    return np.convolve(rng.normal(size=count + 3), np.full(4, 0.5), "valid")


# Each has a scatter of 1.
NOISES = {
    "Gaussian": lambda rng, count: rng.normal(size=count),
    "2% outliers of 8-50": _outliers,
    "Student's t, 3 degrees": lambda rng, count: rng.standard_t(3, count) / np.sqrt(3),
    "AR(1), 0.5": _wandering(0.5),
    "AR(1), 0.8": _wandering(0.8),
    "half of it a cycle of 48 values": _daily,
    "rolling mean of 4": rolling,
}


def firings(values, sigmas=None, stack=1):
    """The indices at which an alert begins. The error bars are three times too small."""
    detector, sensitivity, found = ChangeDetector(), Sensitivity(stack=stack), []
    sigmas = np.full(len(values), 1 / 3) if sigmas is None else sigmas
    for index, (value, sigma) in enumerate(zip(values.tolist(), sigmas.tolist(), strict=True)):
        before = detector.state
        if detector.update(Point(value, sigma, 0), sensitivity) == "firing" != before:
            found.append(index)
    return found


def delays(noise, change, trials, rng, stack=1):
    """Values from the change's first up to the one that fires; infinite for a miss.

    The change passes through the stack, as one in the ground does.
    """
    signal = lfilter(np.full(stack, 1 / stack), [1], np.concatenate([np.zeros(HISTORY), change]))
    found = []
    for _ in range(trials):
        fired = firings(noise(rng, len(signal)) + rng.choice([-1, 1]) * signal, stack=stack)
        found.append(fired[0] - HISTORY + 1 if fired and fired[0] >= HISTORY else np.inf)
    return np.array(found)


def main():
    rng = np.random.default_rng(1)
    print("noise | steps in 6, 9, 12 | drifts in 30 (median) | new series that fire | false alerts")
    cases = [(name, noise, 1) for name, noise in NOISES.items()] + [("stacks of 4", rolling, 4)]
    for name, noise, stack in cases:
        steps, drifts = (delays(noise, change, TRIALS, rng, stack) for change in (STEP, DRIFT))
        new = [bool(firings(noise(rng, NEW_VALUES), stack=stack)) for _ in range(TRIALS)]
        false = [firings(noise(rng, QUIET_VALUES), stack=stack) for _ in range(QUIET_SERIES)]
        print(
            name,
            ", ".join(f"{np.mean(steps <= most):.1%}" for most in (6, 9, 12)),
            f"{np.mean(drifts <= 30):.1%} ({np.median(drifts):g})",
            f"{np.mean(new):.1%}",
            f"{sum(map(len, false))} in {QUIET_SERIES * QUIET_VALUES}",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
