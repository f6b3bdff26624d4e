"""How soon the change detector fires, and how often it is wrong, on synthetic series.

Give the names of the tables to make, and a seed: `python -m benchmarks.alerts noise decade 7`.
"""

import sys
import time

import numpy as np
from scipy.signal import lfilter

from sweepwatch.monitor.geophysics.change import ChangeDetector, Point, Sensitivity

TRIALS, HISTORY = 100, 100
HOUR_S, YEAR = 3600, 8766
STEP, DRIFT = np.full(8, 5.0), 0.2 * np.arange(40)


def wild(rng, count, share=0.02):
    return (rng.random(count) < share) * rng.choice([-1, 1], count) * rng.uniform(4, 50, count)


def wandering(rng, count, pole=0.8):
    lead = round(10 / (1 - pole))
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=count + lead))[lead:]


def stacked(shots, stack=4):
    return np.convolve(shots, np.full(stack, 1 / stack), "valid")


def cycle(rng, count, period):
    """Of amplitude 1, and not quite a sine."""
    phase = 2 * np.pi * (np.arange(count) / period + rng.random())
    return np.sin(phase) + 0.2 * np.sin(2 * phase + 6 * rng.random()) + 0.03 * np.sin(5 * phase)


# Each has a scatter of 1 without its outliers, and is given with the stack that it came through.
NOISES = {
    "2% outliers": (lambda rng, n: rng.normal(size=n) + wild(rng, n), 1),
    "AR(0.8), 2% outliers": (lambda rng, n: wandering(rng, n) + wild(rng, n), 1),
    "stacks of 4": (lambda rng, n: 2 * stacked(rng.normal(size=n + 3)), 4),
    "stacks of 4 of AR(0.8)": (lambda rng, n: stacked(wandering(rng, n + 3)) / 0.88, 4),
    "stacks of 4, 1% bad shots": (
        lambda rng, n: 2 * stacked(rng.normal(size=n + 3) + wild(rng, n + 3, 0.01)),
        4,
    ),
    "stacks of 4 of AR(0.8), 1% bad shots": (
        lambda rng, n: stacked(wandering(rng, n + 3) + wild(rng, n + 3, 0.01)) / 0.88,
        4,
    ),
}


def states(values, sigmas=0.0, weather=0.0, apart_s=HOUR_S, **sensitivity):
    """Whether it is firing at each value."""
    detector, settings = ChangeDetector(), Sensitivity(**sensitivity)
    rows = np.column_stack(np.broadcast_arrays(values, sigmas, weather)).tolist()
    return np.array(
        [
            detector.update(at * apart_s, Point(value, sigma, weather=wet), settings) == "firing"
            for at, (value, sigma, wet) in enumerate(rows)
        ]
    )


def firings(values, *columns, **options):
    """The indices at which an alert begins."""
    firing = states(values, *columns, **options)
    return np.flatnonzero(np.diff(firing.astype(int), prepend=0) > 0).tolist()


def delay(fired, history):
    """Values from the change's first up to the one that fires; infinite for a miss."""
    return fired[0] - history + 1 if fired and fired[0] >= history else np.inf


def through_stack(change, history, stack):
    return lfilter(np.full(stack, 1 / stack), [1], np.concatenate([np.zeros(history), change]))


def delays(name, change, trials, rng, history=HISTORY):
    """The change passes through the stack, as one in the ground does."""
    noise, stack = NOISES[name]
    signal, found = through_stack(change, history, stack), []
    for _ in range(trials):
        values = noise(rng, len(signal)) + rng.choice([-1, 1]) * signal
        found.append(delay(firings(values, 1, stack=stack), history))
    return np.array(found)


def seasons(name, years, rng):
    """Hourly, with cycles of up to 5 and 15 times the noise."""
    count = round(years * YEAR)
    cycles = rng.uniform(1, 5) * cycle(rng, count, 24)
    cycles += rng.uniform(3, 15) * cycle(rng, count, YEAR)
    return NOISES[name][0](rng, count) + cycles


def storm(rng, dry, leak):
    """A new series in µs, in stacks of 4, and then rain whose bias is as large as is stated."""
    sigma, count = rng.uniform(3, 5), 8 if leak else 24
    weather = through_stack(np.full(count, rng.uniform(5, 15 if leak else 40)), dry, 4)
    bias = weather * np.clip(rng.normal(), -1 if leak else -2.5, 2.5)
    change = through_stack(np.full(count, leak * rng.uniform(70, 110)), dry, 4)
    values = sigma * NOISES["stacks of 4"][0](rng, dry + count) + bias + change
    return firings(values, sigma, weather, stack=4, min_change=10)


