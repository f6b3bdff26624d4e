"""Quality-weighted SIRT, with a penalty on roughness whose strength the data choose."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sweepwatch.arrays import Floats, Integers, Mask
from sweepwatch.monitor.geophysics.imaging.outliers import roll_off
from sweepwatch.monitor.geophysics.imaging.rays import BentRays, CellGrid
from sweepwatch.monitor.geophysics.robust import robust_rms

# All chosen, and tried on synthetic surveys and one site's radar times. None is derived.
# How much work is done:
_TRACINGS, _REWEIGHTINGS, _ITERATIONS = 6, 4, 60
_PROBES = 3  # random vectors that estimate the degrees of freedom
_RAY_SUM_DIVISOR = 8  # balances the rays against the penalty in the preconditioner
_MAX_LOG_STEP = 0.3  # of slowness, between two tracings
_OLD_SHARE, _NEW_SHARE = 0.3, 0.7  # of the model, after a tracing
# The errors of picks, as shares of the median travel time:
_SURVEY_ERROR = 0.008  # from positions and triggers; it cancels in a change
_RAY_ERROR = 2e-4  # the rays are no more exact than this
_EDGE_CELLS = 0.3  # an edge lies anywhere in its cell, which is 1 / √12 of a cell either way
_FIRST_NOISE_SHARE = 0.3  # of the starting model's misfit
_OUTLIER_SIGMAS = 3.0  # a pick this far out has half its weight
_WITNESSES, _AGREEMENT = 2, 0.5  # rays beside a pick, and the share of its residual one must have
_HEARING_TRACINGS = 3  # for so many, a pick with a witness is no outlier
_MAX_FREEDOM = 0.8  # of the number of picks
# The penalty:
_LAYERING = 6.0  # rock changes this much less along a bed than across it
_CHANGE_DAMPING = 0.4  # draws a change towards zero
_OVERSMOOTHING = 3.0  # times the likeliest strength: neighbouring picks share some of their error
_TV_ROUNDING = 0.05  # of the noise; smaller steps in the model are penalised as squares
_MAX_STRENGTH_FACTOR = 3  # from one reweighting to the next
_MAX_STRENGTH = 30  # over the noise

_MIN_VARIATION, _TINY = 1e-12, 1e-300  # against division by zero


@dataclass(frozen=True)
class SirtFit:
    """Slowness in s/m for each cell, the rays' lengths in the cells, and each pick's fit."""

    slowness: Floats
    lengths: sparse.csr_array
    residuals_s: Floats
    robust_weights: Floats  # per pick: 1, falling to 0 for an outlier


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
    """Fit slowness to travel times by quality-weighted SIRT on bent rays.

    With slowness s = s₀ exp(m), it minimises

        ½ Σₖ wₖ (Qₖ (tₖ − Σₙ Lₖₙ sₙ) / σ)² + λ Σ |D m|

    for ray lengths L, quality factors Q, pick error σ, weights w that discount outliers, and
    differences D between neighbouring cells. That penalty, the total variation, keeps a bed's edges
    sharp. Both σ and λ are estimated from the residuals, so neither units nor noise level matter.

    The few rays along a thin bed misfit a smooth model just as wild picks do, but they agree with
    each other. Such picks keep their weight for the first half of the fit, and lose it only if the
    model still cannot explain them.

    Parameters
    ----------
    rays
        One for each pick. They are traced anew as the model changes.
    times_s, quality
        Each pick's time t and its quality factor Q, from 0 to 1.
    start
        The starting slowness s₀ of each cell, in s/m.
    is_change
        `start` is a baseline's model. Then m is also drawn to zero, as most rock does not change.
    only_slower
        Keep m ≥ 0.
    robust
        Discount outliers. Without it, w = 1.

    References
    ----------
    Koedel, Fechner and Stork (2022), DigiMon deliverable D2.9, §1.4, equation 1, for weighting
    SIRT by quality. The penalty, the outlier weights and the conjugate steps are not in it.

    Hutchinson (1989), A stochastic estimator of the trace of the influence matrix for Laplacian
    smoothing splines, Communications in Statistics: Simulation and Computation 18.
    """
    roughness = _roughness(rays.grid, is_change)
    scale_s = float(np.median(times_s))
    model: Floats = np.zeros(len(start))
    probe_models: Floats = np.zeros((len(start), _PROBES))
    probes = np.random.default_rng(0).choice((-1.0, 1.0), (len(times_s), _PROBES))
    robust_weights, pinned = np.ones(len(times_s)), np.zeros(len(start), bool)
    lengths, witnesses = rays.lengths(), rays.witnesses(_WITNESSES)
    residuals = (times_s - lengths @ start) / scale_s
    start_misfit = max(float(robust_rms(residuals * quality)), _RAY_ERROR)
    noise = _FIRST_NOISE_SHARE * start_misfit
    step_scales = np.full(roughness.shape[0], start_misfit)
    strength = 1 / start_misfit
    for tracing in range(_TRACINGS):
        slowness, previous = start * np.exp(model), model
        jacobian = sparse.csr_array(lengths * (slowness / scale_s))
        data = (times_s - lengths @ slowness) / scale_s + jacobian @ model
        for _ in range(_REWEIGHTINGS):
            # A ray along a bed's edge cannot be fitted better than the cells can place that edge.
            edges = np.gradient(model.reshape(rays.grid.shape), axis=0).ravel()
            unplaced = _EDGE_CELLS * quality * (jacobian @ edges)
            row_weights = (
                quality
                * np.sqrt(robust_weights)
                / np.hypot(noise, unplaced if is_change else _SURVEY_ERROR)
            )
            weighted = sparse.csr_array(jacobian * row_weights[:, None])
            penalty = roughness.T @ (roughness * (strength / step_scales)[:, None])
            solved = _iterate(
                weighted,
                sparse.csr_array(penalty),
                np.column_stack([row_weights * data, probes]),
                np.column_stack([model, probe_models]),
                pinned,
            )
            model, probe_models = solved[:, 0], solved[:, 1:]
            if only_slower:
                model = np.maximum(model, 0)
                descent = weighted.T @ (row_weights * data - weighted @ model) - penalty @ model
                pinned = (model == 0) & (descent <= 0)
            # The fit's degrees of freedom, from how well it follows pure noise (Hutchinson).
            freedom = float(
                np.clip(
                    (probes * (weighted @ probe_models)).sum() / _PROBES,
                    1,
                    _MAX_FREEDOM * len(data),
                )
            )
            residuals = (data - jacobian @ model) * quality / np.sqrt(1 - freedom / len(data))
            noise = max(float(robust_rms(residuals)), _RAY_ERROR)
            if robust:
                spared = _has_witness(residuals, witnesses) & (tracing < _HEARING_TRACINGS)
                limits = _OUTLIER_SIGMAS * np.hypot(noise, unplaced)
                robust_weights = 1 / roll_off(~spared * residuals / limits)
            steps = roughness @ model
            step_scales = np.hypot(steps, _TV_ROUNDING * noise)
            wanted = (
                _OVERSMOOTHING
                * freedom
                / max(float((steps**2 / step_scales).sum()), _MIN_VARIATION)
            )
            strongest = min(_MAX_STRENGTH_FACTOR * strength, _MAX_STRENGTH / noise)
            strength = float(np.clip(wanted, strength / _MAX_STRENGTH_FACTOR, strongest))
        model = previous + np.clip(model - previous, -_MAX_LOG_STEP, _MAX_LOG_STEP)
        if 0 < tracing < _TRACINGS - 1:  # a change of path overshoots as often as not
            model = _OLD_SHARE * previous + _NEW_SHARE * model
        rays.trace(start * np.exp(model))
        lengths = rays.lengths()
    slowness = start * np.exp(model)
    return SirtFit(slowness, lengths, times_s - lengths @ slowness, robust_weights)


def _has_witness(residuals: Floats, witnesses: Integers) -> Mask:
    """Whether another shot, on another sensor, misfits alike along nearly the same path."""
    sizes = np.maximum(np.abs(residuals[witnesses]), np.abs(residuals[:, None]))
    alike = np.abs(residuals[witnesses] - residuals[:, None]) < (1 - _AGREEMENT) * sizes
    return np.asarray((alike & (witnesses >= 0)).any(axis=1))


def _iterate(
    jacobian: sparse.csr_array, penalty: sparse.csr_array, data: Floats, model: Floats, pinned: Mask
) -> Floats:
    """SIRT on each column of `data`, with successive corrections made conjugate.

    A correction is the weighted mean, over the rays in a cell, of their residuals spread along
    them. Taken one after another they would need thousands of rounds to reach the same model.
    """
    transposed = sparse.csr_array(jacobian.T)
    preconditioner = (
        ~pinned / (transposed @ jacobian.sum(axis=1) / _RAY_SUM_DIVISOR + penalty.diagonal())
    )[:, None]
    misfit = transposed @ (data - jacobian @ model) - penalty @ model
    direction = preconditioner * misfit
    norm = (misfit * direction).sum(axis=0)
    for _ in range(_ITERATIONS):
        response = transposed @ (jacobian @ direction) + penalty @ direction
        step_size = norm / ((direction * response).sum(axis=0) + _TINY)
        model, misfit = model + step_size * direction, misfit - step_size * response
        correction = preconditioner * misfit
        norm, last_norm = (misfit * correction).sum(axis=0), norm
        direction = correction + norm / (last_norm + _TINY) * direction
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
        parts.append(_CHANGE_DAMPING * sparse.eye_array(rows * columns))
    return sparse.csr_array(sparse.vstack(parts))
