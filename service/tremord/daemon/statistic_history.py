"""A detector's statistic over its last minutes, for the page."""

import math
from collections import deque

import numpy as np

from tremord.core.times import NS_PER_S
from tremord.detection.engine import Trace

_SPAN_NS = 600 * NS_PER_S
_BIN_NS = NS_PER_S // 2

Point = tuple[int, float, float | None]
"""The time in ns, the largest statistic in its bin, and the threshold: None while warming up or blind."""


class StatisticHistory:
    """Counted in data time, so that a backlog is drawn as finely as the live feed. One thread adds."""

    def __init__(self) -> None:
        self._points: deque[Point] = deque(maxlen=_SPAN_NS // _BIN_NS)

    def add(self, trace: Trace) -> None:
        if not len(trace.time_ns):
            return
        bins = trace.time_ns // _BIN_NS
        firsts = np.flatnonzero(np.diff(bins, prepend=bins[0] - 1))[-(_SPAN_NS // _BIN_NS) :]
        peaks = np.fmax.reduceat(trace.statistic, firsts).tolist()
        thresholds = np.fmax.reduceat(trace.threshold, firsts).tolist()
        for time_ns, peak, threshold in zip(
            (bins[firsts] * _BIN_NS).tolist(), peaks, thresholds, strict=True
        ):
            point = (time_ns, 0.0, None) if math.isnan(peak) else (time_ns, peak, threshold)
            if self._points and self._points[-1][0] == time_ns:
                self._points[-1] = max(point, self._points[-1], key=lambda each: each[1])
            else:
                self._points.append(point)

    def points(self) -> list[Point]:
        points = list(self._points)
        return [point for point in points if 0 <= points[-1][0] - point[0] <= _SPAN_NS]
