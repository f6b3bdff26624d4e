"""S-wave shifts under a pressured reservoir in full-wave earths, against those of rays.

    python -m benchmarks.shear [SEED ...]

The well is the near one: S reaches the deep levels of the far one after the stored 0.48 s.
"""

import sys
from dataclasses import replace
from tempfile import NamedTemporaryFile

import numpy as np

import sweepwatch as sw
from benchmarks import earths
from benchmarks.fullwave import ZONES
from benchmarks.shots import RATE_HZ, Shots
from sweepwatch.modelling.earth import CrossSection

DEPTHS_M = np.append(0, earths.DEPTHS_M)
MASKS = {n: (z["top_m"] <= DEPTHS_M) & (z["bottom_m"] > DEPTHS_M) for n, z in ZONES.items()}


def trial(seed):
    """The true and the measured differential shift under the reservoir, and its σ."""
    drawn, drop = earths.draw(seed), np.random.default_rng(seed).uniform(0.03, 0.1)
    dry = drawn.states["dry"].layers
    soft = dry.scaled(*drawn.places["reservoir_m"], vs_m_s=1 - drop, vp_m_s=1 - drop / 3)
    offset_m, depths_m = earths.WELLS_M["near"], DEPTHS_M[MASKS["reservoir"]]
    before_s, after_s = (
        np.mean(
            [earths.ray_time_s(replace(rock, vp_m_s=rock.vs_m_s), offset_m, z) for z in depths_m]
        )
        for rock in (dry, soft)
    )
    states = {"dry": CrossSection(dry), "pressure": CrossSection(soft)}
    responses = earths.responses(states, {"near": offset_m})
    with NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, depth_m=earths.DEPTHS_M, **responses)
        shots = Shots(file.name, "near", seed)
    gathers = []
    for state, sense in zip(8 * ["dry"] + 4 * ["pressure"], 6 * (1, -1), strict=True):
        record = sw.record(shots.shot(state, sense), rate_hz=RATE_HZ)
        gathers.append(sw.deconvolve(record, 0, sense=sense, like=gathers[0] if gathers else None))
    shifts = sw.shear_shifts(gathers[:8], gathers[8:], reference=MASKS["above"])
    zone = sw.zone_shifts(shifts, MASKS, reference="above").loc["reservoir"]
    return after_s - before_s, zone.dt_differential_s, zone.dt_differential_sigma_s


if __name__ == "__main__":
    for seed in [int(each) for each in sys.argv[1:]] or range(211, 221):
        true_us, found_us, sigma_us = (1e6 * each for each in trial(seed))
        print(
            f"{seed}: {found_us:.0f} ± {sigma_us:.0f} µs, {found_us / true_us:.0%} of {true_us:.0f}"
        )
