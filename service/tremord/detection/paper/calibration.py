"""The drift and the threshold, from the warm-up's (û·x)²."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tremord.detection.cusum import excursion_peaks, free_running
from tremord.detection.engine import Plan

_DRIFT_FACTOR = 1.5
_S_PER_DAY = 86400
_OUTLIER_SIGMAS = 4
_TAIL_EXCURSIONS = 50
_POSSIBLE_EVENTS = 3
_PLAUSIBLE_LOG_LIKELIHOOD = 1.0
_SHAPES = np.linspace(1e-6, 0.5, 26)
"""From an exponential tail to the heaviest that minutes of noise can be stretched to a day with."""


class NoiseModel(NamedTuple):
    """On noise, S passes `level` `rate_per_day` times a day. Above it, the tail is generalised Pareto."""

    mean: float
    """Of (û·x)², for one sample."""
    drift: float
    level: float
    rate_per_day: float
    decay: float
    shape: float
    """Near 0 for Gaussian noise, whose rate falls by e for each `decay`. Bursts raise it."""

    def threshold(self, false_alarms_per_day: float) -> float:
        decays = math.expm1(self.shape * math.log(self.rate_per_day / false_alarms_per_day)) / self.shape
        return max(self.level + self.decay * decays, self.decay)

    def noise_rate_per_day(self, statistic: float) -> float:
        decays = max(statistic - self.level, 0) / self.decay
        return self.rate_per_day * math.exp(-math.log1p(self.shape * decays) / self.shape)


def drift_interval(snr: float, sensors: int, window: int, noise_power: float = 1.0) -> tuple[float, float]:
    """Lemma 1: the drifts at which S falls on noise and rises on a signal of average SNR ρ. May be empty."""
    alignment = 1 - (1 + snr) * (sensors - 1) / (window * snr**2)
    return noise_power, noise_power * (1 + snr * alignment)


def learn(energy: NDArray[np.float32], plan: Plan, independent_share: float) -> NoiseModel:
    """`energy` holds one value a step. A few events or bursts among them change little."""
    mean = _robust_mean(energy, math.ceil(50 / independent_share / plan.step)) / plan.step
    drift = plan.config.drift or _DRIFT_FACTOR * mean
    # Minutes of noise measure the tail only roughly, but no noise has a lighter one than flat Gaussian noise.
    decay = mean / (independent_share * _gaussian_exponent(drift / mean))

    peaks = _excursion_peaks(energy, drift * plan.step)
    days = len(energy) * plan.step_s / _S_PER_DAY
    count = min(_TAIL_EXCURSIONS, len(peaks) // 4)
    if count < 4 * _POSSIBLE_EVENTS:
        return NoiseModel(mean, drift, 0.0, max(len(peaks), 1) / days, decay, float(_SHAPES[0]))
    level = float(peaks[count])
    return NoiseModel(mean, drift, level, count / days, *_fit_tail(peaks[:count] - level, decay))


def _fit_tail(excess: NDArray[np.float64], least_decay: float) -> tuple[float, float]:
    """The decay and shape of the lightest tail that the excesses, highest first, do not speak against."""
    decays = least_decay * np.geomspace(1, 1000, 700)[:, None]
    # The very highest may be events, and count only as having got as far as the next.
    logs = np.log1p((_SHAPES / decays)[..., None] * np.minimum(excess, excess[_POSSIBLE_EVENTS]))
    log_hazards = -logs[..., _POSSIBLE_EVENTS:] - np.log(decays)[..., None]
    log_likelihood = log_hazards.sum(axis=2) - logs.sum(axis=2) / _SHAPES
    lightest = np.argmax(log_likelihood.max(axis=0) >= log_likelihood.max() - _PLAUSIBLE_LOG_LIKELIHOOD)
    return float(decays[log_likelihood[:, lightest].argmax(), 0]), float(_SHAPES[lightest])


def _robust_mean(energy: NDArray[np.float32], block: int) -> float:
    """The mean, without the blocks that stand far above the others."""
    block = min(block, len(energy))
    means = energy[: len(energy) // block * block].reshape(-1, block).mean(axis=1, dtype=np.float64)
    median = np.median(means)
    sigma = 1.4826 * np.median(np.abs(means - median))
    return max(float(means[means <= median + _OUTLIER_SIGMAS * sigma].mean()), 1e-6)


def _gaussian_exponent(drift: float) -> float:
    """θ > 0 with E[exp(θ·(x² − drift))] = 1 for x ~ N(0, 1): S then passes b at a rate ∝ exp(−θb)."""
    drift = max(drift, 1.01)
    low, high = 0.0, 0.5
    for _ in range(40):
        theta = (low + high) / 2
        low, high = (theta, high) if -math.log1p(-2 * theta) / 2 < theta * drift else (low, theta)
    return low


def _excursion_peaks(energy: NDArray[np.float32], drift: float) -> NDArray[np.float64]:
    """The top of each rise of S from zero, highest first."""
    # Unclipped, S would take the rest of the warm-up to drain after one earthquake, and hide the noise.
    increments = (np.minimum(energy, 30 * drift) - drift).astype(np.float64)
    return np.sort(excursion_peaks(free_running(increments[None], np.zeros(1))[0], 0))[::-1]
