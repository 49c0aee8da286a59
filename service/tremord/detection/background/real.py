"""Sets the drift and the scale from the scores' own unslid past, which holds the noise that sites share."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import State, Stateful
from tremord.core.times import S_PER_DAY
from tremord.detection.engine import Plan
from tremord.detection.history import grown
from tremord.detection.quantiles import known_median, known_quantiles
from tremord.detection.scoring import USUAL_THRESHOLD, Bank

_STRIDE_STEPS = 8
_KEPT_SAMPLES = 2560
"""At the default band, these hold a little more than a day and a night."""
_DRIFT_SIGMAS = 1.0
_UPPER_PART = 0.25
"""Real noise is skewed, but weak tremor widens the upper half too. This much of the difference counts."""
_MEDIAN_DEVIATION = 0.6745
"""The median of |x| for a standard normal x."""
_REVIEWS = 24
_PRIOR_FREEDOM = 8
"""The prior spread counts as this many independent values."""
_SIGMAS = np.arange(1.0, 9.0, 0.02)
_LANE_OVERLAP = 0.5
"""Lanes cross together, so the detector alarms this part as often as its lanes do in sum. Measured on
Gaussian noise."""


def is_due(known_steps: int, new_steps: int) -> bool:
    """Whether the newest steps call for another look at the past: after every epoch at first, then hourly."""
    interval = 1 << math.ceil(math.log2(min(known_steps, _KEPT_SAMPLES * _STRIDE_STEPS) / _REVIEWS + 1))
    return known_steps // interval > (known_steps - new_steps) // interval


class Past(Stateful):
    """Series `[row, lane, step]` outside alarms, each smoothed over its lane's window, and thinned."""

    stored = {"smoothed": "_smoothed", "samples": "_samples", "steps": "steps"}

    def __init__(self, windows: NDArray[np.int64]) -> None:
        self._leaks = (1 / windows).astype(np.float32)
        self._smoothed = np.zeros((0, len(windows)), np.float32)
        self._samples = np.zeros((0, len(windows), _KEPT_SAMPLES), np.float16)
        self.steps = 0

    def add(self, values: NDArray[np.float32]) -> None:
        """NaN stands for a step without data."""
        self._smoothed = grown(self._smoothed, len(values))
        self._samples = grown(self._samples, len(values), np.nan)
        smoothed = _smooth(np.ascontiguousarray(values), self._leaks, self._smoothed)
        counts = self.steps + 1 + np.arange(values.shape[2])
        is_kept = counts % _STRIDE_STEPS == 0
        self._samples[:, :, (counts[is_kept] // _STRIDE_STEPS - 1) % _KEPT_SAMPLES] = smoothed[:, :, is_kept]
        self.steps += values.shape[2]

    @property
    def samples(self) -> NDArray[np.float32]:
        """[row, lane, sample], in order of time but for one seam."""
        return self._samples[:, :, : self.steps // _STRIDE_STEPS].astype(np.float32)


@kernel
def _smooth(
    values: NDArray[np.float32], leaks: NDArray[np.float32], means: NDArray[np.float32]
) -> NDArray[np.float32]:
    """m ← m + leak · (value − m) along `values[row, lane, step]`, carried on in `means[row, lane]`."""
    smoothed = np.full(values.shape, np.nan, np.float32)
    for row in range(len(values)):
        for lane in range(len(leaks)):
            for step in range(values.shape[2]):
                if not np.isnan(values[row, lane, step]):
                    means[row, lane] += leaks[lane] * (values[row, lane, step] - means[row, lane])
                    smoothed[row, lane, step] = means[row, lane]
    return smoothed


def centre_and_spread(
    samples: NDArray[np.float32],
    windows: NDArray[np.int64],
    prior_spreads: NDArray[np.float64],
    upper_part: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """The median and standard deviation of `samples[..., lane, sample]`, and their degrees of freedom.

    Both come from quantiles, so that signals too weak to alarm hardly count, and both start from the
    prior. A series smoothed over w steps has one independent value in about 2w.
    """
    counts = np.isfinite(samples).sum(axis=-1)
    low, median, high = np.nan_to_num(known_quantiles(samples, (0.159, 0.5, 0.841)))
    measured = median - low + upper_part * np.maximum((high - median) - (median - low), 0)
    freedom = counts * _STRIDE_STEPS / (2 * windows)
    trust = freedom / (freedom + _PRIOR_FREEDOM)
    spreads = np.sqrt(trust * measured**2 + (1 - trust) * prior_spreads**2)
    return trust * median, spreads, freedom + _PRIOR_FREEDOM


def spread_of_changes(samples: NDArray[np.float32], windows: NDArray[np.int64]) -> NDArray[np.float64]:
    """The standard deviation σ that the changes between neighbours in `samples[lane, sample]` imply.

    For independent steps smoothed over w, a change across k steps has the variance 2σ² (1 − (1 − 1/w)^k).
    Noise that comes in cycles, such as a pump's, averages out over a long window and shows less spread than
    this. But the CUSUM never sinks below zero, so it gathers each upswing in full.

    Zero for a window within k, in which nothing averages out. There it would only take tremor for noise.
    """
    changes = known_median(np.abs(np.diff(samples))) / _MEDIAN_DEVIATION
    spreads = changes / np.sqrt(2 * (1 - (1 - 1 / windows) ** _STRIDE_STEPS))
    return np.where(windows > _STRIDE_STEPS, spreads, 0)


def crossings_per_step(sigmas: NDArray[np.float64], windows: NDArray[np.int64]) -> NDArray[np.float64]:
    """How often Gaussian noise, smoothed over w steps and held above zero, rises through z deviations.

        2 z φ(z) / w · exp(−0.583 z √(2/w))

    The first factor is that of an Ornstein-Uhlenbeck process, and the second Siegmund's (1985) correction
    for discrete steps.
    """
    density = np.exp(-(sigmas**2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray(2 * sigmas * density / windows * np.exp(-0.583 * sigmas * np.sqrt(2 / windows)))


class PastScores(NamedTuple):
    samples: NDArray[np.float32]
    """[lane, sample]: the members' smoothed scores outside alarms."""
    prior_spreads: NDArray[np.float64]
    least_spreads: NDArray[np.float64] | float = 0.0


class Remembering(Protocol):
    bank: Bank

    def past_scores(self) -> PastScores: ...


class RealBackground(Stateful):
    """A lane's CUSUM leaks, and so is its smoothed score. Its level is set in deviations of the real past.

    While that past is short the level is raised, as Student's t is wider than the normal distribution.
    """

    stored = {"centres": "_centres", "spreads": "_spreads", "freedom": "_freedom", "steps": "_steps"}

    def __init__(self, plan: Plan, scorer: Remembering, share: float) -> None:
        self._plan = plan
        self._scorer = scorer
        self._share = share
        self._windows = scorer.bank.windows
        self._centres = np.zeros(len(self._windows))
        self._spreads = np.ones(len(self._windows))
        self._freedom = np.ones(len(self._windows))
        self._steps = 0
        self.threshold = plan.config.threshold or USUAL_THRESHOLD
        self._calibrate()

    def increments(self, scores: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.asarray((scores - self._drifts) * self._gains, np.float32)

    def observe(self, scores: NDArray[np.float32]) -> None:
        self._steps += scores.shape[1]

    def restart(self) -> None:
        samples, prior_spreads, least_spreads = self._scorer.past_scores()
        self._centres, self._spreads, self._freedom = centre_and_spread(
            samples, self._windows, prior_spreads, _UPPER_PART
        )
        least_spreads = np.fmax(least_spreads, spread_of_changes(samples, self._windows))
        self._spreads = np.fmax(self._spreads, least_spreads)
        self._calibrate()

    def update(self, steps: int) -> None:
        if is_due(self._steps, steps):
            self.restart()

    def restore(self, state: State) -> None:
        super().restore(state)
        self._calibrate()

    def _calibrate(self) -> None:
        config = self._plan.config
        alarms_per_step = self._share * config.false_alarms_per_day * self._plan.step_s / S_PER_DAY
        allowed = alarms_per_step * self._scorer.bank.shares / _LANE_OVERLAP
        too_often = crossings_per_step(_SIGMAS[:, None], self._windows) > allowed
        self._normal_sigmas = _SIGMAS[np.minimum(too_often.sum(axis=0), len(_SIGMAS) - 1)]
        sigmas = self._normal_sigmas * (1 + (self._normal_sigmas**2 + 1) / (4 * self._freedom))
        drifts = self._centres + (config.drift or 1.0) * _DRIFT_SIGMAS * self._spreads
        gains = USUAL_THRESHOLD / ((sigmas - _DRIFT_SIGMAS) * self._spreads * self._windows)
        self._drifts = drifts.astype(np.float32)[:, None]
        self._gains = gains.astype(np.float32)[:, None]

    def rate_per_day(self, level: float) -> float:
        sigmas = _DRIFT_SIGMAS + (self._normal_sigmas - _DRIFT_SIGMAS) * level / USUAL_THRESHOLD
        crossings = crossings_per_step(np.maximum(sigmas, 1), self._windows).sum()
        return float(_LANE_OVERLAP * crossings * S_PER_DAY / self._plan.step_s)

    def days_known(self) -> float:
        return min(max(self._steps, 1), _KEPT_SAMPLES * _STRIDE_STEPS) * self._plan.step_s / S_PER_DAY
