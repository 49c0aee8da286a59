"""Each channel's level hour by hour for thirty days: how loud its days get, and how its mornings rise."""

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.detection.history import grown
from tremord.detection.quantiles import known_quantiles

_HOURS = 30 * 24
_LOUD_QUANTILE = 0.8
_WEEK_HOURS = 24 * np.arange(1, 8)
_RISE_MARGIN = 1.25
"""One morning's rise may be this much steeper than the usual one."""


class Month(Stateful):
    """Levels are in nepers of energy, and results are [channel, group]."""

    stored = {
        "levels": "_levels",
        "hour": "_hour",
        "epochs": "_epochs",
        "loud": "loud",
        "range": "range",
        "daily_rise": "daily_rise",
    }

    def __init__(self, groups: int) -> None:
        self._levels = np.zeros((0, groups, _HOURS), np.float32)
        """A ring, indexed by the hour since 1970."""
        self._hour = 0
        self._epochs = 0
        """That have been averaged into the present hour."""
        self.loud = np.zeros((0, groups), np.float32)
        """The level that a fifth of the hours exceed. NaN until a day and a night are known."""
        self.range = np.zeros((0, groups), np.float32)
        """How far that lies above the median."""
        self.daily_rise = np.zeros((0, groups), np.float32)
        """How far the level is above the quieter of the two hours before, at about this time on most days."""

    def admit(self, channels: int) -> None:
        self._levels = grown(self._levels, channels, np.nan)
        self.loud = grown(self.loud, channels, np.nan)
        self.range = grown(self.range, channels, np.nan)
        self.daily_rise = grown(self.daily_rise, channels)

    def add(self, levels: NDArray[np.float32], time_s: float) -> None:
        hour = int(time_s // 3600)
        if hour != self._hour:
            self._clear(self._hour + 1, hour)
            self._hour = hour
            self._epochs = 0
            self._summarise()
        self._epochs += 1
        mean = self._levels[:, :, hour % _HOURS]
        mean[:] = np.where(np.isnan(mean), levels, mean + np.nan_to_num(levels - mean) / self._epochs)

    def strike(self, from_s: float, to_s: float) -> None:
        """Takes out the hours of an alarm."""
        self._clear(int(from_s // 3600), int(to_s // 3600))

    def forget(self) -> None:
        self._levels[:] = np.nan
        self._summarise()

    def _clear(self, first_hour: int, last_hour: int) -> None:
        hours = np.arange(max(first_hour, last_hour - _HOURS), last_hour + 1)
        self._levels[:, :, hours % _HOURS] = np.nan

    def _summarise(self) -> None:
        median, loud = known_quantiles(self._levels, (0.5, _LOUD_QUANTILE))
        self.loud = np.where(np.isfinite(self._levels).sum(axis=2) >= 24, loud, np.float32(np.nan))
        self.range = self.loud - median
        earlier, before, now, later = (
            self._levels[:, :, (self._hour - _WEEK_HOURS + offset) % _HOURS] for offset in (-2, -1, 0, 1)
        )
        rises = np.maximum(now, later) - np.minimum(earlier, before)
        # With two days known this is the smaller rise, so that one day's tremor does not excuse the next.
        counts = np.isfinite(rises).sum(axis=2, keepdims=True)
        usual = np.take_along_axis(np.sort(rises, axis=2), np.maximum(counts - 1, 0) // 2, axis=2)
        self.daily_rise = (_RISE_MARGIN * np.where((counts >= 2) & (usual > 0), usual, 0)[:, :, 0]).astype(
            np.float32
        )
