"""The settings of the presets' scorers and rules. Benchmarks change them to leave stages out."""

import math
from dataclasses import dataclass
from typing import Literal

WHOLE = (0.0, 1.0)
LOW = (0.0, 0.5)
HIGH = (0.5, 1.0)


@dataclass(frozen=True, slots=True)
class Lane:
    """One CUSUM of the bank."""

    band: tuple[float, float]
    """As parts of `band_hz`."""
    window: float
    """As a part of `window_s`."""
    delay: float = 0.0
    """As a part of `max_delay_s`. The stations that see a weak event best are seldom that far apart."""
    passing: float = 0.0
    """The share of the time that slid noise is above the drift. A low drift gathers a long, weak signal."""
    share: float = 1.0
    """Of the false alarms, against the scorer's other lanes."""
    baseline: Literal["minutes", "hours", "days"] = "hours"
    """For sustained energy: the past against which it is measured."""
    narrow: bool = False
    """For sustained energy: lets the loudest sub-bands lead, for harmonic and gliding tremor."""
    widespread: bool = False
    """Counts only the rise that many stations share. Bursts of noise at a few of them then weigh nothing."""


@dataclass(frozen=True, slots=True)
class Recipe:
    """One scorer. Times are in steps, so that they scale with the bandwidth."""

    kind: Literal["energy", "templates", "signatures", "sustained", "cross_spectra", "coherence", "beam"]
    lanes: tuple[Lane, ...] = ()
    version: int = 1
    """Raised when a change of code gives the learned state another meaning."""
    share: float = 1.0
    """Of the false alarms, against the other scorers."""
    memory_steps: int = 32768
    """How long the noise models and the slides remember."""
    whitens: bool = True
    shrinkage: float = 0.1
    """Draws û toward equal weights: 0 leaves the estimate as it is, and 1 ignores it."""
    level_steps: float = 120
    """The time constant of a channel's noise level."""
    discounts_gusts: bool = True
    """For coherence: a sensor weighs less while it is noisier than usual."""
    learns_surprise: bool = True
    """For energy. Otherwise all stations share one fixed, wide distribution."""
    floor_nats: float = 1.0
    """For energy: a station adds what its surprise exceeds this by, beyond what the delay search brings."""
    coda: float = 1.2
    """For energy: it is measured against the noise plus this many times the excess just before it."""


@dataclass(frozen=True, slots=True)
class Growth:
    """When a new alarm takes over from an open one."""

    ratio: float
    """Of amplitudes."""
    settle_steps: int
    """An alarm's own size is the largest that it reaches this soon after its start."""
    least: float
    """In multiples of the noise. A smaller size cannot be measured, and counts as this."""


@dataclass(frozen=True, slots=True)
class Excursions:
    """The rule that gives one alarm for each excursion of the CUSUM."""

    fall: float
    """How far the statistic must sink below its peak, as a part of the threshold."""
    hold_windows: float
    """How long it must have made no new peak, as a part of `window_s`."""
    growth: Growth | None = None

    def hold_steps(self, window_steps: int) -> int:
        return math.ceil(self.hold_windows * window_steps)


@dataclass(frozen=True, slots=True)
class Events:
    """The rule that gives one alarm for each event, whose later phases and coda it expects."""

    hold_windows: float
    """How long the stations must have been quiet for the alarm to end, as a part of `window_s`."""

    def hold_steps(self, window_steps: int) -> int:
        return math.ceil(self.hold_windows * window_steps)
