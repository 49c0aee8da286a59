"""Scores tremord and a rival on one trial."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.sensitivity.trigger import obspy_trigger, separate_peaks

_RESAMPLES = 200
_LEAST_OBSPY_THRESHOLD = 1.25
"""Below it single stations trigger so often that `coincidence_trigger` takes hours."""
_TRAILING = 0.1
"""Of the signals' spacing. A trigger this soon after a signal or another trigger is not counted as false."""


def half_size(log_sizes, found):
    return size_found(log_sizes, found, share=0.5)


def size_found(log_sizes, found, share):
    """The log10 size of which this share is found, by a logistic fit. `found` may hold many rows."""
    found = np.atleast_2d(found).astype(float)
    sizes = np.broadcast_to(log_sizes, found.shape)
    centred = sizes - sizes.mean()
    intercept, slope = np.zeros((2, len(found)))
    for _ in range(25):
        chance = 1 / (1 + np.exp(-np.clip(intercept[:, None] + slope[:, None] * centred, -30, 30)))
        miss, weight = found - chance, chance * (1 - chance)
        # A slight pull toward zero keeps the fit finite when the outcomes separate perfectly.
        aa, ab, bb = weight.sum(1) + 1e-3, (weight * centred).sum(1), (weight * centred**2).sum(1) + 1e-3
        ga, gb = miss.sum(1) - 1e-3 * intercept, (miss * centred).sum(1) - 1e-3 * slope
        intercept += (bb * ga - ab * gb) / (aa * bb - ab**2)
        slope += (aa * gb - ab * ga) / (aa * bb - ab**2)
    log_odds = np.log(share / (1 - share))
    return np.where(slope > 1, sizes.mean() + (log_odds - intercept) / np.maximum(slope, 1), np.inf)


def judged(trial, times_s):
    """Which signals were found, how long after their start, and the number of false alarms."""
    times_s = times_s[times_s > trial.scored_from_s]
    signal = np.searchsorted(trial.starts_s, times_s) - 1
    is_true = (signal >= 0) & (times_s <= trial.ends_s[signal])
    delays_s = np.full(len(trial.starts_s), np.nan)
    np.fmin.at(delays_s, signal[is_true], (times_s - trial.starts_s[signal])[is_true])
    return ~np.isnan(delays_s), delays_s, int((~is_true).sum())


@dataclass(frozen=True)
class Rivals:
    """Every setting of one rival, and its levels, on the signals and on the noise between them."""

    settings: list
    signal_levels: np.ndarray
    noise_peaks: np.ndarray

    @classmethod
    def of(cls, scene, trial, grid):
        """`grid` yields a setting, the seconds in a block (the same for all), and each block's level."""
        settings, signal_levels, noise_peaks = [], [], []
        is_noise = None
        for setting, block_s, levels in grid:
            edges = (np.column_stack([trial.starts_s, trial.ends_s]).ravel() / block_s).astype(int)
            if is_noise is None:
                blocks = np.arange(len(levels))
                trailing = edges + np.tile(
                    [0, round(_TRAILING * scene.every_s / block_s)], len(trial.starts_s)
                )
                is_noise = (np.searchsorted(trailing, blocks, "right") % 2 == 0) & (blocks > edges[0])
            settings.append(setting)
            signal_levels.append(np.maximum.reduceat(levels, edges)[::2])
            peaks = separate_peaks(levels * is_noise, round(_TRAILING * scene.every_s / block_s))
            noise_peaks.append(np.pad(peaks, (0, 200 - len(peaks))))
        return cls(settings, np.array(signal_levels), np.array(noise_peaks))

    def best(self, trial, false_alarms):
        """The most sensitive setting at the lowest threshold that gives this many false alarms."""
        thresholds = self.noise_peaks[:, min(false_alarms, 199)] * (1 + 1e-5)
        found = self.signal_levels > thresholds[:, None]
        index = int(half_size(trial.log_sizes, found).argmin())
        return self.settings[index], float(thresholds[index]), found[index]


def through_obspy(scene, trial, setting, near_threshold, false_alarms):
    """The search's best setting in ObsPy's own trigger, whose threshold is bisected for as many false alarms.

    ObsPy chains overlapping triggers, so it can differ from the search. Returns what `judged` does.
    """
    if near_threshold < _LEAST_OBSPY_THRESHOLD:
        return judged(trial, np.zeros(0))
    starts_s, apart_s = obspy_trigger(trial.record, setting), _TRAILING * scene.every_s
    trailed = replace(trial, ends_s=trial.ends_s + apart_s, scored_from_s=trial.starts_s[0])
    low, high, best = 0.95 * near_threshold, 1.7 * near_threshold, None
    for threshold in [near_threshold, *[None] * 6]:
        threshold = threshold or (low + high) / 2
        times_s = starts_s(threshold)
        if judged(trailed, times_s[np.diff(times_s, prepend=-np.inf) > apart_s])[2] <= false_alarms:
            high, best = threshold, times_s
        else:
            low = threshold
    return judged(trial, starts_s(high) if best is None else best)


@dataclass(frozen=True)
class Result:
    false_alarms: int
    found: np.ndarray
    delays_s: np.ndarray
    log_size: float
    gain: float
    gain_error: float
    """One standard error, from resampling the signals."""
    rival: object
    """Its best setting."""
    rival_threshold: float
    rival_found: np.ndarray


def compare(trial, rivals, times_s, also=None):
    """`also` holds the signals that another rival found. It is used if it did better."""
    found, delays_s, false_alarms = judged(trial, times_s)
    setting, threshold, rival_found = rivals.best(trial, false_alarms)
    if also is not None and half_size(trial.log_sizes, also) < half_size(trial.log_sizes, rival_found):
        rival_found = also
    ours, theirs = half_size(trial.log_sizes, [found, rival_found])
    picks = np.random.default_rng(0).integers(len(found), size=(_RESAMPLES, len(found)))
    gains = half_size(trial.log_sizes[picks], rival_found[picks]) - half_size(
        trial.log_sizes[picks], found[picks]
    )
    return Result(
        false_alarms,
        found,
        delays_s,
        ours,
        theirs - ours,
        float(gains.std()),
        setting,
        threshold,
        rival_found,
    )
