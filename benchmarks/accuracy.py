"""Time-shift error against the Cramér–Rao bound, on synthetic sweeps with default settings."""

from dataclasses import replace

import numpy as np

from tests.synthetic import Survey, accuracy, measure

USUAL = Survey(channels=48)
CASES = {
    "0–150–0 Hz in 20 s": USUAL,
    "in 50 s": replace(USUAL, times_s=(0, 25, 50)),
    "0–100–0 Hz in 8 s": replace(USUAL, times_s=(0, 4, 8), speeds_hz=(0, 100, 0)),
    "10–120 Hz, up only": replace(USUAL, times_s=(0, 15), speeds_hz=(10, 120)),
    "a 3 s hold at the top": replace(USUAL, times_s=(0, 10, 13, 23), speeds_hz=(0, 150, 150, 0)),
    "noise × 7": replace(USUAL, noise=2),
    "noise ÷ 15": replace(USUAL, noise=0.02, hum=0.05),
    "hum × 10": replace(USUAL, hum=5),
    "0–180–0 Hz, hum at its top": replace(USUAL, speeds_hz=(0, 180, 0), hum=1),
    "no harmonics": replace(USUAL, harmonics=()),
    "echoes 40 and 110 ms behind": replace(USUAL, echoes=((0.04, 0.4), (0.11, -0.3))),
    "a burst of 20 × the noise in a tenth of each sweep": replace(USUAL, burst=20),
    "that burst on all channels at once": replace(USUAL, burst=20, common_burst=True),
}


def main():
    print("| Case | Error ÷ bound | 95% intervals cover | Flagged |\n|---|---|---|---|")
    rows = [(name, survey, "wiener") for name, survey in CASES.items()]
    rows += [(f"`{method}`", USUAL, method) for method in ("water-level", "gabor")]
    for name, survey, method in rows:
        ratio, coverage, flagged = accuracy(survey, pairs=20, seed=2, method=method)
        print(f"| {name} | {ratio:.2f} | {coverage:.1%} | {flagged:.1%} |", flush=True)
    rng, quiet = np.random.default_rng(2), replace(USUAL, noise=0, hum=0)
    worst_s = max(
        np.abs(each.dt_s).max() for each in measure([quiet.shot(rng)[0] for _ in range(10)])
    )
    print(f"\nNo noise and no change: at worst {1e6 * worst_s:.2f} µs.")


if __name__ == "__main__":
    main()
