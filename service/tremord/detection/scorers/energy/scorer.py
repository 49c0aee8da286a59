"""Scores how far the stations' energy rises together."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import Stateful
from tremord.detection.background.shared_noise import SharedEnergy
from tremord.detection.engine import Plan
from tremord.detection.families.library import MOST_REACH_STEPS
from tremord.detection.history import History
from tremord.detection.network import Network
from tremord.detection.presets import epoch_steps_of
from tremord.detection.recipe import Recipe
from tremord.detection.scorers.energy.bands import Bands
from tremord.detection.scorers.energy.projection import MOST_NATS, align, look_up, project
from tremord.detection.scorers.energy.quiet import LULL_STEPS, Quiet, is_steady
from tremord.detection.scorers.energy.slides import SlidSurprises
from tremord.detection.scorers.energy.surprise import Surprise, group_means
from tremord.detection.scoring import Bank

_LEAK = 0.5
"""Alignment holds a peak of noise for the whole delay. Without a leak it would add up for as long."""
_MOST_AHEAD_STEPS = 160
"""The longest that learning waits to see whether an event reaches the other stations."""
_PAST_WINDOWS = 6
_PAST_STEPS = 64
"""These cover the phases and the coda after the last arrival, and what filters need before the first."""
_OVERWHELMED_PART = 0.25
"""Of the sites."""
_MOST_WIDESPREAD_SITES = 8
"""A weak event reaches few of a large network's sites. Tuned on the Rutford and Forge scenes."""
_COST_NS = 1.0
"""Of a slid step, for each site and lane."""


