"""Picks onsets by STA/LTA, and times them by a step in variance. Association comes later."""

import numpy as np

from tremord.analysis.locating.numerics import Floats, Indices
from tremord.analysis.locating.picks import Picks

_PICKS_PER_SENSOR = 8
"""Budget."""
_LEAST_STA_SAMPLES = 2
"""Guard: a variance needs more than one sample."""
_TRIGGER_RATIO = 2.5
"""Tuned: the least STA/LTA of a pick."""
# Tuned, in STA windows: the LTA's length, how much of it must hold data, and the least time between picks.
_LTA_WINDOWS = 5
_LEAST_LTA_WINDOWS = 3
_DEAD_TIME_WINDOWS = 2
_LEAST_LTA = 1e-3
"""Tuned, in units of the median energy: a stretch far below the noise is no level to rise from."""
# Tuned, in STA windows: a pick's error is floor + scale / √(STA/LTA).
_ERROR_FLOOR_WINDOWS = 0.05
_ERROR_SCALE_WINDOWS = 0.5
# Tuned: how often chance gives a pick at the trigger ratio, and the strongest pick of a record.
_TRIGGER_RECURRENCE_WINDOWS = 2
_STRONGEST_RECURRENCE_RECORDS = 3
# Tuned: the step in variance is sought within one STA window of the trigger. The data start this many windows
# before that, and go on for this share of a window after it.
_LEAD_WINDOWS = 2
_TAIL_SHARE = 0.25
_LEAST_VARIANCE = 1e-9
"""Guard."""


def pick_onsets(energy: Floats, times_s: Floats, window_s: float) -> Picks:
    """Where the energy in the next `window_s` is well above that of the few windows before.

    `energy` is (sensors, samples) at `times_s`, in units of its median. Chance gives a pick as strong as the
    k-th, whose STA/LTA is r, at the rate

        1 / recurrence = (trigger ratio / r)² / trigger's recurrence + k² / strongest's recurrence

    Real noise has far more bursts than Gaussian noise, hence the power law; and a sensor that shows many
    clear onsets in this short record makes each of them worth less.
    """
    period_s = times_s[1] - times_s[0]
    record_s = times_s[-1] - times_s[0]
    sta_samples = max(round(window_s / period_s), _LEAST_STA_SAMPLES)
    shape = (len(energy), _PICKS_PER_SENSOR)
    picks = Picks(time_s=np.zeros(shape), error_s=np.ones(shape), recurrence_s=np.zeros(shape))
    for row, power in enumerate(energy):
        ratio = _sta_lta(power, sta_samples)
        peaks = _triggers(ratio, sta_samples)
        if len(peaks):
            found = (row, slice(len(peaks)))
            rank = 1 + np.arange(len(peaks))
            picks.time_s[found] = times_s[_variance_steps(power, peaks, sta_samples)]
            error_windows = _ERROR_FLOOR_WINDOWS + _ERROR_SCALE_WINDOWS / np.sqrt(ratio[peaks])
            picks.error_s[found] = window_s * error_windows
            by_ratio_s = window_s * _TRIGGER_RECURRENCE_WINDOWS * (ratio[peaks] / _TRIGGER_RATIO) ** 2
            by_rank_s = record_s * _STRONGEST_RECURRENCE_RECORDS / rank**2
            picks.recurrence_s[found] = 1 / (1 / by_ratio_s + 1 / by_rank_s)
    return picks


def _sta_lta(power: Floats, sta_samples: int) -> Floats:
    """(samples,): the mean power from each sample on, over the mean before it; 0 where data are lacking."""
    missing = np.isnan(power)
    total = np.r_[0, np.cumsum(np.where(missing, 0, power))]
    present = np.r_[0, np.cumsum(~missing)]
    now = np.arange(len(power))
    start = np.maximum(now - _LTA_WINDOWS * sta_samples, 0)
    stop = np.minimum(now + sta_samples, len(power))
    lta_samples = present[now] - present[start]
    usable = (lta_samples >= _LEAST_LTA_WINDOWS * sta_samples) & (present[stop] - present[now] == sta_samples)
    sta = (total[stop] - total[now]) / sta_samples
    lta = np.maximum((total[now] - total[start]) / np.maximum(lta_samples, 1), _LEAST_LTA)
    return np.where(usable, sta / lta, 0)


def _triggers(ratio: Floats, sta_samples: int) -> Indices:
    """(picks,): the samples at which the STA/LTA peaks above the trigger ratio, the highest first."""
    ratio = ratio.copy()
    dead_samples = _DEAD_TIME_WINDOWS * sta_samples
    peaks: list[int] = []
    while len(peaks) < _PICKS_PER_SENSOR and ratio[peak := int(ratio.argmax())] >= _TRIGGER_RATIO:
        peaks.append(peak)
        ratio[max(peak - dead_samples, 0) : peak + dead_samples] = 0
    return np.array(peaks, dtype=np.intp)


def _variance_steps(power: Floats, peaks: Indices, sta_samples: int) -> Indices:
    """(picks,): the likeliest sample, near each peak, for the variance to have stepped up at.

    As in an AIC picker, it minimises n₁ log σ₁² + n₂ log σ₂² over the n₁ samples before and n₂ after.
    """
    lead = _LEAD_WINDOWS * sta_samples
    offsets = np.arange(-lead - sta_samples, sta_samples + int(_TAIL_SHARE * sta_samples) + 1)
    around = power[np.clip(peaks[:, None] + offsets, 0, len(power) - 1)]
    total = np.cumsum(np.nan_to_num(around, nan=1.0) + _LEAST_VARIANCE, axis=1)
    before = lead + np.arange(2 * sta_samples)
    after = len(offsets) - before
    early = total[:, before - 1] / before
    late = np.maximum((total[:, -1:] - total[:, before - 1]) / after, _LEAST_VARIANCE)
    cost = np.where(late > early, before * np.log(early) + after * np.log(late), np.inf)
    best: Indices = np.clip(peaks + offsets[before[cost.argmin(axis=1)]], 0, len(power) - 1)
    return best
