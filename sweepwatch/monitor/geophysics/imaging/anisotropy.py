"""The 21 stiffnesses from slowness and polarisation, allowing for the errors in both."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging import elasticity
from sweepwatch.monitor.geophysics.imaging.elasticity import UPPER, terms_to_voigt, voigt_to_tensor
from sweepwatch.monitor.geophysics.imaging.outliers import roll_off

_BASIS = voigt_to_tensor(terms_to_voigt(np.eye(21)))
# Each wave gives three equations, so its misfit is χ² with three degrees of freedom.
_MEDIAN_CHI2 = 2.366
_OUTLIER_CHI2 = 20.0  # chosen: Gaussian errors pass it about once in 6,000 waves
_FEWEST_EXACT_WAVES = 7  # 21 terms, at three equations a wave
_POISSON_MODULUS_RATIO = 3  # Vp² / Vs² in a Poisson solid, assumed where one wave is missing

# The rest are chosen, and tried on synthetic waves only.
# Standard deviations of a stiffness, as shares of the P modulus:
_PRIOR_SIGMA = 0.3  # how far from isotropic a rock may be
_NULL_SPACE_SIGMA = 0.001  # how firmly what no wave constrains is held at the prior
_MAX_RESOLVED_SIGMA = 0.04  # with more, a term is not reported
# The errors of the observations:
_DEFAULT_SLOWNESS_SIGMA, _DEFAULT_POLARISATION_SIGMA = 0.013, 0.03  # of P's slowness, and of 1
_SIGMA_LIMITS = (1e-3, 30)  # of an estimate, over those defaults
_MIN_POLARISATION_RATIO = 0.3  # of its error to that of slowness, each over its default
_MIN_WAVES_TO_ESTIMATE_SIGMA = 20
_MIN_REDUNDANCY = 0.1
_SINGULARITY_FACTOR, _SINGULARITY_FLOOR = 4, 1e-4  # of the second-order error
_OUTLIER_WEIGHT = 0.5  # a wave with less is an outlier
# The starting model:
_MIN_P_COSINE = 0.7  # between slowness and polarisation
_ONLY_P_SHARE, _ONLY_S_SHARE = 0.9, 0.1  # of the waves that are P; the rest may be mistakes
_MIN_MODULUS_RATIO, _MAX_SHEAR_SHARE = 2, 0.7  # Vp² / Vs² without P, and Vs² / Vp² at most
_START_ITERATIONS, _START_OUTLIER_MEDIANS = 8, 4
_START_PRIOR_WEIGHT, _START_DAMPING = 30, 1e-3
# The adjustment:
_ITERATIONS, _NULL_SPACE_EVERY, _STEP_SHARE = 60, 10, 0.7
_MIN_INFORMATION_RATIO = 5.0  # over what noise alone gives, for a combination to be constrained
_DRAWS = 2000  # for Monte Carlo estimates
_MIN_SPLITTING, _MAX_AZIMUTH_SIGMA_DEG = 1e-4, 10  # for a fast azimuth to be reported

# Guards against rounding and division by zero.
_MIN_SIGMA, _MIN_MISFIT, _TINY_REDUNDANCY, _RIDGE, _RANK_TOLERANCE = 1e-9, 1e-6, 1e-12, 1e-9, 1e-13


@dataclass(frozen=True)
class PlaneWaves:
    """P and S waves observed at one place. Axis 1 points east, 2 south and 3 down."""

    slowness_s_km: Floats  # wave × axis
    polarisations: Floats  # wave × axis, of any length and either sign


@dataclass(frozen=True)
class StiffnessEstimate:
    """The 21 density-scaled stiffnesses in km²/s². What is unresolved is NaN in each property."""

    terms: Floats
    covariance: Floats
    resolved: Mask
    slowness_sigma_s_km: float
    polarisation_sigma: float
    outliers: Mask

    @property
    def voigt(self) -> Floats:
        return terms_to_voigt(np.where(self.resolved, self.terms, np.nan))

    @property
    def sigma(self) -> Floats:
        return terms_to_voigt(np.where(self.resolved, np.sqrt(np.diag(self.covariance)), np.nan))

    @property
    def unresolved(self) -> list[str]:
        return [name for name, ok in zip(elasticity.NAMES, self.resolved, strict=True) if not ok]

    def draws(self, seed: int = 0) -> Floats:
        """Random Voigt matrices with the estimate's mean and covariance."""
        rng = np.random.default_rng(seed)
        return terms_to_voigt(
            rng.multivariate_normal(self.terms, self.covariance, _DRAWS, method="eigh")
        )

    @cached_property
    def vertical_km_s(self) -> tuple[Floats, Floats]:
        """Vs2, Vs1 and Vp, and their standard deviations."""
        speeds = elasticity.vertical_waves(terms_to_voigt(self.terms))[0]
        sigmas = elasticity.vertical_waves(self.draws())[0].std(axis=0)
        shear, compressional = self._resolves("a44", "a45", "a55"), self._resolves("a33")
        known = np.array([shear, shear, compressional])
        return np.where(known, speeds, np.nan), np.where(known, sigmas, np.nan)

    @property
    def vertical_m_s(self) -> dict[str, tuple[float, float]]:
        """The same by name, in m/s."""
        waves = zip(elasticity.VERTICAL_WAVES, *self.vertical_km_s, strict=True)
        return {name: (1000 * speed, 1000 * sigma) for name, speed, sigma in waves}

    @cached_property
    def fast_azimuth_deg(self) -> tuple[float, float]:
        """With its standard deviation. NaN unless the splitting stands out of its error."""
        azimuth = float(elasticity.vertical_waves(terms_to_voigt(self.terms))[1])
        deviations = (elasticity.vertical_waves(self.draws())[1] - azimuth + 90) % 180 - 90
        slow, fast, _ = self.vertical_km_s[0]
        if not fast - slow > _MIN_SPLITTING * fast or deviations.std() > _MAX_AZIMUTH_SIGMA_DEG:
            return np.nan, np.nan
        return azimuth, float(deviations.std())

    def _resolves(self, *names: str) -> bool:
        return not set(names) & set(self.unresolved)


