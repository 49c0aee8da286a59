"""What each channel's noise has been in the last two hours, in nepers of energy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.core.times import S_PER_DAY
from tremord.detection.history import grown
from tremord.detection.quantiles import known_median, known_quantiles
from tremord.detection.scorers.sustained.month import Month
from tremord.detection.scorers.sustained.spectra import group_levels

_SPAN_S = 2 * 3600
"""Tuned on the quiet day at Piton de la Fournaise."""
_EPOCH_COUNTS = (7, 64)
"""The fewest and the most that the span is cut into."""
_LEAST_QUIET_PART = 0.25
"""Of an epoch, for it to count."""
_MEDIAN_ERROR = 1.44
"""In nepers, times √steps: the standard error of a bin's median, for Gaussian noise."""
_LINE_NEPERS = 0.7
_LINE_NEIGHBOURS = 6
"""A bin is a line if it stands that far above the median of these many on either side."""
_CREEP_PER_S = 0.05 / 3600
_MOST_CREEP = 0.4
"""Noise wanders this far in a day, so an alarm that is no stronger and shows no source may not last."""
_LONGEST_DAILY_RISE_S = 18 * 3600
_RELEARN_AFTER_S = 3 * S_PER_DAY
_RELEARN_SOURCE_AFTER_S = 30 * S_PER_DAY
"""A level that has stood this long is the new noise; later, if the cross-spectra show a common source."""
_LEAST_SOURCE_S = 1800
"""For so long in one alarm. They lose sight of a steady source within hours, as they learn its pattern."""


class EpochMedians(Stateful):
    """The median over a channel's last epochs. A channel that is away keeps its own."""

    stored = {"epochs": "epochs", "value": "value"}

    def __init__(self, columns: int, epochs: int) -> None:
        self.epochs = np.zeros((0, columns, epochs), np.float32)
        self.value = np.zeros((0, columns), np.float32)
        """[channel, column]; NaN until a channel has had an epoch."""

    def admit(self, channels: int) -> None:
        self.epochs = grown(self.epochs, channels, np.nan)
        self.value = grown(self.value, channels, np.nan)

    def add(self, values: NDArray[np.float32]) -> None:
        known = np.isfinite(values).all(axis=1)
        self.epochs[known] = np.concatenate([self.epochs[known, :, 1:], values[known, :, None]], axis=2)
        self.value = known_median(self.epochs)

    def shift(self, changes: NDArray[np.float32]) -> None:
        self.epochs += changes[:, :, None]
        self.value += changes


class Baseline(Stateful):
    """It learns only outside alarms, so tremor is never measured against itself."""

    stored = {
        "bins": "_bins",
        "noise": "_noise",
        "is_line": "is_line",
        "steps": "_steps",
        "levels": "levels",
        "scatter": "scatter",
        "month": "month",
        "alarm_s": "_alarm_s",
        "source_s": "_source_s",
        "crept": "_crept",
        "has_source": "has_source",
    }

    def __init__(
        self, edges: NDArray[np.int64], groups: NDArray[np.int64], step_s: float, epoch_steps: int
    ) -> None:
        epochs = int(np.clip(_SPAN_S / (epoch_steps * step_s), *_EPOCH_COUNTS))
        self._edges = edges
        self._groups = groups
        self._step_s = step_s
        self._bins = EpochMedians(edges[-1], epochs)
        self._steps = np.zeros(0)
        """For each channel, those that the bins' medians rest on."""
        self._noise = np.zeros((0, edges[-1]), np.float32)
        """[channel, bin]: those medians, drawn toward their sub-band's while they are uncertain."""
        self.is_line = np.zeros((0, edges[-1]), np.bool_)
        self.levels = EpochMedians(len(groups), epochs)
        self.scatter = EpochMedians(len(groups), epochs)
        """The standard deviation of a group's level from step to step."""
        self.month = Month(len(groups))
        self._alarm_s = 0.0
        self._source_s = 0.0
        """The part of that time in which the cross-spectra showed a common source."""
        self._crept = np.zeros((0, len(groups)), np.float32)
        self.has_source = False
        """Whether the cross-spectra showed a common source in the last epoch."""

    def admit(self, channels: int) -> None:
        for part in (self._bins, self.levels, self.scatter, self.month):
            part.admit(channels)
        self._steps = grown(self._steps, channels)
        self._noise = grown(self._noise, channels, np.nan)
        self.is_line = grown(self.is_line, channels)
        self._crept = grown(self._crept, channels)

    def measure(self, energies: NDArray[np.float32]) -> NDArray[np.float32]:
        """Each group's level as [channel, group, step], from `energies[channel, bin, step]`."""
        return group_levels(np.ascontiguousarray(energies), self._noise, self._edges, self._groups)

    def learn(self, energies: NDArray[np.float32], stop_step: int, in_alarm: NDArray[np.bool_]) -> None:
        """Takes an epoch's `energies[channel, bin, step]`."""
        epoch_s = len(in_alarm) * self._step_s
        is_quiet = ~in_alarm
        had_source = self._source_s >= _LEAST_SOURCE_S
        if self._alarm_s > (_RELEARN_SOURCE_AFTER_S if had_source else _RELEARN_AFTER_S):
            self._forget()
            is_quiet[:] = True
        if is_quiet.mean() >= _LEAST_QUIET_PART:
            self._alarm_s = 0.0
            self._source_s = 0.0
            self._crept[:] = 0
            self._add(energies[:, :, is_quiet])
        else:
            self._alarm_s += epoch_s
            self._source_s += epoch_s * self.has_source
        levels = known_median(self.measure(energies))
        if self._alarm_s and not self.has_source:
            most = np.minimum(_CREEP_PER_S * epoch_s, _MOST_CREEP - self._crept)
            creep = np.clip(np.nan_to_num(levels - self.levels.value), 0, most).astype(np.float32)
            self.levels.shift(creep)
            self._crept += creep
        now_s = stop_step * self._step_s
        self.month.add(levels, now_s)
        if self._alarm_s > _LONGEST_DAILY_RISE_S:
            self.month.strike(now_s - self._alarm_s, now_s)

    def _add(self, energies: NDArray[np.float32]) -> None:
        is_known = np.isfinite(energies[:, 0])
        # A few steps beside a gap say little.
        energies[is_known.mean(axis=1) < _LEAST_QUIET_PART] = np.nan
        self._bins.add(np.log(known_median(energies)))
        self._steps += is_known.sum(axis=1)
        medians = self._bins.value
        widths = np.diff(self._edges)
        means = np.repeat(np.add.reduceat(medians, self._edges[:-1], axis=1) / widths, widths, axis=1)
        errors = _MEDIAN_ERROR / np.sqrt(np.maximum(self._steps, 1))[:, None]
        self._noise = (medians - np.clip(medians - means, -errors, errors)).astype(np.float32)
        padded = np.pad(medians, ((0, 0), (_LINE_NEIGHBOURS, _LINE_NEIGHBOURS)), constant_values=np.nan)
        neighbours = known_median(sliding_window_view(padded, 2 * _LINE_NEIGHBOURS + 1, axis=1))
        self.is_line = medians - neighbours > _LINE_NEPERS
        levels = self.measure(energies)
        low, median, high = known_quantiles(levels, (0.159, 0.5, 0.841))
        self.levels.add(median)
        self.scatter.add((high - low) / 2)

    def _forget(self) -> None:
        for part in (self._bins, self.levels):
            part.epochs[:] = np.nan
        self.month.forget()
