"""One threshold for many families, from the slides of one family at a time."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.core.times import S_PER_DAY
from tremord.detection.background.tail import Tail
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe

_FITTED_PEAKS = 150.0
"""More than for the general lanes: the tail is nearly exponential, and is followed much further."""
_TAIL_MARGIN = 1.1
_PEAK_STEPS = 8
"""Matches this close together would share an alarm."""


class PooledBackground(Stateful):
    """Every family's score is in nats, so noise gives all of them nearly the same peaks.

    With F families, each may then alarm at 1/F of the rate, and F steps of slides stand for one real step.
    """

    stored = {"tail": "_tail", "slid_steps": "slid_steps"}

    def __init__(self, plan: Plan, recipe: Recipe, share: float) -> None:
        self._step_s = plan.step_s
        self._memory_steps = recipe.memory_steps
        self._alarms_per_day = share * plan.config.false_alarms_per_day
        self._tail = Tail(_TAIL_MARGIN, _FITTED_PEAKS)
        self.slid_steps = 0.0

    def add(self, nats: NDArray[np.float32]) -> None:
        """Takes one family's scores on slid noise."""
        self.slid_steps += len(nats)
        self._tail.add(nats.reshape(-1, _PEAK_STEPS).max(axis=1), self._alarms_per_day * self._slid_days)

    def forget(self, steps: int) -> None:
        retention = math.exp(-steps / self._memory_steps)
        self.slid_steps *= retention
        self._tail.forget(retention)

    @property
    def _slid_days(self) -> float:
        return self.slid_steps * self._step_s / S_PER_DAY

    def level(self, families: int) -> float:
        """In nats."""
        if not families or not self.slid_steps:
            return math.inf
        return self._tail.level_reached(self._alarms_per_day * self._slid_days / families)

    def rate_per_day(self, multiple: float, families: int) -> float:
        """How often noise takes any family to this multiple of the level."""
        level = self.level(families)
        if math.isinf(level):
            return 0.0
        return families * self._tail.times_reached(multiple * level) / self._slid_days
