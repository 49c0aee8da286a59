"""How often noise reaches a level, from the highest peaks that it has reached."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful

FITTED_PEAKS = 40.0


class Tail(Stateful):
    """Counts the peaks, and beyond the highest few follows an exponential through them."""

    stored = {"peaks": "_peaks", "weights": "_weights"}

    def __init__(self, margin: float, fitted_peaks: float = FITTED_PEAKS) -> None:
        self._fitted_peaks = fitted_peaks
        self._margin = margin
        self._peaks, self._weights = np.zeros(0), np.zeros(0)
        """Falling, and how much each still counts."""

    def forget(self, retention: float) -> None:
        self._weights *= retention

    def add(self, peaks: NDArray[np.float32], most_times: float) -> None:
        """Keeps enough to answer for levels that are reached up to `most_times`."""
        merged = np.concatenate([self._peaks, peaks])
        weights = np.concatenate([self._weights, np.ones(len(peaks))])
        order = np.argsort(-merged, kind="stable")
        order = order[weights[order] > 0.02]
        order = order[np.cumsum(weights[order]) <= 4 * max(most_times, self._fitted_peaks)]
        self._peaks, self._weights = merged[order], weights[order]

    def _fit(self) -> tuple[NDArray[np.float64], float, float, float]:
        """The peaks' running count; and the count, foot and scale of the exponential."""
        counts = np.cumsum(self._weights)
        if len(counts) < 4:
            return counts, math.inf, 10.0, 0.0
        last = min(int(np.searchsorted(counts, self._fitted_peaks)), len(counts) - 1)
        foot = float(self._peaks[last])
        scale = float(self._weights[:last] @ (self._peaks[:last] - foot) / counts[last - 1])
        return counts, float(counts[last]), foot, max(self._margin * scale, 1e-3)

    def level_reached(self, times: float) -> float:
        counts, count, foot, scale = self._fit()
        if not scale:
            return foot
        level = (
            foot + scale * math.log(count / times)
            if times <= count
            else np.interp(times, counts, self._peaks)
        )
        return max(float(level), 0.01)

    def times_reached(self, level: float) -> float:
        counts, count, foot, scale = self._fit()
        if not scale:
            return 1.0
        if level < foot:
            return float(np.interp(-level, -self._peaks, counts))
        return count * math.exp(-min((level - foot) / scale, 40))
