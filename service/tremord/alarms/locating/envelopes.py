"""Times for tremor, which has no onsets: the delays at which its swells and lulls line up."""

import numpy as np

from tremord.alarms.locating.correlation import measure_delays
from tremord.alarms.locating.gather import Floats, Gather, UnlocatedError
from tremord.alarms.locating.picks import Picks

_SAMPLES_PER_WINDOW = 4
_TREND_WINDOWS = 16
_LEAST_SIGNIFICANCE = 2.5


def pick_envelope_delays(gather: Gather, energy: Floats, window_s: float, crossing_s: float) -> Picks:
    block = max(round(window_s * gather.rate_hz / _SAMPLES_PER_WINDOW), 1)
    blocks = energy.shape[1] // block
    if blocks < 8 * _SAMPLES_PER_WINDOW:
        raise UnlocatedError("the alarm is too short to compare envelopes across a network of this size")
    power = energy[:, : blocks * block].reshape(len(energy), blocks, block).mean(axis=-1)
    envelopes = np.log(_smoothed(power, 2 * _SAMPLES_PER_WINDOW) + 1e-3)
    # The slow trend is shared too, but it says little about delays and would swamp what does.
    envelopes -= _smoothed(envelopes, min(2 * _TREND_WINDOWS * _SAMPLES_PER_WINDOW, blocks))
    delays = measure_delays(envelopes, gather.rate_hz / block, 1.5 * crossing_s)
    excess = np.clip(delays.significance - _LEAST_SIGNIFICANCE, 0, 1.5)
    clarity_s = np.where(excess > 0, crossing_s * np.exp(2.5 * excess), 0)
    error_s = np.hypot(delays.error_s, 0.02 * window_s)
    return Picks(delays.time_s[:, None], error_s[:, None], clarity_s[:, None])


def _smoothed(rows: Floats, width: int) -> Floats:
    """Under a Hann window, over whatever is present. Gaps stay gaps."""
    window = np.hanning((width - 1) | 1)
    present = np.isfinite(rows)
    total, weight = (
        np.array([np.convolve(row, window, "same") for row in part])
        for part in (np.where(present, rows, 0), present)
    )
    return np.where(present, total / np.maximum(weight, 1e-9), np.nan)
