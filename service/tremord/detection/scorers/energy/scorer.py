"""Scores how far the stations' energy rises together."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.detection.background.slides import Slides
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scorers.energy.bands import Bands
from tremord.detection.scorers.energy.projection import align, project, weights
from tremord.detection.scorers.energy.quiet import Quiet
from tremord.detection.scorers.energy.surprise import Surprise
from tremord.detection.scoring import Bank, Roster, grown

_SLIDE_STEPS = 8192
_STAND_IN_STEPS = 512
_STAND_IN_MIX = (0.8, 0.5)
"""Of the surprises of ideal noise, and of ones that last as long as real noise wanders."""


class Energy(Stateful):
    stored = {
        "bands": "_bands",
        "surprise": "_surprise",
        "slides": "_slides",
        "past": "_past",
        "quiet": "_quiet",
    }

    def __init__(self, plan: Plan, recipe: Recipe) -> None:
        self._recipe, self._step = recipe, plan.step
        self._delay_steps = math.ceil(plan.max_delay / plan.step)
        self.bank = bank = Bank(plan, recipe, self._delay_steps)
        lanes, window_steps = len(bank.windows), plan.window // plan.step
        self.lag_samples = plan.step // 2
        self.cost = 0.5 * lanes
        self._bands = Bands(plan, recipe, bank.bands, lag_steps=window_steps)
        self._surprise = Surprise(recipe, bank, np.diff(self._bands.groups)[:, 0])
        self._quiet = Quiet(
            recipe, bank, self._surprise.excess_of_code, ahead_steps=self._delay_steps + window_steps // 4
        )
        self._slides = Slides(lanes, _SLIDE_STEPS)
        self._past = np.zeros((0, lanes, self._delay_steps), np.int8)
        self._unaligned = self._aligned = self._past
        self._members = np.zeros(0, np.bool_)

    def condition(self, samples: NDArray[np.float32], sites: Roster) -> NDArray[np.bool_]:
        excess, channels = self._bands.excess(samples, sites)
        codes, surprises = self._surprise.measure(excess, channels)
        if len(excess) > len(self._past):
            self._admit(len(excess))
        self._unaligned = np.concatenate([self._past, surprises], axis=2)
        self._past = self._unaligned[:, :, surprises.shape[2] :]
        self._aligned, present = align(self._unaligned, self.bank.delays, self._delay_steps), channels > 0
        self._quiet.add(codes, self._aligned, present)
        return present

    def _admit(self, sites: int) -> None:
        """A new site's slides begin with made-up noise, rougher than most, which its own then displaces."""
        known, self._past = len(self._past), grown(self._past, sites)
        steps = np.arange(_STAND_IN_STEPS + self._delay_steps)
        surprise_nats = np.ones((sites, len(self.bank.windows), len(steps)), np.float32)
        for site in range(known, sites):
            quick, slow = np.random.default_rng(site).exponential(size=(2, *surprise_nats.shape[1:]))
            quick = np.take_along_axis(quick, steps // (self.bank.windows[:, None] // 2 + 1), axis=1)
            slow = slow[0, steps // (2 * self.bank.windows.max())]
            surprise_nats[site] = _STAND_IN_MIX[0] * quick + _STAND_IN_MIX[1] * slow
        aligned = align(
            self._surprise.encode(np.minimum(surprise_nats, 8)), self.bank.delays, self._delay_steps
        )
        self._slides.add(aligned, np.repeat(np.arange(sites)[:, None] >= known, _STAND_IN_STEPS, axis=1))

    def score(self, first: int, stop: int, members: NDArray[np.bool_]) -> NDArray[np.float32]:
        self._members = members
        return self._project(np.ascontiguousarray(self._aligned[members, :, first:stop]))

    def _project(self, aligned: NDArray[np.int8]) -> NDArray[np.float32]:
        return project(aligned, self.bank.unanimous, self._recipe.shrinkage)

    def explain(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Delays come from the first lane, which has the shortest window and the whole range."""
        oldest_first = self._unaligned[:, 0, step : step + self._delay_steps + 1]
        # The arrival is where the surprise first comes near its best; the rest is coda.
        best = oldest_first.max(axis=1)
        arrivals = np.where(best > 0, (oldest_first >= 0.7 * best[:, None]).argmax(axis=1), self._delay_steps)
        sites, unit = np.flatnonzero(self._members), np.zeros(len(arrivals))
        shrinkage = 1 if self.bank.unanimous[lane] else self._recipe.shrinkage
        unit[sites] = weights(self._aligned[sites, lane, step], shrinkage)
        return (self._delay_steps - arrivals) * float(self._step), unit

    def learn(self, in_alarm: NDArray[np.bool_]) -> None:
        codes, aligned, is_noise = self._quiet.take(in_alarm)
        self._surprise.learn(codes, is_noise)
        self._slides.add(aligned, is_noise)
        self._bands.learn(in_alarm=bool(in_alarm[-1]))

    def slid_scores(
        self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        return self._project(self._slides.draw(members, steps, rng))
