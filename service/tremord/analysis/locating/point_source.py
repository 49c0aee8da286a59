"""How likely each position is, given times that are known to belong to one source."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tremord.analysis.locating.association import Hypothesis
from tremord.analysis.locating.medium import LEAST_DISTANCE_APERTURES, VP_OVER_VS, VP_OVER_VS_SPREAD, Medium
from tremord.analysis.locating.numerics import Floats, Indices, weighted_quantile

PRIOR_FREEDOM = 5
"""Tuned: the stated errors weigh as much as this many residuals; a worse misfit then widens every region."""
_LEAST_TANGENT = 0.2
"""Guard: keeps the matched prior's velocity positive."""
# Tuned, also on the simulations: the variance of a path with its shared part, over that which the search
# allows; and the correlation between the errors of P and S on one path.
_PATH_VARIANCE_FACTOR = 2
_P_S_CORRELATION = 0.5
# Budget: of the importance sampling.
_ROUNDS = 4
_DRAW_PAIRS = 300
# Tuned: the proposal's degrees of freedom, its covariance over the estimated one, and the weights of the new
# and the old estimate after each round.
_PROPOSAL_FREEDOM = 4
_PROPOSAL_WIDENING = 1.5
_NEW_COVARIANCE_WEIGHT = 0.85
_OLD_COVARIANCE_WEIGHT = 0.15
_DIMENSIONS = 3
_LINEAR_PRECISION = (0, 1, 1)
"""Derived: the priors of the origin time, which is free, and of two slownesses in standard deviations."""


def _student_draws() -> Floats:
    """(draws, 3): Student's t as normal / √(χ² / ν), in opposite pairs, and the same at every run."""
    normal = np.random.default_rng(0).standard_normal((_DRAW_PAIRS, _DIMENSIONS + _PROPOSAL_FREEDOM))
    half = normal[:, :_DIMENSIONS] / np.sqrt((normal[:, _DIMENSIONS:] ** 2).mean(axis=1, keepdims=True))
    return np.concatenate([half, -half])


_DRAWS = _student_draws()
_LOG_PROPOSAL = -(_PROPOSAL_FREEDOM + _DIMENSIONS) / 2 * np.log1p((_DRAWS**2).sum(axis=1) / _PROPOSAL_FREEDOM)
"""Derived: the log density of each draw, up to a constant."""


@dataclass(frozen=True, slots=True)
class PhaseTimes:
    """The associated picks: `sensors_m` is (times, 3), and the rest (times,)."""

    sensors_m: Floats
    phase: Indices
    """0 for the first phase, 1 for S after P."""
    time_s: Floats
    error_s: Floats


@dataclass(frozen=True, slots=True)
class PointFit:
    sources_m: Floats
    """(draws, 3): possible positions, east, north and up."""
    weights: Floats
    """(draws,): their probabilities."""
    best_m: Floats
    """(3,): the median of each coordinate."""
    origin_s: float
    velocity_m_s: float
    residual_s: Floats
    """(times,), at `best_m`."""


class _Regression(NamedTuple):
    """Each is (sources,), but for the residuals, which are (sources, times)."""

    log_likelihood: Floats
    origin_s: Floats
    slowness_sigmas: Floats
    """The slowness's offset from the prior's, in standard deviations."""
    residual_s: Floats


def fit_point(times: PhaseTimes, medium: Medium, guess: Hypothesis) -> PointFit:
    """The posterior of the position, by importance sampling, which follows curved regions outside a network.

    A draw's weight is likelihood · prior / proposal. Each round moves the proposal to the weighted mean and
    covariance of the round before.
    """
    # The prior is normal in log slowness. Here it must be normal in slowness, so it is matched at the guess.
    tangent = max(1 + np.log(guess.velocity_m_s / medium.velocity_m_s), _LEAST_TANGENT)
    medium = replace(
        medium, velocity_m_s=guess.velocity_m_s / tangent, velocity_spread=medium.velocity_spread / tangent
    )
    whitener = np.linalg.inv(np.linalg.cholesky(_covariance_s2(times, medium, guess)))
    centre_m = guess.source_m
    covariance_m2 = guess.covariance_m2
    for _ in range(_ROUNDS):
        sources_m = centre_m + _DRAWS @ np.linalg.cholesky(_PROPOSAL_WIDENING * covariance_m2).T
        log_likelihood = _regress(times, medium, whitener, sources_m).log_likelihood
        log_weights = log_likelihood + medium.log_density(sources_m) - _LOG_PROPOSAL
        weights = np.exp(log_weights - log_weights.max())
        # One lucky draw far out in the tail must not stand for the whole of it.
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
        weights /= weights.sum()
        centre_m = weights @ sources_m
        offsets_m = sources_m - centre_m
        new_part_m2 = _NEW_COVARIANCE_WEIGHT * (offsets_m.T * weights) @ offsets_m
        covariance_m2 = new_part_m2 + _OLD_COVARIANCE_WEIGHT * covariance_m2
    best_m = np.array([weighted_quantile(coordinate, weights, 0.5) for coordinate in sources_m.T])
    best = _regress(times, medium, whitener, best_m[None])
    velocity_m_s = medium.velocity_m_s / (1 + medium.velocity_spread * best.slowness_sigmas[0])
    return PointFit(sources_m, weights, best_m, best.origin_s[0], velocity_m_s, best.residual_s[0])


