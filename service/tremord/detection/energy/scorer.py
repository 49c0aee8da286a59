"""Scores how far the stations' energy rises together."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel
from tremord.detection.energy.bands import Bands
from tremord.detection.energy.projection import align, project, weights
from tremord.detection.energy.surprise import UNITS_PER_NAT, Surprise
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Roster, grown
from tremord.detection.slides import Slides
from tremord.state import Stateful

_SLIDE_STEPS = 8192
_STAND_IN_STEPS = 1024
_STAND_IN_INFLATION = 1.3
_GATE_SIGMAS = 2.5
_LEAST_KEPT = 0.3


class Energy(Stateful):
    """One lane for each band group and window."""

    saved = ("_bands", "_surprise", "_slides", "_past", "_codes", "_aligned", "_present", "_filled")

    def __init__(self, plan: Plan, recipe: Recipe) -> None:
        self._recipe, self._step = recipe, plan.step
        windows = np.unique(np.ceil(np.array(recipe.window_fractions) * (plan.window // plan.step))).astype(
            np.int64
        )
        self._bands = Bands(plan, recipe, lag_steps=int(windows.max()))
        self._surprise = Surprise(recipe, windows, np.diff(self._bands.groups)[:, 0])
        delay_steps = math.ceil(plan.max_delay / plan.step) if recipe.estimates_delays else 0
        self.windows = np.tile(windows, len(self._bands.groups))
        self.spans = self.windows + 1 + delay_steps // 2
        self.lag_samples = plan.step // 2
        self.cost = 0.5 * len(self.windows)
        # The best of many delays is surprising by chance alone, and that much is taken off.
        floors_nats = recipe.floor_nats + np.log1p(delay_steps / (self.windows + 1))
        off_centre = np.abs(np.linspace(-1, 1, delay_steps + 1)) * (delay_steps > 1)
        costs_nats = floors_nats[:, None] + recipe.delay_cost_nats * off_centre
        self._costs = np.round(UNITS_PER_NAT * costs_nats).astype(np.int8)
        lanes = len(self.windows)
        self._slides = Slides(lanes, _SLIDE_STEPS)
        self._past = np.zeros((0, lanes, delay_steps), np.int8)
        self._codes = np.zeros((0, lanes, recipe.epoch_steps), np.uint8)
        self._aligned = np.zeros((0, lanes, recipe.epoch_steps), np.int8)
        self._present = np.zeros((0, recipe.epoch_steps), np.bool_)
        self._filled = 0
        """The steps of this epoch that those three hold."""
        self._surprises = self._piece = self._past
        self._members = np.zeros(0, np.bool_)

    def condition(self, samples: NDArray[np.float32], sites: Roster) -> NDArray[np.bool_]:
        excess, channels = self._bands.excess(samples, sites)
        codes, surprises = self._surprise.measure(excess, channels)
        if len(excess) > len(self._past):
            self._admit(len(excess))
        self._surprises = np.concatenate([self._past, surprises], axis=2)
        self._past = self._surprises[:, :, surprises.shape[2] :]
        self._piece, present = align(self._surprises, self._costs), channels > 0
        place = slice(self._filled, self._filled + surprises.shape[2])
        self._codes[:, :, place], self._aligned[:, :, place], self._present[:, place] = (
            codes,
            self._piece,
            present,
        )
        self._filled = place.stop
        return present

    def _admit(self, sites: int) -> None:
        """A new site's slides begin with made-up noise, rougher than most, which its own then displaces."""
        known, (_, lanes, delay_steps) = len(self._past), self._past.shape
        self._past, self._codes = grown(self._past, sites), grown(self._codes, sites)
        self._aligned, self._present = grown(self._aligned, sites), grown(self._present, sites)
        steps = np.arange(_STAND_IN_STEPS + delay_steps)
        surprises = np.zeros((sites, lanes, len(steps)), np.int8)
        for site in range(known, sites):
            nats = _STAND_IN_INFLATION * np.random.default_rng(site).exponential(size=(lanes, len(steps)))
            held = np.take_along_axis(nats, steps // (self.windows[:, None] // 2 + 1), axis=1)
            surprises[site] = UNITS_PER_NAT * np.minimum(held, 8)
        is_new = np.repeat(np.arange(sites)[:, None] >= known, _STAND_IN_STEPS, axis=1)
        self._slides.add(align(surprises, self._costs), is_new)

    def score(self, first: int, stop: int, members: NDArray[np.bool_]) -> NDArray[np.float32]:
        self._members = members
        return self._project(np.ascontiguousarray(self._piece[members, :, first:stop]))

    def _project(self, aligned: NDArray[np.int8]) -> NDArray[np.float32]:
        return project(aligned, self._recipe.lead_nats, self._recipe.shrinkage)

    def explain(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        costs = self._costs[lane]
        # Of equally good delays the earliest is the arrival, and the rest are its coda.
        oldest_first = self._surprises[:, lane, step : step + len(costs)] - costs[::-1].astype(np.int16)
        aligned = self._piece[:, lane, step]
        near_best = oldest_first >= oldest_first.max(axis=1, keepdims=True) - np.ptp(costs) * (
            aligned[:, None] > 32
        )
        earlier_samples = (len(costs) - 1.0 - near_best.argmax(axis=1)) * self._step
        unit = np.zeros(len(aligned))
        unit[np.flatnonzero(self._members)] = weights(
            aligned[np.flatnonzero(self._members)], self._recipe.lead_nats, self._recipe.shrinkage
        )
        return earlier_samples, unit

    def learn(self, in_alarm: NDArray[np.bool_]) -> None:
        """A site learns only from steps at which the others were quiet.

        That keeps out events too weak to alarm, and it does not bias the site's own noise.
        """
        steps, self._filled = self._filled, 0
        aligned, present = np.ascontiguousarray(self._aligned[:, :, :steps]), self._present[:, :steps]
        others = _loudest_others(aligned)
        chance = math.exp(-self._recipe.floor_nats)
        usual_nats = chance * max(int(present.any(axis=1).sum()) - 1, 1)
        gate = UNITS_PER_NAT * (usual_nats + _GATE_SIGMAS * math.sqrt(usual_nats * (2 - chance)))
        gates = np.maximum(np.partition(others, int(_LEAST_KEPT * steps))[:, int(_LEAST_KEPT * steps)], gate)
        is_noise = present & ~in_alarm & (others <= gates[:, None])
        self._surprise.learn(np.ascontiguousarray(self._codes[:, :, :steps]), is_noise)
        self._slides.add(aligned, is_noise)
        self._bands.learn(in_alarm=bool(in_alarm[-1]))

    def slid_scores(
        self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        return self._project(self._slides.draw(members, steps, rng))


@kernel
def _loudest_others(aligned: NDArray[np.int8]) -> NDArray[np.int32]:
    """[site, step]: the summed surprise of the other sites, in the lane where that is largest."""
    sites, lanes, steps = aligned.shape
    others, total = np.zeros((sites, steps), np.int32), np.empty(steps, np.int32)
    for lane in range(lanes):
        total[:] = 0
        for site in range(sites):
            values = aligned[site, lane]
            for n in range(steps):
                total[n] += values[n]
        for site in range(sites):
            values, loudest = aligned[site, lane], others[site]
            for n in range(steps):
                loudest[n] = max(loudest[n], np.int32(total[n] - values[n]))
    return others
