"""Quality-weighted SIRT, with a penalty on roughness whose strength the data choose."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sweepwatch.arrays import Floats, Mask
from sweepwatch.monitor.geophysics.imaging.rays import BentRays, CellGrid
from sweepwatch.monitor.geophysics.robust import robust_rms

_TRACINGS = 6
_REWEIGHTINGS = 4
_ITERATIONS = 60
_PROBES = 3
_CAUTION = 3.0  # times the likeliest penalty: neighbouring picks share some of their error
_DAMPING = 0.4
_SURVEY_ERROR = 0.008  # of a travel time, from positions and triggers; it cancels in a change
_LAYERING = 6.0  # rock changes this much less along a bed than across it
_OUTLIER = 3.0  # standard deviations at which a pick has lost half its weight
_FINEST = 2e-4  # of a travel time: the rays are no more exact than this
_LARGEST_STEP = 0.3


@dataclass(frozen=True)
class SirtFit:
    slowness: Floats
    lengths: sparse.csr_array
    residuals_s: Floats
    trust: Floats  # per pick: 1, falling to 0 for an outlier


def reconstruct(
    rays: BentRays,
    times_s: Floats,
    quality: Floats,
    start: Floats,
    *,
    is_change: bool = False,
    only_slower: bool = False,
    robust: bool = True,
) -> SirtFit:
    """The slowness that fits `times_s`, as `start` times the exponential of a blocky model.

    The penalty is the model's total variation, which keeps a bed's edges sharp. With `is_change`
    it also draws the model to zero, since most of the rock does not change.
    """
    roughness = _roughness(rays.grid, is_change)
    scale_s = float(np.median(times_s))
    model: Floats = np.zeros(len(start))
    echoes: Floats = np.zeros((len(start), _PROBES))  # the models that fit the probes
    probes = np.random.default_rng(0).choice((-1.0, 1.0), (len(times_s), _PROBES))
    trust, held = np.ones(len(times_s)), np.zeros(len(start), bool)
    lengths = rays.lengths()
    residuals = (times_s - lengths @ start) / scale_s
    size = max(float(robust_rms(residuals * quality)), _FINEST)
    noise, jumps, strength = 0.3 * size, np.full(roughness.shape[0], size), 1 / size
    for tracing in range(_TRACINGS):
        slowness, before = start * np.exp(model), model
        kernel = sparse.csr_array(lengths * (slowness / scale_s))
        data = (times_s - lengths @ slowness) / scale_s + kernel @ model
        for _ in range(_REWEIGHTINGS):
            root = quality * np.sqrt(trust) / np.hypot(noise, 0 if is_change else _SURVEY_ERROR)
            weighted = sparse.csr_array(kernel * root[:, None])
            penalty = roughness.T @ (roughness * (strength / jumps)[:, None])
            solved = _iterate(
                weighted,
                sparse.csr_array(penalty),
                np.column_stack([root * data, probes]),
                np.column_stack([model, echoes]),
                held,
            )
            model, echoes = solved[:, 0], solved[:, 1:]
            if only_slower:
                model = np.maximum(model, 0)
                wish = weighted.T @ (root * data - weighted @ model) - penalty @ model
                held = (model == 0) & (wish <= 0)
            # How many numbers the picks have fixed, from how well the fit follows pure noise.
            freedom = float(
                np.clip((probes * (weighted @ echoes)).sum() / _PROBES, 1, 0.8 * len(data))
            )
            residuals = (data - kernel @ model) * quality / np.sqrt(1 - freedom / len(data))
            noise = max(float(robust_rms(residuals)), _FINEST)
            if robust:
                trust = 1 / (1 + (residuals / (_OUTLIER * noise)) ** 4)
            steps = roughness @ model
            jumps = np.hypot(steps, 0.05 * noise)
            wanted = _CAUTION * freedom / max(float((steps**2 / jumps).sum()), 1e-12)
            strength = float(np.clip(wanted, strength / 3, min(3 * strength, 30 / noise)))
        model = before + np.clip(model - before, -_LARGEST_STEP, _LARGEST_STEP)
        if 0 < tracing < _TRACINGS - 1:  # a change of path overshoots as often as not
            model = 0.3 * before + 0.7 * model
        rays.trace(start * np.exp(model))
        lengths = rays.lengths()
    slowness = start * np.exp(model)
    return SirtFit(slowness, lengths, times_s - lengths @ slowness, trust)


def _iterate(
    kernel: sparse.csr_array, penalty: sparse.csr_array, data: Floats, model: Floats, held: Mask
) -> Floats:
    """SIRT on each column of `data`, with successive corrections made conjugate.

    A correction is the weighted mean, over the rays in a cell, of their residuals spread along
    them. Taken one after another they would need thousands of rounds to reach the same model.
    """
    transposed = sparse.csr_array(kernel.T)
    share = (~held / (transposed @ kernel.sum(axis=1) / 8 + penalty.diagonal()))[:, None]
    misfit = transposed @ (data - kernel @ model) - penalty @ model
    direction = share * misfit
    size = (misfit * direction).sum(axis=0)
    for _ in range(_ITERATIONS):
        response = transposed @ (kernel @ direction) + penalty @ direction
        stride = size / ((direction * response).sum(axis=0) + 1e-300)
        model, misfit = model + stride * direction, misfit - stride * response
        correction = share * misfit
        size, last = (misfit * correction).sum(axis=0), size
        direction = correction + size / (last + 1e-300) * direction
    return model


def _roughness(grid: CellGrid, is_change: bool) -> sparse.csr_array:
    rows, columns = grid.shape

    def differences(count: int) -> sparse.csr_array:
        return sparse.csr_array(np.diff(np.eye(count), axis=0))

    parts = [
        _LAYERING * sparse.kron(sparse.eye_array(rows), differences(columns)),
        sparse.kron(differences(rows), sparse.eye_array(columns)),
    ]
    if is_change:
        parts.append(_DAMPING * sparse.eye_array(rows * columns))
    return sparse.csr_array(sparse.vstack(parts))
