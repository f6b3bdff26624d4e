"""The passive methods against known answers: python -m benchmarks.passive [PART...]"""

import pickle
import sys
import time
from collections import Counter

import numpy as np

from sweepwatch.monitor.geophysics.passive.cement import BASELINE_WAVES, cement_proxy
from sweepwatch.monitor.workers.passive.frames import process_frames
from tests.passive.emulated import CYCLE_S, Emulated, mixed
from tests.passive.records import KNOCKS, Record, casing_among_body_waves, drifting_comb


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def comb():
    errors, sigmas = [], []
    for seed in range(10):
        record, truth = drifting_comb(seed=seed)
        times_s, f0_hz, sigma_hz = record.track()
        errors, sigmas = [*errors, *(f0_hz - truth(times_s))], [*sigmas, *sigma_hz]
    found = np.isfinite(errors)
    errors, sigmas = np.array(errors)[found], np.array(sigmas)[found]
    print(f"comb: {found.sum()} of {len(found)} windows, {rms(errors):.4f} Hz RMS,", end=" ")
    print(f"{np.abs(errors).max():.4f} Hz at worst, error over sigma {rms(errors / sigmas):.2f}")


def no_comb():
    false = 0
    for seed in range(60):
        record = Record(60, seed=seed).harmonics(60, (1, 2, 3, 5, 6, 7, 9, 12), 0.7)
        false += np.isfinite(record.harmonics(7.75, range(1, 21), 0.2).spoil().track()[1]).sum()
    print(f"an hour with mains and a pump jack but no comb: {false} frequencies")


def casing():
    errors, sigmas, false, count = [], [], 0, 0
    for seed in range(10):
        speeds = np.random.default_rng(seed).uniform(4700, 5400, 20)
        record, times_s = casing_among_body_waves(speeds, seed)
        count += len(speeds)
        for wave in record.process().waves:
            nearest = np.abs(times_s - wave.time_s).argmin()
            if abs(times_s[nearest] - wave.time_s) > 0.02:
                false += 1
                continue
            errors.append(wave.velocity_m_s - speeds[nearest])
            sigmas.append(wave.sigma_m_s)
    print(
        f"casing: {len(errors)} of {count} found, {false} false, {rms(errors):.1f} m/s RMS,",
        end=" ",
    )
    print(f"error over sigma {rms(np.divide(errors, sigmas)):.2f}")
    for start in KNOCKS:
        record = Record(81, 8, spacing_m=30)
        for at_s in np.arange(1, 81, 2) + record.rng.uniform(0, 0.1, 40):
            record.knock(at_s, 5100, start=start)
        errors = [wave.velocity_m_s - 5100 for wave in record.process().waves]
        print(f"{start}: {len(errors)} of 40, bias {np.mean(errors):.0f}, RMS {rms(errors):.0f}")
    for change in (-100, 100):
        record, _ = casing_among_body_waves([5100] * BASELINE_WAVES + [5100 + change] * 10)
        speeds = [wave.velocity_m_s for wave in record.process().waves]
        proxies = [
            round(cement_proxy(speeds[:BASELINE_WAVES], speeds[: BASELINE_WAVES + after])[0])
            for after in range(1, 11)
        ]
        print(f"cement proxy after each of 10 waves, change {change:+}: {proxies}")


def events(snr=8, seeds=range(5000, 5020), spread=2):
    """Each seed is a site of its own, for two cycles. No threshold was chosen on these seeds."""
    seconds, scores, others = 2 * CYCLE_S, Counter(), Counter()
    for seed in seeds:
        site = Emulated(mixed(snr, seed, spread), 8, rate_hz=1000)
        found = site.process(seconds, sweeps=True)
        for kind, counts in site.score(found, seconds).items():
            scores[kind] += np.array(counts)
        others.update(event.kind for event in found.events)
    for kind, (right, reported, there) in scores.items():
        print(f"SNR {snr}, {kind}: {right} right of {reported} reported and {there} emulated")
    print(f"{others['unknown']} unknown, {others['sweep']} of {2 * len(seeds)} sweeps,", end=" ")
    print(f"{others['casing']} casing waves for {4 * len(seeds)}")


def picks():
    for snr in (3, 10, 100):
        errors, sigmas = [], []
        for seed in range(20):
            record = Record(2, rate_hz=2000, seed=seed)
            truth_s = record.ringing(
                1, snr, record.rng.uniform(60, 250), 0.01, record.rng.uniform(200, 800)
            )
            for event in record.events():
                for phase, times_s in zip("ps", truth_s, strict=True):
                    picks_s = np.array(event.attributes[f"{phase}_picks_s"], float)
                    errors += list(event.time_s + picks_s - times_s)
                    sigmas += event.attributes[f"{phase}_sigmas_s"]
        errors, sigmas = np.array(errors), np.array(sigmas, float)
        picked = np.isfinite(errors)
        print(f"P at SNR {snr}: {picked.sum()} of 480 onsets, median error", end=" ")
        print(f"{1e3 * np.median(np.abs(errors[picked])):.2f} ms,", end=" ")
        print(f"{np.mean(np.abs(errors / sigmas)[picked] < 2):.0%} within 2 sigma")


def fast_tremor():
    waves, tremors = 0, 0
    for slowest in (1500, 2500, 4000, 4700, 5000, 5500, 7000, 12_000):
        for snr in (5, 25, 200):
            record = Record(30, rate_hz=1000, seed=slowest + snr)
            found = record.tremor(5, snr, speeds_m_s=(slowest, 1.2 * slowest)).process()
            waves, tremors = (
                waves + len(found.waves),
                tremors + any(e.kind == "lpld" for e in found.events),
            )
    print(f"24 tremors at 1,500 to 14,400 m/s: {tremors} named, {waves} casing waves")


def cost():
    """As the daemon works: in batches of 2 s, each with its trip to a worker and back."""
    string = Emulated(mixed(spread=2))
    fibre = Emulated(mixed(spread=2), 2000, 1, spacing_m=1, rate_hz=2000, fibre=True)
    shares = []
    for site in (string, fibre):
        processor, spent_s = site.processor(), 0.0
        for frame in site.frames(CYCLE_S, sweeps=True):
            started = time.process_time()
            work = pickle.loads(pickle.dumps((processor, [frame], [])))
            processor, _ = pickle.loads(pickle.dumps(process_frames(*work)))
            spent_s += time.process_time() - started
        shares.append(100 * spent_s / CYCLE_S)
    print(f"36 channels at 4 kHz: {shares[0]:.1f}% of a core; the fibre at 2 kHz: {shares[1]:.1f}%")
    print(f"three such wells and the fibre: {3 * shares[0] + shares[1]:.1f}%")


if __name__ == "__main__":
    for part in (comb, no_comb, casing, fast_tremor, events, picks, cost):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
