"""Candidate onsets on each sensor. Which of them belong to the alarm's source is decided later."""

from dataclasses import dataclass

import numpy as np

from tremord.analysis.locating.gather import Floats, Indices

LEAST_ODDS = 2
"""For a pick to be taken as a wave from the source."""
_CHANCE_OF_PICK = np.array([0.7, 0.3])  # for P, and for S
_PER_SENSOR = 8
_LEAST_RISE = 2.5
_LONG_WINDOWS = 5


@dataclass(frozen=True, slots=True)
class Picks:
    """A row for each sensor and a column for each candidate, the clearest first."""

    time_s: Floats
    error_s: Floats
    clarity_s: Floats
    """The mean time between chance picks that are as clear; 0 where a row has run out of picks."""

    def subset(self, rows: Indices) -> "Picks":
        return Picks(self.time_s[rows], self.error_s[rows], self.clarity_s[rows])

    def odds_s(self, waves: int) -> Floats:
        """By sensor, wave and pick. Times `bell`, the odds that the pick is that wave rather than chance."""
        chance = _CHANCE_OF_PICK[:waves, None]
        odds_s: Floats = chance / (1 - chance) * self.clarity_s[:, None, :]
        return odds_s

    def log_odds_of_none(self, waves: int) -> float:
        """That a source would leave no pick at all."""
        return float(np.log(1 - _CHANCE_OF_PICK[:waves]).sum() * len(self.time_s))


@dataclass(frozen=True, slots=True)
class Timing:
    """When the alarm's source should have reached the network, in seconds after the onset."""

    slack_s: float
    last_s: float = 0.0
    """An onset may be early, so the source can be anywhere up to here; but the nearer, the likelier."""

    def density_hz(self, time_s: Floats) -> Floats:
        is_possible = (-self.slack_s <= time_s) & (time_s <= self.last_s + self.slack_s)
        return np.where(is_possible, 0.5 / self.slack_s / (1 + (time_s / (2 * self.slack_s)) ** 2), 0)


def bell(residual_s: Floats, variance_s2: Floats) -> Floats:
    """The normal density, kept from underflowing, which is slow."""
    density: Floats = np.exp(np.maximum(-0.5 * residual_s**2 / variance_s2, -30)) / np.sqrt(
        2 * np.pi * variance_s2
    )
    return density


def pick_onsets(energy: Floats, times_s: Floats, window_s: float) -> Picks:
    """Where the energy in the next `window_s` is well above that of the few windows before."""
    period_s = times_s[1] - times_s[0]
    short = max(round(window_s / period_s), 2)
    picks = Picks(*(np.full((len(energy), _PER_SENSOR), fill) for fill in (0.0, 1.0, 0.0)))
    for row, power in enumerate(energy):
        rise = _rise(power, short)
        peaks = _peaks(rise, short)
        if len(peaks):
            found = (row, slice(len(peaks)))
            picks.time_s[found] = times_s[_sharpened(power, peaks, short)]
            picks.error_s[found] = window_s * (0.05 + 0.5 / np.sqrt(rise[peaks]))
            # Real noise has far more bursts than Gaussian noise, hence a power law; and a sensor
            # that shows many clear onsets in this short stretch makes each of them worth less.
            by_rise = window_s * 2 * (rise[peaks] / _LEAST_RISE) ** 2
            by_rank = (times_s[-1] - times_s[0]) * 3 / (1 + np.arange(len(peaks))) ** 2
            picks.clarity_s[found] = 1 / (1 / by_rise + 1 / by_rank)
    return picks


def _rise(power: Floats, short: int) -> Floats:
    missing = np.isnan(power)
    total = np.r_[0, np.cumsum(np.where(missing, 0, power))]
    present = np.r_[0, np.cumsum(~missing)]
    now = np.arange(len(power))
    start, stop = np.maximum(now - _LONG_WINDOWS * short, 0), np.minimum(now + short, len(power))
    counted = present[now] - present[start]
    usable = (counted >= 3 * short) & (present[stop] - present[now] == short)
    # The energy is in units of its median; a lull far below that is not a quiet to rise from.
    before = np.maximum((total[now] - total[start]) / np.maximum(counted, 1), 1e-3)
    return np.where(usable, (total[stop] - total[now]) / short / before, 0)


def _peaks(rise: Floats, short: int) -> Indices:
    rise = rise.copy()
    peaks: list[int] = []
    while len(peaks) < _PER_SENSOR and rise[peak := int(rise.argmax())] >= _LEAST_RISE:
        peaks.append(peak)
        rise[max(peak - 2 * short, 0) : peak + 2 * short] = 0
    return np.array(peaks, dtype=np.intp)


def _sharpened(power: Floats, peaks: Indices, short: int) -> Indices:
    """The likeliest sample, near each peak, for the variance to have stepped up at."""
    offsets = np.arange(-3 * short, short + short // 4 + 1)
    around = np.nan_to_num(power[np.clip(peaks[:, None] + offsets, 0, len(power) - 1)], nan=1.0) + 1e-9
    total = np.cumsum(around, axis=1)
    before = np.arange(2 * short, 4 * short)
    after = len(offsets) - before
    early = total[:, before - 1] / before
    late = np.maximum((total[:, -1:] - total[:, before - 1]) / after, 1e-9)
    cost = np.where(late > early, before * np.log(early) + after * np.log(late), np.inf)
    best: Indices = np.clip(peaks + offsets[before[cost.argmin(axis=1)]], 0, len(power) - 1)
    return best