def compliance_change(
    baseline: StiffnessEstimate, monitor: StiffnessEstimate
) -> tuple[Floats, Floats]:
    """The change and its standard deviation; NaN unless both resolve all 21 stiffnesses."""
    if baseline.unresolved or monitor.unresolved:
        return np.full((6, 6), np.nan), np.full((6, 6), np.nan)
    sigma = elasticity.compliance_change(baseline.draws(0), monitor.draws(1)).std(axis=0)
    return elasticity.compliance_change(baseline.voigt, monitor.voigt), sigma


def summary(
    estimate: StiffnessEstimate, baseline: StiffnessEstimate | None = None
) -> dict[str, Any]:
    """The results under the keys that the command and the daemon's job give them."""
    facts: dict[str, Any] = {"voigt_km2_s2": estimate.voigt, "voigt_sigma_km2_s2": estimate.sigma}
    facts["fast_azimuth_deg"], facts["fast_azimuth_sigma_deg"] = estimate.fast_azimuth_deg
    for name, speed, sigma in zip(elasticity.VERTICAL_WAVES, *estimate.vertical_km_s, strict=True):
        facts |= {f"{name}_km_s": float(speed), f"{name}_sigma_km_s": float(sigma)}
    if baseline:
        change, sigma = compliance_change(baseline, estimate)
        facts |= {"compliance_change_s2_km2": change, "compliance_change_sigma_s2_km2": sigma}
    return facts | {
        "unresolved": estimate.unresolved,
        "waves": len(estimate.outliers),
        "outliers": int(estimate.outliers.sum()),
        "slowness_sigma_s_km": estimate.slowness_sigma_s_km,
        "polarisation_sigma": estimate.polarisation_sigma,
    }


