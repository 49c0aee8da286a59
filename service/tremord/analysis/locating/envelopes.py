"""Times for tremor, which has no onsets: the delays at which its envelopes correlate."""

import numpy as np

from tremord.analysis.locating.correlation import Delays, measure_delays
from tremord.analysis.locating.gather import Gather
from tremord.analysis.locating.layout import UnlocatedError
from tremord.analysis.locating.numerics import Floats
from tremord.analysis.locating.picks import Picks

_SCALES = (1, 3, 9)
"""Tuned: the windows that are tried, as multiples of the finest."""
_SAMPLES_PER_WINDOW = 4
"""Tuned: the envelopes' sampling."""
# Tuned, in windows: the time scale of the trend that is removed, and the shortest record.
_TREND_WINDOWS = 16
_LEAST_WINDOWS = 12
_LONGEST_DELAY_CROSSINGS = 1.5
"""Tuned: allows for a wave that is slower than expected."""
_ENERGY_FLOOR = 1e-3
"""Tuned, in units of the median energy: bounds the logarithm in a quiet stretch."""
# Tuned, in standard deviations: where a correlation starts to count, how far beyond that it gains, and by how
# much in the logarithm of its recurrence for each.
_LEAST_SIGNIFICANCE = 3
_MOST_EXCESS = 1.5
_LOG_RECURRENCE_PER_SIGMA = 2.5
# Tuned on the tremor recordings: a delay scatters by these shares of the window, less of the finest window.
_SCATTER_WINDOWS = 0.14
_SCATTER_OFFSET_FINEST = 0.1
_LEAST_WEIGHT = 1e-9
"""Guard."""


def pick_envelope_delays(gather: Gather, energy: Floats, finest_s: float, crossing_s: float) -> Picks:
    """One pick for each row of `energy` (sensors, samples), with recurrence = crossing · exp(rate · excess).

    The excess is that of its significance over the least. The time scale is the one at which the envelopes
    are most alike, since scattering may leave only the broad shape.
    """
    duration_s = energy.shape[1] / gather.rate_hz
    windows_s = [scale * finest_s for scale in _SCALES if _LEAST_WINDOWS * scale * finest_s <= duration_s]
    if not windows_s:
        raise UnlocatedError("the alarm is too short to compare envelopes across a network of this size")
    by_window = {window_s: _delays(energy, gather.rate_hz, window_s, crossing_s) for window_s in windows_s}
    window_s = max(by_window, key=lambda window_s: float(np.median(by_window[window_s].significance)))
    delays = by_window[window_s]
    excess = np.clip(delays.significance - _LEAST_SIGNIFICANCE, 0, _MOST_EXCESS)
    recurrence_s = np.where(excess > 0, crossing_s * np.exp(_LOG_RECURRENCE_PER_SIGMA * excess), 0)
    # Where only a broad shape is shared, each path has also reshaped it, by more than noise accounts for.
    scatter_s = _SCATTER_WINDOWS * window_s - _SCATTER_OFFSET_FINEST * finest_s
    error_s = np.hypot(delays.error_s, scatter_s)
    return Picks(delays.time_s[:, None], error_s[:, None], recurrence_s[:, None])


def _delays(energy: Floats, rate_hz: float, window_s: float, crossing_s: float) -> Delays:
    """The delays between the envelopes log(smoothed energy) − trend, at the time scale `window_s`."""
    block = max(round(window_s * rate_hz / _SAMPLES_PER_WINDOW), 1)
    blocks = energy.shape[1] // block
    power = energy[:, : blocks * block].reshape(len(energy), blocks, block).mean(axis=-1)
    # A Hann window is twice as long as the time that it averages over.
    hann_samples = 2 * _SAMPLES_PER_WINDOW
    envelopes = np.log(_smoothed(power, hann_samples) + _ENERGY_FLOOR)
    # The slow trend is shared too, but it says little about delays and would swamp what does.
    envelopes -= _smoothed(envelopes, min(_TREND_WINDOWS * hann_samples, blocks))
    return measure_delays(envelopes, rate_hz / block, _LONGEST_DELAY_CROSSINGS * crossing_s)


def _smoothed(rows: Floats, width: int) -> Floats:
    """(sensors, samples): the mean of what is present under a Hann window of `width` samples. Gaps stay."""
    window = np.hanning((width - 1) | 1)
    present = np.isfinite(rows)
    total = np.array([np.convolve(row, window, "same") for row in np.where(present, rows, 0)])
    weight = np.array([np.convolve(row, window, "same") for row in present])
    return np.where(present, total / np.maximum(weight, _LEAST_WEIGHT), np.nan)
