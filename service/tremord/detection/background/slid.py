"""Sets the drift and the threshold from time slides, so that noise alarms at the stated rate."""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful
from tremord.core.times import S_PER_DAY
from tremord.detection.background.shared_noise import SharedEnergy, SharedWaves, quantiles
from tremord.detection.background.tail import FITTED_PEAKS, Tail
from tremord.detection.cusum import excursion_peaks, free_running
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import USUAL_THRESHOLD, Bank

_DRAW_STEPS = 4096
_FRESH_DRAWS = 64
_FRESH_COST_NS = 3e8
"""A fresh calibration stops short of those draws once it has cost about this much."""
_COST_NS_PER_S = 2e7
"""Later slides may take about this much of each second of data."""
_SLID_STEPS_PER_STEP = (12, 24)
"""The least and the most, once the detector is no longer young. Rarer alarms need more."""
_MOST_YOUTH = 4
"""A young detector slides up to this many times as much."""
_AIM = 0.85
"""Of the stated rate. Noise that is yet to come is a little worse than noise that has been learned from."""
_TAIL_MARGIN = 1.1
"""How much more slowly real noise's rare peaks fall off than an exponential through the slides'. Tuned on
the Utah and Rutford 2009 noise."""
_FIRST_CAUTION = 0.45
_CAUTIOUS_PART = 1 / 16
"""A short past has not shown the noise at its worst. So the threshold starts higher by that share, which
falls as the root of the past, in these parts of the memory. Tuned on fresh starts in Gaussian and Utah
noise."""
_PASSES_PER_ALARM = 8
_MOST_PASSING = 0.3
_LEAST_DRIFT = 0.1


class Sliding(Protocol):
    bank: Bank
    held_steps: NDArray[np.int64]
    """For each lane, how long one peak of noise keeps the score up."""

    def slide_cost_ns(self) -> float:
        """Roughly what one step of slides takes."""

    def slid_scores(self, steps: int, rng: np.random.Generator) -> NDArray[np.float32]:
        """[lane, step] for recent noise, with each of the members shifted by an offset of its own."""