def _covariance_s2(times: PhaseTimes, medium: Medium, guess: Hypothesis) -> Floats:
    """(times, times): the covariance of the times, from pick errors σ and path errors p = spread · travel.

        onsets:     Cᵢⱼ = factor · pᵢ pⱼ ρᵢⱼ exp(−separationᵢⱼ / median distance) + δᵢⱼ σᵢ²
        envelopes:  Cᵢⱼ = δᵢⱼ (pᵢ² + σᵢ²)

    ρ is 1 within a phase, and less between P and S.
    """
    distance_m = np.linalg.norm(times.sensors_m - guess.source_m, axis=1)
    distance_m += LEAST_DISTANCE_APERTURES * medium.aperture_m
    path_s = medium.path_spread * distance_m / guess.velocity_m_s * VP_OVER_VS**times.phase
    if not medium.has_onsets:
        return np.diag(path_s**2 + times.error_s**2)
    # Rays to neighbouring sensors cross the same rock, so their errors do not average away. What they share
    # does not show in a residual, so the whole is larger than the spread that the search allows.
    apart_m = np.linalg.norm(times.sensors_m[:, None] - times.sensors_m, axis=-1)
    between_phases = np.where(times.phase[:, None] == times.phase, 1, _P_S_CORRELATION)
    correlation = np.exp(-apart_m / np.median(distance_m)) * between_phases
    paths_s2: Floats = _PATH_VARIANCE_FACTOR * np.outer(path_s, path_s) * correlation
    return paths_s2 + np.diag(times.error_s**2)


def _regress(times: PhaseTimes, medium: Medium, whitener: Floats, sources_m: Floats) -> _Regression:
    """The likelihood of each of `sources_m` (sources, 3), given n times whose whitener C^(−½) is (n, n).

    The data are linear in the origin time and the two slownesses, so those are integrated out exactly, and so
    is the scale of the errors. With the normal matrix N and k = PRIOR_FREEDOM:

        log likelihood = −(k + n − 1) / 2 · log(1 + χ² / k) − ½ log det N
    """
    offsets_m = sources_m[:, None] - times.sensors_m
    distance_m = np.sqrt(np.einsum("tox,tox->to", offsets_m, offsets_m))
    path_m = np.where(times.phase, VP_OVER_VS * distance_m, medium.first_path_m(distance_m))
    travel_s = path_m / medium.velocity_m_s
    reduced_s = times.time_s - travel_s
    design = [
        np.ones_like(travel_s),
        medium.velocity_spread * travel_s,
        VP_OVER_VS_SPREAD * times.phase * travel_s,
    ]
    # With the data as a last column, one product gives both sides of the normal equations.
    columns = np.stack([*design, reduced_s], axis=1)
    whitened = (columns.reshape(-1, len(whitener)) @ whitener.T).reshape(columns.shape)
    products = whitened @ whitened.transpose(0, 2, 1)
    normal = products[:, :-1, :-1] + np.diag(_LINEAR_PRECISION)
    solution = np.linalg.solve(normal, products[:, :-1, -1:])[..., 0]
    chi_square = np.maximum(products[:, -1, -1] - (solution * products[:, :-1, -1]).sum(axis=1), 0)
    exponent = (PRIOR_FREEDOM + len(whitener) - 1) / 2
    log_determinant = np.linalg.slogdet(normal).logabsdet
    return _Regression(
        log_likelihood=-exponent * np.log1p(chi_square / PRIOR_FREEDOM) - 0.5 * log_determinant,
        origin_s=solution[:, 0],
        slowness_sigmas=solution[:, 1],
        residual_s=reduced_s - np.einsum("tk,tko->to", solution, columns[:, :-1]),
    )
