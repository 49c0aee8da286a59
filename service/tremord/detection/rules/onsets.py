"""Measures an event's arrivals on the unaligned surprises, once a lane has said that something is there."""

import numpy as np
from numpy.typing import NDArray

from tremord.detection.quantiles import second_largest
from tremord.detection.rules.wave_train import NOT_YET

# Tuned on the Utah and Rutford 2009 events, added to their noise, and on weak bursts in white noise.
_FLOOR_NATS = 2.0
_CLEAR_NATS = 2.5
"""Above the floor and what the search brings, for a site's best step to be an arrival."""
_FLANK = 0.6
"""Of the best surprise. The rise that leads up to it began where it first passed this."""
_LEAST_FLANK_PART = 0.1
_P_NATS = 6.0
_LEAST_P_PART = 0.01
"""Of the S wave's energy."""
_ISOLATED_STEPS = 2
_NEAREST_PART = 0.3
"""Of the loudest site's energy."""
_UNMISTAKABLE_ENERGY = 100.0
_SHAKING = 2.0
"""Times the energy before. A wave leaves the ground shaking so much; a peak of noise is over at once."""
_SHAKEN_STEPS = 6
# Tuned on the Mesetas aftershocks.
_BEFORE_STEPS = 8
_DIPS = 0.1
"""The share of the steps that may be under `_SHAKING`."""


def arrivals_of(nats: NDArray[np.float32], energy: NDArray[np.float32]) -> NDArray[np.int64]:
    """For each site, the index of its arrival, or NOT_YET. At least one site has one.

    `nats[site, step]` are the unexplained surprises of the lane that alarmed, up to the deciding step, and
    `energy` is over the noise, for the same steps.
    """
    steps = nats.shape[1]
    best = np.maximum.accumulate(nats[:, ::-1], axis=1)
    gains = np.maximum(best - _FLOOR_NATS - np.log1p(np.arange(steps) / 2), 0)
    # The span that explains most. A longer one is charged for the chances that it gives to noise.
    span = int(np.minimum(gains, second_largest(gains)).sum(axis=0).argmax()) + 1
    strengths = gains[:, span - 1]
    arrivals = np.full(len(nats), NOT_YET)
    for site in np.flatnonzero((strengths > 0) & (strengths >= min(_CLEAR_NATS, second_largest(strengths)))):
        is_flank = nats[site] >= _FLANK * best[site, span - 1]
        # Surprise saturates, so it would not tell this event from a far smaller one just before.
        is_large = is_flank & (energy[site] >= _LEAST_FLANK_PART * energy[site, -span:].max())
        index = steps - span + int((is_large if is_large[-span:].any() else is_flank)[-span:].argmax())
        while index and is_flank[index - 1]:
            index -= 1
        arrivals[site] = index
    if (arrivals == NOT_YET).all():
        arrivals[nats[:, -1].argmax()] = steps - 1
    _drop_isolated(arrivals, energy, span)
    return arrivals


def _drop_isolated(arrivals: NDArray[np.int64], energy: NDArray[np.float32], span: int) -> None:
    """A site far ahead of the loudest is nearer to the source only if it is loud too, and goes on shaking."""
    peaks = energy[:, -span:].max(axis=1)
    loudest = np.where(arrivals == NOT_YET, 0, peaks).argmax()
    least_peak = min(_NEAREST_PART * peaks[loudest], _UNMISTAKABLE_ENERGY)
    for site in np.flatnonzero((arrivals != NOT_YET) & (arrivals < arrivals[loudest] - _ISOLATED_STEPS)):
        if peaks[site] < least_peak or energy[site, arrivals[site] :][:_SHAKEN_STEPS].mean() < _SHAKING:
            arrivals[site] = NOT_YET


def add_nearer_sites(
    arrivals: NDArray[np.int64], nats: NDArray[np.float32], energy: NDArray[np.float32]
) -> None:
    """Moves `arrivals[site]` back to a sharp rise from which a loud site has been shaking ever since.

    The lane that alarmed may allow only part of `max_delay_s`, and so miss the sites nearest to the source.
    A glitch is as loud, but is over at once. `arrivals` index `nats` and `energy`, both [site, step].
    """
    picked = np.flatnonzero(arrivals != NOT_YET)
    loudest = np.max([energy[site, arrivals[site] :].max() for site in picked])
    peaks = energy.max(axis=1)
    is_loud = (peaks >= _NEAREST_PART * loudest) & (peaks >= _UNMISTAKABLE_ENERGY)
    for site in np.flatnonzero(is_loud):
        is_rise = (nats[site] >= _P_NATS) & (energy[site] >= _LEAST_P_PART * peaks[site])
        stop = arrivals[site] if arrivals[site] != NOT_YET else len(is_rise)
        for index in np.flatnonzero(is_rise[:stop]):
            before = float(np.median(energy[site, max(index - _BEFORE_STEPS, 0) : index + 1]))
            if np.quantile(energy[site, index:], _DIPS) >= _SHAKING * max(before, 1):
                arrivals[site] = index
                break


def move_to_p_waves(
    arrivals: NDArray[np.int64], nats: NDArray[np.float32], energy: NDArray[np.float32], s_lag_steps: int
) -> None:
    """A weak event often alarms on its S wave. Moves `arrivals[site]` back to a P wave, where there is one.

    They index `nats` and `energy`, both [site, step]. A P wave is a sharp rise whose coda lasts until the
    S wave. The loudest site shows it best, and no other site's is believed if it comes much earlier.
    """
    peaks = {site: energy[site, arrivals[site] :].max() for site in np.flatnonzero(arrivals != NOT_YET)}
    earliest = 0
    for rank, site in enumerate(sorted(peaks, key=lambda site: -peaks[site])):
        before = slice(max(arrivals[site] - s_lag_steps, earliest), arrivals[site])
        is_p = (nats[site, before] >= _P_NATS) & (energy[site, before] >= _LEAST_P_PART * peaks[site])
        is_p &= _means_from(energy[site, before]) >= _SHAKING
        if is_p.any():
            arrivals[site] = before.start + is_p.argmax()
        if rank == 0:
            earliest = max(arrivals[site] - _ISOLATED_STEPS, 0)


def _means_from(energy: NDArray[np.float32]) -> NDArray[np.float64]:
    """For each step of `energy[step]`, the mean from there to the end."""
    return np.cumsum(energy[::-1], dtype=np.float64)[::-1] / np.arange(len(energy), 0, -1)
