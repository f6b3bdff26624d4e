"""21 stiffnesses from slowness and polarisation, allowing for the errors in both.

Each wave obeys Christoffel's equation, a_ijkl p_j A_k p_l = A_i. The fit is a Gauss–Helmert
adjustment: it moves the observations as little as their errors allow until every one obeys it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sweepwatch.arrays import Floats, Mask
from sweepwatch.errors import InputError
from sweepwatch.monitor.geophysics.imaging import elasticity
from sweepwatch.monitor.geophysics.imaging.elasticity import UPPER, terms_to_voigt, voigt_to_tensor

_BASIS = voigt_to_tensor(terms_to_voigt(np.eye(21)))
_ROUNDS = 60
_MEDIAN_CHI2, _OUTLIER_CHI2 = 2.366, 20.0  # three equations a wave
# As shares of the P modulus: how far from isotropic a rock may be, how firmly terms that no wave
# feels are held there, and the largest error of a term that is reported.
_WEAK_PRIOR, _HELD, _RESOLVED = 0.3, 0.001, 0.04
_ABOVE_NOISE = 5.0
_FEWEST_TO_JUDGE_NOISE = 20
_DRAWS = 2000


@dataclass(frozen=True)
class PlaneWaves:
    slowness_s_km: Floats  # wave × axis
    polarisations: Floats  # wave × axis, of any length and either sign


@dataclass(frozen=True)
class StiffnessEstimate:
    """What the waves do not resolve is NaN in every property."""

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
        """Voigt matrices scattered as the estimate is."""
        rng = np.random.default_rng(seed)
        return terms_to_voigt(
            rng.multivariate_normal(self.terms, self.covariance, _DRAWS, method="eigh")
        )

    @cached_property
    def vertical_km_s(self) -> tuple[Floats, Floats]:
        """Vs2, Vs1 and Vp, and their standard deviations."""
        speeds = elasticity.vertical_waves(terms_to_voigt(self.terms))[0]
        sigmas = elasticity.vertical_waves(self.draws())[0].std(axis=0)
        shear, compressional = self._knows("a44", "a45", "a55"), self._knows("a33")
        known = np.array([shear, shear, compressional])
        return np.where(known, speeds, np.nan), np.where(known, sigmas, np.nan)

    @cached_property
    def fast_azimuth_deg(self) -> tuple[float, float]:
        """With its standard deviation. NaN unless the splitting stands out of its error."""
        azimuth = float(elasticity.vertical_waves(terms_to_voigt(self.terms))[1])
        turned = (elasticity.vertical_waves(self.draws())[1] - azimuth + 90) % 180 - 90
        slow, fast, _ = self.vertical_km_s[0]
        if not fast - slow > 1e-4 * fast or turned.std() > 10:
            return np.nan, np.nan
        return azimuth, float(turned.std())

    def _knows(self, *names: str) -> bool:
        return not set(names) & set(self.unresolved)


def compliance_change(before: StiffnessEstimate, after: StiffnessEstimate) -> tuple[Floats, Floats]:
    """With its standard deviation. Each term of an inverse rests on all 21 stiffnesses."""
    if before.unresolved or after.unresolved:
        return np.full((6, 6), np.nan), np.full((6, 6), np.nan)
    scatter = elasticity.compliance_change(before.draws(0), after.draws(1)).std(axis=0)
    return elasticity.compliance_change(before.voigt, after.voigt), scatter


def summary(found: StiffnessEstimate, before: StiffnessEstimate | None = None) -> dict[str, Any]:
    facts: dict[str, Any] = {"voigt_km2_s2": found.voigt, "voigt_sigma_km2_s2": found.sigma}
    facts["fast_azimuth_deg"], facts["fast_azimuth_sigma_deg"] = found.fast_azimuth_deg
    for name, speed, sigma in zip(("vs2", "vs1", "vp"), *found.vertical_km_s, strict=True):
        facts |= {f"{name}_km_s": float(speed), f"{name}_sigma_km_s": float(sigma)}
    if before:
        change, sigma = compliance_change(before, found)
        facts |= {"compliance_change_s2_km2": change, "compliance_change_sigma_s2_km2": sigma}
    return facts | {
        "unresolved": found.unresolved,
        "waves": len(found.outliers),
        "outliers": int(found.outliers.sum()),
        "slowness_sigma_s_km": found.slowness_sigma_s_km,
        "polarisation_sigma": found.polarisation_sigma,
    }


def invert(
    waves: PlaneWaves,
    slowness_sigma_s_km: float | None = None,
    polarisation_sigma: float | None = None,
) -> StiffnessEstimate:
    """An error that is not given is estimated from the misfit."""
    if not len(waves.slowness_s_km):
        raise InputError("there are no waves to invert")
    seen = np.hstack([waves.slowness_s_km, _unit(waves.polarisations)])
    prior, modulus = _isotropic_start(seen)
    pull = np.eye(21) / (_WEAK_PRIOR * modulus) ** 2
    terms = _least_squares_start(seen, prior, pull)
    given = slowness_sigma_s_km, polarisation_sigma
    usual = np.array([0.013 / np.sqrt(modulus), 0.03])
    sigmas = np.array([each or default for each, default in zip(given, usual, strict=True)])
    sigmas = np.maximum(sigmas, 1e-9)  # any less is lost in rounding
    free = np.array([each is None for each in given]) & (len(seen) >= _FEWEST_TO_JUDGE_NOISE)
    fitted, trust, excess = seen, np.ones(len(seen)), 1.0
    for round_number in range(_ROUNDS):
        if round_number % 10 == 0:
            unseen = _unseen(seen[trust >= 0.5], sigmas * np.sqrt(excess))
            held = pull + unseen @ unseen.T / (_HELD * modulus) ** 2
        design, slopes, misfit = _linearise(terms, fitted)
        misfit += np.einsum("nij,nj->ni", slopes, seen - fitted)
        spread = slopes * np.repeat(sigmas, 3) ** 2
        # Where two shear waves have one speed, the product of the two errors is all that is left.
        second_order = sigmas[0] ** 2 * modulus * (4 * sigmas[1] ** 2 + 1e-4)
        weight = np.linalg.inv(spread @ slopes.mT + second_order * np.eye(3))
        chi2 = np.einsum("ni,nij,nj->n", misfit, weight, misfit)
        excess = max(float(np.median(chi2)) / _MEDIAN_CHI2, 1)
        trust = 1 / (1 + (chi2 / (excess * _OUTLIER_CHI2)) ** 4)
        trusted = weight * trust[:, None, None]
        normal = _information(design, trusted)
        gradient = np.einsum("nia,ni->a", design, np.einsum("nij,nj->ni", trusted, misfit))
        step = np.linalg.solve(normal / excess + held, held @ (prior - terms) - gradient / excess)
        gain = spread.mT @ weight
        moves = -np.einsum("nij,nj->ni", gain, misfit + design @ step)
        # Half steps: near a shear singularity whole ones swing between the two sheets.
        terms, fitted = terms + 0.7 * step, (fitted + seen + moves * trust[:, None]) / 2
        fitted[:, 3:] = _unit(fitted[:, 3:])
        # Each kind of error is what its corrections show, over the share of the misfit they take.
        shares = (trust @ np.einsum("nij,nji->ni", gain, slopes)).reshape(2, 3).sum(axis=1)
        shares *= max(1 - 7 / len(seen), 0.1)
        shown = np.sqrt((trust @ moves**2).reshape(2, 3).sum(axis=1) / (shares + 1e-12))
        if free.all():  # with no error left in the polarisations the fit would degenerate
            shown[1] = max(shown[1], 0.3 * shown[0] * usual[1] / usual[0])
        sigmas = np.where(free, np.clip(shown, 1e-3 * usual, 30 * usual), sigmas)
    covariance = _covariance(normal / excess + pull, unseen, modulus)
    resolved = np.sqrt(np.diag(covariance)) < _RESOLVED * modulus
    return StiffnessEstimate(
        terms, covariance, resolved, float(sigmas[0]), float(sigmas[1]), trust < 0.5
    )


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
    is_p = np.abs((_unit(waves[:, :3]) * waves[:, 3:]).sum(axis=1)) > 0.7
    modulus = float(np.median(squares[is_p]) if is_p.any() else 3 * np.median(squares))
    shear = modulus / 3 if is_p.mean() > 0.9 else float(np.median(squares[~is_p]))
    if is_p.mean() < 0.1:  # so few may all be mistakes
        modulus = max(modulus, 2 * shear)
    return elasticity.isotropic(modulus, min(shear, 0.7 * modulus))[UPPER], modulus


def _least_squares_start(waves: Floats, prior: Floats, pull: Floats) -> Floats:
    """Least squares, reweighted against outliers and damped.

    Undamped, noise draws P-only data to a solid whose three waves have one speed, which allows
    any polarisation and from which the fit never returns.
    """
    design, terms = _design(waves), prior
    for _ in range(8):
        size = np.linalg.norm(design @ terms - waves[:, 3:], axis=1)
        usual = np.median(size) + 1e-6
        weight = 1 / (usual**2 + size**2) / (1 + (size / (4 * usual)) ** 4)
        normal = _information(design, weight[:, None, None] * np.eye(3))
        gradient = np.einsum("nia,ni->a", design, weight[:, None] * (waves[:, 3:] - design @ prior))
        terms = prior + np.linalg.solve(
            normal + 30 * pull + 1e-3 * np.trace(normal) * np.eye(21), gradient
        )
    return terms


def _unseen(waves: Floats, sigmas: Floats) -> Floats:
    """Term × combination: those that no wave feels, as an orthonormal basis.

    Noise scatters the waves over directions that were never shot, and so feigns information. A
    combination that shows little better than noise alone would make it is taken to be unseen.
    """
    design, feigned, rng = _design(waves), np.zeros((21, 21)), np.random.default_rng(0)
    for _ in range(repeats := max(2000 // len(waves), 2)):
        shaken = waves + rng.normal(size=waves.shape) * np.repeat(sigmas, 3)
        feigned += _information(_design(shaken) - design, np.eye(3)) / repeats
    feigned += 1e-9 * np.trace(feigned) * np.eye(21)
    ratios, combinations = linalg.eigh(_information(design, np.eye(3)), feigned)
    return np.asarray(np.linalg.qr(combinations[:, ratios < _ABOVE_NOISE])[0])


def _covariance(information: Floats, unseen: Floats, modulus: float) -> Floats:
    unknown = unseen @ unseen.T
    known = np.eye(21) - unknown
    return np.linalg.pinv(known @ information @ known, 1e-13, hermitian=True) + (
        unknown * (_WEAK_PRIOR * modulus) ** 2
    )
