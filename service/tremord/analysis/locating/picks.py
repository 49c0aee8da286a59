"""Candidate arrival times on each sensor, and the odds that one comes from a source and not by chance."""

from dataclasses import dataclass

import numpy as np

from tremord.analysis.locating.numerics import Floats, Indices

_LEAST_ODDS = 2
"""Tuned: for a pick to be associated with a source."""
_CHANCE_OF_PICK = np.array([0.7, 0.3])
"""Tuned: that a source leaves a pick on a sensor, for P and for S."""
_TIMING_SCALE_SLACKS = 2
"""Tuned: the half-width of the prior on when the source reached the network."""


@dataclass(frozen=True, slots=True)
class Picks:
    """Each array is (sensors, picks), the strongest pick first."""

    time_s: Floats
    error_s: Floats
    recurrence_s: Floats
    """The mean time between chance picks that are as strong; 0 where a row has run out of picks."""

    def subset(self, rows: Indices) -> "Picks":
        return Picks(self.time_s[rows], self.error_s[rows], self.recurrence_s[rows])

    def odds_s(self, phase_count: int) -> Floats:
        """(sensors, phases, picks): p / (1 − p) · recurrence, where p is the chance that a phase is picked.

        Times the density of its residual, this gives the odds that a pick is that phase rather than chance.
        """
        chance = _CHANCE_OF_PICK[:phase_count, None]
        odds_s: Floats = chance / (1 - chance) * self.recurrence_s[:, None, :]
        return odds_s

    def log_odds_of_none(self, phase_count: int) -> float:
        """Σ log(1 − p) over sensors and phases: that a source would leave no pick at all."""
        return float(np.log(1 - _CHANCE_OF_PICK[:phase_count]).sum() * len(self.time_s))


def associated_picks(odds: Floats) -> Indices:
    """(...,): for odds (..., picks), the column of the likeliest pick, or -1 if none is likely enough."""
    return np.where(odds.max(axis=-1) > _LEAST_ODDS, odds.argmax(axis=-1), -1)


@dataclass(frozen=True, slots=True)
class Timing:
    """The prior on when the alarm's source reached the network, in seconds after the onset."""

    slack_s: float
    last_s: float = 0.0
    """An onset may be early, so the source can be anywhere up to here; but the nearer, the likelier."""

    def density_hz(self, time_s: Floats) -> Floats:
        """1 / (w (1 + t² / w²)) with half-width w, from −slack to last + slack, and else 0. Any shape."""
        is_possible = (-self.slack_s <= time_s) & (time_s <= self.last_s + self.slack_s)
        width_s = _TIMING_SCALE_SLACKS * self.slack_s
        return np.where(is_possible, 1 / width_s / (1 + (time_s / width_s) ** 2), 0)
