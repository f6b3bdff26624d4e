"""The layers' velocities, corrected by the direct P times of the site's own shots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweepwatch.arrays import Floats
from sweepwatch.monitor.geophysics.imaging.layered import shoot
from sweepwatch.monitor.geophysics.location.model import LayeredEarth, P, crossed
from sweepwatch.monitor.geophysics.robust import robust_rms

# Design choices.
_PRIOR_ERRORS = 2  # a layer may be out by this many times the model as a whole
_LEAST_SIGMA_S = 3e-4
_OUTLIER_SIGMAS = 2.4  # Cauchy weights of this width keep 95% of the efficiency
_STEPS, _FEWEST_TIMES = 6, 5


@dataclass(frozen=True)
class ShotTimes:
    source_m: Floats
    sensors_m: Floats
    times_s: Floats


def calibrated(earth: LayeredEarth, shots: Sequence[ShotTimes]) -> LayeredEarth:
    """Scale each layer's slowness by 1 + mᵢ, for P and S alike, by damped least squares.

        t = Σ (1 + mᵢ) lᵢ / vᵢ + (each shot's own delay)

    The delay takes up the weathered layer and the pilot, so only the differences between sensors
    count. Layers that they do not span keep their velocities, and the model keeps its stated error.
    """
    shots = [each for each in shots if len(each.times_s) >= _FEWEST_TIMES]
    if not shots:
        return earth
    layers, times_s = len(earth.tops_m), np.concatenate([each.times_s for each in shots])
    delays = np.repeat(np.eye(len(shots)), [len(each.times_s) for each in shots], axis=0)
    crossed_m = np.vstack([crossed(earth.tops_m, s.source_m[2:], s.sensors_m[:, 2]) for s in shots])
    offsets_m = np.concatenate([np.hypot(*(s.sensors_m - s.source_m)[:, :2].T) for s in shots])
    damping = np.append(
        np.full(layers, (_PRIOR_ERRORS * earth.vp_error) ** -2), [1e-6] * len(shots)
    )
    state = np.zeros(layers + len(shots))
    for step in range(_STEPS):
        speeds_m_s = earth.speeds_m_s[P] / np.exp(state[:layers])
        path = shoot(crossed_m, speeds_m_s, offsets_m)
        late_s = times_s - path.times_s - delays @ state[layers:]
        if not step:
            state[layers:] = [np.median(late_s[own > 0]) for own in delays.T]
            continue
        sigma_s = max(float(robust_rms(late_s)), _LEAST_SIGMA_S)
        weights = 1 / (sigma_s**2 + (late_s / _OUTLIER_SIGMAS) ** 2)
        design = np.hstack([path.lengths_m / speeds_m_s, delays])
        normal = design.T * weights @ design + np.diag(damping)
        state += np.linalg.solve(normal, design.T @ (weights * late_s) - damping * state)
    # Rounded, so that a model which has hardly changed keeps its travel-time tables.
    return replace(earth, speeds_m_s=earth.speeds_m_s / np.exp(state[:layers].round(3)))