def invert(
    waves: PlaneWaves,
    slowness_sigma_s_km: float | None = None,
    polarisation_sigma: float | None = None,
) -> StiffnessEstimate:
    """Find the 21 density-scaled stiffnesses from the slowness and polarisation of plane waves.

    A wave of slowness p and polarisation A obeys Christoffel's equation,

        aᵢⱼₖₗ pⱼ Aₖ pₗ = Aᵢ,

    which is linear in a, the stiffness over density in km²/s². Least squares gives a start. Since p
    and A both have errors, a Gauss–Helmert (errors-in-variables) adjustment follows: it moves the
    observations as little as their errors allow until all obey the equation, discounting outliers.

    Parameters
    ----------
    waves
        It takes P and S from many directions to resolve all 21 terms, typically hundreds of waves.
    slowness_sigma_s_km, polarisation_sigma
        The error of one component, such as 0.004 s/km and 0.03. One that is not given is estimated
        from the misfit or, with under 20 waves, taken as 1.3% of the P slowness and 0.03.

    References
    ----------
    Shaiban, Bona, Pevzner and Urosevic, Time-lapse seismic anisotropy analysis for CO₂
    geosequestration using 3D 3C VSP data, "Method and Theory", equation 1.
    """
    if not len(waves.slowness_s_km):
        raise InputError("there are no waves to invert")
    observed = np.hstack([waves.slowness_s_km, _unit(waves.polarisations)])
    prior, modulus = _isotropic_start(observed)
    prior_weight = np.eye(21) / (_PRIOR_SIGMA * modulus) ** 2
    terms = _least_squares_start(observed, prior, prior_weight)
    given = slowness_sigma_s_km, polarisation_sigma
    defaults = np.array([_DEFAULT_SLOWNESS_SIGMA / np.sqrt(modulus), _DEFAULT_POLARISATION_SIGMA])
    sigmas = np.array([each or default for each, default in zip(given, defaults, strict=True)])
    sigmas = np.maximum(sigmas, _MIN_SIGMA)
    is_estimated = np.array([each is None for each in given]) & (
        len(observed) >= _MIN_WAVES_TO_ESTIMATE_SIGMA
    )
    adjusted, robust_weights, variance_factor = observed, np.ones(len(observed)), 1.0
    for iteration in range(_ITERATIONS):
        if iteration % _NULL_SPACE_EVERY == 0:
            null_space = _null_space(
                observed[robust_weights >= _OUTLIER_WEIGHT], sigmas * np.sqrt(variance_factor)
            )
            constraint = (
                prior_weight + null_space @ null_space.T / (_NULL_SPACE_SIGMA * modulus) ** 2
            )
        design, jacobian, misfit = _linearise(terms, adjusted)
        misfit += np.einsum("nij,nj->ni", jacobian, observed - adjusted)
        scaled_jacobian = jacobian * np.repeat(sigmas, 3) ** 2
        # Where two shear waves have one speed, the product of the two errors is all that is left.
        second_order = (
            sigmas[0] ** 2 * modulus * (_SINGULARITY_FACTOR * sigmas[1] ** 2 + _SINGULARITY_FLOOR)
        )
        weight = np.linalg.inv(scaled_jacobian @ jacobian.mT + second_order * np.eye(3))
        chi2 = np.einsum("ni,nij,nj->n", misfit, weight, misfit)
        variance_factor = max(float(np.median(chi2)) / _MEDIAN_CHI2, 1)
        robust_weights = 1 / roll_off(chi2 / (variance_factor * _OUTLIER_CHI2))
        weighted = weight * robust_weights[:, None, None]
        normal = _information(design, weighted)
        gradient = np.einsum("nia,ni->a", design, np.einsum("nij,nj->ni", weighted, misfit))
        step = np.linalg.solve(
            normal / variance_factor + constraint,
            constraint @ (prior - terms) - gradient / variance_factor,
        )
        gain = scaled_jacobian.mT @ weight
        corrections = -np.einsum("nij,nj->ni", gain, misfit + design @ step)
        # Short steps: near a shear singularity whole ones swing between the two sheets.
        terms = terms + _STEP_SHARE * step
        adjusted = (adjusted + observed + corrections * robust_weights[:, None]) / 2
        adjusted[:, 3:] = _unit(adjusted[:, 3:])
        estimated = _variance_components(corrections, gain, jacobian, robust_weights)
        if is_estimated.all():  # with no error left in the polarisations the fit would degenerate
            estimated[1] = max(
                estimated[1], _MIN_POLARISATION_RATIO * estimated[0] * defaults[1] / defaults[0]
            )
        sigmas = np.where(
            is_estimated, np.clip(estimated, *np.outer(_SIGMA_LIMITS, defaults)), sigmas
        )
    covariance = _covariance(normal / variance_factor + prior_weight, null_space, modulus)
    resolved = np.sqrt(np.diag(covariance)) < _MAX_RESOLVED_SIGMA * modulus
    return StiffnessEstimate(
        terms,
        covariance,
        resolved,
        float(sigmas[0]),
        float(sigmas[1]),
        robust_weights < _OUTLIER_WEIGHT,
    )


def _variance_components(
    corrections: Floats, gain: Floats, jacobian: Floats, weights: Floats
) -> Floats:
    """The errors of slowness and polarisation: each one's corrections over its redundancy."""
    redundancy = (weights @ np.einsum("nij,nji->ni", gain, jacobian)).reshape(2, 3).sum(axis=1)
    redundancy *= max(1 - _FEWEST_EXACT_WAVES / len(weights), _MIN_REDUNDANCY)
    squares = (weights @ corrections**2).reshape(2, 3).sum(axis=1)
    return np.asarray(np.sqrt(squares / (redundancy + _TINY_REDUNDANCY)))


def _unit(vectors: Floats) -> Floats:
    unit: Floats = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return unit


