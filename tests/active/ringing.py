"""A well under a soil that rings, as sums of delayed sweeps. Every true shift is exact.

The processing assumes one wavelet for all depths. Here the soil's delay depends on the ray's angle,
beds reflect, and the horizontal force makes a wave of its own.
"""

import numpy as np

import sweepwatch as sw

RATE_HZ, COUNT = 500, 3000
DEPTHS_M = np.arange(150.0, 380, 5)
ZONES = {"above": (170, 250), "seal": (262, 292), "reservoir": (316, 380)}
MASKS = {
    name: np.append(False, (top <= DEPTHS_M) & (bottom > DEPTHS_M))
    for name, (top, bottom) in ZONES.items()
}
_HZ = np.fft.rfftfreq(COUNT, 1 / RATE_HZ)


class RingingWell:
    def __init__(self, seed, noise=0.02, common=0.0, offset_m=120):
        self.rng = rng = np.random.default_rng(seed)
        self.noise, self.common, self.offset_m = noise, common, offset_m
        self.speed_m_s, self.soil_s = rng.uniform((1900, 0.008), (2700, 0.025))
        self.beds = list(zip(rng.uniform(160, 450, 25), rng.normal(0, 0.05, 25), strict=True))

    def responses(self, wet=0.0, leak_s=0.0, plume=0.0):
        """To the vertical and the horizontal force. `plume` is a reflection coefficient."""
        late_s = leak_s * (DEPTHS_M > 255) + 5e-3 * abs(plume) * (DEPTHS_M > 300)
        paths = [(1, DEPTHS_M)]
        for depth_m, size in [*self.beds, (297, plume), (307, -plume)]:
            paths.append((size * (depth_m > DEPTHS_M), 2 * depth_m - DEPTHS_M))
        total = 0
        for size, image_m in paths:
            distance_m = np.hypot(image_m, self.offset_m)
            sine = self.offset_m / distance_m
            soil_s = self.soil_s * (1 + 0.05 * wet) * np.sqrt(1 - (0.25 * sine) ** 2)
            soil = _delay(soil_s) / (1 + (0.5 + 0.1 * wet) * _delay(2 * soil_s))
            wave = _delay(distance_m / self.speed_m_s + late_s) * soil
            total += wave * (size * 250 / distance_m * np.array([1 + 0 * sine, sine]))[:, :, None]
        return total

    def stack(self, shots=2, gains=1.0, like=None, **state):
        rng, responses, gathers = self.rng, self.responses(**state), []
        for sense in (1, -1) * (shots // 2):
            share = (np.arange(COUNT) / RATE_HZ - 0.3) / 4
            speed = np.clip(1 - np.abs(2 * share - 1), 0, 1) * rng.normal(1, 0.015)
            force = speed**2 * np.exp(2j * np.pi * np.cumsum(speed) * 120 / RATE_HZ)
            forces = np.fft.rfft([force.real, sense * force.imag])[:, None]
            fibre = np.fft.irfft((responses * forces).sum(axis=0)) * np.reshape(gains, (-1, 1))
            fibre += self.noise * rng.normal(size=fibre.shape) + self.common * rng.normal(
                size=COUNT
            )
            record = sw.record(np.vstack([force.real, fibre]), rate_hz=RATE_HZ)
            options = {"length_s": 0.8} if like is None else {"like": like}
            gathers.append(like := sw.deconvolve(record, 0, sense=sense, **options))
        return sw.stack(gathers)

    def shifts(self, baseline=None, **state):
        baseline = self.stack() if baseline is None else baseline
        return sw.time_shifts(
            baseline, self.stack(like=baseline, **state), reference=MASKS["above"]
        )


def _delay(times_s):
    return np.exp(-2j * np.pi * np.outer(times_s, _HZ).astype(np.float32))


def zones_us(shifts):
    """Each zone's differential shift, its σ, and what subtracting raw shifts would have given."""
    table = sw.zone_shifts(shifts, MASKS, reference="above")
    table["raw"] = table.dt_s - table.dt_s["above"]
    columns = {"dt_differential_s": "matched", "dt_differential_sigma_s": "sigma"}
    return 1e6 * table.rename(columns=columns)[["matched", "sigma", "raw", "dt_weather_s"]]
