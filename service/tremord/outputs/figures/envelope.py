"""A series reduced to what a plot can show."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_BINS = 4096


class Envelope:
    """The least and greatest value in each bin of time, in fixed memory however much is added.

    Bins double in width when there are too many. Only occupied ones are kept, so a stray time stamp
    years away costs one bin rather than the resolution of all the rest.
    """

    def __init__(self, period_ns: int) -> None:
        # Wider than a period, so that rounding in time stamps never leaves a bin empty.
        self._width_ns = period_ns + period_ns // 16 + 1
        self._bins = np.empty(0, np.int64)
        self._low = np.empty(0, np.float32)
        self._high = np.empty(0, np.float32)

    def add(self, times_ns: NDArray[np.int64], values: NDArray[Any]) -> None:
        """NaN stands for no value."""
        if not len(values):
            return
        bins, low, high = _merge(times_ns // self._width_ns, values, values)
        bins = np.concatenate([self._bins, bins])
        order = bins.argsort(kind="stable")
        low = np.concatenate([self._low, low])
        high = np.concatenate([self._high, high])
        self._bins, self._low, self._high = _merge(bins[order], low[order], high[order])
        while len(self._bins) > MAX_BINS:
            self._width_ns *= 2
            self._bins, self._low, self._high = _merge(self._bins // 2, self._low, self._high)

    def outline(self) -> tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
        """Times in ns, lows and highs, with a NaN in each gap so that no line is drawn across it."""
        after = np.flatnonzero(np.diff(self._bins) > 1) + 1
        bins = np.insert(self._bins, after, self._bins[after - 1] + 1)
        times_ns = bins * self._width_ns + self._width_ns // 2
        return times_ns, np.insert(self._low, after, np.nan), np.insert(self._high, after, np.nan)


def _merge(
    bins: NDArray[np.int64], low: NDArray[Any], high: NDArray[Any]
) -> tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
    firsts = np.concatenate([[0], np.flatnonzero(np.diff(bins)) + 1])
    least = np.fmin.reduceat(low, firsts)
    greatest = np.fmax.reduceat(high, firsts)
    return bins[firsts], least.astype(np.float32), greatest.astype(np.float32)