def soil(rng, days):
    """Daily dv/v as shallow rock gives it: seasons that differ, storms that drain, and gaps."""
    wet = np.maximum(cycle(rng, days, 365.25), 0) * np.repeat(rng.lognormal(0, 0.5, 99), 365)[:days]
    rain = (rng.random(days) < 0.02 + 0.2 * wet) * rng.exponential(1, days)
    water = lfilter([1], [1, -np.exp(-1 / rng.uniform(20, 200))], rain)
    heat = cycle(rng, days, 365.25) + 0.3 * wandering(rng, days, 0.9)
    values = rng.uniform(0.3, 1) * heat - rng.uniform(0.2, 1) * water / water.std()
    values += rng.uniform(0.05, 0.4) * rng.standard_t(4, days) + wandering(rng, days, 0.999) / 2
    return stacked(values, rng.choice([1, 5, 10, 30]))


def prompt_share(name, history, rng):
    """Of steps that fire within 8 values. The past is taken as it is, without judging it."""
    (noise, stack), found = NOISES[name], 0
    settings, times_s = Sensitivity(stack=stack), HOUR_S * np.arange(history + len(STEP))
    for _ in range(2 * TRIALS):
        values = noise(rng, len(times_s)) + through_stack(STEP, history, stack)
        points = [Point(value) for value in values.tolist()]
        detector = ChangeDetector.knowing(times_s[:history], points[:history], settings)
        new = zip(times_s[history:], points[history:], strict=True)
        found += any(detector.update(*each, settings) == "firing" for each in new)
    return found / (2 * TRIALS)


def noise_table(rng):
    print("noise | steps in 8, after 100 and 500 | drifts in 40 (median) | new series that fire")
    for name, (noise, stack) in NOISES.items():
        steps = ", ".join(f"{prompt_share(name, each, rng):.0%}" for each in (HISTORY, 500))
        drifts = delays(name, DRIFT, TRIALS // 5, rng)
        new = [bool(firings(noise(rng, HISTORY), stack=stack)) for _ in range(TRIALS // 2)]
        found = f"{np.mean(drifts <= 40):.0%} ({np.median(drifts):g})"
        print(name, steps, found, f"{np.mean(new):.0%}", sep=" | ")


def decade_table(rng):
    print("noise, with cycles | false alerts in the first year | in ten more | CPU s a year")
    for name, (_, stack) in list(NOISES.items())[1:]:
        start = time.process_time()
        fired = np.array(firings(seasons(name, 11, rng), 0, stack=stack))
        cost = f"{(time.process_time() - start) / 11:.1f}"
        print(name, (fired < YEAR).sum(), (fired >= YEAR).sum(), cost, sep=" | ")


def storm_table(rng):
    print("dry values | leaks in rain found in 8 shots | alerts in rain alone")
    for dry in (12, 20, 30):
        found = [delay(storm(rng, dry, True), dry) <= 8 for _ in range(TRIALS)]
        false = [bool(storm(rng, dry, False)) for _ in range(TRIALS)]
        print(dry, f"{np.mean(found):.1%}", f"{np.mean(false):.1%}", sep=" | ")


def leak_table(rng):
    print("values a day | 25 µs leaks on a yearly ±30 µs found in 8: first year | second year")
    for daily in (1, 2):
        shares = []
        for first, last in ((30, 365), (365, 730)):
            found = []
            for _ in range(TRIALS // 4):
                history = daily * rng.integers(first, last)
                values = 30 * cycle(rng, history + 8, daily * 365.25)
                values += 3 * rng.normal(size=history + 8) + through_stack(5 * STEP, history, 1)
                fired = firings(values, 0, apart_s=86400 / daily, min_change=10, latches=True)
                found.append(delay(fired, history) <= 8)
            shares.append(f"{np.mean(found):.0%}")
        print(daily, *shares, sep=" | ")


def soil_table(rng):
    print("rule | alerts a year | share of the time firing: mean, worst series")
    series = [soil(rng, 6 * 365) for _ in range(10)]
    for latches in (False, True):
        firing = [states(each, 0, apart_s=86400, latches=latches) for each in series]
        alerts = np.mean([(np.diff(each.astype(int)) > 0).sum() / 6 for each in firing])
        shares = [each.mean() for each in firing]
        name = "latching" if latches else "plain"
        print(name, f"{alerts:.2f}", f"{np.mean(shares):.1%}, {max(shares):.1%}", sep=" | ")


TABLES = {
    "noise": noise_table,
    "decade": decade_table,
    "storm": storm_table,
    "leak": leak_table,
    "soil": soil_table,
}


def main(*words):
    seed = next((int(word) for word in words if word.isdecimal()), 1)
    for name in [word for word in words if not word.isdecimal()] or TABLES:
        TABLES[name](np.random.default_rng(seed))


if __name__ == "__main__":
    main(*sys.argv[1:])
