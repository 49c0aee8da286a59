"""Scores how alike the sensors' waveforms are, once they are aligned."""

import math

import numpy as np
from numpy.typing import NDArray

from tremord.compiled import kernel
from tremord.detection.coherence.running import Correlations
from tremord.detection.engine import Plan
from tremord.detection.recipe import Recipe
from tremord.detection.scoring import Bank, Roster, grown
from tremord.detection.slides import Slides
from tremord.detection.whitening import Whitener
from tremord.state import State, Stateful

_SLIDE_STEPS = 2048
_UNITS_PER_SIGMA = 50
"""Samples are kept as bytes, which clips them at two and a half times their running level."""
_COMPONENTS = {"N": 1, "1": 1, "E": 2, "2": 2}


class _Band(Stateful):
    """One part of the band, whitened and with its gain controlled."""

    saved = ("whitener", "_levels", "values", "slides")

    def __init__(self, plan: Plan, recipe: Recipe, band_hz: tuple[float, float]) -> None:
        self.whitener = Whitener(plan, band_hz, symmetric=True, adapts=recipe.whitens)
        self._level_samples = round(recipe.level_steps * plan.step * np.ptp(plan.band_hz) / np.ptp(band_hz))
        self._levels = np.zeros((0, 2))
        self._gust = recipe.gust
        self.values = np.zeros((0, 3, plan.step, recipe.epoch_steps), np.int8)
        """[site, component, sample, step of the epoch]"""
        self.slides = Slides(3 * plan.step, _SLIDE_STEPS)

    def condition(
        self,
        samples: NDArray[np.float32],
        sites: Roster,
        components: NDArray[np.int64],
        first: int,
        present: NDArray[np.bool_],
    ) -> None:
        self._levels, self.values = grown(self._levels, len(samples)), grown(self.values, len(present))
        self.values[..., first : first + present.shape[1]] = 0
        rows = (sites.site_of_row, components, self._levels, self._level_samples, self._gust)
        _control_gain(self.whitener.filter(samples), *rows, first, self.values, present)