class Energy(Stateful):
    stored = {
        "bands": "_bands",
        "surprise": "_surprise",
        "slides": "_slides",
        "quiet": "_quiet",
        "codes": "_codes",
        "usable": "_usable",
        "energy": "energy",
    }

    def __init__(self, plan: Plan, recipe: Recipe, network: Network) -> None:
        self._plan = plan
        self._recipe = recipe
        self._network = network
        self.delay_steps = math.ceil(plan.max_delay / plan.step)
        self.bank = Bank(plan, recipe.lanes, self.delay_steps)
        self.bank.leaks[:] = _LEAK
        self._is_widespread = np.array([lane.widespread for lane in recipe.lanes])
        self.held_steps = self.bank.delays + self.bank.windows
        self.reach_steps = self.delay_steps + int(self.bank.windows.max())
        self.lag_samples = plan.step // 2
        window_steps = plan.window // plan.step
        self.past_steps = (
            max(2 * self.delay_steps, MOST_REACH_STEPS) + _PAST_WINDOWS * window_steps + _PAST_STEPS
        )
        """How far back an event is kept, for its onset to be sought or a family to be learned from it."""
        self._bands = Bands(plan, recipe, network)
        self._surprise = Surprise(recipe, self.bank, self._bands.count, self.past_steps)
        self.excess = self._surprise.excess
        self._slides = SlidSurprises(self.bank, self.held_steps, self._surprise.floors_nats)
        self._ahead_steps = min(self.delay_steps, _MOST_AHEAD_STEPS) + window_steps // 4
        self._quiet = Quiet(recipe, self.bank.delays, self._ahead_steps)
        learned_steps = epoch_steps_of(plan.config) + self._ahead_steps + max(self.delay_steps, LULL_STEPS)
        self._codes = History(np.zeros((0, len(recipe.lanes), max(self.past_steps, learned_steps)), np.uint8))
        self._usable = History(np.zeros((0, learned_steps), np.bool_))
        self.energy = History(np.zeros((0, max(self.past_steps, learned_steps)), np.float32), 1)
        """[site, step]: over the noise, in the whole band. It is 1 where there is no data."""
        self.shared_noise = SharedEnergy(len(recipe.lanes), plan.step_s)
        """The background keeps it up to date, and stores it."""

    def condition(self, first_step: int, samples: NDArray[np.float32]) -> NDArray[np.bool_]:
        excess, channels = self._bands.measure(samples)
        self._codes.append(first_step, self._surprise.encode(first_step, excess, channels))
        self.energy.append(first_step, 1 + group_means(excess, np.array([[0, self._bands.count]]))[:, 0])
        self._usable.append(first_step, channels > 0)
        return channels > 0

    def score(
        self, first_step: int, stop_step: int, counted: NDArray[np.bool_] | None = None
    ) -> NDArray[np.float32]:
        """The piece's steps may be asked for again, with only `counted[site, step]` as evidence.

        That begins `reach_steps` before `first_step`. A window counts only if all of it does.
        """
        table = self._surprise.table if self._network.is_warm else self._surprise.overwhelming_table()
        scores = self._project(table, first_step, stop_step, counted)
        widening = self.shared_noise.widening.astype(np.float32)[:, None]
        if widening.max() > 1:
            # Surprise saturates, so a wide allowance for shared noise would hide even a great earthquake.
            # It is given back to the rises that steady noise cannot reach.
            clear_scores = self._project(self._surprise.clear_table(), first_step, stop_step, counted)
            np.maximum(scores, widening * clear_scores, out=scores)
        return scores

    def _project(
        self, table: NDArray[np.int8], first_step: int, stop_step: int, counted: NDArray[np.bool_] | None
    ) -> NDArray[np.float32]:
        members = self._network.members
        codes = np.ascontiguousarray(self._codes[first_step - self.delay_steps : stop_step][members])
        surprises = look_up(codes, table[members])
        if counted is not None:
            left_out = np.repeat(~counted[members, None], len(self.bank.windows), axis=1).view(np.int8)
            # The newest step is enough for the shortest windows, which must not wait.
            spans = np.maximum(self.bank.windows - 2, 0)
            surprises *= align(left_out, spans, self.reach_steps - self.delay_steps) == 0
        aligned = align(surprises, self.bank.delays, self.delay_steps)
        return project(aligned, self._ranks(len(aligned)), self._recipe.shrinkage)

    def _ranks(self, sites: int) -> NDArray[np.int64]:
        """For each lane, how many sites must rise together: two, or in a widespread lane half of them."""
        half = min(max(sites // 2, 2), _MOST_WIDESPREAD_SITES)
        return np.where(self._is_widespread, half, 2)

    def nats(self, first_step: int, stop_step: int) -> NDArray[np.float32]:
        """The surprises as [site, lane, step], with no floor taken off. Zero for all but the members."""
        table = self._surprise.nats * self._network.members[:, None, None]
        return look_up(np.ascontiguousarray(self._codes[first_step:stop_step]), table)

    @property
    def whitened(self) -> NDArray[np.float32]:
        """[channel, sample] for the latest piece."""
        return self._bands.whitened

    def slid_nats(
        self, rows: NDArray[np.int64], least_steps: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Slid surprises as [row, step], where a row is numbered site × lanes + lane."""
        sites, lanes = np.divmod(rows, len(self.bank.windows))
        is_drawn = np.bincount(sites, minlength=len(self._surprise.nats)) > 0
        codes = self._slides.codes(is_drawn, least_steps, rng)[is_drawn.cumsum()[sites] - 1, lanes]
        table = self._surprise.nats[sites, lanes]
        return look_up(codes[None], table[None]).reshape(codes.shape)

    def overwhelming_score(self) -> float:
        sites = max(self._plan.min_stations, math.ceil(_OVERWHELMED_PART * self._network.members.sum()))
        return (sites - 0.5) * MOST_NATS

    def learn(self, first_step: int, in_alarm: NDArray[np.bool_]) -> None:
        stop_step = first_step + len(in_alarm)
        has_data = self._usable[first_step:stop_step].all(axis=1)
        self.shared_noise.was_steady = is_steady(self.energy[first_step:stop_step][has_data])
        self._usable[first_step:stop_step][:, in_alarm] = False
        # The last steps wait for the next epoch, as an event may yet follow them.
        learned = slice(first_step - self._ahead_steps, stop_step - self._ahead_steps)
        codes = np.ascontiguousarray(self._codes[learned.start - self.delay_steps : stop_step])
        aligned = align(look_up(codes, self._surprise.table), self.bank.delays, self.delay_steps)
        energy = self.energy[learned.start - LULL_STEPS : learned.stop]
        is_noise = self._quiet.noise_steps(aligned, energy, self._usable[learned].copy())
        codes = np.ascontiguousarray(self._codes[learned])
        self._surprise.learn(codes, is_noise)
        self._slides.add(codes, is_noise)
        self._bands.learn()

    def slide_cost_ns(self) -> float:
        return _COST_NS * len(self.bank.windows) * int(self._network.members.sum())

    def slid_scores(self, steps: int, rng: np.random.Generator) -> NDArray[np.float32]:
        surprises = self._slides.draw(
            self._network.members, self._surprise.table, steps + self.delay_steps, rng
        )
        aligned = align(surprises, self.bank.delays, surprises.shape[2] - steps)
        return project(aligned, self._ranks(len(aligned)), self._recipe.shrinkage)
