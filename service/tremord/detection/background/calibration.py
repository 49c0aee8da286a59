"""Sets the drift and the threshold from time slides, so that noise alarms at the stated rate."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.detection.background.tail import FITTED_PEAKS, Tail
from tremord.detection.cusum import excursion_peaks, free_running
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Scorer

_DRAW_STEPS = 4096
_BURST_STEPS = 64 * _DRAW_STEPS
_BURST_COST = 3e8
"""A fresh calibration stops short of those steps once it has cost about this many nanoseconds."""
_SLIDE_COST_PER_S = 2e7
_USUAL_THRESHOLD = 20.0
_AIM = 0.85
"""Of the stated rate. Noise that is yet to come is a little worse than noise that has been learned from."""
_REAL_STEPS = 2048
_CHANCE_WIDENING = 1.15
_S_PER_DAY = 86400


class Calibration(Stateful):
    """A lane's drift is a high quantile of its slid scores, and its gain gives it its share of the alarms.

    The slides are run through the same CUSUM, and the threshold is read off the peaks that it reaches.
    """

    stored = {
        "seen_steps": "_seen_steps",
        "draws": "_draws",
        "lane_gains": "_lane_gains",
        "quantiles": "_quantiles",
        "tail": "_tail",
        "lane_tails": "_lane_tails",
        "slid_steps": "_slid_steps",
        "owed_steps": "_owed_steps",
        "real": "_real",
        "caution": "_caution",
        "offsets": "_offsets",
        "gains": "_gains",
    }

    def __init__(self, plan: Plan, recipe: Recipe, scorer: Scorer, hold_steps: int, share: float) -> None:
        # A coda also quietens all stations together.
        self._heeds_lulls = not scorer.bank.codas.any()
        self._caution_steps, self._seen_steps = recipe.caution_steps, 0
        self._scorer, self._config = scorer, plan.config
        self._memory_steps, self._hold_steps, self._step_s = recipe.memory_steps, hold_steps, plan.step_s
        self._alarms_per_step = share * _AIM * plan.config.false_alarms_per_day * plan.step_s / _S_PER_DAY
        # Noise must pass the drift several times more often than it may alarm.
        least_passing = min(8 * self._alarms_per_step * (1 + plan.max_delay / plan.step / 2), 0.2)
        passing, lanes = np.maximum(scorer.bank.passing, least_passing), len(scorer.bank.passing)
        self._levels = np.column_stack([np.full(lanes, 0.15), np.full(lanes, 0.5), 1 - passing])
        self._lane_gains = np.ones(lanes, np.float32)
        self._draws = 0
        self._quantiles = np.zeros((lanes, 3))
        self._slid_steps = self._owed_steps = 0.0
        self._tail, *self._lane_tails = (Tail(recipe.tail_margin) for _ in range(1 + lanes))
        self._real = np.zeros((lanes, 0), np.float32)
        """Recent scores as they were, outside alarms."""
        self.threshold, self._caution = math.inf, 1.0
        self._offsets = self._gains = np.zeros((lanes, 1), np.float32)

    def restart(self, members: NDArray[np.bool_]) -> None:
        """For another set of sites."""
        self._forget(0)
        steps = min(_BURST_STEPS, _BURST_COST / (self._scorer.cost * members.sum()))
        self._slide(members, max(round(steps / _DRAW_STEPS), 1))
        self._settle()

    def update(self, members: NDArray[np.bool_], steps: int) -> None:
        """After an epoch of `steps`. Rarer alarms need more slides for each step of real data."""
        wanted = np.clip(FITTED_PEAKS / (self._alarms_per_step * self._memory_steps), 12, 24)
        affordable = _SLIDE_COST_PER_S * self._step_s / (self._scorer.cost * members.sum())
        # The noise models sharpen quickly at first, which outdates the slides that were made with them.
        retention = math.exp(-steps / min(self._memory_steps, self._seen_steps / 3 + _DRAW_STEPS / 8))
        self._forget(retention)
        youth = min(max(self._memory_steps / (self._seen_steps + 1), 1), 4)
        self._owed_steps += steps * max(min(youth * wanted, affordable), 1)
        draws, self._owed_steps = divmod(self._owed_steps, _DRAW_STEPS)
        if draws:
            self._slide(members, int(draws))
            self._settle()

    def _forget(self, retention: float) -> None:
        self._slid_steps *= retention
        for tail in (self._tail, *self._lane_tails):
            tail.forget(retention)

    def observe(self, scores: NDArray[np.float32]) -> None:
        """Takes real scores, which hold the noise that sensors share and slides take apart."""
        self._seen_steps += scores.shape[1]
        self._real = np.concatenate([self._real, scores], axis=1)[:, -_REAL_STEPS:]

    def increments(self, scores: NDArray[np.float32]) -> NDArray[np.float32]:
        return (scores - self._offsets) * self._gains

    def restore(self, state: State) -> None:
        super().restore(state)
        if self._slid_steps:
            self._set_threshold()

    def _slide(self, members: NDArray[np.bool_], draws: int) -> None:
        self._draws += 1
        rng = np.random.default_rng(self._draws)
        scores = np.concatenate(
            [self._scorer.slid_scores(members, _DRAW_STEPS, rng) for _ in range(draws)], axis=1
        )
        share = scores.shape[1] / (self._slid_steps + scores.shape[1])
        self._quantiles += share * (_quantiles(scores[:, ::7], self._levels) - self._quantiles)
        self._slid_steps += scores.shape[1]
        alarms = self._alarms_per_step * self._slid_steps
        bank, medians = self._scorer.bank, self._quantiles[:, 1]
        sums = free_running(scores - self._drifts(medians, 1.0)[:, None])
        # Slides seldom pass a raised drift, and so say little of that lane's scale.
        least_levels = (bank.drifts - 1) * (self._quantiles[:, 2] - medians) * bank.windows
        for lane, tail in enumerate(self._lane_tails):
            tail.add(excursion_peaks(sums[lane], self._hold_steps), alarms)
            level = max(tail.level_reached(bank.shares[lane] * alarms), least_levels[lane])
            self._lane_gains[lane] = _USUAL_THRESHOLD / level
        sums *= self._lane_gains[:, None]
        self._tail.add(excursion_peaks(sums.max(axis=0), self._hold_steps), alarms)

    def _drifts(
        self, medians: NDArray[np.float64], widening: NDArray[np.float64] | float
    ) -> NDArray[np.float32]:
        units = widening * np.maximum(self._quantiles[:, 2] - self._quantiles[:, 1], 0.1)
        return np.asarray(
            medians + (self._config.drift or 1.0) * self._scorer.bank.drifts * units, np.float32
        )

    def _settle(self) -> None:
        low, medians = self._quantiles[:, 0], self._quantiles[:, 1]
        widening = np.ones(len(medians))
        if self._real.shape[1] >= 32:
            # Only the lower half is compared, so that signals do not count as background.
            real = _quantiles(self._real[:, ::2], self._levels[:, :2])
            spreads = np.maximum(medians - low, 0.25 * (self._quantiles[:, 2] - medians)) + 1e-6
            shared = np.clip((real[:, 1] - medians) / spreads - 0.5, 0, None)
            ratios, unanimous = (real[:, 1] - real[:, 0]) / spreads, self._scorer.bank.unanimous
            if not unanimous.any():
                widening += np.minimum(shared, 1) * np.maximum(ratios - 1, 0)
                # Shared noise has a longer tail than slid noise, and its lower half does not show that.
                medians = medians + 0.3 * np.minimum(shared, 1) * widening * spreads
            elif self._heeds_lulls:
                # Noise that stations share makes them quiet together too, which signals do not.
                widening *= max(ratios[unanimous].min() / _CHANCE_WIDENING, 1) ** np.where(unanimous, 1, 2)
            medians = medians + spreads * (shared + 0.5 * np.minimum(shared, 1))
        self._offsets = self._drifts(medians, widening)[:, None]
        self._gains = (self._lane_gains / widening).astype(np.float32)[:, None]
        # A short past has not yet shown the noise at its worst.
        fading = math.exp(-((self._seen_steps / (2 * self._memory_steps)) ** 2))
        self._caution = 1 + fading * self._caution_steps / (self._seen_steps + self._caution_steps / 2 + 500)
        self._set_threshold()

    def _set_threshold(self) -> None:
        level = self._tail.level_reached(self._alarms_per_step * self._slid_steps)
        self.threshold = self._config.threshold or self._caution * level

    def rate_per_day(self, level: float) -> float:
        """How often slid noise reaches `level`; extrapolated, beyond what the slides have seen."""
        return self._tail.times_reached(level) / (self._slid_steps * self._step_s) * _S_PER_DAY


def _quantiles(scores: NDArray[np.float32], levels: NDArray[np.float64]) -> NDArray[np.float64]:
    places = (levels * scores.shape[1]).astype(int)
    return np.take_along_axis(np.sort(scores, axis=1), places, axis=1).astype(np.float64)