class SlidBackground(Stateful):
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
        "shared_noise": "_shared_noise",
        "caution": "_caution",
        "drifts": "_drifts",
        "gains": "_gains",
        "share": "_share",
    }

    def __init__(
        self,
        plan: Plan,
        recipe: Recipe,
        scorer: Sliding,
        shared_noise: SharedWaves | SharedEnergy,
        hold_steps: int,
        share: float,
    ) -> None:
        """Peaks within `hold_steps` would share one alarm. `share` is of the detector's false alarms."""
        lanes = len(scorer.bank.windows)
        self._plan = plan
        self._scorer = scorer
        self._memory_steps = recipe.memory_steps
        self._hold_steps = hold_steps
        self._share = share
        self._seen_steps = 0
        self._draws = 0
        self._slid_steps = 0.0
        self._owed_steps = 0.0
        self._quantiles = np.zeros((lanes, 3))
        """Of the slid scores: the one compared with real scores, the median, and one seldom passed."""
        self._lane_tails = [Tail(_TAIL_MARGIN) for _ in range(lanes)]
        self._tail = Tail(_TAIL_MARGIN)
        """Of the largest lane, once all are scaled by `_lane_gains`."""
        self._lane_gains = np.ones(lanes, np.float32)
        self._shared_noise = shared_noise
        self._drifts = np.zeros((lanes, 1), np.float32)
        self._gains = np.zeros((lanes, 1), np.float32)
        self._caution = 1.0
        self.threshold = math.inf

    @property
    def _alarms_per_step(self) -> float:
        return self._share * _AIM * self._plan.config.false_alarms_per_day * self._plan.step_s / S_PER_DAY

    def increments(self, scores: NDArray[np.float32]) -> NDArray[np.float32]:
        return (scores - self._drifts) * self._gains

    def observe(self, scores: NDArray[np.float32]) -> None:
        self._seen_steps += scores.shape[1]
        self._shared_noise.observe(scores, self._quantiles)

    def restart(self) -> None:
        self._forget(0)
        affordable_draws = _FRESH_COST_NS / (self._scorer.slide_cost_ns() * _DRAW_STEPS)
        self._slide(max(round(min(_FRESH_DRAWS, affordable_draws)), 1))

    def update(self, steps: int) -> None:
        # The noise models sharpen quickly at first, which outdates the slides that were made with them.
        self._forget(math.exp(-steps / min(self._memory_steps, self._seen_steps / 3 + _DRAW_STEPS / 8)))
        wanted = np.clip(FITTED_PEAKS / (self._alarms_per_step * self._memory_steps), *_SLID_STEPS_PER_STEP)
        youth = np.clip(self._memory_steps / (self._seen_steps + 1), 1, _MOST_YOUTH)
        affordable = _COST_NS_PER_S * self._plan.step_s / self._scorer.slide_cost_ns()
        self._owed_steps += steps * max(min(youth * wanted, affordable), 1)
        draws, self._owed_steps = divmod(self._owed_steps, _DRAW_STEPS)
        if draws:
            self._slide(int(draws))

    def set_share(self, share: float) -> None:
        self._share = share
        if self._slid_steps:
            self._set_threshold()

    def rate_per_day(self, level: float) -> float:
        return self._tail.times_reached(level / self._caution) / self.days_known()

    def days_known(self) -> float:
        return self._slid_steps * self._plan.step_s / S_PER_DAY

    def restore(self, state: State) -> None:
        super().restore(state)
        if self._slid_steps:
            self._set_threshold()

    def _forget(self, retention: float) -> None:
        self._slid_steps *= retention
        for tail in (self._tail, *self._lane_tails):
            tail.forget(retention)

    def _passing(self) -> NDArray[np.float64]:
        """The share of the time that each lane's noise is above its drift.

        The tail is fitted to separate peaks, so there must be many more of them than alarms, and enough in
        one calibration even where a long delay makes each last for hundreds of steps.
        """
        peaks_per_step = max(
            _PASSES_PER_ALARM * self._alarms_per_step / 2, 4 * FITTED_PEAKS / (_FRESH_DRAWS * _DRAW_STEPS)
        )
        return np.clip(peaks_per_step * self._scorer.held_steps, self._scorer.bank.passing, _MOST_PASSING)

    def _slide(self, draws: int) -> None:
        self._draws += 1
        rng = np.random.default_rng(self._draws)
        scores = np.concatenate([self._scorer.slid_scores(_DRAW_STEPS, rng) for _ in range(draws)], axis=1)
        compared = self._shared_noise.compared_quantile
        levels = np.column_stack(np.broadcast_arrays(compared, 0.5, 1 - self._passing()))
        self._slid_steps += scores.shape[1]
        # Neighbouring steps are alike, so every seventh tells nearly as much as all.
        change = quantiles(scores[:, ::7], levels) - self._quantiles
        self._quantiles += scores.shape[1] / self._slid_steps * change
        bank = self._scorer.bank
        sums = free_running(scores - self._drifts_above(self._quantiles[:, 1], 1.0), bank.leaks)
        alarms = self._alarms_per_step * self._slid_steps
        for lane, tail in enumerate(self._lane_tails):
            tail.add(excursion_peaks(sums[lane], self._hold_steps), alarms)
            self._lane_gains[lane] = USUAL_THRESHOLD / tail.level_reached(bank.shares[lane] * alarms)
        sums *= self._lane_gains[:, None]
        self._tail.add(excursion_peaks(sums.max(axis=0), self._hold_steps), alarms)
        self._calibrate()

    def _drifts_above(
        self, medians: NDArray[np.float64], widening: NDArray[np.float64] | float
    ) -> NDArray[np.float32]:
        distances = widening * np.maximum(self._quantiles[:, 2] - self._quantiles[:, 1], _LEAST_DRIFT)
        return np.asarray(medians + (self._plan.config.drift or 1.0) * distances, np.float32)[:, None]

    def _calibrate(self) -> None:
        medians, widening = self._shared_noise.allowance(self._quantiles)
        self._drifts = self._drifts_above(medians, widening)
        self._gains = (self._lane_gains / widening).astype(np.float32)[:, None]
        age = self._seen_steps / self._memory_steps
        doubt = _FIRST_CAUTION * math.exp(-((age / 2) ** 2)) / math.sqrt(1 + age / _CAUTIOUS_PART)
        # A past that was long enough for some false alarms has shown the level that they reach.
        self._caution = 1 + doubt / (1 + self._alarms_per_step * self._seen_steps)
        self._set_threshold()

    def _set_threshold(self) -> None:
        level = self._tail.level_reached(self._alarms_per_step * self._slid_steps)
        self.threshold = self._plan.config.threshold or self._caution * level
