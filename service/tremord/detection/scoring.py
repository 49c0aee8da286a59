"""What a scorer and its background provide. Steps are numbered from 1970, and shapes end with the step."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State
from tremord.detection.engine import Plan
from tremord.detection.recipe import Lane

USUAL_THRESHOLD = 20.0
"""Each lane is scaled so that noise takes it this high at the lane's share of the stated rate."""


@dataclass(frozen=True, slots=True)
class StepClock:
    plan: Plan
    lag_samples: int
    """How far the scored data trails the newest."""

    def scored_ns(self, step: float) -> int:
        """The time of the data that a step scores."""
        whole = math.floor(step)
        samples = whole * self.plan.step + round((step - whole) * self.plan.step)
        return (samples - self.lag_samples) * self.plan.period_ns

    def read_ns(self, step: int) -> int:
        """The time of the newest data that it read to do so."""
        return ((step + 1) * self.plan.step - 1) * self.plan.period_ns


class Bank:
    """Lanes in a plan's units. Each array has one element for each lane."""

    def __init__(self, plan: Plan, lanes: tuple[Lane, ...], max_delay: int = 0) -> None:
        """Delays are in the unit of `max_delay`."""
        self.bands = sorted({lane.band for lane in lanes})
        self.groups = np.array([self.bands.index(lane.band) for lane in lanes])
        """Indexes `bands`."""
        self.windows = np.array([math.ceil(lane.window * (plan.window // plan.step)) for lane in lanes])
        """In steps."""
        self.delays = np.array([math.ceil(lane.delay * max_delay) for lane in lanes])
        self.passing = np.array([lane.passing for lane in lanes])
        self.shares = np.array([lane.share for lane in lanes]) / sum(lane.share for lane in lanes)
        self.leaks = np.zeros(len(lanes))
        """The part of its sum that a lane's CUSUM loses at each step."""


class Scorer(Protocol):
    """Conditions, aligns and projects one piece of data at a time.

    A preset's scorers are called in order, so a later one may read what the first has conditioned.
    """

    bank: Bank
    lag_samples: int

    def condition(self, first_step: int, samples: NDArray[np.float32]) -> NDArray[np.bool_] | None:
        """Takes the next piece. The first scorer returns where there is usable data, as [site, step]."""

    def score(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        """[lane, step] over the network's members. The piece's steps are asked for once, and in order."""

    def overwhelming_score(self) -> float:
        """In the warm-up: a score that no noise reaches, whatever it is like. Infinite if there is none."""

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        """Ends the epoch that began at `first_step`. `in_alarm` has a flag for each of its steps."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Background(Protocol):
    """Knows what scores noise gives, and so sets each lane's drift and scale."""

    threshold: float

    def increments(self, scores: NDArray[np.float32]) -> NDArray[np.float32]:
        """[lane, step]"""

    def observe(self, scores: NDArray[np.float32]) -> None:
        """Takes an epoch's scores outside alarms, as [lane, step]."""

    def restart(self) -> None:
        """Calibrates afresh, because the network has other members now."""

    def update(self, steps: int) -> None:
        """After an epoch of this length."""

    def rate_per_day(self, level: float) -> float:
        """How often noise takes the statistic to this level, by extrapolation if need be."""

    def days_known(self) -> float:
        """How much noise that rests on."""

    def snapshot(self) -> State: ...

    def restore(self, state: State) -> None: ...