class Coherence(Stateful):
    saved = ("_bands", "_present", "_filled", "_members", "_components")

    def __init__(self, plan: Plan, recipe: Recipe) -> None:
        self._plan, self._recipe = plan, recipe
        self.bank = Bank(plan, recipe, plan.max_delay)
        low_hz, width_hz = plan.band_hz[0], plan.band_hz[1] - plan.band_hz[0]
        self._bands = [
            _Band(plan, recipe, (low_hz + low * width_hz, low_hz + high * width_hz))
            for low, high in self.bank.bands
        ]
        self._lanes = [np.flatnonzero(self.bank.groups == group) for group in range(len(self._bands))]
        self.lag_samples = self._bands[0].whitener.lag_samples
        self.cost = 25.0 * len(recipe.lanes) * (plan.max_delay + 10)
        self._components = np.zeros(0, np.int64)
        """The one that each row holds."""
        self._present = np.zeros((0, recipe.epoch_steps), np.bool_)
        self._filled = self._piece_first = self._scored_first = 0
        self._members = np.zeros(0, np.bool_)
        self._running: list[Correlations] = []

    def condition(self, samples: NDArray[np.float32], sites: Roster) -> NDArray[np.bool_]:
        if len(samples) > len(self._components):
            components = np.array([_COMPONENTS.get(stream[-1:], 0) for stream in sites.streams])
            if set(components) != set(self._components):
                self._running = []
            self._components, self._present = components, grown(self._present, len(sites.labels))
        present = np.zeros((len(sites.labels), samples.shape[1] // self._plan.step), np.bool_)
        self._piece_first, self._filled = self._filled, self._filled + present.shape[1]
        for band in self._bands:
            band.condition(samples, sites, self._components, self._piece_first, present)
        self._present[:, self._piece_first : self._filled] = present
        return present

    def _fresh(self, members: NDArray[np.bool_]) -> list[Correlations]:
        shape = (int(members.sum()), len(set(self._components)), self._plan.step)
        return [
            Correlations(
                shape, self.bank.windows[lanes], int(self.bank.delays[lanes[0]]), self._recipe.shrinkage
            )
            for lanes in self._lanes
        ]

    def _scores(self, running: list[Correlations], values: list[NDArray[np.int8]]) -> NDArray[np.float32]:
        coherences = np.empty((len(self.bank.windows), values[0].shape[-1]))
        for lanes, correlations, band in zip(self._lanes, running, values, strict=True):
            coherences[lanes] = correlations.coherences(band[:, np.unique(self._components)])
        # Fisher's transform keeps a signal apart from noise that is itself nearly coherent.
        fisher = np.arctanh(np.clip(coherences, -0.5, 0.995))
        return np.asarray(10 * fisher * np.sqrt(self.bank.windows)[:, None], np.float32)

    def score(self, first: int, stop: int, members: NDArray[np.bool_]) -> NDArray[np.float32]:
        if members.sum() < 2:
            return np.zeros((len(self.bank.windows), stop - first), np.float32)
        if not self._running or not np.array_equal(np.flatnonzero(members), np.flatnonzero(self._members)):
            self._running, self._members = self._fresh(members), members
        self._scored_first, steps = first, slice(self._piece_first + first, self._piece_first + stop)
        return self._scores(self._running, [band.values[..., steps][members] for band in self._bands])

    def explain(self, step: int, lane: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        earlier_samples, unit = np.zeros((2, len(self._present)))
        if self._running:
            group, sites = self.bank.groups[lane], np.flatnonzero(self._members)
            place = (step - self._scored_first, self._lanes[group].tolist().index(lane))
            delays, unit[sites] = self._running[group].delays[place], self._running[group].units[place]
            earlier_samples[sites] = delays.max() - delays
        return earlier_samples, unit

    def learn(self, in_alarm: NDArray[np.bool_]) -> None:
        steps, self._filled = self._filled, 0
        for band in self._bands:
            values = np.ascontiguousarray(band.values[..., :steps]).reshape(len(self._present), -1, steps)
            band.slides.add(values, self._present[:, :steps] & ~in_alarm)
            band.whitener.learn(from_recent=not in_alarm.any())

    def slid_scores(
        self, members: NDArray[np.bool_], steps: int, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        run_in, seed = int(self.bank.windows.max()), rng.integers(1 << 62)
        # The bands are slid alike, since a sensor's noise in one is not independent of that in another.
        drawn = [
            band.slides.draw(members, run_in + steps, np.random.default_rng(seed)) for band in self._bands
        ]
        values = [band.reshape(len(band), 3, self._plan.step, -1) for band in drawn]
        return np.ascontiguousarray(self._scores(self._fresh(members), values)[:, run_in:])

    def snapshot(self) -> State:
        return super().snapshot() | {"running": [correlations.snapshot() for correlations in self._running]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._running = self._fresh(self._members) if state["running"] else []
        for correlations, saved in zip(self._running, state["running"], strict=True):
            correlations.restore(saved)


@kernel
def _control_gain(
    samples: NDArray[np.float32],
    site_of_row: NDArray[np.int64],
    components: NDArray[np.int64],
    levels: NDArray[np.float64],
    level_samples: int,
    gust: float,
    first_step: int,
    values: NDArray[np.int8],
    present: NDArray[np.bool_],
) -> None:
    """Divides each sample by its channel's running level, so that a gust weighs no more than calm does."""
    step = values.shape[2]
    for row in range(len(samples)):
        site, level, slow = site_of_row[row], levels[row, 0], levels[row, 1]
        for n in range(samples.shape[1]):
            power = np.float64(samples[row, n]) ** 2
            if power > 0:
                level += (power - level) / level_samples if level else power
                slow += slow * 2 * (level - slow) / (level + slow) / (60 * level_samples) if slow else level
                value = min(
                    max(
                        min(max(slow / level, 0.2), 1.5) ** gust
                        * _UNITS_PER_SIGMA
                        * samples[row, n]
                        / math.sqrt(level),
                        -127.0,
                    ),
                    127.0,
                )
                values[site, components[row], n % step, first_step + n // step] = round(value)
                present[site, n // step] = True
        levels[row, 0], levels[row, 1] = level, slow