def _design(waves: Floats) -> Floats:
    """Wave × equation × term."""
    slowness, polarisation = waves[:, :3], waves[:, 3:]
    products = np.einsum("nj,nk,nl->njkl", slowness, polarisation, slowness).reshape(-1, 27)
    design: Floats = (products @ _BASIS.reshape(63, 27).T).reshape(-1, 21, 3).mT
    return design


def _linearise(terms: Floats, waves: Floats) -> tuple[Floats, Floats, Floats]:
    """The equations' slopes by term and by observation, and their misfit."""
    slowness, polarisation = waves[:, :3], waves[:, 3:]
    tensor = voigt_to_tensor(terms_to_voigt(terms))
    once = np.tensordot(slowness, tensor, (1, 3))
    christoffel = np.einsum("nijk,nj->nik", once, slowness) - np.eye(3)
    by_slowness = np.einsum("nijk,nk->nij", once, polarisation)
    by_slowness += np.einsum("nkli,nk->nil", once, polarisation)
    across = np.eye(3) - polarisation[:, :, None] * polarisation[:, None]
    misfit = np.einsum("nik,nk->ni", christoffel, polarisation)
    return _design(waves), np.concatenate([by_slowness, christoffel @ across], axis=2), misfit


def _information(design: Floats, weight: Floats) -> Floats:
    information: Floats = design.reshape(-1, 21).T @ (weight @ design).reshape(-1, 21)
    return information


def _isotropic_start(waves: Floats) -> tuple[Floats, float]:
    squares = 1 / (waves[:, :3] ** 2).sum(axis=1)
    is_p = np.abs((_unit(waves[:, :3]) * waves[:, 3:]).sum(axis=1)) > _MIN_P_COSINE
    modulus = float(
        np.median(squares[is_p]) if is_p.any() else _POISSON_MODULUS_RATIO * np.median(squares)
    )
    only_p = is_p.mean() > _ONLY_P_SHARE
    shear = modulus / _POISSON_MODULUS_RATIO if only_p else float(np.median(squares[~is_p]))
    if is_p.mean() < _ONLY_S_SHARE:
        modulus = max(modulus, _MIN_MODULUS_RATIO * shear)
    return elasticity.isotropic(modulus, min(shear, _MAX_SHEAR_SHARE * modulus))[UPPER], modulus


def _least_squares_start(waves: Floats, prior: Floats, prior_weight: Floats) -> Floats:
    """Least squares, reweighted against outliers and damped.

    Undamped, noise draws P-only data to a solid whose three waves have one speed, which allows
    any polarisation and from which the fit never returns.
    """
    design, terms = _design(waves), prior
    for _ in range(_START_ITERATIONS):
        misfit = np.linalg.norm(design @ terms - waves[:, 3:], axis=1)
        median = np.median(misfit) + _MIN_MISFIT
        weight = 1 / (median**2 + misfit**2) / roll_off(misfit / (_START_OUTLIER_MEDIANS * median))
        normal = _information(design, weight[:, None, None] * np.eye(3))
        gradient = np.einsum("nia,ni->a", design, weight[:, None] * (waves[:, 3:] - design @ prior))
        terms = prior + np.linalg.solve(
            normal
            + _START_PRIOR_WEIGHT * prior_weight
            + _START_DAMPING * np.trace(normal) * np.eye(21),
            gradient,
        )
    return terms


def _null_space(waves: Floats, sigmas: Floats) -> Floats:
    """Term × combination: an orthonormal basis of the combinations that no wave constrains.

    Noise scatters the waves over directions that were never shot, which looks like information. A
    combination counts as constrained only if it has much more than noise alone would give it.
    """
    design, from_noise, rng = _design(waves), np.zeros((21, 21)), np.random.default_rng(0)
    for _ in range(repeats := max(_DRAWS // len(waves), 2)):
        perturbed = waves + rng.normal(size=waves.shape) * np.repeat(sigmas, 3)
        from_noise += _information(_design(perturbed) - design, np.eye(3)) / repeats
    from_noise += _RIDGE * np.trace(from_noise) * np.eye(21)
    ratios, combinations = linalg.eigh(_information(design, np.eye(3)), from_noise)
    return np.asarray(np.linalg.qr(combinations[:, ratios < _MIN_INFORMATION_RATIO])[0])


def _covariance(information: Floats, null_space: Floats, modulus: float) -> Floats:
    unknown = null_space @ null_space.T
    known = np.eye(21) - unknown
    return np.linalg.pinv(known @ information @ known, _RANK_TOLERANCE, hermitian=True) + (
        unknown * (_PRIOR_SIGMA * modulus) ** 2
    )
