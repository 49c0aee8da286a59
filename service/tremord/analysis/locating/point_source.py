"""How likely each position is, given times that are known to belong to one source."""

from dataclasses import dataclass, replace

import numpy as np

from tremord.analysis.locating.association import Explanation
from tremord.analysis.locating.gather import Floats, Indices
from tremord.analysis.locating.medium import P_OVER_S, P_OVER_S_SPREAD, Medium

TRUST_IN_ERRORS = 5
"""The stated errors weigh as much as this many residuals; a worse misfit then widens every region."""
_ROUNDS = 4
_TAIL = 4
_DRAWS = np.random.default_rng(0).standard_normal((300, 3 + _TAIL))
_HALF = _DRAWS[:, :3] / np.sqrt((_DRAWS[:, 3:] ** 2).mean(axis=1, keepdims=True))
_STUDENT = np.concatenate([_HALF, -_HALF])
_LOG_STUDENT = -(_TAIL + 3) / 2 * np.log1p((_STUDENT**2).sum(axis=1) / _TAIL)


@dataclass(frozen=True, slots=True)
class Times:
    """A row for each measured time."""

    sensors_m: Floats
    wave: Indices
    """0 for the first wave, 1 for S after P."""
    time_s: Floats
    error_s: Floats


@dataclass(frozen=True, slots=True)
class PointFit:
    sources_m: Floats
    """A cloud of possible positions."""
    weights: Floats
    """Their probabilities."""
    best_m: Floats
    origin_s: float
    velocity_m_s: float
    residual_s: Floats


def fit_point(times: Times, medium: Medium, guess: Explanation) -> PointFit:
    """By importance sampling with fixed draws, which follows the curved regions outside a network."""
    # The prior is normal in log slowness. Here it must be normal in slowness, so it is matched at the guess.
    tangent = max(1 + np.log(guess.velocity_m_s / medium.velocity_m_s), 0.2)
    medium = replace(
        medium, velocity_m_s=guess.velocity_m_s / tangent, velocity_spread=medium.velocity_spread / tangent
    )
    whitener = np.linalg.inv(np.linalg.cholesky(_covariance_s2(times, medium, guess)))
    centre_m, spread_m2 = guess.source_m, guess.covariance_m2
    for _ in range(_ROUNDS):
        sources_m = centre_m + _STUDENT @ np.linalg.cholesky(1.5 * spread_m2).T
        log_density = _regress(times, medium, whitener, sources_m)[0] + medium.log_density(sources_m)
        log_weights = log_density - _LOG_STUDENT
        weights = np.exp(log_weights - log_weights.max())
        # One lucky draw far out in the tail must not stand for the whole of it.
        weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
        weights /= weights.sum()
        centre_m = weights @ sources_m
        offsets_m = sources_m - centre_m
        spread_m2 = 0.85 * (offsets_m.T * weights) @ offsets_m + 0.15 * spread_m2
    best_m = np.array([quantile(coordinate, weights, 0.5) for coordinate in sources_m.T])
    _, line, residual_s = _regress(times, medium, whitener, best_m[None])
    velocity_m_s = medium.velocity_m_s / (1 + medium.velocity_spread * line[0, 1])
    return PointFit(sources_m, weights, best_m, line[0, 0], velocity_m_s, residual_s[0])


def quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values, kind="stable")
    return float(np.interp(share * weights.sum(), np.cumsum(weights[order]), values[order]))


def _covariance_s2(times: Times, medium: Medium, guess: Explanation) -> Floats:
    distance_m = np.linalg.norm(times.sensors_m - guess.source_m, axis=1) + 1e-4 * medium.aperture_m
    path_s = medium.path_spread * distance_m / guess.velocity_m_s * P_OVER_S**times.wave
    if not medium.has_onsets:
        return np.diag(path_s**2 + times.error_s**2)
    # Rays to neighbouring sensors cross the same rock, so their errors do not average away. What they share
    # does not show in a residual, so the whole is larger than the spread that the search allows.
    apart_m = np.linalg.norm(times.sensors_m[:, None] - times.sensors_m, axis=-1)
    shared = np.exp(-apart_m / np.median(distance_m)) * np.where(times.wave[:, None] == times.wave, 1, 0.5)
    covariance: Floats = 2 * np.outer(path_s, path_s) * shared + np.diag(times.error_s**2)
    return covariance


def _regress(
    times: Times, medium: Medium, whitener: Floats, sources_m: Floats
) -> tuple[Floats, Floats, Floats]:
    """Times are linear in the origin time and the two slownesses, so those are integrated out exactly.

    Returns each source's log likelihood, those three (the slownesses in standard deviations), and residuals.
    """
    offsets_m = sources_m[:, None] - times.sensors_m
    distance_m = np.sqrt(np.einsum("tox,tox->to", offsets_m, offsets_m))
    travel_s = (
        np.where(times.wave, P_OVER_S * distance_m, medium.first_path_m(distance_m)) / medium.velocity_m_s
    )
    late_s = times.time_s - travel_s
    columns = np.stack(
        [
            np.ones_like(travel_s),
            medium.velocity_spread * travel_s,
            P_OVER_S_SPREAD * times.wave * travel_s,
            late_s,
        ],
        axis=1,
    )
    white = (columns.reshape(-1, len(whitener)) @ whitener.T).reshape(columns.shape)
    products = white @ white.transpose(0, 2, 1)
    normal = products[:, :3, :3] + np.diag([0, 1, 1])
    line = np.linalg.solve(normal, products[:, :3, 3:])[..., 0]
    chi_square = np.maximum(products[:, 3, 3] - (line * products[:, :3, 3]).sum(axis=1), 0)
    exponent = (TRUST_IN_ERRORS + len(whitener) - 1) / 2
    log_likelihood = -exponent * np.log1p(chi_square / TRUST_IN_ERRORS) - 0.5 * np.linalg.slogdet(normal)[1]
    return log_likelihood, line, late_s - np.einsum("tk,tko->to", line, columns[:, :3])
