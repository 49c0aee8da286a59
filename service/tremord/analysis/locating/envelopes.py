"""Times for tremor, which has no onsets: the delays at which its swells and lulls line up."""

import numpy as np

from tremord.analysis.locating.correlation import Delays, measure_delays
from tremord.analysis.locating.gather import Floats, Gather, UnlocatedError
from tremord.analysis.locating.picks import Picks

_SCALES = (1, 3, 9)
_SAMPLES_PER_WINDOW = 4
_TREND_WINDOWS = 16
_LEAST_WINDOWS = 12
_LEAST_SIGNIFICANCE = 3


def pick_envelope_delays(gather: Gather, energy: Floats, finest_s: float, crossing_s: float) -> Picks:
    """At whichever time scale the envelopes are most alike: scattering may leave only the broad shape."""
    duration_s = energy.shape[1] / gather.rate_hz
    windows_s = [scale * finest_s for scale in _SCALES if _LEAST_WINDOWS * scale * finest_s <= duration_s]
    if not windows_s:
        raise UnlocatedError("the alarm is too short to compare envelopes across a network of this size")
    trials = [(_delays(energy, gather.rate_hz, window_s, crossing_s), window_s) for window_s in windows_s]
    delays, window_s = max(trials, key=lambda trial: float(np.median(trial[0].significance)))
    excess = np.clip(delays.significance - _LEAST_SIGNIFICANCE, 0, 1.5)
    clarity_s = np.where(excess > 0, crossing_s * np.exp(2.5 * excess), 0)
    # Where only a broad shape is shared, each path has also reshaped it, by more than noise accounts for.
    error_s = np.hypot(delays.error_s, 0.14 * window_s - 0.1 * finest_s)
    return Picks(delays.time_s[:, None], error_s[:, None], clarity_s[:, None])


def _delays(energy: Floats, rate_hz: float, window_s: float, crossing_s: float) -> Delays:
    block = max(round(window_s * rate_hz / _SAMPLES_PER_WINDOW), 1)
    blocks = energy.shape[1] // block
    power = energy[:, : blocks * block].reshape(len(energy), blocks, block).mean(axis=-1)
    envelopes = np.log(_smoothed(power, 2 * _SAMPLES_PER_WINDOW) + 1e-3)
    # The slow trend is shared too, but it says little about delays and would swamp what does.
    envelopes -= _smoothed(envelopes, min(2 * _TREND_WINDOWS * _SAMPLES_PER_WINDOW, blocks))
    return measure_delays(envelopes, rate_hz / block, 1.5 * crossing_s)


def _smoothed(rows: Floats, width: int) -> Floats:
    """Under a Hann window, over whatever is present. Gaps stay gaps."""
    window = np.hanning((width - 1) | 1)
    present = np.isfinite(rows)
    total, weight = (
        np.array([np.convolve(row, window, "same") for row in part])
        for part in (np.where(present, rows, 0), present)
    )
    return np.where(present, total / np.maximum(weight, 1e-9), np.nan)
