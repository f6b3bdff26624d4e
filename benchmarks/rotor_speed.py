"""How well the pilot gives the rotor's speed, on the random machines of the tests."""

import numpy as np

from sweepwatch.monitor.geophysics.rotor_speed import speed_ratio
from tests.acquisition.test_rotor_speed import random_pilot


def main():
    rng = np.random.default_rng(5)
    ratios = np.exp(rng.uniform(np.log(0.5), np.log(2.5), 500))
    found = np.array([speed_ratio(*random_pilot(rng, ratio)) for ratio in ratios], float)
    errors = np.abs(found / ratios - 1)
    print(f"no answer for {np.isnan(found).sum()} of {len(found)}")
    print(f"error: median {np.nanmedian(errors):.2%}, worst {np.nanmax(errors):.2%}")


if __name__ == "__main__":
    main()
