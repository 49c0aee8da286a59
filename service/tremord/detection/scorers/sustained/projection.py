"""The project step for sustained energy."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel

_LONE_SIGMAS = 3.0
_LONE_RATIO = 4.0
"""A site has risen alone when it stands that high, and this many times as high as the others' mean."""
_REJOINS_SIGMAS = 2.0
NO_SITE = -1
_ALARM_SIGMAS = 4.0
"""About where a lane alarms."""


@kernel
def less_recent_mean(
    values: NDArray[np.float32],
    means: NDArray[np.float32],
    mean_steps: float,
    most_rises: NDArray[np.float32],
) -> None:
    """Takes from `values[site, step]` its running mean over the steps before. Both change in place.

    No step pulls the mean up by more than `most_rises[site]`, or one burst would hide the next.
    """
    for site in range(len(values)):
        for step in range(values.shape[1]):
            values[site, step] -= means[site]
            if not np.isnan(values[site, step]):
                means[site] += min(values[site, step], most_rises[site]) / mean_steps


@kernel
def softened(
    values: NDArray[np.float32], scales: NDArray[np.float32], limits: NDArray[np.float32]
) -> NDArray[np.float32]:
    """s · ln(1 + x/s) for x > 0, held within ±limit. x is `values[site, lane, step]`; the rest, [site, lane].

    Traffic and gusts come in bursts, at a few sites at a time. This lets a quiet site speak against a signal
    more strongly than a loud one speaks for it.
    """
    results = np.empty_like(values)
    for site in range(values.shape[0]):
        for lane in range(values.shape[1]):
            scale = scales[site, lane]
            limit = limits[site, lane]
            for step in range(values.shape[2]):
                value = values[site, lane, step]
                if np.isnan(value + scale):
                    results[site, lane, step] = np.nan
                elif value > 0:
                    results[site, lane, step] = min(scale * math.log1p(value / scale), limit)
                else:
                    results[site, lane, step] = max(value, -limit)
    return results


@kernel
def project(
    sigmas: NDArray[np.float32],
    weights: NDArray[np.float32],
    leaks: NDArray[np.float64],
    smoothed: NDArray[np.float64],
    lone_sites: NDArray[np.int64],
) -> NDArray[np.float32]:
    """û·x as [lane, step], where x is `sigmas[site, lane, step]` and û follows `weights[site, lane]`.

    û has unit length over the sites that have a value. A site that has risen alone is left out until it
    has come down again, so that it cannot alarm, nor bring the others nearer to it. `smoothed[site, lane]`
    and `lone_sites[lane]` carry that from call to call.
    """
    sites, lanes, steps = sigmas.shape
    scores = np.zeros((lanes, steps), np.float32)
    for lane in range(lanes):
        for step in range(steps):
            values = sigmas[:, lane, step]
            lone_sites[lane] = _lone_site(values, leaks[lane], smoothed[:, lane], lone_sites[lane])
            total = 0.0
            squared_norm = 0.0
            for site in range(sites):
                if site != lone_sites[lane] and not np.isnan(values[site]):
                    total += weights[site, lane] * values[site]
                    squared_norm += weights[site, lane] ** 2
            if squared_norm > 0:
                scores[lane, step] = total / math.sqrt(squared_norm)
    return scores


@kernel
def _lone_site(
    values: NDArray[np.float32], leak: float, smoothed: NDArray[np.float64], lone_site: int
) -> int:
    """Brings `smoothed[site]` up to date with one step's `values[site]`, and returns the lone site."""
    loudest = NO_SITE
    total = 0.0
    count = 0
    for site in range(len(values)):
        is_known = not np.isnan(values[site])
        smoothed[site] += leak * ((values[site] if is_known else 0.0) - smoothed[site])
        if is_known:
            total += smoothed[site]
            count += 1
            if loudest == NO_SITE or smoothed[site] > smoothed[loudest]:
                loudest = site
    if lone_site != NO_SITE and smoothed[lone_site] > _REJOINS_SIGMAS:
        return lone_site
    if count < 2 or smoothed[loudest] < _LONE_SIGMAS:
        return NO_SITE
    others = (total - smoothed[loudest]) / (count - 1)
    return loudest if smoothed[loudest] > _LONE_RATIO * others else NO_SITE


def spread_at_alarm(terms: NDArray[np.float32]) -> NDArray[np.float64]:
    """[lane]: the spread of a Gaussian that reaches z deviations as often as the sum of independent sites.

        √κ₂ · (1 + γ (z² − 1) / 6z),  where γ = κ₃ / κ₂^1.5, held between 0 and 1

    This is the Cornish-Fisher expansion. κ are the cumulants of `terms[site, lane, sample]`, summed over the
    sites. Bursts skew each site's noise in full, but tremor too weak to alarm hardly does.
    """
    counts = np.maximum(np.isfinite(terms).sum(axis=2, keepdims=True), 1)
    deviations = np.nan_to_num(terms - np.nansum(terms, axis=2, keepdims=True) / counts)
    squares = deviations**2 / counts
    variances = squares.sum(axis=(0, 2))
    skewness = (squares * deviations).sum(axis=(0, 2)) / np.maximum(variances, 1e-9) ** 1.5
    widening = np.clip(skewness, 0, 1) * (_ALARM_SIGMAS**2 - 1) / (6 * _ALARM_SIGMAS)
    return np.asarray(np.sqrt(variances) * (1 + widening), np.float64)


@kernel
def second_amplitudes(
    excess: NDArray[np.float32], smoothed: NDArray[np.float64], mean_steps: float
) -> NDArray[np.float32]:
    """The signal's amplitude over the noise's, √(exp(e) − 1), at the second loudest site, for each step.

    e is the running mean of `excess[site, step]`, in nepers, which `smoothed[site]` carries on.
    """
    amplitudes = np.empty(excess.shape[1], np.float32)
    for step in range(excess.shape[1]):
        loudest = 0.0
        second = 0.0
        for site in range(len(excess)):
            if not np.isnan(excess[site, step]):
                smoothed[site] += (excess[site, step] - smoothed[site]) / mean_steps
                second = max(second, min(loudest, smoothed[site]))
                loudest = max(loudest, smoothed[site])
        amplitudes[step] = math.sqrt(math.expm1(second))
    return amplitudes


def envelope_delays(excess: NDArray[np.float32], most_steps: float) -> NDArray[np.float64]:
    """For each site, the steps by which `excess[site, step]` best matches the others' sum, to a fraction."""
    changes = np.nan_to_num(np.diff(excess.astype(np.float64), axis=1))
    others = changes.sum(axis=0) - changes
    reach = min(math.ceil(most_steps / 2) + 1, changes.shape[1] // 2)
    lags = np.arange(-reach, reach + 1)
    matches = np.stack([(changes * np.roll(others, lag, axis=1)).sum(axis=1) for lag in lags], axis=1)
    best = matches[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = (matches[np.arange(len(best)), best + offset] for offset in (-1, 0, 1))
    fraction = np.clip((after - before) / (2 * np.maximum(2 * peak - before - after, 1e-9)), -0.5, 0.5)
    return np.asarray(np.clip(lags[best] + fraction, -most_steps / 2, most_steps / 2))
